"""The literature's bounds and scenarios, which need no LP."""

from lpbounds.analytic.admissible import DualCheck, check_dual
from lpbounds.analytic.curves import QuantileBounds, williamson_downs
from lpbounds.analytic.dual import dual_bound, dual_var
from lpbounds.analytic.exclusive import TailExclusive, tail_exclusive_exists, tvar_lower_bound
from lpbounds.analytic.multivariate import (
    uniform_bounds,
    uniform_coupling,
    vector_dual_bounds,
    vector_standard_bounds,
)
from lpbounds.analytic.overlapping import (
    overlap_bounds,
    overlap_var_bounds,
    star_bounds,
    star_var_bounds,
)
from lpbounds.analytic.scenarios import (
    Estimate,
    comonotonic,
    comonotonic_var,
    countermonotonic,
    independent,
    mutually_exclusive,
)
from lpbounds.analytic.standard import (
    standard_bound,
    standard_coupling,
    standard_lower_var,
    standard_upper_bound,
    standard_var,
)

__all__ = [
    "DualCheck",
    "Estimate",
    "QuantileBounds",
    "TailExclusive",
    "check_dual",
    "comonotonic",
    "comonotonic_var",
    "countermonotonic",
    "dual_bound",
    "dual_var",
    "independent",
    "mutually_exclusive",
    "overlap_bounds",
    "overlap_var_bounds",
    "standard_bound",
    "standard_coupling",
    "standard_lower_var",
    "standard_upper_bound",
    "standard_var",
    "star_bounds",
    "star_var_bounds",
    "tail_exclusive_exists",
    "tvar_lower_bound",
    "uniform_bounds",
    "uniform_coupling",
    "vector_dual_bounds",
    "vector_standard_bounds",
    "williamson_downs",
]

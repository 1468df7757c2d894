"""The figure when all risks rise together."""

import math
from collections.abc import Sequence

from lpbounds import analytic, bounds
from lpbounds.model.aggregates.psi import Psi, Reduction, as_aggregate
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.quiet import wide_is_expected


def has_mixed_signs(reduction: Reduction) -> bool:
    """Whether the total rises with some risks and falls with others."""
    return len({each.sign for each in reduction.transforms}) > 1


def var(risks: Sequence[Marginal], level: float, psi: Psi) -> float:
    return analytic.comonotonic_var(risks, level, psi=psi)


def probability_above(risks: Sequence[Marginal], s: float, psi: Psi) -> float:
    return 1 - analytic.comonotonic(risks, s, psi=psi)


def tvar(risks: Sequence[Marginal], level: float, psi: Psi) -> float:
    """It is the worst case, unless some terms fall as their risks rise. Then it is NaN."""
    if has_mixed_signs(as_aggregate(psi).reduce(risks)):
        return math.nan
    with wide_is_expected():
        bracket = bounds.worst_tvar(risks, level, psi=psi, rtol=1e-6, time_limit=2)
    return (bracket.lower + bracket.upper) / 2 if bracket.converged else math.nan

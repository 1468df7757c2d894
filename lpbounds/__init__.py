"""Proved brackets around sharp risk bounds, when the dependence between the risks is unknown."""

from lpbounds import analytic, discretize, examples
from lpbounds.bounds import (
    best_tvar,
    best_var,
    max_expectation,
    max_prob_above,
    max_prob_below,
    min_expectation,
    min_prob_above,
    min_prob_below,
    worst_tvar,
    worst_var,
)
from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.means import StopLoss
from lpbounds.comparison import Comparison
from lpbounds.errors import ConvergenceWarning, InputError, VerificationError
from lpbounds.io.observations import read_observations
from lpbounds.model.aggregates import Layers, Monotone, WeightedSum
from lpbounds.model.risks import Discrete, ZeroInflated
from lpbounds.referee import compare
from lpbounds.solve.record import Interrupted

__version__ = "0.1.0"

__all__ = [
    "Bracket",
    "Comparison",
    "ConvergenceWarning",
    "Discrete",
    "InputError",
    "Interrupted",
    "Layers",
    "Monotone",
    "StopLoss",
    "VerificationError",
    "WeightedSum",
    "ZeroInflated",
    "analytic",
    "best_tvar",
    "best_var",
    "compare",
    "discretize",
    "examples",
    "max_expectation",
    "max_prob_above",
    "max_prob_below",
    "min_expectation",
    "min_prob_above",
    "min_prob_below",
    "read_observations",
    "worst_tvar",
    "worst_var",
]

"""Proved brackets around sharp risk bounds, when the dependence between the risks is unknown."""

from lpbounds import discretize, examples
from lpbounds.bounds import (
    best_var,
    max_prob_above,
    max_prob_below,
    min_prob_above,
    min_prob_below,
    worst_var,
)
from lpbounds.certificates.bracket import Bracket
from lpbounds.errors import ConvergenceWarning, InputError, VerificationError
from lpbounds.io.observations import read_observations
from lpbounds.model.aggregates import Layers, Monotone, WeightedSum
from lpbounds.model.risks import Discrete, ZeroInflated
from lpbounds.solve.record import Interrupted

__version__ = "0.1.0"

__all__ = [
    "Bracket",
    "ConvergenceWarning",
    "Discrete",
    "InputError",
    "Interrupted",
    "Layers",
    "Monotone",
    "VerificationError",
    "WeightedSum",
    "ZeroInflated",
    "best_var",
    "discretize",
    "examples",
    "max_prob_above",
    "max_prob_below",
    "min_prob_above",
    "min_prob_below",
    "read_observations",
    "worst_var",
]

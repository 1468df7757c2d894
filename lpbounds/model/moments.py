"""The mean and the variance of a marginal, each with a bound on its error.

They come from formulas, or for a bounded law from its enclosed survival function. Quadrature is
never used: it returns a number even where the integral diverges.
"""

import math
import weakref
from dataclasses import dataclass

import numpy as np

from lpbounds.model.arrays import EPS
from lpbounds.model.atoms import Atoms
from lpbounds.model.derived import Shifted, WithZero
from lpbounds.model.distribution import Distribution
from lpbounds.model.marginal import RELATIVE_ERROR, Marginal
from lpbounds.model.mesh import mesh

# The error of an enclosure by monotonicity is about one part in this many.
_NODES = 2**15


@dataclass(frozen=True)
class Moments:
    """Each true value lies within its absolute error of the value given.

    An infinite error says that nothing is proved. An infinite value with no error is proved.
    """

    mean: float = math.nan
    mean_error: float = math.inf
    variance: float = math.nan
    variance_error: float = math.inf


_KNOWN: "weakref.WeakKeyDictionary[Marginal, Moments]" = weakref.WeakKeyDictionary()


def moments(marginal: Marginal) -> Moments:
    """What is proved about the marginal's mean and variance."""
    if marginal not in _KNOWN:
        _KNOWN[marginal] = _moments(marginal)
    return _KNOWN[marginal]


def _moments(marginal: Marginal) -> Moments:
    match marginal:
        case Atoms():
            return _of_atoms(marginal)
        case WithZero():
            return _with_zero(marginal)
        case Shifted():
            of = moments(marginal.counts)
            error = of.mean_error + 4 * EPS * (abs(of.mean) + abs(marginal.shift))
            return Moments(of.mean + marginal.shift, error, of.variance, of.variance_error)
        case Distribution() if marginal.integrals.from_formula:
            mean, variance = marginal.integrals.moments()
            if math.isfinite(mean) and 0 <= variance < math.inf:
                size = abs(mean) + math.sqrt(variance)
                return Moments(mean, 1e-12 * size, variance, RELATIVE_ERROR * variance)
            if variance == math.inf:
                return Moments(variance=math.inf, variance_error=0.0)
    return _enclosed(marginal) if np.isfinite(marginal.support).all() else Moments()


def _of_atoms(marginal: Atoms) -> Moments:
    probs, values = marginal.probs, marginal.values
    mean = float((probs * values).sum())
    variance = float((probs * (values - mean) ** 2).sum())
    relative = 64 * EPS if marginal.exact else RELATIVE_ERROR
    error = relative * float((probs * np.abs(values)).sum())
    reading = 4 * EPS * float((probs * np.abs(values * (values - mean))).sum())
    return Moments(mean, error, variance, relative * variance + reading + error**2)


def _with_zero(marginal: WithZero) -> Moments:
    of, zero, rest = moments(marginal.severity), marginal.p_zero, marginal.p_rest
    if not math.isfinite(of.variance + of.variance_error):
        return Moments(rest * of.mean, of.mean_error, of.variance, of.variance_error)
    square_error = (2 * abs(of.mean) + of.mean_error) * of.mean_error
    return Moments(
        rest * of.mean,
        rest * of.mean_error + 4 * EPS * abs(of.mean),
        rest * (of.variance + zero * of.mean**2),
        rest * (of.variance_error + zero * square_error) + 8 * EPS * (of.variance + of.mean**2),
    )


def _enclosed(marginal: Marginal) -> Moments:
    low, high = marginal.support
    centre = marginal.quantile(0.5)
    x = np.union1d(mesh(marginal, low, high, _NODES), [centre])
    least, most = marginal.at_least(x)[1:], marginal.above(x)[:-1]
    middle, half = (least + most) / 2, np.abs(most - least) / 2 + 1e-13
    steps, rises = np.diff(x), np.diff((x - centre) ** 2)
    offset, error = float(((middle - (x[1:] <= centre)) * steps).sum()), float(half @ steps)
    square = float(((middle - (x[1:] <= centre)) * rises).sum())
    square_error = float(half @ np.abs(rises)) + (2 * abs(offset) + error) * error
    return Moments(centre + offset, error + EPS * abs(centre), square - offset**2, square_error)

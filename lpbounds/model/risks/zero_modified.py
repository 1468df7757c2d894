"""Counts of another library that rescale one of SciPy's above 0, as those of gemact do."""

from dataclasses import replace

import numpy as np

from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.derived import zero_inflated
from lpbounds.model.marginals.distribution import Accuracy, Counts, Functions
from lpbounds.model.marginals.integrals import Moments
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.risks.from_scipy import from_scipy, is_scipy, is_unchanged
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.foreign import FAILURES
from lpbounds.numerics.quiet import no_warnings

_TAILS = np.array([0.999, 0.9, 0.5, 0.1, 1e-3, 1e-6])
# The object's cdf subtracts the probability of 0, which costs it digits.
_AGREEMENT = 1e-12
# With less mass above 0, the rescaled tail would be too inexact for a proof.
_LEAST_REST = 1e-6


def from_zero_modified(risk: object, label: str) -> Marginal | None:
    """None unless from 0 on, its `cdf` is seen to be that of a SciPy count `_dist`, rescaled.

    Below 0 that formula is a constant, which is no probability of anything, and is ignored.
    """
    try:
        with no_warnings():
            inner, cdf = (getattr(risk, name) for name in ("_dist", "cdf"))
            if not (is_scipy(inner) and is_unchanged(inner) and hasattr(inner, "pmf")):
                return None
            base = from_scipy(inner, label)
            rest = float(base.above(np.zeros(1))[0])
            if base.support[0] not in (0, 1) or rest < _LEAST_REST:
                return None
            x = np.union1d(base.isf(rest * _TAILS), [0, 0.5, 1, 1.5, 2])
            own = np.array([float(cdf(point)) for point in x.tolist()])
            below = {float(cdf(point)) for point in (-0.5, -1.0, -1e9)}
    except FAILURES:
        return None
    tails = (1 - own[0]) * base.above(x) / rest
    fits = np.allclose(1 - own, tails, rtol=4 * base.relative_error, atol=_AGREEMENT / rest)
    if not (fits and len(below) == 1 and 0 <= own[0] <= 1):
        return None
    positive = _above_zero(base, label)
    return None if positive is None else zero_inflated(float(own[0]), positive)


def _above_zero(base: Marginal, label: str) -> Marginal | None:
    """The law given that it is not 0."""
    if base.support[0] > 0:
        return base
    if isinstance(base, Atoms):
        return Atoms.merged(base.values[1:], base.weights[1:])
    if not isinstance(base, Counts):
        return None
    half = np.array([0.5])
    rest, least = float(base.functions.sf(half)[0]), float(base.at_least(half)[0])
    doubt = rest / least - 1 + 4 * EPS

    def sf(x: Floats) -> Floats:
        return np.minimum(base.functions.sf(x) / rest, 1.0)

    def moments() -> Moments:
        """Each moment about 0 is divided by the mass that is left."""
        if not (known := base.integrals.stated()).has_variance:
            return Moments()
        mean, square = known.mean / rest, (known.variance + known.mean**2) / rest
        error = known.mean_error / least + doubt * mean
        square_error = (known.variance_error + 3 * known.mean * known.mean_error) / least
        square_error += doubt * square + (2 * mean + error) * error
        return Moments(mean, error, max(square - mean**2, 0.0), square_error)

    counts = Counts(
        Functions(sf, lambda x: 1 - sf(x), None, None),
        (1.0, base.support[1]),
        ("above zero", base.key),
        label,
        Accuracy(base.relative_error + 2 * doubt, base.absolute_error / least),
        replace(base.integrals.dominating(1 / least), stated=moments),
    )
    counts.evaluated = base.evaluated
    return counts

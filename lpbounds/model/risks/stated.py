"""The mean and the variance that another library's object states, where its quantiles agree.

Libraries have wrong formulas, and some find moments by quadrature, which returns a number even
where the integral diverges. So a stated moment is set aside unless it is seen to fit.
"""

import math

import numpy as np

from lpbounds.model.marginals.integrals import Moments
from lpbounds.model.marginals.marginal import RELATIVE_ERROR, Marginal
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.floats import as_floats
from lpbounds.numerics.foreign import FAILURES
from lpbounds.numerics.quiet import no_warnings

# Four stretches of about three powers of ten each, in steps of under 1%.
_STRETCHES = 4
_TAILS = np.geomspace(0.5, 1e-12, 800 * _STRETCHES + 1)
# A moment is seen to converge if the last stretch adds at most this share of what the one before
# did. All that lies beyond then adds at most so many times the last, with room to spare.
_DECAY, _BEYOND = 0.8, 8


def attribute_numbers(owner: object, *names: str, count: int = 1) -> Floats:
    """From the first of these attributes, or methods without arguments, that gives as many."""
    for name in names:
        try:
            with no_warnings():
                value = getattr(owner, name)
                return as_floats(value() if callable(value) else value).reshape(count)
        except (*FAILURES, AssertionError):
            continue
    return np.full(count, np.nan)


def stated_moments(risk: object, law: Marginal) -> Moments:
    (mean,), (variance,) = (
        attribute_numbers(risk, "mean"),
        attribute_numbers(risk, "variance", "var"),
    )
    if not (math.isfinite(mean) or math.isfinite(variance)):
        return Moments()
    highs, lows = law.isf(_TAILS), -law.negated.isf(_TAILS)
    median = float(highs[0])
    with np.errstate(all="ignore"):
        above, below = _seen(highs - median), _seen(median - lows)
        least, most = median + above - below[::-1]
        centre = np.clip(mean, least, most) if math.isfinite(mean) else (least + most) / 2
        squares = _seen((highs - centre) ** 2) + _seen((lows - centre) ** 2)
    has_mean = least <= mean <= most
    if not squares[0] - (most - least) ** 2 <= variance <= squares[1]:
        return Moments(mean, RELATIVE_ERROR * (abs(mean) + most - least)) if has_mean else Moments()
    deviation, error = math.sqrt(max(variance, 0)), RELATIVE_ERROR * variance
    if has_mean:
        return Moments(mean, RELATIVE_ERROR * (abs(mean) + deviation), variance, error)
    # Lemma: a mean is within one deviation of a median. The second is room for an inexact median.
    return Moments(median, 2 * deviation, variance, error)


def _seen(values: Floats) -> Floats:
    """Rough bounds on the integral over `_TAILS` and beyond. NaN if it may diverge."""
    steps = np.sort([values[:-1], values[1:]], axis=0) * -np.diff(_TAILS)
    before, last = steps[1].reshape(_STRETCHES, -1).sum(axis=1)[-2:]
    beyond = _BEYOND * last if last <= _DECAY * before else np.nan
    return np.asarray(steps.sum(axis=1) + beyond * np.array([0, 1]))

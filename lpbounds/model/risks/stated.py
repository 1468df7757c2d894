"""The mean and the variance that another library's object states, where its quantiles agree.

Libraries have wrong formulas, and some find moments by sampling or by quadrature, which returns a
number even where the integral diverges. So a stated moment is compared with a quadrature of our
own, which can only widen its error or set it aside.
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
_STEP = math.log(_TAILS[0] / _TAILS[1])
# A moment is seen to converge if the last stretch adds at most this share of the one before.
_DECAY = 0.8
# One that misses the quadrature by more than this share of its scale is set aside.
_MOST_MISS = 0.01
# On four steps: Simpson's rule, and twice its change for steps twice as long, which covers a jump.
_SIMPSON, _CHANGE = np.array([1, 4, 2, 4, 1]) / 3, np.array([2, -8, 12, -8, 2]) / 3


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
        means = median + above - below[::-1]
        squares = _seen((highs - means.mean()) ** 2) + _seen((lows - means.mean()) ** 2)
        squares[0] -= np.ptp(means) ** 2
    spread = float(above[0] + below[0])
    mean_error, error = _error(mean, means, spread), _error(variance, squares, 0.0)
    if math.isinf(error):
        return Moments(mean, mean_error) if math.isfinite(mean_error) else Moments()
    if math.isinf(mean_error):
        # Lemma: a mean is within a deviation of a median. The second is for an inexact median.
        mean, mean_error = median, 2 * math.sqrt(abs(variance) + error)
    return Moments(mean, mean_error, variance, error)


def _error(stated: float, seen: Floats, spread: float) -> float:
    """Infinite if it is set aside. Where it misses what is `seen`, it covers that twice over."""
    (least, most), scale = seen.tolist(), abs(stated) + spread
    room = RELATIVE_ERROR * scale
    if not math.isfinite(scale + least + most):
        return math.inf
    if least - room <= stated <= most + room:
        return 2 * room
    if max(least - stated, stated - most) > _MOST_MISS * scale:
        return math.inf
    return 2 * max(most - stated, stated - least)


def _seen(values: Floats) -> Floats:
    """Estimated bounds on the integral over `_TAILS` and beyond. NaN if it may diverge."""
    blocks = np.lib.stride_tricks.sliding_window_view(values * _TAILS * _STEP, 5)[::4]
    parts, doubt = blocks @ _SIMPSON, np.abs(blocks @ _CHANGE).sum()
    before, last = np.abs(parts).reshape(_STRETCHES, -1).sum(axis=1)[-2:]
    if not last <= _DECAY * before:
        return np.full(2, np.nan)
    # Twice the rest of the geometric series.
    beyond = 2 * last * (last / (before - last)) if last else 0.0
    return np.asarray(parts.sum() + np.array([-doubt, doubt + beyond]))

"""The tails of stable laws, by Zolotarev's integral in the form of Nolan (1997, Theorem 1).

SciPy's `levy_stable` holds its cdf still near the centre and loses the far tails, by up to 1e-3.
Here the integrand exp(-g) is monotone, and each panel spans a bounded change in log g, so that a
Gauss rule resolves it wherever it drops.
"""

import math
from functools import lru_cache

import numpy as np

from lpbounds.numerics.arrays import Floats

# Nearer than this to 1 in alpha, or to 0 in beta if alpha is 1, the integrand loses its digits.
LEAST_GAP = 1e-3
# Angles are placed by their log-odds t within their range. Beyond the last, 1e-13 of it is left.
_TABLE = np.linspace(-30, 30, 30_001)
_FIXED_BREAKS = np.array([-30, -22, -16, -12, -9, -6, -4, -2, 0, 2, 4, 6, 9, 12, 16, 22, 30.0])
_LOG_G_BREAKS = np.array([-28, -20, -14, -10, -7, -5, -3, -1.5, 0, 1, 2, 2.8, 3.6])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_BLOCK = 512


def stable_sf(z: Floats, alpha: float, beta: float) -> Floats:
    """P(Z > z) in SciPy's parameterization S1, for alpha < 2."""
    if alpha == 1:
        if beta == 0:
            return np.arctan2(1, z) / np.pi
        below = _mean(-np.pi * z / (2 * beta), alpha, abs(beta))
        return 1 - below if beta > 0 else below
    result = np.empty(len(z))
    for sign, side in ((1, z >= 0), (-1, z < 0)):
        width = _width(alpha, sign * beta)
        log_x = np.log(np.maximum(sign * z[side], 1e-300))
        mean = _mean(alpha / (alpha - 1) * log_x, alpha, sign * beta) if width > 0 else 0 * log_x
        tail = width / np.pi * (mean if alpha > 1 else 1 - mean)
        result[side] = tail if sign > 0 else 1 - tail
    return np.clip(result, 0.0, 1.0)


def _width(alpha: float, beta: float) -> float:
    """The length of the range of angles: pi times P(Z > 0)."""
    if alpha < 1 and abs(beta) == 1:
        return math.pi * (beta > 0)
    return math.pi / 2 + math.atan(beta * math.tan(math.pi * alpha / 2)) / alpha


def _log_v(t: Floats, alpha: float, beta: float) -> Floats:
    """Nolan's log V, from the angle's distances to the two ends of its range."""
    width = math.pi if alpha == 1 else _width(alpha, beta)
    start, end = width / (1 + np.exp(-t)), width / (1 + np.exp(t))
    cosine = np.sin(np.minimum(end, math.pi - width + start))
    if alpha == 1:
        line = math.pi / 2 * (1 - beta) + beta * start
        return np.log(2 / math.pi * line / cosine) - line * np.cos(start) / cosine / beta
    rest = max(math.pi - alpha * width, 0.0)
    sine = np.sin(np.minimum(alpha * start, rest + alpha * end))
    angle = np.minimum(end + alpha * start, rest + (alpha - 1) * end)
    if alpha < 1:
        angle = np.minimum(end + alpha * start, math.pi - width + (1 - alpha) * start)
    constant = math.log(math.cos(alpha * (width - math.pi / 2))) / (alpha - 1)
    return constant + alpha / (alpha - 1) * np.log(cosine / sine) + np.log(np.sin(angle) / cosine)


@lru_cache(maxsize=64)
def _ascending(alpha: float, beta: float) -> tuple[Floats, Floats]:
    t = _TABLE[::-1] if alpha > 1 else _TABLE
    return np.maximum.accumulate(_log_v(t, alpha, beta)), t


def _mean(log_factor: Floats, alpha: float, beta: float) -> Floats:
    """The mean over the angles of exp(-g), where log g = log_factor + log V."""
    result = np.empty(len(log_factor))
    for first in range(0, len(result), _BLOCK):
        shift = log_factor[first : first + _BLOCK, None]
        moving = np.interp(_LOG_G_BREAKS - shift, *_ascending(alpha, beta))
        breaks = np.sort(np.hstack([moving, np.tile(_FIXED_BREAKS, (len(shift), 1))]))
        half = np.diff(breaks)[..., None] / 2
        t = breaks[:, :-1, None] + half * (1 + _NODES)
        weights = half * _WEIGHTS / np.cosh(t / 2) ** 2
        g = np.exp(np.minimum(shift[..., None] + _log_v(t, alpha, beta), 7.0))
        result[first : first + _BLOCK] = (weights * np.exp(-g)).sum((1, 2)) / weights.sum((1, 2))
    return result

"""weight * (x - start), for numbers that are read as decimals, without settling a tie wrongly.

A float that prints with at most 15 digits means that decimal, and any other is taken as it is
stored. The result keeps to the same rule: it prints short only if it is exact, and otherwise no
short decimal lies between it and the true value. So rounding it to ticks is as safe as rounding
the true value would be.
"""

import math
from fractions import Fraction

import numpy as np

from lpbounds.numerics import clock
from lpbounds.numerics.arrays import BLOCK, Bools, Floats
from lpbounds.numerics.exact import intended

# A number in twice the precision, as a float and what that float lacks.
Pair = tuple[Floats, Floats]

# A bound on the relative error of the few operations on pairs below, which is about 2^-103.
_PAIR_ERROR = 2.0**-100
# Every power of ten up to this one is a float.
_MOST_DECIMALS = 22
_POWERS = np.array([float(10**k) for k in range(_MOST_DECIMALS + 1)])
# With so few values, fractions are quicker than the passes over arrays.
_FEW = 8


def affine(x: Floats, start: float, weight: float) -> Floats:
    """For a positive weight. Infinite values stay as they are."""
    exact_start, exact_weight = as_decimal(start), intended(weight) or Fraction(weight)
    flat = np.asarray(x, dtype=float).ravel()
    result, settled = flat.copy(), ~np.isfinite(flat)
    for first in range(0, len(flat) if len(flat) > _FEW else 0, BLOCK):
        part = slice(first, first + BLOCK)
        with np.errstate(all="ignore"):
            values, sure = _in_pairs(flat[part], exact_start, exact_weight)
        result[part] = np.where(settled[part], flat[part], values)
        settled[part] |= sure
    for place in np.flatnonzero(~settled).tolist():
        clock.checkpoint()
        result[place] = _to_float(exact_weight * (as_decimal(float(flat[place])) - exact_start))
    return result.reshape(np.shape(x))


def as_decimal(x: float) -> Fraction:
    """The short decimal that x prints as, or else its stored value."""
    text = f"{x:.15g}"
    return Fraction(text) if float(text) == x else Fraction(x)


def _to_float(value: Fraction) -> float:
    if abs(value) > 1e308:
        return math.inf if value > 0 else -math.inf
    nearest = float(value)
    text = f"{nearest:.15g}"
    if float(text) != nearest or Fraction(text) == value:
        return nearest
    return math.nextafter(nearest, math.inf if value > Fraction(text) else -math.inf)


def _in_pairs(x: Floats, start: Fraction, weight: Fraction) -> tuple[Floats, Bools]:
    """What `_to_float` gives, and where twice the precision is enough to be sure of it."""
    x_rest, x_is_short, x_scale = _readings(x)
    (s, s_rest), (w, w_rest) = _pair(start), _pair(weight)
    difference, rest = _sum(x, -s)
    difference, rest = _sum(difference, rest + (x_rest - s_rest))
    y, y_rest = _product(difference, w)
    y, y_rest = _sum(y, y_rest + (difference * w_rest + rest * w))
    error = _PAIR_ERROR * w * (np.abs(x) + abs(s))

    short_rest, y_is_short, y_scale = _readings(y)
    beyond = y_rest - short_rest
    is_beside = np.abs(beyond) > error
    # The true value and the short decimal are multiples of one grain. Closer than that is equal.
    start_scale = _decimal_scale(start)
    grain = 1 / (np.maximum(np.maximum(x_scale, y_scale), start_scale) * _denominator(weight))
    is_equal = x_is_short & ~is_beside & (grain > 4 * error)

    y = np.where(y_is_short & is_beside, np.nextafter(y, np.copysign(np.inf, beyond)), y)
    in_range = np.isfinite(x_scale + y_scale + beyond) & (np.abs(y) > 2.0**60 * error)
    is_start = x == s
    return np.where(is_start, 0.0, y), is_start | in_range & (~y_is_short | is_beside | is_equal)


def _readings(x: Floats) -> tuple[Floats, Bools, Floats]:
    """What x lacks of the short decimal that it means, whether there is one, and a power of ten
    that makes its 15 digits whole. That power is NaN where floats cannot hold it."""
    size = np.where(x == 0, 1e14, np.abs(x))
    decimals = 14 - np.floor(np.log10(size))
    scale = _POWERS[np.clip(np.nan_to_num(decimals), 0, _MOST_DECIMALS).astype(np.int64)]
    digits = np.rint(x * scale)
    # This also catches a logarithm that was rounded across a power of ten.
    has_fifteen = (x == 0) | ((np.abs(digits) > 1e14) & (np.abs(digits) < 1e15))
    is_short = digits / scale == x
    usable = has_fifteen | (is_short & (np.abs(digits) <= 1e15))
    scaled, rest = _product(x, scale)
    lacking = np.where(is_short, ((digits - scaled) - rest) / scale, 0.0)
    return lacking, is_short, np.where(usable, scale, np.nan)


def _decimal_scale(value: Fraction) -> float:
    scales = (float(10**k) for k in range(_MOST_DECIMALS + 1) if 10**k % value.denominator == 0)
    return next(scales, math.inf)


def _denominator(value: Fraction) -> float:
    return float(min(value.denominator, 10**100))


def _pair(value: Fraction) -> Pair:
    nearest = float(value)
    return np.array(nearest), np.array(float(value - Fraction(nearest)))


def _sum(a: Floats, b: Floats) -> Pair:
    """The sum and its exact rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _product(a: Floats, b: Floats) -> Pair:
    """The product and its exact rounding error (Dekker)."""
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(a: Floats) -> Pair:
    spread = a * (2.0**27 + 1)
    high = spread - (spread - a)
    return high, a - high

"""The regularised incomplete gamma functions, at any shape.

SciPy cuts its series off after 2,000 terms, which is too early for large shapes: beyond 4.5
standard deviations it is off by 1e-5 at a shape of 1e6. There, Temme's uniform expansion is used
(DLMF 8.12.3 to 8.12.12).
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from lpbounds.numerics.arrays import Floats

# From here on two terms of the expansion are within 1e-12, and up to here SciPy's series ends.
LARGE_SHAPE = 1e5
# A large shape leaves less than the least float further than this share from its mean.
_WIDEST = 0.15
_FIRST = (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515)
_SECOND = (-1 / 540, -1 / 288, 1 / 378, -77 / 77760)
# 2 (m - log(1 + m)) / m^2, without the cancellation.
_SQUARED_RATIO = tuple(2 * (-1) ** k / (k + 2) for k in range(20))


def gamma_tail(shape: ArrayLike, x: ArrayLike, upper: bool) -> Floats:
    """P(G > x) if `upper`, and else P(G <= x), for a standard gamma variable G and x >= 0."""
    from scipy import special

    a, at = np.broadcast_arrays(np.asarray(shape, dtype=float), np.asarray(x, dtype=float))
    large, result = a >= LARGE_SHAPE, np.empty(a.shape)
    result[~large] = (special.gammaincc if upper else special.gammainc)(a[~large], at[~large])
    if large.any():
        result[large] = gamma_tail_off_mean(a[large], (at[large] - a[large]) / a[large], upper)
    return result


def gamma_tail_of_log(shape: float, log_x: Floats, upper: bool) -> Floats:
    """The same from log x. Where x is tiny, the first term of the series is all of it."""
    from scipy import special

    log_cdf = shape * log_x - special.gammaln(shape + 1)
    first = -np.expm1(log_cdf) if upper else np.exp(log_cdf)
    return np.where(log_x < -100, first, gamma_tail(shape, np.exp(log_x), upper))


def gamma_tail_off_mean(shape: Floats | float, share: Floats, upper: bool) -> Floats:
    """The same at x = shape (1 + share), for a large shape."""
    from scipy import special

    share, sign = np.clip(share, -_WIDEST, _WIDEST), 1 if upper else -1
    eta = share * np.sqrt(polyval(share, _SQUARED_RATIO))
    z = eta * np.sqrt(shape)
    series = polyval(eta, _FIRST) + polyval(eta, _SECOND) / shape
    rest = np.exp(-z * z / 2) / np.sqrt(2 * np.pi * shape) * series
    return np.clip(special.ndtr(-sign * z) + sign * rest, 0.0, 1.0)

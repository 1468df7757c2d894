"""Other ways to evaluate the tails of SciPy's own families, where SciPy's fall short.

Its formulas for these overflow, cancel, cut a series off, or are slow. Each one here is the same
function, rearranged so that it does not. All are for the standard form, inside the support.
"""

import math
from collections.abc import Callable

import numpy as np

from lpbounds.model.families.scipy_types import Shapes
from lpbounds.model.families.stable import stable_sf
from lpbounds.model.families.summed import (
    Table,
    beta_negative_binomial_sf,
    hypergeometric_range,
    log_rising,
    power_sums,
    successes_pmf,
)
from lpbounds.numerics.arrays import Floats, Function
from lpbounds.numerics.incomplete_gamma import (
    LARGE_SHAPE,
    gamma_tail,
    gamma_tail_of_log,
    gamma_tail_off_mean,
)

# P(Z > z) if the flag is set, and else P(Z <= z).
Tail = Callable[[Floats, bool], Floats]

# Below this shape, a gamma law has mass that matters where its argument underflows.
_SMALL_SHAPE = 0.1


def own_tail(name: str, shapes: Shapes) -> Tail | None:
    """None where SciPy's own functions are used."""
    for group in (_through_gamma, _through_logarithms, _through_normal, _bounded, _others, _counts):
        if (tail := group(name, shapes)) is not None:
            return tail
    return None


def _through_gamma(name: str, shapes: Shapes) -> Tail | None:
    match name, shapes:
        case "gamma" | "erlang", (a,):
            return _gamma_power(a, 1, 1)
        case ("chi2", (df,)) | ("ncx2", (df, 0)):
            return _gamma_power(df / 2, 0.5, 1)
        case "chi", (df,):
            return _gamma_power(df / 2, 0.5, 2)
        case "nakagami", (nu,):
            return _gamma_power(nu, nu, 2)
        case "invgamma", (a,):
            return _gamma_power(a, 1, -1)
        case "gengamma", (a, c):
            return _gamma_power(a, 1, c)
        case "halfgennorm", (beta,):
            return _gamma_power(1 / beta, 1, beta)
        case "gennorm", (beta,):
            return _symmetric(_gamma_power(1 / beta, 1, beta))
        case "dgamma", (a,):
            return _symmetric(_gamma_power(a, 1, 1))
        case "loggamma", (c,) if c >= LARGE_SHAPE:
            return lambda z, upper: gamma_tail(c, np.exp(z), upper)
        case "pearson3", (skew,) if 0 < abs(skew) <= 2 / math.sqrt(LARGE_SHAPE):
            shape = 4 / max(skew * skew, 1e-200)
            share = math.copysign(shape**-0.5, skew)
            return lambda z, upper: gamma_tail_off_mean(shape, z * share, upper == (skew > 0))
        case "poisson", (mu,) if mu >= LARGE_SHAPE / 2:
            return lambda k, upper: gamma_tail(k + 1, mu, not upper)
    return None


def _gamma_power(shape: float, factor: float, power: float) -> Tail | None:
    """For a law under which factor Z^power is a gamma variable."""
    if shape >= LARGE_SHAPE:
        return lambda z, upper: gamma_tail(shape, factor * z**power, upper == (power > 0))
    if shape < _SMALL_SHAPE and abs(power) > 1:
        return lambda z, upper: gamma_tail_of_log(
            shape, math.log(factor) + power * np.log(z), upper == (power > 0)
        )
    return None


def _symmetric(of_size: Tail | None) -> Tail | None:
    """From the law of |Z|."""
    if of_size is None:
        return None

    def tail(z: Floats, upper: bool) -> Floats:
        outer = of_size(np.abs(z), True) / 2
        return np.where((z > 0) == upper, outer, 1 - outer)

    return tail


def _from_log(logarithm: Function, of_upper: bool) -> Tail:
    return lambda z, upper: np.exp(logarithm(z)) if upper == of_upper else -np.expm1(logarithm(z))


def _from_sf(sf: Function) -> Tail:
    return lambda z, upper: sf(z) if upper else 1 - sf(z)


def _through_logarithms(name: str, shapes: Shapes) -> Tail | None:
    def dagum(c: float, d: float, log_factor: float = 0.0) -> Tail:
        return _from_log(lambda z: -d * np.logaddexp(0, log_factor - c * np.log(z)), False)

    match name, shapes:
        case "burr", (c, d):
            return dagum(c, d)
        case "mielke", (k, s):
            return dagum(s, k / s)
        case "kappa3", (a,):
            return dagum(a, 1 / a, math.log(a))
        case "burr12", (c, d):
            return _from_log(lambda z: -d * np.logaddexp(0, c * np.log(z)), True)
        case "genlogistic", (c,):
            return _from_log(lambda z: -c * np.logaddexp(0, -z), False)
        case "exponweib", (a, c):
            return _from_log(lambda z: a * _log_exponential_cdf(c * np.log(z)), False)
    return None


def _log_exponential_cdf(log_x: Floats) -> Floats:
    x = np.exp(log_x)
    return np.select([x < 1e-100, x < 1], [log_x, np.log(-np.expm1(-x))], np.log1p(-np.exp(-x)))


def _through_normal(name: str, shapes: Shapes) -> Tail | None:
    from scipy import special

    def corrected(score: Function, extra: Function) -> Tail:
        """P(Z > z) is the normal tail at the score, plus the extra."""

        def tail(z: Floats, upper: bool) -> Floats:
            sign, at = 1 if upper else -1, score(z)
            return special.ndtr(-sign * at) + sign * extra(at)

        return tail

    match name, shapes:
        case "skewnorm", (a,):
            return corrected(np.asarray, lambda z: 2 * special.owens_t(z, a))
        case "exponnorm", (k,):
            return corrected(np.asarray, lambda z: _overtaken(z, 1 / k))
        case "dpareto_lognorm", (u, s, a, b):
            return corrected(
                lambda z: (np.log(z) - u) / s,
                lambda z: (b * _overtaken(z, a * s) - a * _overtaken(-z, b * s)) / (a + b),
            )
        case "recipinvgauss", (mu,):
            return corrected(
                lambda z: (z - 1 / mu) / np.sqrt(z),
                lambda z: np.exp(-z * z / 2) * special.erfcx(np.sqrt(z * z / 2 + 2 / mu)) / 2,
            )
        case "levy_stable", (2, _):
            return corrected(lambda z: z / math.sqrt(2), np.zeros_like)
    return None


def _overtaken(z: Floats, rate: float) -> Floats:
    """P(N <= z < N + E), for a standard normal N and an exponential E of this rate."""
    from scipy import special

    near = np.exp(-z * z / 2) * special.erfcx((rate - z) / math.sqrt(2)) / 2
    return np.where(z < rate, near, np.exp(rate * (rate / 2 - z)) * special.ndtr(z - rate))


def _truncated(before: Function, after: Function) -> Tail:
    """From the cumulated hazards between z and the two ends."""

    def tail(z: Floats, upper: bool) -> Floats:
        first, second = before(z), after(z)
        part = np.exp(-first) * np.expm1(-second) if upper else np.expm1(-first)
        return part / np.expm1(-first - second)

    return tail


def _log_ratio(top: Floats | float, bottom: Floats | float) -> Floats:
    """For top >= bottom, with all its digits where they are close."""
    return np.log1p(np.subtract(top, bottom) / bottom)


def _bounded(name: str, shapes: Shapes) -> Tail | None:
    from scipy import special

    match name, shapes:
        case "truncexpon", (b,):
            return _truncated(np.asarray, lambda z: b - z)
        case "boltzmann", (rate, n):
            return _truncated(lambda k: rate * (k + 1), lambda k: rate * (n - k - 1))
        case "truncpareto", (b, c):
            return _truncated(lambda z: b * np.log(z), lambda z: b * _log_ratio(c, z))
        case "truncweibull_min", (c, a, b):
            return _truncated(
                lambda z: -(z**c) * np.expm1(-c * _log_ratio(z, a)),
                lambda z: -(np.float64(b) ** c) * np.expm1(-c * _log_ratio(b, z)),
            )
        case "loguniform" | "reciprocal", (a, b) if b < 1e100 * a:
            return lambda z, upper: _log_ratio(*((b, z) if upper else (z, a))) / _log_ratio(b, a)
        case "beta", (a, b):
            return lambda z, upper: _beta_sf(z, a, b) if upper else special.betainc(a, b, z)
        case "semicircular", ():
            return lambda z, upper: special.betainc(1.5, 1.5, (1 - z if upper else 1 + z) / 2)
        case "triang", (c,) if 0.5 < c < 1:
            return _from_sf(lambda z: np.where(z < c, 1 - z * z / c, (1 - z) ** 2 / (1 - c)))
    return None


def _beta_sf(z: Floats, a: float, b: float) -> Floats:
    """`betaincc` is many times slower than `betainc`, so it is kept for where that would cancel."""
    from scipy import special

    # From a half on, 1 - z is exact.
    is_high, tails = z >= 0.5, np.empty(z.shape)
    tails[is_high] = special.betainc(b, a, 1 - z[is_high])
    tails[~is_high] = 1 - special.betainc(a, b, z[~is_high])
    cancels = ~is_high & (tails < 0.01)
    tails[cancels] = special.betaincc(a, b, z[cancels])
    return tails


def _others(name: str, shapes: Shapes) -> Tail | None:
    match name, shapes:
        case "levy_stable", (alpha, beta):
            return _from_sf(lambda z: stable_sf(z, alpha, beta))
        case "jf_skew_t", (a, b):
            return lambda z, upper: _skew_t_sf(z, a, b) if upper else _skew_t_sf(-z, b, a)
    return None


def _skew_t_sf(z: Floats, a: float, b: float) -> Floats:
    from scipy import special

    root = np.hypot(z, math.sqrt(a + b))
    small = (a + b) / root / (root + np.abs(z)) / 2
    return np.where(z > 0, special.betainc(b, a, small), special.betaincc(a, b, small))


def _counts(name: str, shapes: Shapes) -> Tail | None:
    from scipy import special, stats

    match name, shapes:
        case "betabinom", (n, a, b):
            return _beta_binomial(n, a, b)
        case "nhypergeom", (total, n, r) if r > 0:
            return _beta_binomial(n, r, total - n - r + 1)
        case "hypergeom" | "nchypergeom_fisher", _:
            return _hypergeometric(*shapes)
        case "betanbinom", (n, a, b):
            return _from_sf(beta_negative_binomial_sf(n, a, b))
        case "logser", (p,):
            return _from_sf(lambda k: stats.logser.sf(k, p))
        case "yulesimon", (alpha,):
            return _from_sf(lambda k: np.exp(log_rising(1.0, alpha) - log_rising(k + 1, alpha)))
        case "poisson_binom", _:
            return Table(lambda: successes_pmf(np.ravel(shapes).tolist()), 0).tail
        case "zipfian", (a, n):
            return _from_sf(lambda k: power_sums(k, n, a) / power_sums(np.zeros(1), n, a))
        case "zipf", (a,):
            return _from_sf(lambda k: special.zeta(a, k + 1) / special.zeta(a, 1))
    return None


def _beta_binomial(n: float, a: float, b: float) -> Tail:
    return Table.of_ratios(lambda k: (n - k) / (k + 1) * ((k + a) / (n - k - 1 + b)), 0, n).tail


def _hypergeometric(total: float, n: float, drawn: float, odds: float = 1.0) -> Tail:
    def ratio(k: Floats) -> Floats:
        return odds * (n - k) / (k + 1) * ((drawn - k) / (total - n - drawn + k + 1))

    return Table.of_ratios(ratio, *hypergeometric_range(total, n, drawn, odds)).tail

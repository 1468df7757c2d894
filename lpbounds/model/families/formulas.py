"""The means and variances of SciPy's own families in standard form, or bounds on their tails."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpbounds.model.families.scipy_types import ScipyFamily, Shapes
from lpbounds.model.marginals.integrals import Envelope, Moments
from lpbounds.numerics.arrays import EPS
from lpbounds.numerics.quiet import no_warnings

# SciPy's mean and variance are products and quotients, with no cancellation to speak of.
_PLAIN = frozenset({
    "anglit", "arcsine", "beta", "betabinom", "betanbinom", "chi2", "cosine", "dgamma", "erlang",
    "expon", "exponnorm", "f", "fatiguelife", "gamma", "genpareto", "gibrat", "gumbel_l",
    "gumbel_r", "halflogistic", "halfnorm", "hypergeom", "hypsecant", "invgamma", "invgauss",
    "irwinhall", "laplace", "logistic", "maxwell", "moyal", "ncx2", "norm", "pareto", "pearson3",
    "planck", "poisson", "powerlaw", "rayleigh", "semicircular", "t", "triang", "uniform", "wald",
})  # fmt: skip
# Here they are formulas too, but through special functions or as differences of larger terms.
_CANCELLING = frozenset({
    "bernoulli", "betaprime", "binom", "burr", "burr12", "chi", "crystalball", "dlaplace",
    "dpareto_lognorm", "dweibull", "fisk", "foldnorm", "genextreme", "gengamma", "genhyperbolic",
    "geninvgauss", "genlogistic", "gennorm", "geom", "invweibull", "jf_skew_t", "johnsonsu",
    "laplace_asymmetric", "loggamma", "loglaplace", "lognorm", "logser", "lomax", "mielke",
    "nakagami", "nbinom", "ncf", "nct", "nhypergeom", "norminvgauss", "poisson_binom", "randint",
    "rdist", "rel_breitwigner", "rice", "skellam", "skewnorm", "tukeylambda", "weibull_max",
    "weibull_min", "yulesimon", "zipf",
})  # fmt: skip
# And here only where the law is wide enough for the differences to keep their digits.
_WHERE_WIDE: dict[str, Callable[..., bool]] = {
    "boltzmann": lambda rate, n: rate * n > 0.1,
    "bradford": lambda c: c > 0.1,
    "loguniform": lambda a, b: b > 1.1 * a,
    "reciprocal": lambda a, b: b > 1.1 * a,
    "truncexpon": lambda b: b > 0.1,
    "truncnorm": lambda a, b: b - a > 0.5 and max(a, -b) < 8,
    "truncpareto": lambda b, c: c > 1.5 and min(abs(b), abs(b - 1), abs(b - 2)) > 0.01,
}
_PLAIN_ERROR = 1e-14
_LEAST_ERROR = 1e-12
# Past this, the error is no longer small enough to be bounded to first order.
_MOST_ERROR = 1e-3
# Light tails are bounded through this moment, which is high enough to keep the far point near.
_POWER = 8.0
# The norms of that order of a standard exponential and a standard normal variable, rounded up.
_EXPONENTIAL, _NORMAL = 3.77, 1.8


def formula_moments(family: ScipyFamily, name: str, shapes: Shapes, index: float) -> Moments:
    """`index` is the least order at which the moments are infinite."""
    known = Moments(variance=math.inf, variance_error=0.0) if index <= 2 else Moments()
    if index <= 1:
        return known
    with no_warnings():
        mean, variance = map(float, _formulas(family, name, shapes))
    # Near the index, a moment magnifies the last digits of the shapes.
    relative = _relative_error(name, shapes)
    first = relative + 8 * EPS / (1 - 1 / index)
    if not (math.isfinite(mean) and first < _MOST_ERROR):
        return known
    terms = 0.0 if name in _PLAIN else 1.0
    deviation = math.sqrt(variance) if index > 2 and 0 < variance < math.inf else 0.0
    known = replace(known, mean=mean, mean_error=first * (abs(mean) + terms * (1 + deviation)))
    if index <= 2 or not math.isfinite(variance):
        return known
    second = relative + 8 * EPS / (1 - 2 / index)
    error = second * (abs(variance) + terms * (1 + mean * mean))
    if second >= _MOST_ERROR or variance + error < 0:
        return known
    return replace(known, variance=max(variance, 0.0), variance_error=error)


def _relative_error(name: str, shapes: Shapes) -> float:
    """Gamma functions lose about x log x roundings, where x is a shape or its inverse."""
    if name in _PLAIN:
        return _PLAIN_ERROR
    if name in ("bernoulli", "binom", "geom", "lomax", "nbinom", "poisson_binom", "randint"):
        return _PLAIN_ERROR
    if name in ("skellam", "skewnorm", "truncnorm", "lognorm"):
        return _LEAST_ERROR + (EPS * sum(shapes) if name == "skellam" else 0.0)
    sizes = [max(abs(x), 1 / abs(x)) for x in shapes if 0 < abs(x) < math.inf]
    if name in ("genhyperbolic", "norminvgauss"):
        sizes.append(shapes[-2] / max(shapes[-2] - abs(shapes[-1]), 1e-300))
    size = max(sizes, default=1.0)
    # These divide differences by the square of a shape.
    if name in ("genextreme", "kappa4", "logser", "boltzmann"):
        size *= size
    return _LEAST_ERROR + 16 * EPS * size * (1 + math.log(size))


def _formulas(family: ScipyFamily, name: str, shapes: Shapes) -> tuple[float, float]:
    """The mean and the variance, where they exist. NaN if there is no formula."""
    from scipy import special

    if (
        name in _PLAIN
        or name in _CANCELLING
        or (name in _WHERE_WIDE and _WHERE_WIDE[name](*shapes))
    ):
        try:
            return family.stats(*shapes, moments="mv")
        except (ArithmeticError, ValueError, RuntimeError):
            return math.nan, math.nan
    orders = np.array([1.0, 2.0])
    match name, shapes:
        case "halfgennorm", (beta,):
            first, second = special.poch(1 / beta, orders / beta)
        case "kappa3", (a,):
            first, second = a ** (orders / a) * special.beta((1 + orders) / a, 1 - orders / a) / a
        case "kappa4", (h, k):
            return _kappa4(h, k)
        case "kstwobign", ():
            first, second = math.sqrt(math.pi / 2) * math.log(2), math.pi**2 / 12
        case "levy_stable", (alpha, _):
            return 0.0, 2.0 if alpha == 2 else math.inf
        case "recipinvgauss", (mu,):
            return 1 / mu + 1, 1 / mu + 2
        case _:
            return math.nan, math.nan
    return first, second - first * first


def _kappa4(h: float, k: float) -> tuple[float, float]:
    """Z is (1 - W^k) / k, or -log W, for W = (1 - U^h) / h and a uniform U (Hosking, 1994)."""
    from scipy import special

    if k == 0:
        mean, variance = np.euler_gamma, math.pi**2 / 6
        if h == 0:
            return mean, variance
        other = 1 + 1 / h if h > 0 else -1 / h
        spread = math.copysign(special.polygamma(1, other), h)
        return mean + math.log(abs(h)) + special.digamma(other), variance - spread
    s = np.array([k, 2 * k])
    if h == 0:
        first, second = special.gamma(1 + s)
    else:
        first, second = abs(h) ** (-1 - s) * special.beta(1 + s, 1 / h if h > 0 else -1 / h - s)
    return (1 - first) / k, (second - first * first) / k**2


def envelope(name: str, shapes: Shapes) -> Envelope | None:
    """For light tails that lack a formula, or that are often truncated. E is exponential."""
    centre, power = 0.0, _POWER
    match name, shapes:
        case "exponpow", (b,):  # Z^b is log(1 + E), which is at most E.
            radius = _weibull_norm(b)
        case "exponweib", (a, c):  # The tail is at most max(a, 1) times Weibull's.
            radius = max(a, 1.0) ** (1 / power) * _weibull_norm(c)
        case "expon" | "laplace" | "logistic", ():  # The tails are at most 2 exp(-z).
            radius = 2 ** (1 / power) * _EXPONENTIAL
        case "gamma", (a,):  # The moment is a product of eight numbers with this mean.
            radius = a + 3.5
        case "lognorm", (s,):
            radius = math.exp(min(power * s * s / 2, 709.0))
        case "norm", ():
            radius = _NORMAL
        case "genexpon", (a, b, c):  # The cumulated hazard is at least a z and (a + b) z - b / c.
            radius = min(_EXPONENTIAL / a, (b / c + _EXPONENTIAL) / (a + b))
        case "genextreme", (c,) if abs(c) < 0.05:  # |Z| <= |G| exp(|c G|), for a Gumbel G.
            radius = 10.0
        case "gompertz", (c,):  # Z is log(1 + E / c).
            radius = min(_EXPONENTIAL / c, math.log1p(1 / c) + _EXPONENTIAL)
        case "powerlognorm", (c, s):  # From 1 on, the tail is at most exp(-c log(z)^2 / 2 s^2).
            power = max(8 * math.sqrt(c) / s, 2.5)
            radius = math.exp(min(power * s * s / (2 * c), 709.0))
        case "powernorm", (c,):  # The tails are at most exp(-c z^2 / 2) and max(c, 1) Phi(-z).
            radius = 3 * max(c**-0.5, c ** (1 / power))
        case "rice", (b,):  # |Z - b| is at most the length of two standard normals.
            centre, radius = b, 2 * _NORMAL
        case "truncnorm", (a, b):  # It is nearer to its mode than a half-normal, up to a factor 2.
            centre, radius = min(max(a, 0.0), b), 2 * _NORMAL
        case _:
            return None
    return Envelope(centre, radius * (1 + 1e-9), power) if radius < 1e100 else None


def _weibull_norm(c: float) -> float:
    return math.exp(min(math.lgamma(1 + _POWER / c) / _POWER, 709.0))

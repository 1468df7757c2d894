"""Upper bounds on the far quantiles of SciPy's families in standard form.

The depth of a point is minus the logarithm of the probability beyond it. In the comments, E is
exponential, N is normal and G is a gamma variable.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpbounds.model.families import known
from lpbounds.numerics.arrays import Floats, Function

# Far more than the roundings in any formula here, or in the parameters.
_MARGIN = 1e-9
# A generalised Pareto shape up to this stands for the exponential law.
_NO_SHAPE = 1e-99
# Chernoff's bound holds at any argument. These are fine enough to come near the best one.
_ARGUMENTS = np.geomspace(1e-4, 1, 200)[:, None]
# The depths at which lines are laid over several tails at once.
_TOUCHES = np.geomspace(1, 1e5, 60)
_LOG_2 = math.log(2)


@dataclass(frozen=True)
class FarTail:
    """The quantile at a depth t is at most `start` + exp(`log_reach`(t)).

    `log_reach` rises and is concave. If the tail `is_light`, so is its exponential.
    """

    start: float
    log_reach: Function
    is_light: bool

    def scaled(self, loc: float, scale: float) -> "FarTail":
        start = loc + scale * self.start + 1e-14 * (abs(loc) + scale * abs(self.start))
        more = math.log(scale) + _MARGIN
        return replace(self, start=start, log_reach=lambda t: self.log_reach(t) + more)

    def deeper(self, log_factor: float) -> "FarTail":
        """For probabilities that are up to exp(log_factor) times as large."""
        more = max(log_factor, 0.0) * (1 + _MARGIN)
        return replace(self, log_reach=lambda t: self.log_reach(t + more))

    def __pow__(self, exponent: float) -> "FarTail":
        """For a start of 0, as in the next method."""
        return FarTail(0.0, lambda t: exponent * self.log_reach(t), self.is_light and exponent <= 1)

    def __mul__(self, other: "FarTail") -> "FarTail":
        """Under any dependence: each factor may take half of the probability."""
        return FarTail(0.0, lambda t: self.log_reach(t) + other.log_reach(t), False).deeper(_LOG_2)

    def __call__(self, depths: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self.start + np.exp(self.log_reach(depths))


def heaviest(tails: Sequence[FarTail]) -> FarTail:
    """One that bounds them all, and so any mixture of their laws.

    Lemma: a rising concave function lies below its chord's line, once that is raised by the
    chord's own rise. The steepest slope and the highest intercept give a line above them all.
    """
    start = max(tail.start for tail in tails)
    if all(tail.is_light for tail in tails):
        return replace(
            _light(lambda t: np.exp([x.log_reach(t) for x in tails]).sum(0)), start=start
        )
    near, far = (np.array([x.log_reach(_TOUCHES * k) for x in tails]) for k in (1, 1.001))
    slopes = (far - near) / (0.001 * _TOUCHES)
    slope, intercept = slopes.max(axis=0) * (1 + 1e-6), (far - slopes * _TOUCHES).max(axis=0)
    return FarTail(start, lambda t: (intercept + slope * t[:, None]).min(axis=1), False)


def power_tail(index: float, log_factor: float = 0.0) -> FarTail:
    """P(Z > z) <= exp(log_factor) z^-index."""
    return FarTail(0.0, lambda t: (t + log_factor) / index, False)


def _light(reach: Function) -> FarTail:
    return FarTail(0.0, lambda t: np.log(reach(t)), True)


def _normal(t: Floats) -> Floats:
    """It bounds |N| too."""
    return np.sqrt(2 * t)


_EXPONENTIAL, _NORMAL, _LOGARITHM = _light(lambda t: t), _light(_normal), _light(np.log1p)


def _linear(start: float, slope: float) -> FarTail:
    return _EXPONENTIAL.scaled(start, slope)


def _pareto(c: float) -> FarTail:
    if c <= _NO_SHAPE:
        return _EXPONENTIAL
    return FarTail(0.0, lambda t: c * t + np.log(-np.expm1(-c * t) / c), False)


def _lognormal(s: float) -> FarTail:
    return FarTail(0.0, lambda t: s * _normal(t), False)


def _gamma(a: float, noncentrality: float = 0.0) -> FarTail:
    """Boucheron, Lugosi and Massart (2013), section 2.4, and Birgé (2001), lemma 8.1."""
    return _light(lambda t: a + noncentrality + _normal((a + 2 * noncentrality) * t) + t)


def _inverse_gamma(a: float) -> FarTail:
    return power_tail(a, -math.lgamma(a + 1))


def _beta_prime(a: float, b: float) -> FarTail:
    """Its density is at most z^(-b - 1) / B(a, b)."""
    logs = math.lgamma(a + b), -math.lgamma(a), -math.lgamma(b + 1)
    return power_tail(b, sum(logs) + 1e-14 * sum(map(abs, logs)))


def _student(df: float) -> FarTail:
    """The density without the 1 in its bracket, integrated."""
    if df == math.inf:
        return _NORMAL
    height = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.pi) / 2
    return power_tail(df, height + (df / 2 - 1) * math.log(df))


def _noncentral_t(df: float, nc: float) -> FarTail:
    top = _light(lambda t: max(nc, 0) + _normal(t))
    return top if df == math.inf else top * _inverse_gamma(df / 2).scaled(0, df / 2) ** 0.5


def _chernoff(cumulants: Function, limit: float) -> FarTail:
    """P(Z > z) <= exp(K(a) - a z) for each a below `limit`. A least of lines is concave."""
    a = limit * -np.expm1(-10 * _ARGUMENTS)
    return _light(lambda t: ((np.maximum(cumulants(a), 0) + t) / a).min(axis=0))


def _poisson(mu: float) -> FarTail:
    return _chernoff(lambda a: mu * np.expm1(a), 12.0)


def _negative_binomial(n: float, p: float) -> FarTail:
    return _chernoff(lambda a: -n * np.log1p(-(1 - p) / p * np.expm1(a)), -math.log1p(-p))


def _inverse_gaussian(mu: float) -> FarTail:
    return _chernoff(lambda a: 2 * mu * a / (1 + np.sqrt(1 - 2 * mu * mu * a)), 0.5 / mu**2)


def _normal_inverse_gaussian(a: float, b: float) -> FarTail:
    def cumulants(s: Floats) -> Floats:
        roots = math.sqrt((a - b) * (a + b)) + np.sqrt((a - b - s) * (a + b + s))
        return s * (2 * b + s) / roots

    return _chernoff(cumulants, a - b)


def _generalised_inverse_gaussian(p: float, b: float) -> FarTail | None:
    """From 1 on, its density is at most a multiple of that of 2 G / b."""
    from scipy import special

    shape, bessel = max(p, 1.0), float(special.kve(p, b))
    if not 0 < bessel < math.inf:
        return None
    log_factor = math.lgamma(shape) + shape * math.log(2 / b) - math.log(2 * bessel) + b
    return _gamma(shape).deeper(log_factor + _MARGIN).scaled(1, 2 / b)


def _johnson(a: float, b: float) -> FarTail:
    """sinh((N - a) / b) is at most half of the exponential."""
    return FarTail(0.0, lambda t: (_normal(t) - a) / b - _LOG_2, False)


def _skew_t(a: float, b: float) -> FarTail:
    return _beta_prime(a, b).scaled(0, (a + b) / 4) ** 0.5


def of_known(family: known.Family, shape: float) -> FarTail | None:
    match family:
        case known.GeneralisedPareto():
            return _pareto(shape)
        case known.Logistic() | known.Laplace():
            return _EXPONENTIAL
        case known.Normal():
            return _NORMAL
        case known.LogNormal():
            return _lognormal(shape)
        case known.Gamma():
            return _gamma(shape)
        case known.Weibull():
            return _EXPONENTIAL ** (1 / shape)
        case known.LogLogistic() | known.Cauchy():
            return power_tail(shape)
        case known.Student():
            return _student(shape)
    return None


def reciprocal_of_known(family: known.Family, shape: float) -> FarTail | None:
    match family:
        case known.LogNormal():
            return _lognormal(shape)
        case known.Gamma():
            return _inverse_gamma(shape)
        case known.Weibull() | known.LogLogistic():
            return power_tail(shape)
        case known.GeneralisedPareto() | known.Uniform():
            return power_tail(1.0)
    return None


# By SciPy's name, from the shapes. Each serves only where the tail is unbounded.
Bounds = dict[str, Callable[..., FarTail | None]]

_ON_BOTH_SIDES: Bounds = {
    "dgamma": lambda a: _gamma(a),
    "dlaplace": lambda a: _linear(0, 1 / a),
    "dweibull": lambda c: _EXPONENTIAL ** (1 / c),
    "gennorm": lambda beta: _gamma(1 / beta) ** (1 / beta),
    **dict.fromkeys(("hypsecant", "laplace", "logistic"), lambda: _EXPONENTIAL),
    "norm": lambda: _NORMAL,
    "pearson3": lambda skew: _light(lambda t: _normal(t) + abs(skew) / 2 * t),
    "skewcauchy": lambda a: power_tail(1, _LOG_2),
    "skewnorm": lambda a: _NORMAL,
    "t": _student,
    "tukeylambda": lambda lam: _pareto(-lam),
}

UPPER: Bounds = _ON_BOTH_SIDES | {
    "alpha": lambda a: power_tail(1),
    "betaprime": _beta_prime,
    "burr": lambda c, d: power_tail(c, math.log(d)),
    "burr12": lambda c, d: power_tail(c * d),
    "chi": lambda df: _gamma(df / 2).scaled(0, 2) ** 0.5,
    "chi2": lambda df: _gamma(df / 2).scaled(0, 2),
    "crystalball": lambda beta, m: _NORMAL,
    "dpareto_lognorm": lambda u, s, a, b: power_tail(a, a * u + (a * s) ** 2 / 2),
    "erlang": lambda a: _gamma(a),
    "expon": lambda: _EXPONENTIAL,
    "exponnorm": lambda k: _light(lambda t: _normal(t) + k * t).deeper(_LOG_2),
    "exponpow": lambda b: _LOGARITHM ** (1 / b),
    "exponweib": lambda a, c: _EXPONENTIAL.deeper(math.log(a)) ** (1 / c),
    "f": lambda dfn, dfd: _beta_prime(dfn / 2, dfd / 2).scaled(0, dfd / dfn),
    "fatiguelife": lambda c: _linear(2, 2 * c * c),  # It is at most 2 + (c N)^2.
    "fisk": lambda c: power_tail(c),
    "foldcauchy": lambda c: power_tail(1).scaled(c, 1),
    "foldnorm": lambda c: _NORMAL.scaled(c, 1),
    "gamma": lambda a: _gamma(a),
    "genexpon": lambda a, b, c: _light(lambda t: np.minimum(t / a, (t + b / c) / (a + b))),
    "genextreme": lambda c: _pareto(-c),
    "gengamma": lambda a, c: (_gamma(a) if c > 0 else _inverse_gamma(a)) ** (1 / abs(c)),
    "geninvgauss": _generalised_inverse_gaussian,
    "genlogistic": lambda c: _EXPONENTIAL.deeper(math.log(c)),
    "genpareto": _pareto,
    "geom": lambda p: _negative_binomial(1, p).scaled(1, 1) if p < 1 else None,
    "gompertz": lambda c: _light(lambda t: np.log1p(t / c)),
    "gumbel_l": lambda: _LOGARITHM,
    "gumbel_r": lambda: _EXPONENTIAL,
    "halfcauchy": lambda: power_tail(1),
    "halfgennorm": _ON_BOTH_SIDES["gennorm"],
    "halflogistic": lambda: _EXPONENTIAL.deeper(_LOG_2),
    "halfnorm": lambda: _NORMAL,
    "invgamma": _inverse_gamma,
    "invgauss": _inverse_gaussian,
    "invweibull": lambda c: power_tail(c),
    "jf_skew_t": _skew_t,
    "johnsonsu": _johnson,
    "kappa3": lambda a: power_tail(a),
    "kappa4": lambda h, k: _pareto(-k).deeper(math.log(max(h, 1))),
    "kstwobign": lambda: _NORMAL.deeper(_LOG_2).scaled(0, 0.5),
    "laplace_asymmetric": lambda kappa: _linear(0, 1 / kappa),
    "levy": lambda: power_tail(0.5),
    "loggamma": lambda c: _light(lambda t: np.log1p(_gamma(c)(t))),
    "loglaplace": lambda c: power_tail(c),
    "lognorm": _lognormal,
    "logser": lambda p: _linear(1, -1 / math.log(p)),
    "lomax": lambda c: _pareto(1 / c).scaled(0, 1 / c),
    "maxwell": lambda: UPPER["chi"](3),
    "mielke": lambda k, s: power_tail(s, math.log(k / s)),
    "moyal": lambda: _linear(0, 2),  # It is -log N^2.
    "nakagami": lambda nu: _gamma(nu).scaled(0, 1 / nu) ** 0.5,
    "nbinom": lambda n, p: _negative_binomial(n, p) if p < 1 else None,
    "ncf": lambda dfn, dfd, nc: (
        _gamma(dfn / 2, nc / 2) * _inverse_gamma(dfd / 2).scaled(0, dfd / dfn)
    ),
    "nct": _noncentral_t,
    "ncx2": lambda df, nc: _gamma(df / 2, nc / 2).scaled(0, 2),
    "norminvgauss": _normal_inverse_gaussian,
    "pareto": lambda b: power_tail(b),
    "planck": lambda rate: _linear(0, 1 / rate),
    "poisson": _poisson,
    "powerlognorm": lambda c, s: _lognormal(s / math.sqrt(c)),
    "powernorm": lambda c: _NORMAL.scaled(0, c**-0.5),
    "recipinvgauss": lambda mu: _linear(2 / mu, 2),
    "rice": lambda b: _NORMAL.scaled(b, 1),
    "skellam": lambda mu1, mu2: _poisson(mu1),
    "truncexpon": lambda b: _EXPONENTIAL,
    "truncnorm": lambda a, b: _NORMAL.scaled(max(a, 0), 1),
    "truncpareto": lambda b, c: power_tail(b) if b > 0 else None,
    "wald": lambda: _inverse_gaussian(1),
    "weibull_min": lambda c: _EXPONENTIAL ** (1 / c),
    "yulesimon": lambda alpha: power_tail(alpha, math.lgamma(alpha + 1)).scaled(1, 1),
    "zipf": lambda a: power_tail(a - 1).scaled(1, 1),
}

# Those of -Z.
LOWER: Bounds = _ON_BOTH_SIDES | {
    "crystalball": lambda beta, m: power_tail(m - 1).scaled(beta, m / beta),
    "exponnorm": lambda k: _NORMAL,
    # It is (E^c - 1) / c, which rises with c.
    "genextreme": lambda c: (_EXPONENTIAL**c).scaled(-1 / c, 1 / c) if c > 0 else _LOGARITHM,
    "genlogistic": lambda c: _linear(0, 1 / c),
    "gumbel_l": lambda: _EXPONENTIAL,
    "gumbel_r": lambda: _LOGARITHM,
    "jf_skew_t": lambda a, b: _skew_t(b, a),
    "johnsonsu": lambda a, b: _johnson(-a, b),
    "laplace_asymmetric": lambda kappa: _linear(0, kappa),
    "levy_l": UPPER["levy"],
    "loggamma": lambda c: _linear(0, 1 / c).deeper(-math.lgamma(c + 1)),
    "moyal": lambda: _light(lambda t: np.log1p(2 * t)),
    "nct": lambda df, nc: _noncentral_t(df, -nc),
    "norminvgauss": lambda a, b: _normal_inverse_gaussian(a, -b),
    "powernorm": lambda c: _NORMAL.deeper(math.log(c)),
    "skellam": lambda mu1, mu2: _poisson(mu2),
    "truncnorm": lambda a, b: _NORMAL.scaled(max(-b, 0), 1),
    "weibull_max": UPPER["weibull_min"],
}

# Those of 1 / Z, for a Z that starts at 0. A density of at most 1 gives a power of 1.
RECIPROCAL: Bounds = {
    "beta": lambda a, b: _beta_prime(b, a).scaled(1, 1),
    "betaprime": lambda a, b: _beta_prime(b, a),
    "burr": lambda c, d: power_tail(c * d),
    "burr12": lambda c, d: power_tail(c, math.log(d)),
    "chi": lambda df: _inverse_gamma(df / 2) ** 0.5,
    "exponweib": lambda a, c: power_tail(a * c),
    "f": lambda dfn, dfd: UPPER["f"](dfd, dfn),
    "fatiguelife": UPPER["fatiguelife"],
    "foldnorm": lambda c: power_tail(1),
    "gengamma": lambda a, c: UPPER["gengamma"](a, -c),
    "geninvgauss": lambda p, b: _generalised_inverse_gaussian(-p, b),
    "gompertz": lambda c: power_tail(1, math.log(max(c, 1))),
    "halfcauchy": lambda: power_tail(1),
    "halflogistic": lambda: power_tail(1),
    "halfnorm": lambda: power_tail(1),
    "invgauss": UPPER["recipinvgauss"],
    "invweibull": UPPER["weibull_min"],
    "levy": lambda: _linear(0, 2),
    "maxwell": lambda: RECIPROCAL["chi"](3),
    "mielke": lambda k, s: power_tail(k),
    "nakagami": lambda nu: _inverse_gamma(nu).scaled(0, nu) ** 0.5,
    "powerlaw": lambda a: power_tail(a),
    "rice": lambda b: power_tail(2),
    "triang": lambda c: power_tail(2, -math.log(c)) if c else power_tail(1, _LOG_2),
    "truncexpon": lambda b: power_tail(1, -math.log(-math.expm1(-b))),
    "truncnorm": lambda a, b: power_tail(1, math.log1p(2 / b)) if a == 0 else None,
    "wald": lambda: UPPER["recipinvgauss"](1),
    **{name: UPPER[name] for name in ("fisk", "loglaplace", "lognorm")},
    **dict.fromkeys(("erlang", "gamma"), _inverse_gamma),
    "invgamma": UPPER["gamma"],
}


def standard_tail(name: str, shapes: Sequence[float], side: int) -> FarTail | None:
    bound = (UPPER if side > 0 else LOWER).get(name)
    tail = bound(*shapes) if bound else None
    return tail and tail.scaled(0.0, 1.0)  # for its margin

"""The survival functions of SciPy's families in mpmath, written from their definitions."""

from itertools import pairwise

import mpmath as mp
import numpy as np
from mpmath import exp, log, ncdf, pi, sqrt
from mpmath import loggamma as lg
from scipy import special

HALF = mp.mpf(1) / 2
DIGITS = 50


def beyond(log_density, x, centre, width, low=-mp.inf, high=mp.inf):
    """P(X > x) for a bell-shaped density, integrated over the smaller tail."""
    side = 1 if x >= centre else -1
    step = width / max(abs(x - centre) / width, 1)
    points = sorted({min(max(x + side * step * k, low), high) for k in (0, 2, 6, 16, 40, 120)})
    size = log_density(x)
    with mp.workdps(18):
        precise = mp.workdps(DIGITS)(lambda t: exp(log_density(x + t * step) - size))
        part = mp.quad(precise, [(p - x) / step for p in points], method="gauss-legendre")
    part *= step * exp(size)
    return part if side > 0 else 1 - part


def gamma_sf(a, x):
    if a < 1000:
        return mp.gammainc(a, x, mp.inf, regularized=True) if x < 1e5 else mp.mpf(0)
    constant = lg(a)
    return beyond(lambda t: (a - 1) * log(t) - t - constant, x, a, sqrt(a), 0)


def log_beta(a, b):
    return lg(a) + lg(b) - lg(a + b)


def beta_cdf(a, b, x):
    """By the continued fraction DLMF 8.17.22, on the side where it converges quickly."""
    if x > (a + 1) / (a + b + 2):
        return 1 - beta_cdf(b, a, 1 - x)
    if x <= 0:
        return mp.mpf(0)
    if min(a, b) > 1000:
        constant, mean = log_beta(a, b), a / (a + b)
        width = sqrt(mean * (1 - mean) / (a + b))
        return beyond(
            lambda t: (a - 1) * log(-t) + (b - 1) * log(1 + t) - constant, -x, -mean, width, -1, 0
        )
    value, c, d, n, step = 1, 1, 0, 0, 0
    while n < 4 or n % 2 == 0 or abs(step - 1) > 1e-35:
        n += 1
        m = n // 2
        term = (-(a + m) * (a + b + m) if n % 2 else m * (b - m)) * x / (a + n - 1) / (a + n)
        c, d = 1 + term / c, 1 / (1 + term * d)
        value *= (step := c * d)
    return exp(a * log(x) + b * log(1 - x) - log_beta(a, b)) / a / value


def poisson_mixture(mean, first, increment):
    """The mean of first(j) for a Poisson j, where first(j + 1) is first(j) + increment(j)."""
    start = int(max(mean - 12 * sqrt(mean) - 12, 0))
    weight = exp(start * log(mean) - mean - lg(start + 1))
    total, value = 0, first(start)
    for j in range(start, int(mean + 12 * sqrt(mean) + 40)):
        total += weight * value
        weight, value = weight * mean / (j + 1), value + increment(j)
    return total


def ncx2(x, df, nc):
    a, y = df / 2, x / 2
    return poisson_mixture(
        nc / 2, lambda j: gamma_sf(a + j, y), lambda j: exp((a + j) * log(y) - y - lg(a + j + 1))
    )


def ncf(x, n, d, nc):
    a, b, y = n / 2, d / 2, n * x / (n * x + d)
    return poisson_mixture(
        nc / 2,
        lambda j: beta_cdf(b, a + j, d / (n * x + d)),
        lambda j: exp((a + j) * log(y) + b * log(d / (n * x + d)) - log_beta(a + j, b)) / (a + j),
    )


def nct(x, df, nc):
    """The series of Lenth (1989), in half steps."""
    if x < 0:
        return 1 - nct(-x, df, -nc)
    y, mean, total = x * x / (x * x + df), nc * nc / 2, 0
    for k in range(int(2 * mean + 24 * sqrt(mean) + 60)):
        weight = exp(-mean - lg(k * HALF + 1)) * (nc / sqrt(2)) ** k
        total += weight * beta_cdf((k + 1) * HALF, df / 2, y) if abs(weight) > 1e-25 else 0
    return ncdf(nc) - total / 2


def student(x, df):
    tail = beta_cdf(df / 2, HALF, df / (df + x * x)) / 2
    return tail if x > 0 else 1 - tail


def skewnorm(x, a):
    points = [0, *(10**k for k in range(-1, 9) if 10**k < abs(a)), abs(a)]
    owen = mp.quad(lambda t: exp(-x * x * (1 + t * t) / 2) / (1 + t * t), points) / (2 * pi)
    return ncdf(-x) + 2 * mp.sign(a) * owen


def pearson3(x, skew):
    a = 4 / skew**2
    tail = gamma_sf(a, max(a + 2 * x / skew, 0))
    return tail if skew > 0 else 1 - tail


def invgauss(x, mu):
    return ncdf((1 - x / mu) / sqrt(x)) - exp(2 / mu) * ncdf(-(1 + x / mu) / sqrt(x))


def truncnorm(x, a, b):
    if a + b < 0:
        return 1 - truncnorm(-x, -b, -a)
    return (ncdf(-x) - ncdf(-b)) / (ncdf(-a) - ncdf(-b))


def crystalball(x, beta, m):
    left = m / beta / (m - 1) * exp(-(beta**2) / 2)
    whole = left + sqrt(2 * pi) * ncdf(beta)
    if x > -beta:
        return sqrt(2 * pi) * ncdf(-x) / whole
    return 1 - left * (1 - (beta + x) * beta / m) ** (1 - m) / whole


def double_pareto(x, u, s, a, b):
    z = (log(x) - u) / s
    up = exp(a * s * (a * s / 2 - z)) * ncdf(z - a * s)
    down = exp(b * s * (b * s / 2 + z)) * ncdf(-z - b * s)
    return ncdf(-z) + (b * up - a * down) / (a + b)


def power_or_exp(y, k):
    """(1 - k y)^(1 / k), and its limit."""
    return exp(-y) if k == 0 else max(1 - k * y, 0) ** (1 / k)


def tukeylambda(x, lam):
    low, high = mp.mpf(-80), mp.mpf(80)
    for _ in range(70):
        t = (low + high) / 2
        value = ((1 + exp(-t)) ** -lam - (1 + exp(t)) ** -lam) / lam if lam else t
        low, high = (t, high) if value < x else (low, t)
    return 1 / (1 + exp(low))


def trapezoid(x, c, d):
    if x > d:
        return (1 - x) ** 2 / (1 - d) / (1 + d - c)
    return 1 - (x * x / c if x < c else 2 * x - c) / (1 + d - c)


def stable(x, alpha, beta):
    """The inversion formula of Gil-Pelaez, along a ray on which the integrand decays."""
    if x < 0:
        return 1 - stable(-x, alpha, -beta)
    with mp.workdps(20):
        turn = mp.expj(-mp.mpf(0.1) * (alpha != 1 or beta >= 0 or x > 8))
        skew = 1 - 1j * beta * mp.tan(pi * alpha / 2) if alpha != 1 else None

        def integrand(r):
            t = r * turn
            power = t**alpha * skew if alpha != 1 else t * (1 + 2j / pi * beta * log(t))
            return (exp(-1j * t * x - power) / r).imag

        points = [0, *(mp.mpf(2) ** k / (1 + x) for k in range(-6, 14))]
        return HALF + (mp.quad(integrand, points) + mp.arg(turn)) / pi


def normalised(density, low, high, *breaks):
    """For smooth densities: the share of the integral beyond x."""

    def sf(x, *shapes):
        points = sorted({low, high, x, *(b for b in breaks if low < b < high)})
        with mp.workdps(20):
            parts = [
                (a >= x, mp.quad(lambda t: density(t, *shapes), [a, b]))
                for a, b in pairwise(points)
            ]
        return sum(part for above, part in parts if above) / sum(part for _, part in parts)

    return sf


def hyperbolic(t, p, a, b):
    root = sqrt(1 + t * t)
    return (
        special.kve(float(p) - 0.5, float(min(a * root, 1e8)))
        * exp(b * t - a * root + a)
        * root ** (p - HALF)
    )


def wallenius(k, total, n, drawn, odds):
    """Ball after ball."""
    total, n, odds = float(total), float(n), float(odds)
    probs = np.ones(1)
    for taken in range(int(drawn)):
        reds = np.arange(taken + 1)
        red, white = odds * (n - reds).clip(0), (total - n - taken + reds).clip(0)
        share = red / (red + white)
        probs = np.append(probs * (1 - share), 0) + np.append(0, probs * share)
    return mp.mpf(probs[int(k) + 1 :].sum())


def by_terms(log_term, low, high):
    """For a count on low..high, from a multiple of its pmf."""
    kept = {}

    def sf(k, *shapes):
        first = int(low(*shapes))
        if shapes not in kept:
            tails = [0]
            for j in range(int(high(*shapes)), first - 1, -1):
                tails.append(tails[-1] + exp(log_term(j, *shapes)))
            kept[shapes] = tails[::-1]
        return kept[shapes][int(k) + 1 - first] / kept[shapes][0]

    return sf


def log_choose(n, k):
    return lg(n + 1) - lg(k + 1) - lg(n - k + 1)


def beta_binomial(k, n, a, b):
    term, total = exp(log_beta(a, n + b) - log_beta(a, b)), 0
    for j in range(int(k) + 1):
        total += term
        term *= (n - j) * (j + a) / ((j + 1) * (n - j - 1 + b))
    return 1 - total


def beta_negative_binomial(k, n, a, b):
    if k > 3000:
        return 1 - beta_binomial(n - 1, n + k, a, b)
    terms = (log_choose(n + j - 1, j) + log_beta(a + n, b + j) for j in range(int(k) + 1))
    return 1 - sum(map(exp, terms)) / exp(log_beta(a, b))


def hypergeometric(k, total, n, drawn):
    term = exp(
        log_choose(n, k + 1) + log_choose(total - n, drawn - k - 1) - log_choose(total, drawn)
    )
    j, tail = k + 1, 0
    while term > tail * 1e-30:
        tail += term
        term *= (n - j) * (drawn - j) / ((j + 1) * (total - n - drawn + j + 1))
        j += 1
    return tail


def skellam(k, up, down):
    return 1 - ncx2(2 * up, 2 * (k + 1), 2 * down) if k >= 0 else ncx2(2 * down, -2 * k, 2 * up)


def _mirrored(sf):
    return lambda x, *shapes: sf(x, *shapes) / 2 if x > 0 else 1 - sf(-x, *shapes) / 2


def _cut(sf, x, low, high):
    return (sf(x) - sf(high)) / (sf(low) - sf(high))


_DOUBLINGS = [side * 2.0**k for k in range(-6, 14) for side in (-1, 1)]
_VON_MISES = normalised(lambda t, k: exp(k * (mp.cos(t) - 1)), -pi, pi, 0, *_DOUBLINGS)

SURVIVAL = {
    "alpha": lambda x, a: 1 - ncdf(a - 1 / x) / ncdf(a),
    "anglit": lambda x: mp.cos(x + pi / 4) ** 2,
    "arcsine": lambda x: 2 / pi * mp.acos(sqrt(x)),
    "argus": lambda x, c: (
        (1 - gamma_sf(1.5, c * c * (1 - x * x) / 2)) / (1 - gamma_sf(1.5, c * c / 2))
    ),
    "beta": lambda x, a, b: beta_cdf(b, a, 1 - x),
    "betaprime": lambda x, a, b: beta_cdf(b, a, 1 / (1 + x)),
    "bradford": lambda x, c: 1 - log(1 + c * x) / log(1 + c),
    "burr": lambda x, c, d: 1 - (1 + x**-c) ** -d,
    "burr12": lambda x, c, d: (1 + x**c) ** -d,
    "cauchy": lambda x: HALF - mp.atan(x) / pi,
    "chi": lambda x, df: gamma_sf(df / 2, x * x / 2),
    "chi2": lambda x, df: gamma_sf(df / 2, x / 2),
    "cosine": lambda x: (pi - x - mp.sin(x)) / (2 * pi),
    "crystalball": crystalball,
    "dgamma": _mirrored(lambda x, a: gamma_sf(a, x)),
    "dpareto_lognorm": double_pareto,
    "dweibull": _mirrored(lambda x, c: exp(-(x**c))),
    "erlang": lambda x, a: gamma_sf(a, x),
    "expon": lambda x: exp(-x),
    "exponnorm": lambda x, k: ncdf(-x) + exp(1 / (2 * k * k) - x / k) * ncdf(x - 1 / k),
    "exponpow": lambda x, b: exp(1 - exp(x**b)),
    "exponweib": lambda x, a, c: 1 - (-mp.expm1(-(x**c))) ** a,
    "f": lambda x, n, d: beta_cdf(d / 2, n / 2, d / (d + n * x)),
    "fatiguelife": lambda x, c: ncdf((1 / sqrt(x) - sqrt(x)) / c),
    "fisk": lambda x, c: 1 / (1 + x**c),
    "foldcauchy": lambda x, c: 1 - (mp.atan(x - c) + mp.atan(x + c)) / pi,
    "foldnorm": lambda x, c: ncdf(c - x) + ncdf(-c - x),
    "gamma": lambda x, a: gamma_sf(a, x),
    "gausshyper": normalised(
        lambda t, a, b, c, z: t ** (a - 1) * (1 - t) ** (b - 1) / (1 + z * t) ** c,
        0,
        1,
        *_DOUBLINGS,
    ),
    "genexpon": lambda x, a, b, c: exp(-(a + b) * x + b / c * (1 - exp(-c * x))),
    "genextreme": lambda x, c: 1 - exp(-power_or_exp(x, c)),
    "gengamma": lambda x, a, c: gamma_sf(a, x**c) if c > 0 else 1 - gamma_sf(a, x**c),
    "genhalflogistic": lambda x, c: 2 - 2 / (1 + power_or_exp(x, c)),
    "geninvgauss": normalised(
        lambda t, p, b: t ** (p - 1) * exp(b - b * (t + 1 / t) / 2), 0, mp.inf, *_DOUBLINGS
    ),
    "genhyperbolic": normalised(hyperbolic, -mp.inf, mp.inf, *_DOUBLINGS[8::3]),
    "genlogistic": lambda x, c: 1 - (1 + exp(-x)) ** -c,
    "gennorm": _mirrored(lambda x, b: gamma_sf(1 / b, x**b)),
    "genpareto": lambda x, c: power_or_exp(x, -c),
    "gibrat": lambda x: ncdf(-log(x)),
    "gompertz": lambda x, c: exp(-c * mp.expm1(x)),
    "gumbel_l": lambda x: exp(-exp(x)),
    "gumbel_r": lambda x: 1 - exp(-exp(-x)),
    "halfcauchy": lambda x: 2 / pi * mp.atan(1 / x),
    "halfgennorm": lambda x, b: gamma_sf(1 / b, x**b),
    "halflogistic": lambda x: 2 / (1 + exp(x)),
    "halfnorm": lambda x: 2 * ncdf(-x),
    "hypsecant": lambda x: 2 / pi * mp.atan(exp(-x)),
    "invgamma": lambda x, a: 1 - gamma_sf(a, 1 / x),
    "invgauss": invgauss,
    "invweibull": lambda x, c: 1 - exp(-(x**-c)),
    "irwinhall": lambda x, n: (
        1
        - sum((-1) ** k * mp.binomial(n, k) * (x - k) ** n for k in range(int(x) + 1))
        / mp.factorial(n)
    ),
    "jf_skew_t": lambda x, a, b: beta_cdf(b, a, (1 - x / sqrt(a + b + x * x)) / 2),
    "johnsonsb": lambda x, a, b: ncdf(-a - b * log(x / (1 - x))),
    "johnsonsu": lambda x, a, b: ncdf(-a - b * mp.asinh(x)),
    "kappa3": lambda x, a: 1 - x * (a + x**a) ** (-1 / a),
    "kappa4": lambda x, h, k: 1 - power_or_exp(power_or_exp(x, k), h),
    "kstwobign": lambda x: 1 - mp.jtheta(4, 0, exp(-2 * x * x)),
    "landau": lambda x: stable(x, 1, 1),
    "laplace": _mirrored(lambda x: exp(-x)),
    "laplace_asymmetric": lambda x, k: (
        exp(-x * k) / (1 + k * k) if x > 0 else 1 - exp(x / k) * k * k / (1 + k * k)
    ),
    "levy": lambda x: mp.erf(sqrt(HALF / x)),
    "levy_l": lambda x: mp.erfc(sqrt(-HALF / x)),
    "levy_stable": stable,
    "loggamma": lambda x, c: gamma_sf(c, exp(x)),
    "logistic": lambda x: 1 / (1 + exp(x)),
    "loglaplace": lambda x, c: x**-c / 2 if x > 1 else 1 - x**c / 2,
    "lognorm": lambda x, s: ncdf(-log(x) / s),
    "loguniform": lambda x, a, b: log(b / x) / log(b / a),
    "lomax": lambda x, c: (1 + x) ** -c,
    "maxwell": lambda x: gamma_sf(1.5, x * x / 2),
    "mielke": lambda x, k, s: 1 - (1 + x**-s) ** (-k / s),
    "moyal": lambda x: mp.erf(exp(-x / 2) / sqrt(2)),
    "nakagami": lambda x, nu: gamma_sf(nu, nu * x * x),
    "ncf": ncf,
    "nct": nct,
    "ncx2": ncx2,
    "norm": lambda x: ncdf(-x),
    "norminvgauss": lambda x, a, b: SURVIVAL["genhyperbolic"](x, -HALF, a, b),
    "pareto": lambda x, b: x**-b,
    "pearson3": pearson3,
    "powerlaw": lambda x, a: 1 - x**a,
    "powerlognorm": lambda x, c, s: ncdf(-log(x) / s) ** c,
    "powernorm": lambda x, c: ncdf(-x) ** c,
    "rayleigh": lambda x: exp(-x * x / 2),
    "rdist": lambda x, c: beta_cdf(c / 2, c / 2, (1 - x) / 2),
    "recipinvgauss": lambda x, mu: 1 - invgauss(1 / x, mu),
    "rel_breitwigner": lambda x, rho: normalised(
        lambda t: 1 / ((t * t - rho * rho) ** 2 + rho * rho),
        0,
        mp.inf,
        *(rho + step for step in _DOUBLINGS),
        *(x * 4**k for k in range(9)),
    )(x),
    "rice": lambda x, b: ncx2(x * x, mp.mpf(2), b * b),
    "semicircular": lambda x: beta_cdf(3 * HALF, 3 * HALF, (1 - x) / 2),
    "skewcauchy": lambda x, a: (
        (1 + a) / 2 - (1 + a * mp.sign(x)) / pi * mp.atan(x / (1 + a * mp.sign(x)))
    ),
    "skewnorm": skewnorm,
    "t": student,
    "trapezoid": trapezoid,
    "triang": lambda x, c: trapezoid(x, c, c),
    "truncexpon": lambda x, b: _cut(lambda t: exp(-t), x, 0, b),
    "truncnorm": truncnorm,
    "truncpareto": lambda x, b, c: _cut(lambda t: t**-b, x, mp.mpf(1), c),
    "truncweibull_min": lambda x, c, a, b: _cut(lambda t: exp(-(t**c)), x, a, b),
    "tukeylambda": tukeylambda,
    "uniform": lambda x: 1 - x,
    "vonmises_line": _VON_MISES,
    "wald": lambda x: invgauss(x, mp.mpf(1)),
    "weibull_max": lambda x, c: 1 - exp(-((-x) ** c)),
    "weibull_min": lambda x, c: exp(-(x**c)),
    "wrapcauchy": lambda x, c: 1 - mp.atan((1 + c) / (1 - c) * mp.tan(x / 2)) / pi - (x > pi),
    # Counts, at whole numbers.
    "bernoulli": lambda k, p: p,
    "betabinom": beta_binomial,
    "betanbinom": beta_negative_binomial,
    "binom": lambda k, n, p: beta_cdf(k + 1, n - k, p),
    "boltzmann": lambda k, rate, n: _cut(lambda t: exp(-rate * t), k + 1, 0, n),
    "dlaplace": lambda k, a: (
        exp(-a * k) / (exp(a) + 1) if k >= 0 else 1 - exp(a * (k + 1)) / (exp(a) + 1)
    ),
    "geom": lambda k, p: (1 - p) ** k,
    "hypergeom": hypergeometric,
    "logser": lambda k, p: -(p ** (k + 1)) * mp.lerchphi(p, 1, k + 1).real / log(1 - p),
    "nbinom": lambda k, n, p: beta_cdf(k + 1, n, 1 - p),
    "nchypergeom_fisher": by_terms(
        lambda j, m, n, drawn, odds: (
            log_choose(n, j) + log_choose(m - n, drawn - j) + j * log(odds)
        ),
        lambda m, n, drawn, odds: max(n + drawn - m, 0),
        lambda m, n, drawn, odds: min(n, drawn),
    ),
    "nchypergeom_wallenius": wallenius,
    "nhypergeom": by_terms(
        lambda j, m, n, r: log_choose(j + r - 1, j) + log_choose(m - r - j, n - j),
        lambda m, n, r: 0,
        lambda m, n, r: n,
    ),
    "planck": lambda k, rate: exp(-rate * (k + 1)),
    "poisson": lambda k, mu: 1 - gamma_sf(k + 1, mu),
    "randint": lambda k, low, high: (high - 1 - k) / (high - low),
    "skellam": skellam,
    "yulesimon": lambda k, a: k * exp(log_beta(k, a + 1)),
    "zipf": lambda k, a: mp.zeta(a, k + 1) / mp.zeta(a),
    "zipfian": lambda k, a, n: _cut(lambda t: mp.zeta(a, t), k + 1, 1, n + 1),
}


def survival(name, shapes, z):
    """P(Z > z) for the standard form, at a point inside its support."""
    with mp.workdps(DIGITS):
        return SURVIVAL[name](mp.mpf(z), *map(mp.mpf, shapes))


def misses(marginal, name, shapes, levels):
    """The points, near these levels in both tails, at which an enclosure misses the true tail."""
    (low, high), step = marginal.support, float(marginal.is_discrete)
    levels = np.array(levels)
    points = np.unique([marginal.isf(levels), -marginal.negated.isf(levels)])
    # Further out, the formulas above need more digits than they have.
    usable = (np.abs(points) < 1e15) & ((np.abs(points) > 1e-30) | (step > 0))
    found = []
    for x in points[usable & (points + step > low) & (points < high), None]:
        tail, negated = survival(name, shapes, x[0]), marginal.negated
        with mp.workdps(DIGITS):
            upper = marginal.at_least(x + step)[0] - 1e-25 <= tail <= marginal.above(x)[0]
            lower = negated.at_least(-x)[0] - 1e-25 <= 1 - tail <= negated.above(-x - step)[0]
        if not (upper and lower):
            found.append(float(x[0]))
    return found

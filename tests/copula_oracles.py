"""Copulas by their textbook formulas, in mpmath. Each takes a list of ranks."""

import itertools

import mpmath as mp


def frank(delta):
    def cdf(u):
        # Strong dependence would need more digits than any precision has, so 1 - p is kept apart.
        d = mp.mpf(delta)
        if d < 0 and len(u) == 2:
            return u[0] - frank(-delta)([u[0], 1 - u[1]])
        if d < 1:
            return (
                -mp.log1p(mp.fprod(mp.expm1(-d * x) for x in u) / mp.expm1(-d) ** (len(u) - 1)) / d
            )
        logs = sum(mp.log1p(-mp.exp(-d * x)) if d * x > 1 else mp.log(-mp.expm1(-d * x)) for x in u)
        return -mp.log(-mp.expm1(logs - (len(u) - 1) * mp.log1p(-mp.exp(-d)))) / d

    return cdf


def clayton(theta):
    theta = mp.mpf(theta)
    return lambda u: max(1 + sum(x**-theta - 1 for x in u), 0) ** (-1 / theta)


def pareto(gamma):
    def cdf(u):
        excesses = [(1 - x) ** (-1 / mp.mpf(gamma)) - 1 for x in u]
        subsets = (s for k in range(len(u) + 1) for s in itertools.combinations(excesses, k))
        return mp.fsum((-1) ** len(s) * (1 + sum(s)) ** -mp.mpf(gamma) for s in subsets)

    return cdf


def gumbel(theta):
    return lambda u: mp.exp(-(sum((-mp.log(x)) ** theta for x in u) ** (1 / mp.mpf(theta))))


def bb1(theta, delta):
    def cdf(u):
        total = sum((x ** -mp.mpf(theta) - 1) ** delta for x in u)
        return (1 + total ** (1 / mp.mpf(delta))) ** (-1 / mp.mpf(theta))

    return cdf


def bb8(theta, delta, inner=mp.fprod):
    """Joe's distortion of another copula."""

    def cdf(u):
        whole = 1 - (1 - mp.mpf(delta)) ** theta
        joint = whole * inner([(1 - (1 - delta * x) ** theta) / whole for x in u])
        return (1 - (1 - joint) ** (1 / mp.mpf(theta))) / delta

    return cdf


def extreme_value(pickands):
    """The dependence function takes the first rank's share of the logarithm."""
    return lambda u: (u[0] * u[1]) ** pickands(mp.log(u[0]) / mp.log(u[0] * u[1]))


def logistic(a, b, theta):
    def pickands(t):
        joint = ((a * t) ** theta + (b * (1 - t)) ** theta) ** (1 / mp.mpf(theta))
        return 1 - a * t - b * (1 - t) + joint

    return extreme_value(pickands)


def galambos(a, b, theta):
    return extreme_value(
        lambda t: 1 - ((a * t) ** -theta + (b * (1 - t)) ** -theta) ** (-1 / mp.mpf(theta))
    )


def mixed(theta, k):
    return extreme_value(lambda t: 1 - theta * t * (1 - t) - k * t * (1 - t * t))


def symmetric(slope):
    return extreme_value(lambda t: t * slope(t / (1 - t)) + (1 - t) * slope((1 - t) / t))


def husler_reiss(distance):
    return symmetric(lambda ratio: mp.ncdf(distance + mp.log(ratio) / (2 * distance)))


def extremal_t(rho, df):
    rho, df = mp.mpf(rho), mp.mpf(df)
    return symmetric(
        lambda r: t_cdf((r ** (1 / df) - rho) * mp.sqrt((df + 1) / (1 - rho**2)), df + 1)
    )


def t_cdf(x, df):
    if df == mp.inf:
        return mp.ncdf(x)
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def t_score(u, df, guess):
    if u == 0.5:
        return mp.mpf(0)
    tail, start = min(mp.mpf(u), 1 - mp.mpf(u)), mp.log(abs(guess))
    log = mp.findroot(lambda s: mp.log(t_cdf(-mp.exp(s), df) / tail), (start, start + 1e-9))
    return mp.exp(log) * mp.sign(u - 0.5)


def elliptical(x, y, rho, df):
    """At two scores, by Plackett's integral over the correlation, from the comonotonic end."""

    def rate(angle):
        radius = ((x - y) ** 2 + 4 * x * y * mp.sin(angle / 2) ** 2) / mp.sin(angle) ** 2
        return mp.exp(-radius / 2) if df == mp.inf else (1 + radius / df) ** (-df / 2)

    if rho < 0:
        return t_cdf(x, df) - elliptical(x, -y, -rho, df)
    cuts = [0, *(mp.acos(rho) * 10.0**k for k in (-12, -8, -5, -3, -2, -1, 0))]
    return t_cdf(min(x, y), df) - mp.quad(rate, cuts) / (2 * mp.pi)


def elliptical_conditional(y, x, rho, df):
    scale = 1 if df == mp.inf else (df + x * x) / (df + 1)
    return t_cdf((y - rho * x) / mp.sqrt((1 - mp.mpf(rho) ** 2) * scale), df + 1)


def rotated(cdf, degrees):
    return {
        0: cdf,
        90: lambda u: u[1] - cdf([u[1], 1 - u[0]]),
        180: lambda u: u[0] + u[1] - 1 + cdf([1 - u[0], 1 - u[1]]),
        270: lambda u: u[0] - cdf([1 - u[1], u[0]]),
    }[degrees]

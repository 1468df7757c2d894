"""Draw risks, with values that are hostile but ordinary."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, product
from random import Random

import numpy as np

from .decimals import read
from .risks import Finite, Law
from .source import Call

Palette = Callable[[Random], Fraction]

# The values of one case come from one palette, so that they tie and cancel.
SMALL: tuple[Palette, ...] = (
    lambda rng: Fraction(rng.randint(0, 6)),
    lambda rng: Fraction(rng.randint(-5, 9)),
    lambda rng: Fraction(rng.randint(-9, 30), 10),
)
SHORT: tuple[Palette, ...] = (
    *SMALL,
    lambda rng: rng.randint(0, 9) * Fraction(10) ** rng.choice([-6, -2, 0, 0, 5, 9]),
    lambda rng: 100_000 + Fraction(rng.randint(0, 9), 10),
    lambda rng: 12 * 10**9 + Fraction(rng.randint(0, 99_999), 100),
    lambda rng: Fraction(rng.randint(-3, 9), 10**12),
)
ANY: tuple[Palette, ...] = (
    *SHORT,
    lambda rng: read(rng.randint(0, 9) * 0.1 + rng.randint(0, 3) * 0.7),
    lambda rng: read(rng.lognormvariate(0, 3)),
    lambda rng: Fraction(10**17 + rng.randint(0, 3)),
)

# Every density is bounded, so that rounding a threshold moves a closed form by little.
SHAPES = {
    "uniform": [()],
    "expon": [()],
    "norm": [()],
    "lognorm": [(0.25,), (1,), (2,)],
    "lomax": [(0.8,), (1.5,), (2,), (3,), (10,)],
    "gamma": [(1.5,), (4,), (300,)],
    "t": [(2,), (3,), (30,)],
    "weibull_min": [(1.2,), (5,)],
    "beta": [(1, 3), (2, 2)],
}
# Families that one theorem covers together.
KINDRED = (
    ("expon", "lomax", "uniform"),
    ("expon", "lomax"),
    ("norm",),
    ("norm", "t", "uniform"),
    ("lognorm", "lomax", "gamma", "weibull_min", "t"),
)
COUNTS = (("poisson", (2,)), ("poisson", (400,)), ("geom", (0.3,)), ("nbinom", (3, 0.4)))


def finite(rng: Random, palette: Palette, most: int, least: int = 1) -> Finite:
    size = rng.randint(least, most)
    values = tuple(palette(rng) for _ in range(size))
    form = rng.choice(["list", "array", "float32", "Discrete", "weighted", "weighted", "other"])
    if form == "weighted" and rng.random() < 0.2:
        return Finite(values, _partition(rng, size, 100), "grid")
    if form == "weighted":
        return Finite(values, weights(rng, size))
    if form != "other":
        return Finite(values, form=form)
    if size == 1:
        return Finite(values, form="constant")
    if rng.random() < 0.5:
        return _binomial(size - 1, Fraction(rng.choice([1, 10, 50, 75]), 100))
    p_zero = Fraction(rng.choice([10, 50, 90, 99]), 100)
    shares = (p_zero, *[(1 - p_zero) / (size - 1)] * (size - 1))
    return Finite((Fraction(0), *values[1:]), shares, "ZeroInflated")


def weights(rng: Random, size: int) -> tuple[Fraction, ...]:
    """Probabilities, of which one may be tiny."""
    tiny = rng.choice([0, 0, 0, 0, Fraction(1, 10**9), Fraction(1, 10**13), Fraction(1, 10**20)])
    if not tiny or size == 1:
        return _partition(rng, size, rng.choice([8, 10, 12, 100]))
    shares = list(_partition(rng, size - 1, rng.choice([10, 100])))
    # Where a short decimal can make room for the tiny atom, the total is exactly 1.
    if tiny > 1e-15:
        shares[0] -= tiny
    shares.insert(rng.randrange(size), tiny)
    return tuple(shares)


def _partition(rng: Random, size: int, units: int) -> tuple[Fraction, ...]:
    cuts = [0, *sorted(rng.sample(range(1, units), size - 1)), units]
    return tuple(Fraction(b - a, units) for a, b in pairwise(cuts))


def _binomial(n: int, p: Fraction) -> Finite:
    shares = tuple(math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1))
    origin = Call("stats.binom", n, float(p))
    return Finite(tuple(map(Fraction, range(n + 1))), shares, origin=origin)


def from_fft(rng: Random) -> Finite:
    """A sum of two independent claims on a grid, with rounding noise in its probabilities."""
    claim, step = (
        np.array([rng.uniform(0.05, 1) for _ in range(rng.randint(2, 3))]),
        rng.choice([1, 250]),
    )
    probs = np.fft.irfft(np.fft.rfft(claim / claim.sum(), 8) ** 2) * rng.choice(
        [1, 0.99999998, 1 + 3e-9]
    )
    probs[-1] = rng.choice([probs[-1], -1e-18, -3e-12])
    kept = np.flatnonzero(probs > 0).tolist()
    origin = Call("lpb.Discrete", [step * k for k in range(8)], probs.tolist())
    values = tuple(Fraction(step * k) for k in kept)
    return Finite(values, tuple(map(Fraction, probs[kept].tolist())), origin=origin)


def one_signed(rng: Random, risk: Finite) -> Finite:
    """For a product or a ratio. Some have zeros, and some are negative."""
    sign = rng.choice([1, 1, -1])
    values = [sign * abs(value) for value in risk.values]
    if len(values) > 1 and rng.random() < 0.3:
        values[0] = Fraction(0)
    if not any(values):
        values[-1] = Fraction(sign)
    return replace(risk, values=tuple(values), origin=None)


def finite_vector(rng: Random, palette: Palette, components: int) -> Finite:
    if components == 2 and rng.random() < 0.3:
        sides = [[palette(rng), palette(rng)] for _ in range(components)]
        marginals = [[float(x) for x in side] for side in sides]
        origin = Call("lpb.VectorRisk", marginals, Call("lpb.copulas.Independence"))
        return Finite(tuple(product(*sides)), origin=origin)
    size = rng.randint(1, 4)
    values = tuple(tuple(palette(rng) for _ in range(components)) for _ in range(size))
    shares = weights(rng, size) if rng.random() < 0.5 else None
    return Finite(values, shares, rng.choice(["array", "float32", "Discrete"]))


def continuous(rng: Random, unit: Fraction, family: str | None = None) -> Law:
    family = family or rng.choice(list(SHAPES))
    scale = unit * rng.choice([1, 1, 2, Fraction(3, 10), 50])
    loc = scale * rng.choice([0, 0, 0, 1, Fraction(-1, 2), 1000])
    form = rng.choice(["frozen", "frozen", "frozen", "new", "quantile", "object", "ppf", "isf"])
    return Law(family, rng.choice(SHAPES[family]), loc, scale, form)


def known(rng: Random, families: tuple[str, ...]) -> Law:
    law = replace(continuous(rng, Fraction(1), rng.choice(families)), form="frozen")
    has_zeros = law.loc == 0 and law.family not in ("norm", "t") and rng.random() < 0.2
    return replace(law, p_zero=rng.choice([0.3, 0.9, 0.99])) if has_zeros else law


def any_scalar(rng: Random) -> Finite | Law:
    law = continuous(rng, Fraction(1))
    zero_inflated = replace(law, p_zero=rng.choice([0.3, 0.9, 0.99]))
    return rng.choice([law, zero_inflated, Law(*rng.choice(COUNTS)), finite(rng, SMALL[2], 8)])


def unit(rng: Random) -> Fraction:
    return Fraction(10) ** rng.choice([0, 0, 0, -8, 3, 9])

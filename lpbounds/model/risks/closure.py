"""Maps that take one of SciPy's own families to another, such as exp of a normal variable.

Each gives None where the result is of no such family. The new parameters are worked out from what
the old ones mean, and rounded once, so that no cancellation magnifies their last digits.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from decimal import Context, Decimal
from fractions import Fraction

from lpbounds.model.families.stock import Stock
from lpbounds.numerics.floats import meant, nearest

_SYMMETRIC = ("norm", "logistic", "laplace", "t", "cauchy")
# Far more digits than a float has, even after an exponent of 700 has magnified their error.
_DIGITS = Context(prec=40)
# Beyond this shape, the last digit of a gamma law's scale would show in its logarithm's tails.
_MOST_SHAPE = 1e6


def _precisely(function: Callable[[Decimal], Decimal], x: Fraction) -> Fraction:
    return Fraction(function(_DIGITS.divide(x.numerator, x.denominator)))


def _stock(name: str, shapes: tuple[float, ...], loc: Fraction, scale: Fraction) -> Stock | None:
    try:
        return Stock(name, shapes, nearest(loc), nearest(scale))
    except (ValueError, OverflowError):
        return None


def uniform(low: float, high: float) -> Stock | None:
    return _stock("uniform", (), meant(low), meant(high) - meant(low))


def affine(law: Stock, loc: float, scale: float) -> Stock | None:
    """The law of loc + scale X."""
    if law.name == "levy_stable" or not math.isfinite(loc + scale):
        return None
    if scale < 0 and law.name not in _SYMMETRIC:
        return None
    centre = meant(loc) + meant(scale) * meant(law.loc)
    return _stock(law.name, law.shapes, centre, abs(meant(scale)) * meant(law.scale))


def exponential(law: Stock, base: float | None) -> Stock | None:
    """The law of base^X, or of exp(X)."""
    if law.name != "norm":
        return None
    rate = Fraction(1) if base is None else _precisely(_DIGITS.ln, meant(base))
    mu, sigma = rate * meant(law.loc), abs(rate) * meant(law.scale)
    if not (abs(mu) < 690 and 1e-300 < sigma < 1e300):
        return None
    return _stock("lognorm", (float(sigma),), Fraction(0), _precisely(_DIGITS.exp, mu))


def logarithm(law: Stock) -> Stock | None:
    """The law of log X."""
    if law.loc != 0:
        return None
    loc = _precisely(_DIGITS.ln, meant(law.scale))
    match law.name, law.shapes:
        case "gamma", (a,) if a < _MOST_SHAPE:
            return _stock("loggamma", (a,), loc, Fraction(1))
        case "expon", ():
            return _stock("gumbel_l", (), loc, Fraction(1))
        case "weibull_min", (c,) if c < _MOST_SHAPE**0.5:
            return _stock("gumbel_l", (), loc, 1 / meant(c))
        case "lognorm", (s,) if s > _MOST_SHAPE**-0.5:
            return _stock("norm", (), loc, meant(s))
    return None


def reciprocal(law: Stock) -> Stock | None:
    """The law of 1 / X."""
    pairs = {"gamma": "invgamma", "weibull_min": "invweibull", "lognorm": "lognorm", "fisk": "fisk"}
    pairs |= {second: first for first, second in pairs.items()}
    if law.name == "chi2":
        law = replace(law, name="gamma", shapes=(law.shapes[0] / 2,), scale=2 * law.scale)
    if law.loc != 0 or law.name not in pairs:
        return None
    return _stock(pairs[law.name], law.shapes, Fraction(0), 1 / meant(law.scale))


def absolute(law: Stock) -> Stock | None:
    """The law of |X|."""
    return replace(law, name="halfnorm") if (law.name, law.loc) == ("norm", 0) else None


def power(law: Stock, exponent: float) -> Stock | None:
    """The law of X^exponent."""
    if (law.name, law.loc, exponent) != ("halfnorm", 0, 2):
        return None
    return _stock("gamma", (0.5,), Fraction(0), 2 * meant(law.scale) ** 2)


def truncated(law: Stock, low: float, high: float) -> Stock | None:
    """The law of X between the two. Its support is off by the rounding of the standard scores."""
    if law.name != "norm":
        return None

    def score(end: float) -> float:
        return end if math.isinf(end) else float((meant(end) - mu) / sigma)

    mu, sigma = meant(law.loc), meant(law.scale)
    return replace(law, name="truncnorm", shapes=(score(low), score(high)))

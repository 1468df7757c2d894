"""Between the exact numbers of a case and the floats of a call, as docs/conventions.md has it."""

import math
from fractions import Fraction

# An exact number, or a float that is infinite or comes from a closed form.
Real = Fraction | float

FLOAT64_DIGITS = 15
FLOAT32_DIGITS = 6
# Fractions with a larger denominator are not relied on to count as simple.
SIMPLE_DENOMINATOR = 100


def rounded(x: Real, digits: int) -> Fraction:
    return Fraction(f"{float(x):.{digits}g}")


def is_short(x: Fraction, digits: int = FLOAT64_DIGITS) -> bool:
    return rounded(x, digits) == x


def read(x: float) -> Fraction:
    """The decimal that a short float means. For another, its own value, which is one reading."""
    decimal = rounded(x, FLOAT64_DIGITS)
    return decimal if float(decimal) == x else Fraction(x)


def is_plain_probability(p: Fraction) -> bool:
    """Whether the float nearest to `p` can only mean `p`."""
    return is_short(p) or (p.denominator <= SIMPLE_DENOMINATOR and not is_short(read(float(p))))


def written(x: Fraction) -> float:
    """The number to pass. An integer too long for a float stays an integer."""
    if x.denominator == 1 and 2**53 < abs(x) < 2**63 and not is_short(x):
        return int(x)
    return float(x)


def readings(end: float) -> tuple[Real, Real]:
    """The least and the largest number that an end of a bracket can stand for."""
    if not math.isfinite(end):
        return end, end
    both = Fraction(end), read(end)
    return min(both), max(both)

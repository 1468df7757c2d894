"""Numbers as text. Intervals are rounded outward, so that a printed bracket is still true."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_DIGITS = 6
_MOST_DIGITS = 10
# Each end of a wide bracket keeps this many digits, and an estimate has no more.
_FEW_DIGITS = 4
# Ends that are this close, relative to their size, differ only by the margins for rounding.
_AGREEING = 1e-8

# A level, or a threshold of one or more components.
Point = float | tuple[float, ...]


def interval(lower: float, upper: float) -> str:
    """For `repr`: both ends, with at least six digits and enough to show the width, up to ten."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    digits = _MOST_DIGITS if width == 0 else _DIGITS
    if 0 < width < math.inf:
        digits = min(max(math.ceil(math.log10(size / width)) + 2, _DIGITS), _MOST_DIGITS)
    return f"[{_rounded(lower, digits, ROUND_FLOOR)}, {_rounded(upper, digits, ROUND_CEILING)}]"


def span(lower: float, upper: float, is_minimum: bool = False) -> str:
    """A bracket for people, rounded outward.

    Ends that agree give one number: down for a minimum, and up for a maximum. If they differ only
    by their margins for rounding and a round number lies between them, it is that number.

    >>> span(2554608.2, 2556958.7), span(20.159947, 20.159947), span(57 - 1e-9, 57 + 1e-9)
    ('2,554,600 to 2,557,000', '20.16', '57')
    """
    width = 0.0 if lower == upper else upper - lower
    # A probability close to 1 is judged by what it lacks.
    size = 1 - upper if 0.99 < lower <= upper < 1 else min(abs(lower), abs(upper))
    if width > _AGREEING * size or width == math.inf:
        return f"{_end(lower, width, ROUND_FLOOR)} to {_end(upper, width, ROUND_CEILING)}"
    if lower <= float((nearest := figure(upper)).replace(",", "")) <= upper:
        return nearest
    x, direction = (lower, ROUND_FLOOR) if is_minimum else (upper, ROUND_CEILING)
    return _written(x, _digits(x, _DIGITS), direction, ",")


def _end(x: float, width: float, direction: str) -> str:
    """Down to the second digit of the width."""
    digits = _FEW_DIGITS if math.isfinite(width) else _DIGITS
    if x and math.isfinite(width):
        digits = min(max(_exponent(x) - _exponent(width) + 2, digits), 17)
    return _written(x, digits, direction, ",")


def figure(x: float, digits: int = _DIGITS) -> str:
    """The nearest number with this many digits."""
    return _written(x, _digits(x, digits), ROUND_HALF_EVEN, ",")


def _digits(x: float, least: int) -> int:
    """Enough for the whole part, and for what a probability close to 1 lacks."""
    if 0.99 < x < 1:
        return max(least, min(2 - _exponent(1 - x), 15))
    return _with_whole_part(x, least)


def estimate(x: float, error: float = 0.0) -> str:
    """Marked as not proved, and down to the first digit of its error.

    >>> estimate(1234567.8, 9000), estimate(2.718281), estimate(math.inf)
    ('~1,235,000', '~2.718', 'inf')
    """
    if not math.isfinite(x):
        return str(x)
    digits = _FEW_DIGITS
    if x and 0 < error < math.inf:
        digits = min(max(_exponent(x) - _exponent(error) + 1, 1), digits)
    return "~" + _written(x, digits, ROUND_HALF_EVEN, ",")


def rough(x: float, up: bool, digits: int = 3) -> str:
    """A limit with few digits, rounded so that it still holds."""
    return _written(x, digits, ROUND_CEILING if up else ROUND_FLOOR, ",")


def stated_range(low: float, high: float) -> str:
    """Numbers that a user gave."""
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"


def percentage(share: float) -> str:
    """A level, with all its digits."""
    return f"{Decimal(f'{share:.15g}').scaleb(2):f}%"


def point_text(point: Point, separator: str = ", ") -> str:
    """A level, or a threshold of one or more components."""
    return separator.join(f"{x:.15g}" for x in (point if isinstance(point, tuple) else [point]))


def readable_point(point: Point) -> str:
    """The same for people, with separators."""
    if isinstance(point, tuple):
        return f"({', '.join(map(readable_point, point))})"
    return f"{point:,.15g}"


def _exponent(x: float) -> int:
    return math.floor(math.log10(abs(x)))


def _with_whole_part(x: float, digits: int) -> int:
    return max(digits, len(str(int(abs(x))))) if 1 <= abs(x) < 1e12 else digits


def _rounded(x: float, digits: int, direction: str) -> str:
    return _written(x, _with_whole_part(x, digits), direction, "")


def _written(x: float, digits: int, direction: str, separator: str) -> str:
    if not math.isfinite(x):
        return str(x)
    value = Context(prec=digits, rounding=direction).normalize(Decimal(repr(float(x) + 0.0)))
    return f"{value:{separator}f}" if x == 0 or 1e-6 <= abs(x) < 1e12 else f"{value:e}"

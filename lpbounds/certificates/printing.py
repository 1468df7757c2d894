"""Intervals as text, rounded outward so that the printed bracket is still true."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def interval(lower: float, upper: float) -> str:
    """Both ends, with at least six digits and enough to show the width, up to ten."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    digits = 10 if width == 0 else 6
    if 0 < width < math.inf:
        digits = min(max(math.ceil(math.log10(size / width)) + 2, 6), 10)
    return f"[{_rounded(lower, digits, ROUND_FLOOR)}, {_rounded(upper, digits, ROUND_CEILING)}]"


def _rounded(x: float, digits: int, direction: str) -> str:
    if not math.isfinite(x):
        return str(x)
    if 1 <= abs(x) < 1e12:
        digits = max(digits, len(str(int(abs(x)))))
    context = Context(prec=digits, rounding=direction)
    value = context.normalize(Decimal(repr(float(x) + 0.0)))
    return f"{value:f}" if x == 0 or 1e-6 <= abs(x) < 1e12 else f"{value:e}"

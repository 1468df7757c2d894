"""Results as text. Intervals are rounded outward, so that a printed bracket is still true."""

import html
import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def interval(lower: float, upper: float) -> str:
    """Both ends, with at least six digits and enough to show the width, up to ten."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    digits = 10 if width == 0 else 6
    if 0 < width < math.inf:
        digits = min(max(math.ceil(math.log10(size / width)) + 2, 6), 10)
    return f"[{_rounded(lower, digits, ROUND_FLOOR)}, {_rounded(upper, digits, ROUND_CEILING)}]"


def point_text(point: float | tuple[float, ...], separator: str = ", ") -> str:
    """A level, or a threshold of one or more components."""
    return separator.join(f"{x:.15g}" for x in (point if isinstance(point, tuple) else [point]))


def _rounded(x: float, digits: int, direction: str) -> str:
    if not math.isfinite(x):
        return str(x)
    if 1 <= abs(x) < 1e12:
        digits = max(digits, len(str(int(abs(x)))))
    context = Context(prec=digits, rounding=direction)
    value = context.normalize(Decimal(repr(float(x) + 0.0)))
    return f"{value:f}" if x == 0 or 1e-6 <= abs(x) < 1e12 else f"{value:e}"


def html_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = ()
) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    head = f"<thead><tr>{line('th', header)}</tr></thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>{line('p', notes)}"

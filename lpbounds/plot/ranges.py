"""The cases at one level or threshold, on a line: as Matplotlib draws them, and as SVG."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lpbounds.plot import svg
from lpbounds.plot.figures import axes, finished, legend_below, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RANGE_COLOUR = "#c9dcef"
_RANGE_LABEL = "what the dependence can make it"
_LOOKS = {
    "best case": ("#1b4f82", "s"),
    "independent": ("#007a5a", "^"),
    "observed": ("#111111", "o"),
    "comonotonic": ("#8a4f9e", "D"),
    "worst case": ("#b8400a", "s"),
}
# In pixels: the names end before _LEFT, and the values start after _RIGHT.
_LEFT, _RIGHT, _ROW, _BAR = 108, 490, 22, 26


@dataclass(frozen=True)
class Mark:
    """A bracket, or a value as one of no width. `text` is how it is printed."""

    name: str
    lower: float
    upper: float
    text: str

    @property
    def look(self) -> tuple[str, str]:
        """A colour, and a shape that tells the cases apart without colour."""
        return _LOOKS.get(self.name, ("#1b4f82", "s"))


def _range(marks: Sequence[Mark]) -> tuple[float, float] | None:
    named = {mark.name: mark for mark in marks}
    if "best case" in named and "worst case" in named:
        return named["best case"].lower, named["worst case"].upper
    return None


def _limits(marks: Sequence[Mark]) -> tuple[float, float] | None:
    """The finite values with a margin, which is wider on a side that has an infinite one."""
    ends = [x for mark in marks for x in (mark.lower, mark.upper)]
    if not (finite := [x for x in ends if math.isfinite(x)]):
        return None
    low, high = min(finite), max(finite)
    margin = max(high - low, 0.01 * abs(high)) / 20 or 0.05
    return low - margin * (1 + 4 * (-math.inf in ends)), high + margin * (
        1 + 4 * (math.inf in ends)
    )


def draw_range_bar(ax: Axes | None, marks: Sequence[Mark], title: str, label: str) -> Axes:
    """A row for each case, so that equal values stay apart. An arrow stands for infinity."""
    ax, limits = axes(ax), _limits(marks)
    low, high = limits or (0.0, 1.0)

    def within(x: float) -> float:
        return min(max(x, low), high)

    if (whole := _range(marks)) is not None:
        ax.axvspan(within(whole[0]), within(whole[1]), color=_RANGE_COLOUR, label=_RANGE_LABEL)
    for row, mark in enumerate(marks):
        colour, shape = mark.look
        ends, name = [mark.lower, mark.upper], f"{mark.name}: {mark.text}"
        ax.plot([within(x) for x in ends], [row, row], color=colour, lw=3)
        for x, legend in zip(ends, (name, None), strict=True):
            marker = {math.inf: ">", -math.inf: "<"}.get(x, shape)
            ax.plot(within(x), row, marker, color=colour, label=legend, clip_on=False)
    ax.set_yticks(range(len(marks)), [mark.name for mark in marks])
    ax.set(xlim=(low, high), ylim=(len(marks) - 0.5, -0.5), title=literal(title))
    ticks = svg.round_ticks(low, high) if limits else []
    ax.set_xticks(ticks, svg.tick_labels(ticks))
    finished(ax, label, "dependence")
    legend_below(ax)
    return ax


def range_bar_svg(marks: Sequence[Mark], label: str) -> str:
    """The bar with every case on it, and below it a row for each, which gives its value."""
    limits = _limits(marks)
    scale = svg.Scale(*(limits or (0.0, 1.0)), _LEFT, _RIGHT)
    bottom = _BAR + 14 + _ROW * len(marks)
    parts = []
    if (whole := _range(marks)) is not None:
        parts.append(svg.box(scale(whole[0]), 4, scale(whole[1]), _BAR, _RANGE_COLOUR))
    parts.append(svg.text(_LEFT - 12, 19, "range", "end", svg.GREY))
    for row, mark in enumerate(marks):
        parts += _row(mark, scale, _BAR + 20 + _ROW * row)
    parts.append(svg.line(_LEFT, bottom, _RIGHT, bottom, svg.GREY))
    ticks = svg.round_ticks(*limits) if limits else []
    for x, tick in zip(map(scale, ticks), svg.tick_labels(ticks), strict=True):
        parts.append(svg.line(x, bottom, x, bottom + 4, svg.GREY))
        parts.append(svg.text(x, bottom + 17, tick, "middle", svg.GREY))
    parts.append(svg.text((_LEFT + _RIGHT) / 2, bottom + 35, label, "middle", svg.GREY))
    description = "; ".join(f"{mark.name} {mark.text}" for mark in marks)
    return svg.picture(bottom + 42, f"{label}: {description}", parts)


def _row(mark: Mark, scale: svg.Scale, y: float) -> list[str]:
    colour, shape = mark.look
    parts = [
        svg.line(_LEFT, y, _RIGHT, y, svg.FAINT),
        svg.line(scale(mark.lower), y, scale(mark.upper), y, colour, 4),
        svg.text(_LEFT - 12, y + 4, mark.name, "end", colour),
        svg.text(_RIGHT + 12, y + 4, mark.text, "start", colour),
    ]
    for end in dict.fromkeys([mark.lower, mark.upper]):
        x, marker = scale(end), {math.inf: ">", -math.inf: "<"}.get(end, shape)
        if math.isfinite(end):
            parts += [svg.line(x, 4, x, _BAR, colour, 2), svg.line(x, _BAR, x, y, colour, 0.5)]
        parts.append(svg.marker(x, y, marker, colour))
    return parts

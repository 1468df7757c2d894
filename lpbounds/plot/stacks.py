"""Scenarios as stacked bars, in SVG."""

from collections.abc import Sequence

import numpy as np

from lpbounds.numerics.arrays import HUGE, Floats
from lpbounds.plot import svg
from lpbounds.text import shortened

# From the palette of Okabe and Ito, which colour-blind readers can tell apart. The last is grey.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#b5b5b5")
_LEFT, _RIGHT, _TOP, _BOTTOM = 84, 484, 14, 194
# A heavy tail's last bars would flatten all the others, so the axis ends at this many medians.
_MOST_MEDIANS = 3
_NAME_WIDTH = 22


def stacks_svg(
    parts: Floats, names: Sequence[str], line: tuple[str, float], labels: tuple[str, str]
) -> str:
    """A bar for each row of `parts`, with a colour for each column, and one named level line."""
    parts = np.clip(parts, -HUGE, HUGE)
    ups, downs = np.maximum(parts, 0).sum(axis=1), np.maximum(-parts, 0).sum(axis=1)
    level = line[1] if np.isfinite(line[1]) else 0.0
    low, high = min(-_reach(downs), level), max(_reach(ups), level)
    scale = svg.Scale(low, high if high > low else low + 1, _BOTTOM, _TOP)
    shapes = _axes(scale, labels)
    step = (_RIGHT - _LEFT) / len(parts)
    for i, row in enumerate(parts):
        shapes += _bar(row, scale, _LEFT + (i + 0.1) * step, _LEFT + (i + 0.9) * step)
    shapes += _legend(names)
    if np.isfinite(line[1]):
        y = _TOP + 20 * len(names) + 6
        shapes += [
            svg.line(_LEFT, scale(level), _RIGHT, scale(level), svg.INK, 1.5),
            svg.line(_RIGHT + 12, y, _RIGHT + 24, y, svg.INK, 1.5),
            svg.text(_RIGHT + 30, y + 4, line[0]),
        ]
    return svg.picture(_BOTTOM + 28, f"{labels[1]} in {labels[0]}", shapes)


def _reach(heights: Floats) -> float:
    return float(min(heights.max(), _MOST_MEDIANS * np.median(heights) or np.inf))


def _axes(scale: svg.Scale, labels: tuple[str, str]) -> list[str]:
    shapes = [
        svg.text((_LEFT + _RIGHT) / 2, _BOTTOM + 20, labels[0], "middle", svg.GREY),
        svg.upright_text(12, (_TOP + _BOTTOM) / 2, labels[1]),
    ]
    ticks = svg.round_ticks(scale.low, scale.high)
    for y, tick in zip(map(scale, ticks), svg.tick_labels(ticks), strict=True):
        shapes.append(svg.line(_LEFT, y, _RIGHT, y, svg.FAINT))
        shapes.append(svg.text(_LEFT - 6, y + 4, tick, "end", svg.GREY))
    return shapes


def _bar(parts: Floats, scale: svg.Scale, left: float, right: float) -> list[str]:
    """Losses stack upward and gains downward. A bar that does not fit keeps its proportions."""
    shapes = []
    for side, room in ((np.maximum(parts, 0), scale.high), (np.minimum(parts, 0), scale.low)):
        edges = np.append(0.0, np.cumsum(side))
        if abs(edges[-1]) > abs(room) * (1 + 1e-9):
            edges *= room / edges[-1]
            shapes.append(
                svg.text((left + right) / 2, scale(room) - 3 + 13 * (room < 0), "+", "middle")
            )
        shapes += [
            svg.box(left, scale(start), right, scale(end), colour)
            for start, end, colour in zip(edges, edges[1:], COLOURS, strict=False)
            if start != end
        ]
    return shapes


def _legend(names: Sequence[str]) -> list[str]:
    shapes = []
    for i, (name, colour) in enumerate(zip(names, COLOURS, strict=False)):
        y = _TOP + 20 * i
        # Capitals are wider than the room allows for.
        width = _NAME_WIDTH - 9 * (sum(map(str.isupper, name[:_NAME_WIDTH])) > 8)
        shapes.append(svg.box(_RIGHT + 12, y, _RIGHT + 24, y + 12, colour))
        shapes.append(svg.text(_RIGHT + 30, y + 10, shortened(name, width)))
    return shapes

"""The few shapes of the report's pictures, as SVG that needs no style sheet and no library."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lpbounds.printing import figure
from lpbounds.text import escaped

WIDTH = 680
INK, GREY, FAINT = "#111111", "#555555", "#e2e2e2"
_OUTLINES = {
    "s": "-4,-4 4,-4 4,4 -4,4",
    "D": "0,-6 6,0 0,6 -6,0",
    "^": "0,-6 6,5 -6,5",
    ">": "-6,-6 7,0 -6,6",
    "<": "6,-6 -7,0 6,6",
}


@dataclass(frozen=True)
class Scale:
    """From values to pixels. What lies beyond `low` or `high` is put at that end."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        share = (min(max(value, self.low), self.high) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)


def round_ticks(low: float, high: float) -> list[float]:
    """Two to five multiples of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(k * power for k in (1, 2, 5, 10, 20) if (high - low) / (k * power) < 5)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def tick_labels(ticks: Sequence[float]) -> list[str]:
    """Large amounts are in millions or billions, so that neighbours do not touch."""
    largest = max(map(abs, ticks), default=0.0)
    for unit, name in ((1e9, "bn"), (1e6, "m")):
        if unit <= largest < 1e3 * unit:
            return [f"{figure(x / unit)} {name}" if x else "0" for x in ticks]
    return [figure(x) for x in ticks]


def picture(height: float, description: str, parts: Iterable[str]) -> str:
    return (
        f'<svg viewBox="0 0 {WIDTH} {height:.0f}" role="img" aria-label="{escaped(description)}" '
        f'font-family="sans-serif" font-size="12">{"".join(parts)}</svg>'
    )


def text(x: float, y: float, words: str, anchor: str = "start", colour: str = INK) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} fill="{colour}">{escaped(words)}</text>'


def upright_text(x: float, y: float, words: str) -> str:
    turned = f'transform="translate({x:.1f} {y:.1f}) rotate(-90)"'
    return f"<g {turned}>{text(0, 0, words, 'middle', GREY)}</g>"


def line(x1: float, y1: float, x2: float, y2: float, colour: str, width: float = 1) -> str:
    ends = f'x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"'
    return f'<line {ends} stroke="{colour}" stroke-width="{width}"/>'


def box(x1: float, y1: float, x2: float, y2: float, colour: str) -> str:
    corner = f'x="{min(x1, x2):.1f}" y="{min(y1, y2):.1f}"'
    return (
        f'<rect {corner} width="{abs(x2 - x1):.1f}" height="{abs(y2 - y1):.1f}" fill="{colour}"/>'
    )


def marker(x: float, y: float, shape: str, colour: str) -> str:
    """The shapes have Matplotlib's names."""
    if shape == "o":
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5" fill="{colour}"/>'
    place = f'transform="translate({x:.1f} {y:.1f})"'
    return f'<polygon points="{_OUTLINES[shape]}" {place} fill="{colour}"/>'

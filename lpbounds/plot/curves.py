"""Brackets and other values against a level, a threshold or a parameter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from lpbounds.numerics.arrays import Floats
from lpbounds.plot.figures import axes, finished, literal
from lpbounds.questions.quantity import TVARS, Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points with their values, and points with both ends of their brackets.
Curve = Iterable[tuple[float, float]]
Ends = Iterable[tuple[float, float, float]]


def value_label(quantity: str) -> str:
    if Quantity(quantity).is_probability:
        return "probability"
    return "TVaR of the total" if quantity in TVARS else "VaR of the total"


def draw_bands(
    ax: Axes | None,
    brackets: Mapping[str, Ends],
    scenarios: Mapping[str, Curve],
    labels: tuple[str, str],
) -> Axes:
    """Each series of brackets as a band, and the scenarios dotted. Infinite ends leave gaps."""
    ax = axes(ax)
    for name, ends in brackets.items():
        x, lower, upper = _columns(ends, 3)
        label = literal(name) + _gaps_note(lower, upper)
        (line,) = ax.plot(x, upper, ".-", label=label)
        ax.plot(x, lower, ".-", color=line.get_color())
        if len(x) == 1:
            ax.vlines(x, lower, upper, color=line.get_color())
        ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.25)
    _draw_curves(ax, scenarios, ":")
    return _with_points(ax, labels)


def draw_comparison(
    ax: Axes | None,
    bounds: Mapping[str, Curve],
    scenarios: Mapping[str, Curve],
    brackets: Mapping[str, Ends],
    labels: tuple[str, str],
) -> Axes:
    ax = axes(ax)
    _draw_curves(ax, scenarios, ":")
    _draw_curves(ax, bounds, "-")
    for (name, ends), marker in zip(brackets.items(), cycle("os")):
        x, lower, upper = _columns(ends, 3)
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        label = name + _gaps_note(lower, upper)
        ax.errorbar(x, middle, half, fmt=marker, color="black", ms=3, capsize=4, label=label)
    return _with_points(ax, labels)


def draw_level_curve(ax: Axes | None, outer: Floats, inner: Floats | None, label: str) -> Axes:
    ax = axes(ax)
    (line,) = ax.plot(*outer.T, ".-", label=literal(label))
    if inner is not None:
        ax.fill(*np.vstack([outer, inner[::-1]]).T, color=line.get_color(), alpha=0.25)
    return finished(ax, "total of the first components", "total of the second components")


def _columns(rows: Iterable[tuple[float, ...]], count: int) -> Floats:
    table = np.array(sorted(set(rows)), dtype=float).reshape(-1, count)
    return np.where(np.isfinite(table), table, np.nan).T


def _gaps_note(*values: Floats) -> str:
    return " (infinite values not drawn)" if np.isnan(values).any() else ""


def _draw_curves(ax: Axes, curves: Mapping[str, Curve], style: str) -> None:
    # Hollow markers of different shapes can be told apart where they coincide.
    for (name, points), shape in zip(curves.items(), cycle("D^sv<>")):
        x, y = _columns(points, 2)
        marker = shape if len(x) < 3 else None
        label = literal(name) + _gaps_note(y)
        ax.plot(x, y, style, marker=marker, fillstyle="none", label=label)


def _with_points(ax: Axes, labels: tuple[str, str]) -> Axes:
    """One point gets one tick, and levels stay between 0 and 1."""
    from matplotlib.ticker import AutoLocator, FixedLocator

    drawn = {x for line in ax.lines for x in np.ravel(line.get_xdata()) if math.isfinite(x)}
    if len(drawn) == 1:
        ax.xaxis.set_major_locator(FixedLocator(list(drawn)))
    elif isinstance(ax.xaxis.get_major_locator(), FixedLocator):
        ax.xaxis.set_major_locator(AutoLocator())
    if labels[0] == "level" and drawn and 0 < min(drawn) <= max(drawn) < 1:
        low, high = min(drawn), max(drawn)
        margin = (high - low) / 20 or min(low, 1 - high) / 2
        # Curves that are added to the axes later can still widen them.
        ax.set_xlim(max(low - margin, 0), min(high + margin, 1), auto=True)
    return finished(ax, *labels)

"""What the pictures share. Matplotlib is optional, and imported when one is drawn."""

import importlib.util
import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lpbounds.errors import InputError
from lpbounds.files import write_atomically

Series = tuple[Sequence[float], Sequence[float]]
Band = tuple[Sequence[float], Sequence[float], Sequence[float]]


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise InputError("Plots need Matplotlib. Run: pip install matplotlib") from None
    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    return text.replace("$", r"\$")


def draw_bounds(
    ax: Any,
    bounds: Mapping[str, Series],
    scenarios: Mapping[str, Series],
    brackets: Mapping[str, Band],
    labels: tuple[str, str],
) -> Any:
    ax = axes(ax)
    for curves, style in ((scenarios, ":"), (bounds, "-")):
        for name, (x, y) in curves.items():
            ax.plot(x, y, style, marker="." if len(x) < 3 else None, label=literal(name))
    for (name, (x, lower, upper)), marker in zip(brackets.items(), "os", strict=False):
        with np.errstate(invalid="ignore"):
            middle, half = np.add(lower, upper) / 2, np.subtract(upper, lower) / 2
        ax.errorbar(x, middle, half, fmt=marker, color="black", ms=3, capsize=4, label=name)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def draw_band(ax: Any, outer: Any, inner: Any, label: str) -> Any:
    ax = axes(ax)
    (line,) = ax.plot(*outer.T, ".-", label=literal(label))
    if inner is not None:
        ax.fill(*np.vstack([outer, inner[::-1]]).T, color=line.get_color(), alpha=0.25)
    ax.set(xlabel="first component", ylabel="second component")
    ax.legend(fontsize="small")
    return ax


def draw_range(ax: Any, ends: Sequence[tuple[float, float, float]], label: str) -> Any:
    """Each of `ends` is a point with its bracket. An infinite end leaves a gap."""
    ax, table = axes(ax), np.array(ends, dtype=float).reshape(-1, 3)
    x, lower, upper = np.where(np.isfinite(table), table, np.nan).T
    (line,) = ax.plot(x, upper, ".-", label=literal(label))
    ax.plot(x, lower, ".-", color=line.get_color())
    ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.25)
    ax.grid(True, alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def plot_format(path: str) -> str:
    """Raises if no picture can be written there, which is worth knowing before a long run."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("Plots need Matplotlib. Run: pip install matplotlib")
    kind = Path(path).suffix.lower().lstrip(".") or "png"
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a plot is written as .png, .pdf or .svg.")
    return kind


def save_plot(path: str, draw: Callable[[Any], Any]) -> None:
    kind = plot_format(path)
    from matplotlib.figure import Figure

    figure, picture = Figure(layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(picture, format=kind, dpi=130)
    write_atomically(path, picture.getvalue())

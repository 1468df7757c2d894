"""What the Matplotlib pictures share. It is optional, and imported when one is drawn."""

from __future__ import annotations

import importlib.util
import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from lpbounds.errors import InputError
from lpbounds.files import write_atomically
from lpbounds.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MISSING = "Plots need Matplotlib. Run: pip install matplotlib"
_LABEL_WIDTH = 60


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise InputError(_MISSING) from None
    return pyplot.subplots(layout="constrained")[1]


def literal(text: str, width: int = _LABEL_WIDTH) -> str:
    """Matplotlib reads a formula between dollars, and hides a label that starts with _."""
    text = shortened(text, width).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def finished(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """With its labels, a grid, a legend, and numbers that need no offset to be read."""
    from matplotlib.ticker import ScalarFormatter

    ax.set(xlabel=xlabel, ylabel=ylabel)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def legend_below(ax: Axes, markerscale: float = 1) -> None:
    """For a picture that has no room for one inside."""
    ax.legend(
        fontsize="small",
        markerscale=markerscale,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=2,
    )


def plot_format(path: str) -> str:
    """Raises if no picture can be written there, which is worth knowing before a long run."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(_MISSING)
    kind = Path(path).suffix.lower().lstrip(".") or "png"
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a plot is written as .png, .pdf or .svg.")
    return kind


def save_plot(path: str, draw: Callable[[Axes], object]) -> None:
    kind = plot_format(path)
    from matplotlib.figure import Figure

    figure, picture = Figure(layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(picture, format=kind, dpi=130)
    write_atomically(path, picture.getvalue())

"""The coupling, the dual functions and the convergence of one bracket."""

from typing import Any

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.errors import InputError
from lpbounds.plot.figures import axes, literal

_MOST_CURVES = 10


def coupling(
    bracket: Bracket, ax: Any = None, *, pair: tuple[int, int] = (0, 1), above: float = 0.0
) -> Any:
    """Draws from the coupling, as the quantile levels of two risks.

    Only the square beyond the level `above` is shown. Of vectors, the first components are.
    """
    from scipy.stats import rankdata

    n = bracket.coupling.n
    if len(pair) != 2 or not all(0 <= i < n for i in pair) or not 0 <= above < 1:
        raise InputError(f"pair must name two of the risks 0 to {n - 1}, and above lie in [0, 1).")
    size = int(min(4000 / (1 - above), 2e7 / n))
    draws = bracket.coupling.sample(size, rng=0).reshape(size, n, -1)[:, list(pair), 0]
    levels = rankdata(draws, axis=0) / (size + 1)
    ax = axes(ax)
    ax.plot(*levels[(levels >= above).all(axis=1)].T, ".", ms=2, alpha=0.6, rasterized=True)
    ax.set(xlabel=f"level of risk {pair[0]}", ylabel=f"level of risk {pair[1]}")
    ax.set(xlim=(above, 1), ylim=(above, 1), title=f"Coupling, {bracket._question.title}")
    return ax


def dual(bracket: Bracket, ax: Any = None) -> Any:
    """The dual functions of the first ten risks, where they change."""
    marginals = getattr(bracket._question, "marginals", None)
    if marginals is None:
        raise InputError("Only the dual functions of scalar risks without facts can be drawn.")
    tails = np.geomspace(1e-9, 0.5, 1500)
    curves: dict[bytes, tuple[int, Any, Any]] = {}
    for i, marginal in enumerate(marginals[:_MOST_CURVES]):
        x = np.unique(marginal.isf(np.concatenate([tails, 1 - tails])))
        x = x[np.isfinite(x)]
        y = bracket.dual[i](x)
        moves = np.flatnonzero(np.diff(y))
        shown = slice(max(moves[0] - 30, 0), moves[-1] + 30) if len(moves) else slice(None)
        curves.setdefault(x.tobytes() + y.tobytes(), (i, x[shown], y[shown]))
    ax = axes(ax)
    for i, x, y in curves.values():
        ax.plot(x, y, marker="." if len(x) < 30 else None, label=f"risk {i}")
    points = np.concatenate([x for _, x, _ in curves.values()])
    if points.max() > 1000 * points.min() > 0:
        ax.set_xscale("log")
    ax.set(xlabel="x", ylabel="f(x)", title=f"Dual functions, {bracket._question.title}")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def convergence(bracket: Bracket, ax: Any = None) -> Any:
    """The width of the bracket against the time spent."""
    steps = [(t, high - low) for t, low, high in bracket.history if 0 < high - low < np.inf]
    ax = axes(ax)
    if steps:
        ax.loglog(*np.transpose(steps), ".-", drawstyle="steps-post")
    else:
        ax.text(0.5, 0.5, "No steps of finite, positive width", ha="center", transform=ax.transAxes)
    ax.set(xlabel="seconds", ylabel="width", title=literal(str(bracket)))
    ax.grid(alpha=0.3)
    return ax

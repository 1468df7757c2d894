"""Dual functions of one number each: a risk, a group's total, the whole total or a count."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.facts.counts.witnesses import CountDual
from lpbounds.certificates.facts.fact_witness import AtThreshold, FactDual
from lpbounds.certificates.facts.groups.group import reduction_of
from lpbounds.certificates.facts.groups.witnesses import CoveredTotals
from lpbounds.certificates.facts.moments.flattened_tail import FlattenedTail
from lpbounds.certificates.facts.moments.variance import CantelliTailMean
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats
from lpbounds.plot.figures import axes, finished, literal
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.questions.means import MeanQuestion
from lpbounds.questions.question import Question
from lpbounds.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAME_WIDTH = 30
_MOST_CURVES = 10
_POINTS = 400
# How many points of a function are drawn before it starts to change, and after it ends.
_MARGIN = 30
# A picture reaches into the risks' tails to this share of the probability that is in question.
_DEPTH = 0.05
# A mean's dual functions never level off, so their far tails would dwarf the rest.
_FAR_TAIL, _TAIL_OF_MEAN = 1e-9, 0.01

# A name, and the points with their values.
_Curve = tuple[str, Floats, Floats]


def draw_own(
    dual: DualFunctions, question: Question, names: tuple[str, ...], ax: Axes | None
) -> Axes:
    assert isinstance(question, EventQuestion | MeanQuestion | ExpectationQuestion)
    laws = question.marginals[:_MOST_CURVES]
    depth = _TAIL_OF_MEAN if isinstance(question, ExpectationQuestion) else _FAR_TAIL
    curves = [
        (shortened(names[i], NAME_WIDTH), *_on_quantiles(dual[i], law, depth))
        for i, law in enumerate(laws)
    ]
    return finished(_draw(curves, ax), "value x of the risk", "dual function f(x)")


def draw_groups(dual: CoveredTotals, names: tuple[str, ...], ax: Axes | None) -> Axes:
    reduced, curves = dual.reduced, []
    members = [group.indices for group in reduced.groups] + [(i,) for i in reduced.free]
    for k, own in enumerate(members[:_MOST_CURVES]):
        x, y = _on_quantiles(dual._of_totals[k], reduced.question.marginals[k])
        name = ", ".join(shortened(names[i], NAME_WIDTH) for i in own)
        is_total = k < len(reduced.groups)
        curves.append((f"total of {name}", reduced.direction * x, y) if is_total else (name, x, y))
    xlabel = "value x of the group's total" + " or the risk" * bool(reduced.free)
    return finished(_draw(curves, ax), xlabel, "dual function f(x)")


def _on_quantiles(
    function: Callable[[Floats], Floats], law: Marginal, depth: float = _FAR_TAIL
) -> tuple[Floats, Floats]:
    tails = np.geomspace(depth, 0.5, 1500)
    x = np.unique(law.isf(np.concatenate([tails, 1 - tails])))
    x = x[np.isfinite(x)]
    y = function(x)
    if not len(moves := np.flatnonzero(np.diff(y))):
        return x, y
    shown = slice(max(moves[0] - _MARGIN, 0), moves[-1] + _MARGIN)
    return x[shown], y[shown]


def _draw(curves: Iterable[_Curve], ax: Axes | None) -> Axes:
    """Equal curves are drawn once."""
    distinct: dict[bytes, tuple[list[str], Floats, Floats]] = {}
    for name, x, y in curves:
        distinct.setdefault(x.tobytes() + y.tobytes(), ([], x, y))[0].append(name)
    ax = axes(ax)
    for (name, *alike), x, y in distinct.values():
        label = literal(name) + f" (and {len(alike)} more alike)" * bool(alike)
        ax.plot(x, y, marker="." if len(x) < _MARGIN else None, label=label)
    points = np.concatenate([x for _, x, _ in distinct.values()])
    if points.max() > 1000 * points.min() > 0:
        ax.set_xscale("log")
    return ax


def spans(bracket: Bracket, laws: Iterable[Marginal]) -> Floats:
    """For each law, the least and the largest value that are worth drawing."""
    question = bracket._question.plain
    if isinstance(question, MeanQuestion):
        p = 1 - question.tail
    else:
        assert isinstance(question, EventQuestion)
        p = question.argument if question.quantity.takes_level else bracket.lower
    tail = max(_DEPTH * min(p, 1 - p, 0.1), 1e-9) if 0 < p < 1 else 1e-3
    return np.array([law.isf(np.array([1 - tail, tail])) for law in laws])


def draw_total(bracket: Bracket, dual: FactDual, ax: Axes | None) -> Axes:
    """Along a line of scenarios, which is enough for a dual that sees only the total."""
    question, reduction = dual.question, reduction_of(dual.question)
    ends = spans(bracket, question.plain.marginals)
    ends = np.where(np.array(question.signs)[:, None] > 0, ends, ends[:, ::-1])
    scenarios = np.linspace(ends[:, 0], ends[:, 1], _POINTS)
    totals, values = reduction(scenarios.T), dual(scenarios)
    ax = axes(ax)
    ax.plot(totals, values, label="function of the total")
    if isinstance(dual, AtThreshold):
        reached = question.event.sign * totals >= float(dual.threshold)
        ax.plot(totals, 1.0 * reached, "k:", label="1 on the event, and 0 elsewhere")
        # A parabola would dwarf the step that it touches.
        ax.set_ylim(-0.1, max(min(1.05 * values.max(), 3), 1.2))
    elif isinstance(dual, CantelliTailMean | FlattenedTail):
        ax.plot(
            totals, np.maximum(totals - dual.retention, 0), "k:", label="excess over the retention"
        )
    return finished(ax, "value x of the total", "dual function f(x)")


def draw_counts(dual: CountDual, ax: Axes | None) -> Axes:
    counts = np.unique(np.linspace(0, dual.n, _POINTS).round())
    which = "larger" if dual.question.signs[0] > 0 else "smaller"
    ax = _draw([("function of the count", counts, dual.on_counts(counts))], ax)
    return finished(ax, f"count k of the risks at their {which} value", "dual function f(k)")

"""The dual functions and the convergence of one bracket."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.facts.counts.witnesses import CountDual
from lpbounds.certificates.facts.fact_witness import FactDual
from lpbounds.certificates.facts.groups.witnesses import CoveredTotals
from lpbounds.certificates.facts.moments.variance import OfLinearTotal
from lpbounds.errors import InputError
from lpbounds.names import labels
from lpbounds.plot.dual_curves import draw_counts, draw_groups, draw_own, draw_total
from lpbounds.plot.dual_planes import draw_planes
from lpbounds.plot.figures import TwoRisks, axes, finished, literal
from lpbounds.plot.vectors import draw_vector_dual
from lpbounds.questions.vectors import VectorQuestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def dual(bracket: Bracket, ax: Axes | None = None, *, pair: TwoRisks | None = None) -> Axes:
    """The dual functions of the first ten risks, where they change.

    Under facts, the picture follows the dual's form. A function of the total, or of each group's
    total, is a curve. Functions of pairs are shaded, up to six in a new figure or one in `ax`. Any
    other dual is shaded over two risks, with the rest at their medians. `pair` chooses those two,
    by place or by name. For vector risks, it has level curves for the first four laws, in the
    first two components.
    """
    question, found = bracket._question, bracket.dual
    names = labels(bracket.names, len(found))
    if pair is not None:
        if not isinstance(found, FactDual):
            raise InputError("Each of these dual functions has one risk. Leave pair out.")
        return draw_planes(bracket, found, pair, ax)
    if isinstance(question, VectorQuestion):
        return draw_vector_dual(bracket, question, ax)
    if not isinstance(found, FactDual):
        ax = draw_own(found, question.plain, names, ax)
    elif isinstance(found, CoveredTotals) and not found.uses_moments:
        ax = draw_groups(found, names, ax)
    elif isinstance(found, CountDual):
        ax = draw_counts(found, ax)
    elif isinstance(found, OfLinearTotal) or len(found) == 1:
        ax = draw_total(bracket, found, ax)
    else:
        return draw_planes(bracket, found, None, ax)
    ax.set_title(f"Dual functions, {question.title}")
    return ax


def convergence(bracket: Bracket, ax: Axes | None = None) -> Axes:
    """The width of the bracket against the time spent."""
    steps = [(t, high - low) for t, low, high in bracket.history if 0 < high - low < np.inf]
    ax = axes(ax)
    seconds, widths = np.reshape(steps, (-1, 2)).T
    ax.plot(seconds, widths, ".-", drawstyle="steps-post", label="proved so far")
    if steps:
        ax.set_yscale("log")
        ax.set_xlim(left=0)
    else:
        ax.set(xlim=(0, 1), ylim=(0, 1))
        ax.text(0.5, 0.5, "No steps of finite, positive width", ha="center", transform=ax.transAxes)
    ax.set_title(literal(str(bracket), 80), wrap=True)
    return finished(ax, "seconds", "width of the bracket")

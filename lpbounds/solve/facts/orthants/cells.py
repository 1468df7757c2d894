"""Cells of ranks in which a term rises along a line, most of them by one step of a lattice."""

from fractions import Fraction

import numpy as np

from lpbounds.certificates.facts.orthants.bound import Bound, parts_of_cell
from lpbounds.certificates.facts.orthants.boxes import Axis, tails_within
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import HUGE, Floats
from lpbounds.solve.facts.orthants.windows import Window, kinds

# Either end of the ranks is left to the comonotonic rest, for this part of the event's mass over
# the square of the resolution.
_END = 1.0
# Under an upper bound they are cells, and the room between two of them has to outweigh rounding.
_LEAST_END = {1: 1e-10, -1: 1e-5}
# Knots in a gap of a support have one tail probability, up to rounding. A cell between them could
# have no width, and the chord across a sliver says nothing of the copula beside it. So a cell is
# wider than this part of the mass beyond it, and than a few roundings.
_LEAST_SHARE, _LEAST_WIDTH = 1e-6, 1e-14
# Beyond the outermost knots, more edges lie at these parts of the mass that is left.
_OUTWARD = np.array([1 / 4, 1 / 16])
# In steps: more knots near an end of a support, and near where a term decides the event by itself.
# The best coupling can be self-similar there, and cells of one step then lose to first order.
_FROM_END = np.array([1 / 8, 1 / 4, 1 / 2])
_FROM_CORNER = np.array([1 / 4, 3 / 4, 1, 2])
# About how many cells an axis has beyond the lattice's, without those knots and with them.
EXTRA_CELLS = {False: 5, True: 10}


def axes_in(bound: Bound, window: Window, s: Fraction, graded: bool) -> tuple[Axis, ...]:
    knots, step = window.knots(float(s), inner=True)
    end = max(_END * window.rare / window.resolution**2, _LEAST_END[bound.sense])
    axes: list[Axis] = []
    for i, kind in enumerate(kinds(bound)):
        if kind < i:
            axes.append(axes[kind])
            continue
        term, more = bound.terms[i], _near_ends(bound, i, float(s), step)
        more = more[(more > knots[i][0]) & (more < knots[i][-1]) & graded]
        tails = np.append(_tails_below(term, knots[i], step), term.at_least(more))
        is_open = [not (graded and knots[i][0] <= x <= knots[i][-1]) for x in term.support]
        axes.append(_fitted(term, bound.directions[i], _completed(tails, end, *is_open), step))
    return tuple(axes)


def _near_ends(bound: Bound, i: int, s: float, step: float) -> Floats:
    points = []
    for side, inward in ((0, step), (1, -step)):
        ends = [term.support[side] for term in bound.terms]
        corner = s - sum(ends[:i] + ends[i + 1 :])
        points += [ends[i] + inward * _FROM_END, corner - inward * _FROM_CORNER]
    return np.concatenate(points)


def _tails_below(term: Marginal, knots: Floats, step: float) -> Floats:
    """Tail probabilities at the knots whose chords lie below the tail, with room for the check."""
    parts = parts_of_cell(term)
    shares = np.linspace(0, 1, parts + 1)
    x = knots[:-1, None] + step * (shares + 1.5 / parts)
    tails = term.at_least(x.ravel()).reshape(x.shape)
    corners = np.append(tails[:, 0], tails[-1, -1])
    # A cell at an end of the support is seldom mixed, so it is free to fall short of its knots.
    is_inner = (knots[:-1] > term.support[0]) & (knots[1:] < term.support[1])
    # Sharing each gap between a cell's corners wastes least. The last round closes what is left.
    for share in (0.5, 0.5, 1.0):
        chords = corners[:-1, None] + np.diff(corners)[:, None] * shares
        gaps = np.pad(np.maximum((chords - tails).max(axis=1), 0) * is_inner, 1)
        corners = corners - share * np.maximum(gaps[1:], gaps[:-1])
    # An atom at the bottom gets a cell of its own.
    return np.append(corners[knots > term.support[0]], term.above(np.array(term.support[:1])))


def _completed(tails: Floats, end: float, open_below: bool, open_above: bool) -> Floats:
    """Ascending tail probabilities from the end to 1 less that, with more on the open sides."""
    inside = np.unique(tails[(tails > 2 * end) & (tails < 1 - 2 * end)])
    least = _LEAST_SHARE * np.minimum(inside, 1 - inside) + _LEAST_WIDTH
    inside = inside[np.diff(inside, prepend=0) > least]
    if not len(inside):
        inside = np.array([0.5])
    top, bottom = open_above * inside[0] * _OUTWARD, open_below * (1 - inside[-1]) * _OUTWARD
    return np.unique([end, *top[top > 4 * end], *inside, *(1 - bottom[bottom > 4 * end]), 1 - end])


def _fitted(term: Marginal, direction: int, tails: Floats, step: float) -> Axis:
    """The highest line below the term's quantiles in each cell."""
    parts = parts_of_cell(term)
    edges = np.append(tails[0], 1 - tails[-2::-1]) if direction > 0 else tails
    levels = tails_within(edges, direction, parts)
    pushed = levels * (1 + 4 * term.relative_error) + 4 * term.absolute_error + 1e-14
    values = np.clip(term.isf(np.minimum(pushed, 1.0).ravel()), -HUGE / 8, HUGE / 8)
    values = values.reshape(levels.shape)
    # The slope in the middle of a cell, or the step if that is near enough for it to be mixed.
    slopes = np.maximum(2 * (values[:, 3 * parts // 4] - values[:, parts // 4]), 0)
    rises = np.where(np.abs(slopes - step) < step / 2, step, np.where(slopes < step, slopes, 0.0))
    lows = (values - rises[:, None] * np.arange(1, parts + 1) / parts).min(axis=1)
    return Axis(edges, lows - 1e-13 * (np.abs(lows) + step), rises)

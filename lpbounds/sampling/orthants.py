"""Scenarios under a bound on the copula."""

import numpy as np

from lpbounds.certificates.coupling import draw
from lpbounds.certificates.facts.concordance import ExtremePair
from lpbounds.certificates.facts.orthants.bound import bound_of
from lpbounds.certificates.facts.orthants.boxes import Axis, Boxes, Filling
from lpbounds.certificates.facts.orthants.couplings import InBoxes
from lpbounds.numerics.arrays import Floats, Ints, all_tuples
from lpbounds.sampling.events import at_tails, mixing_offsets


@draw.register
def _boxes(coupling: InBoxes, size: int, rng: np.random.Generator) -> Floats:
    question, boxes, masses = coupling.question, coupling.boxes(), coupling.masses
    draws, ends = rng.random(size), np.cumsum(masses)
    chosen = ends.searchsorted(draws, side="right")
    is_boxed, ranks = chosen < len(ends), np.empty((coupling.n, size))
    fillings, *cells = all_tuples(masses.shape, chosen[is_boxed])
    ranks[:, is_boxed] = _within(boxes, fillings, np.array(cells), rng)
    left = draws[~is_boxed] - ends[-1]
    for i, (axis, rest) in enumerate(zip(boxes.axes, boxes.rests(masses), strict=True)):
        # The rest is comonotonic under a lower bound, and independent under an upper one.
        own = left if boxes.bound.sense > 0 else (1 - ends[-1]) * rng.random(len(left))
        ranks[i, ~is_boxed] = _in_rest(axis, rest, own)
    # The boxes of a best TVaR are those of the negated terms, whose ranks are the same.
    bound = bound_of(question, question.facts[0])
    assert bound is not None
    tails = np.where(np.array(bound.directions)[:, None] > 0, 1 - ranks, ranks)
    return at_tails(question.plain.marginals, tails, question.signs)


def _within(boxes: Boxes, fillings: Ints, cells: Ints, rng: np.random.Generator) -> Floats:
    rises = np.array([axis.rises[own] for axis, own in zip(boxes.axes, cells, strict=True)])
    mixed = mixing_offsets(np.where(fillings == Filling.EVEN, 1.0, rises), rng)
    shares = np.where(fillings == Filling.PLAIN, rng.random(cells.shape), mixed)
    shares = np.where(np.array(boxes.bound.directions)[:, None] > 0, shares, 1 - shares)
    parts = zip(boxes.axes, cells, shares, strict=True)
    return np.array([axis.edges[k] + np.diff(axis.edges)[k] * share for axis, k, share in parts])


def _in_rest(axis: Axis, rest: Floats, masses: Floats) -> Floats:
    """The ranks up to which the boxes leave these masses."""
    left = np.cumsum([0, axis.edges[0], *np.maximum(rest, 0), 1 - axis.edges[-1]])
    return np.interp(masses, left, [0, *axis.edges, 1])


@draw.register
def _extreme_pair(coupling: ExtremePair, size: int, rng: np.random.Generator) -> Floats:
    return draw(coupling.given_extreme, size, rng)

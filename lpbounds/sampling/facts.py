"""Scenarios from the couplings under facts. Each kind gives the risks' tail probabilities."""

from collections.abc import Sequence
from functools import partial, singledispatch

import numpy as np

from lpbounds.certificates.coupling import draw
from lpbounds.certificates.facts.copula_bounds import ComonotonicUnderFacts, Diluted, LevelCurve
from lpbounds.certificates.facts.fact_witness import FactCoupling
from lpbounds.certificates.facts.leaves.events import RearrangedLeaves
from lpbounds.certificates.facts.leaves.tail_means import ComonotonicLeaves, LevelledLeaves
from lpbounds.certificates.facts.stars import OpposedLeaves, PackedLeaves, Sliced
from lpbounds.certificates.facts.table.checkerboards import Checkerboard
from lpbounds.certificates.facts.table.rows import is_extendable
from lpbounds.certificates.facts.trees import (
    Link,
    TreePacking,
    capacities,
    link_pair,
    spanning_tree,
)
from lpbounds.model.marginals.cells import Cells
from lpbounds.numerics.arrays import Floats, Ints, all_tuples
from lpbounds.sampling.copulas import draw_partner, increasing_inverse
from lpbounds.sampling.events import at_tails, draw_tails


@draw.register
def _under_facts(coupling: FactCoupling, size: int, rng: np.random.Generator) -> Floats:
    question = coupling.question
    return at_tails(question.plain.marginals, _tails(coupling, size, rng), question.signs)


@singledispatch
def _tails(coupling: FactCoupling, size: int, rng: np.random.Generator) -> Floats:
    """Of shape (n, size)."""
    raise NotImplementedError(type(coupling))


@_tails.register
def _comonotonic(coupling: ComonotonicUnderFacts, size: int, rng: np.random.Generator) -> Floats:
    return np.tile(rng.random(size), (coupling.n, 1))


@_tails.register
def _level_curve(coupling: LevelCurve, size: int, rng: np.random.Generator) -> Floats:
    mass, (a, rank) = coupling.mass(), rng.random((2, size))
    curve = increasing_inverse(lambda b: coupling.union(a, b), np.full(size, mass))
    b = np.minimum(draw_partner(coupling.pair, a, rank), curve)
    return np.array([a, np.where(a < mass, b, a)])


@_tails.register
def _diluted(coupling: Diluted, size: int, rng: np.random.Generator) -> Floats:
    tails = draw_tails(coupling.packing, coupling.question.event.portfolio, size, rng)
    return np.where(rng.random(size) < coupling.share(), rng.random(size), tails)


@_tails.register
def _checkerboard(coupling: Checkerboard, size: int, rng: np.random.Generator) -> Floats:
    table = coupling.table
    tuples = all_tuples(table.shape, rng.choice(table.size, size, p=table.ravel() / table.sum()))
    pairs = zip(coupling.question.cells(coupling.edges), tuples, strict=True)
    return np.array([_within(cells, chosen, rng) for cells, chosen in pairs])


def _within(cells: Cells, chosen: Ints, rng: np.random.Generator) -> Floats:
    """Tail probabilities, uniform within the chosen cells."""
    return cells.edges[chosen] + cells.masses[chosen] * rng.random(len(chosen))


@_tails.register
def _opposed_leaves(coupling: OpposedLeaves, size: int, rng: np.random.Generator) -> Floats:
    centre, slabs = _centre(coupling, size, rng)
    mass, rank = coupling.conditionals()[slabs], rng.random(size)
    ranks = np.array([rank, np.where(rank < mass, mass - rank, rank)])
    return _star(coupling, centre, slabs, ranks)


@_tails.register
def _packed_leaves(coupling: PackedLeaves, size: int, rng: np.random.Generator) -> Floats:
    centre, slabs = _centre(coupling, size, rng)
    ranks = np.empty((len(coupling.slabs), size))
    for slab, count in zip(*np.unique(slabs, return_counts=True), strict=True):
        portfolio = coupling.conditional_question(int(slab), 0.0).portfolio
        ranks[:, slabs == slab] = draw_tails(coupling.packings[slab], portfolio, int(count), rng)
    return _star(coupling, centre, slabs, ranks)


@_tails.register
def _rearranged_leaves(coupling: RearrangedLeaves, size: int, rng: np.random.Generator) -> Floats:
    centre, slabs = _centre(coupling, size, rng)
    mass, rank = coupling.masses()[slabs], rng.random(size)
    ranks = np.where(rank < mass, mass * _in_rows(coupling.places, slabs, rng), rank)
    return _star(coupling, centre, slabs, ranks)


@_tails.register
def _levelled_leaves(coupling: LevelledLeaves, size: int, rng: np.random.Generator) -> Floats:
    centre, slabs = _centre(coupling, size, rng)
    return _star(coupling, centre, slabs, _in_rows(coupling.places, slabs, rng))


@_tails.register
def _comonotonic_leaves(coupling: ComonotonicLeaves, size: int, rng: np.random.Generator) -> Floats:
    centre, slabs = _centre(coupling, size, rng)
    return _star(coupling, centre, slabs, np.tile(rng.random(size), (len(coupling.nodes), 1)))


def _in_rows(places: Ints, slabs: Ints, rng: np.random.Generator) -> Floats:
    """A random row of each slab, as ranks that are lowest where a leaf's node is highest."""
    _, leaves, count = places.shape
    rows, ranks = rng.integers(count, size=len(slabs)), np.empty((leaves, len(slabs)))
    for k in range(leaves):
        lower = places[:, k].argsort(axis=1, kind="stable").argsort(axis=1)[slabs, rows]
        ranks[k] = (count - lower - rng.random(len(slabs))) / count
    return ranks


def _centre(star: Sliced, size: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """The centre's tail probabilities, and the slab of each."""
    centre = rng.random(size)
    return centre, star.edges[1:].searchsorted(centre, side="right")


def _star(coupling: Sliced, centre: Floats, rows: Ints, ranks: Floats) -> Floats:
    """`ranks` are the leaves' tail probabilities under their conditional laws."""
    tails = np.tile(centre, (coupling.n, 1))
    for leaf, slabs, rank in zip(coupling.star.leaves, coupling.slabs, ranks, strict=False):
        if slabs.averaged:
            tails[leaf] = increasing_inverse(partial(slabs.average, rows), rank)
        else:
            tails[leaf] = draw_partner(slabs.pair, centre, rank)
    return tails


@_tails.register
def _tree(coupling: TreePacking, size: int, rng: np.random.Generator) -> Floats:
    """A box, or else a Markov field along the tree, under what the boxes leave of each pair."""
    cells, (links, _) = coupling.question.cells(coupling.edges), spanning_tree(coupling.question)
    rows = np.searchsorted(np.cumsum(coupling.weights), rng.random(size), side="right")
    rest, tails = rows == len(coupling.weights), np.empty((coupling.n, size))
    for i, own in enumerate(cells):
        tails[i, ~rest] = _within(own, coupling.tuples[i, rows[~rest]], rng)
    first = choose(coupling.left(cells, 0)[None], np.zeros(rest.sum(), dtype=int), rng)
    tails[0, rest] = _within(cells[0], first, rng)
    for link in links:
        tails[link.child, rest] = _child(coupling, cells, link, tails[link.parent, rest], rng)
    return tails


def _child(
    coupling: TreePacking, cells: Sequence[Cells], link: Link, a: Floats, rng: np.random.Generator
) -> Floats:
    """The child's tail probabilities, given the parent's."""
    first, second, used = cells[link.parent], cells[link.child], coupling.usage(cells, link)
    rows = first.edges[1:-1].searchsorted(a, side="right")
    if link.fact is None:
        return _within(second, choose(coupling.left(cells, link.child)[None], 0 * rows, rng), rng)
    if is_extendable(link.fact, cells):
        left = capacities(coupling.question, cells, link, inner=False) - used
        return _within(second, choose(left, rows, rng), rng)
    # Draw from the copula, and reject the share of its density that the boxes have taken.
    pair, areas = link_pair(coupling.question, link), np.outer(first.masses, second.masses)
    taken = np.divide(used, areas, out=np.zeros(used.shape), where=used > 0)
    b, pending = np.empty(len(a)), np.arange(len(a))
    while len(pending):
        b[pending] = draw_partner(pair, a[pending], rng.random(len(pending)))
        boxed = taken[rows[pending], second.edges[1:-1].searchsorted(b[pending], side="right")]
        density = pair.density(a[pending], b[pending])
        pending = pending[rng.random(len(pending)) * (1 if density is None else density) < boxed]
    return b


def choose(weights: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """For each of the `rows`, a column with probability in proportion to the weights there."""
    running = np.cumsum(np.maximum(weights, 0) + 1e-300, axis=1)[rows]
    return (running[:, :-1] <= rng.random((len(rows), 1)) * running[:, -1:]).sum(axis=1)

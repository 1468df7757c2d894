"""Scenarios from the couplings of vector risks, of shape (size, n, k)."""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np

from lpbounds.certificates.coupling import draw
from lpbounds.certificates.vectors.discrete import AtomCoupling
from lpbounds.certificates.vectors.lattices import LatticeCoupling, downward_arcs
from lpbounds.model.aggregates.maps import Transform
from lpbounds.model.vectors import Linked, Points, VectorLaw
from lpbounds.numerics.arrays import Floats, Ints, all_tuples


@draw.register
def _atoms(coupling: AtomCoupling, size: int, rng: np.random.Generator) -> Floats:
    pairs = zip(coupling.question.points, coupling.table.sample(size, rng).T, strict=True)
    return np.stack([law.values[i.astype(np.int64)] for law, i in pairs], axis=1)


@draw.register
def _lattice(coupling: LatticeCoupling, size: int, rng: np.random.Generator) -> Floats:
    question = coupling.question
    rows = np.searchsorted(np.cumsum(coupling.weights), rng.random(size), side="right")
    packed, points = rows < len(coupling.weights), np.empty((size, coupling.n, len(question.s)))
    for g, (supply, left) in enumerate(coupling.balances()):
        members = np.flatnonzero(question.groups == g)
        left = np.maximum(left, 0) + 1e-30 * supply
        cells = rng.choice(len(left), (len(members), size), p=left / left.sum())
        cells[:, packed] = rng.permuted(coupling.tuples[members][:, rows[packed]], axis=0)
        sources = _sources(coupling.shape, cells.ravel(), supply, coupling.flows[g], rng)
        law, maps = question.laws[members[0]], question.maps[members[0]]
        drawn = _points_in(law, maps, coupling.edges[g], sources, rng)
        points[:, members] = drawn.reshape(len(members), size, len(question.s)).swapaxes(0, 1)
    return points


def _sources(
    shape: Sequence[int], cells: Ints, supply: Floats, flow: Floats, rng: np.random.Generator
) -> Ints:
    """Follow the flows back up to the cells that the mass came from."""
    upper, lower = downward_arcs(shape)
    strides, where = np.unique(upper - lower, return_inverse=True)
    shares = np.zeros((len(supply), len(strides) + 1))
    shares[:, 0], shares[lower, where + 1] = supply, flow
    shares, moving = shares.cumsum(axis=1), np.arange(len(cells))
    while len(moving):
        at = shares[cells[moving]]
        choice = (at[:, :-1] < rng.random((len(at), 1)) * at[:, -1:]).sum(axis=1)
        cells[moving] += np.append(0, strides)[choice]
        moving = moving[choice > 0]
    return cells


@singledispatch
def _points_in(
    law: VectorLaw,
    maps: Sequence[Transform],
    edges: Sequence[Floats],
    cells: Ints,
    rng: np.random.Generator,
) -> Floats:
    """Points (m, k) from within these cells, which are numbered in C order."""
    raise NotImplementedError(type(law))


@_points_in.register
def _listed_points(
    law: Points,
    maps: Sequence[Transform],
    edges: Sequence[Floats],
    cells: Ints,
    rng: np.random.Generator,
) -> Floats:
    order = np.argsort(own := law.cells(maps, edges), kind="stable")
    running = np.append(0.0, np.cumsum(law.probs[order]))
    low, high = running[own[order].searchsorted([cells, cells + 1])]
    picks = running[1:-1].searchsorted(low + (high - low) * rng.random(len(cells)), side="right")
    return law.values[order[picks]]


@_points_in.register
def _linked_points(
    law: Linked,
    maps: Sequence[Transform],
    edges: Sequence[Floats],
    cells: Ints,
    rng: np.random.Generator,
) -> Floats:
    pairs = zip(
        law.rank_edges(maps, edges, False),
        all_tuples([len(e) + 1 for e in edges], cells),
        strict=True,
    )
    low, high = np.sort([(ranks[c], ranks[c + 1]) for ranks, c in pairs], axis=1).transpose(1, 0, 2)
    mass = law.boxes(low, high)
    # Halve the box, side after side, for as long as the copula can tell the halves apart.
    for axis in list(range(len(low))) * 10:
        cut = high.copy()
        cut[axis] = (low[axis] + high[axis]) / 2
        part, resolved = np.minimum(law.boxes(low, cut), mass), mass > 1e3 * law.error
        first = rng.random(len(mass)) * mass < part
        high[axis] = np.where(resolved & first, cut[axis], high[axis])
        low[axis] = np.where(resolved & ~first, cut[axis], low[axis])
        mass = np.where(first, part, mass - part) * resolved
    tails = np.clip(1 - low - (high - low) * rng.random(low.shape), 1e-300, 1 - 2**-53)
    return np.column_stack([m.isf(u) for m, u in zip(law.components, tails, strict=True)])

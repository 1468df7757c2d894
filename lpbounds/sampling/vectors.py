"""Scenarios from the couplings of vector risks, of shape (size, n, k)."""

from collections.abc import Sequence

import numpy as np

from lpbounds.certificates.coupling import draw
from lpbounds.certificates.vectors import AtomCoupling, LatticeCoupling, downward_arcs
from lpbounds.model.arrays import Floats, Ints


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
        drawn = law.draw(maps, coupling.edges[g], sources, rng)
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

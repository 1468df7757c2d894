"""The packing LP on a lattice in k dimensions, and its pricing."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpbounds.certificates.vectors.lattices import axis_costs, convolve, downward_arcs
from lpbounds.discretize.problem import PackingProblem
from lpbounds.numerics.arrays import Floats, Ints, all_tuples
from lpbounds.solve.columns.pricing import PRICE_SCALE, Priced, price, whole_prices

# More states than the sums along one axis can have, so that its pricing is never thinned.
_ALL_STATES = 2**20


@dataclass(frozen=True, eq=False)
class VectorProblem(PackingProblem):
    """Cells of a lattice, in C order, whose indices have to add to the last one.

    That is for every component, or for one if `some`. With a `floor` of 1, the lowest cells have no
    least value and do not count. `tails` holds the cells' own masses.
    """

    shape: tuple[int, ...]
    some: bool
    floor: int

    @cached_property
    def masses(self) -> Floats:
        return np.concatenate(self.pooled_tails)

    @cached_property
    def arcs(self) -> tuple[Ints, Ints]:
        upper, lower = (
            np.add.outer(self.first_rows[:-1], end).ravel() for end in downward_arcs(self.shape)
        )
        return upper, lower

    def rising(self, prices: Floats) -> Floats:
        cube = prices.reshape(-1, *self.shape)
        for axis in range(1, cube.ndim):
            cube = np.maximum.accumulate(cube, axis)
        return cube.ravel()

    def shrinkage(self, tuples: Ints, weights: Floats, capacities: object) -> Floats:
        return np.ones(len(weights))

    def fitted(self, tuples: Ints, slots: Ints) -> Ints:
        """Lower each index in turn by what its component has to spare."""
        given = np.array(np.unravel_index(tuples, self.shape))  # (k, n, R)
        indices = given - self.floor
        last = np.array(self.shape)[:, None] - 1 - self.floor
        counted = (indices >= 0).all(axis=1)
        for slot in slots.tolist():
            indices[:, slot] = np.clip(indices[:, slot] + last - indices.sum(axis=1), 0, last)
        if self.some:
            # Only the component that was meant to reach its threshold is kept.
            progress = np.where(counted, (given.sum(axis=1) + 1.0) / last, 0.0)
            is_meant = np.arange(len(last))[:, None] == np.argmax(progress, axis=0)
            indices = np.where(is_meant[:, None], indices, -self.floor)
        return np.asarray(np.ravel_multi_index(tuple(indices + self.floor), self.shape))


@price.register
def _price_vectors(problem: VectorProblem, prices: Floats, most_states: int) -> Priced:
    cubes = [whole_prices(p).reshape(problem.shape) for p in problem.split(prices)]
    return _some(problem, cubes) if problem.some else _every(problem, cubes)


def _some(problem: VectorProblem, cubes: list[Ints]) -> Priced:
    """One component has to reach its threshold, which is the scalar problem along each axis."""
    found = []
    for axis, size in enumerate(problem.shape):
        costs: list[Floats] = [
            axis_costs(cube, axis)[problem.floor :] / PRICE_SCALE for cube in cubes
        ]
        line = PackingProblem(
            [np.arange(len(c)) for c in costs], costs, problem.sizes, size - 1 - problem.floor
        )
        priced = price(line, np.concatenate(costs), _ALL_STATES)
        stride = math.prod(problem.shape[axis + 1 :])
        found.append(replace(priced, tuples=(priced.tuples + problem.floor) * stride))
    return Priced(np.hstack([p.tuples for p in found]), min(p.least for p in found), True, 0.0)


def _every(problem: VectorProblem, cubes: list[Ints]) -> Priced:
    """All components have to reach their thresholds, which takes min-plus convolutions."""
    counted = (slice(problem.floor, None),) * len(problem.shape)
    cubes = [np.ascontiguousarray(cube[counted]) for cube in cubes]
    per_slot = [cubes[g] for g in problem.groups]
    found, least = [], math.inf
    for span in problem.spans:
        indices, cost = _cheapest_through(per_slot, span.start)
        least = min(least, cost / PRICE_SCALE)
        cells = tuple(indices.swapaxes(0, 1) + problem.floor)
        found.append(np.ravel_multi_index(cells, problem.shape))
    return Priced(np.hstack(found), least, True, 0.0)


def _cheapest_through(cubes: list[Ints], own: int) -> tuple[Ints, int]:
    """The cheapest tuple through each cell of a slot, as indices (n, k, R), and the least cost."""
    shape, size = cubes[own].shape, cubes[own].size
    first, *others = (slot for slot in range(len(cubes)) if slot != own)
    total = cubes[first]
    steps = []
    for slot in others:
        total, picks = convolve(cubes[slot], total)
        steps.append((slot, picks))
    indices = np.empty((len(cubes), len(shape), size), dtype=np.int64)
    indices[own] = all_tuples(shape, np.arange(size))
    need = np.array(shape)[:, None] - 1 - indices[own]
    for slot, picks in reversed(steps):
        indices[slot] = np.minimum(all_tuples(shape, picks[tuple(need)]), need)
        need = need - indices[slot]
    indices[first] = need
    return indices, int((cubes[own] + np.flip(total)).min())

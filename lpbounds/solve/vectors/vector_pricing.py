"""The packing LP on a lattice in k dimensions, and its pricing."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpbounds.certificates.vectors.lattices import axis_costs, convolve, downward_arcs
from lpbounds.discretize.problem import PackingProblem
from lpbounds.numerics.arrays import Floats, Ints, all_tuples
from lpbounds.solve.columns.pricing import PRICE_SCALE, Priced, price, whole_prices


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
        indices = np.array(np.unravel_index(tuples, self.shape)) - self.floor
        last = np.array(self.shape)[:, None] - 1 - self.floor
        counted = (indices >= 0).all(axis=1)
        for slot in slots.tolist():
            indices[:, slot] = np.clip(indices[:, slot] + last - indices.sum(axis=1), 0, last)
        if self.some:
            # Only the component that was meant to reach its threshold is kept.
            meant = np.argmax(
                counted * (np.array(np.unravel_index(tuples, self.shape)).sum(axis=1) + 1.0) / last,
                axis=0,
            )
            indices = np.where(
                (np.arange(len(last))[:, None] == meant)[:, None], indices, -self.floor
            )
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
        priced = price(line, np.concatenate(costs), 2**20)
        found.append(
            replace(
                priced,
                tuples=(priced.tuples + problem.floor) * math.prod(problem.shape[axis + 1 :]),
            )
        )
    return Priced(np.hstack([p.tuples for p in found]), min(p.least for p in found), True, 0.0)


def _every(problem: VectorProblem, cubes: list[Ints]) -> Priced:
    cubes = [
        np.ascontiguousarray(cube[(slice(problem.floor, None),) * cube.ndim]) for cube in cubes
    ]
    shape, n, found, least = cubes[0].shape, len(problem.groups), [], math.inf
    for span in problem.spans:
        others = [slot for slot in range(n) if slot != span.start]
        indices = np.empty((n, len(shape), cubes[0].size), dtype=np.int64)
        indices[span.start] = all_tuples(shape, np.arange(cubes[0].size))
        need = np.array(shape)[:, None] - 1 - indices[span.start]
        total, steps = cubes[problem.groups[others[0]]], []
        for slot in others[1:]:
            total, picks = convolve(cubes[problem.groups[slot]], total)
            steps.append((slot, picks))
        least = min(
            least, int((cubes[problem.groups[span.start]] + np.flip(total)).min()) / PRICE_SCALE
        )
        for slot, picks in reversed(steps):
            indices[slot] = np.minimum(all_tuples(shape, picks[tuple(need)]), need)
            need = need - indices[slot]
        indices[others[0]] = need
        found.append(
            np.ravel_multi_index(tuple(indices.swapaxes(0, 1) + problem.floor), problem.shape)
        )
    return Priced(np.hstack(found), least, True, 0.0)

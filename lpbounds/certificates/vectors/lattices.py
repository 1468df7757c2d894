"""Witnesses for vectors, on a lattice in k dimensions."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, ClassVar

import numpy as np

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.events.frontier import NEVER, Halves
from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.vectors.vector_witness import Edges, VectorDual, VectorWitness
from lpbounds.certificates.witness import require
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import EPS, Floats, Ints, all_tuples

# Heights stay below this, so that those of all the vectors add to less than NEVER.
BARRED = NEVER // 256
_CELLS_PER_CHECKPOINT = 256


def downward_arcs(shape: Sequence[int]) -> tuple[Ints, Ints]:
    """Every cell with each of its neighbours below, numbered in C order."""
    numbers = np.arange(math.prod(shape)).reshape(shape)
    ends = (
        [np.delete(numbers, end, axis).ravel() for axis in range(len(shape))] for end in (0, -1)
    )
    upper, lower = map(np.concatenate, ends)
    return upper, lower


@dataclass(frozen=True, eq=False, repr=False)
class LatticeCoupling(VectorWitness, Coupling):
    """Weighted tuples of cells. Mass flows down the arcs, so a point can stand in for a lower one.

    A tuple counts if the lower corners of its cells, rounded down, reach the threshold. Mass that
    is in doubt lies in the lower cell, and mass that flows down only makes a vector larger than its
    tuple says. Identical risks are shuffled, so only their pooled use of a cell counts. That keeps
    a sum as it is, but need not keep another aggregate.

    Lemma: where a cell is asked for more mass than it and the flows supply, dropping that much from
    the tuples that it feeds leaves part of a true coupling. So the shortfalls are taken off the
    result, and so are the error of every cell's mass and the rounding of the sums.
    """

    edges: Edges
    tuples: Annotated[Ints, Shape("risks", "rows"), Within(0)]
    weights: Annotated[Floats, Shape("rows"), Within(0)]
    flows: Annotated[tuple[Annotated[Floats, Shape("arcs"), Within(0)], ...], Shape("groups")]

    @property
    def shape(self) -> list[int]:
        return [len(x) + 1 for x in self.edges[0]]

    def _masses(self) -> list[Floats]:
        return self.question.masses(self.edges, False)

    def _floors(self, group: int) -> list[Floats]:
        """Per component, what each cell but the lowest surely adds to the total."""
        return list(self.edges[group])

    def balances(self) -> list[tuple[Floats, Floats]]:
        """Per group: each cell's own mass, and what is left there in the end."""
        (upper, lower), found = downward_arcs(self.shape), []
        for g, (mass, flow) in enumerate(zip(self._masses(), self.flows, strict=True)):
            own = self.tuples[self.question.groups == g]
            supply = len(own) * mass.ravel()
            flowing = np.bincount(lower, flow, mass.size) - np.bincount(upper, flow, mass.size)
            used = np.bincount(own.ravel(), np.tile(self.weights, len(own)), mass.size)
            found.append((supply, np.asarray(supply + flowing - used, dtype=float)))
        return found

    def proves(self) -> float:
        question, shape = self.question, self._check_lattice(self.edges)
        size = math.prod(shape)
        require(
            (self.tuples < size).all() and len(self.flows[0]) == len(downward_arcs(shape)[0]),
            "The coupling's rows and flows do not fit its cells.",
        )
        is_sum = all(component.portfolio.rule is None for component in question.components)
        require(is_sum or not len(self.weights), "A coupling on a lattice needs a sum.")
        budget.require(len(shape), *self.tuples.shape)
        lows = [
            [
                np.append(-np.inf, x)[c]
                for x, c in zip(self._floors(g), all_tuples(self.shape, cells), strict=True)
            ]
            for g, cells in zip(question.groups, self.tuples, strict=True)
        ]
        reached = float(self.weights[question.reaches(np.swapaxes(lows, 0, 1), False)].sum())
        missing = sum(float(np.maximum(-left, 0).sum()) for _, left in self.balances())
        # Each sum rounds by at most its number of terms, times the size of all that enters it.
        moved = self.n * (1 + float(self.weights.sum())) + 2 * sum(f.sum() for f in self.flows)
        most_terms = int(np.bincount(self.tuples.ravel()).max(initial=0)) + len(shape) + 4
        rounding = most_terms * EPS * float(moved)
        return reached - missing - rounding - size * sum(law.error for law in question.laws)


def convolve(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """For non-decreasing costs: the least cost at which two cells add to at least each index.

    With cell i of the first, the cheapest cell of the second that reaches index j is max(j - i, 0).
    The second result is the cell of the first that gives each least cost. All is in integers.
    """
    # A cell is of use only if every step up from it costs more.
    useful = reduce(
        np.logical_and, (np.diff(first, axis=a, append=NEVER) > 0 for a in range(first.ndim))
    )
    padded = np.pad(second, [(size, 0) for size in second.shape], mode="edge")
    least, picks = np.full(second.shape, NEVER), np.zeros(second.shape, dtype=np.int64)
    cells = zip(np.flatnonzero(useful).tolist(), np.argwhere(useful).tolist(), strict=True)
    for count, (cell, index) in enumerate(cells):
        if count % _CELLS_PER_CHECKPOINT == 0:
            clock.checkpoint()
        shifted = (slice(k - i, 2 * k - i) for k, i in zip(second.shape, index, strict=True))
        trial = padded[tuple(shifted)] + first.flat[cell]
        better = trial < least
        np.copyto(least, trial, where=better)
        picks[better] = cell
    return least, picks


def axis_costs(costs: Ints, axis: int) -> Ints:
    """Along one component, with all others in their lowest cell."""
    return np.moveaxis(costs, axis, 0).reshape(costs.shape[axis], -1)[:, 0]


@dataclass(frozen=True, eq=False, repr=False)
class LatticeDual(VectorDual):
    """Non-decreasing step functions on cells of equal width, which add to the thresholds.

    In one component, let a risk have the edges x[0], ..., x[m - 1], with x[c] <= x[0] + c * step.
    A value in cell c < m is below x[c]. So if the risks' cells add to less than the last index m,
    their total is below the sum of the x[0] plus (m - 1) * step. That is rounded up, and has to be
    at most the threshold.

    Lemma: on the event, the cells therefore add to m or more, in every component or in some. So the
    heights, divided by their least total on such tuples, add to at least 1 there. They still do if
    each is cut at 1. They rise, so their mean is rounded up by putting doubtful mass in the higher
    cell, and by adding the error of every cell's mass.
    """

    edges: Edges
    heights: Annotated[
        tuple[Annotated[Ints, Shape(...), Within(0, BARRED - 1)], ...], Shape("groups")
    ]
    # So many of the lowest cells of each axis hold only values with which no total reaches.
    _useless: ClassVar[int] = 0

    def _scale(self) -> int:
        """The least total on the tuples whose indices add to the last one."""
        costs = [self.heights[g] for g in self.question.groups]
        if self.question.is_minimum:
            # One component is enough, and the others are cheapest in their lowest cell.
            return min(self._least_along(costs, axis) for axis in range(costs[0].ndim))
        costs = [own[(slice(self._useless, None),) * own.ndim] for own in costs]
        if self.n == 1:
            return int(costs[0].flat[-1])
        others = reduce(lambda total, own: convolve(own, total)[0], costs[1:])
        return int((costs[0] + np.flip(others)).min())

    def _least_along(self, costs: Sequence[Ints], axis: int) -> int:
        own = [axis_costs(each, axis)[self._useless :] for each in costs]
        indices = np.arange(len(own[0]))
        return Halves.of([indices] * self.n, own, [1] * self.n).least_cost(len(indices) - 1)

    def _masses_above(self) -> list[Floats]:
        """Per group, what each height has to be paid for."""
        pairs = zip(self.question.masses(self.edges, True), self.question.leaders, strict=True)
        return [mass + self.question.laws[i].error for mass, i in pairs]

    def _check(self) -> None:
        question, shape = self.question, self._check_lattice(self.edges)
        sound = all(
            h.shape == shape and all((np.diff(h, axis=a) >= 0).all() for a in range(h.ndim))
            for h in self.heights
        )
        for j, component in enumerate(question.components):
            edges = [self.edges[g][j] for g in question.groups]
            steps = np.arange(1, len(edges[0]))
            step = max(float(((x[1:] - x[0]) / steps).max(initial=0)) for x in edges)
            step += sys.float_info.min  # Where it underflows, its rounding is not relative.
            size = sum(float(np.abs(x).max()) for x in edges)
            highest = math.fsum(x[0] for x in edges) + len(steps) * step + 2e-15 * size
            sound = sound and component.portfolio.rule is None and highest <= component.goal.least
        require(sound, "The dual functions do not rise on a lattice below the threshold.")

    def proves(self) -> float:
        question = self.question
        if not any(h.any() for h in self.heights):
            return 1.0
        self._check()
        masses, scale = self._masses_above(), self._scale()
        total = sum(
            float((masses[g] * np.minimum(self.heights[g], scale)).sum()) for g in question.groups
        )
        return total / scale * (1 + 1e-12) + 1e-15 if scale > 0 else 1.0

    def _heights_at(self, group: int, terms: list[Floats], most: int) -> Floats:
        pairs = zip(self.edges[group], terms, strict=True)
        cells = tuple(edges.searchsorted(x, side="right") for edges, x in pairs)
        return np.asarray(np.minimum(self.heights[group][cells], most), dtype=float)

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        if not (scale := self._scale()):
            return np.full(x.shape[:-1], 1 / self.n)
        columns = zip(self.question.maps[risk], np.moveaxis(x, -1, 0), strict=True)
        terms = [g(column) for g, column in columns]
        return self._heights_at(self.question.groups[risk], terms, scale) / scale

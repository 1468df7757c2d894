"""Probabilities for vector risks, and their witnesses.

The canonical event is that every component's total reaches its threshold, or that some does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from typing import Annotated, Any

import numpy as np

from lpbounds.certificates import gate, monotone
from lpbounds.certificates.asked import BaseQuestion
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.frontier import NEVER, Halves
from lpbounds.certificates.means import MeanQuestion
from lpbounds.certificates.printing import point_text
from lpbounds.certificates.quantity import PROBABILITIES, Quantity
from lpbounds.certificates.question import Question
from lpbounds.certificates.tables import TableCoupling, TableDual
from lpbounds.certificates.witness import Witness, require
from lpbounds.errors import InputError
from lpbounds.model import budget, clock
from lpbounds.model.aggregates import Aggregate, Named
from lpbounds.model.arguments import checked_threshold
from lpbounds.model.arrays import EPS, Bools, Floats, Ints, all_tuples
from lpbounds.model.atoms import Atoms
from lpbounds.model.exact import Exact, Ticks
from lpbounds.model.maps import Transform
from lpbounds.model.risks import as_numbers
from lpbounds.model.vectors import Points, VectorLaw

BARRED = NEVER // 256
MOST_CELLS = 150_000

# Per group and component, the inner edges of the cells.
Edges = Annotated[tuple[tuple[Annotated[Floats, Mark.NOT_EMPTY], ...], ...], Shape("groups")]


@dataclass(frozen=True, eq=False)
class VectorQuestion(BaseQuestion):
    quantity: Quantity
    s: tuple[float, ...]
    laws: tuple[VectorLaw, ...]
    psi: Aggregate

    @classmethod
    def of(
        cls, quantity: str, s: Any, laws: tuple[VectorLaw, ...], psi: Aggregate
    ) -> "VectorQuestion":
        k = len(laws[0].components)
        if not Quantity(quantity).is_probability:
            raise InputError(
                f"{quantity} is for scalar risks. For vectors, see the level sets of orthant_var."
            )
        if np.shape(s) != (k,):
            raise InputError(
                f"The risks have {k} components, so the threshold needs {k}, not {s!r}."
            )
        return cls(
            Quantity(quantity),
            tuple(map(checked_threshold, as_numbers(s, "The threshold"))),
            laws,
            psi,
        )

    @property
    def n(self) -> int:
        return len(self.laws)

    @property
    def size(self) -> float:
        return 1.0

    @property
    def title(self) -> str:
        return f"{self.quantity}(({point_text(self.s)}))"

    @cached_property
    def components(self) -> list[Question]:
        columns = zip(*(law.components for law in self.laws), strict=True)
        return [
            Question(self.quantity, s, marginals, self.psi)
            for s, marginals in zip(self.s, columns, strict=True)
        ]

    @cached_property
    def maps(self) -> list[tuple[Transform, ...]]:
        """Per risk, the map of each component."""
        return list(zip(*(c.transforms for c in self.components), strict=True))

    @cached_property
    def groups(self) -> Ints:
        keys = [(law.key, maps) for law, maps in zip(self.laws, self.maps, strict=True)]
        return np.array([list(dict.fromkeys(keys)).index(key) for key in keys])

    @cached_property
    def leaders(self) -> list[int]:
        """The first risk of each group."""
        return list(np.unique(self.groups, return_index=True)[1].tolist())

    def masses(self, edges: Sequence[Sequence[Floats]], up: bool) -> list[Floats]:
        pairs = zip(self.leaders, edges, strict=True)
        return [self.laws[i].masses(self.maps[i], own, up) for i, own in pairs]

    def reaches(self, terms: Floats, up: bool) -> Bools:
        """For terms of shape (k, n, m): whether the event can hold (`up`), or surely does."""
        found = []
        for component, x in zip(self.components, terms, strict=True):
            s, rule = (
                Fraction(component.goal.least if up else component.goal.most),
                component.portfolio.rule,
            )
            if rule is not None and x.size:
                found.append(monotone.reaching(rule, x, s, up))
                continue
            ticks, finite = Ticks.fitting([x], len(x)), np.isfinite(x).all(axis=0)
            sums = (ticks.up if up else ticks.down)(np.where(finite, x, 0)).sum(axis=0)
            found.append(finite & (sums >= ticks.ceil(s)))
        return np.any(found, axis=0) if self.is_minimum else np.all(found, axis=0)

    def end(self, mass: float) -> float:
        """The user's probability, from a bound on that of the canonical event."""
        mass = min(max(mass, 0.0), 1.0)
        return self.ends(mass, mass)[not self.is_minimum]

    @cached_property
    def points(self) -> list[Points]:
        found = [law for law in self.laws if isinstance(law, Points)]
        return found if len(found) == len(self.laws) else []

    @cached_property
    def tables(self) -> tuple[MeanQuestion, MeanQuestion]:
        """For discrete risks: the event's mean over the atoms' numbers, sure and possible."""
        numbers = tuple(
            Atoms(np.arange(len(law.probs), dtype=float), law.probs) for law in self.points
        )

        def indicator(up: bool) -> Any:
            def at(x: Floats) -> Floats:
                cells = x.astype(np.int64).reshape(len(numbers), -1)
                vectors = zip(self.points, self.maps, cells, strict=True)
                terms = [
                    [g(column) for g, column in zip(maps, law.values[i].T, strict=True)]
                    for law, maps, i in vectors
                ]
                return 1.0 * self.reaches(np.swapaxes(terms, 0, 1), up).reshape(x.shape[1:])

            return MeanQuestion(Quantity.MAX_EXPECTATION, at, numbers, Named("sum"), True)

        return indicator(False), indicator(True)


@dataclass(frozen=True, eq=False, repr=False)
class _OfVectors(Witness):
    question: VectorQuestion
    answers = PROBABILITIES

    def _discrete(self, possible: bool) -> MeanQuestion:
        require(self.question.points, "The witness is for discrete vectors.")
        return self.question.tables[possible]

    def _check_lattice(self, edges: Edges) -> tuple[int, ...]:
        """The number of cells of each component, which is the same in every group."""
        shapes = {tuple(len(x) + 1 for x in own) for own in edges}
        sound = (
            len(edges) == len(self.question.leaders)
            and [len(shape) for shape in shapes] == [len(self.question.s)]
            and all((np.diff(x) > 0).all() for own in edges for x in own)
        )
        require(sound, "The edges do not make one lattice for every group.")
        budget.require(*(shape := shapes.pop()), most=MOST_CELLS)
        return shape


class _VectorDual(_OfVectors, DualFunctions):
    """`dual[i]` takes points of shape (..., k), and `dual` scenarios of shape (..., n, k)."""

    def __call__(self, x: Any) -> Floats:
        return np.asarray(sum(f(np.asarray(x)[..., i, :]) for i, f in enumerate(self)))


@dataclass(frozen=True, eq=False, repr=False)
class AtomCoupling(_OfVectors, Coupling):
    """For discrete vectors: a table on the atoms' numbers, paid where the event surely holds."""

    table: TableCoupling

    def proves(self) -> Exact:
        return gate.inner_end(self._discrete(possible=False), self.table)


@dataclass(frozen=True, eq=False, repr=False)
class AtomDual(_VectorDual):
    """For discrete vectors: potentials that cover every tuple on which the event can hold."""

    table: TableDual

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        same = (x[..., None, :] == self.question.points[risk].values).all(axis=-1)
        return self.table[risk](np.where(same.any(axis=-1), same.argmax(axis=-1), -1))

    def proves(self) -> Exact:
        return gate.outer_end(self._discrete(possible=True), self.table)


def downward_arcs(shape: Sequence[int]) -> tuple[Ints, Ints]:
    """Every cell with each of its neighbours below, numbered in C order."""
    numbers = np.arange(math.prod(shape)).reshape(shape)
    ends = (
        [np.delete(numbers, end, axis).ravel() for axis in range(len(shape))] for end in (0, -1)
    )
    upper, lower = map(np.concatenate, ends)
    return upper, lower


@dataclass(frozen=True, eq=False, repr=False)
class LatticeCoupling(_OfVectors, Coupling):
    """Weighted tuples of cells. Mass flows down the arcs, so a point can stand in for a lower one.

    Identical risks are shuffled. Lemma: where a cell is asked for more mass than it and the flows
    supply, dropping that much from the tuples that it feeds leaves part of a true coupling. So the
    shortfalls are taken off the result, and so is the error of every cell's mass. A tuple counts if
    the lower corners of its cells reach the threshold.
    """

    edges: Edges
    tuples: Annotated[Ints, Shape("risks", "rows"), Within(0)]
    weights: Annotated[Floats, Shape("rows"), Within(0)]
    flows: Annotated[tuple[Annotated[Floats, Shape("arcs"), Within(0)], ...], Shape("groups")]

    @property
    def shape(self) -> list[int]:
        return [len(x) + 1 for x in self.edges[0]]

    def balances(self) -> list[tuple[Floats, Floats]]:
        """Per group: each cell's own mass, and what is left there in the end."""
        (upper, lower), found = downward_arcs(self.shape), []
        for g, (mass, flow) in enumerate(
            zip(self.question.masses(self.edges, False), self.flows, strict=True)
        ):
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
        budget.require(len(shape), *self.tuples.shape)
        lows = [
            [
                np.append(-np.inf, x)[c]
                for x, c in zip(self.edges[g], all_tuples(self.shape, cells), strict=True)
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
    """For non-decreasing costs: the least cost at which two cells add to at least each index."""
    # A cell is of use only if every step up from it costs more.
    useful = reduce(
        np.logical_and, (np.diff(first, axis=a, append=NEVER) > 0 for a in range(first.ndim))
    )
    padded = np.pad(second, [(size, 0) for size in second.shape], mode="edge")
    least, picks = np.full(second.shape, NEVER), np.zeros(second.shape, dtype=np.int64)
    for count, (cell, index) in enumerate(
        zip(np.flatnonzero(useful).tolist(), np.argwhere(useful).tolist(), strict=True)
    ):
        if count % 256 == 0:
            clock.checkpoint()
        trial = (
            padded[
                tuple(
                    slice(size - i, 2 * size - i)
                    for size, i in zip(second.shape, index, strict=True)
                )
            ]
            + first.flat[cell]
        )
        better = trial < least
        np.copyto(least, trial, where=better)
        picks[better] = cell
    return least, picks


def axis_costs(costs: Ints, axis: int) -> Ints:
    """Along one component, with all others in their lowest cell."""
    return np.moveaxis(costs, axis, 0).reshape(costs.shape[axis], -1)[:, 0]


@dataclass(frozen=True, eq=False, repr=False)
class LatticeDual(_VectorDual):
    """Non-decreasing step functions on cells of equal width, which add to the thresholds.

    Lemma: if a component's cell indices add to less than the last index, its total is below the
    threshold. So the heights, divided by their least total on the tuples that remain, add to at
    least 1 on the event. Their mean is taken with doubtful mass in the higher cell.
    """

    edges: Edges
    heights: Annotated[
        tuple[Annotated[Ints, Shape(...), Within(0, BARRED - 1)], ...], Shape("groups")
    ]

    def _scale(self) -> int:
        """The least total on the tuples whose indices add to the last one."""
        costs = [self.heights[g] for g in self.question.groups]
        if self.question.is_minimum:
            axes = ([axis_costs(c, a) for c in costs] for a in range(costs[0].ndim))
            return min(
                Halves.of([np.arange(len(own[0]))] * self.n, own, [1] * self.n).least_cost(
                    len(own[0]) - 1
                )
                for own in axes
            )
        if self.n == 1:
            return int(costs[0].flat[-1])
        others = reduce(lambda total, own: convolve(own, total)[0], costs[1:])
        return int((costs[0] + np.flip(others)).min())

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
            size = sum(float(np.abs(x).max()) for x in edges)
            highest = math.fsum(x[0] for x in edges) + len(steps) * step + 2e-15 * size
            sound = sound and component.portfolio.rule is None and highest <= component.goal.least
        require(sound, "The dual functions do not rise on a lattice below the threshold.")

    def proves(self) -> float:
        question = self.question
        if not any(h.any() for h in self.heights):
            return 1.0
        self._check()
        masses, scale = question.masses(self.edges, True), self._scale()
        total = sum(
            float(((masses[g] + law.error) * np.minimum(self.heights[g], scale)).sum())
            for g, law in zip(question.groups, question.laws, strict=True)
        )
        return total / scale * (1 + 1e-12) + 1e-15 if scale > 0 else 1.0

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        g, scale = self.question.groups[risk], self._scale()
        parts = zip(self.question.maps[risk], self.edges[g], np.moveaxis(x, -1, 0), strict=True)
        heights = self.heights[g][
            tuple(e.searchsorted(m(column), side="right") for m, e, column in parts)
        ]
        return np.minimum(heights / scale, 1.0) if scale else np.full(heights.shape, 1 / self.n)

"""The packing LP for an aggregate that is not a sum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.certificates.events import monotone
from lpbounds.certificates.events.frontier import NEVER
from lpbounds.discretize.problem import PackingProblem
from lpbounds.discretize.stairs import Stairs
from lpbounds.model.aggregates.rules import Declared, Rule
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import BLOCK, Floats, Ints, all_tuples, outer_sums
from lpbounds.numerics.exact import Ticks

# In ticks: more than any target, and still within 64 bits.
_INFINITY = 2**60
# Of the pairs that seem out of order, this many are evaluated again. One that is suffices.
_MOST_SUSPECTS = 1000


def can_price(portfolio: Portfolio, cells: Sequence[int]) -> bool:
    """Whether grids with so many cells per group are small enough for the search."""
    prefixes = math.prod(cells[g] + 1 for g in portfolio.groups[:-1]) if portfolio.rule else 0
    return prefixes <= monotone.MOST_PREFIXES


@dataclass(frozen=True, eq=False)
class RuleStairs(Stairs):
    """Stairs whose tuples are valued by a rule. Values beyond `magnitude` are all alike."""

    rule: Rule
    magnitude: float

    @cached_property
    def ticks(self) -> Ticks:
        return Ticks.fitting([[self.magnitude]], 1)

    @cached_property
    def values(self) -> list[Ints]:
        return [np.arange(len(x)) for x in self.knots]

    @cached_property
    def slot_knots(self) -> list[Floats]:
        return [x for x, size in zip(self.knots, self.sizes, strict=True) for _ in range(size)]

    def points(self, tuples: Ints) -> Floats:
        return np.array(
            [x.take(i, mode="clip") for x, i in zip(self.slot_knots, tuples, strict=True)]
        )

    def rounded(self, values: Floats) -> Ints:
        clipped = np.clip(values, -self.magnitude, self.magnitude)
        return self.ticks.up(clipped) if self.up else self.ticks.down(clipped)

    @cached_property
    def extent(self) -> tuple[int, int]:
        ends = np.array([x[[0, -1]] for x in self.slot_knots])
        least, most = self.rounded(self.rule(ends)).tolist()
        return least, most

    def problem(self, target: int) -> "RuleProblem":
        least, most = self.extent
        cells: list[Ints] = [np.arange(len(t)) for t in self.tails]
        return RuleProblem(cells, self.tails, self.sizes, min(max(target, least), most + 1), self)


@dataclass(frozen=True, eq=False)
class RuleProblem(PackingProblem):
    stairs: RuleStairs

    @cached_property
    def shape(self) -> list[int]:
        return [len(self.values[g]) for g in self.groups]

    def sums(self, tuples: Ints) -> Ints:
        stairs = self.stairs
        finite = (tuples < np.array([len(x) for x in stairs.slot_knots])[:, None]).all(axis=0)
        sums = np.full(tuples.shape[1], _INFINITY)
        sums[finite] = stairs.rounded(stairs.rule(stairs.points(tuples[:, finite])))
        return sums

    def _lowest(self, tuples: Ints, slot: int) -> Ints:
        """By bisection, the lowest cell of a slot that reaches the target, or one past the top."""
        tuples = tuples.copy()
        low = np.zeros(tuples.shape[1], dtype=np.int64)
        high = np.full(tuples.shape[1], self.shape[slot])
        while (undecided := np.flatnonzero(low < high)).size:
            tuples[slot, undecided] = middle = (low[undecided] + high[undecided]) // 2
            good = self.reaches(tuples[:, undecided])
            high[undecided[good]], low[undecided[~good]] = middle[good], middle[~good] + 1
        return low

    def fitted(self, tuples: Ints, slots: Ints) -> Ints:
        tuples = tuples.copy()
        for slot in slots.tolist():
            tuples[slot] = np.minimum(self._lowest(tuples, slot), self.shape[slot] - 1)
        return tuples[:, self.reaches(tuples)]

    @cached_property
    def completions(self) -> Ints:
        """For every tuple of the other slots, the lowest cell of the last that will do."""
        prefix = self.shape[:-1]
        parts = []
        for start in range(0, math.prod(prefix), BLOCK):
            places = np.arange(start, min(start + BLOCK, math.prod(prefix)))
            parts.append(self._lowest(all_tuples([*prefix, 1], places), -1))
        table = np.concatenate(parts).reshape(prefix)
        if isinstance(self.stairs.rule, Declared):
            self._require_order(table, self.stairs.rule)
        return table

    def _require_order(self, table: Ints, rule: Declared) -> None:
        """A higher tuple that needs more shows that the function is not as declared."""
        for axis in range(table.ndim):
            places = np.array(np.nonzero(np.diff(table, axis=axis) > 0))[:, :_MOST_SUSPECTS]
            low = np.vstack([places, table[tuple(places)]])
            high = low + (np.arange(len(low)) == axis)[:, None]
            x, y = self.stairs.points(low), self.stairs.points(high)
            rule.require_order(x, y, rule(x), rule(y))

    def completed_costs(self, costs: Sequence[Ints]) -> Ints:
        """The least cost of completing each prefix. Cells past the end of `costs` are barred."""
        barred = NEVER // (2 * len(self.shape))
        padded = [
            np.append(costs[g], np.full(size + 1 - len(costs[g]), barred))
            for g, size in zip(self.groups, self.shape, strict=True)
        ]
        prefix = outer_sums([cost[:-1] for cost in padded[:-1]])
        return prefix.reshape(self.shape[:-1]) + padded[-1][self.completions]

    def least_cost(self, costs: Sequence[Ints]) -> int:
        return int(self.completed_costs(costs).min())

    def reach(self, costs: Sequence[Ints], budget: int) -> int:
        knots = self.stairs.slot_knots
        finite = [costs[g][: len(x)] for g, x in zip(self.groups, knots, strict=True)]
        value = monotone.reach(self.stairs.rule, knots, finite, budget)
        return int(self.stairs.rounded(np.array([value]))[0])

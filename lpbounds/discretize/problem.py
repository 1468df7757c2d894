"""The coupling LP in its packing form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.certificates.events.frontier import Halves
from lpbounds.model.portfolio import spans_of
from lpbounds.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class PackingProblem:
    """Put as much mass as possible on tuples of cells whose values add to at least `target`.

    A risk of group g may spend at most `tails[g][k]` on its cells k and above. Tuples are arrays
    of shape (n, R) that hold a cell for each slot.
    """

    values: list[Ints]  # per group, ascending
    tails: list[Floats]  # per group, non-increasing
    sizes: Ints
    target: int

    @cached_property
    def groups(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def spans(self) -> list[slice]:
        return spans_of(self.sizes)

    @cached_property
    def first_rows(self) -> Ints:
        """Where each group's cells start, in the list of all cells."""
        return np.cumsum([0, *map(len, self.values)])

    @cached_property
    def pooled_tails(self) -> list[Floats]:
        return [size * tails for tails, size in zip(self.tails, self.sizes, strict=True)]

    @cached_property
    def masses(self) -> Floats:
        """The mass of every cell, pooled over its group."""
        return np.concatenate([-np.diff(tails, append=0.0) for tails in self.pooled_tails])

    @cached_property
    def arcs(self) -> tuple[Ints, Ints]:
        """Cells, and those just below them, for which they can stand in."""
        upper = np.setdiff1d(np.arange(len(self.masses)), self.first_rows, assume_unique=True)
        return upper, upper - 1

    def rising(self, prices: Floats) -> Floats:
        """The least prices that are at least these and never fall along an arc upward."""
        return np.concatenate([np.maximum.accumulate(p) for p in self.split(prices)])

    def rows(self, tuples: Ints) -> Ints:
        return tuples + self.first_rows[self.groups][:, None]

    def split(self, per_cell: Floats) -> list[Floats]:
        return np.split(per_cell, self.first_rows[1:-1])

    def sums(self, tuples: Ints) -> Ints:
        return np.asarray(np.concatenate(self.values)[self.rows(tuples)].sum(axis=0))

    def reaches(self, tuples: Ints) -> Bools:
        return self.sums(tuples) >= self.target

    def least_cost(self, costs: Sequence[Ints]) -> int:
        """A lower bound on the cost of tuples that reach the target, in the cells of `costs`."""
        values = [v[: len(c)] for v, c in zip(self.values, costs, strict=True)]
        return Halves.of(values, costs, self.sizes.tolist()).least_cost(self.target)

    def reach(self, costs: Sequence[Ints], budget: int) -> int:
        """An upper bound on the sum of tuples that cost less than the budget."""
        return Halves.of(self.values, costs, self.sizes.tolist()).reach(budget)

    def shrinkage(
        self, tuples: Ints, weights: Floats, capacities: Sequence[Floats | Ints]
    ) -> Floats:
        """Factors that bring the weights within the pooled tail `capacities`.

        Only the tuples above an overdrawn cell shrink, so the loss is about the overdraft itself.
        """
        rows = self.rows(tuples)
        used = np.bincount(rows.ravel(), np.tile(weights, len(rows)), len(self.masses))
        factors = []
        for own, capacity in zip(self.split(used.astype(float)), capacities, strict=True):
            drawn = np.cumsum(own[::-1])[::-1]
            over = drawn > capacity
            factor = np.divide(capacity * (1 - 1e-15), drawn, out=np.ones(len(own)), where=over)
            factors.append(np.minimum.accumulate(factor))
        return np.asarray(np.concatenate(factors)[rows].min(axis=0))

    def fitted(self, tuples: Ints, slots: Ints) -> Ints:
        """Move these slots in turn to the lowest cell that reaches the target, or to the top."""
        tuples, sums = tuples.copy(), self.sums(tuples)
        for slot in slots.tolist():
            values = self.values[self.groups[slot]]
            sums -= values[tuples[slot]]
            tuples[slot] = np.minimum(values.searchsorted(self.target - sums), len(values) - 1)
            sums += values[tuples[slot]]
        return tuples[:, sums >= self.target]

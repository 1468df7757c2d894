"""Paths that take one node of each risk of a chain, and whose values add up to a target or more.

Values are whole numbers from 0 up. A table has a row for each node of a risk, and a column for each
partial sum up to and with that node. Sums stop at the target, and those from which the target is
out of reach are left out.
"""

from collections.abc import Sequence

import numpy as np

from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import Floats, Ints


def windows(tops: Sequence[int], least: int, most: int) -> list[range]:
    """For risks of these largest values, the partial sums that can decide any of these targets."""
    reached = np.cumsum(tops).tolist()
    return [range(max(least - (reached[-1] - own), 0), min(most, own) + 1) for own in reached]


class Paths:
    """For a target from 0 up to the largest sum."""

    def __init__(self, values: Sequence[Ints], target: int) -> None:
        self.values, self.target = values, target
        self.sizes, self._tops = [len(own) for own in values], [int(own.max()) for own in values]
        self.sums = windows(self._tops, target, target)
        budget.require(len(values), max(self.sizes), max(map(len, self.sums)) + max(self._tops), 8)

    def first(self, present: float, absent: float) -> Floats:
        """The table of the first risk, whose partial sum is its value."""
        sums = np.minimum(self.values[0], self.target)
        return np.where(sums[:, None] == np.array(self.sums[0]), present, absent)

    def last(self, present: float) -> Floats:
        return np.full((self.sizes[-1], 1), present)

    def _padded(self, link: int, absent: float) -> tuple[Floats, int, int]:
        """A table of the link's second risk with all sums, and the columns of those that count."""
        before, after = self.sums[link], self.sums[link + 1]
        padded = np.full((self.sizes[link + 1], len(before) + self._tops[link + 1]), absent)
        return padded, after.start - before.start, after.stop - before.start

    def behind(self, link: int, table: Floats, absent: float) -> Floats:
        """A table of the link's second risk, by the partial sums before that risk is added."""
        padded, start, stop = self._padded(link, absent)
        padded[:, start:stop], padded[:, stop:] = table, table[:, -1:]
        moved = _sliding(padded, len(self.sums[link]))
        return np.asarray(moved[np.arange(len(padded)), self.values[link + 1]])

    def ahead(self, link: int, table: Floats, absent: float, merge: np.ufunc) -> Floats:
        """The reverse of `behind`. It merges the sums that pass the target."""
        padded, start, stop = self._padded(link, absent)
        moved = _sliding(padded, len(self.sums[link]))
        moved[np.arange(len(padded)), self.values[link + 1]] = table
        padded[:, stop - 1] = merge.reduce(padded[:, stop - 1 :], axis=1)
        return padded[:, start:stop]

    def onward_costs(self, costs: Sequence[Floats]) -> list[Floats]:
        """For each link: the least cost of the later links, as `behind` arranges it."""
        found = [self.behind(len(costs) - 1, self.last(0.0), np.inf)]
        for link in reversed(range(1, len(costs))):
            found.append(self.behind(link - 1, least_sums(costs[link], found[-1]), np.inf))
        return found[::-1]

    def least_cost(self, costs: Sequence[Floats]) -> float:
        """Of any path, if each link has a cost for each pair of nodes."""
        table = least_sums(costs[0], self.onward_costs(costs)[0])
        return float((table + self.first(0.0, np.inf)).min())


def _sliding(table: Floats, length: int) -> Floats:
    """A view of every window in each row. NumPy's own takes longer to set up than to be used."""
    (rows, columns), (row, entry) = table.shape, table.strides
    return np.ndarray((rows, columns - length + 1, length), float, table, 0, (row, entry, entry))


def least_sums(left: Floats, right: Floats) -> Floats:
    """The product of two matrices, with the least sum in the place of the sum of products."""
    clock.checkpoint()
    right = np.ascontiguousarray(right)
    return np.array([(row[:, None] + right).min(axis=0) for row in left])

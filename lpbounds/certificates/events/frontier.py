"""The dynamic programme behind admissibility: the least cost at which a sum reaches each value.

Each risk picks one cell, which has a value and a cost. A choice of cells dominates another if its
sum is no lower and its cost no higher.

Lemma: adding the same cell to two choices keeps that order. So if the risks are added one at a
time, and only undominated choices are kept, every tuple is dominated by a state of the last
frontier. That stays true if states are replaced by any that dominate them, as `relaxed` does. A
least cost can then only come out too low and a largest sum too high, which are the safe sides.

All numbers are integers, so nothing is rounded. Callers keep every total below `NEVER` in size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Ints

NEVER = 2**62

# Most (state, cell) pairs in one step. A longer frontier is relaxed, which keeps bounds valid.
_MOST_PAIRS = 2**25
_FEWEST_STATES = 1024
# Up to this many pairs, sorting them all is quicker than sifting them first.
_FEW_PAIRS = 4096
# These only bound the memory of one step. The result does not depend on them.
_PAIRS_PER_BLOCK = 2**18
_MOST_BUCKETS = 2**17
_MOST_HELD = 2**21


@dataclass(frozen=True)
class Frontier:
    """Undominated (sum, cost) pairs. Both ascend strictly."""

    sums: Ints
    costs: Ints

    @classmethod
    def empty(cls) -> "Frontier":
        return cls(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.sums)

    def take(self, kept: Ints) -> "Frontier":
        return Frontier(self.sums[kept], self.costs[kept])

    def cheapest(self, needs: Ints) -> tuple[Ints, Ints]:
        """The first state that reaches each need, and its cost (NEVER if none does)."""
        state = np.searchsorted(self.sums, needs)
        return state, np.append(self.costs, NEVER)[state]

    def relaxed(self, most: int) -> "Frontier":
        """At most about `most` states. Each has the highest sum and the least cost of a run."""
        if len(self) <= most:
            return self
        first = self.landmarks(most)
        last = np.append(first[1:], len(self)) - 1
        return Frontier(self.sums[last], self.costs[first])

    def landmarks(self, count: int) -> Ints:
        """States at evenly spaced costs."""
        step = int(self.costs[-1] - self.costs[0]) // count + 1
        return np.flatnonzero(np.diff((self.costs - self.costs[0]) // step, prepend=-1))


def undominated(sums: Ints, costs: Ints) -> Ints:
    """Indices of the pairs that no other pair beats, by ascending sum."""
    order = np.argsort(sums)
    ordered = costs[order]
    later = np.append(np.minimum.accumulate(ordered[::-1])[::-1][1:], NEVER)
    order = order[ordered < later]
    # Among equal sums the survivors have ascending costs, so the first is the cheapest.
    kept = sums[order]
    return order[np.append(True, kept[1:] != kept[:-1])]


def combine(left: Frontier, right: Frontier) -> tuple[Frontier, Ints, Ints]:
    """The frontier of both together, with the state of each that every new state came from."""
    clock.checkpoint()
    if len(left) * len(right) <= _FEW_PAIRS:
        first, second = np.divmod(np.arange(len(left) * len(right)), len(right))
    else:
        first, second = _sifted_pairs(left, right)
    sums, costs = left.sums[first] + right.sums[second], left.costs[first] + right.costs[second]
    kept = undominated(sums, costs)
    return Frontier(sums[kept], costs[kept]), first[kept], second[kept]


def _sifted_pairs(left: Frontier, right: Frontier) -> tuple[Ints, Ints]:
    """Pairs of states that include all undominated ones, found without sorting.

    The costs are put in buckets. A pair is dropped only if one in a cheaper bucket has a sum as
    large, or, where a bucket is a single cost, if one in its own bucket has a larger sum.
    """
    origin = int(left.costs[0] + right.costs[0])
    span = int(left.costs[-1] + right.costs[-1]) - origin
    buckets = min(len(left) * len(right) // 8, _MOST_BUCKETS)
    shift = (span // buckets).bit_length()
    best = np.full((span >> shift) + 2, -NEVER)
    rows = max(_PAIRS_PER_BLOCK // len(right), 1)
    found, held = [], 0
    for start in range(0, len(left), rows):
        clock.checkpoint()
        sums = (left.sums[start : start + rows, None] + right.sums).ravel()
        bucket = ((left.costs[start : start + rows, None] - origin + right.costs) >> shift).ravel()
        np.maximum.at(best[1:], bucket, sums)
        # best[b] now bounds the sums that are strictly cheaper than bucket b.
        np.maximum.accumulate(best, out=best)
        records = sums > best[bucket]
        if shift == 0:
            records &= sums == best[bucket + 1]
        found.append(np.flatnonzero(records) + start * len(right))
        held += len(found[-1])
        if held > _MOST_HELD:
            pairs = np.concatenate(found)
            i, j = np.divmod(pairs, len(right))
            sums, costs = left.sums[i] + right.sums[j], left.costs[i] + right.costs[j]
            found, held = [pairs[undominated(sums, costs)]], 0
    i, j = np.divmod(np.concatenate(found), len(right))
    alive = left.sums[i] + right.sums[j] > best[(left.costs[i] - origin + right.costs[j]) >> shift]
    return i[alive], j[alive]


@dataclass(frozen=True)
class Halves:
    """The frontiers of two halves of the risks. Meeting in the middle spares the largest steps."""

    left: Frontier
    right: Frontier

    @classmethod
    def of(cls, values: Sequence[Ints], costs: Sequence[Ints], sizes: Sequence[int]) -> "Halves":
        """`sizes[g]` risks choose among the cells with `values[g]` and `costs[g]`."""
        risks: list[Frontier] = []
        for value, cost, size in zip(values, costs, sizes, strict=True):
            risks += [Frontier(value, cost).take(undominated(value, cost))] * size
        middle = len(risks) // 2
        left = _accumulate(risks[:middle], Frontier.empty())
        if len(sizes) == 1:
            # The halves are the same, but for one more risk if their number is odd.
            return cls(left, _accumulate(risks[2 * middle :], left))
        return cls(left, _accumulate(risks[middle:], Frontier.empty()))

    def least_cost(self, target: int) -> int:
        """A lower bound on the cost of every tuple whose sum reaches the target."""
        _, costs = self.right.cheapest(target - self.left.sums)
        return min(int((costs + self.left.costs).min()), NEVER)

    def reach(self, budget: int) -> int:
        """An upper bound on the sum of every tuple that costs less than the budget."""
        state = np.searchsorted(self.right.costs, budget - self.left.costs) - 1
        sums = (self.left.sums + self.right.sums[state])[state >= 0]
        return int(sums.max(initial=-NEVER))


def _accumulate(risks: Sequence[Frontier], frontier: Frontier) -> Frontier:
    for risk in risks:
        most = max(_MOST_PAIRS // len(risk), _FEWEST_STATES)
        frontier, _, _ = combine(frontier.relaxed(most), risk)
    return frontier

"""Numbers that are sorted from the top down, and only as far as they are asked for."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from lpbounds.numerics.arrays import Floats, Ints

Side = Literal["left", "right"]

# So many numbers place a quantile well enough, and sort in less time than one scan of a million.
_SKETCH = 2**12
# A cut lies this many standard errors deeper than the sketch suggests, so it is seldom too high.
_STANDARD_ERRORS = 4


class OrderStatistics:
    """Takes over an array of finite numbers, which nobody else may change.

    `_top` always holds, ascending, every number that is at least `_top[0]`. So each answer is
    exact, and does not depend on what was asked before. The sketch only chooses how far to sort.
    Arrays are replaced and never changed, so threads can share them.
    """

    def __init__(self, numbers: Floats) -> None:
        self._numbers, self._top = numbers, numbers[:0]
        self.count = len(numbers)
        self.least, self.greatest = float(numbers.min()) + 0.0, float(numbers.max()) + 0.0
        # Drawn at random, since a stride can fall in step with the seasons of the data.
        places = np.random.default_rng(0).integers(self.count, size=_SKETCH)
        self.sketch: Floats = np.sort(numbers[places])

    @cached_property
    def bit_sum(self) -> int:
        """The sum of the bit patterns, modulo 2^64."""
        return int(self._numbers.view(np.uint64).sum())

    def ranked(self, ranks: Ints) -> Floats:
        """The numbers at these ranks, where the greatest has rank 1."""
        top, deepest = self._top, int(ranks.max(initial=0))
        if len(top) < deepest:
            top = self._sort_from(self._cut(max(deepest, 2 * len(top))))
        if len(top) < deepest:
            top = self._sort_from(self.least)
        return top[len(top) - ranks]

    def count_from(self, x: Floats, side: Side) -> Ints:
        """How many numbers are at least x, or for the right side, above x."""
        top = self._top
        if len(top) == self.count or (len(top) and top[0] <= x.min(initial=math.inf)):
            return len(top) - top.searchsorted(x, side)
        everything = x <= self.least if side == "left" else x < self.least
        nothing = x > self.greatest if side == "left" else x >= self.greatest
        top = self._reaching(float(np.min(x, where=~(everything | nothing), initial=math.inf)))
        return np.where(everything, self.count, len(top) - top.searchsorted(x, side))

    def between(self, low: float, high: float) -> Floats:
        """The numbers in [low, high], ascending and with their repeats."""
        if high < self.least:
            return np.zeros(0)
        top = self._reaching(max(low, self.least))
        return top[top.searchsorted(low) : top.searchsorted(high, "right")]

    def _reaching(self, x: float) -> Floats:
        """A top that holds every number from x up."""
        top = self._top
        if x > self.greatest or (len(top) and top[0] <= x):
            return top
        return self._sort_from(min(x, self._cut(2 * len(top))))

    def _cut(self, depth: int) -> float:
        """A number that very likely has at least this rank."""
        expected = depth / self.count * _SKETCH + 1
        rank = math.ceil(expected + _STANDARD_ERRORS * math.sqrt(expected))
        return float(self.sketch[-rank]) if rank < _SKETCH / 2 else self.least

    def _sort_from(self, cut: float) -> Floats:
        top = self._numbers.compress(self._numbers >= cut)
        # Losses are often mostly zeros, and ties at the cut need no sorting.
        above = top[top > cut]
        above.sort()
        ties = len(top) - len(above)
        top[:ties], top[ties:] = cut, above
        top += 0.0  # no negative zero
        top.flags.writeable = False
        self._top = top
        if len(top) == self.count:
            self._numbers = top
        return top

"""The rearrangement algorithm's matrix, with rows of equal or unequal weight."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from lpbounds.certificates.events.packing import Packing
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import Bools, Floats, Ints
from lpbounds.solve.rearrangement.floors import floor_tables
from lpbounds.solve.rearrangement.layouts import Layout

# Ranks take two or four bytes each, and a layout can have somewhat more rows than were asked for.
MOST_RANKS = 2 * budget.MOST_NUMBERS
# One step adds at most this many rows in the place of one, since the next may need them elsewhere.
_MOST_CUTS = 15
# A step adds at most about this many depths to a table for each row, which limits memory.
_NEW_DEPTHS_PER_ROW = 3


class Arrangement:
    """Row j gives slot i the quantile at `depths[g][ranks[i, j]]`, of a tail of any mass.

    With equal weights the depths count in the pooled tail of a group, so m identical risks in R
    rows are as finely resolved as one risk in m * R rows.
    """

    def __init__(self, portfolio: Portfolio, weights: Ints, depths: list[Ints], even: bool) -> None:
        self.portfolio, self.weights, self.depths, self.even = portfolio, weights, depths, even
        budget.require(portfolio.n, len(weights), most=MOST_RANKS)
        self.whole = int(weights.sum())
        kind = np.uint16 if max(map(len, depths)) <= 2**16 else np.int32
        self.ranks: Ints = np.zeros((portfolio.n, len(weights)), dtype=kind)
        self.tables: list[Floats] = []
        self.sums = np.zeros(len(weights))
        self.mass = Fraction(0)
        self._sorted: Ints = self.ranks

    @classmethod
    def in_turns(cls, portfolio: Portfolio, places: Ints) -> "Arrangement":
        """Equal rows, where each line of `places` (n, R) is a permutation.

        Identical risks take the pooled quantiles in turns.
        """
        rows = places.shape[1]
        depths: list[Ints] = [np.arange(1, rows * size + 1) for size in portfolio.sizes]
        self = cls(portfolio, np.ones(rows, dtype=np.int64), depths, even=True)
        self._sorted = np.empty_like(self.ranks)
        for span, size in zip(portfolio.spans, portfolio.sizes.tolist(), strict=True):
            self._sorted[span] = np.arange(rows * size).reshape(rows, size).T
            self.ranks[span] = places[span] * size + np.arange(size)[:, None]
        return self

    @classmethod
    def shuffled(cls, portfolio: Portfolio, rows: int, rng: np.random.Generator) -> "Arrangement":
        places = np.tile(np.arange(rows, dtype=np.int32), (portfolio.n, 1))
        return cls.in_turns(portfolio, rng.permuted(places, axis=1, out=places))

    def divided(self, parts: int, rng: np.random.Generator) -> "Arrangement":
        """Rows made by `in_turns`, each cut into `parts`. That spares the first sweeps."""
        sizes = self.portfolio.sizes[self.portfolio.groups]
        coarse = (self.ranks // sizes[:, None]).astype(np.int32)
        within = np.tile(np.arange(parts, dtype=np.int32), (*coarse.shape, 1))
        places = coarse[..., None] * parts + rng.permuted(within, axis=2, out=within)
        return self.in_turns(self.portfolio, places.reshape(len(coarse), -1))

    @classmethod
    def weighted(
        cls, portfolio: Portfolio, layout: Layout, rng: np.random.Generator
    ) -> "Arrangement":
        """Each risk's steep parts in its own rows, and middling values elsewhere.

        This is a coupling only after the first sweep.
        """
        self = cls(portfolio, layout.weights, layout.depths, even=False)
        for slot, (g, rows) in enumerate(zip(portfolio.groups, layout.owned, strict=True)):
            first, last = np.searchsorted(layout.depths[g], [0.3 * self.whole, 0.7 * self.whole])
            self.ranks[slot] = rng.integers(first, last + 1, len(self.weights), self.ranks.dtype)
            self.ranks[slot, rows] = np.searchsorted(layout.depths[g], layout.starts[g])
        return self

    def focused(
        self, more: int, rng: np.random.Generator, importance: Callable[[Floats, Floats], Floats]
    ) -> "Arrangement":
        """Up to about `more` further rows, cut from those whose rounding costs most.

        `importance` weighs each row's loss, given all rows' sums and losses.
        """
        budget.require(self.portfolio.n, 2 * (len(self.weights) + more))
        bottoms, losses = self._bottoms_and_losses()
        weighs = importance(self.sums, losses)
        is_least = self.sums == self.sums.min()
        need = np.sqrt(np.maximum(losses, 0) * self.weights * weighs)
        wanted = need * (more / max(need.sum(), 1e-300)) + rng.random(len(need))
        cuts = np.minimum(wanted, _MOST_CUTS).astype(np.int64)
        cuts[is_least & (cuts == 0)] = 1
        return self._cut(np.minimum(cuts + 1, self.weights), bottoms, (weighs > 0) | is_least)

    def _bottoms_and_losses(self) -> tuple[Ints, Floats]:
        """The depth at which each entry ends, and what each row loses by being rounded to it."""
        bottoms = np.empty(self.ranks.shape, dtype=np.int64)
        losses = np.zeros(len(self.weights))
        for slot, (group, ranks) in enumerate(zip(self.portfolio.groups, self.ranks, strict=True)):
            order = np.argsort(ranks, kind="stable")
            bottoms[slot, order] = self.weights[order].cumsum()
            before = self.depths[group].searchsorted(bottoms[slot] - self.weights, side="right")
            losses += self.tables[group][np.maximum(before - 1, 0)] - self.tables[group][ranks]
        return bottoms, losses

    def _cut(self, parts: Ints, bottoms: Ints, critical: Bools) -> "Arrangement":
        """Each row in so many parts, with tables that are finer around the `critical` rows."""
        parent = np.repeat(np.arange(len(parts)), parts)
        place = np.arange(len(parent)) - np.repeat(parts.cumsum() - parts, parts)
        size, count = self.weights[parent], parts[parent]
        weights = size * (place + 1) // count - size * place // count
        bottoms = bottoms[:, parent] - size + size * (place + 1) // count
        depths = []
        for span, old in zip(self.portfolio.spans, self.depths, strict=True):
            # Rows move when they are rearranged, so the table is finer than they are.
            near = bottoms[span][:, critical[parent]]
            near = np.sort(np.append(near, near - weights[critical[parent]] // 2))
            stride = max(len(near) // (_NEW_DEPTHS_PER_ROW * len(parent)), 1)
            depths.append(np.union1d(old, near[::stride]))
        finer = Arrangement(self.portfolio, weights, depths, even=False)
        for slot, group in enumerate(self.portfolio.groups):
            finer.ranks[slot] = depths[group].searchsorted(bottoms[slot])
        return finer

    def tabulate(self, mass: Fraction, highs: Floats, lows: Floats | float = -1e200) -> None:
        """Spread the rows over a tail of this mass, with values cut off at `highs` and `lows`."""
        self.mass, self.tables = mass, []  # The old tables go first, which spares memory.
        self.tables = floor_tables(self.portfolio, self.depths, mass / self.whole, self.even)
        for g, low in enumerate(np.broadcast_to(lows, highs.shape)):
            self.tables[g] = np.clip(self.tables[g], low, highs[g])
        self._add_up()

    def _add_up(self) -> None:
        self.sums[:] = 0
        for ranks, group in zip(self.ranks, self.portfolio.groups, strict=True):
            self.sums += self.tables[group].take(ranks)

    def sweep(self, slots: Ints) -> None:
        """Order each slot's values against the sum of the others.

        Serving the neediest row first is optimal for the least sum even when the weights differ,
        as the earliest-deadline rule is for the greatest lateness.
        """
        for slot in slots.tolist():
            clock.checkpoint()
            group = self.portfolio.groups[slot]
            table, ranks = self.tables[group], self.ranks[slot]
            self.sums -= table.take(ranks)
            order = self.sums.argsort()
            if self.even:
                ranks[order] = self._sorted[slot]
            else:
                ranks[order] = self.depths[group].searchsorted(self.weights[order].cumsum())
            self.sums += table.take(ranks)

    def packing(self, rows: Ints | slice = slice(None)) -> Packing:
        cells = np.empty_like(self.ranks[:, rows])
        for span, table in zip(self.portfolio.spans, self.tables, strict=True):
            np.subtract(len(table) - 1, self.ranks[span, rows], out=cells[span])
        levels = tuple(table[::-1] for table in self.tables)
        return Packing(levels, cells, self.weights[rows], self.mass / self.whole)

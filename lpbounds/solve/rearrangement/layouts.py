"""Rows for the rearrangement: how heavy each is, and at which depths the quantiles are tabulated.

A depth is a position in the tail, counted in whole units of mass from the top.
"""

from dataclasses import dataclass

import numpy as np

from lpbounds.heuristics.profile import TAILS
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import HUGE, Bools, Floats, Ints
from lpbounds.solve.events.state import Window

# The units in a tail: fine enough for any row, and products with counts still fit in 64 bits.
WHOLE = 2**40

# Fractions of the tail, dense at both ends.
_ODDS = np.concatenate([np.arange(-25, -12, 0.5), np.arange(-12, 8, 0.125), np.arange(8, 25, 0.5)])
_FRACTIONS = np.concatenate([[0.0], 1 / (1 + np.exp(-_ODDS)), [1.0]])
_WIDTHS = np.diff(_FRACTIONS)
# Every table has these depths from either end, where a quantile function can be steepest.
_DOUBLINGS = 2 ** np.arange(2, 40, dtype=np.int64)

# Owned rows take at most this part of the tail, so that the shared ones can balance the sums.
_MOST_OWNED = 0.9
# A stretch is owned only if its slope is at least this part of the flatter stretches' total.
_STANDS_OUT = 1 / 4
# The tables of quantiles may lose this much on top of the rows. Less needs more quantiles.
_TABLE_LOSS = 0.3
_LEAST_DEPTHS = 16
_MOST_DEPTHS_PER_ROW = 4
# The shared rows are at least this dense, relative to equal rows, however flat the risks are there.
_LEAST_SHARED = 1 / 8


@dataclass(frozen=True)
class Layout:
    """Rows of unequal weight.

    A slot's `owned` rows are cut to fit the steep parts of its quantile function, and it starts
    in them at the depths `starts`.
    """

    weights: Ints
    depths: list[Ints]  # per group, ascending to WHOLE
    owned: list[slice]  # per slot
    starts: list[Ints]  # per group


class Steepness:
    """How fast each quantile function falls across the tail.

    Rounding a row of weight w down to its lowest quantile loses slope * w^2 / 2 of the mean. For a
    given number of rows the loss is least when their density is the square root of the slope.
    """

    def __init__(self, portfolio: Portfolio, window: Window) -> None:
        self.portfolio = portfolio
        tails = np.clip(window.mass * _FRACTIONS, TAILS[0], TAILS[-1])
        if portfolio.bulk is None:
            values = np.array([m.profile.at(tails) for m in portfolio.marginals])
        else:
            values = np.clip(portfolio.table(tails), -HUGE, HUGE)
        values = np.clip(values, window.lows[:, None], window.highs[:, None])
        self.drops = np.maximum(-np.diff(values), 0)
        self.slopes = self.drops / _WIDTHS
        self.own = self._steepest()
        self.shared_slope = float(portfolio.sizes @ (self.drops * ~self.own).sum(axis=1))
        self.free = 1 - float(portfolio.sizes @ (self.own @ _WIDTHS))
        self.demand = np.sqrt(self.slopes + self.shared_slope) * _WIDTHS * self.own
        self.total = float(portfolio.sizes @ self.demand.sum(axis=1))
        self.total += self.free * np.sqrt(self.shared_slope)

    def _steepest(self) -> Bools:
        """Per group, the stretches that get rows of their own.

        The steepest do, for as long as there is room, and as long as they stand out against the
        slopes that all other risks bring to the same row.
        """
        sizes = self.portfolio.sizes[:, None]
        order = np.argsort(-self.slopes, axis=None)
        taken = np.cumsum((sizes * _WIDTHS).ravel()[order])
        rest = np.cumsum((sizes * self.drops).ravel()[order][::-1])[::-1]
        worthy = (taken <= _MOST_OWNED) & (self.slopes.ravel()[order] > _STANDS_OUT * rest)
        count = int(np.flatnonzero(worthy).max(initial=-1)) + 1
        own = np.zeros(self.slopes.shape, dtype=bool)
        own.ravel()[order[:count]] = True
        return own

    @property
    def weighted_loss(self) -> float:
        """The loss with fitted weights, times the number of rows."""
        return (1 + _TABLE_LOSS) * self.total**2 / 2

    @property
    def even_loss(self) -> float:
        """The loss with equal weights, times the number of rows. Identical risks share it."""
        return float(self.drops.sum()) / 2

    def layout(self, rows: int) -> Layout:
        """About `rows` rows. Each slot's own come first, and then the shared ones."""
        density = rows / max(self.total, 1e-300)
        weights: list[Ints] = []
        owned, starts = [], []
        first = 0
        for g, size in enumerate(self.portfolio.sizes.tolist()):
            tops, bottoms = _cut(self.demand[g] * density, self.own[g])
            starts.append(bottoms)
            for _ in range(size):
                weights.append(bottoms - tops)
                owned.append(slice(first, first + len(tops)))
                first += len(tops)
        left = WHOLE - sum(int(w.sum()) for w in weights)
        wanted = self.free * np.sqrt(self.shared_slope) * density
        shared = int(max(wanted, rows * self.free * _LEAST_SHARED)) + 1
        weights.append(np.diff(np.linspace(0, left, shared + 1).round()).astype(np.int64))
        return Layout(np.concatenate(weights), self._depths(rows, starts), owned, starts)

    def _depths(self, rows: int, starts: list[Ints]) -> list[Ints]:
        """Per group, where to tabulate its quantiles: at its own rows, and finely in between."""
        rough = np.sqrt(self.drops * _WIDTHS)
        scaled = rough.sum(axis=1) * np.sqrt(self.portfolio.sizes)
        points = scaled * scaled.sum() / max(_TABLE_LOSS * self.total**2 / rows, 1e-300)
        depths = []
        for g, own in enumerate(starts):
            count = int(min(points[g], _MOST_DEPTHS_PER_ROW * rows)) + _LEAST_DEPTHS
            even = _even(rough[g], _FRACTIONS, count)
            fixed = [own, _DOUBLINGS, WHOLE - _DOUBLINGS, [WHOLE]]
            depths.append(_distinct(np.concatenate([even[1:], *fixed])))
        return depths


def _cut(counts: Floats, own: Bools) -> tuple[Ints, Ints]:
    """The top and bottom depths of rows that tile each run of owned stretches."""
    borders = np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2)
    tops: list[Ints] = [np.zeros(0, dtype=np.int64)]
    bottoms = tops.copy()
    for start, stop in borders:
        run = counts[start:stop]
        edges = _distinct(_even(run, _FRACTIONS[start : stop + 1], int(run.sum()) + 1))
        tops.append(edges[:-1])
        bottoms.append(edges[1:])
    return np.concatenate(tops), np.concatenate(bottoms)


def _even(amounts: Floats, fractions: Floats, count: int) -> Ints:
    """Depths that divide the amounts, which lie between the fractions, into equal parts."""
    running = np.append(0.0, np.cumsum(amounts))
    found = np.interp(np.linspace(0, running[-1], count + 1), running, fractions)
    found[[0, -1]] = fractions[[0, -1]]
    return np.asarray(found * WHOLE).astype(np.int64)


def _distinct(depths: Ints) -> Ints:
    depths = np.sort(depths, kind="stable")
    return depths[np.append(True, depths[1:] != depths[:-1])]

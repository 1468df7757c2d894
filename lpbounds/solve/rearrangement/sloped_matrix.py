"""The rearrangement algorithm's matrix for a `SlopedPacking`. Nothing here is trusted."""

from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from lpbounds.certificates.events.sloped import SlopedPacking, mixing_gain, sure_widths
from lpbounds.model.families.known import ERROR
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats, Ints

# The units of weight in a first row, which leaves room to cut it again and again.
_FIRST_WEIGHT = 2**26
# Unequal rows read their values from a table that is even in log-odds up to this size.
_TABLE_ODDS = 16.0
# It has this many points times the root of the rows, so that its error falls as theirs does.
_TABLE_POINTS = 24
# This part of the new rows evens out the widths, and the rest go where most is lost.
_EVEN_SHARE = 0.65
# A row's needs change as it is rearranged, so one step does not cut it into more parts.
_MOST_PARTS = 256


class SlopedMatrix(ABC):
    """Slot i stacks the rows in the order `orders[i]`, from the top of its tail down.

    `levels` and `widths` have the shape (n, R), and hold the uniform law that each row promises.
    """

    def __init__(self, portfolio: Portfolio, mass: Fraction, weights: Ints) -> None:
        self.portfolio, self.weights = portfolio, weights
        self.unit = mass / int(weights.sum())
        self.masses = weights * float(self.unit)
        shape = portfolio.n, len(weights)
        self.levels, self.widths = np.empty(shape), np.empty(shape)
        self.orders = np.empty(shape, dtype=np.int32)

    @abstractmethod
    def _stacked(self, slot: int, order: Ints) -> tuple[Floats, Floats]:
        """The levels and the widths of the rows in this order."""

    @abstractmethod
    def _sure_levels(self) -> Floats:
        """Of shape (n, R), in the order of the stacks."""

    def floors(self) -> Floats:
        gains = mixing_gain(self.widths.sum(axis=0), self.widths.max(axis=0))
        return np.asarray(self.levels.sum(axis=0) + gains)

    def sweep(self, slots: Ints) -> None:
        """Order each slot's levels against the rest of the floors, as if its widths stayed.

        A row's widest cell is followed only roughly, and is found afresh for each sweep.
        """
        sums, total = self.levels.sum(axis=0), self.widths.sum(axis=0)
        widest = self.widths.max(axis=0)
        for slot in slots.tolist():
            clock.checkpoint()
            levels, widths = self.levels[slot], self.widths[slot]
            sums -= levels
            self.orders[slot] = order = (sums + mixing_gain(total, widest)).argsort()
            total -= widths
            widest[widths == widest] = 0
            levels[order], widths[order] = self._stacked(slot, order)
            sums += levels
            total += widths
            np.maximum(widest, widths, out=widest)

    def _losses(self, highs: Floats) -> Floats:
        """About what each row would gain if it were cut ever finer. Values end at `highs`."""
        stacked = np.take_along_axis(self.levels, self.orders, axis=1)
        tops = highs[self.portfolio.groups, None]
        spans = np.empty_like(stacked)
        drops = -np.diff(np.minimum(stacked, tops), axis=1, prepend=tops)
        np.put_along_axis(spans, self.orders, drops, axis=1)
        return np.maximum((self.levels + spans / 2).sum(axis=0) - self.floors(), 0.0)

    def _shares(self, highs: Floats, outer: float) -> Floats:
        """Each row's part of a finer matrix. A row that is well above the `outer` end has none.

        Sweeps bring a row only within its narrower widths of the others, so those are evened out.
        And the mean loss is least if the parts grow with the square root of what a row loses.
        """
        losses = self._losses(highs)
        matters = self.floors() - losses - self.widths.sum(axis=0) <= outer
        narrow = matters / (1 / (self.widths + 1e-300)).mean(axis=0)
        lossy = matters * np.sqrt(losses * self.masses)
        narrow, lossy = (each / max(each.sum(), 1e-300) for each in (narrow, lossy))
        return np.asarray(_EVEN_SHARE * narrow + (1 - _EVEN_SHARE) * lossy)

    def cut(
        self, rows: int, highs: Floats, outer: float, rng: np.random.Generator
    ) -> "UnequalRows":
        """About so many rows, which start where their parents were."""
        shares = self._shares(highs, outer)
        wanted = (shares * rows + rng.random(len(shares))).astype(np.int64)
        parts = np.clip(wanted, 1, np.minimum(self.weights, _MOST_PARTS))
        parent = np.repeat(np.arange(len(parts)), parts)
        place = np.arange(len(parent)) - np.repeat(parts.cumsum() - parts, parts)
        size, count = self.weights[parent], parts[parent]
        weights = size * (place + 1) // count - size * place // count
        finer = UnequalRows(self.portfolio, self.unit * int(weights.sum()), weights)
        finer.widths[:] = self.widths[:, parent] / count
        finer.levels[:] = self.levels[:, parent] + finer.widths * (count - 1) / 2
        return finer

    def packing(self) -> SlopedPacking:
        stacked, rows = self._sure_levels(), len(self.weights)
        places = np.tile(np.arange(rows)[::-1], (len(stacked), 1))
        levels = []
        for span in self.portfolio.spans:
            own = stacked[span.start, ::-1]
            if span.stop - span.start > 1:
                own = np.unique(stacked[span])
                places[span] = own.searchsorted(stacked[span])
            levels.append(own)
        cells = np.empty(places.shape, np.uint16 if places.max() < 2**16 else np.int32)
        np.put_along_axis(cells, self.orders, places, axis=1)
        return SlopedPacking(tuple(levels), cells, self.weights, self.unit)


class EqualRows(SlopedMatrix):
    """Its cells are the same in any order, so they are evaluated once."""

    def __init__(
        self, portfolio: Portfolio, mass: Fraction, rows: int, rng: np.random.Generator
    ) -> None:
        super().__init__(portfolio, mass, np.full(rows, _FIRST_WEIGHT))
        assert portfolio.bulk is not None
        depths = np.arange(1, rows + 1)[:, None] * (float(mass) / rows)
        levels = _levels_at(portfolio.bulk, depths)
        self._levels = levels.T[portfolio.groups]
        self._widths = sure_widths(portfolio.bulk, levels, self.masses[:, None]).T[portfolio.groups]
        self.orders[:] = np.arange(rows)
        rng.permuted(self.orders, axis=1, out=self.orders)
        np.put_along_axis(self.levels, self.orders, self._levels, axis=1)
        np.put_along_axis(self.widths, self.orders, self._widths, axis=1)

    def _stacked(self, slot: int, order: Ints) -> tuple[Floats, Floats]:
        return self._levels[slot], self._widths[slot]

    def _sure_levels(self) -> Floats:
        return self._levels


class UnequalRows(SlopedMatrix):
    """Its cells depend on the order, so sweeps interpolate. It has orders only after a sweep."""

    def __init__(self, portfolio: Portfolio, mass: Fraction, weights: Ints) -> None:
        super().__init__(portfolio, mass, weights)
        odds = np.linspace(-_TABLE_ODDS, _TABLE_ODDS, int(_TABLE_POINTS * len(weights) ** 0.5))
        self._depths = float(mass) * np.append(1 / (1 + np.exp(-odds)), 1.0)
        self._table = portfolio.table(self._depths)
        self._middles = (self._depths[1:] + self._depths[:-1]) / 2
        self._slopes = -np.diff(self._table) / np.diff(self._depths)

    def _stacked(self, slot: int, order: Ints) -> tuple[Floats, Floats]:
        group, masses = self.portfolio.groups[slot], self.masses[order]
        depths = np.append(0.0, masses.cumsum())
        slopes = np.interp(depths, self._middles, self._slopes[group])
        levels = np.interp(depths[1:], self._depths, self._table[group])
        return levels, masses * np.minimum(slopes[1:], slopes[:-1])

    def _sure_levels(self) -> Floats:
        depths = self.weights[self.orders].cumsum(axis=1) * float(self.unit)
        return np.ascontiguousarray(_levels_at(self.portfolio.slot_bulk, depths.T).T)


def _levels_at(bulk: Bulk, depths: Floats) -> Floats:
    """Quantiles, lowered by enough for the check. The depths rise along the first axis."""
    levels = bulk.isf(np.minimum(depths * (1 + 100 * ERROR) + 16 * EPS, 1.0))
    lowered = np.where(levels < bulk.cap, levels - 4 * bulk.doubt(levels), levels)
    return np.minimum.accumulate(np.maximum(lowered, bulk.bottom), axis=0)

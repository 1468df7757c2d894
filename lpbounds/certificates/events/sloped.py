"""A packing for known families that loses to rounding only in the second order."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from lpbounds.certificates.events.packing import Packing
from lpbounds.certificates.witness import require
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.exact import Exact
from lpbounds.numerics.memo import once


class Stacks(NamedTuple):
    """Each slot's rows from its highest level down, in arrays of shape (R, n).

    A row's `depths` are the weight of the stack down to and including that row.
    """

    rows: Ints
    levels: Floats
    depths: Ints
    widths: Floats

    def by_row(self, stacked: Floats | Ints) -> Floats:
        found = np.empty(stacked.shape)
        np.put_along_axis(found, self.rows, stacked, axis=0)
        return found


def sure_widths(bulk: Bulk, levels: Floats, masses: Floats) -> Floats:
    """For levels that fall along the first axis: lengths above them that hold at most the masses.

    They are rounded down, and end by the level before. An atom can lie only at the bottom or the
    top, and the length is 0 there.
    """
    ends = np.minimum(np.vstack([bulk.top, levels[:-1]]), bulk.top)
    widths = np.minimum(ends - levels, masses / bulk.peak_density(levels, ends))
    return np.where((levels > bulk.bottom) & (widths > 0), widths * (1 - 8 * EPS), 0.0)


def mixing_gain(total: Floats, widest: Floats) -> Floats:
    """What uniform laws from 0 can be coupled to add to at least, from their widths."""
    return np.minimum(total / 2, total - widest)


@dataclass(frozen=True, eq=False)
class SlopedPacking(Packing):
    """A packing whose rows promise each risk a uniform law that starts at its level.

    Each slot stacks its own rows from the top of its quantile function down, so identical risks
    are not pooled. Let a row of mass m end at the depth d, with P(X > level) >= d, and let the
    density be at most m / w from the level to level + w. Then P(X >= level + t w) >= d - t m for t
    from 0 to 1. So within the row, the risk lies above the uniform law of width w.

    Lemma: uniform laws can be coupled to a constant sum if no width exceeds the sum of the others.
    Join them into three comonotonic sets whose widths are the sides of a triangle, and project a
    uniform point of the sphere on each side. By Archimedes' theorem the projections are uniform,
    and they cancel since the sides do. If one width does exceed the others, they all move against
    it. So a row gains the `mixing_gain` over the sum of its levels.

    Depths are rounded up, and tails, widths and sums are rounded down.
    """

    def stacks(self, portfolio: Portfolio) -> Stacks:
        return once(self, (portfolio, "stacks"), lambda: self._stacks(portfolio))

    def _stacks(self, portfolio: Portfolio) -> Stacks:
        bulk = _bulk_of(portfolio)
        order = np.argsort(self.cells, axis=1, kind="stable")[:, ::-1]
        starts = np.cumsum([0, *map(len, self.levels)])[portfolio.groups]
        cells = np.take_along_axis(self.cells, order, axis=1).astype(np.int64)
        levels = np.concatenate(self.levels)[cells.T + starts]
        require(bool(np.isfinite(levels).all()), "The coupling promises an infinite value.")
        weights = self.weights[order.T]
        widths = sure_widths(bulk, levels, weights * float(self.unit))
        return Stacks(order.T, levels, weights.cumsum(axis=0), widths)

    def _floor(self, portfolio: Portfolio) -> Exact:
        if not len(self.weights):
            return math.inf
        stacks = self.stacks(portfolio)
        levels, widths = stacks.by_row(stacks.levels), stacks.by_row(stacks.widths)
        total = widths.sum(axis=1)
        # That covers the sums in any order, and reading a level at an atom as a decimal.
        rounding = (portfolio.n + 8) * EPS * (np.abs(levels).sum(axis=1) + total)
        floors = levels.sum(axis=1) + mixing_gain(total, widths.max(axis=1)) - rounding
        return Fraction(float(floors.min()))

    def check(self, portfolio: Portfolio) -> None:
        self.check_shape(portfolio)
        require(float(self.unit) > 1e-280, "The coupling's unit of mass is too small.")
        stacks = self.stacks(portfolio)
        depths = np.minimum(stacks.depths * (float(self.unit) * (1 + 4 * EPS)), 1.0)
        fits = (depths <= _bulk_of(portfolio).at_least(stacks.levels)).all()
        require(bool(fits), "The coupling gives a risk more mass in its tail than the risk has.")


def _bulk_of(portfolio: Portfolio) -> Bulk:
    require(portfolio.bulk is not None, "A sloped packing needs a sum of known families.")
    return portfolio.slot_bulk

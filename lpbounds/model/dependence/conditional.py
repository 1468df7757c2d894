"""The law of a risk, given that another lies in a slab of its quantiles."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from lpbounds.model.dependence.copula import Pair
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats, Ints

_GRID = 1 / (1 + np.exp(-np.linspace(-30, 25, 2751)))


@dataclass(frozen=True, eq=False)
class Slabs:
    """P(B <= b) given that A lies between neighbouring edges: on average, or at every point.

    Both enclosures hold for every copula. The second is trivial where nothing is known of how the
    conditional probability moves across a slab.
    """

    pair: Pair
    edges: Floats
    averaged: bool
    misfit: float  # how far an edge may be from one at which the copula is known to hold

    def average(self, rows: Ints, b: Floats) -> Floats:
        low, high = self.edges[rows], self.edges[rows + 1]
        return (self.pair.joint(high, b) - self.pair.joint(low, b)) / (high - low)

    def _enclosed(self, rows: Ints, b: Floats, side: int) -> Floats:
        low, high = self.edges[rows], self.edges[rows + 1]
        if self.averaged:
            error = 2 * (self.pair.copula._error + self.misfit) / (high - low)
            value: Floats = self.average(rows, b) + side * error
        else:
            value = self.pair.given_bound(b, low, high, side)
        return np.where(b <= 0, 0.0, np.where(b >= 1, 1.0, np.clip(value, 0, 1)))

    def at_least(self, rows: Ints, b: Floats) -> Floats:
        return self._enclosed(rows, b, -1)

    def at_most(self, rows: Ints, b: Floats) -> Floats:
        return self._enclosed(rows, b, +1)


class Conditional(Marginal):
    """The leaf within one slab. Its quantiles follow the `lower` enclosure, or else the upper."""

    def __init__(self, leaf: Marginal, slabs: Slabs, slab: int, lower: bool) -> None:
        self.leaf, self.slabs, self.row, self.lower = leaf, slabs, np.array(slab), lower
        self.support, ends = leaf.support, tuple(slabs.edges[slab : slab + 2].tolist())
        self.key = ("conditional", leaf.key, slabs.pair, ends, slabs.averaged, slabs.misfit, lower)

    def at_least(self, x: Floats) -> Floats:
        return self.slabs.at_least(self.row, self.leaf.at_least(x))

    def above(self, x: Floats) -> Floats:
        return self.slabs.at_most(self.row, self.leaf.above(x))

    @cached_property
    def _table(self) -> Floats:
        enclosure = self.slabs.at_least if self.lower else self.slabs.at_most
        return np.maximum.accumulate(enclosure(self.row, _GRID))

    def isf(self, u: Floats) -> Floats:
        b = np.interp(u, np.concatenate([[0], self._table, [1]]), np.concatenate([[0], _GRID, [1]]))
        return self.leaf.isf(
            np.where(u >= 1, 1.0, np.where(u <= 0, 0.0, np.clip(b, _GRID[0], _GRID[-1])))
        )

    def floors(self, positions: Ints, unit: Fraction) -> Floats:
        u = positions * float(unit)
        x = self.isf(u + 2e-4 * np.minimum(u, 1 - u) + 1e-9 * u)
        missed = self.capacity(x, unit) < positions
        x[missed] = super().floors(positions[missed], unit)
        return np.maximum.accumulate(x[::-1])[::-1]

    def _negate(self) -> "Conditional":
        first, second = self.slabs.pair.flips
        slabs = replace(self.slabs, pair=replace(self.slabs.pair, flips=(first, not second)))
        return Conditional(self.leaf.negated, slabs, int(self.row), not self.lower)

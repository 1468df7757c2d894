"""The tail of each leaf of a star, given each slab of the centre, as a step function."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated

import numpy as np

from lpbounds.certificates.events.packing import Nodes
from lpbounds.certificates.facts.stars import MISFIT, Sliced
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.model.dependence.conditional import Slabs
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import BLOCK, EPS, Floats, Ints
from lpbounds.numerics.memo import once

# Over all distinct leaves. With their integrals, the tables then take half a gigabyte.
MOST_ENTRIES = 2**25

# For each slab, leaf and row, the place of a node.
Rows = Annotated[Ints, Shape(None, "leaves", None), Within(0), Mark.ANY_WIDTH, Mark.NOT_EMPTY]


class _OnGrid(Slabs):
    """For a column of successive slabs and a row of b, which share much of the work."""

    def average(self, rows: Ints, b: Floats) -> Floats:
        a = self.edges[rows[0, 0] : rows[-1, 0] + 2]
        return np.diff(self.pair.joint_on_grid(a, b), axis=0) / np.diff(a)[:, None]


@dataclass(frozen=True, eq=False)
class Tails:
    """For each slab and node, at least P(Y > node) if `up`, and else at most P(Y >= node).

    A tail falls, so that also bounds it as far as the next node, or else back to the one before.
    Below the first node the step function is 1, as if Y were raised to that node. Past the last,
    the lower bound is 0.
    """

    nodes: Floats
    table: Floats
    up: bool

    @classmethod
    def of(cls, leaf: Marginal, slabs: Slabs, nodes: Floats, up: bool) -> "Tails":
        grid = _OnGrid(slabs.pair, slabs.edges, slabs.averaged, slabs.misfit)
        enclosure, b = (grid.at_most, leaf.above) if up else (grid.at_least, leaf.at_least)
        rows, levels = np.arange(len(slabs.edges) - 1)[:, None], b(nodes)
        table, height = np.empty((len(rows), len(nodes))), max(BLOCK // len(nodes), 8)
        for start in range(0, len(rows), height):
            clock.checkpoint()
            table[start : start + height] = enclosure(rows[start : start + height], levels)
        if up:
            return cls(nodes, np.minimum.accumulate(table, axis=1), up)
        return cls(nodes, np.maximum.accumulate(table[:, ::-1], axis=1)[:, ::-1], up)

    @property
    def steps(self) -> Floats:
        """The step function between each node and the next."""
        return self.table[:, :-1] if self.up else self.table[:, 1:]

    @cached_property
    def _integrals(self) -> Floats:
        """From the middle node outward, so that a far tail does not swamp the digits of others."""
        areas, middle = self.steps * np.diff(self.nodes), len(self.nodes) // 2
        integrals = np.zeros(self.table.shape)
        integrals[:, middle + 1 :] = np.cumsum(areas[:, middle:], axis=1)
        integrals[:, :middle] = -np.cumsum(areas[:, :middle][:, ::-1], axis=1)[:, ::-1]
        return integrals

    def _integral(self, rows: Ints, y: Floats) -> tuple[Floats, Floats]:
        """Up to the node before y, and from there on."""
        passed, last = self.nodes.searchsorted(y, side="right"), len(self.nodes) - 1
        before = np.maximum(passed - 1, 0)
        if self.up:
            step = self.table[rows, before]
        else:
            step = self.table[rows, np.minimum(passed, last)] * (passed <= last)
        rest = np.where(passed > 0, step, 1.0) * (y - self.nodes[before])
        return self._integrals[rows, before], rest

    def area(self, rows: Ints, low: Floats, high: Floats) -> Floats:
        """The integral of the step function from low to high, rounded in its own direction."""
        (a, b), (c, d) = self._integral(rows, low), self._integral(rows, high)
        error = (len(self.nodes) + 8) * EPS * (np.abs(a) + np.abs(b) + np.abs(c) + np.abs(d))
        return (c - a) + (d - b) + (error + 1e-290) * (1 if self.up else -1)


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Sliced):
    """A dual's tables hold on average over a slab, and a coupling's at every point of it."""

    nodes: Annotated[tuple[Nodes, ...], Shape("leaves")]

    @property
    @abstractmethod
    def is_up(self) -> bool:
        """Whether the risks are rounded up."""

    @cached_property
    def rows(self) -> Ints:
        return np.arange(len(self.cells))

    def tails(self) -> list[Tails]:
        """One for each leaf. Leaves that are alike share theirs."""
        require(len(self.nodes) == len(self.star.leaves), MISFIT)
        known: dict[object, Tails] = {}
        found, entries = [], 0
        for i, slabs, nodes in zip(self.star.leaves, self.slabs, self.nodes, strict=True):
            leaf = self.question.terms[i]
            key = leaf.key, slabs.pair, slabs.averaged, slabs.misfit, nodes.tobytes(), self.is_up
            if key not in known:
                entries += len(self.cells) * len(nodes)
                budget.require(entries, most=MOST_ENTRIES)
                known[key] = once(
                    self.edges, key, partial(Tails.of, leaf, slabs, nodes, self.is_up)
                )
            found.append(known[key])
        return found

    def promised(self, places: Ints) -> tuple[Floats, Floats]:
        """For each slab and row, the sum of the nodes at these places, and a bound on its error."""
        require(len(places) == len(self.cells), MISFIT)
        sums, sizes = np.zeros((2, *places[:, 0].shape))
        for k, nodes in enumerate(self.nodes):
            require(places[:, k].max() < len(nodes), MISFIT)
            values = nodes[places[:, k]]
            sums += values
            sizes += np.abs(values)
        return sums, (len(self.nodes) + 4) * EPS * sizes

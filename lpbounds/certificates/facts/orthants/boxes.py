"""Boxes of ranks, some of them mixed to a constant sum, and what a lower bound allows them."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from enum import IntEnum
from fractions import Fraction
from functools import cached_property, reduce
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.orthants.bound import Bound, parts_of_cell
from lpbounds.certificates.facts.orthants.envelopes import allowances
from lpbounds.certificates.facts.orthants.prices import MOST_PER_AXIS
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import EPS, HUGE, Bools, Floats, Ints

# The distribution function of the even filling's three shares falls short of their product by at
# most the first of these times their sum, plus the second; and that of two shares, by at most the
# first. That is so with any of them reflected. The tests enclose both on a grid.
EVEN_CHARGES = {2: 0.092, 3: 0.04}


class Filling(IntEnum):
    """How the terms' shares of the way through their cells are coupled. Each share is uniform."""

    PLAIN = 0  # independently
    MIXED = 1  # so that their sum, weighted by the rises, is as steady as it can be
    EVEN = 2  # for three risks: as the projections of a random direction on a triangle's sides


@dataclass(frozen=True, eq=False)
class Axis:
    """One risk's cells, in ascending ranks of Z. The ranks outside the edges are in no cell.

    At the share t of the way through a cell, counted in the direction in which the term rises, the
    term is promised to be at least the cell's low plus t times its rise.
    """

    edges: Annotated[Floats, Within(1e-12, 1 - 1e-12), Mark.ASCENDING]
    lows: Annotated[Floats, Shape("cells"), Within(-HUGE, HUGE), Mark.NOT_EMPTY]
    rises: Annotated[Floats, Shape("cells"), Within(0, HUGE)]

    def keeps_promises(self, term: Marginal, direction: int) -> bool:
        """Each part of a cell is held to the promise at its upper end, which is rounded up."""
        parts = parts_of_cell(term)
        lows, rises = self.lows[:, None], self.rises[:, None]
        promised = lows + rises * np.arange(1, parts + 1) / parts + 8 * EPS * (np.abs(lows) + rises)
        tails = tails_within(self.edges, direction, parts) + 4 * EPS
        return bool((term.at_least(promised.ravel()) >= tails.ravel()).all())

    def equals(self, other: "Axis") -> bool:
        return all(map(np.array_equal, astuple(self), astuple(other)))

    def padded(self, direction: int, least: float) -> "Axis":
        """With a cell for the ranks on either side. The lower one promises only the `least`."""
        top = self.lows[-1 if direction > 0 else 0]
        first, last = (least, top)[::direction]
        lows = np.concatenate([[first], self.lows, [last]])
        return Axis(np.concatenate([[0], self.edges, [1]]), lows, np.pad(self.rises, 1))


def tails_within(edges: Floats, direction: int, parts: int) -> Floats:
    """The term's tail probability at the lower end of each part of each cell."""
    starts = 1 - edges[:-1] if direction > 0 else edges[1:]
    return starts[:, None] - np.diff(edges)[:, None] * np.arange(parts) / parts


@dataclass(frozen=True, eq=False)
class Boxes(ABC):
    """The tuples of cells, and what mass in each is worth. A subclass says what is allowed.

    Masses come as one table for each `Filling`. They may leave a rest of every cell.
    """

    bound: Bound
    axes: tuple[Axis, ...]
    threshold: Fraction

    @cached_property
    def _rises(self) -> Floats:
        """Of shape (n, *cells), in descending order for each box."""
        rises = np.meshgrid(*(axis.rises for axis in self.axes), indexing="ij")
        return np.sort(rises, axis=0)[::-1]

    @cached_property
    def gaps(self) -> Floats:
        """What each box's lows lack of the threshold, rounded up."""
        s = float(self.threshold)
        sums = reduce(np.add.outer, (axis.lows for axis in self.axes))
        sizes = reduce(np.add.outer, (np.abs(axis.lows) + axis.rises for axis in self.axes))
        return np.asarray(s - sums + 16 * EPS * (sizes + abs(s)) + 1e-300)

    @cached_property
    def _chances(self) -> Floats:
        """A lower bound on the chance of the event, in a box that is filled independently.

        Any k of the terms stay short of the gap only within a simplex, whose volume is the product
        of the gap's ratios to their rises, over k!.
        """
        gaps, volume = np.maximum(self.gaps, 0), np.ones(self.gaps.shape)
        least = 1.0 * (gaps > 0)
        for k, rises in enumerate(self._rises, 1):
            is_short = gaps < 1e9 * rises
            volume = volume * np.divide(
                gaps, k * rises, out=np.full(gaps.shape, 1e9), where=is_short
            )
            least = np.minimum(least, np.where(is_short, volume * (1 + 16 * EPS), 1.0))
        return np.asarray((1 - least) * (1 - EPS))

    @property
    def fillings(self) -> list[Filling]:
        return [each for each in Filling if each is not Filling.EVEN or self.bound.n == 3]

    def sure_rise(self, filling: Filling) -> Floats:
        """What the terms are sure to add to their lows, in each box that is not filled plainly.

        Uniform laws can be coupled to a constant sum if no width exceeds the sum of the others, and
        a rise can be taken for less than it is.
        """
        if filling is Filling.EVEN:
            return np.asarray(1.5 * self._rises[-1])
        others = self._rises[1:].sum(axis=0)
        return np.asarray((others + np.minimum(others, self._rises[0])) / 2)

    def worth(self, filling: Filling) -> Floats:
        """A lower bound on the chance of the event in each box."""
        if filling is Filling.PLAIN:
            return self._chances
        return 1.0 * (self.gaps <= self.sure_rise(filling))

    def shortfall(self, filling: Filling) -> Floats:
        """An upper bound on the mean by which the promises fall short of the threshold in each box.

        Filled plainly, they do so on a simplex in the box's lowest corner, or on a part of it. The
        mean is also the gap less the mean rise, plus the same for the highest corner. It is left
        infinite in boxes that the threshold does not cut.
        """
        if filling is not Filling.PLAIN:
            return np.maximum(self.gaps - self.sure_rise(filling), 0)
        whole = self._rises.sum(axis=0)
        is_cut = (self.gaps > 0) & (self.gaps < whole) & (whole < 1e9 * self._rises[-1])
        gaps, rises, whole = self.gaps[is_cut], self._rises[:, is_cut], whole[is_cut]
        depths, doubt = np.array([gaps, whole - gaps]), 16 * EPS * whole
        ratios = (depths + doubt)[:, None] / rises
        low, high = (depths + doubt) * ratios.prod(axis=1) / math.factorial(self.bound.n + 1)
        found = np.full(self.gaps.shape, np.inf)
        found[is_cut] = np.minimum(low, gaps - whole / 2 + high * (1 + 32 * EPS)) + doubt
        return found

    def _offsets(self) -> list[Ints]:
        """For each axis, how far each corner lies past the lower edge of each cell.

        The corners are the tuples of the edges and of the rank 1.
        """
        sizes = (len(axis.lows) for axis in self.axes)
        return [np.subtract.outer(np.arange(size + 2), np.arange(size)) for size in sizes]

    @abstractmethod
    def _charge(self, filling: Filling, k: int) -> tuple[float, int]:
        """The share that is charged where k axes cut a box, and the last offset that counts."""

    def charges(self, filling: Filling) -> Iterator[tuple[float, list[Bools]]]:
        """Shares of a box's mass that count against the bound, each on a product of one matrix of
        corners and cells per axis.

        Their interpolant is at least what the filling's distribution function differs from a plain
        one's, in the direction of the bound.
        """
        offsets = self._offsets()
        for is_cut in itertools.product((False, True), repeat=self.bound.n):
            if filling is Filling.PLAIN or (k := sum(is_cut)) < 2:
                continue
            share, last = self._charge(filling, k)
            pairs = zip(offsets, is_cut, strict=True)
            yield share, [(own >= 0) & (own <= last) if cut else own > 0 for own, cut in pairs]

    def charged(self, masses: Floats) -> Floats:
        """The sum of the charges at each corner."""
        return np.asarray(
            sum(
                share * _summed(masses[filling], sets)
                for filling in self.fillings
                for share, sets in self.charges(filling)
            )
        )

    def rests(self, masses: Floats) -> list[Floats]:
        """What the boxes leave of each cell, rounded down."""
        whole, rounding = masses.sum(axis=0), 1 + (masses.size + 8) * EPS
        return [
            np.diff(axis.edges)
            - rounding * np.moveaxis(whole, i, 0).reshape(len(axis.lows), -1).sum(1)
            for i, axis in enumerate(self.axes)
        ]

    @abstractmethod
    def meets_bound(self, masses: Floats) -> bool:
        """Whether these masses do so, with the rest, provided that they overdraw no cell."""

    def reached_by_rest(self, rests: Sequence[Floats]) -> float:
        """A lower bound on the mass of the rest that reaches the threshold."""
        return 0.0


class BoxesAbove(Boxes):
    """Under a lower bound. What the boxes leave of the ranks is coupled comonotonically.

    Lemma: the copula at u is the least over i of u_i - H_i(u), where H_i is the boxes' mass with
    rank i up to u_i and some other rank beyond its own. For plain boxes H_i is multilinear between
    the corners, and for the others it is at most that plus the interpolant of their charges. So the
    bound holds from the first edge on if it holds with the limits at the corners. Below that edge,
    which is the same for all risks, the boxes have no mass and the copula is the largest of all.
    """

    @cached_property
    def limits(self) -> list[Floats]:
        """For each i, the most mass that may have rank i up to a corner and some other beyond."""
        return allowances(self.bound.copula, [np.append(axis.edges, 1) for axis in self.axes])

    def escaping(self, i: int) -> Iterator[list[Bools]]:
        """Disjoint sets of boxes that together count against `limits[i]`, by the first other rank
        that is beyond the corner. Each is a product of one matrix of corners and cells per axis."""
        below = [offsets > 0 for offsets in self._offsets()]
        for j in set(range(self.bound.n)) - {i}:
            yield [
                own if k == i or k < j else ~own if k == j else np.ones_like(own)
                for k, own in enumerate(below)
            ]

    def _charge(self, filling: Filling, k: int) -> tuple[float, int]:
        """Any filling has Fréchet's bound, the sum of the shares less n - 1, which is linear.
        At a corner where k shares are 0 and the others 1, that lacks k - 1."""
        return (EVEN_CHARGES[k], 1) if filling is Filling.EVEN else (k - 1, 0)

    def usage(self, masses: Floats) -> list[Floats]:
        """What counts against each of the limits, rounded up. No term is negative."""
        charged = self.charged(masses)
        whole, rounding = masses.sum(axis=0), 1 + (sum(masses.shape) + 32) * EPS
        return [
            rounding * (charged + np.sum([_summed(whole, sets) for sets in self.escaping(i)], 0))
            for i in range(self.bound.n)
        ]

    def meets_bound(self, masses: Floats) -> bool:
        pairs = zip(self.usage(masses), self.limits, strict=True)
        return all((used <= most).all() for used, most in pairs)

    def reached_by_rest(self, rests: Sequence[Floats]) -> float:
        """The mass of the comonotonic rest that reaches the threshold, if all terms rise together.

        Counted from the top, a term's rest has not left a cell before the rests down to there are
        used up, and the ranks beyond the edges come first.
        """
        if len(set(self.bound.directions)) > 1:
            return 0.0
        order = slice(None, None, -self.bound.directions[0])
        ends = [
            np.cumsum(rest[order]) + (1 - axis.edges[-1] if order.step < 0 else axis.edges[0])
            for rest, axis in zip(rests, self.axes, strict=True)
        ]
        masses = np.concatenate(ends)
        masses = masses[masses <= min(own[-1] for own in ends)]
        # A term is no lower at a smaller tail probability, so the last cell's promise covers all.
        cells = tuple(own.searchsorted(masses) for own in ends)
        is_reached = self.gaps[(order,) * self.bound.n][cells] <= 0
        return float(masses[is_reached].max(initial=0)) * (1 - 4 * MOST_PER_AXIS * EPS)


def _summed(masses: Floats, sets: Sequence[Bools]) -> Floats:
    for own in sets:
        masses = np.tensordot(masses, own.astype(float), axes=(0, 1))
    return masses

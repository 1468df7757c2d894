"""Witnesses for the mean of a convex function of the total, or of a product.

Masses count in proportion to their sum. The dual functions that can be evaluated are those of the
witness's slices, so they hold as nearly as the slices are fine. The proofs do not use them.
"""

import math
import sys
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from lpbounds.certificates import gate
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.means.far import far_change
from lpbounds.certificates.means.products import product_bounds
from lpbounds.certificates.means.rows import Column, Rows, jensen, weighted_sum
from lpbounds.certificates.means.tables import TableCoupling, TableDual
from lpbounds.certificates.mixing.symmetric import are_symmetric, centres_of, kins_of
from lpbounds.certificates.witness import Witness, require
from lpbounds.model.aggregates.curves import Concave, Curve
from lpbounds.model.marginals.slices import LEAST_MASS, Slices
from lpbounds.numerics import budget
from lpbounds.numerics.arrays import EPS, Floats, Function, Ints, all_tuples
from lpbounds.numerics.exact import round_down, round_up
from lpbounds.numerics.memo import once
from lpbounds.questions.expectations import ExpectationQuestion, StandardProduct
from lpbounds.questions.means import MOST_TUPLES
from lpbounds.questions.quantity import EXPECTATIONS

Masses = Annotated[Floats, Shape("rows"), Within(LEAST_MASS, 1), Mark.NOT_EMPTY]


@dataclass(frozen=True, eq=False, repr=False)
class _OfExpectation(Witness):
    question: ExpectationQuestion
    answers = EXPECTATIONS

    def _require_even(self) -> None:
        question = self.question
        require(not (question.wants_spread or question.is_bilinear), "It is for the other extreme.")

    def _together(self, masses: Floats) -> Iterator[Column]:
        """The columns of rows in which all terms rise together."""
        question, sizes = self.question, self.question.portfolio.sizes
        if (table := question.all_slices(masses)) is not None:
            yield np.arange(len(sizes)), sizes, table
            return
        for group, size in enumerate(sizes.tolist()):
            yield group, size, question.slices(group, masses)


class _Sloped(_OfExpectation, DualFunctions):
    """Each function has, between two of its term's slices, the slope of g between their totals."""

    @abstractmethod
    def _knots(self, group: int, slot: int) -> tuple[Floats, Floats, Floats]:
        """The masses of a term's slices from the top down, its values, and the totals."""

    @cached_property
    def _mean(self) -> float:
        return float(gate.outer_end(self.question, self)) * (
            1 if self.question.wants_spread else -1
        )

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        question, portfolio = self.question, self.question.portfolio
        slot = int(portfolio.slots[risk])
        with np.errstate(all="ignore"):
            masses, knots, totals = (a[::-1] for a in self._knots(portfolio.groups[slot], slot))
            rises = np.diff(knots) * self._slopes(totals)
            # Summed from the median outward, since the far tails would swamp the digits.
            middle = int(np.searchsorted(np.cumsum(masses), masses.sum() / 2))
            values = np.concatenate(
                [-rises[:middle][::-1].cumsum()[::-1], [0], rises[middle:].cumsum()]
            )
            values += self._mean / self.n - np.average(values, weights=masses)
        y = question.term(question.transforms[risk](x))
        return np.interp(y, knots, values) * (-1 if isinstance(question.measure, Concave) else 1)

    def _slopes(self, totals: Floats) -> Floats:
        question = self.question
        if question.is_bilinear:  # The totals are then the other risk's values.
            slopes = (totals[1:] + totals[:-1]) / 2
            if not isinstance(question.measure, StandardProduct):
                return slopes
            return slopes / math.sqrt(math.prod(known.variance for known in question.moments))
        curve, ends = question.curve, np.sort([totals[:-1], totals[1:]], axis=0)
        ends = np.clip(ends + 1e-6 * curve.spread * np.array([[-1], [1]]), *curve.support)
        return np.nan_to_num(np.diff(curve(ends), axis=0)[0] / (ends[1] - ends[0]))


@dataclass(frozen=True, eq=False, repr=False)
class _Sorted(_OfExpectation):
    """All terms rise together, or for the other extreme, one of two falls as the other rises.

    Lemma (Lorentz, 1953; Tchen, 1980): no coupling passes these for a convex function of a sum, or
    for a product of two. So enclosing the mean under that one coupling gives both ends.
    """

    masses: Masses

    def _columns(self) -> Iterator[Column]:
        question, portfolio = self.question, self.question.portfolio
        if question.wants_spread and not question.is_bilinear:
            yield from self._together(self.masses)
            return
        for risk, group in enumerate(portfolio.groups.tolist()):
            order = slice(None, None, -1 if risk and not question.wants_spread else 1)
            yield group, 1, question.slices(group, self.masses[order]).take(order)

    def enclosure(self) -> tuple[Floats, Floats]:
        """Of the mean within each row."""
        return once(self.masses, ("enclosure", id(self.question)), self._enclosure)

    def _enclosure(self) -> tuple[Floats, Floats]:
        question = self.question
        require(question.wants_spread or self.n <= 2, "Only two terms can be opposed.")
        require(len(self.masses) > 1, "There must be two rows or more.")
        with np.errstate(all="ignore"):
            if question.is_bilinear:
                x, y = (own for _, _, own in self._columns())
                return product_bounds(question, self.masses, x, y)
            rows = Rows(question, self.masses, self._columns())
            return rows.at_least(), rows.at_most()

    def _end(self, outer: bool) -> float:
        up = outer == self.question.wants_spread
        with np.errstate(all="ignore"):
            mean = weighted_sum(self.masses, self.enclosure()[up], up)
        return mean if self.question.wants_spread else -mean


class SortedCoupling(_Sorted, Coupling):
    def proves(self) -> float:
        return self._end(outer=False)


class SortedDual(_Sorted, _Sloped):
    def proves(self) -> float:
        return self._end(outer=True)

    @cached_property
    def _centres(self) -> Floats:
        return np.vstack([own.centres for _, _, own in self._columns()])

    def _knots(self, group: int, slot: int) -> tuple[Floats, Floats, Floats]:
        question, centres = self.question, self._centres
        if question.wants_spread and not question.is_bilinear:
            return self.masses, centres[group], question.portfolio.sizes @ centres
        totals = centres[1 - slot] if question.is_bilinear else centres.sum(axis=0)
        if isinstance(question.measure, StandardProduct):
            totals = totals - question.moments[1 - slot].mean
        order = slice(None, None, -1 if slot and not question.wants_spread else 1)
        return self.masses[order], centres[slot][order], totals[order]


@dataclass(frozen=True, eq=False, repr=False)
class OrderedRows(_OfExpectation, Coupling):
    """Each slot lists the rows in an order, and gives them its slices from the top down.

    Lemma: whatever the orders, each term has its own law. Within a row the terms rise together.
    """

    masses: Masses
    orders: Annotated[Ints, Shape("risks", "rows"), Within(0), Mark.ANY_WIDTH]

    def _columns(self) -> Iterator[Column]:
        if (self.orders == np.arange(len(self.masses))).all():
            yield from self._together(self.masses)
            return
        for group, order in zip(self.question.portfolio.groups.tolist(), self.orders, strict=True):
            places = np.argsort(order)
            require((order[places] == np.arange(len(order))).all(), "An order misses a row.")
            yield group, 1, self.question.slices(group, self.masses[order]).take(places)

    def enclosure(self) -> tuple[Floats, Floats]:
        """Of the mean within each row."""

        def compute() -> tuple[Floats, Floats]:
            self._require_even()
            require(len(self.masses) > 1, "There must be two rows or more.")
            with np.errstate(all="ignore"):
                rows = Rows(self.question, self.masses, self._columns())
                return rows.at_least(), rows.at_most()

        return once(self, "enclosure", compute)

    def proves(self) -> float:
        with np.errstate(all="ignore"):
            return -weighted_sum(self.masses, self.enclosure()[1], up=True)


class ConstantTotal(_OfExpectation, Coupling):
    """Symmetric unimodal terms that add to the sum of their centres, by the lemma of `Cancelling`.

    That sum is known to its last digits, and a convex function is largest at an end of them.
    """

    def proves(self) -> float:
        portfolio, curve = self.question.portfolio, self.question.curve
        self._require_even()
        is_symmetric = are_symmetric(portfolio) and not self.question.is_logarithmic
        require(is_symmetric, "A term is not known to be symmetric and unimodal.")
        require(not any(kin.rest for kin in kins_of(portfolio)), "A term outweighs its kin.")
        least, most = centres_of(portfolio)
        return -float(curve.at_most(np.array([round_down(least), round_up(most)])).max())


@dataclass(frozen=True, eq=False, repr=False)
class PeelPath(_Sloped):
    """Many peels in a row, as in `Peels`, each high (side 1) or low (-1). They leave the `rest`.

    In peel k, each term of group g is at that side with the mass `masses[k, g]`, and at the other
    side while the others are. Line up the high peels, the rest, and the low peels in reverse.

    Lemma: by that of `Peels`, each start of this line has an integral that the total's upper part
    of the same mass reaches under any coupling, and the whole line has the total's. Summing by
    parts, E g(total) is at least the line's mean of any tangents to g whose slopes fall along it.
    If the total is a whole number, g may be replaced by its chords between whole numbers.
    """

    masses: Annotated[Floats, Shape("peels", "groups"), Within(0, 1)]
    sides: Annotated[Ints, Shape("peels"), Within(-1, 1)]
    rest: Masses

    def _line(self) -> tuple[Floats, Ints]:
        """The masses along the line, and each peel's place on it, with that of the rest last."""
        keys = np.append(self.sides / (1 + np.arange(len(self.sides))), 0)
        events = np.append(self.masses @ self.question.portfolio.sizes, math.fsum(self.rest))
        return events[np.argsort(-keys)], np.argsort(np.argsort(-keys))

    def _column(self, group: int) -> tuple[Floats, Ints, Slices]:
        """A term's masses from the top down, their places on the line, and their slices."""
        sizes, places = self.question.portfolio.sizes, self._line()[1]
        own, others = (
            self.masses[:, group],
            self.masses @ (sizes - (np.arange(len(sizes)) == group)),
        )
        tops, bottoms = np.where(self.sides > 0, [own, others], [others, own])
        masses = np.concatenate([tops, self.rest, bottoms[::-1]])
        places = np.concatenate([places[:-1], np.full(len(self.rest), places[-1]), places[-2::-1]])
        masses, places = masses[masses > 0], places[masses > 0]
        return masses, places, self.question.slices(group, masses, (len(sizes) + 2) * EPS)

    def _capped(self, group: int, masses: Floats, own: Slices) -> tuple[Slices, float]:
        """The slices of a term that is cut off where they have no mean, and what that can cost.

        Lemma: if g falls and is convex, then adding the part that was cut off lowers it most where
        the other terms are least. The same holds from the other side for a g that rises.
        """
        question = self.question
        side = 1 if np.isinf(own.most[0]) else -1 if np.isinf(own.least[-1]) else 0
        if not side or question.is_logarithmic or question.curve.decline(side) is None:
            return own, 0.0
        curve, marginal = question.curve, question.portfolio.marginals[group]
        upper = own if side > 0 else own.negated()
        count = int(np.flatnonzero(np.isinf(upper.most))[-1]) + 1
        ends = side * curve.support[side < 0], side * marginal.support[side < 0]
        others, rounding = ends[0] - ends[1], 4 * EPS * (abs(ends[0]) + abs(ends[1]))
        if count == len(masses) or not math.isfinite(others):
            return own, 0.0
        mass = math.fsum(masses[::side][:count]) / math.fsum(masses) * (1 + self._doubt)
        first = np.nextafter(others - rounding + upper.floors[count - 1], -np.inf)
        value = float(curve.at_most(np.array([side * first]))[0])
        fall = far_change(curve, [(marginal, 1)], side, mass, others + rounding, value, -1)
        return upper.capped(count) if side > 0 else upper.capped(count).negated(), mass * fall

    def _pools(self) -> tuple[Floats, Floats, Floats, Ints, float]:
        """Stretches of the line whose means fall: their masses, bounds on those means, and the
        stretch of each place. Any stretches would be valid. Last comes the cost of any caps."""
        from scipy.optimize import isotonic_regression

        line, cost = self._line()[0], 0.0
        integrals, sizes = np.zeros((2, len(line))), np.zeros(len(line))
        counts = self.question.portfolio.sizes
        table = None if len(self.sides) else self.question.all_slices(self.rest)
        if table is not None:
            weights = counts[:, None] * self.rest
            integrals[:, 0] = (weights * table.least).sum(), (weights * table.most).sum()
            sizes[0] = (weights * np.abs(table.centres)).sum()
        for group, size in enumerate(counts.tolist() if table is None else []):
            masses, places, own = self._column(group)
            own, fall = self._capped(group, masses, own)
            cost += size * fall
            integrals += [size * np.bincount(places, masses * x) for x in (own.least, own.most)]
            sizes += size * np.bincount(places, masses * np.abs(own.centres))
        rough = np.nan_to_num(np.where(np.isfinite(integrals[0]), *integrals) / line)
        starts = isotonic_regression(rough, weights=line, increasing=False).blocks
        pooled = np.add.reduceat([line, *integrals, sizes], starts[:-1], axis=1)
        least, most, sizes = pooled[1:] / pooled[0]
        # With masses that are all slight, their products with small values can underflow.
        rounding = self._doubt * (sizes + self.n * sys.float_info.min / pooled[0])
        pools = np.repeat(np.arange(len(least)), np.diff(starts))
        return pooled[0], least - rounding, most + rounding, pools, cost

    @property
    def _doubt(self) -> float:
        return (2 * len(self.sides) + len(self.rest) + 4 * self.n + 16) * EPS

    def proves(self) -> float:
        question, masses = self.question, self.masses
        self._require_even()
        fits = masses.shape[1] == len(question.portfolio.sizes) and len(self.rest) > 1
        require(fits and self.sides.all(), "The peels are for other risks, or have no side.")
        is_used = masses >= LEAST_MASS
        require(is_used.any(axis=1).all() and not masses[~is_used].any(), "A peel is too slight.")
        budget.require(masses.shape[1], len(self.rest))
        with np.errstate(all="ignore"):
            line, least, most, _, cost = self._pools()
            curve = _Chords(question.curve) if question.is_whole else question.curve
            values = jensen(curve, least, most, descending=True)
            return cost - weighted_sum(line, values, up=False, doubt=self._doubt)

    # For the functions that are evaluated. A proof always works them out afresh.
    _kept_pools = cached_property(_pools)

    def _knots(self, group: int, slot: int) -> tuple[Floats, Floats, Floats]:
        (masses, places, own), (_, least, most, pools, _) = self._column(group), self._kept_pools
        return masses, own.centres, np.where(np.isfinite(least), least, most)[pools[places]]


class _Chords(Curve):
    """The curve at whole numbers, and straight between them."""

    def __init__(self, curve: Curve) -> None:
        self._curve, self.support, self.size = curve, curve.support, curve.size
        self.turns = float(np.floor(curve.turns[0]) - 1), float(np.ceil(curve.turns[1]))

    def at_least(self, totals: Floats) -> Floats:
        return self._between(self._curve.at_least, totals)

    def at_most(self, totals: Floats, values: Floats | None = None) -> Floats:
        return self._between(self._curve.at_most, totals)

    @staticmethod
    def _between(bound: Function, totals: Floats) -> Floats:
        share = totals - np.floor(totals)
        return (1 - share) * bound(np.floor(totals)) + share * bound(np.ceil(totals))


class _OnTuples(_OfExpectation):
    """The witnesses of a function of discrete risks, for the least mean of the curve.

    A total is rounded before the curve is taken, and the curve is steepest at the ends.
    """

    def _margin(self) -> float:
        question = self.question
        self._require_even()
        require(
            question.on_tuples.tuples <= MOST_TUPLES, "It needs discrete risks with few values."
        )
        largest = np.abs(question.on_tuples.table).max(keepdims=True)
        curve, portfolio = question.curve, question.portfolio
        if question.is_logarithmic:
            return float(self.n * EPS * largest[0])
        sizes = portfolio.sizes @ np.abs([m.support for m in portfolio.marginals]).max(axis=1)
        ends = np.array(curve.support) if question.pole is None else question.pole.others
        step = (self.n + 8) * EPS * sizes * np.array([1, -1])
        ends = np.clip(ends - step, *curve.support)
        return float(np.abs(curve(ends + step) - curve(ends)).max() + 3 * curve.error(largest)[0])


@dataclass(frozen=True, eq=False, repr=False)
class TupleCoupling(_OnTuples, Coupling):
    places: Ints
    weights: Floats

    @cached_property
    def table(self) -> TableCoupling:
        return TableCoupling(self.question.on_tuples, self.places, self.weights)

    def proves(self) -> float:
        question, margin = self.question, self._margin()
        (low, high), tuples = question.curve.edges, question.on_tuples
        is_known = low <= question.curve.support[0] and question.curve.support[1] <= high
        require(is_known, "g overflows at some totals.")
        mean = margin - float(gate.inner_end(tuples, self.table))
        if question.pole is None:
            return -mean
        parts = zip(
            question.transforms, tuples.atoms, all_tuples(tuples.shape, self.places), strict=True
        )
        terms = np.array([t(risk.values[cells]) for t, risk, cells in parts])
        share = question.pole.share_to_keep(question.pole.departures(terms), self.weights)
        require(share >= 0, "The coupling does not avoid the totals where g is infinite.")
        return -(mean + (1 - share + EPS) * abs(float(tuples.table.max()) + margin - mean))


@dataclass(frozen=True, eq=False, repr=False)
class TupleDual(_OnTuples, DualFunctions):
    potentials: Floats

    @cached_property
    def table(self) -> TableDual:
        return TableDual(self.question.on_tuples, (None,), self.potentials[None])

    def proves(self) -> float:
        return self._margin() + float(gate.outer_end(self.question.on_tuples, self.table))

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        return self.table[risk](x) * (-1 if isinstance(self.question.measure, Concave) else 1)

"""Bounds on the mean of a convex function of the total, within rows that hold a slice of each term.

Infinities and NaN can arise here. Each ends as the bound that says nothing.
"""

import math
import sys
from collections.abc import Iterable

import numpy as np

from lpbounds.certificates.means.far import far_change, far_product, pole_rise
from lpbounds.model.aggregates.curves import NO_GROWTH, Curve
from lpbounds.model.marginals.moments import Moments
from lpbounds.model.marginals.slices import Slices
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.questions.expectations import ExpectationQuestion

# Rows at an end are bounded one by one. Past this many, finer rows would be of no use.
_MOST_ENDS = 64

# A group, a number of its terms, and the slices that they take in each row. With a first axis on
# all three, it is many such columns.
Column = tuple[int | Ints, int | Ints, Slices]


def weighted_sum(masses: Floats, values: Floats, up: bool, doubt: float = 0.0) -> float:
    """The mean for masses in this proportion, moved by more than its rounding."""
    terms = masses / math.fsum(masses) * values
    if not np.isfinite(terms).all():
        return math.inf if up else -math.inf
    error = (64 * EPS + 2 * doubt) * float(np.abs(terms).sum())
    return float(terms.sum()) + (error if up else -error)


def deviations_within(own: Slices, shares: Floats, known: Moments) -> Floats:
    """By Bhatia and Davis (2000), or from what the slices' means leave of the whole variance."""
    # The roots come first: a variance can underflow, while the other risk makes up for its scale.
    deviations: Floats = np.sqrt(own.most - own.floors) * np.sqrt(own.ceilings - own.least)
    if known.has_variance:
        gaps = np.maximum(own.least - known.mean, known.mean - own.most) - known.mean_error
        between = weighted_sum(shares, np.maximum(gaps, 0) ** 2, up=False)
        within = (known.variance + known.variance_error) * (1 + 16 * EPS) - between
        deviations = np.fmin(deviations, np.sqrt(max(within, 0.0) / shares))
    return deviations


def _times(count: int | Ints, values: Floats) -> Floats:
    return count * values if isinstance(count, int) else (count[:, None] * values).sum(axis=-2)


class Rows:
    """The totals of some columns. Within a row the terms move together, or two move oppositely."""

    def __init__(
        self,
        question: ExpectationQuestion,
        masses: Floats,
        columns: Iterable[Column],
    ) -> None:
        self.question, self.shares = question, masses / math.fsum(masses)
        # Those of the ends and the mean, then of the parts of the terms above and below a centre.
        sums, sizes = np.zeros((7, len(masses))), np.zeros(len(masses))
        self._ends = {1: np.zeros(len(masses)), -1: np.zeros(len(masses))}
        self._unbounded: dict[tuple[int, int], list[tuple[int, int]]] = {}
        self._deviations, known = np.zeros(len(masses)), question.fallback_moments
        for group, count, own in columns:
            if known and isinstance(group, int):
                self._deviations += count * deviations_within(own, self.shares, known[group])
            else:
                self._deviations += np.inf
            low, high, centre = own.floors, own.ceilings, own.centres
            above = (own.most - low) * np.fmin((high - centre) / (high - low), 1)
            below = (high - own.least) * np.fmin((centre - low) / (high - low), 1)
            sums += _times(count, np.array([low, own.least, centre, own.most, high, above, below]))
            sizes += _times(
                count, np.abs(centre) + np.where(np.isfinite(high - low), high - low, 0)
            )
            groups, counts = np.ravel(group).tolist(), np.ravel(count).tolist()
            for side, end in ((1, high), (-1, -low)):
                self._ends[side] += _times(count, np.where(np.isfinite(end), end, 0))
                for place in np.flatnonzero(np.isinf(end)).tolist():
                    k, row = divmod(place, len(masses))
                    self._unbounded.setdefault((side, row), []).append((groups[k], counts[k]))
        self.rounding = (question.n + 16) * EPS * sizes
        self.low, self.least = sums[:2] - self.rounding
        self.most, self.high = sums[3:5] + self.rounding
        self.centre = np.clip(sums[2], *question.curve.support)
        self._above, self._below = sums[5:] + 2 * self.rounding

    def at_least(self) -> Floats:
        """By Jensen's inequality, or from the far quantiles where the mean has no bound."""
        curve = self.question.curve
        bounds = jensen(curve, self.least, self.most)
        for side, means in ((1, self.most), (-1, self.least)):
            rows = np.flatnonzero(np.isinf(means) & np.isneginf(bounds))
            if 0 < len(rows) <= self._most_ends and curve.decline(side) is not None:
                values = curve.at_least(self.centre[rows])
                falls = [
                    self._far(side, *each, -1) for each in zip(rows.tolist(), values, strict=True)
                ]
                bounds[rows] = np.fmax(values - falls, -np.inf)
        return bounds

    @property
    def _most_ends(self) -> int:
        return 2 * self.question.n + _MOST_ENDS

    def at_most(self) -> Floats:
        """Lemma (Ben-Tal and Hochman, 1972): with the slopes a and b of the chords from a centre c
        to the row's ends, g(S) <= g(c) + a (S - c)+ - b (c - S)+. Each of these parts is at most
        the sum of the terms' own, whose mean a chord bounds, and they differ by S - c. Of the three
        bounds that follow, one avoids a slope that rounding has spoilt.

        In an unbounded row, g(S) - g(c) is at most its value at the end of each side.
        """
        curve = self.question.curve
        totals = np.clip([self.low, self.centre, self.high], *curve.support)
        values = curve(totals)
        curve.require_convex(totals, values)
        left, value, right = curve.at_most(totals, values)
        down, up = np.diff(totals, axis=0)
        a, b = (right - value) / up, (value - left) / down
        a, b = np.where(up > 0, a, np.nan_to_num(b)), np.where(down > 0, b, np.nan_to_num(a))
        above, below = np.fmin(self._above, up), np.fmin(self._below, down)
        doubt, bend = np.maximum(self.most - self.centre, self.centre - self.least), a - b
        bounds = np.fmin.reduce(
            [
                np.abs(b) * doubt + np.maximum(bend, 0) * above,
                np.abs(a) * doubt + np.maximum(bend, 0) * below,
                np.maximum(a, 0) * above + np.maximum(-b, 0) * below,
            ]
        )
        bounds += sys.float_info.min * (doubt + above + below)  # for slopes that underflow
        rises = {1: np.maximum(right - value, 0), -1: np.maximum(left - value, 0)}
        marginals = self.question.portfolio.marginals
        for side, rise in rises.items():
            rows = np.flatnonzero(np.isinf(ends := totals[1 + side]))
            if len(rows) and curve.growth(side) is NO_GROWTH:
                rise[rows] = 0
            elif len(rows) <= self._most_ends:
                rise[rows] = [self._far(side, row, value[row], 1) for row in rows.tolist()]
            if self.question.fallback_moments and math.isinf(curve.support[side > 0]):
                np.fmin(rise, self._square_rise(side, value), out=rise)
            at_pole = np.isfinite(ends) & (ends == curve.support[side > 0]) & np.isinf(rise)
            for row in np.flatnonzero(at_pole)[-_MOST_ENDS:].tolist():
                rise[row] = pole_rise(curve, marginals, side, self.shares[row], value[row])
        rise = np.fmin(bounds, rises[1] + rises[-1]) * (1 + (self.question.n + 32) * EPS)
        return np.where(np.isnan(value + rise), np.inf, value + rise)

    def _square_rise(self, side: int, values: Floats) -> Floats:
        """The mean rise of g above `values` on one side, from the total's second moment in a row.

        Lemma (Minkowski): the total's deviation is at most the sum of the terms'.
        """
        curve = self.question.curve
        if (growth := curve.growth(side)) is None or growth.is_exponential or growth.exponent > 2:
            return np.full(len(values), np.inf)
        offsets = np.maximum(self.most - curve.middle, curve.middle - self.least)
        squares = 1 + (offsets**2 + self._deviations**2) / curve.spread**2
        start = np.maximum(curve.at_most(np.array([curve.middle])) - values, 0)
        return np.asarray(start + np.exp(growth.log_factor) * squares * (1 + 1e-9))

    def _far(self, side: int, row: int, value: float, way: int) -> float:
        """How far g moves that `way` from `value` on average, on one unbounded side of a row.

        Two opposed terms can pass their far quantiles at different times, which doubling the
        depth's mass allows for.
        """
        question, marginals = self.question, self.question.portfolio.marginals
        terms = [(marginals[g], count) for g, count in self._unbounded.get((side, row), [])]
        mass = self.shares[row] / (2 if question.n == len(terms) == 2 else 1)
        start = self._ends[side][row] + self.rounding[row]
        if question.is_logarithmic and way > 0:
            return far_product(terms, mass, start)
        return far_change(question.curve, terms, side, mass, start, value, way)


def jensen(curve: Curve, least: Floats, most: Floats, descending: bool = False) -> Floats:
    """Lower bounds, for means from `least` to `most`, on the tangents at a point near each.

    Lemma: a tangent at c falls, over a distance d to one side, by no more than g rises over the
    same distance to the other side. It does not fall at all on a side where g is known to rise.
    If asked, the points are `descending`, so that the tangents' slopes are.
    """
    (least, most), (falls_until, rises_from) = np.clip([least, most], *curve.support), curve.turns
    middles = np.where(most <= falls_until, most, least / 2 + most / 2)
    points = np.where(least >= rises_from, least, middles)
    if descending:
        points = np.maximum.accumulate(points[::-1])[::-1]
    values = curve.at_least(points)
    losses = np.zeros(len(points))
    sides = (1, points - least, points > falls_until), (-1, most - points, points < rises_from)
    for side, distances, can_fall in sides:
        rows = np.flatnonzero((distances > 0) & can_fall)
        others = np.clip(points[rows] + side * distances[rows], *curve.support)
        rises = np.maximum(curve.at_most(others) - values[rows], 0)
        losses[rows] = np.maximum(
            losses[rows], rises * (distances[rows] / abs(others - points[rows]))
        )
    return np.where(np.isnan(values - losses), -np.inf, values - losses * (1 + 8 * EPS))

"""The search for a path of peels, which bounds the mean of a convex function from below.

A term that has the widest range left is what keeps the total from being constant. So those terms
are peeled, at the side where they take the total further from the mean of what is left.
"""

import math

import numpy as np

from lpbounds.certificates.means.expectations import PeelPath
from lpbounds.model.marginals.slices import LEAST_MASS
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.solve.means.quantile_tables import (
    QuantileTables,
    graded_masses,
    tails_at,
    zero_masses,
)

# The path ends when this much is left.
_LEAST_REST = 1e-3
# Far tails matter less, so steps grow by their first size with each so many units of depth.
_COARSER = 8
# A term that has not been peeled yet starts with this part of an even share.
_NEWCOMER = 0.2
# Peels that gain nothing take so many times the step, up to this.
_POOLED, _POOLED_STEP = 8, 0.2
# The mean of a logarithm is enclosed on this many slices over the step, and others on this many.
_MEAN_SLICES = 128
# Peels end at the jumps that matter most, of which there are this many over the step.
_JUMPS = 20
# They pass a jump by this part of its depth, and what lies before it is seen from this far back.
_PAST, _BEFORE = 1e-8, 1e-3
# A place beyond all jumps.
_FAR_END = 480.0
# For arrays with a row of tops and a row of bottoms.
_OUTWARD, _IS_TOP = np.array([[1], [-1]]), np.array([[1], [0]])


class Paths:
    def __init__(self, question: ExpectationQuestion, tables: QuantileTables) -> None:
        self.question, self.tables, self.sizes = question, tables, question.portfolio.sizes
        # Factors that are 0 go in a first peel, since a step across that jump would count as 0.
        self._zeros = zero_masses(question)
        self._lost = np.array([self.sizes @ self._zeros - self._zeros, self._zeros])
        masses = graded_masses(2**12, 1e-12) * (1 - self.sizes @ self._zeros)
        columns = (
            np.concatenate([[top], masses, [bottom]]) for top, bottom in self._lost.T + 1e-300
        )
        means = [tables.middles(g, column)[1:-1] @ masses for g, column in enumerate(columns)]
        self._integral = float(self.sizes @ means)

    def mean(self, step: float) -> PeelPath:
        """No peels, so that the bound is Jensen's."""
        nothing = np.zeros((0, len(self.sizes)))
        return PeelPath(self.question, nothing, np.zeros(0, dtype=np.int64), self._rest(step))

    def _rest(self, step: float) -> Floats:
        count = _MEAN_SLICES / step if self.question.is_logarithmic else _MEAN_SLICES
        return graded_masses(int(count), 1e-14)

    def _ends(self, depths: Floats) -> Floats:
        """The highs and the lows, once the tops and the bottoms have lost these further masses."""
        return self.tables.at_each(_places(depths + self._lost))

    def _stops(self, step: float) -> Floats:
        """The places of the largest jumps, with each group's offset and its two far ends."""
        tables = self.tables
        pairs = zip(tables.jumps, tables.offsets, strict=True)
        places = np.concatenate([own.places + offset for own, offset in pairs])
        sizes = np.concatenate([own.heights * np.sqrt(own.tails) for own in tables.jumps])
        ends = np.add.outer([-_FAR_END, _FAR_END], tables.offsets)
        return np.sort(np.append(places[np.argsort(-sizes)[: int(_JUMPS / step)]], ends))

    def _room(self, depths: Floats, stops: Floats) -> Floats:
        """The masses that take each top and each bottom just past its next stop."""
        depths, offsets = depths + self._lost, self.tables.offsets
        found = stops.searchsorted(_places(depths) + offsets) - _IS_TOP
        outward = (stops.take(found, mode="clip") - offsets) * _OUTWARD
        tails = tails_at(outward)
        return np.maximum(np.where(outward > 0, tails, 1 - tails) - depths, 0) + _PAST * depths

    def path(self, step: float, least: float, only: int) -> PeelPath:
        """Each peel adds about `step` of the mass so far. `only` is a side, or 0 for both."""
        least, stops = max(least, 1e3 * LEAST_MASS), self._stops(step)
        depths, first = np.full(self._lost.shape, least), float(self.sizes @ self._zeros)
        # What each term has given to the peels of either side, and all of them together.
        given, peeled, integral = depths.copy(), np.full(2, least), self._integral
        peels, sides, totals = [], [], []
        has_stops = len(stops) > 2 * len(self.sizes)
        while (rest := 1 - first - peeled.sum()) > _LEAST_REST:
            clock.checkpoint()
            highs, lows = ends = self._ends(depths)
            excesses = self._excesses(highs, lows, integral / rest)
            side = only or _side(excesses, peeled)
            own, room = int(side < 0), self._room(depths, stops) if has_stops else np.ones((2, 1))
            # A peel that does not pass the mean is pooled with others, so its size matters less.
            size = step if excesses[own] > 0 else max(step, min(_POOLED * step, _POOLED_STEP))
            growth = min(size * (1 - math.log(peeled[own]) / _COARSER), 3.0)
            offers = growth * (given[own] + _NEWCOMER * peeled[own] / self.question.n)
            offers = np.minimum(offers * min(size * rest / 2 / (self.sizes @ offers), 1), room[own])
            reached = depths.copy()
            reached[own] += (1 - _BEFORE) * offers
            masses = _shares(offers, highs - lows, np.abs(self._ends(reached)[own] - ends[own]))
            taken = np.array([masses, self.sizes @ masses - masses])[::side]
            taken /= max((taken / room).max(), 1.0)
            part = float((taken * self._ends(depths + taken / 2)).sum(axis=0) @ self.sizes)
            event, integral = float(self.sizes @ taken[own]), integral - part
            depths += taken
            given[own] += taken[own]
            peeled[own] += event
            peels.append(np.where(taken[own] < LEAST_MASS, 0.0, taken[own]))
            sides.append(side)
            totals.append(part / event)
        totals.append(float(self._ends(depths).mean(axis=0) @ self.sizes))
        masses, found = np.array(peels), np.array(sides)
        kept = _until_rest(np.append(masses @ self.sizes, rest), found, np.array(totals))
        if first:
            masses, found, kept = np.vstack([self._zeros, masses]), np.append(-1, found), kept + 1
        rest += float(masses[kept:].sum(axis=0) @ self.sizes)
        is_used = masses.any(axis=1) & (np.arange(len(found)) < kept)
        return PeelPath(self.question, masses[is_used], found[is_used], rest * self._rest(step))

    def _excesses(self, highs: Floats, lows: Floats, mean: float) -> tuple[float, float]:
        """How far a high peel's total would be above the mean, and a low one's below it."""
        widest = (highs - lows).max()
        return self.sizes @ lows + widest - mean, mean - (self.sizes @ highs - widest)


def _side(excesses: tuple[float, float], peeled: Floats) -> int:
    """The one that passes the mean, or if both or neither do, the one that lags."""
    too_high, too_low = excesses
    if (too_high > 0) == (too_low > 0):
        return 1 if peeled[0] <= peeled[1] else -1
    return 1 if too_high > 0 else -1


def _until_rest(masses: Floats, sides: Ints, totals: Floats) -> int:
    """How many peels come before those that would be pooled with the rest, which is last."""
    from scipy.optimize import isotonic_regression

    line = np.argsort(-np.append(sides / (1 + np.arange(len(sides))), 0))
    pooled = np.empty(len(line))
    pooled[line] = isotonic_regression(totals[line], weights=masses[line], increasing=False).x
    return int(np.flatnonzero(pooled != pooled[-1]).max(initial=-1)) + 1


def _places(depths: Floats) -> Floats:
    """Of the tops and the bottoms that have lost these masses."""
    return np.copysign(np.log(2 * np.minimum(depths, 1 - depths)), 0.5 - depths) * _OUTWARD


def _shares(offers: Floats, ranges: Floats, gains: Floats) -> Floats:
    """Each term takes the part of its offer that leaves its range as wide as the widest."""
    widest = np.argmax(ranges - gains)
    spare = ranges - (ranges[widest] - gains[widest])
    masses = offers * (np.clip(spare + 1e-300, 0, gains + 1e-300) / (gains + 1e-300))
    masses[widest] = offers[widest]
    return masses

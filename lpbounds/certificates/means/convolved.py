"""A lower bound on the mean of a convex function of the total, from functions on a lattice."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.means.rows import weighted_sum
from lpbounds.certificates.witness import Witness, require
from lpbounds.model.aggregates.curves import Concave, Curve
from lpbounds.model.marginals.slices import LEAST_MASS, Slices
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.questions.quantity import EXPECTATIONS

# Within these limits every total on the lattice is a float, and a check takes seconds at most.
MOST_TERMS, MOST_PLACE, _MOST_POINTS, _MOST_EXPONENT = 64, 2**44, 2**16, 300
# A slope that is not 0 is widened by this, and a value lowered. Their margins then cover underflow.
_TINY = 1e-300

Places = Annotated[Ints, Within(-MOST_PLACE, MOST_PLACE), Mark.ASCENDING, Mark.NOT_EMPTY]
Masses = Annotated[Floats, Within(LEAST_MASS, 1), Mark.NOT_EMPTY]


def largest_sums(sums: Floats, places: Ints, values: Floats) -> Floats:
    """At each point, the largest of sums[k] + values[j] for which k + places[j] is that point."""
    clock.checkpoint()
    if len(reached := np.flatnonzero(sums > -np.inf)) < len(places):
        dense = np.full(places[-1] + 1, -np.inf)
        dense[places] = values
        sums, places, values = dense, reached, sums[reached]
    found = np.full(len(sums) + places[-1], -np.inf)
    for place, value in zip(places.tolist(), values.tolist(), strict=True):
        window = found[place : place + len(sums)]
        np.maximum(window, sums + value, out=window)
    return found


@dataclass(frozen=True)
class Polyline:
    """Straight between the `values` at the `points`, and with the two slopes beyond them."""

    points: Floats
    values: Floats
    left: float
    right: float

    def __call__(self, x: Floats) -> Floats:
        before, after = np.minimum(x - self.points[0], 0), np.maximum(x - self.points[-1], 0)
        return np.interp(x, self.points, self.values) + self.left * before + self.right * after

    def means_at_least(self, own: Slices) -> Floats:
        """Lemma: on a slice, it lies below its chord by at most a quarter of the slice's width
        times the upward bends inside. From either end it falls no faster than its steepest slope.

        The slices are first widened, since an atom can mean a decimal beside its float.
        """
        floors, least = (x - 2 * EPS * np.abs(x) for x in (own.floors, own.least))
        most, ceilings = (x + 2 * EPS * np.abs(x) for x in (own.most, own.ceilings))
        slopes = np.r_[self.left, np.diff(self.values) / np.diff(self.points), self.right]
        bends = np.append(0, np.maximum(np.diff(slopes), 0).cumsum())
        first = self.points.searchsorted(floors, side="right")
        inside = np.maximum(bends[self.points.searchsorted(ceilings)] - bends[first], 0)
        inside += 4 * len(bends) * EPS * (bends[-1] + np.abs(slopes).max())
        low, high, width = self(floors), self(ceilings), ceilings - floors
        up, down = most - floors, ceilings - least
        # The shares come first: a rise times a distance can underflow.
        chord = np.where(
            high > low, high - (high - low) * (down / width), low + (high - low) * (up / width)
        )
        ends = np.array([low, high])
        steps = np.array([min(slopes.min(), 0) * up, -max(slopes.max(), 0) * down])
        bounds = [
            chord - inside * width / 4 - 16 * EPS * (np.abs(low) + np.abs(high)),
            *(ends + steps - 16 * EPS * (np.abs(ends) - steps)),
        ]
        lowest = self.values.min() if self.left <= 0 <= self.right else -np.inf
        return np.asarray(
            np.fmax(np.fmax.reduce(bounds), lowest) - 16 * EPS * np.abs(self.values).max()
        )


def polyline_below(curve: Curve, points: Floats) -> Polyline:
    """For even points. All its slopes are from `right` <= 0 to `left` >= 0.

    Lemma: between two points, a convex function lies below its chord by at most twice as much as
    it does halfway. Outside them it lies above the chord's line, which serves where the curve has
    no finite values.
    """
    inside = np.flatnonzero((points >= curve.support[0]) & (points <= curve.support[1]))
    inside = inside[np.isfinite(curve.at_most(points[inside]))]
    require(len(inside) > 1 and np.ptp(inside) < len(inside), "The lattice misses the totals.")
    x, step = points[inside], points[1] - points[0]
    triples = np.array([x[:-1], x[:-1] + step / 2, x[1:]])
    curve.require_convex(triples, curve(triples))
    lows, highs = curve.at_least(x), curve.at_most(x)
    gaps = np.maximum(highs[:-1] + highs[1:] - 2 * curve.at_least(triples[1]), 0)
    gaps += 8 * EPS * (np.abs(highs[:-1]) + np.abs(highs[1:]) + gaps)
    values = lows - np.maximum(np.append(0, gaps), np.append(gaps, 0))
    slopes = np.array([highs[1] - lows[0], lows[-1] - highs[-2]]) / step
    slopes += (8 * EPS * np.abs(slopes) + _TINY) * [1, -1]
    values = Polyline(x, values, *slopes)(points)
    require(np.isfinite(values).all(), "g is too large on the lattice.")
    rises = np.diff(values)
    slopes = np.r_[slopes, rises / step + _TINY * np.sign(rises), 0] * (1 + 4 * EPS)
    return Polyline(points, values, float(slopes.max()), float(slopes.min()))


@dataclass(frozen=True, eq=False, repr=False)
class Convolved(Witness, DualFunctions):
    """Each slot's function has these `values` at these `places`, in steps of 2^`exponent`.

    Let C be `polyline_below` the curve. A convolution finds the largest sum of values for each
    total, and all values are shifted until none passes C. A function goes on from its places with
    C's least slope to the right and its largest to the left, so no sum passes C there either.

    Lemma: between the lattice's points, round each term up or down at random, keeping its mean. One
    uniform variable can do that for all, so that the total takes only its two neighbours. So
    functions that are straight between the points add to at most C, and their means bound g's.

    A product is never negative. So there a function need not fall below the value with which the
    others' largest add to 0, and has that value below its places. Each function's mean is bounded
    on slices with the slot's `masses`.
    """

    question: ExpectationQuestion
    exponent: Annotated[int, Within(-_MOST_EXPONENT, _MOST_EXPONENT)]
    places: Annotated[tuple[Places, ...], Shape("risks")]
    values: Annotated[tuple[Floats, ...], Shape("risks")]
    masses: Annotated[tuple[Masses, ...], Shape("risks")]
    answers = EXPECTATIONS

    def _functions(self) -> list[Polyline]:
        question, step, n = self.question, 2.0**self.exponent, self.n
        require(not (question.wants_spread or question.is_bilinear), "It is for the other extreme.")
        pairs = list(zip(self.places, self.values, strict=True))
        require(all(len(k) == len(v) for k, v in pairs), "A place has no value.")
        require(all(np.diff(k).all() for k in self.places), "A place is listed twice.")
        first, last = (sum(int(k[end]) for k in self.places) for end in (0, -1))
        require(n <= MOST_TERMS and last - first < _MOST_POINTS, "The lattice is too large.")
        # Each function gets one more point, before its first place.
        below = polyline_below(question.curve, step * np.arange(first - n, last + 1))
        sums: Floats = np.zeros(1)
        for places, values in sorted(pairs, key=lambda pair: -len(pair[0])):
            sums = largest_sums(sums, places - places[0], values)
        shift = float((below.values[n:] - sums).min()) / n
        size = sum(float(np.abs(v).max()) for v in self.values) + n * abs(shift)
        rounding = 8 * (n + 4) * EPS * (size + (below.left - below.right) * np.ptp(below.points))
        require(math.isfinite(rounding), "The values are too large.")
        functions = [_filled(k, v + (shift - rounding - _TINY), step, below) for k, v in pairs]
        if not question.is_logarithmic:
            return functions
        tops = np.array([f.values.max() for f in functions])
        floors = tops - max(tops.sum() - min(below.values.min(), 0) + rounding, 0)
        return [
            Polyline(f.points, np.append(floor, np.maximum(f.values[1:], floor)), 0.0, f.right)
            for f, floor in zip(functions, floors, strict=True)
        ]

    # For evaluation. A check works them out afresh.
    _kept_functions = cached_property(_functions)

    def proves(self) -> float:
        question, means = self.question, []
        with np.errstate(all="ignore"):
            functions, groups = self._functions(), question.portfolio.groups.tolist()
            for function, group, masses in zip(functions, groups, self.masses, strict=True):
                require(len(masses) > 1, "There must be two slices or more.")
                bounds = function.means_at_least(question.slices(group, masses))
                means.append(weighted_sum(masses, bounds, up=False))
        return -sum(means) + 2 * self.n * EPS * sum(map(abs, means))

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        question = self.question
        with np.errstate(all="ignore"):
            function = self._kept_functions[question.portfolio.slots[risk]]
        sign = -1 if isinstance(question.measure, Concave) else 1
        return sign * function(question.term(question.transforms[risk](x)))


def _filled(places: Ints, values: Floats, step: float, below: Polyline) -> Polyline:
    """On all points from one before the first place to the last."""
    offsets = step * np.arange(places[-1] - places[0] + 2)
    dense = np.full(len(offsets), -np.inf)
    dense[places - places[0] + 1] = values
    rightward = np.maximum.accumulate(dense - below.right * offsets) + below.right * offsets
    leftward = np.maximum.accumulate((dense - below.left * offsets)[::-1])[::-1]
    dense = np.maximum(rightward, leftward + below.left * offsets)
    return Polyline(step * (places[0] - 1) + offsets, dense, below.left, below.right)

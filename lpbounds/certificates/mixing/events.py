"""The sum reaches a floor with some mass, because the densities are monotone on that mass."""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, NamedTuple

import numpy as np

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.witness import Witness, require
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.numerics.exact import Exact
from lpbounds.numerics.sums import weighted_sum
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.goals import Quantile
from lpbounds.questions.quantity import EVENTS

PerGroup = Annotated[Floats, Shape("groups")]


@dataclass(frozen=True, eq=False, repr=False)
class MonotoneDensities(Witness, Coupling):
    """Each risk's upper `mass` lies at or above its group's entry of `lows`.

    It claims no more than `claim`, so that a rearrangement can reach what it proves.
    """

    question: EventQuestion
    mass: Annotated[float, Within(0, 1)]
    claim: float
    lows: PerGroup
    answers = EVENTS

    @abstractmethod
    def _floor(self, bulk: Bulk, sizes: Ints) -> float:
        """A value that the sum of the upper masses never falls below, under some coupling."""

    def proves(self) -> Exact:
        portfolio, goal, mass = self.question.portfolio, self.question.goal, Fraction(self.mass)
        bulk = portfolio.bulk
        require(
            bulk is not None and len(self.lows) == len(portfolio.sizes) and portfolio.n > 1,
            "The theorem needs a sum of known families, and a point for each.",
        )
        assert bulk is not None
        require((bulk.at_least(self.lows) >= self.mass).all(), "A risk has too little mass.")
        floor = float(min(self._floor(bulk, portfolio.sizes), self.claim))
        if isinstance(goal, Quantile):
            return floor if goal.is_enough(mass) else -np.inf
        return mass if floor >= goal.most else Fraction(0)


class _Tangent(NamedTuple):
    """Per group: the mean of a ramp, and bounds on how fast it falls with origin and length."""

    least_mean: Floats
    by_origin: tuple[Floats, Floats]
    by_length: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class FallingDensities(MonotoneDensities):
    """No density rises above the lows.

    Theorem (Blanchet, Lam, Liu and Wang, Convolution bounds on quantile aggregation): the best
    floor is then the convolution bound. Each value of that bound is the edge of some ramps that
    start above the lows, and whose means add to at most the mass.

    Lemma: P(X > x) is convex above the lows, so the ramps' total mean is convex in their origins
    and their length together, and lies above its tangent at `origins` and `length`. Let the tangent
    have the height C at the lows and a length of 0, and let no slope of it be steeper than g. Then
    ramps whose means add to at most the mass end at least (C - mass) / g above the lows.

    A cap is first ignored. Where it then cuts a risk off, the others are at their lows or above.
    """

    origins: PerGroup
    length: Annotated[float, Within(0)]

    def _floor(self, bulk: Bulk, sizes: Ints) -> float:
        lows, ends = self.lows, self.origins + self.length
        falling = (lows >= bulk.falls_from) & (lows >= bulk.bottom) & (self.origins >= lows)
        require(falling.all(), "A density may rise above its low point.")
        require((ends + bulk.doubt(ends) < bulk.cap).all(), "A ramp reaches a risk's limit.")
        tangent = self._of_ramps(bulk) if self.length else self._of_steps(bulk)
        heights = (
            tangent.least_mean
            + tangent.by_origin[0] * (self.origins - lows)
            + tangent.by_length[0] * self.length
        )
        by_length = weighted_sum(sizes, tangent.by_length[1], up=True)
        steepest = max(float(tangent.by_origin[1].max()), by_length)
        room = max(weighted_sum(sizes, heights, up=False, plus=-self.mass), 0.0) / steepest
        room = min(room, float((bulk.cap - bulk.doubt(bulk.cap) - lows).min()))
        return weighted_sum(sizes, lows - bulk.doubt(lows), up=False, plus=room)

    def _of_ramps(self, bulk: Bulk) -> _Tangent:
        """The slopes are the means of f and of t f along a ramp, where t runs from 0 to 1."""
        points, length = np.array([self.origins, self.origins + self.length]), self.length
        (foot_low, end_low), (foot_high, end_high) = bulk.tail_bounds(points)
        least, most = (a / length for a in bulk.area_bounds(points[0], points[1], foot_high))
        by_origin = np.maximum(foot_low - end_high, 0.0) / length, (foot_high - end_low) / length
        # The second bound holds since f falls. It is the better one for a short ramp.
        steepest = np.minimum((most - end_low) / length, by_origin[1] / 2)
        return _Tangent(least, by_origin, (np.maximum(least - end_high, 0.0) / length, steepest))

    def _of_steps(self, bulk: Bulk) -> _Tangent:
        least, most = bulk.density_bounds(self.origins)
        return _Tangent(bulk.tail_bounds(self.origins)[0], (least, most), (least / 2, most / 2))


@dataclass(frozen=True, eq=False, repr=False)
class RisingDensities(MonotoneDensities):
    """No density falls between the lows and the tops.

    Theorem (Wang and Wang, 2016; Jakobsons, Han and Wang, 2016): the best floor is then the sum of
    the means, or else one risk's lowest value with all others at their tops, whichever is less.
    A risk's upper mass has at least the mean of all that lies above its low point.
    """

    def _floor(self, bulk: Bulk, sizes: Ints) -> float:
        lows, tops = self.lows, bulk.top
        rising = (bulk.rises_until == np.inf) & (lows > bulk.bottom) & (tops < np.inf)
        require(rising.all(), "A density may fall above its low point.")
        doubt = bulk.doubt(lows) + bulk.doubt(tops)
        tails = bulk.above(lows - doubt)
        means = lows + bulk.area_bounds(lows, tops, tails)[0] / tails
        alone = weighted_sum(sizes, tops - doubt, up=False, plus=float((lows - tops).min()))
        return min(weighted_sum(sizes, means - doubt, up=False), alone)

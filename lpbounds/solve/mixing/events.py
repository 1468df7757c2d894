"""A probability or a VaR from the mixing theorems, with ramps for the outer end."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.certificates.events.exact_ramps import LEAST_LENGTH, ExactRamps, ramp_means
from lpbounds.certificates.mixing.events import FallingDensities, MonotoneDensities, RisingDensities
from lpbounds.certificates.mixing.symmetric import Cancelling, are_symmetric
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.numerics.arrays import EPS, HUGE, Floats
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.goals import Quantile
from lpbounds.solve.events.state import EventState
from lpbounds.solve.mixing.slack import note_if_closed, slack
from lpbounds.solve.mixing.splits import Split, balanced_split

# Ramps are fitted to these parts less than the mass, until their enclosed means are within it.
_MARGINS = (1e-10, 1e-8, 1e-6, 1e-4)
# The log-odds between which the mass of a probability is looked for.
_LEAST_ODDS, _MOST_ODDS = -40.0, 30.0


def offer_by_theorems(state: EventState) -> None:
    """If one of them covers the question."""
    bulk = state.portfolio.bulk
    if bulk is None or state.portfolio.n < 2:
        return
    state.size = state.question.size
    if state.is_probability:
        state.begin()
    if are_symmetric(state.portfolio):
        state.offer(Cancelling(state.question), "symmetric mixing")
    if not state.converged and (sharp := _sharp_for(state.question, bulk)) is not None:
        _offer_ramps(state, sharp)
        _offer_coupling(state, sharp)
        note_if_closed(state)


def offer_sharp_ramps(state: EventState) -> None:
    """The outer end alone."""
    bulk = state.portfolio.bulk
    if bulk is not None and (sharp := _sharp_for(state.question, bulk)) is not None:
        _offer_ramps(state, sharp)


@dataclass(frozen=True)
class _Sharp(ABC):
    """The best floor of the total on an upper mass, as rough functions find it."""

    question: EventQuestion
    bulk: Bulk
    mass: float

    @classmethod
    @abstractmethod
    def most_mass(cls, bulk: Bulk) -> float:
        """The largest upper mass that the theorem covers."""

    @property
    @abstractmethod
    def floor(self) -> float: ...

    @abstractmethod
    def ramps(self, mass: float) -> ExactRamps:
        """Ramps whose means add to about this mass, which is a little less than its own."""

    @abstractmethod
    def coupling(self, mass: float, claim: float) -> MonotoneDensities: ...

    @cached_property
    def _lows(self) -> Floats:
        return self.bulk.floors(self.mass)

    @property
    def _least_length(self) -> float:
        size = float(self.question.portfolio.sizes @ np.abs(self._lows)) + abs(self.floor)
        return 4 * EPS * size + LEAST_LENGTH


class _Falling(_Sharp):
    @classmethod
    def most_mass(cls, bulk: Bulk) -> float:
        return float(bulk.at_least(bulk.falls_from).min())

    @cached_property
    def _split(self) -> Split:
        return balanced_split(self.bulk, self.question.portfolio.sizes, np.array([self.mass]))

    @property
    def floor(self) -> float:
        return float(self._split.edges(self.question.portfolio.sizes)[0])

    def ramps(self, mass: float) -> ExactRamps:
        portfolio, split = self.question.portfolio, self._split
        if not (length := split.length.item()):
            steps = self.bulk.ceilings(split.beyond * (mass / self.mass))
            return ExactRamps(steps, portfolio.groups, self._least_length)
        # At a balanced split, the means fall by width / length for each unit of length.
        excess = float(ramp_means(self.bulk, split.origins, length)[0] @ portfolio.sizes) - mass
        length *= 1 + max(excess, 0.0) / split.width.item()
        return ExactRamps(split.origins, portfolio.groups, length)

    def coupling(self, mass: float, claim: float) -> MonotoneDensities:
        lows = np.maximum(self._lows, self.bulk.falls_from)
        origins, length = np.maximum(self._split.origins[0], lows), self._split.length.item()
        return FallingDensities(self.question, mass, claim, lows, origins, length)


class _Rising(_Sharp):
    @classmethod
    def most_mass(cls, bulk: Bulk) -> float:
        if not ((bulk.rises_until == np.inf) & (bulk.top < np.inf)).all():
            return 0.0
        return float(bulk.sf_at_bottom.min())

    @cached_property
    def _floors(self) -> tuple[float, float]:
        """The sum of the means, and the least total of one risk's low and the others' tops."""
        bulk, sizes, lows = self.bulk, self.question.portfolio.sizes, self.bulk.isf(self.mass)
        means = lows + bulk.area(np.array([lows, bulk.top])) / self.mass
        return float(sizes @ means), float(sizes @ bulk.top + (lows - bulk.top).min())

    @property
    def floor(self) -> float:
        return min(self._floors)

    def ramps(self, mass: float) -> ExactRamps:
        bulk, portfolio = self.bulk, self.question.portfolio
        lows = bulk.ceilings(mass)
        if self._floors[0] < self._floors[1]:
            areas = float(portfolio.sizes @ bulk.premium_bounds(lows)[1])
            return ExactRamps(lows[None], portfolio.groups, areas / mass + self._least_length)
        group, picks = int(np.argmin(lows - bulk.top)), portfolio.groups.copy()
        picks[portfolio.spans[group].start] += len(lows)
        return ExactRamps(np.array([bulk.top, lows]), picks, self._least_length)

    def coupling(self, mass: float, claim: float) -> MonotoneDensities:
        return RisingDensities(self.question, mass, claim, self._lows)


def _sharp_for(question: EventQuestion, bulk: Bulk) -> _Sharp | None:
    goal = question.goal
    for kind in (_Falling, _Rising):
        most, sharp = kind.most_mass(bulk), None
        if not isinstance(goal, Quantile):
            sharp = _at_threshold(kind, question, bulk, most) if most > 0 else None
        elif (mass := float(goal.most) * (1 + 4 * EPS)) <= most:
            sharp = kind(question, bulk, mass)
        if sharp is not None and abs(sharp.floor) < HUGE:
            return sharp
    return None


def _at_threshold(
    kind: type[_Sharp], question: EventQuestion, bulk: Bulk, most: float
) -> _Sharp | None:
    """With the mass whose floor is the threshold, or with all mass if its floor is above."""
    from scipy.optimize import brentq

    threshold = float(question.goal.most)
    most = most if most == 1 and kind is _Falling else most * (1 - 1e-9)

    def at(odds: float) -> _Sharp:
        return kind(question, bulk, most / (1 + math.exp(-odds)))

    whole = kind(question, bulk, most)
    if whole.floor >= threshold:
        return whole if most == 1 else None

    def surplus(odds: float) -> float:
        """Floors can span many orders of magnitude."""
        return math.asinh((at(odds).floor - threshold) / (threshold - whole.floor))

    try:
        return at(brentq(surplus, _LEAST_ODDS, _MOST_ODDS, xtol=1e-12))
    except (ValueError, RuntimeError):
        return None


def _offer_ramps(state: EventState, sharp: _Sharp) -> None:
    if not isinstance(state.goal, Quantile):
        _offer_ramps_at_threshold(state, sharp)
        return
    for margin in _MARGINS:
        if (
            state.offer_cover(sharp.ramps(float(state.goal.least) * (1 - margin)), "ramps")
            < math.inf
        ):
            return


def _offer_ramps_at_threshold(state: EventState, sharp: _Sharp) -> None:
    """Those of a little more mass end below the threshold."""
    if sharp.mass == 1:
        return
    for margin in _MARGINS:
        wider = type(sharp)(sharp.question, sharp.bulk, min(sharp.mass * (1 + 8 * margin), 1.0))
        if state.offer_cover(wider.ramps(wider.mass * (1 - margin)), "ramps") < 1:
            return


def _offer_coupling(state: EventState, sharp: _Sharp) -> None:
    name = "falling densities" if isinstance(sharp, _Falling) else "rising densities"
    if isinstance(state.goal, Quantile):
        state.offer(sharp.coupling(sharp.mass, sharp.floor - slack(state, sharp.floor)), name)
        return
    given_up = slack(state, min(sharp.mass, 1 - sharp.mass)) * (sharp.mass < 1)
    claim = math.nextafter(float(state.goal.most), math.inf)
    for margin in (0.0, *_MARGINS):
        less = type(sharp)(sharp.question, sharp.bulk, max(sharp.mass * (1 - margin) - given_up, 0))
        if less.mass > 0 and state.offer(less.coupling(less.mass, claim), name) > 0:
            return

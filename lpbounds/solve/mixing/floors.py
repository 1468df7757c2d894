"""The best floor of the total on an upper mass, and the witnesses on both sides of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from lpbounds.certificates.events.exact_ramps import LEAST_LENGTH, ExactRamps, ramp_means
from lpbounds.certificates.mixing.events import FallingDensities, MonotoneDensities, RisingDensities
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.questions.events import EventQuestion
from lpbounds.solve.mixing.splits import balanced_split


@dataclass(frozen=True)
class Floor(ABC):
    """`value` is what rough functions make it. Each risk surely has `mass` above its low."""

    portfolio: Portfolio
    bulk: Bulk
    mass: float
    value: float
    lows: Floats
    method: ClassVar[str]

    @classmethod
    @abstractmethod
    def most_mass(cls, bulk: Bulk) -> float:
        """The largest upper mass that its theorem covers."""

    @classmethod
    @abstractmethod
    def at_masses(cls, portfolio: Portfolio, bulk: Bulk, masses: Floats) -> list[Self]:
        """Many cost little more than one."""

    @abstractmethod
    def ramps(self, mass: float) -> ExactRamps:
        """Ramps whose means add to about this mass, which is a little less than its own."""

    @abstractmethod
    def coupling(self, question: EventQuestion, claim: float) -> MonotoneDensities: ...

    def at_mass(self, mass: float) -> Self:
        return self.at_masses(self.portfolio, self.bulk, np.array([mass]))[0]

    @property
    def _least_length(self) -> float:
        """For ramps that stand for steps."""
        size = float(self.portfolio.sizes @ np.abs(self.lows)) + abs(self.value)
        return 4 * EPS * size + LEAST_LENGTH


@dataclass(frozen=True)
class FallingFloor(Floor):
    """Its further fields are those of a balanced split, and the total mean of that one's ramps."""

    origins: Floats
    beyond: Floats
    width: float
    length: float
    means: float
    method = "falling densities"

    @classmethod
    def most_mass(cls, bulk: Bulk) -> float:
        return float(bulk.at_least(bulk.falls_from).min())

    @classmethod
    def at_masses(cls, portfolio: Portfolio, bulk: Bulk, masses: Floats) -> list[Self]:
        split = balanced_split(bulk, portfolio.sizes, masses)
        lows = np.maximum(bulk.floors(masses[:, None]), bulk.falls_from)
        origins = np.maximum(split.origins, lows)
        with np.errstate(all="ignore"):
            means = ramp_means(bulk, origins, split.length) @ portfolio.sizes
            values = split.edges(portfolio.sizes)
        numbers = np.column_stack([masses, values, split.width, split.length, means]).tolist()
        return [
            cls(portfolio, bulk, mass, value, lows[k], origins[k], split.beyond[k], *rest)
            for k, (mass, value, *rest) in enumerate(numbers)
        ]

    def ramps(self, mass: float) -> ExactRamps:
        groups = self.portfolio.groups
        if not self.length:
            steps = self.bulk.ceilings(self.beyond * (mass / self.mass))
            return ExactRamps(steps[None], groups, self._least_length)
        # At a balanced split, the means fall by width / length for each unit of length.
        length = self.length * (1 + max(self.means - mass, 0.0) / self.width)
        return ExactRamps(self.origins[None], groups, length)

    def coupling(self, question: EventQuestion, claim: float) -> MonotoneDensities:
        return FallingDensities(question, self.mass, claim, self.lows, self.origins, self.length)


@dataclass(frozen=True)
class RisingFloor(Floor):
    """It is the sum of the means if the risks mix, and else one's low with the others' tops."""

    mixes: bool
    method = "rising densities"

    @classmethod
    def most_mass(cls, bulk: Bulk) -> float:
        if not ((bulk.rises_until == np.inf) & (bulk.top < np.inf)).all():
            return 0.0
        return float(bulk.sf_at_bottom.min()) * (1 - 1e-9)

    @classmethod
    def at_masses(cls, portfolio: Portfolio, bulk: Bulk, masses: Floats) -> list[Self]:
        sizes, lows = portfolio.sizes, bulk.floors(masses[:, None])
        with np.errstate(all="ignore"):
            areas = bulk.area(np.array([lows, bulk.top + 0 * lows])) @ sizes
            means = lows @ sizes + areas / masses
        alone = sizes @ bulk.top + (lows - bulk.top).min(axis=1)
        rows = zip(masses.tolist(), means.tolist(), alone.tolist(), lows, strict=True)
        return [cls(portfolio, bulk, p, min(a, b), low, a < b) for p, a, b, low in rows]

    def ramps(self, mass: float) -> ExactRamps:
        bulk, portfolio = self.bulk, self.portfolio
        lows = bulk.ceilings(mass)
        if self.mixes:
            areas = float(portfolio.sizes @ bulk.premium_bounds(lows)[1])
            return ExactRamps(lows[None], portfolio.groups, areas / mass + self._least_length)
        group, picks = int(np.argmin(lows - bulk.top)), portfolio.groups.copy()
        picks[portfolio.spans[group].start] += len(lows)
        return ExactRamps(np.array([bulk.top, lows]), picks, self._least_length)

    def coupling(self, question: EventQuestion, claim: float) -> MonotoneDensities:
        return RisingDensities(question, self.mass, claim, self.lows)


KINDS: tuple[type[Floor], ...] = (FallingFloor, RisingFloor)

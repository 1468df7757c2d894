"""Where to lay a lattice over the terms, and with which step."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.facts.orthants.bound import Bound
from lpbounds.heuristics.roots import last_float
from lpbounds.numerics.arrays import Floats
from lpbounds.solve.facts.orthants.program import kinds_of

# Far more than the checks lose to rounding, as a part of the values' size.
_MARGIN = 1e-11
# The checks take longer axes, but a term that is so much wider than the others gains little.
_MOST_STEPS = 150
# Beyond the window, a term has this part of the event's mass, over the square of the resolution.
_LEFT_OUT = 0.3


def kinds(bound: Bound) -> tuple[int, ...]:
    return kinds_of([(term.key, d) for term, d in zip(bound.terms, bound.directions, strict=True)])


def symmetries(bound: Bound) -> int:
    return math.prod(map(math.factorial, Counter(kinds(bound)).values()))


@dataclass(frozen=True)
class Window:
    """The range of each term that is cut finely. A typical one gets `resolution` cells."""

    lows: Floats
    highs: Floats
    anchors: Floats  # a point of the lattice, which is an end of the support if one is in range
    resolution: int
    rare: float  # about the mass of the event, or of its complement if that is less

    @classmethod
    def of(cls, bound: Bound, s: float, mass: float, resolution: int, cut: float) -> "Window":
        """For an event of about this mass. On the side where most of the mass lies that does not
        decide the event, the share `cut` of it is left out."""
        slight = _LEFT_OUT / resolution**2
        rare = max(min(mass, 1 - mass), 1e-9)
        below, above = (max(cut, slight * rare), slight * rare)[:: 1 if mass < 0.5 else -1]
        lows = np.array([term.quantile(1 - below * (1 - rare)) for term in bound.terms])
        highs = np.array([term.quantile(above * (1 - rare)) for term in bound.terms])
        bottoms, tops = np.array([term.support for term in bound.terms]).T
        spans = np.minimum(highs - lows, max(min(s - lows.sum(), highs.sum() - s), 0))
        at_bottom, at_top = (gap <= spans / resolution for gap in (lows - bottoms, tops - highs))
        lows, highs = np.where(at_bottom, bottoms, lows), np.where(at_top, tops, highs)
        anchors = np.where(at_top & ~(at_bottom & (mass < 0.5)), highs, lows)
        # A term decides the event alone once it makes up for the others at their ends.
        highs, lows = (
            np.minimum(highs, s - lows.sum() + lows),
            np.maximum(lows, s - highs.sum() + highs),
        )
        return cls(lows, highs, anchors, resolution, rare)

    @property
    def is_usable(self) -> bool:
        spans = self.highs - self.lows
        return bool((spans > 1e3 * self._margin).all() and (spans < 1e100).all())

    @property
    def _margin(self) -> float:
        return _MARGIN * float(np.abs([self.lows, self.highs, self.anchors]).sum()) + 1e-250

    def knots(self, s: float, inner: bool) -> tuple[list[Floats], float]:
        """Points that span the window, and their step. For the outer end s lies just past a sum of
        points, and for the inner end just short of a sum of centres of cells."""
        spans, n = self.highs - self.lows, len(self.lows)
        wanted = n * math.log(self.resolution + 1)
        step = last_float(
            lambda h: np.log1p(spans / h[:, None]).sum(axis=1) > wanted,
            1e-3 * spans.min(),
            spans.max(),
        )
        step = max(step, float(spans.max()) / max(_MOST_STEPS, self.resolution))
        # An end of a support is to lie just within the lattice, in spite of any rounding.
        anchors = self.anchors + self._margin * np.where(self.anchors > self.lows, 1, -1)
        distance = s + (2 * self._margin if inner else -2 * self._margin) - float(anchors.sum())
        half = n % 2 / 2 if inner else 0.0
        steps = round(distance / step - half) + half
        if abs(steps) > 2:
            step = distance / steps
        else:
            anchors = anchors + (distance - steps * step) / n
        firsts = np.floor((self.lows - anchors) / step + 1e-3)
        lasts = np.maximum(np.ceil((self.highs - anchors) / step - 1e-3), firsts + 1)
        ends = zip(anchors, firsts, lasts, strict=True)
        return [anchor + step * np.arange(first, last + 1) for anchor, first, last in ends], step

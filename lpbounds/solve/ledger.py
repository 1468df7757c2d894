"""The best checked witnesses so far, and what is still needed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lpbounds.certificates.duals import Cover
from lpbounds.certificates.goals import Probability, Quantile
from lpbounds.certificates.packing import Packing
from lpbounds.certificates.question import Question
from lpbounds.errors import VerificationError
from lpbounds.model.arrays import Floats
from lpbounds.model.exact import Exact
from lpbounds.model.profile import HUGE

# Without `atol`, a width this small relative to the problem's own scale counts as rounding.
_ROUNDING_FLOOR = 1e-9
_LEAST_PROBABILITY = 1e-13


@dataclass(frozen=True)
class Inner:
    value: Exact
    packing: Packing
    method: str


@dataclass(frozen=True)
class Outer:
    value: Exact
    cover: Cover
    method: str


@dataclass(frozen=True)
class Bid:
    """A method's next step: its cost in nominal seconds, and the ends it hopes to reach in time.

    Costs are formulas and never measurements, so that the same call takes the same steps.
    """

    cost: float
    inner: float = -math.inf
    outer: float = math.inf


Method = Iterator[Bid]


@dataclass(frozen=True)
class Window:
    """Per group, the range that matters: lower values are never packed, and higher ones suffice."""

    mass: float
    lows: Floats
    highs: Floats


class Ledger:
    """The only way to an end of the bracket: a witness is checked here before it counts."""

    def __init__(
        self,
        question: Question,
        rtol: float,
        atol: float | None,
        progress: Callable[[float, float], None] | None = None,
    ) -> None:
        self.question, self.portfolio, self.goal = question, question.portfolio, question.goal
        self._rtol, self._atol, self._progress = rtol, atol, progress
        packing, cover = Packing.empty(self.portfolio), self.goal.trivial_cover(self.portfolio.n)
        self.inner = Inner(self.goal.inner(self.portfolio, packing), packing, "trivial")
        self.outer = Outer(self.goal.outer(self.portfolio, cover), cover, "trivial")
        # Set when the sharp value is known, and only doubt about a tie keeps the ends apart.
        self.exhausted = False
        self._scale = 0.0
        if isinstance(self.goal, Quantile):
            sizes = np.abs(self.portfolio.quantiles(float(self.goal.most)))
            self._scale = float(self.portfolio.sizes @ np.minimum(sizes, HUGE))

    def offer_packing(self, packing: Packing, method: str) -> None:
        try:
            value = self.goal.inner(self.portfolio, packing)
            if value <= self.inner.value:
                return
            packing.check(self.portfolio)
        except VerificationError:
            return
        self.inner = Inner(value, packing, method)
        self._report()

    def offer_cover(self, cover: Cover, method: str) -> Exact:
        """Keep the cover if it is the best so far, and return the end that it proves."""
        try:
            value = self.goal.outer(self.portfolio, cover)
        except VerificationError:
            return math.inf
        if value < self.outer.value:
            self.outer = Outer(value, cover, method)
            self._report()
        return value

    def _report(self) -> None:
        if self._progress is not None:
            self._progress(*self.ends)

    @property
    def ends(self) -> tuple[float, float]:
        return self.question.ends(self.inner.value, self.outer.value)

    @property
    def low(self) -> float:
        return float(self.inner.value)

    @property
    def high(self) -> float:
        return float(self.outer.value)

    @property
    def gap(self) -> float:
        return self.high - self.low

    @property
    def _absolute(self) -> float:
        if self._atol is not None:
            return self._atol
        if isinstance(self.goal, Probability):
            return max(_ROUNDING_FLOOR * self.high, _LEAST_PROBABILITY)
        return _ROUNDING_FLOOR * self._scale

    @property
    def converged(self) -> bool:
        lower, upper = self.ends
        if isinstance(self.goal, Probability):
            size = min(lower, 1 - upper)
        else:
            size = max(lower, -upper, 0.0)
        return lower == upper or upper - lower <= max(self._absolute, self._rtol * size)

    def tolerance_at(self, outer: float) -> float:
        """The width that will be allowed if the ends meet near this outer end."""
        if isinstance(self.goal, Probability):
            size = min(outer, 1 - outer if outer < 1 else 1 - self.low)
        else:
            size = max(abs(outer) / (1 + self._rtol), (outer - self.low) / 64)
        return max(self._absolute, self._rtol * size)

    @property
    def tolerance(self) -> float:
        return self.tolerance_at(self.high)

    @property
    def aim(self) -> float:
        """The width to plan for: the tolerance, unless that is out of reach in one stride."""
        return max(self.tolerance, self.gap * 1e-6)

    def window(self, margin: float = 0.0) -> Window:
        """With a `margin`, it holds that much more mass, relative to the nearer of 0 and 1."""
        if isinstance(self.goal, Quantile):
            mass, s = float(self.goal.most), self.high
        else:
            mass, s = self.high, float(self.goal.most)
        mass += 1e-8 * mass + margin * min(mass, 1 - mass)
        lows = self.portfolio.quantiles(mass)
        if not np.isfinite(lows).all():
            mass = 1 - max(self.aim / 8, 4e-10)
            lows = np.where(np.isfinite(lows), lows, self.portfolio.quantiles(mass))
        room = max(s - float(self.portfolio.sizes @ lows), 0) * (1 + 1e-9)
        room += 1e-12 * float(self.portfolio.sizes @ np.abs(lows))
        return Window(min(mass, 1.0), lows, np.minimum(lows + room, self.portfolio.tops))


def short_fraction(x: float) -> Fraction:
    """A fraction just below x whose terms keep products with counts small."""
    mantissa, exponent = math.frexp(x)
    return math.floor(mantissa * 2**40) * Fraction(2) ** (exponent - 40)

"""The best checked witnesses so far, and what is still needed."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.duals import Cover
from lpbounds.certificates.goals import Probability, Quantile
from lpbounds.certificates.packing import Packing
from lpbounds.certificates.question import Question
from lpbounds.errors import VerificationError
from lpbounds.model.arrays import Floats
from lpbounds.model.exact import Exact
from lpbounds.model.profile import HUGE
from lpbounds.solve.record import LEAST_PROBABILITY, ROUNDING_FLOOR, Record, Settings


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
class Window:
    """Per group, the range that matters: lower values are never packed, and higher ones suffice."""

    mass: float
    lows: Floats
    highs: Floats


class Ledger(Record):
    """The only way to an end of the bracket: a witness is checked here before it counts."""

    def __init__(self, question: Question, settings: Settings) -> None:
        super().__init__(settings)
        self.question, self.portfolio, self.goal = question, question.portfolio, question.goal
        packing, cover = Packing.empty(self.portfolio), self.goal.trivial_cover(self.portfolio.n)
        self.inner = Inner(self.goal.inner(self.portfolio, packing), packing, "trivial")
        self.outer = Outer(self.goal.outer(self.portfolio, cover), cover, "trivial")
        self._size = 0.0
        if isinstance(self.goal, Quantile) and question.reduction.is_additive:
            sizes = np.abs(self.portfolio.quantiles(float(self.goal.most)))
            self._size = float(self.portfolio.sizes @ np.minimum(sizes, HUGE))

    def bracket(self, converged: bool) -> Bracket:
        methods = [self.inner.method, self.outer.method]
        lower, upper = methods[::-1] if self.question.is_minimum else methods
        coupling, dual = self.question.witnesses(self.inner.packing, self.outer.cover)
        return Bracket(*self.ends, converged, coupling, dual, lower, upper, self.question)

    def offer_packing(self, packing: Packing, method: str) -> None:
        try:
            value = self.goal.inner(self.portfolio, packing)
            if value <= self.inner.value:
                return
            packing.check(self.portfolio)
        except VerificationError:
            return
        self.inner = Inner(value, packing, method)
        self.report()

    def offer_cover(self, cover: Cover, method: str) -> Exact:
        """Keep the cover if it is the best so far, and return the end that it proves."""
        try:
            value = self.goal.outer(self.portfolio, cover)
        except VerificationError:
            return math.inf
        if value < self.outer.value:
            self.outer = Outer(value, cover, method)
            self.report()
        return value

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
    def is_probability(self) -> bool:
        return isinstance(self.goal, Probability)

    @property
    def rounding(self) -> float:
        if self.is_probability:
            return max(ROUNDING_FLOOR * self.high, LEAST_PROBABILITY)
        return ROUNDING_FLOOR * self._size

    def tolerance_at(self, outer: float) -> float:
        """The width that will be allowed if the ends meet near this outer end."""
        rtol = self.settings.rtol
        if self.is_probability:
            return max(self.atol, rtol * min(outer, 1 - outer if outer < 1 else 1 - self.low))
        scale = self.question.reduction.scale
        allowance = scale.allowance(self.question.sign * outer, self.atol, rtol)
        return max(allowance, rtol * min(outer - self.low, 64 * abs(outer) + self._size) / 64)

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
        if self.portfolio.rule is not None:
            # What is cut off at the top counts as reaching any threshold, so it has to be slight.
            far = self.portfolio.quantiles(max(mass * 1e-7 / self.portfolio.n, 1e-14))
            tops = self.portfolio.tops
            return Window(min(mass, 1.0), lows, np.where(np.isfinite(tops), tops, far))
        room = max(s - float(self.portfolio.sizes @ lows), 0) * (1 + 1e-9)
        room += 1e-12 * float(self.portfolio.sizes @ np.abs(lows))
        return Window(min(mass, 1.0), lows, np.minimum(lows + room, self.portfolio.tops))


def short_fraction(x: float) -> Fraction:
    """A fraction just below x whose terms keep products with counts small."""
    mantissa, exponent = math.frexp(x)
    return math.floor(mantissa * 2**40) * Fraction(2) ** (exponent - 40)

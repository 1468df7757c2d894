"""What all questions have in common."""

import math
from abc import ABC, abstractmethod
from fractions import Fraction

from lpbounds.numerics.exact import Exact, round_down, round_up
from lpbounds.questions.quantity import Quantity


class Question(ABC):
    """The largest or the least value of a quantity, over the couplings of some risks.

    Witnesses and searches see every question as a maximum, which is called its canonical form. A
    least probability is 1 minus the largest probability of the opposite event, and any other least
    value is minus the largest value of its negative. In that form a coupling always proves the
    lower, or inner, end, and dual functions the upper, or outer, end.
    """

    quantity: Quantity

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of risks."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The call, as it is printed."""

    @property
    @abstractmethod
    def size(self) -> float:
        """The scale of the quantity. A width of a billionth of this counts as rounding."""

    @property
    def plain(self) -> "Question":
        """The same question without facts on the dependence."""
        return self

    @property
    def is_minimum(self) -> bool:
        return self.quantity.is_minimum

    @property
    def widest(self) -> tuple[Exact, Exact]:
        """The inner and the outer end that hold without any proof."""
        if self.quantity.is_probability:
            return Fraction(0), Fraction(1)
        return -math.inf, math.inf

    def ends(self, inner: Exact, outer: Exact) -> tuple[float, float]:
        """The user's bracket, rounded outward, from the ends of the canonical form."""
        if not self.is_minimum:
            return self._rounded(inner, outer)
        if self.quantity.is_probability:
            return self._rounded(1 - Fraction(outer), 1 - Fraction(inner))
        return self._rounded(-outer, -inner)

    def _rounded(self, lower: Exact, upper: Exact) -> tuple[float, float]:
        return round_down(lower) + 0.0, round_up(upper)

"""The one result type."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

from lpbounds.certificates import gate
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.errors import VerificationError
from lpbounds.numerics.exact import readings, round_down, round_up
from lpbounds.printing import interval, rough, span
from lpbounds.questions.question import Question
from lpbounds.text import html_table

# Ends this close, relative to their size, are parted only by the margins for rounding.
_ROUNDING = 1e-9


class _FoundWhenRead:
    """A field that may hold a function, which is replaced by its result on first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, bracket: "Bracket | None", owner: type) -> "Bracket | None":
        if bracket is None:
            return None
        if callable(value := vars(bracket)[self._name]):
            found = replace(value(), names=bracket.names)
            value = vars(bracket)[self._name] = found
        return cast("Bracket | None", value)

    def __set__(self, bracket: "Bracket", value: "Bracket | Callable[[], Bracket] | None") -> None:
        vars(bracket)[self._name] = value


@dataclass(frozen=True, eq=False, repr=False)
class Bracket:
    """An interval that contains a sharp bound, with a witness for each end.

    Attributes
    ----------
    lower, upper : float
        The ends, rounded outward. They can be infinite.
    converged : bool
        Whether the width is within the tolerance; with `grid`, whether both LPs were solved.
    coupling : Coupling
        A joint law with the true marginals that reaches the inner end.
    dual : DualFunctions
        The functions that prove that no joint law passes the outer end.
    lower_method, upper_method : str
        The method that found each end.
    history : tuple
        The seconds spent and both ends, at each improvement.
    names : tuple of str or None
        The names of the risks, if they came as a mapping or a DataFrame.
    without_facts : Bracket or None
        If facts were given, the bracket of the same question without them. Beside long observed
        groups, it is computed when it is first read.
    """

    lower: float
    upper: float
    converged: bool
    coupling: Coupling
    dual: DualFunctions
    lower_method: str
    upper_method: str
    _question: Question
    history: tuple[tuple[float, float, float], ...] = ()
    _shortfall: str = ""  # why it has not converged, and what to do
    names: tuple[str, ...] | None = None
    without_facts: _FoundWhenRead = _FoundWhenRead()
    _tolerance: float = math.inf  # the most width at which it counts as converged

    @property
    def quantity(self) -> str:
        """The name of the function that was called, such as 'worst_var'."""
        return self._question.quantity.value

    @property
    def width(self) -> float:
        return 0.0 if self.lower == self.upper else self.upper - self.lower

    @property
    def moved_by(self) -> tuple[float, float] | None:
        """The least and the most by which the facts lower a maximum, or raise a minimum."""
        if (free := self.without_facts) is None:
            return None
        if free._question is self._question or free.lower == free.upper == self.lower == self.upper:
            return 0.0, 0.0
        high, low = (self, free) if self._question.is_minimum else (free, self)
        least, most = _excess(high.lower, low.upper)[0], _excess(high.upper, low.lower)[1]
        return max(0.0, least), max(0.0, most)

    @property
    def moved(self) -> bool | None:
        """Whether the facts moved the bound. False means by no more than twice the tolerance.

        It is None if the brackets are too wide to tell, or if no facts were given.
        """
        if self.without_facts is None or self.moved_by is None:
            return None
        least, most = self.moved_by
        if least > 0 or most == 0:
            return least > 0
        is_narrow = self.without_facts.converged or most <= 2 * self.width
        is_rounding = most <= _ROUNDING * abs(self.lower) < math.inf
        return False if (self.converged and is_narrow) or is_rounding else None

    def verify(self) -> bool:
        """Check both witnesses again, and those `without_facts`, with no solver. Return True.

        Raises
        ------
        VerificationError
            If a witness is not valid, or does not prove its end.
        """
        gate.require_proved(self._question, self.coupling, self.dual, self.lower, self.upper)
        if not isinstance(free := vars(self)["without_facts"], Bracket):
            return True
        if free._question is not self._question.plain:
            raise VerificationError("The bracket without facts belongs to another question.")
        return free.verify()

    def _named(self, names: tuple[str, ...] | None) -> "Bracket":
        if isinstance(free := vars(self)["without_facts"], Bracket):
            free = replace(free, names=names)
        return replace(self, names=names, without_facts=free)

    def __contains__(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    @property
    def _span(self) -> str:
        """Both ends, for people."""
        return span(self.lower, self.upper, self._question.is_minimum)

    @property
    def _effect(self) -> str:
        """What is proved of the facts' effect, as a clause."""
        if self.moved_by is None:
            return ""
        (least, most), verb = self.moved_by, "raise" if self._question.is_minimum else "lower"
        if least == math.inf:
            return "the facts make it finite"
        if self.moved and most == math.inf:
            return f"the facts {verb} it by at least {rough(least, up=False)}"
        if self.moved:
            return f"the facts {verb} it by {span(least, most)}"
        limit = rough(most, up=True)
        if self.moved is False:
            return "the facts do not move it" + f", to within {limit}" * (most > 0)
        return f"whether the facts {verb} it is undecided" + f" ({limit} at most)" * (
            most < math.inf
        )

    def __repr__(self) -> str:
        return "; ".join(filter(None, [self._claim, self._effect]))

    @property
    def _claim(self) -> str:
        text = f"{self._question.title} in {interval(self.lower, self.upper)}"
        return text if self.converged else f"{text}, not converged"

    def _repr_html_(self) -> str:
        ends = self._span + ", not converged" * (not self.converged)
        row = [self._question.title, ends, self.lower_method, self.upper_method]
        header = ["quantity", "proved bracket", "lower end by", "upper end by"]
        if (free := self.without_facts) is None:
            return html_table(header, [row])
        return html_table(header, [row], [f"Without facts it is {free._span}; {self._effect}."])


def _excess(a: float, b: float) -> tuple[float, float]:
    """a - b, rounded down and up, however the two are read."""
    if math.isinf(a) or math.isinf(b):
        return (0.0, math.inf) if a == b else (a - b, a - b)
    (a_low, a_high), (b_low, b_high) = readings(a), readings(b)
    return round_down(a_low - b_high), round_up(a_high - b_low)

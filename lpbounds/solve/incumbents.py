"""The best checked witnesses so far, which are a valid bracket at every moment."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

from lpbounds.bracket import Bracket
from lpbounds.certificates import gate
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.witness import NoCoupling, NoDual
from lpbounds.errors import InputError, VerificationError
from lpbounds.numerics import clock
from lpbounds.numerics.exact import Exact
from lpbounds.numerics.memo import remembering
from lpbounds.numerics.quiet import warn_wide
from lpbounds.questions.question import Question
from lpbounds.solve.settings import Interrupted, Settings

# Without `atol`, a width this small relative to the problem's own scale counts as rounding.
ROUNDING_FLOOR = 1e-9
LEAST_PROBABILITY = 1e-13
# Ends this close, relative to their size, are held apart by the margins for rounding alone.
_ROUNDING_ONLY = 1e-6

_Q = TypeVar("_Q", bound=Question)
_W = TypeVar("_W")


@dataclass(frozen=True, eq=False)
class End(Generic[_W]):
    value: Exact
    witness: _W
    method: str


class _Standing(Protocol):
    @property
    def converged(self) -> bool: ...

    def bracket(self, converged: bool) -> Bracket: ...


class Incumbents(Generic[_Q]):
    """The only way to an end of a bracket: a search offers witnesses, and the gate checks them.

    `inner`, `outer`, `low` and `high` are in the question's canonical form, `ends` in the user's.
    """

    def __init__(self, question: _Q, settings: Settings) -> None:
        self.question, self.settings = question, settings
        least, most = question.widest
        self.inner: End[Coupling] = End(least, NoCoupling(question), "trivial")
        self.outer: End[DualFunctions] = End(most, NoDual(question), "trivial")
        self.history: list[tuple[float, float, float]] = []
        self._rounded: tuple[End[Coupling], End[DualFunctions], tuple[float, float]] | None = None
        # The question's size, which a search sets once it has had the time to work it out.
        self.size = 0.0
        # Set when the sharp value is known, and only doubt about a tie keeps the ends apart.
        self.exhausted = False
        # For the warning: why no step is left, and what would make the search quicker.
        self.obstacle, self.hint = "no method can narrow it further", ""
        # Under facts: those of the same question without them, if the search keeps any.
        self.free: _Standing | None = None

    def offer(self, witness: Coupling | DualFunctions, method: str) -> Exact:
        """Keep the witness if it is the best in its role, and return the end that it proves."""
        before = self.inner.value, self.outer.value
        try:
            if isinstance(witness, Coupling):
                value = gate.inner_end(self.question, witness)
                if value > self.inner.value or isinstance(self.inner.witness, NoCoupling):
                    self.inner = End(value, witness, method)
            else:
                value = gate.outer_end(self.question, witness)
                if value < self.outer.value or isinstance(self.outer.witness, NoDual):
                    self.outer = End(value, witness, method)
        except VerificationError:
            return -math.inf if isinstance(witness, Coupling) else math.inf
        if (self.inner.value, self.outer.value) != before:
            self._report()
        return value

    def _report(self) -> None:
        ends = self.ends
        if not self.history or self.history[-1][1:] != ends:
            self.history.append((time.monotonic() - self.settings.started, *ends))
        if self.settings.progress is not None:
            self.settings.progress(*ends)

    @property
    def ends(self) -> tuple[float, float]:
        if self._rounded is None or self._rounded[:2] != (self.inner, self.outer):
            self._rounded = self.inner, self.outer, self._users_ends()
        return self._rounded[2]

    def _users_ends(self) -> tuple[float, float]:
        try:
            return gate.bracket_ends(self.question, self.inner.value, self.outer.value)
        except gate.Crossed as error:
            raise InputError(
                f"{error} So a risk's own functions are not accurate, or a function of the risks "
                "is not as declared. Check them."
            ) from None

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
        return self.question.quantity.is_probability

    @property
    def atol(self) -> float:
        if self.settings.atol is not None:
            return self.settings.atol
        if self.is_probability:
            return max(ROUNDING_FLOOR * max(self.size, self.high), LEAST_PROBABILITY)
        return ROUNDING_FLOOR * self.size

    @property
    def _reference(self) -> float:
        """What `rtol` is relative to. It is 0 while the value can be."""
        lower, upper = self.ends
        return min(lower, 1 - upper) if self.is_probability else max(lower, -upper, 0.0)

    @property
    def _tolerance(self) -> float:
        return max(self.atol, self.settings.rtol * self._reference)

    @property
    def tolerance(self) -> float:
        """The width for a search to plan for."""
        return self._tolerance

    @property
    def converged(self) -> bool:
        lower, upper = self.ends
        return lower == upper or upper - lower <= self._tolerance

    def bracket(self, converged: bool) -> Bracket:
        methods = [self.inner.method, self.outer.method]
        lower, upper = methods[::-1] if self.question.is_minimum else methods
        coupling, dual, history = self.inner.witness, self.outer.witness, tuple(self.history)
        found = Bracket(*self.ends, converged, coupling, dual, lower, upper, self.question, history)
        if self.settings.grid is None:
            found = replace(found, _tolerance=float(self._tolerance))
        if self.free is None:
            return found
        return replace(found, without_facts=self.free.bracket(self.free.converged))

    def conclude(self, search: Callable[[], bool]) -> Bracket:
        """Run a search that tells whether it converged. It may run out of time or of memory.

        The search has the settings' grace for its first witnesses, and keeps to their deadline for
        the rest.
        """
        try:
            with clock.deadline(self.settings.grace), remembering():
                converged = search()
            reason, advice = ("", "") if converged else self._standstill()
        except clock.OutOfTime:
            converged = self.settings.grid is None and self.converged
            reason = f"the time limit of {self.settings.time_limit} s ran out"
            advice = " ".join(filter(None, ["Raise time_limit.", self.hint, self._looser()]))
        except MemoryError:
            converged = self.settings.grid is None and self.converged
            reason, advice = "a finer step would need too much memory", self._looser()
        except KeyboardInterrupt:
            raise Interrupted(self.bracket(converged=False)) from None
        if converged:
            return self.bracket(converged)
        shortfall = f"{reason}. The bracket is valid, but wide. {advice}".rstrip()
        bracket = replace(self.bracket(converged), _shortfall=shortfall)
        warn_wide(f"{bracket._claim}: {shortfall}")
        return bracket

    def _standstill(self) -> tuple[str, str]:
        """Why a search that had time left has not converged, and what to do."""
        lower, upper = self.ends
        if self.settings.grid is not None:
            return "an LP was not solved to the end", "Try another grid, or leave it out."
        if not self.exhausted:
            return self.obstacle, self._looser()
        if upper - lower <= _ROUNDING_ONLY * max(abs(lower), abs(upper)) < math.inf:
            return "the ends are as close as rounding lets them come", self._looser()
        return (
            "rounding leaves a tie in doubt",
            "Write the numbers as short decimals, or move the level or threshold off the tie.",
        )

    def _looser(self) -> str:
        """The tolerance that would accept this bracket, if one would."""
        lower, upper = self.ends
        if self.settings.grid is not None:
            return "A smaller grid is quicker."
        says_nothing = (self.inner.value, self.outer.value) == self.question.widest
        if says_nothing or math.isinf(upper - lower) or isinstance(self.inner.witness, NoCoupling):
            return ""
        if upper - lower < self._reference:
            return "To accept a width like this, raise rtol."
        return "To accept a width like this, set atol."

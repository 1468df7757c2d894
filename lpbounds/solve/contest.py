"""The best witnesses so far, for questions whose witnesses prove their own ends."""

import math
from dataclasses import dataclass
from typing import Any

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.witness import Witness
from lpbounds.errors import VerificationError
from lpbounds.solve.record import LEAST_PROBABILITY, ROUNDING_FLOOR, Record, Settings


@dataclass(frozen=True)
class _End:
    value: float
    witness: Any = None
    method: str = "trivial"


class Contest(Record):
    """`size` is the scale of the quantity. A bracket needs one witness of each kind first."""

    def __init__(self, question: Any, settings: Settings, size: float) -> None:
        super().__init__(settings)
        self.question, self.size = question, size
        self.lower, self.upper = _End(-math.inf), _End(math.inf)

    def offer(self, witness: Witness, method: str) -> float:
        """Keep the witness if it is the best of its kind, and return the end that it proves."""
        upper = isinstance(witness, Coupling) == self.question.is_minimum
        try:
            end = _End(witness.proves(), witness, method)
        except VerificationError:
            return math.inf if upper else -math.inf
        if upper and (end.value < self.upper.value or self.upper.witness is None):
            self.upper = end
        elif not upper and (end.value > self.lower.value or self.lower.witness is None):
            self.lower = end
        self.report()
        return end.value

    @property
    def ends(self) -> tuple[float, float]:
        return self.lower.value, self.upper.value

    @property
    def gap(self) -> float:
        return self.upper.value - self.lower.value

    @property
    def is_probability(self) -> bool:
        return "prob" in self.question.quantity

    @property
    def rounding(self) -> float:
        return max(ROUNDING_FLOOR * self.size, LEAST_PROBABILITY * self.is_probability)

    def bracket(self, converged: bool) -> Bracket:
        if self.lower.witness is None or self.upper.witness is None:
            raise KeyboardInterrupt
        first, second = self.lower.witness, self.upper.witness
        coupling, dual = (second, first) if self.question.is_minimum else (first, second)
        methods = self.lower.method, self.upper.method
        return Bracket(*self.ends, converged, coupling, dual, *methods, self.question)

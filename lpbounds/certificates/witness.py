"""The base of all witnesses, and the two that prove nothing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.errors import InputError, VerificationError
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.exact import Exact
from lpbounds.questions.quantity import ALL, Quantity
from lpbounds.questions.question import Question


@dataclass(frozen=True, eq=False, repr=False)
class Witness(ABC):
    """The data that prove one end of a bracket.

    A kind of witness is a frozen dataclass that is also a `Coupling` or `DualFunctions`. It lists
    the quantities that it `answers`, and annotates its fields, `question` too. The gate holds it to
    all that, so `proves` has only the mathematics left to check.
    """

    question: Question
    answers: ClassVar[frozenset[Quantity]] = frozenset()

    @abstractmethod
    def proves(self) -> Exact:
        """Its end of the canonical form, rounded outward. Raises VerificationError if not valid."""

    @property
    def n(self) -> int:
        return self.question.n


def require(holds: object, fault: str) -> None:
    """A hypothesis of a witness's lemma."""
    if not holds:
        raise VerificationError(fault)


class NoCoupling(Witness, Coupling):
    """Stands in until a coupling is found."""

    answers = ALL

    def proves(self) -> Exact:
        return self.question.widest[0]


class NoDual(Witness, DualFunctions):
    """Stands in until dual functions are found."""

    answers = ALL

    def proves(self) -> Exact:
        return self.question.widest[1]

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        raise InputError("No dual functions were found, so none can be evaluated.")

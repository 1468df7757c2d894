"""Witnesses that work out for themselves what they prove."""

from abc import ABC, abstractmethod

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.errors import VerificationError


class Witness(ABC):
    question: "SelfProving"

    @abstractmethod
    def proves(self) -> float:
        """Its end of the bracket, rounded outward. Raises VerificationError if it is not valid."""


class Extremum:
    """The largest or the least value of a quantity over all couplings."""

    quantity: str

    @property
    def is_minimum(self) -> bool:
        """Whether the coupling gives the upper end, and the dual functions the lower."""
        return self.quantity.startswith(("min_", "best_"))


class SelfProving(Extremum):
    """A question whose coupling and dual functions are each a `Witness`."""

    def proved_by(self, coupling: Coupling, dual: DualFunctions) -> tuple[float, float]:
        ends = []
        for witness in (coupling, dual):
            if not isinstance(witness, Witness) or witness.question is not self:
                raise VerificationError("The witnesses belong to another question.")
            ends.append(witness.proves())
        return (ends[1], ends[0]) if self.is_minimum else (ends[0], ends[1])

"""The TVaR of two risks under a bound on their copula, which one copula attains.

Lemma (Tchen, 1980): of two copulas of a pair, the larger gives the sum the larger mean of every
convex function, and so the larger TVaR. If one term falls with its risk, it gives the smaller.
The copulas that meet a bound lie between the bound itself and one of Fréchet's, which meets it too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from lpbounds.certificates import gate
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.facts.fact_witness import FactCoupling, FactDual, FactWitness
from lpbounds.errors import VerificationError
from lpbounds.model.dependence.closed_forms import Comonotonic, Countermonotonic
from lpbounds.model.dependence.copula import Pair, Rotated
from lpbounds.model.dependence.facts import Joint, OrthantFact
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.exact import Exact
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import TVARS


def at_extreme(question: FactQuestion) -> FactQuestion | None:
    """The same question given the copula that attains its bound, if the lemma applies."""
    facts = question.facts
    if not (question.n == 2 and len(facts) == 1 and isinstance(fact := facts[0], OrthantFact)):
        return None
    copula = Rotated(Pair(fact.copula, (True, True))) if fact.survival else fact.copula
    if question.quantity.sign * question.signs[0] * question.signs[1] == fact.sense:
        copula = Comonotonic() if fact.sense > 0 else Countermonotonic()
    return FactQuestion(question.plain, (Joint((0, 1), copula),), question.names)


def _given_extreme(question: FactQuestion, witness: object) -> FactWitness:
    if (extreme := at_extreme(question)) is None or not isinstance(witness, FactWitness):
        raise VerificationError("The witness needs two risks and one bound on their copula.")
    return replace(witness, question=extreme)


@dataclass(frozen=True, eq=False, repr=False)
class ExtremePair(FactCoupling):
    """A coupling that has the extreme copula."""

    coupling: Coupling
    answers = TVARS

    @cached_property
    def given_extreme(self) -> Coupling:
        """For sampling. A check works it out afresh."""
        coupling = _given_extreme(self.question, self.coupling)
        assert isinstance(coupling, Coupling)
        return coupling

    def proves(self) -> Exact:
        coupling = _given_extreme(self.question, self.coupling)
        return gate.inner_end(coupling.question, coupling)


@dataclass(frozen=True, eq=False, repr=False)
class ExtremePairDual(FactDual):
    """Dual functions that bound the TVaR under the extreme copula."""

    dual: DualFunctions
    answers = TVARS

    def proves(self) -> Exact:
        dual = _given_extreme(self.question, self.dual)
        return gate.outer_end(dual.question, dual)

    @cached_property
    def _given_extreme(self) -> DualFunctions:
        dual = _given_extreme(self.question, self.dual)
        assert isinstance(dual, DualFunctions)
        return dual

    @property
    def retention(self) -> float | None:
        retention: float | None = self._given_extreme.retention  # type: ignore[attr-defined]
        return retention

    def _total(self, oriented: Floats) -> Floats:
        return self._given_extreme(oriented.T * self.question.signs)

"""The witnesses of the question about the totals, as witnesses under the groups' facts.

The lemma is that of `Reduced`. Each holds a witness of the totals, which passes the gate for the
reduced question that is worked out here, whichever question it was made for.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from lpbounds.certificates import gate
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.events.witnesses import EventDual
from lpbounds.certificates.facts.fact_witness import (
    AtThreshold,
    FactCoupling,
    FactDual,
    FactWitness,
    Place,
)
from lpbounds.certificates.facts.groups.boxes import Enclosure
from lpbounds.certificates.facts.groups.group import groups_of, joined
from lpbounds.certificates.facts.groups.moments import besides_moments
from lpbounds.certificates.facts.groups.reduced import Reduced, direction_of
from lpbounds.certificates.facts.groups.row_totals import total_above
from lpbounds.certificates.fields import Mark
from lpbounds.certificates.witness import Witness, require
from lpbounds.model.dependence.facts import Fact
from lpbounds.model.marginals.excess import excess, shortfall
from lpbounds.numerics.arrays import HUGE, Floats
from lpbounds.numerics.exact import Exact, round_up
from lpbounds.questions.quantity import EVENTS, TVARS, Quantity
from lpbounds.questions.question import Question

# Enough values of a survival function to tell a finite mean from one that is not.
_FEW_NODES = 64


@dataclass(frozen=True, eq=False, repr=False)
class _OnTotals(FactWitness):
    enclosures: tuple[Enclosure, ...]
    answers = EVENTS | TVARS

    @abstractmethod
    def _facts(self) -> list[Fact]: ...

    def _reduce(self) -> Reduced:
        inner = isinstance(self, Coupling)
        groups = groups_of(self.question, self._facts(), direction_of(self.question, inner))
        return Reduced(self.question, inner, groups, self.enclosures)

    @cached_property
    def reduced(self) -> Reduced:
        """For sampling and evaluating. A check works it out afresh."""
        return self._reduce()


def asked_of(question: Question, witness: object) -> Witness:
    """The same data, as a witness for this question. One within it answers the plain question."""
    require(isinstance(witness, Witness), "The totals have no witness.")
    assert isinstance(witness, Witness)
    parts = {field.name: getattr(witness, field.name) for field in fields(witness)}
    within = {k: asked_of(question.plain, v) for k, v in parts.items() if isinstance(v, Witness)}
    return replace(witness, question=question, **within)


@dataclass(frozen=True, eq=False, repr=False)
class CoupledTotals(_OnTotals, FactCoupling):
    """A coupling of the totals. Every fact must be the joint law of a group, or be on moments."""

    coupling: Coupling

    def _facts(self) -> list[Fact]:
        return joined(besides_moments(self.question))

    def proves(self) -> Exact:
        reduced = self._reduce()
        reduced.check()
        question = reduced.under_moments
        end = gate.inner_end(question, asked_of(question, self.coupling))
        return math.inf if self._has_no_mean() else reduced.paid(end)

    def _has_no_mean(self) -> bool:
        """If one term has an infinite mean and none can offset it, so has every total's tail."""
        if self.question.quantity is not Quantity.WORST_TVAR:
            return False
        terms = self.question.mean.portfolio.marginals
        unbounded = [m for m in terms if m.support[1] == math.inf]
        return any(
            excess(m, m.quantile(0.5), _FEW_NODES)[0] == math.inf for m in unbounded
        ) and all(shortfall(m, m.quantile(0.5), _FEW_NODES)[1] < math.inf for m in terms)


@dataclass(frozen=True, eq=False, repr=False)
class CoveredTotals(_OnTotals, FactDual):
    """Dual functions of the totals of some groups, and of the other risks.

    What holds under these stated `facts` holds under more. It is called on whole scenarios.
    """

    facts: Annotated[tuple[Place, ...], Mark.NOT_EMPTY]
    dual: DualFunctions

    def _facts(self) -> list[Fact]:
        stated = self.question.stated
        require(max(self.facts) < len(stated), "The witness rests on a fact that is not given.")
        return [stated[place] for place in self.facts]

    def proves(self) -> Exact:
        reduced = self._reduce()
        reduced.check()
        question = self._asked(reduced)
        return reduced.paid(gate.outer_end(question, asked_of(question, self.dual)))

    @property
    def uses_moments(self) -> bool:
        return isinstance(self.dual, FactWitness)

    def _asked(self, reduced: Reduced) -> Question:
        return reduced.under_moments if self.uses_moments else reduced.question

    @cached_property
    def _of_totals(self) -> DualFunctions:
        dual = asked_of(self._asked(self.reduced), self.dual)
        assert isinstance(dual, DualFunctions)
        return dual

    def _total(self, oriented: Floats) -> Floats:
        """Some duals are defined only at atoms, so each total is rounded up to one, as it is in
        the proof."""
        x, reduced = oriented * np.array(self.question.signs)[:, None], self.reduced
        totals = []
        for group, law in zip(reduced.groups, reduced.laws, strict=True):
            terms = group.terms_at(x[list(group.indices)])
            total = total_above(group, [np.clip(term, -HUGE, HUGE) for term in terms])
            nearly = total - 1e-14 * np.abs(total)
            atom = law.values.take(law.values.searchsorted(nearly), mode="clip")
            totals.append(np.where(atom >= nearly, atom, total))
        if self.uses_moments:
            totals = [reduced.direction * total for total in totals]
        return self._of_totals(np.array([*totals, *x[reduced.free]]).T)

    @property
    def _of_event(self) -> EventDual:
        if not isinstance(self._of_totals, EventDual):
            raise AttributeError("Only the dual for a probability or a VaR has this attribute.")
        return self._of_totals

    @property
    def side(self) -> str:
        return self._of_event.side

    @property
    def threshold(self) -> float:
        return (
            float(self.dual.threshold)
            if isinstance(self.dual, AtThreshold)
            else self._of_event.threshold
        )

    @property
    def expectation(self) -> float:
        """An upper bound on the probability that psi lies beyond the threshold."""
        return round_up(self._of_event.expectation + float(self.reduced.mass_in_doubt))

    @property
    def retention(self) -> float | None:
        retention: float | None = self._of_totals.retention  # type: ignore[attr-defined]
        return retention

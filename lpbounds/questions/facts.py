"""Questions with facts on the dependence."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lpbounds.model.aggregates.maps import Transform, laws
from lpbounds.model.aggregates.psi import Psi
from lpbounds.model.dependence.closed_forms import Independence
from lpbounds.model.dependence.copula import Copula, Pair, box_masses
from lpbounds.model.dependence.facts import Fact, Joint, as_facts
from lpbounds.model.dependence.observed_moments import as_meant
from lpbounds.model.dependence.roster import Roster
from lpbounds.model.marginals.cells import Cells
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.risks.conversion import Risks, labelled
from lpbounds.names import Names, names_of
from lpbounds.numerics import budget
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.exact import Exact
from lpbounds.questions.events import EventQuestion, event_question
from lpbounds.questions.means import MeanQuestion
from lpbounds.questions.quantity import Quantity
from lpbounds.questions.question import Question


@dataclass(frozen=True, eq=False)
class FactQuestion(Question):
    """A plain question, restricted to the couplings that satisfy the facts.

    Its witnesses work with each risk's tail probability A_i, which is small where the risk drives
    the canonical total up. That is 1 - U_i, or U_i if the risk's sign is -1.
    """

    _plain: EventQuestion | MeanQuestion
    stated: tuple[Fact, ...]
    names: Names | None = None  # for messages only
    # If the risks came as columns of one length: those, for searches to copy and start from.
    observed: Sequence[Floats] | None = None

    @cached_property
    def facts(self) -> tuple[Fact, ...]:
        """What is `stated`, with each matrix as its pairs. Witnesses count these."""
        return as_meant(self.stated, self.plain.marginals)

    @property
    def plain(self) -> EventQuestion | MeanQuestion:
        return self._plain

    @property
    def quantity(self) -> Quantity:  # type: ignore[override]
        return self.plain.quantity

    @property
    def title(self) -> str:
        return f"{self.plain.title} given {len(self.stated)} fact{'s' * (len(self.stated) > 1)}"

    @property
    def event(self) -> EventQuestion:
        assert isinstance(self.plain, EventQuestion)
        return self.plain

    @property
    def mean(self) -> MeanQuestion:
        assert isinstance(self.plain, MeanQuestion)
        return self.plain

    @property
    def size(self) -> float:
        return self.plain.size

    def ends(self, inner: Exact, outer: Exact) -> tuple[float, float]:
        return self.plain.ends(inner, outer)

    @property
    def n(self) -> int:
        return len(self.plain.marginals)

    @cached_property
    def signs(self) -> list[int]:
        return [t.sign for t in self.plain.transforms]

    @cached_property
    def oriented(self) -> list[Marginal]:
        """The risks, negated where their sign is -1."""
        return laws([Transform(sign) for sign in self.signs], self.plain.marginals)

    @cached_property
    def terms(self) -> list[Marginal]:
        return laws(self.plain.transforms, self.plain.marginals)

    def term(self, i: int, oriented: Floats) -> Floats:
        return self.plain.transforms[i](self.signs[i] * oriented)

    def cells(self, edges: Sequence[Floats]) -> list[Cells]:
        return [Cells(marginal, own) for marginal, own in zip(self.oriented, edges, strict=True)]

    def pair(self, copula: Copula, indices: Sequence[int], given: int) -> Pair:
        other = indices[given == indices[0]]
        return Pair(copula, (self.signs[given] > 0, self.signs[other] > 0), given == indices[0])

    def masses(self, fact: Joint, cells: Sequence[Cells]) -> tuple[Floats, float]:
        """The probability of each tuple of the fact's cells, and a bound on the error of each."""
        own = [cells[i] for i in fact.indices]
        budget.require(*(len(c) + 1 for c in own), len(own))
        if isinstance(fact.law, Independence):
            # Within an atom the cells can be filled independently, so this holds at any edges.
            return reduce(np.multiply.outer, (c.masses for c in own)), 0.0
        misfit = 2 * sum(c.misfit for c in own)
        if isinstance(fact.law, Copula):
            edges = [
                1 - cells[i].edges if self.signs[i] > 0 else cells[i].edges for i in fact.indices
            ]
            return box_masses(fact.law, edges), misfit + 2 ** len(own) * (fact.law._error + EPS)
        table = fact.law
        for axis, (i, cell) in enumerate(zip(fact.indices, own, strict=True)):
            atoms = np.moveaxis(table, axis, 0)[:: -self.signs[i]]
            merged = np.zeros((len(cell), *atoms.shape[1:]))
            np.add.at(merged, cell.members()[0], atoms)
            table = np.moveaxis(merged, 0, axis)
        return table, misfit + fact.table_error(self.plain.marginals)


def fact_question(
    quantity: str, risks: Risks, argument: float, psi: Psi, given: object
) -> FactQuestion:
    """From what a user passed."""
    plain = event_question(quantity, risks, argument, psi)
    pairs = labelled(risks) if hasattr(risks, "__len__") else ()
    roster = Roster(plain.marginals, names_of(risks), pairs, risks)
    return FactQuestion(plain, as_facts(given, roster))

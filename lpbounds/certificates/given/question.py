"""Questions with facts, and what their witnesses have in common."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates import gate
from lpbounds.certificates.asked import BaseQuestion
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.fields import Mark, Within
from lpbounds.certificates.goals import Quantile
from lpbounds.certificates.means import MeanQuestion
from lpbounds.certificates.quantity import ALL, EVENTS, Quantity
from lpbounds.certificates.question import Question, question_of
from lpbounds.certificates.witness import Witness, require
from lpbounds.errors import InputError
from lpbounds.model import budget
from lpbounds.model.aggregates import Psi
from lpbounds.model.arrays import EPS, Floats
from lpbounds.model.cells import Cells
from lpbounds.model.copula import Copula, Pair, box_masses
from lpbounds.model.copula_families import Independence
from lpbounds.model.exact import Exact
from lpbounds.model.facts import Fact, Joint, as_facts
from lpbounds.model.maps import Transform, laws
from lpbounds.model.marginal import Marginal
from lpbounds.model.risks import Risks

Edges = Annotated[Floats, Within(0, 1), Mark.NOT_EMPTY]


@dataclass(frozen=True, eq=False)
class Informed(BaseQuestion):
    """A plain question, restricted to the couplings that satisfy the facts.

    Its witnesses work with each risk's tail probability A_i, which is small where the risk drives
    the canonical total up. That is 1 - U_i, or U_i if the risk's sign is -1.
    """

    plain: Question | MeanQuestion
    facts: tuple[Fact, ...]

    @property
    def quantity(self) -> Quantity:  # type: ignore[override]
        return self.plain.quantity

    @property
    def title(self) -> str:
        return f"{self.plain.title} given {len(self.facts)} fact{'s' * (len(self.facts) > 1)}"

    @property
    def event(self) -> Question:
        assert isinstance(self.plain, Question)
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


@dataclass(frozen=True, eq=False, repr=False)
class Given(Witness):
    question: Informed


class GivenCoupling(Given, Coupling):
    """A coupling that satisfies the facts."""


class GivenDual(Given, DualFunctions):
    """Under facts the dual has terms in several risks at once, so only its total is evaluated."""

    @abstractmethod
    def _total(self, oriented: Floats) -> Floats:
        """At points of shape (n, m)."""

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        raise InputError(
            "This dual has terms in several risks at once. Call it on whole scenarios."
        )

    def __call__(self, x: ArrayLike) -> Floats:
        x = self._scenarios(x)
        return self._total((x * self.question.signs).reshape(-1, self.n).T).reshape(x.shape[:-1])


@dataclass(frozen=True, eq=False, repr=False)
class AtThreshold(Given):
    """Bounds P(total >= threshold): from below if it is a coupling, and else from above."""

    threshold: Fraction
    answers = EVENTS

    @abstractmethod
    def mass(self) -> float: ...

    def canonical(self, mass: float) -> Exact:
        """The end that follows if the mass is as stated."""
        goal, inner = self.question.event.goal, isinstance(self, Coupling)
        require(not math.isnan(mass), "The witness proves no number.")
        bound = Fraction(min(max(mass, 0.0), 1.0))
        if isinstance(goal, Quantile) and inner:
            return self.threshold if goal.is_enough(bound) else -math.inf
        if isinstance(goal, Quantile):
            return self.threshold if bound < goal.least else math.inf
        if inner:
            return bound if self.threshold >= goal.most else Fraction(0)
        return bound if self.threshold <= goal.least else Fraction(1)

    def proves(self) -> Exact:
        return self.canonical(self.mass())


@dataclass(frozen=True, eq=False, repr=False)
class Unrestricted(Given, DualFunctions):
    """What holds for all couplings holds for those that satisfy the facts.

    The `coupling` that ignores them proves nothing here. It is part of the file format.
    """

    coupling: Coupling
    dual: DualFunctions
    answers = ALL

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        return self.dual[risk](x)

    def proves(self) -> Exact:
        return gate.outer_end(self.question.plain, self.dual)


def informed(quantity: str, risks: Risks, argument: float, psi: Psi, given: object) -> Informed:
    """From what a user passed."""
    plain = question_of(quantity, risks, argument, psi)
    return Informed(plain, as_facts(given, plain.marginals))

"""Questions with facts, and what their witnesses have in common."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates.coupling import Coupling, at_tails
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.goals import Quantile
from lpbounds.certificates.means import MeanQuestion
from lpbounds.certificates.question import Question, question_of
from lpbounds.certificates.witness import SelfProving, Witness
from lpbounds.errors import InputError, VerificationError
from lpbounds.model.aggregates import Psi
from lpbounds.model.arrays import Floats
from lpbounds.model.cells import Cells
from lpbounds.model.copula import Copula, Pair, box_masses
from lpbounds.model.exact import Exact
from lpbounds.model.facts import Fact, Joint, as_facts
from lpbounds.model.maps import Transform, laws
from lpbounds.model.marginal import Marginal
from lpbounds.model.risks import Risks


@dataclass(frozen=True, eq=False)
class Informed(SelfProving):
    """A plain question, restricted to the couplings that satisfy the facts.

    Its witnesses work with each risk's tail probability A_i, which is small where the risk drives
    the canonical total up. That is 1 - U_i, or U_i if the risk's sign is -1.
    """

    plain: Question | MeanQuestion
    facts: tuple[Fact, ...]

    @property
    def quantity(self) -> str:  # type: ignore[override]
        return self.plain.quantity

    @property
    def title(self) -> str:
        return f"{self.plain.title} given {len(self.facts)} fact{'s' * (len(self.facts) > 1)}"

    @property
    def event(self) -> Question:
        if not isinstance(self.plain, Question):
            raise VerificationError("The witness is for a probability or a VaR.")
        return self.plain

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
        if len(edges) != self.n:
            raise VerificationError("The witness has cells for another number of risks.")
        return [Cells(marginal, own) for marginal, own in zip(self.oriented, edges, strict=True)]

    def pair(self, copula: Copula, indices: Sequence[int], given: int) -> Pair:
        other = indices[given == indices[0]]
        return Pair(copula, (self.signs[given] > 0, self.signs[other] > 0), given == indices[0])

    def masses(self, fact: Joint, cells: Sequence[Cells]) -> tuple[Floats, float]:
        """The probability of each tuple of the fact's cells, and a bound on the error of each."""
        own = [cells[i] for i in fact.indices]
        error = 2 * sum(c.misfit for c in own)
        if isinstance(fact.law, Copula):
            edges = [
                1 - cells[i].edges if self.signs[i] > 0 else cells[i].edges for i in fact.indices
            ]
            return box_masses(fact.law, edges), error + 2 ** len(own) * fact.law._error
        table = fact.law
        for axis, (i, cell) in enumerate(zip(fact.indices, own, strict=True)):
            table = np.flip(table, axis) if self.signs[i] > 0 else table
            values = self.plain.marginals[i].atoms(-np.inf, np.inf, table.size)
            atoms = np.sort(self.signs[i] * np.asarray(values))
            member = cell.locate(atoms[::-1])[:, None] == np.arange(len(cell))
            table = np.moveaxis(np.tensordot(table, 1.0 * member, (axis, 0)), -1, axis)
        return table, error


@dataclass(frozen=True, eq=False, repr=False)
class Given(Witness):
    question: Informed

    @property
    def n(self) -> int:
        return self.question.n

    def _require(self, sound: object) -> None:
        if not sound:
            raise VerificationError("The witness does not fit the facts.")


class GivenCoupling(Given, Coupling):
    @abstractmethod
    def _tails(self, size: int, rng: np.random.Generator) -> Floats:
        """The tail probabilities, of shape (n, size)."""

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return at_tails(self.question.plain.marginals, self._tails(size, rng), self.question.signs)


class GivenDual(Given, DualFunctions):
    """Under facts the dual has terms in several risks at once, so only its total is evaluated."""

    @abstractmethod
    def _total(self, oriented: Floats) -> Floats:
        """At points of shape (n, m)."""

    def __len__(self) -> int:
        return self.n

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

    @abstractmethod
    def mass(self) -> float: ...

    def canonical(self, mass: float) -> Exact:
        goal, inner = self.question.event.goal, isinstance(self, Coupling)
        self._require(not math.isnan(mass))
        mass = min(max(mass, 0.0), 1.0)
        if not isinstance(goal, Quantile):
            fits = self.threshold >= goal.most if inner else self.threshold <= goal.least
            return Fraction(mass) if fits else Fraction(not inner)
        if inner:
            return self.threshold if goal.is_enough(Fraction(mass)) else -math.inf
        return self.threshold if mass < goal.least else math.inf

    def proves(self) -> float:
        value, event = self.canonical(self.mass()), self.question.event
        return event.ends(value, value)[isinstance(self, Coupling) == event.is_minimum]


class NoCoupling(GivenCoupling):
    """Stands in while no coupling is known to satisfy the facts. Its end is the trivial one."""

    def _tails(self, size: int, rng: np.random.Generator) -> Floats:
        raise InputError("No coupling that satisfies the facts was found, so none can be sampled.")

    def proves(self) -> float:
        if "prob" in self.question.quantity:
            return float(self.question.is_minimum)
        return math.inf if self.question.is_minimum else -math.inf


@dataclass(frozen=True, eq=False, repr=False)
class Unrestricted(Given, DualFunctions):
    """What holds for all couplings holds for those that satisfy the facts."""

    coupling: Coupling
    dual: DualFunctions

    def __len__(self) -> int:
        return self.n

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        return self.dual[risk](x)

    def proves(self) -> float:
        return self.question.plain.proved_by(self.coupling, self.dual)[not self.question.is_minimum]


def informed(quantity: str, risks: Risks, argument: float, psi: Psi, given: object) -> Informed:
    """From what a user passed."""
    plain = question_of(quantity, risks, argument, psi)
    return Informed(plain, as_facts(given, plain.marginals))

"""What the witnesses under facts on the dependence have in common."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates import gate
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.fields import Mark, Within
from lpbounds.certificates.witness import Witness, require
from lpbounds.errors import InputError, VerificationError
from lpbounds.model.dependence.facts import Fact
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.exact import Exact
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Quantile
from lpbounds.questions.quantity import ALL, EVENTS

Edges = Annotated[Floats, Within(0, 1), Mark.NOT_EMPTY]
PairFunction = Callable[[ArrayLike, ArrayLike], Floats]
# For pairs of risks, a function of two rows of their oriented values.
OnPairs = dict[tuple[int, int], Callable[[Floats, Floats], Floats]]


@dataclass(frozen=True, eq=False, repr=False)
class FactWitness(Witness):
    question: FactQuestion


class FactCoupling(FactWitness, Coupling):
    """A coupling that satisfies the facts."""


class FactDual(FactWitness, DualFunctions):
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


class PairDual(FactDual):
    """A sum of functions of two risks each."""

    @abstractmethod
    def _on_pairs(self) -> OnPairs: ...

    def _total(self, oriented: Floats) -> Floats:
        parts = [f(oriented[i], oriented[j]) for (i, j), f in self._on_pairs().items()]
        return np.asarray(np.sum(parts, axis=0))

    def pairs(self) -> dict[tuple[int, int], PairFunction]:
        """For pairs of risks (i, j), functions of their two values that add up to `dual(x)`."""
        signs, on_pairs = self.question.signs, self._on_pairs()

        def function(i: int, j: int) -> PairFunction:
            def evaluate(x: ArrayLike, y: ArrayLike) -> Floats:
                a, b = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
                return on_pairs[i, j](signs[i] * a.ravel(), signs[j] * b.ravel()).reshape(a.shape)

            return evaluate

        return {pair: function(*pair) for pair in on_pairs}


@dataclass(frozen=True, eq=False, repr=False)
class AtThreshold(FactWitness):
    """Bounds P(total >= threshold): from below if it is a coupling, and else from above."""

    threshold: Fraction
    answers = EVENTS

    @abstractmethod
    def mass(self) -> float: ...

    def canonical(self, mass: float) -> Exact:
        """The end that follows if the mass is as stated.

        P(total >= t) falls as t rises, so a lower bound also holds at every lower threshold, and an
        upper bound at every higher one. Of the goal's two readings, the harder one has to be met.
        """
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
class Unrestricted(FactWitness, DualFunctions):
    """What holds for all couplings holds for those that satisfy the facts.

    The `coupling` that ignores them proves nothing here. It is part of the file format.
    """

    coupling: Coupling
    dual: DualFunctions
    answers = ALL

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        return self.dual[risk](x)

    def __getattr__(self, name: str) -> object:
        """What the functions bound is the same as without the facts."""
        if name not in ("threshold", "side", "expectation", "retention"):
            raise AttributeError(f"These dual functions have no attribute {name!r}.")
        return getattr(self.dual, name)

    def proves(self) -> Exact:
        return gate.outer_end(self.question.plain, self.dual)


_F = TypeVar("_F", bound=Fact)

Place = Annotated[int, Within(0)]


def fact_at(question: FactQuestion, place: int, kind: type[_F]) -> _F:
    if place >= len(question.facts) or not isinstance(fact := question.facts[place], kind):
        raise VerificationError("The witness rests on a fact that is not given.")
    return fact

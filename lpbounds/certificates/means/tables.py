"""Witnesses for means over discrete risks, checked on every tuple of atoms."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.means.tvar import tvar_bounds, tvar_terms
from lpbounds.certificates.witness import Witness, require
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import EPS, Floats, Ints, all_tuples, outer_sums
from lpbounds.questions.means import MOST_TUPLES, MeanQuestion
from lpbounds.questions.quantity import EXPECTATIONS, TVARS, Quantity

# Both witnesses bound a mean that is to be made small. The worst TVaR is not of that form.
_ANSWERS = EXPECTATIONS | {Quantity.BEST_TVAR}


def payoff(question: MeanQuestion, retention: float | None) -> Floats:
    """What is to be made small, at every tuple."""
    require(question.tuples <= MOST_TUPLES, "The witness needs discrete risks with few values.")
    table = question.table if retention is None else np.maximum(question.table - retention, 0)
    return table if question.is_minimum else -table


@dataclass(frozen=True, eq=False, repr=False)
class TableCoupling(Witness, Coupling):
    """Weights on some tuples. The slight rest of each marginal is drawn independently.

    Lemma: weights that give no atom more than its probability are part of a coupling. The rest is
    charged as if it all lay on the dearest tuple. The weights are first shrunk by more than the
    rounding of their sums and of the probabilities, so that they surely fit.
    """

    question: MeanQuestion
    places: Annotated[Ints, Shape("rows"), Within(0)]
    weights: Annotated[Floats, Shape("rows"), Within(0, 1)]
    answers = _ANSWERS

    def _cells(self) -> Ints:
        budget.require(self.n, len(self.places))
        return all_tuples(self.question.shape, self.places)

    def rests(self) -> list[Floats]:
        """What the weights leave of each atom."""
        pairs = zip(self.question.atoms, self._cells(), strict=True)
        return [m.probs - np.bincount(i, self.weights, len(m.values)) for m, i in pairs]

    def proves(self) -> float:
        question = self.question
        costs = payoff(question, question.retention)
        require((self.places < len(costs)).all(), "The coupling has a tuple that does not exist.")
        require(
            all((rest >= 0).all() for rest in self.rests()),
            "The coupling gives an atom more mass than it has.",
        )
        most_terms = max(int(np.bincount(i).max(initial=0)) for i in self._cells())
        weights = self.weights * (1 - (most_terms + 8) * EPS)
        values = np.append(costs[self.places], costs.max())
        probs = np.append(weights, 1 - math.fsum(weights))
        if question.quantity in TVARS:
            rounding = EPS * float(np.ptp(values)) / question.tail
            terms = [*tvar_terms(values, probs, question.tail), rounding]
        else:
            terms = [*(probs * values).tolist(), EPS * abs(float(values[-1]))]
        return -question.outward([*terms, question.table_error], up=True)


@dataclass(frozen=True, eq=False, repr=False)
class TableDual(Witness, DualFunctions):
    """Values at the atoms, for each of some retentions. Between atoms the functions are NaN.

    Lemma (weak duality): for any functions, the payoff's mean is at least the sum of their means
    plus the least value of the payoff minus their total. A TVaR is the least over d of
    d + E (total - d)+ / tail, so it needs several retentions. The functions that are evaluated
    belong to the one that binds.
    """

    question: MeanQuestion
    retentions: Annotated[tuple[float | None, ...], Shape("retentions"), Mark.NOT_EMPTY]
    potentials: Annotated[Floats, Shape("retentions", None)]  # at the atoms of all risks in turn
    answers = _ANSWERS

    @property
    def _binding(self) -> int:
        if self.retentions[0] is None:
            return 0
        return int(
            np.argmin(
                np.array(self.retentions) + self.potentials @ self._probs / self.question.tail
            )
        )

    @property
    def retention(self) -> float | None:
        return self.retentions[self._binding]

    @property
    def _probs(self) -> Floats:
        return np.concatenate([m.probs for m in self.question.atoms])

    def _parts(self, k: int) -> list[Floats]:
        return np.split(self.potentials[k], np.cumsum(self.question.shape)[:-1])

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        atoms = self.question.atoms[risk].values
        cell = np.minimum(np.searchsorted(atoms, x), len(atoms) - 1)
        values = self._parts(self._binding)[risk][cell] * (1 if self.question.is_minimum else -1)
        return np.where(atoms[cell] == x, values, np.nan)

    def least_mean(self, k: int) -> float:
        """A lower bound on the mean payoff at retention k, less whatever is not admissible."""
        clock.checkpoint()
        costs, parts = payoff(self.question, self.retentions[k]), self._parts(k)
        require(len(self.potentials[k]) == len(self._probs), "Each atom needs one potential.")
        slack = float((costs - outer_sums(parts)).min())
        sizes = sum(float(np.abs(part).max()) for part in parts)
        rounding = (len(parts) + 4) * EPS * sizes + self.question.table_error
        terms = np.append(self._probs * self.potentials[k], [slack, -rounding])
        return self.question.outward(terms, up=False)

    def proves(self) -> float:
        question = self.question
        if question.quantity in TVARS:
            require(None not in self.retentions, "A TVaR needs retentions.")
            premiums = np.array([self.least_mean(k) for k in range(len(self.retentions))])
            totals, retentions = np.unique(question.table), np.array(self.retentions, dtype=float)
            least = float(tvar_bounds(totals, retentions, premiums, question.tail).min())
            return -question.outward([least, -question.table_error], up=False)
        require(self.retentions == (question.retention,), "The dual is for another retention.")
        is_premium = question.is_minimum and question.retention is not None
        return -max(self.least_mean(0), 0.0 if is_premium else -math.inf)

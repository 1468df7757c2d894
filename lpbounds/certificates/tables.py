"""Witnesses for means over discrete risks, checked on every tuple of atoms."""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.means import MeanQuestion, tvar_terms
from lpbounds.certificates.witness import Witness
from lpbounds.errors import VerificationError
from lpbounds.model.arrays import Floats, Ints, all_tuples, outer_sums


def payoff(question: MeanQuestion, retention: float | None) -> Floats:
    """What is to be made small, at every tuple."""
    table = question.table
    return (table if retention is None else np.maximum(table - retention, 0)) * (
        1 if question.is_minimum else -1
    )


@dataclass(frozen=True, eq=False, repr=False)
class TableCoupling(Witness, Coupling):
    """Weights on some tuples. The slight rest of each marginal is drawn independently."""

    question: MeanQuestion
    places: Ints
    weights: Floats

    @property
    def n(self) -> int:
        return len(self.question.marginals)

    def _rests(self) -> list[Floats]:
        cells = all_tuples(self.question.shape, self.places)
        pairs = zip(self.question.atoms, cells, strict=True)
        return [m.probs - np.bincount(i, self.weights, len(m.values)) for m, i in pairs]

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        rows = np.searchsorted(np.cumsum(self.weights), rng.random(size), side="right")
        rest = rows == len(self.weights)
        cells = all_tuples(self.question.shape, np.append(self.places, 0)[rows])
        for i, left in enumerate(self._rests() if rest.any() else []):
            cells[i, rest] = rng.choice(
                len(left), rest.sum(), p=(left + 1e-300) / (left + 1e-300).sum()
            )
        return np.column_stack(
            [m.values[i] for m, i in zip(self.question.atoms, cells, strict=True)]
        )

    def proves(self) -> float:
        question = self.question
        inside = (self.places >= 0) & (self.places < question.tuples) & (self.weights >= 0)
        if not (inside.all() and all((rest >= 0).all() for rest in self._rests())):
            raise VerificationError("The coupling gives an atom more mass than it has.")
        costs = payoff(question, question.retention)
        values = np.append(costs[self.places], costs.max())
        probs = np.append(self.weights, max(1 - math.fsum(self.weights), 0.0))
        if isinstance(question.measure, float):
            return question.outward(list(tvar_terms(values, probs, question.tail)), up=True)
        bound = question.outward(np.append(probs * values, _reading(question)), up=True)
        return bound if question.is_minimum else -bound


def _reading(question: MeanQuestion) -> float:
    """What the last digits of the probabilities and of the totals can change a mean by."""
    return 1e-15 * len(question.shape) * float(np.abs(question.table).max())


@dataclass(frozen=True, eq=False, repr=False)
class TableDual(Witness, DualFunctions):
    """Values at the atoms, for each of some retentions. Between atoms the functions are NaN.

    A TVaR is the least over d of d + E (total - d)+ / tail, so it needs several retentions. The
    functions that are evaluated belong to the one that binds.
    """

    question: MeanQuestion
    retentions: tuple[float | None, ...]
    potentials: Floats  # (retentions, all atoms)

    def __len__(self) -> int:
        return len(self.question.marginals)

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
        parts = self._parts(k)
        slack = float((payoff(self.question, self.retentions[k]) - outer_sums(parts)).min())
        rounding = 1e-15 * len(parts) * sum(float(np.abs(part).max()) for part in parts)
        terms = np.append(
            self._probs * self.potentials[k], [slack, -rounding, -_reading(self.question)]
        )
        return self.question.outward(terms, up=False)

    def proves(self) -> float:
        question = self.question
        if not isinstance(question.measure, float):
            if self.retentions != (question.retention,):
                raise VerificationError("The dual functions are for another retention.")
            bound = self.least_mean(0)
            bound = (
                max(bound, 0.0) if question.is_minimum and question.retention is not None else bound
            )
            return bound if question.is_minimum else -bound
        premiums = np.array([self.least_mean(k) for k in range(len(self.retentions))])
        bounds = tvar_bounds(
            np.unique(question.table), np.array(self.retentions), premiums, question.tail
        )
        return question.outward([float(bounds.min()), -_reading(question)], up=False)


def tvar_bounds(totals: Floats, retentions: Floats, premiums: Floats, tail: float) -> Floats:
    """Lower bounds on d + premium(d) / tail for the totals d from each retention to the next.

    The least premium falls as d rises, and by no more than d does.
    """
    if not (
        retentions[0] <= totals[0]
        and retentions[-1] >= totals[-1]
        and (np.diff(retentions) > 0).all()
    ):
        raise VerificationError("The retentions do not span the totals.")
    premiums = np.maximum(premiums, 0)
    after = np.searchsorted(retentions, totals)
    before = np.maximum(after - 1, 0)
    known = np.maximum(premiums[after], premiums[before] - (totals - retentions[before]))
    return totals + known / tail

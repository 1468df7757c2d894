"""The standard bound of Makarov, Rüschendorf, and Frank, Nelsen and Schweizer.

As in Embrechts and Puccetti (2006), (3.1), and Cossette, Denuit and Marceau (2002), 2.1 and 3.1.
"""

from dataclasses import dataclass

import numpy as np

from lpbounds.analytic.union import union_bound
from lpbounds.certificates.coupling import Coupling, at_tails
from lpbounds.certificates.question import Question, question_of
from lpbounds.errors import InputError
from lpbounds.model.aggregates import Psi
from lpbounds.model.arrays import Floats
from lpbounds.model.risks import Risks


def standard(question: Question) -> float:
    return question.outer_end(union_bound(question))


def standard_bound(risks: Risks, s: float, *, psi: Psi = "sum") -> float:
    """A lower bound on P(psi < s) under any dependence, which is sharp for two risks.

    It is the largest F1(x1) + ... + Fn(xn) - (n - 1) over the points with psi(x) < s, or 0. Unequal
    splits are searched, so it can exceed n F(s/n) - n + 1.

    Examples
    --------
    >>> from scipy import stats
    >>> round(standard_bound([stats.lomax(2)] * 3, 27), 6)
    0.97
    """
    return standard(question_of("min_prob_below", risks, s, psi))


def standard_upper_bound(risks: Risks, s: float, *, psi: Psi = "sum") -> float:
    """An upper bound on P(psi <= s): the least F1(x1) + ... + Fn(xn) with psi(x) = s, or 1."""
    return standard(question_of("max_prob_below", risks, s, psi))


def standard_var(risks: Risks, level: float, *, psi: Psi = "sum") -> float:
    """An upper bound on the VaR: the inverse of `standard_bound`."""
    return standard(question_of("worst_var", risks, level, psi))


def standard_lower_var(risks: Risks, level: float, *, psi: Psi = "sum") -> float:
    """A lower bound on the VaR: the inverse of `standard_upper_bound`."""
    return standard(question_of("best_var", risks, level, psi))


@dataclass(frozen=True, eq=False, repr=False)
class _OpposedInTail(Coupling):
    question: Question
    mass: float

    @property
    def n(self) -> int:
        return 2

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        u = rng.random(size)
        tails = np.array([u, np.where(u < self.mass, self.mass - u, u)])
        return at_tails(self.question.marginals, tails, [t.sign for t in self.question.transforms])


def standard_coupling(risks: Risks, s: float, *, psi: Psi = "sum") -> Coupling:
    """For two risks, the coupling that attains `standard_bound`.

    The risks are opposed in the tail and move together below it (Embrechts and Puccetti, 2006,
    Theorem 3.2).
    """
    question = question_of("min_prob_below", risks, s, psi)
    if len(question.marginals) != 2:
        raise InputError(
            "The standard bound is attained for two risks only. For more, use the coupling of "
            "min_prob_below."
        )
    # Slightly too much mass would take the whole tail below s.
    return _OpposedInTail(question, float(union_bound(question)) * (1 - 1e-7))

"""The standard bound of Makarov, Rüschendorf, and Frank, Nelsen and Schweizer.

As in Embrechts and Puccetti (2006), (3.1), and Cossette, Denuit and Marceau (2002), 2.1 and 3.1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lpbounds.analytic.improved import improved
from lpbounds.analytic.union import union_bound
from lpbounds.certificates.coupling import Coupling, draw
from lpbounds.certificates.facts.copula_bounds import LevelCurve, is_attainable
from lpbounds.errors import InputError
from lpbounds.model.aggregates.psi import Psi
from lpbounds.model.dependence.facts import Fact
from lpbounds.model.risks.conversion import Risks
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion, fact_question
from lpbounds.questions.quantity import Quantity
from lpbounds.sampling.events import at_tails

# A coupling may miss the bound by this much, which is more than the error of finding the bound.
_TOLERANCE = 1e-7


def standard(question: EventQuestion) -> float:
    return question.outer_end(union_bound(question))


def _standard(question: FactQuestion) -> float:
    return improved(question) if question.facts else standard(question.event)


def standard_bound(
    risks: Risks, s: float, *, psi: Psi = "sum", given: Sequence[Fact] = ()
) -> float:
    """A lower bound on P(psi < s) under any dependence, which is sharp for two risks.

    It is the largest F1(x1) + ... + Fn(xn) - (n - 1) over the points with psi(x) < s, or 0. Unequal
    splits are searched, so it can exceed n F(s/n) - n + 1. With `CopulaAtLeast(c)` in `given`,
    it is the largest c(F1(x1), ..., Fn(xn)).

    Examples
    --------
    >>> from scipy import stats
    >>> round(standard_bound([stats.lomax(2)] * 3, 27), 6)
    0.97
    """
    return _standard(fact_question(Quantity.MIN_PROB_BELOW, risks, s, psi, given))


def standard_upper_bound(
    risks: Risks, s: float, *, psi: Psi = "sum", given: Sequence[Fact] = ()
) -> float:
    """An upper bound on P(psi <= s): the least F1(x1) + ... + Fn(xn) with psi(x) = s, or 1."""
    return _standard(fact_question(Quantity.MAX_PROB_BELOW, risks, s, psi, given))


def standard_var(
    risks: Risks, level: float, *, psi: Psi = "sum", given: Sequence[Fact] = ()
) -> float:
    """An upper bound on the VaR: the inverse of `standard_bound`."""
    return _standard(fact_question(Quantity.WORST_VAR, risks, level, psi, given))


def standard_lower_var(
    risks: Risks, level: float, *, psi: Psi = "sum", given: Sequence[Fact] = ()
) -> float:
    """A lower bound on the VaR: the inverse of `standard_upper_bound`."""
    return _standard(fact_question(Quantity.BEST_VAR, risks, level, psi, given))


@dataclass(frozen=True, eq=False, repr=False)
class _OpposedInTail(Coupling):
    question: EventQuestion
    mass: float

    @property
    def n(self) -> int:
        return 2


@draw.register
def _draw(coupling: _OpposedInTail, size: int, rng: np.random.Generator) -> Floats:
    u = rng.random(size)
    tails = np.array([u, np.where(u < coupling.mass, coupling.mass - u, u)])
    return at_tails(
        coupling.question.marginals, tails, [t.sign for t in coupling.question.transforms]
    )


def standard_coupling(
    risks: Risks, s: float, *, psi: Psi = "sum", given: Sequence[Fact] = ()
) -> Coupling:
    """For two risks, the coupling that attains `standard_bound`.

    The risks are opposed in the tail and move together below it (Embrechts and Puccetti, 2006,
    Theorem 3.2).
    """
    known = fact_question(Quantity.MIN_PROB_BELOW, risks, s, psi, given)
    question = known.event
    if len(question.marginals) != 2:
        raise InputError(
            "The standard bound is attained for two risks only. For more, use the coupling of "
            "min_prob_below."
        )
    if known.facts:
        if not is_attainable(known):
            raise InputError(
                "The bound is attained under one bound on the copula that improves it."
            )
        return LevelCurve(known, Fraction(question.goal.most), _TOLERANCE)
    # Slightly too much mass would take the whole tail below s.
    return _OpposedInTail(question, float(union_bound(question)) * (1 - _TOLERANCE))

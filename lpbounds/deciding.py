"""The scenarios of a bracket's coupling that decide it, such as the tail of a worst case.

They serve pictures and estimates. No bracket rests on them.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.events.packing import Packing
from lpbounds.certificates.events.witnesses import PackedCoupling
from lpbounds.certificates.means.convex import Comonotonic
from lpbounds.model.aggregates.psi import Reduction
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Bools, Floats
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.means import MeanQuestion
from lpbounds.questions.vectors import VectorQuestion
from lpbounds.sampling.events import at_tails, draw_tails


@dataclass(frozen=True)
class JointTail:
    """The event on which every risk lies in its own tail of probability `mass`, all at once.

    That is its upper tail where its sign is 1, and its lower one where it is -1. Within the event
    the risks follow the packing, or move together if there is none.
    """

    mass: float
    marginals: tuple[Marginal, ...]
    signs: tuple[int, ...]
    portfolio: Portfolio
    packing: Packing | None

    def tail_probabilities(self, size: int, rng: np.random.Generator) -> Floats:
        """Draws from within the event, of shape (n, size), however small it is."""
        if self.packing is None:
            return np.tile(self.mass * rng.random(size), (len(self.signs), 1))
        whole = replace(self.packing, unit=Fraction(1, int(self.packing.weights.sum())))
        return self.mass * draw_tails(whole, self.portfolio, size, rng)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Scenarios from within the event, of shape (size, n)."""
        return at_tails(self.marginals, self.tail_probabilities(size, rng), self.signs)


def joint_tail(bracket: Bracket) -> JointTail | None:
    """The event that decides the bracket, if the coupling is of a kind that has such a one."""
    coupling = bracket.coupling
    if isinstance(coupling, PackedCoupling):
        mass, packing = float(coupling.packing.mass), coupling.packing
    elif isinstance(coupling, Comonotonic):
        mass, packing = coupling.mass, None
    else:
        return None
    question = coupling.question
    signs = tuple(transform.sign for transform in question.transforms)
    return JointTail(mass, question.marginals, signs, question.portfolio, packing) if mass else None


def decides(bracket: Bracket, scenarios: Floats) -> Bools:
    """Which of some draws from the whole coupling lie in the event or the tail that matters."""
    question = bracket._question.plain
    if isinstance(question, VectorQuestion):
        return _decides_for_vectors(question, scenarios)
    if isinstance(question, EventQuestion):
        totals = question.sign * question.reduction(scenarios.T)
        if question.quantity.is_probability:
            return totals >= question.sign * question.argument
        return _among_largest(totals, float(question.goal.most))
    assert isinstance(question, MeanQuestion)
    if callable(question.measure):
        return np.ones(len(scenarios), dtype=bool)
    totals = Reduction(question.transforms)(scenarios.T)
    if question.retention is not None:
        return totals > question.retention
    return _among_largest(totals, question.tail)


def _among_largest(totals: Floats, share: float) -> Bools:
    return totals >= np.quantile(totals, 1 - share, method="higher")


def _decides_for_vectors(question: VectorQuestion, scenarios: Floats) -> Bools:
    terms = [
        [transform(scenarios[:, i, j]) for i, transform in enumerate(component.transforms)]
        for j, component in enumerate(question.components)
    ]
    return question.reaches(np.array(terms), up=True)

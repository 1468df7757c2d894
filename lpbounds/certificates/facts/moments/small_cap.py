"""The proof that the sum's variance cannot be as small as a cap says."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.certificates import gate
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.facts.moments.limits import deviations, limits, quadratic_form
from lpbounds.certificates.facts.table.contradiction import Contradiction
from lpbounds.certificates.witness import require
from lpbounds.errors import InputError
from lpbounds.model.aggregates.curves import Convex
from lpbounds.model.aggregates.psi import Named
from lpbounds.model.dependence.facts import Correlation, Fact, VarianceAtMost
from lpbounds.model.marginals.moments import UNDERFLOW, moments
from lpbounds.numerics.arrays import EPS
from lpbounds.printing import rough
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import Quantity


@dataclass(frozen=True, eq=False)
class LeastVariance:
    """Lower bounds on the variance of the plain sum of risks whose variances are all proved."""

    question: FactQuestion

    @cached_property
    def _mean(self) -> tuple[float, float]:
        """The sum's mean, and a bound on its error."""
        known = [moments(marginal) for marginal in self.question.plain.marginals]
        error = math.fsum(each.mean_error + 4 * EPS * abs(each.mean) for each in known)
        return math.fsum(each.mean for each in known), error

    @cached_property
    def mean_square(self) -> ExpectationQuestion:
        """The least mean square of the sum about its mean, over all couplings."""
        centre, risks = self._mean[0], self.question.plain.marginals
        square = Convex(lambda s: np.square(s - centre), vectorized=True)
        return ExpectationQuestion(Quantity.MIN_EXPECTATION, square, risks, Named("sum"))

    def by_marginals(self, dual: DualFunctions) -> float:
        """The mean square exceeds the variance by the square of the error of the mean."""
        square = -float(gate.outer_end(self.mean_square, dual))
        return square * (1 - 4 * EPS) - self._mean[1] ** 2 * (1 + 8 * EPS) - UNDERFLOW

    def by_correlations(self) -> float:
        question, stated = self.question, limits(self.question)
        if not stated.has_pairs:
            return 0.0
        lowest = np.where(np.outer(question.signs, question.signs) > 0, stated.low, -stated.high)
        return quadratic_form(lowest, deviations(question.oriented), up=False)

    def proved(self, dual: DualFunctions | None) -> float:
        return self.by_correlations() if dual is None else self.by_marginals(dual)

    def refutes_cap(self, dual: DualFunctions | None) -> bool:
        return self.proved(dual) > limits(self.question).cap * (1 + 4 * EPS)


class CapTooLow(Contradiction):
    """The marginals force more variance, as the `dual` shows. Without one, the correlations do."""

    def __init__(self, least: LeastVariance, dual: DualFunctions | None) -> None:
        self._least, self._dual, question = least, dual, least.question
        cap = VarianceAtMost(limits(question).cap)
        others = [fact for fact in question.stated if dual is None and _has_correlations(fact)]
        self.facts = (*others, cap)
        cause = "the stated correlations" if dual is None else "any dependence"
        forced = rough(least.proved(dual), up=False, digits=6)
        InputError.__init__(
            self,
            f"No joint distribution of these risks satisfies {cap!r}: under {cause}, the variance "
            f"of their sum is at least {forced}. Raise the cap, or check that it "
            "is a variance and not a standard deviation.",
        )

    def verify(self) -> bool:
        require(self._least.refutes_cap(self._dual), "The variance is not proved above the cap.")
        return True


def _has_correlations(fact: Fact) -> bool:
    return any(isinstance(part, Correlation) for part in fact.parts)

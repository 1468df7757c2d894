"""A lower bound on a TVaR or a premium that suits sums with light upper tails."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.means.convex import SumDual
from lpbounds.certificates.witness import require
from lpbounds.model.marginals.excess import excess, top_at_least
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.questions.quantity import LEAST_MEANS


@dataclass(frozen=True, eq=False, repr=False)
class Windows(SumDual):
    """Lower bounds from the event that no term is in its lower mass, which `masses` has per slot.

    Lemma: that event holds one of probability w = 1 - the sum of the masses. On it, a term's
    integral is at least that of its quantiles over a window of width w, from its lower mass up. If
    w is at least the tail, the TVaR is at least the total's mean on the event. A premium is at
    least the integral of the total less the retention.

    A window is an upper mass less a smaller one, u. The integral over u is at most
    u h + E (X - h)+ for any h, and `highs` has those points.

    The dual functions are clip(y - h, -t, 0) + t / n, where t is the sum of the highs less the
    retention. They add to at most (total - retention)+.
    """

    masses: Annotated[Floats, Shape("risks"), Within(0, 1)]
    highs: Annotated[Floats, Shape("risks")]
    retention: float
    answers = LEAST_MEANS

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        slot, y = self._term(risk, x)
        length = max(math.fsum(self.highs) - self.retention, 0.0)
        return np.clip(y - self.highs[slot], -length, 0.0) + length / self.n

    def proves(self) -> float:
        question, portfolio = self.question, self._portfolio
        # Every mass is taken to be a little larger, so that 1 less it is a float.
        uppers = np.where(self.masses > 0, 1 - self.masses - EPS, 1.0)
        width = 1 - math.fsum(1 - uppers) - 4 * EPS
        if question.retention is None:
            require(width >= question.tail * (1 + 4 * EPS), "The masses leave less than the tail.")
        else:
            require(width > 0 and self.retention == question.retention, "The windows do not fit.")
        pieces = np.column_stack([portfolio.groups, uppers, self.highs])
        distinct, counts = np.unique(pieces, axis=0, return_counts=True)
        terms = []
        for (group, upper, high), count in zip(distinct.tolist(), counts.tolist(), strict=True):
            marginal = portfolio.marginals[int(group)]
            whole = top_at_least(marginal, upper, self.nodes)
            beyond = excess(marginal, high, self.nodes)[1]
            terms += [count * part for part in (whole, -upper * high, width * high, -beyond)]
        if question.retention is None:
            return -question.outward([term / width for term in terms], up=False)
        return -max(question.outward([*terms, -width * self.retention], up=False), 0.0)

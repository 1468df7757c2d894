"""A witness in closed form, under a bound on the variance."""

import math
from dataclasses import dataclass
from fractions import Fraction

from lpbounds.certificates.facts.fact_witness import AtThreshold, FactDual, Place, fact_at
from lpbounds.certificates.witness import require
from lpbounds.model.dependence.facts import VarianceAtMost
from lpbounds.model.marginals.moments import moments
from lpbounds.numerics.arrays import EPS, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Cantelli(AtThreshold, FactDual):
    """Cantelli's inequality: P(total - mean >= d) <= v / (v + d^2), for a variance of at most v.

    It comes from a parabola that is at least 1 beyond the threshold. The mean is rounded up.
    """

    fact: Place

    def _parameters(self) -> tuple[float, float, float]:
        question, fact = self.question, fact_at(self.question, self.fact, VarianceAtMost)
        require(question.event.is_plain_sum, "The variance is that of the plain sum.")
        known = [moments(marginal) for marginal in question.plain.marginals]
        error = sum(each.mean_error + 2 * EPS * abs(each.mean) for each in known)
        require(error < math.inf, "A mean is not known.")
        mean = question.signs[0] * math.fsum(each.mean for each in known) + error
        return mean, float(self.threshold - Fraction(mean)), fact.v

    def _total(self, oriented: Floats) -> Floats:
        mean, distance, v = self._parameters()
        return ((oriented.sum(axis=0) - mean + v / distance) / (distance + v / distance)) ** 2

    def mass(self) -> float:
        _, distance, v = self._parameters()
        if distance <= 0:
            return 1.0
        return float(Fraction(v) / (Fraction(v) + Fraction(distance) ** 2)) * (1 + 1e-12) + 1e-300

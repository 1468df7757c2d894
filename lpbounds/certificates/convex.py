"""Witnesses for the TVaR and the stop-loss premium of a sum.

`nodes` is how many values of each survival function enclose an integral that has no closed form.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from lpbounds.certificates.coupling import Coupling, PackedCoupling, at_tails
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.means import MeanQuestion, tvar_terms
from lpbounds.certificates.packing import Packing
from lpbounds.certificates.witness import Witness
from lpbounds.errors import VerificationError
from lpbounds.model.arrays import Floats
from lpbounds.model.excess import excess, mean_at_least, shortfall, top_at_least


@dataclass(frozen=True, eq=False, repr=False)
class _OfSum(Witness):
    question: MeanQuestion
    nodes: int

    @property
    def n(self) -> int:
        return len(self.question.marginals)

    def _require(self, minimum: bool, sound: bool = True) -> None:
        if self.question.is_minimum != minimum or callable(self.question.measure) or not sound:
            raise VerificationError("The witness does not fit the question.")


@dataclass(frozen=True, eq=False, repr=False)
class Comonotonic(_OfSum, Coupling):
    """All terms rise together. The total's excess is counted on the upper `mass` only."""

    mass: float

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        signs = [t.sign for t in self.question.transforms]
        return at_tails(self.question.marginals, np.tile(rng.random(size), (self.n, 1)), signs)

    def proves(self) -> float:
        question = self.question
        self._require(
            False,
            0 <= self.mass <= 1 and (question.retention is not None or self.mass == question.tail),
        )
        terms = [size * top_at_least(m, self.mass, self.nodes) for m, size in question.portfolio]
        if question.retention is None:
            return question.outward([term / question.tail for term in terms], up=False)
        return max(question.outward([*terms, -self.mass * question.retention], up=False), 0.0)


class _SumDual(_OfSum, DualFunctions):
    def __len__(self) -> int:
        return self.n

    def _term(self, risk: int, x: Floats) -> tuple[int, Floats]:
        """A risk's slot, and its term of the total."""
        return int(self.question.portfolio.slots[risk]), self.question.transforms[risk](x)


@dataclass(frozen=True, eq=False, repr=False)
class Excesses(_SumDual):
    """(total - retention)+ is at most the sum of each term's excess over its group's `points`."""

    points: Floats

    @property
    def retention(self) -> float:
        given = self.question.retention
        return float(self.question.portfolio.sizes @ self.points) if given is None else given

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        portfolio, (slot, y) = self.question.portfolio, self._term(risk, x)
        short = max(float(portfolio.sizes @ self.points) - self.retention, 0.0)
        return np.maximum(y - self.points[portfolio.groups[slot]], 0) + short / self.n

    def proves(self) -> float:
        question = self.question
        self._require(False, bool(np.isfinite(self.points).all()))
        pairs = list(zip(question.portfolio, self.points.tolist(), strict=True))
        terms = [size * excess(m, d, self.nodes)[1] / question.tail for (m, size), d in pairs]
        points = [size * d for (_, size), d in pairs]
        if question.retention is not None:
            points = [max(question.outward([*points, -question.retention], up=True), 0.0)]
        return question.outward([*terms, *points], up=True)


@dataclass(frozen=True, eq=False, repr=False)
class Hinges(_SumDual):
    """Lower bounds from the event that some term is large, on which the others are at least small.

    With f_i(y) = slope (y - retention / n) + weight [(y - low_i - t)+ - (low_i - y)+], where
    t = retention - sum of lows, the f_i add to at most (total - retention)+. That bounds a
    stop-loss premium. A TVaR needs every retention at once, and is bounded directly: the event
    that some slot i is in its upper `masses[i]` is counted in full, and the rest of the tail is
    spread evenly over all other scenarios (Jakobsons, Han and Wang, 2016).
    """

    masses: Floats  # per slot
    lows: Floats  # per slot
    retention: float
    slope: float
    weight: float

    @property
    def _length(self) -> float:
        return self.retention - math.fsum(self.lows) + 1e-15 * float(np.abs(self.lows).sum())

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        slot, y = self._term(risk, x)
        low = self.lows[slot]
        hinge = np.maximum(y - low - self._length, 0) - np.maximum(low - y, 0)
        return self.slope * (y - self.retention / self.n) + self.weight * hinge

    def proves(self) -> float:
        question = self.question
        self._require(
            True,
            self.lows.shape == self.masses.shape == (self.n,)
            and bool(np.isfinite(self.lows).all()),
        )
        pieces = np.column_stack([question.portfolio.groups, self.masses, self.lows])
        distinct, counts = np.unique(pieces, axis=0, return_counts=True)
        risks = [
            (question.portfolio.marginals[int(g)], mass, low) for g, mass, low in distinct.tolist()
        ]
        if question.retention is None:
            whole = math.fsum(self.masses) * (1 + 1e-15)
            self._require(True, bool(self.masses.min() >= 0) and whole <= question.tail)
            slope = (question.tail - whole) / (1 - whole)
            weight, constant = (1 - slope) * (whole > 0), 0.0
            parts = [
                (top_at_least(m, mass, self.nodes), (whole - mass) * low) for m, mass, low in risks
            ]
        else:
            slope, weight, constant = self.slope, self.weight, -self.slope * question.retention
            sound = min(slope, weight, self._length * weight) >= 0 and slope + weight <= 1
            self._require(True, sound and self.retention == question.retention)
            parts = [
                (excess(m, low + self._length, self.nodes)[0] if weight else 0.0, 0.0)
                for m, _, low in risks
            ]
        terms = [constant]
        for (marginal, _, low), part, count in zip(risks, parts, counts.tolist(), strict=True):
            if weight:
                terms += [
                    count * weight * x for x in (*part, -shortfall(marginal, low, self.nodes)[1])
                ]
            if slope:
                terms.append(count * slope * mean_at_least(marginal, self.nodes))
        bound = question.outward([term / question.tail for term in terms], up=False)
        return bound if question.retention is None else max(bound, 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class Capped(_OfSum, Coupling):
    """A packing of the negated terms, of total mass 1, so every row bounds the total from above.

    Each group's highest value is only a cap. What lies beyond it is added to the excess in full.
    """

    packing: Packing

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        question = self.question
        signs = tuple(-t.sign for t in question.transforms)
        return PackedCoupling(question.marginals, signs, question.negated, self.packing)._draw(
            size, rng
        )

    def proves(self) -> float:
        question, packing = self.question, self.packing
        self._require(True, packing.mass == 1)
        uncapped = tuple(np.where(x > x[0], x, -np.inf) for x in packing.levels)
        packing.check_shape(question.negated)
        replace(packing, levels=uncapped).check(question.negated)
        sums, ticks = packing.row_sums(question.negated)
        totals = -sums * float(ticks.value(1))
        totals += 1e-15 * np.abs(totals)
        probs = packing.weights * float(packing.unit)
        pairs = zip(question.portfolio, packing.levels, strict=True)
        terms = [
            size * excess(m, -float(x[0]), self.nodes)[1] / question.tail for (m, size), x in pairs
        ]
        if question.retention is None:
            terms += tvar_terms(totals, probs, question.tail)
        else:
            terms.append(float((probs * np.maximum(totals - question.retention, 0)).sum()))
        return question.outward(terms, up=True)

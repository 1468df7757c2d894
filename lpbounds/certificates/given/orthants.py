"""Witnesses in closed form, under bounds on the copula or on the variance."""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.coupling import PackedCoupling
from lpbounds.certificates.duals import StepCover
from lpbounds.certificates.given.question import AtThreshold, GivenCoupling, GivenDual, Informed
from lpbounds.certificates.given.splits import least_cost
from lpbounds.certificates.packing import Packing
from lpbounds.model.arrays import Floats, Function
from lpbounds.model.copula import Pair, increasing_inverse
from lpbounds.model.copula_families import Comonotonic, Frank, Independence, Pareto
from lpbounds.model.facts import Fact, OrthantFact, VarianceAtMost, moments
from lpbounds.model.portfolio import Portfolio


def _pair(question: Informed, fact: OrthantFact) -> Pair:
    first, second = ((sign > 0) != fact.survival for sign in question.signs[:2])
    return Pair(fact.copula, (first, second))


def union_under(question: Informed, fact: Fact) -> Function | None:
    """If the fact helps: from tail probabilities (n, m), a bound on P(some A_i <= a_i)."""
    if not isinstance(fact, OrthantFact):
        return None
    if question.n == 2 and fact.sense == question.signs[0] * question.signs[1]:
        pair = _pair(question, fact)
        return lambda a: a[0] + a[1] - pair.joint(a[0], a[1])
    if fact.sense > 0 and set(question.signs) == {-1 if fact.survival else 1}:
        return lambda a: 1 - fact.copula.cdf(np.moveaxis(1 - a, 0, -1))
    return None


@dataclass(frozen=True, eq=False, repr=False)
class Corner(AtThreshold, GivenDual):
    """The total stays below the threshold unless some term exceeds its point."""

    fact: int
    points: Floats

    def _total(self, oriented: Floats) -> Floats:
        terms = np.array([self.question.term(i, x) for i, x in enumerate(oriented)])
        return np.asarray((terms > self.points[:, None]).any(axis=0), dtype=float)

    def mass(self) -> float:
        question, fact = self.question, self.question.facts[self.fact]
        portfolio, union = question.event.portfolio, union_under(question, fact)
        cover = StepCover.single(self.points, np.argsort(portfolio.slots))
        self._require(union is not None and cover.edge(portfolio) < self.threshold)
        assert union is not None and isinstance(fact, OrthantFact)
        tails = [m.above(x) for m, x in zip(question.terms, self.points[:, None], strict=True)]
        return float(union(np.array(tails))[0]) + 4 * fact.copula._error


@dataclass(frozen=True, eq=False, repr=False)
class LevelCurve(AtThreshold, GivenCoupling):
    """For two risks, the copula that attains the bound (Embrechts and Puccetti, 2006, Theorem 3.2).

    The bounding copula's mass below one of its level curves is pushed onto the curve.
    """

    tolerance: float

    @property
    def _fact(self) -> OrthantFact:
        fact = self.question.facts[0]
        assert isinstance(fact, OrthantFact)
        return fact

    def _union(self, a: Floats, b: Floats) -> Floats:
        return a + b - _pair(self.question, self._fact).joint(a, b)

    def mass(self) -> float:
        question = self.question
        self._require(is_attainable(question))
        t = np.array([math.nextafter(float(self.threshold), math.inf)])
        first, second = question.terms
        least, _ = least_cost(
            lambda _, a, b: self._union(a, b), first, second, t, np.array([self.tolerance])
        )
        return float(least[0]) - 4 * self._fact.copula._error

    def _tails(self, size: int, rng: np.random.Generator) -> Floats:
        mass, (a, rank) = self.mass(), rng.random((2, size))
        curve = increasing_inverse(lambda b: self._union(a, b), np.full(size, mass))
        b = np.minimum(_pair(self.question, self._fact).draw(a, rank), curve)
        return np.array([a, np.where(a < mass, b, a)])


def is_attainable(question: Informed) -> bool:
    two = question.n == 2 and len(question.facts) == 1 and question.event.portfolio.rule is None
    return two and union_under(question, question.facts[0]) is not None


def dilution(question: Informed, mass: float) -> float | None:
    """A share of comonotonicity that puts any rearrangement of the upper `mass` above the copulas.

    Under the bounding copula, a risk that is deep in its tail finds a given other in the upper
    `mass` with at most some probability. The comonotonic share has to supply as much overlap.
    """
    share = 0.0
    for fact in question.facts:
        if not (isinstance(fact, OrthantFact) and fact.sense > 0 and len(set(question.signs)) == 1):
            return None
        # The argument needs the same copula on every pair, with monotone conditionals.
        if not isinstance(fact.copula, Independence | Frank | Pareto | Comonotonic):
            return 1.0
        pair = _pair(question, fact)
        overlap = float(pair.given(np.array(mass), np.array([0.0, mass])).max()) + 1e-10
        share = max(share, overlap * (question.n - 1 if pair.flips[0] else 1))
    return min(share, 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Diluted(AtThreshold, GivenCoupling):
    """A packing that ignores the facts, mixed with enough comonotonicity to satisfy them."""

    packing: Packing
    together: Packing  # of one row, which the comonotonic coupling satisfies

    def _share(self) -> float:
        share = dilution(self.question, float(self.packing.mass))
        self._require(
            share is not None and len(self.together.weights) <= 1 and not self.together.cells.any()
        )
        return float(share or 0)

    def mass(self) -> float:
        portfolio, masses = self.question.event.portfolio, []
        for packing in (self.packing, self.together):
            packing.check(portfolio)
            masses.append(float(packing.mass) * (packing.floor(portfolio) >= self.threshold))
        return (masses[0] + self._share() * (masses[1] - masses[0])) * (1 - 1e-15)

    def _tails(self, size: int, rng: np.random.Generator) -> Floats:
        question, portfolio = self.question, self.question.event.portfolio
        packed = PackedCoupling(
            question.plain.marginals, tuple(question.signs), portfolio, self.packing
        )
        tails = packed.tail_probabilities(size, rng)[portfolio.slots]
        return np.where(rng.random(size) < self._share(), rng.random(size), tails)


@dataclass(frozen=True, eq=False, repr=False)
class Cantelli(AtThreshold, GivenDual):
    """Cantelli's inequality, from a parabola that is at least 1 beyond the threshold."""

    fact: int

    def _parameters(self) -> tuple[float, float, float]:
        question, fact = self.question, self.question.facts[self.fact]
        self._require(isinstance(fact, VarianceAtMost) and question.event.is_plain_sum)
        assert isinstance(fact, VarianceAtMost)
        means = [size * moments(m)[0] for m, size in Portfolio.of(question.plain.marginals)]
        mean = question.signs[0] * sum(means) + 1e-10 * sum(map(abs, means))
        return mean, float(self.threshold) - mean, fact.v

    def _total(self, oriented: Floats) -> Floats:
        mean, distance, v = self._parameters()
        return ((oriented.sum(axis=0) - mean + v / distance) / (distance + v / distance)) ** 2

    def mass(self) -> float:
        _, distance, v = self._parameters()
        return v / (v + distance**2) * (1 + 1e-12) if distance > 0 else 1.0

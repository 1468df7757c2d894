"""Witnesses for the TVaR and the stop-loss premium of a sum.

`nodes` is how many values of each survival function enclose an integral that has no closed form.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.events.packing import Packing
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.means.tvar import tvar_terms
from lpbounds.certificates.witness import Witness, require
from lpbounds.model.marginals.excess import excess, mean_at_least, shortfall, top_at_least
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.mesh import MOST_NODES
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.means import MeanQuestion
from lpbounds.questions.quantity import LARGEST_MEANS, LEAST_MEANS

Share = Annotated[float, Within(0, 1)]


@dataclass(frozen=True, eq=False, repr=False)
class _OfSum(Witness):
    question: MeanQuestion
    nodes: Annotated[int, Within(1, MOST_NODES)]

    @property
    def _portfolio(self) -> Portfolio:
        require(not callable(self.question.measure), "The witness is for a function of the total.")
        return self.question.portfolio


@dataclass(frozen=True, eq=False, repr=False)
class Comonotonic(_OfSum, Coupling):
    """All terms rise together.

    Lemma: on the event of probability `mass` on which they are largest, the total's mean is the
    sum of each term's mean over its own upper `mass`. With the tail's mass that gives the TVaR.
    With any mass, it bounds a premium from below, since (total - d)+ >= total - d on that event.
    """

    mass: Share
    answers = LARGEST_MEANS

    def proves(self) -> float:
        question = self.question
        require(
            question.retention is not None or self.mass == question.tail,
            "The coupling is for another level.",
        )
        terms = [size * top_at_least(m, self.mass, self.nodes) for m, size in self._portfolio]
        if question.retention is None:
            return question.outward([term / question.tail for term in terms], up=False)
        return max(question.outward([*terms, -self.mass * question.retention], up=False), 0.0)


class SumDual(_OfSum, DualFunctions):
    def _term(self, risk: int, x: Floats) -> tuple[int, Floats]:
        """A risk's slot, and its term of the total."""
        return int(self.question.portfolio.slots[risk]), self.question.transforms[risk](x)


@dataclass(frozen=True, eq=False, repr=False)
class Excesses(SumDual):
    """An upper bound from each term's excess over a point, which is the same within a group.

    Lemma: if the points add to d, then (total - d)+ is at most the sum of the excesses. That bounds
    the premium at d, and d plus that premium over the tail bounds the TVaR. A premium at a lower
    retention is larger by at most the difference.
    """

    points: Floats
    answers = LARGEST_MEANS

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
        require(len(self.points) == len(self._portfolio.sizes), "Each group needs one point.")
        pairs = list(zip(question.portfolio, self.points.tolist(), strict=True))
        terms = [size * excess(m, d, self.nodes)[1] / question.tail for (m, size), d in pairs]
        points = [size * d for (_, size), d in pairs]
        if question.retention is not None:
            points = [max(question.outward([*points, -question.retention], up=True), 0.0)]
        return question.outward([*terms, *points], up=True)


@dataclass(frozen=True, eq=False, repr=False)
class Hinges(SumDual):
    """Lower bounds from the event that some term is large, on which the others are at least small.

    Lemma for a premium: let f_i(y) = slope (y - d / n) + weight [(y - low_i - t)+ - (low_i - y)+],
    where d is the retention, t = d - the sum of the lows, and slope + weight <= 1. If t >= 0, the
    f_i add to at most (total - d)+.

    Lemma for a TVaR (Jakobsons, Han and Wang, 2016): it is at least the total's mean under any
    density that stays below 1 / tail. Take an event whose probability is the sum of the `masses`,
    and which holds the upper `masses[i]` of every slot i. Give it the full density, and spread the
    rest of the tail evenly. On that event, slot i has its upper mass, and on the remainder is at
    least `lows[i]` less its shortfall below that point.
    """

    masses: Annotated[Floats, Shape("risks"), Within(0, 1)]  # per slot
    lows: Annotated[Floats, Shape("risks")]  # per slot
    retention: float
    slope: Share
    weight: Share
    answers = LEAST_MEANS

    @cached_property
    def _length(self) -> float:
        """Rounded up, since longer hinges stay below the excess."""
        rounding = 1e-15 * (abs(self.retention) + float(np.abs(self.lows).sum()))
        return self.retention - math.fsum(self.lows) + rounding

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        slot, y = self._term(risk, x)
        low = self.lows[slot]
        hinge = np.maximum(y - low - self._length, 0) - np.maximum(low - y, 0)
        return self.slope * (y - self.retention / self.n) + self.weight * hinge

    def proves(self) -> float:
        question, portfolio = self.question, self._portfolio
        pieces = np.column_stack([portfolio.groups, self.masses, self.lows])
        distinct, counts = np.unique(pieces, axis=0, return_counts=True)
        slope, weight = self._tvar_shares() if question.retention is None else self._shares()
        terms = [-slope * (question.retention or 0.0)]
        for (group, mass, low), count in zip(distinct.tolist(), counts.tolist(), strict=True):
            marginal = portfolio.marginals[int(group)]
            if weight:
                terms += [count * weight * part for part in self._hinge(marginal, mass, low)]
            if slope:
                terms.append(count * slope * mean_at_least(marginal, self.nodes))
        bound = question.outward([term / question.tail for term in terms], up=False)
        return -(bound if question.retention is None else max(bound, 0.0))

    @cached_property
    def _event(self) -> float:
        """Rounded up, so that the event can hold all the upper masses."""
        return math.fsum(self.masses) * (1 + 1e-15)

    def _tvar_shares(self) -> tuple[float, float]:
        require(self._event <= self.question.tail, "The masses add to more than the tail.")
        slope = (self.question.tail - self._event) / (1 - self._event)
        return slope, (1 - slope) * (self._event > 0)

    def _shares(self) -> tuple[float, float]:
        require(self.retention == self.question.retention, "The hinges are for another retention.")
        require(
            self.slope + self.weight <= 1 and self._length * self.weight >= 0,
            "The hinges rise above the excess.",
        )
        return self.slope, self.weight

    def _hinge(self, marginal: Marginal, mass: float, low: float) -> list[float]:
        """Terms that add to a lower bound on one slot's part."""
        below = -shortfall(marginal, low, self.nodes)[1]
        if self.question.retention is None:
            return [top_at_least(marginal, mass, self.nodes), (self._event - mass) * low, below]
        return [excess(marginal, low + self._length, self.nodes)[0], below]


@dataclass(frozen=True, eq=False, repr=False)
class Capped(_OfSum, Coupling):
    """A packing of the negated terms, of total mass 1, so every row bounds the total from above.

    Each group's highest value is only a cap, which the term may pass. Lemma: the total is at most
    its row's sum plus every term's excess over its cap. The TVaR and the premium rise by no more
    than the mean of those excesses, over the tail.
    """

    packing: Annotated[Packing, Mark.NO_SUBCLASS]
    answers = LEAST_MEANS

    def proves(self) -> float:
        question, packing, portfolio = self.question, self.packing, self._portfolio
        packing.check_shape(question.negated)
        require(packing.mass == 1, "The coupling's rows do not add to 1.")
        uncapped = tuple(np.where(x > x[0], x, -np.inf) for x in packing.levels)
        replace(packing, levels=uncapped).check(question.negated)
        sums, ticks = packing.row_sums(question.negated)
        totals = -sums * float(ticks.value(1))
        totals += 1e-15 * np.abs(totals)
        probs = packing.weights * float(packing.unit)
        pairs = zip(portfolio, packing.levels, strict=True)
        terms = [
            size * excess(m, -float(x[0]), self.nodes)[1] / question.tail for (m, size), x in pairs
        ]
        if question.retention is None:
            terms += tvar_terms(totals, probs, question.tail)
        else:
            terms.append(float((probs * np.maximum(totals - question.retention, 0)).sum()))
        return -question.outward(terms, up=True)

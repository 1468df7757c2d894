"""The outer end for a chain: functions of its pairs that are linear on triangles."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.chains.chain import (
    Chain,
    chain_of,
    lattice_points,
    total_of,
)
from lpbounds.certificates.facts.chains.paths import Paths
from lpbounds.certificates.facts.fact_witness import AtThreshold, OnPairs, PairDual
from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.memo import once

# These bound the time of a check, and keep every count exact as a float.
MOST_NODES, _MOST_PARTS, _MOST_STEPS = 1024, 256, 2**30
# Below this, underflow in a mean could outweigh the allowance for rounding, which is relative.
_LEAST_COST = 1e-100


@dataclass(frozen=True, eq=False)
class Nodes:
    """Along the chain, risk k has `sizes[k]` nodes, from `firsts[k]` steps above its anchor on.

    The threshold lies `steps` steps above the sum of the anchors, which fixes the step. Each step
    has `parts` equal parts.
    """

    anchors: Annotated[Floats, Shape("chain")]
    firsts: Annotated[Ints, Shape("chain"), Within(-_MOST_STEPS, _MOST_STEPS)]
    sizes: Annotated[Ints, Shape("chain"), Within(2, MOST_NODES)]
    steps: Annotated[int, Within(-_MOST_STEPS, _MOST_STEPS)]
    parts: Annotated[int, Within(1, _MOST_PARTS)]

    @property
    def target(self) -> int:
        return self.steps - int(self.firsts.sum())

    def step(self, threshold: Fraction) -> Fraction:
        return (threshold - total_of(self.anchors)) / self.steps

    def paths(self) -> Paths:
        require(0 <= self.target <= (self.sizes - 1).sum(), "The nodes miss the threshold.")
        return Paths([np.arange(size) for size in self.sizes], self.target)

    def tails(self, chain: Chain, threshold: Fraction) -> list[Floats]:
        """For each term, upper bounds on its tail at the ends of all parts."""
        part, found = float(self.step(threshold) / self.parts), []
        require(part > 1e-290, "The step is not positive.")
        for k, term in enumerate(chain.terms):
            counts = self.firsts[k] * self.parts + np.arange((self.sizes[k] - 1) * self.parts + 1.0)
            points = lattice_points(self.anchors[k], part, counts, -1)
            found.append(np.minimum.accumulate(term.above(points)))
        return found

    def survivals(self, chain: Chain, tails: list[Floats]) -> list[Floats]:
        """For each link, P(A >= a, B >= b) at all nodes, where (A, B) is the rounded pair.

        Lemma: let x and y be how far the pair lies past the nodes a - 1 and b - 1, from 0 to 1.
        The function (x + y - 1)+ is linear on the triangles, and on the nodes it is the event's
        indicator. If x and y are whole parts, it is the share of i = 1, ..., parts for which x has
        at least i parts and y more than parts - i. So its mean is that of so many orthants.
        """
        rows = [np.append(np.ones(self.parts), own[:-1]).reshape(-1, self.parts).T for own in tails]
        found: list[Floats] = []
        for pair, first, second in zip(chain.pairs, rows, rows[1:], strict=False):
            total = np.zeros((first.shape[1], second.shape[1]))
            for a, b in zip(first, second[::-1], strict=True):
                clock.checkpoint()
                total += pair.joint_on_grid(a, b)
            found.append(total / self.parts)
        return found

    def require_fit(self, n: int, costs: Sequence[Floats]) -> None:
        shapes = list(itertools.pairwise(self.sizes.tolist()))
        fits = len(self.sizes) == n and [own.shape for own in costs] == shapes
        require(fits and self.steps, "The functions do not fit the nodes.")

    def mean(self, chain: Chain, tails: list[Floats], costs: Sequence[Floats]) -> float:
        """Of the costs, rounded up. Summed by parts, errors count only where the costs bend."""
        budget.require(int(self.sizes @ self.sizes), 4)
        survivals, total = self.survivals(chain, tails), 0.0
        for pair, cost, survival in zip(chain.pairs, costs, survivals, strict=True):
            bends = np.diff(np.diff(cost, axis=0, prepend=0.0), axis=1, prepend=0.0)
            error = pair.copula._error + (self.parts + 8) * EPS
            rounding = 16 * EPS * np.abs(cost).max() * np.abs(survival).sum()
            rounding += (cost.size + len(self.sizes)) * EPS * np.abs(bends * survival).sum()
            total += float((bends * survival).sum() + error * np.abs(bends).sum() + 2 * rounding)
        return total

    def places(self, k: int, term: Floats, threshold: Fraction) -> Floats:
        """Values of term k in steps from its lowest node, rounded up to whole parts."""
        place = (term - self.anchors[k]) / float(self.step(threshold)) - self.firsts[k]
        return np.asarray(np.ceil(place * self.parts) / self.parts)


@dataclass(frozen=True, eq=False, repr=False)
class TriangleCover(AtThreshold, PairDual):
    """Non-negative functions of neighbours, linear on triangles, and scaled to add to at least 1.

    Lemma: measured in steps, round every partial sum down after adding one and the same uniform
    variable. The differences are nodes that reach the target whenever the total does. The mean of
    a link's cost at those nodes is its interpolant on the triangles that x, y and x + y cut out.
    So costs that add to at least 1 on the paths give functions that cover the event everywhere.

    Each term is first rounded up to a whole part, and to its lowest node, by the upper bounds on
    its tail. That can only enlarge the event, and makes the means finite sums. A term is cut off
    at its highest node, and the mass beyond is added unless that node alone reaches the target.
    """

    nodes: Nodes
    costs: tuple[Annotated[Floats, Shape(None, None), Within(0, 2)], ...]

    def _least_cost(self) -> float:
        self.nodes.require_fit(self.n, self.costs)
        least = self.nodes.paths().least_cost(self.costs)
        return least * (1 - 2 * self.n * EPS) if least >= _LEAST_COST else 0.0

    def mass(self) -> float:
        return once(self, "mass", self._mass)

    def _mass(self) -> float:
        if not (least := self._least_cost()) > 0:
            return 1.0
        chain = chain_of(self.question)
        tails = self.nodes.tails(chain, self.threshold)
        mean = self.nodes.mean(chain, tails, self.costs)
        return mean / least * (1 + 8 * EPS) + self._cut_off(tails)

    def _cut_off(self, tails: list[Floats]) -> float:
        lost = np.array([own[-1] for own in tails])[self.nodes.sizes <= self.nodes.target]
        return float(lost.sum()) * (1 + 2 * self.n * EPS)

    def _on_pairs(self) -> OnPairs:
        order, least = chain_of(self.question).order, self._least_cost()

        def cost(link: int, x: Floats, y: Floats) -> Floats:
            a, beyond_a = self._place(link, order[link], x)
            b, beyond_b = self._place(link + 1, order[link + 1], y)
            inside = interpolant(self.costs[link], a, b) / least if least > 0 else 1 + 0 * a
            return np.asarray(inside + beyond_a * (link == 0) + beyond_b)

        return {pair: partial(cost, k) for k, pair in enumerate(itertools.pairwise(order))}

    def _place(self, k: int, risk: int, oriented: Floats) -> tuple[Floats, Floats]:
        """The rounded term, in steps from its lowest node, and 1 where it is cut off at a cost."""
        nodes, term = self.nodes, self.question.term(risk, oriented)
        place, top = nodes.places(k, term, self.threshold), nodes.sizes[k] - 1
        return np.clip(place, 0, top), 1.0 * ((place > top) & (top < nodes.target))


def interpolant(cost: Floats, x: Floats, y: Floats) -> Floats:
    a, b = (
        np.minimum(own.astype(int), size - 2) for own, size in zip((x, y), cost.shape, strict=True)
    )
    x, y = x - a, y - b
    both = np.maximum(x + y - 1, 0)
    inner = (1 - x - y + both) * cost[a, b] + both * cost[a + 1, b + 1]
    return np.asarray(inner + (x - both) * cost[a + 1, b] + (y - both) * cost[a, b + 1])

"""The outer end of a chain's worst TVaR: each term is split between its two links."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.chains.chain import cell_weights, chain_of
from lpbounds.certificates.facts.chains.relays import MOST_CELLS
from lpbounds.certificates.facts.fact_witness import Edges, OnPairs, PairDual
from lpbounds.certificates.fields import Shape
from lpbounds.certificates.witness import require
from lpbounds.model.dependence.copula import Pair
from lpbounds.model.marginals.cell_means import cell_ceilings, cell_floors, cell_means
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import budget
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.questions.quantity import Quantity


@dataclass(frozen=True, eq=False, repr=False)
class SplitTerms(PairDual):
    """For each link, a number on each cell of its first risk and on each cell of its second.

    A cell's value is the sum of its numbers, with the retention added for the first risk. Lemma:
    the values then add to the retention and the links' totals. So the total's excess over the
    retention is at most the positive parts of the links' totals, plus each term's excess over its
    value. The facts fix the mean of each, and any retention bounds the TVaR.
    """

    retention: float
    edges: Annotated[tuple[Edges, ...], Shape("risks")]
    firsts: Annotated[tuple[Floats, ...], Shape("links")]
    seconds: Annotated[tuple[Floats, ...], Shape("links")]
    answers = frozenset({Quantity.WORST_TVAR})

    def _values(self, k: int) -> Floats:
        """Rounded down."""
        before = self.seconds[k - 1] if k else self.retention
        values = before + (self.firsts[k] if k < self.n - 1 else 0.0)
        return np.nextafter(values, -np.inf)

    def proves(self) -> float:
        chain, mean = chain_of(self.question), self.question.mean
        counts = [len(own) - 1 for own in self.edges]
        shapes = [(len(a), len(b)) for a, b in zip(self.firsts, self.seconds, strict=True)]
        fits = shapes == list(itertools.pairwise(counts)) and max(counts) <= MOST_CELLS
        require(fits, "The functions do not fit the cells.")
        parts = [_beyond(chain.terms[k], self.edges[k], self._values(k)) for k in range(self.n)]
        parts += [self._positive_part(k, pair) for k, pair in enumerate(chain.pairs)]
        return mean.outward([self.retention, *(part / mean.tail for part in parts)], up=True)

    def _positive_part(self, link: int, pair: Pair) -> float:
        """Its mean, rounded up. Summed by parts, the copula's error counts only where it bends."""
        a, b = (own[1:] for own in self.edges[link : link + 2])
        budget.require(len(a), len(b), 8)
        costs = np.maximum(np.add.outer(self.firsts[link], self.seconds[link]), 0)
        bends = np.diff(np.diff(costs, axis=0, append=0.0), axis=1, append=0.0)
        joint, error = pair.joint_on_grid(a, b), pair.copula._error + 8 * EPS
        total, sizes = float(np.vdot(bends, joint)), np.abs(bends, out=bends)
        # A cost enters four bends, at none of which the pair's distribution function is larger.
        most = np.abs(joint) + 2 * error
        rounding = 16 * np.vdot(costs, most) + costs.size * np.vdot(sizes, most)
        return total + 2 * float(error * sizes.sum() + EPS * rounding)

    def _on_pairs(self) -> OnPairs:
        question, order = self.question, chain_of(self.question).order

        def place(k: int, oriented: Floats, numbers: Floats) -> tuple[Floats, Floats]:
            """The cell's number, and the term's excess over its value."""
            cuts = question.oriented[order[k]].isf(self.edges[k][1:-1])
            cells = np.searchsorted(-cuts, -oriented)
            beyond = question.term(order[k], oriented) - self._values(k)[cells]
            return numbers[cells], np.maximum(beyond, 0)

        def cost(link: int, x: Floats, y: Floats) -> Floats:
            a, beyond_a = place(link, x, self.firsts[link])
            b, beyond_b = place(link + 1, y, self.seconds[link])
            return np.asarray(np.maximum(a + b, 0) + beyond_a * (link == 0) + beyond_b)

        return {pair: partial(cost, k) for k, pair in enumerate(itertools.pairwise(order))}


def _beyond(term: Marginal, edges: Floats, values: Floats) -> float:
    """An upper bound on the term's mean excess over its cells' values.

    Within a cell it is at most the ceiling's excess, and at most the mean's over the lower of the
    floor and the value.
    """
    weights = cell_weights(edges)
    means, errors = cell_means(term, weights)
    floors, ceilings = cell_floors(term, weights), cell_ceilings(term, weights)
    excess = np.minimum(ceilings - values, means + errors - np.minimum(floors, values))
    doubt = 4 * EPS * (np.abs(means) + np.abs(values))
    return float(np.diff(edges) @ (np.maximum(excess, 0) + doubt)) * (1 + 2 * MOST_CELLS * EPS)

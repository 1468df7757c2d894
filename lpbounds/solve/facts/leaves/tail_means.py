"""The worst and the best TVaR of a star, on ever finer tables."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lpbounds.certificates.facts.leaves.tail_means import (
    ComonotonicLeaves,
    HingedLeaves,
    LevelledLeaves,
    PeeledLeaves,
)
from lpbounds.certificates.facts.leaves.tails import Tails
from lpbounds.certificates.facts.stars import Star
from lpbounds.discretize.edges import cell_edges
from lpbounds.errors import VerificationError
from lpbounds.heuristics.profile import logit
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.leaves.grids import (
    Size,
    nodes_at,
    quantiles,
    sizes,
    spread,
    tail_at,
    useful_star,
    values_at,
)
from lpbounds.solve.facts.leaves.ramps import best_starts
from lpbounds.solve.facts.leaves.rows import levelled_rows
from lpbounds.solve.incumbents import Incumbents

_NAME = "conditioning"
# The ranges end so far beyond the tail, in log-odds. The centre's reaches further, since a coupling
# knows nothing of the leaves in its outermost slabs.
_LEAF_REACH, _CENTRE_REACH = 11.0, 15.0
_ROUGH_POINTS = 400
# A star that leaves out a fact or a risk cannot close the gap, so other methods get the time.
_MOST_PARTIAL_SLABS = 400
# The common ranks of the leaves among which the worst case is looked for.
_SHARES = np.concatenate([[0], tail_at(np.linspace(-24, 10, 400)), [1]])
_BISECTIONS = 60
# Sets of starts for the best case. Each is searched for in some slabs, and interpolated between.
_STARTS = 10
# At a low level, the retentions start at most so many times their range below the mean.
_MOST_RANGES = 30
_LEAST_SEARCHED, _SEARCHED_SHARE = 40, 0.05


def refine_star(incumbents: Incumbents[FactQuestion]) -> None:
    """Both ends, as far as the facts are a star."""
    question = incumbents.question
    if (star := useful_star(question)) is None or not (star.covers_all or star.uses_all):
        return
    search = TailMeanSearch(incumbents, star)
    for size in sizes(question, star):
        if incumbents.converged or (size.slabs > _MOST_PARTIAL_SLABS and not star.is_whole):
            return
        try:
            search.refine(size)
        except (VerificationError, MemoryError):
            return


@dataclass
class TailMeanSearch:
    incumbents: Incumbents[FactQuestion]
    star: Star
    # For the best case: the last retentions, with the bound on d + premium / tail at each.
    last: tuple[Floats, Floats] | None = None

    def refine(self, size: Size) -> None:
        question, star = self.incumbents.question, self.star
        tail, terms = question.mean.tail, question.terms
        odds = _odds(terms[star.centre], tail, _CENTRE_REACH, size.slabs)
        edges = cell_edges(question.oriented[star.centre], tail_at(odds))
        distinct = {terms[i].key: terms[i] for i in star.leaves}
        own = {k: nodes_at(m, _odds(m, tail, _LEAF_REACH, size.nodes)) for k, m in distinct.items()}
        nodes = tuple(own[terms[i].key] for i in star.leaves)
        if not question.is_minimum:
            if star.covers_all:
                self.incumbents.offer(_hinges(question, edges, nodes), _NAME)
            if star.uses_all and not self.incumbents.converged:
                self.incumbents.offer(_comonotonic(question, edges, nodes), _NAME)
            return
        peels = self._peels(edges, nodes)
        self.incumbents.offer(peels, _NAME)
        if star.uses_all and not self.incumbents.converged:
            retention = peels.retention
            empty = LevelledLeaves(question, edges, nodes, retention, np.zeros(0, dtype=np.int64))
            places = levelled_rows(empty.tails(), retention - empty.centre, size.slabs)
            self.incumbents.offer(replace(empty, places=places), _NAME)

    def _peels(self, edges: Floats, nodes: tuple[Floats, ...]) -> PeeledLeaves:
        question = self.incumbents.question
        empty = PeeledLeaves(question, edges, nodes, np.zeros(1), np.zeros(0))
        retentions, tails = self._retentions(empty), empty.tails()
        count = int(_LEAST_SEARCHED + _SEARCHED_SHARE * len(empty.rows))
        some = np.unique(np.linspace(0, len(empty.rows) - 1, count).round().astype(np.int64))
        needs = (retentions[1:, None] + retentions[:-1, None]) / 2 - empty.centre[some]
        found = best_starts(tails, np.tile(some, _STARTS), needs.ravel(), np.subtract)
        by_leaf = found.reshape(_STARTS, len(some), -1).swapaxes(1, 2)
        starts = np.array([[np.interp(empty.rows, some, x) for x in each] for each in by_leaf])
        peels = replace(empty, retentions=retentions, starts=starts.swapaxes(1, 2).copy())
        ends, bounds = peels.bounds()
        self.last = ends.ravel(), bounds.ravel()
        return peels

    def _retentions(self, peels: PeeledLeaves) -> Floats:
        """From where the mean alone proves enough, to a TVaR that no coupling exceeds.

        They lie close where the last bound came near its least.
        """
        question, tails = peels.question, peels.tails()
        tail, masses = question.mean.tail, peels.cells.masses
        top = sum(_rough_tvar(m, tail) for m in question.terms)
        means = peels.centre + sum(t.nodes[0] + t.steps @ np.diff(t.nodes) for t in tails)
        mean = float(masses @ means)
        top = max(top, mean) + 1e-3 * abs(top - mean) + 1e-9 * abs(mean)
        bottom = mean - (top - mean) * min(tail / max(1 - tail, 1e-9), _MOST_RANGES)
        if self.last is None or not np.isfinite(self.last[1]).all():
            return np.linspace(bottom, top, _STARTS + 1)
        ends, bounds = self.last
        points = np.concatenate([[bottom], np.clip(ends[:-1], bottom, top), [top]])
        spare = bounds - bounds.min() + (top - bottom) / 500 + 1e-290
        running = np.append(0, np.cumsum(np.diff(points) / np.sqrt(spare)))
        return np.sort(np.interp(np.linspace(0, running[-1], _STARTS + 1), running, points))


def _rough_tvar(risk: Marginal, tail: float) -> float:
    """A little too high, unless much of the mean lies in the farthest tail."""
    shares = np.geomspace(1e-9, 1, _ROUGH_POINTS)
    return float(np.diff(shares, prepend=0.0) @ values_at(risk, logit(tail * shares / 1.06)))


def _odds(risk: Marginal, tail: float, reach: float, count: int) -> Floats:
    """Rounding a risk loses its step wherever the total is in its tail, as it is if the risk is."""
    odds = np.linspace(max(math.log(tail) - reach, -25), reach - math.log(tail), _ROUGH_POINTS)
    odds = odds[odds < 20]
    p = tail_at(odds)
    losses = np.diff(p) * -np.diff(values_at(risk, odds)) * tail / (p[1:] + tail)
    return spread(odds, losses, count)


def _common_ranks(
    tails: list[Tails], rows: Ints, centre: Floats, masses: Floats, tail: float
) -> tuple[float, Floats, Floats]:
    """With comonotonic leaves: the VaR, each slab's chance to reach it, and the leaves there."""
    found = {own: quantiles(own, rows, _SHARES) for own in {*tails}}
    totals = centre[:, None] + sum(found[own] for own in tails)

    def between(table: Floats, d: float) -> Floats:
        """The table's value where each slab's total has fallen to d."""
        after = np.clip((totals >= d).sum(axis=1), 1, len(_SHARES) - 1)
        high, low = totals[rows, after - 1], totals[rows, after]
        part = np.divide(high - d, high - low, out=1.0 * (low >= d), where=(low < d) & (d < high))
        return table[rows, after - 1] * (1 - part) + table[rows, after] * part

    shares, values = np.broadcast_to(_SHARES, totals.shape), (totals.min(), totals.max())
    low, high = float(values[0]), float(values[-1])
    for _ in range(_BISECTIONS):
        middle = math.sinh((math.asinh(low) + math.asinh(high)) / 2)
        low, high = (middle, high) if masses @ between(shares, middle) >= tail else (low, middle)
    most, least = between(shares, low), between(shares, high)
    # The total can have an atom at its VaR, of which only a part belongs to the tail.
    part = float(tail - masses @ least) / max(float(masses @ (most - least)), 1e-300)
    chances = least + min(max(part, 0.0), 1.0) * (most - least)
    return low, chances, np.stack([between(found[own], low) for own in tails], axis=1)


def _hinges(question: FactQuestion, edges: Floats, nodes: tuple[Floats, ...]) -> HingedLeaves:
    empty = HingedLeaves(question, edges, nodes, 0.0, np.zeros(0))
    masses, tail = empty.cells.masses, question.mean.tail
    retention, _, starts = _common_ranks(empty.tails(), empty.rows, empty.centre, masses, tail)
    return replace(empty, retention=retention, starts=starts)


def _comonotonic(
    question: FactQuestion, edges: Floats, nodes: tuple[Floats, ...]
) -> ComonotonicLeaves:
    empty = ComonotonicLeaves(question, edges, nodes, np.zeros(0))
    # A little more than the tail, which the check then finds despite its rounding.
    masses, tail = empty.cells.masses, question.mean.tail * (1 + 1e-9) + 1e-11
    shares = _common_ranks(empty.tails(), empty.rows, empty.centre, masses, tail)[1]
    least = [x for x in empty.least_shares() if masses @ np.maximum(x - shares, 0) < 1e-3 * tail]
    return replace(empty, shares=np.clip(np.max([shares, *least], axis=0), 0, 1))

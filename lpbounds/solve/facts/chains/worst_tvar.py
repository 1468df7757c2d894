"""Both ends of a chain's worst TVaR, from the best split of its terms on ever more cells."""

import itertools
from collections.abc import Iterator

import numpy as np

from lpbounds.certificates.facts.chains.chain import Chain, cell_weights
from lpbounds.certificates.facts.chains.guides import Guide, between
from lpbounds.certificates.facts.chains.splits import SplitTerms
from lpbounds.certificates.facts.chains.tail_relays import RelayedEvent
from lpbounds.model.marginals.cell_means import MOST_WEIGHT, cell_ceilings, cell_floors
from lpbounds.numerics import budget
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.chains.cells import cell_masses, middles, places_among
from lpbounds.solve.facts.chains.nodes import rarity
from lpbounds.solve.facts.chains.splits import best_split

# For each risk: the cells of a split, of its dual, and of the couplings that follow it. A
# coupling's error is by far the largest. The last one nearly fills the memory budget.
_ROUNDS = ((24, 100, (100,)), (48, 300, (400,)), (96, 600, (900, 1600)), (160, 1200, (2500,)))
# The ranks that cells are chosen from. The outermost hold this share of the tail's mass.
_CANDIDATES, _OUTERMOST = 2**13, 1e-6
# Cells go where the event is. This much weight is spread over all scores.
_EVEN_WEIGHT = 0.02
# Over the cells, the last smoothing as a share of a term's spread. Less would make the event's
# edge so sharp that the guides of two links disagree between the cells.
_SMOOTHING = 0.3
# Over the cells, the share of the tail's mass that a relay loses track of at each link. That mass
# counts at a term's lowest values, so the best floor leaves just as much below it.
_LOST = 2.0
# The first risk loses none, and no floor leaves more than half.
_BELOW_FLOOR = (1e-4, 0.5)
# A guide serves the next risk's cells in so many groups.
_LABELS = 32
# Large values give a cell more weight, but the event is sure where they are very large.
_MOST_WORTH = 4


def worst_witnesses(
    question: FactQuestion, chain: Chain, has_relays: bool
) -> Iterator[tuple[SplitTerms | RelayedEvent, str]]:
    """Each with the name of its method."""
    search = WorstTail(question, chain)
    for count, cells, relays in _ROUNDS:
        search.solve(count)
        yield search.dual(cells), "split terms"
        for own in relays if has_relays else ():
            yield search.coupling(own), "relay"


class WorstTail:
    """Each split has its cells where the last one found the event."""

    def __init__(self, question: FactQuestion, chain: Chain) -> None:
        from scipy import special

        self.question, self.chain, self.tail = question, chain, question.mean.tail
        far = -special.ndtri(_OUTERMOST * rarity(self.tail))
        ranks = special.ndtr(np.linspace(-far, far, _CANDIDATES))
        self._ranks = np.floor(ranks * MOST_WEIGHT) / MOST_WEIGHT
        ends = np.array([self.tail / 2, (1 + self.tail) / 2])
        self._spread = np.mean([np.ptp(term.isf(ends)) for term in chain.terms]) + 1e-200
        self._medians = [term.quantile(0.5) for term in chain.terms]
        # For each risk, the weight of the stretches between the ranks.
        self._weights = [np.ones(_CANDIDATES - 1)] * len(chain.terms)

    def _edges(self, count: int) -> list[Floats]:
        """A cell loses its weight times its length in normal scores, so all share the root."""
        found = []
        for weights in self._weights:
            running = np.append(0, np.cumsum(np.sqrt(weights)))
            chosen = running.searchsorted(np.linspace(0, running[-1], count - 1))
            found.append(np.union1d([0, 1], self._ranks[chosen]))
        return found

    def solve(self, count: int) -> None:
        """On about so many cells of each risk."""
        budget.require(len(self.chain.terms), count, count, 8)
        self._coarse = edges = self._edges(count)
        values = [term.isf(middles(own)) for term, own in zip(self.chain.terms, edges, strict=True)]
        masses = [np.maximum(own, 0) for own in cell_masses(self.chain, edges)]
        sizes = [
            np.hypot(self._spread, x - median)
            for x, median in zip(values, self._medians, strict=True)
        ]
        widths = [_SMOOTHING / count * np.maximum.outer(*own) for own in itertools.pairwise(sizes)]
        self._split = best_split(values, masses, self.tail, widths)
        self._chances = self._split.chances(widths)
        held = [m * p for m, p in zip(masses, self._chances, strict=True)]
        self._held = [held[0].sum(axis=1), *(own.sum(axis=0) for own in held)]
        self._weights = []
        for own, size, mass in zip(edges, sizes, self._held, strict=True):
            worth = mass * np.minimum(size / self._spread, _MOST_WORTH)
            running = np.interp(self._ranks, own, np.append(0, worth.cumsum()) / worth.sum())
            self._weights.append(np.diff(running) + _EVEN_WEIGHT / _CANDIDATES)

    def dual(self, cells: int) -> SplitTerms:
        """With about so many cells for each risk. Where the event is likely a cell has the value of
        its floor, and pays for the rest at its mean. Elsewhere it has that of its ceiling."""
        edges, split, last = self._edges(cells), self._split, len(self.chain.terms) - 1
        firsts, seconds = [], []
        for k, (term, own) in enumerate(zip(self.chain.terms, edges, strict=True)):
            coarse = [self._held[k] / np.diff(self._coarse[k]), split.values[k], split.parts[k]]
            chances, near, parts = between(
                np.transpose(coarse), places_among(own, self._coarse[k])
            ).T
            floors, ceilings = (
                end(term, cell_weights(own)) for end in (cell_floors, cell_ceilings)
            )
            is_low = np.isinf(ceilings) | ((chances > 0.5) & np.isfinite(floors))
            values = np.where(is_low, floors, ceilings)
            seconds.append(parts + (values - near) * {0: 0, last: 1}.get(k, 0.5))
            firsts.append(values - seconds[-1])
        return SplitTerms(
            self.question, split.retention, tuple(edges), tuple(firsts[:-1]), tuple(seconds[1:])
        )

    def coupling(self, cells: int) -> RelayedEvent:
        """With about so many cells for each risk."""
        edges = self._edges(cells)
        places = [places_among(*own) for own in zip(edges, self._coarse, strict=True)]
        guides = (
            _guide(p, *own)
            for p, own in zip(self._chances, itertools.pairwise(places), strict=True)
        )
        coarse = self._held[0] / np.diff(self._coarse[0])
        chances = np.clip(np.interp(places[0], np.arange(len(coarse)), coarse), 0, 1)
        mass, wanted = np.diff(edges[0]) @ chances, self.tail * (1 + 1e-9) + 1e-15
        if mass >= wanted:
            chances *= wanted / mass
        else:
            chances += (1 - chances) * ((wanted - mass) / (max(wanted, 1) - mass))
        lost = np.clip(_LOST / cells * np.arange(len(edges)), *_BELOW_FLOOR) * rarity(self.tail)
        floors = np.array([x.quantile(1 - p) for x, p in zip(self.chain.terms, lost, strict=True)])
        return RelayedEvent(self.question, chances, floors, tuple(edges), tuple(guides))


def _guide(chances: Floats, first: Floats, second: Floats) -> Guide:
    """Where the event falls short, the highest values of the next risk are served first."""
    rows, columns = chances.shape
    right = np.eye(_LABELS)[np.arange(columns) * _LABELS // columns]
    return Guide(np.ones((rows, _LABELS)), right, chances, first, second)

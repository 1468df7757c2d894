"""Both ends of a chain's best TVaR, which is the least over retentions of a least premium."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lpbounds.certificates.facts.chains.chain import Chain
from lpbounds.certificates.facts.chains.sheets import Sheet, TriangleExcesses, least_mean
from lpbounds.certificates.facts.chains.tail_relays import RaisedRelay
from lpbounds.certificates.means.triples import least_over_intervals
from lpbounds.certificates.witness import require
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.chains.covers import sheet_at
from lpbounds.solve.facts.chains.relays import Relays

# The nodes of the sheets, and the cells of the relays that follow them, for each risk.
_ROUNDS = ((16, (100,)), (32, (300,)), (64, (640,)), (96, (1200,)), (128, (2000,)))
# Between two retentions the bound loses their distance. Over the nodes to the power of 1.5, it may
# lose this share of the TVaR's distance from the mean. The retentions grow as one over its root.
_SPACING = 2.0
# For each count of nodes. On a coarse lattice the best retention can be far from the true one, and
# is not worth many sheets.
_MOST_RETENTIONS, _MOST_SHEETS = 200, 6
# That distance counts as at least this share of the comonotonic VaR's, which sets the step.
_LEAST_SIZE = 0.3
# A relay's guides aim at the best retention, and its own lies higher by up to this share of that
# distance, over the root of its cells.
_LEEWAY = 1.0


def best_witnesses(
    question: FactQuestion, chain: Chain, has_relays: bool
) -> Iterator[tuple[TriangleExcesses | RaisedRelay, str]]:
    """Each with the name of its method."""
    search = BestTail(question, chain)
    for nodes, relays in _ROUNDS:
        if (dual := search.dual(nodes)) is not None:
            yield dual, "triangles"
        for cells in relays if has_relays else ():
            if (coupling := search.coupling(cells)) is not None:
                yield coupling, "relay"


@dataclass(frozen=True)
class _Bound:
    premium: float
    sheet: Sheet
    count: int  # of the nodes when the retention was last tried


class BestTail:
    """A sheet serves the retentions near its own nearly as well, and coarse ones serve those that
    are far from the best. So each count of nodes needs only a few new sheets."""

    def __init__(self, question: FactQuestion, chain: Chain) -> None:
        self.question, self.chain, self.tail = question, chain, question.mean.tail
        self._mean, self._relays = least_mean(question), Relays(chain, raised=True)
        require(math.isfinite(self._mean), "A risk has no proved mean.")
        self._bounds: dict[float, _Bound] = {}
        # The best retention so far and its value. A fair start is halfway to the comonotonic VaR.
        together = sum(term.quantile(self.tail) for term in question.terms)
        self._least_size = _LEAST_SIZE * abs(together - self._mean)
        self._retention, self._value = (together + self._mean) / 2, math.inf

    def dual(self, count: int) -> TriangleExcesses | None:
        """With about so many nodes for each risk."""
        solved: dict[float, Sheet] = {}
        self._value, d = math.inf, self._retention
        for _ in range(_MOST_RETENTIONS):
            if not self._try(d, count, solved):
                break
            retentions = sorted(self._bounds)
            least = self._least(retentions)
            if least[weakest := int(least.argmin())] >= self._value - self._spacing(count):
                break
            d = self._next(retentions, weakest, count)
        return self._witness() if self._bounds else None

    @property
    def _size(self) -> float:
        return max(self._value - self._mean, self._least_size)

    def _spacing(self, count: int) -> float:
        return self._size * _SPACING / count**1.5

    def _least(self, retentions: list[float]) -> Floats:
        premiums = np.array([self._bounds[d].premium for d in retentions])
        return least_over_intervals(self._mean, np.array(retentions), premiums, self.tail)

    def _next(self, retentions: list[float], weakest: int, count: int) -> float:
        """For the weakest interval: an end that has not had so many nodes, or a point within."""
        ends = retentions[max(weakest - 1, 0) : weakest + 1]
        if weakest == len(retentions):
            return self._value - self._spacing(count) / 2
        if weakest == 0:
            return (self._mean + ends[0]) / 2
        stale = [d for d in ends if self._bounds[d].count < count]
        return stale[-1] if stale else sum(ends) / 2

    def _try(self, d: float, count: int, solved: dict[float, Sheet]) -> bool:
        """With the nearest sheet, and with one of its own if that leaves it the best retention."""
        if solved:
            self._keep(d, solved[min(solved, key=lambda own: abs(own - d))], count)
            if self._at(d) >= self._value - self._spacing(count) / 2:
                return True
            if len(solved) >= _MOST_SHEETS and d in self._bounds:
                self._value = self._at(d)
                return True
        if (sheet := sheet_at(self.chain, -Fraction(d), 1 - self.tail, count)) is None:
            return False
        solved[d] = sheet
        self._keep(d, sheet, count)
        if self._at(d) < self._value:
            self._retention, self._value = d, self._at(d)
        return True

    def _at(self, d: float) -> float:
        return d + self._bounds[d].premium / self.tail if d in self._bounds else -math.inf

    def _keep(self, d: float, sheet: Sheet, count: int) -> None:
        if sheet.nodes.step(-Fraction(d)) <= 0:
            return
        premium, old = max(sheet.premium(self.question, d), 0.0), self._bounds.get(d)
        if old is not None and old.premium > premium:
            premium, sheet = old.premium, old.sheet
        self._bounds[d] = _Bound(premium, sheet, count)

    def _witness(self) -> TriangleExcesses:
        """Without the retentions that it can spare."""
        kept = sorted(self._bounds)
        least = self._least(kept).min()
        for d in tuple(kept):
            if (others := [own for own in kept if own != d]) and self._least(others).min() >= least:
                kept = others
        used = [self._bounds[d].sheet for d in kept]
        sheets = tuple(dict.fromkeys(used))
        uses = np.array([sheets.index(own) for own in used], dtype=np.int64)
        return TriangleExcesses(self.question, sheets, np.array(kept), uses)

    def coupling(self, cells: int) -> RaisedRelay | None:
        """With about so many cells for each risk."""
        if self._value == math.inf:
            return None
        leeway = self._size * _LEEWAY / math.sqrt(cells)
        relay = self._relays.aimed_at(-Fraction(self._retention), 1 - self.tail, cells, leeway)
        return None if relay is None else RaisedRelay(self.question, relay)

"""Both ends for a chain of known pairs, on ever finer lattices."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache

from lpbounds.certificates.facts.chains.chain import Chain
from lpbounds.certificates.facts.chains.relays import RelayCoupling
from lpbounds.certificates.facts.chains.triangles import TriangleCover
from lpbounds.errors import VerificationError
from lpbounds.heuristics.roots import Secant
from lpbounds.questions.goals import Quantile
from lpbounds.solve import costs
from lpbounds.solve.facts.chains.covers import cover_at
from lpbounds.solve.facts.chains.relays import Relays, can_relay, guide_cells
from lpbounds.solve.facts.refinement import FactState, log_odds
from lpbounds.solve.schedule import Bid, Method

# The nodes of a cover, and the cells of the relays that follow it, for each risk. A relay's error
# is by far the larger. The last one nearly fills the memory budget.
_ROUNDS = ((16, (100,)), (32, (200,)), (64, (400, 640)), (128, (1000, 1500, 2100)), (256, (2500,)))
# The cells that are needed grow as about this power of the gap. A relay that only just fails is
# wasted, hence the margin. A long leap would leave little to show if the time ran out.
_CELLS_POWER, _MARGIN, _LEAST_GROWTH, _MOST_LEAP = 1.4, 1.15, 1.3, 4
# Costs that were found for one threshold serve another whose step differs by at most this share.
_NEARBY = 0.02
_MOST_THRESHOLDS = 12
# A relay is tried at distances below its aim that differ by this factor, and at most so many.
_BLUR_FACTOR, _MOST_BLURS = 1.5, 3
# The slope holds only near the aim, so a distance has to gain this share of itself.
_NEARER = 0.1
# The first relay is taken to blur the total by as much as changes the odds by this share.
_FIRST_BLUR = 0.15
# A VaR's relay that aims too high loses about twice as much as one that aims too low.
_CAUTION = 1.15
# It has aimed too high if the gap is still this many times its loss.
_MISSED = 2


class ChainSearch:
    """A relay blurs the total, so it does best a little below the threshold that its guides aim at.
    It also loses some mass. Each relay measures both, and the next one aims accordingly."""

    def __init__(self, state: FactState, chain: Chain) -> None:
        self.state, self.chain, self._relays = state, chain, Relays(chain)
        self.is_var = isinstance(state.goal, Quantile)
        # Roughly the event's mass, and the fall of its log-odds for each unit of the threshold.
        self.mass = float(state.goal.most) if self.is_var else (state.low + state.high) / 2
        self.slope = math.nan
        # In units of the threshold, times the cells of a relay: its blur, and its whole loss.
        self._blur = self._loss = math.nan

    def method(self) -> Method:
        n, has_relays = len(self.chain.order), can_relay(self.chain)
        last = 0
        for nodes, relays in _ROUNDS:
            yield Bid(costs.triangles(n, nodes), outer=-math.inf)
            self.cover(nodes)
            for usual in relays if has_relays and self.slope > 0 else ():
                if (cells := self._cells(usual, last)) is not None:
                    guide = guide_cells(n, self.mass, cells)
                    yield Bid(costs.relay(n, cells, guide), inner=math.inf)
                    self.relay(last := cells)

    def _cells(self, usual: int, last: int) -> int | None:
        """For the next relay: as many as should meet the tolerance, if that is within one leap.
        None skips the usual number, for a later round."""
        surplus = min(self.state.gap / max(self.state.tolerance, 1e-300), _MOST_LEAP)
        enough = last * max(_MARGIN * max(surplus, 1) ** _CELLS_POWER, _LEAST_GROWTH)
        if 0 < enough <= min(_MOST_LEAP * last, _ROUNDS[-1][1][-1]):
            return round(enough) if enough <= _LEAST_GROWTH * _MARGIN * usual else None
        return usual if usual >= _MARGIN * last else None

    def cover(self, count: int) -> None:
        """Offer covers with about so many nodes for each risk."""
        state, solved = self.state, list[TriangleCover]()

        def nearest(s: Fraction) -> TriangleCover | None:
            for own in solved:
                if abs(own.nodes.step(s) / own.nodes.step(own.threshold) - 1) <= _NEARBY:
                    return replace(own, threshold=s)
            if (found := cover_at(state.question, s, self.mass, count)) is not None:
                solved.append(found)
            return found

        @cache
        def mass_at(s: Fraction) -> float:
            return math.nan if (cover := nearest(s)) is None else self._offer(cover, "triangles")

        s = self._threshold(inner=False)
        if math.isnan(mass_at(s)):
            if not self.is_var:
                return
            s = (s + Fraction(max(state.low, state.floor))) / 2
        if self.is_var:
            s = self._root(mass_at, s, inner=False, share=4 / count**2)
        else:
            self.mass = state.high
        if not math.isnan(mass_at(s)):
            nodes = solved[-1].nodes
            shift = Fraction(_NEARBY / 4) * abs(nodes.steps) * nodes.step(s)
            slope = (log_odds(mass_at(s)) - log_odds(mass_at(s + shift))) / float(shift)
            self.slope = slope if slope > 0 else self.slope

    def relay(self, cells: int) -> None:
        """Offer couplings with about so many cells for each risk.

        For a VaR, one that aims too high has enough mass only far below its aim, or nowhere. It has
        measured its loss by then, so one more is tried.
        """
        self._relay(cells)
        has_missed = self.state.gap > _MISSED * self._loss / cells
        if self.is_var and has_missed and not self.state.converged:
            self._relay(cells)

    def _relay(self, cells: int) -> None:
        state = self.state
        if math.isnan(self._blur):
            self._blur = self._loss = cells * _FIRST_BLUR / self.slope
        s, blur = self._threshold(inner=True), Fraction(self._blur / cells)
        aim = s + blur - Fraction(_CAUTION * self._loss / cells if self.is_var else 0)
        leeway = float(blur) * _BLUR_FACTOR**_MOST_BLURS
        if (relay := self._relays.aimed_at(aim, self.mass, cells, leeway)) is None:
            self._blur, self._loss = self._blur / 2, self._loss / 2
            return

        @cache
        def mass_at(s: Fraction) -> float:
            return self._offer(RelayCoupling(state.question, s, relay), "relay")

        def reach(distance: Fraction) -> float:
            """The threshold at which the sharp mass is as much above the wanted one."""
            wanted = self.mass if self.is_var else state.high
            surplus = log_odds(mass_at(aim - distance)) - log_odds(wanted)
            return float(aim - distance) + surplus / self.slope

        blur = _peak(lambda distance: reach(distance) - _NEARER * float(distance), blur)
        if self.is_var:
            self._root(mass_at, aim - blur, inner=True, share=4 / cells)
        self._blur = cells * float(blur)
        self._loss = cells * min(max(float(s) - reach(blur), 0), state.gap)

    def _threshold(self, inner: bool) -> Fraction:
        goal = self.state.goal
        return Fraction(self.state.high if self.is_var else goal.most if inner else goal.least)

    def _offer(self, witness: TriangleCover | RelayCoupling, name: str) -> float:
        """Its mass, or else the one that says nothing."""
        try:
            mass = min(max(witness.mass(), 0.0), 1.0)
        except VerificationError:
            return float(isinstance(witness, TriangleCover))
        self.state.consider(witness, mass, name)
        return mass

    def _root(
        self, mass_at: Callable[[Fraction], float], start: Fraction, inner: bool, share: float
    ) -> Fraction:
        """A threshold on the safe side of the VaR, where the odds are within about this share."""
        state, s, wanted = self.state, start, log_odds(self.mass)
        low, high, secant = max(state.low, state.floor), state.high, Secant(self.slope)
        for _ in range(_MOST_THRESHOLDS):
            if math.isnan(mass := mass_at(s)):
                break
            start, odds = s, log_odds(mass)
            low, high = (max(low, float(s)), high) if odds > wanted else (low, min(high, float(s)))
            if not 0 < mass < 1:
                secant.last = None  # The log-odds are cut off here, and tell no slope.
            surplus = odds - wanted if inner else wanted - odds
            if 0 < surplus <= share or (high - low) * secant.slope <= share / 4 or low >= high:
                break
            root = secant.root(float(s), odds, wanted + (share if inner else -share) / 3)
            s = Fraction(root if low < root < high else (low + high) / 2)
        return start


def _peak(function: Callable[[Fraction], float], start: Fraction) -> Fraction:
    """Roughly where a function with one peak has it, in steps of one factor."""
    best, factor = start, Fraction(_BLUR_FACTOR)
    for _ in range(_MOST_BLURS):
        last, best = best, max((best, best * factor, best / factor), key=function)
        if best == last:
            break
    return best

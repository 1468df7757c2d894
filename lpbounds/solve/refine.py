"""The automatic method: cheap witnesses first, then whichever step promises most for its cost."""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.model.rules import Extreme
from lpbounds.solve.atoms import exact_lp, finish_if_small, merged_lp
from lpbounds.solve.extremes import solve_extreme
from lpbounds.solve.ledger import Bid, Ledger, Method
from lpbounds.solve.ramps import ramps
from lpbounds.solve.rearrange import polish, rearrangements
from lpbounds.solve.sandwich import lattice_lp
from lpbounds.solve.warm import WarmStart

# Hopes are extrapolations, so even a method without any gets this share of the time.
_LEAST_PROMISE = 0.005
_UNTRIED = 0.3


@dataclass
class _Entry:
    method: Method
    bid: Bid
    spent: float = 0.0

    def price(self, ledger: Ledger) -> float:
        """The cost per share of the gap that the method hopes to close."""
        gain = max(self.bid.inner - ledger.low, ledger.high - self.bid.outer)
        excess = max(ledger.gap - ledger.tolerance / 2, ledger.gap / 2)
        promise = min(max(gain / excess, _LEAST_PROMISE), 1.0) if gain < math.inf else _UNTRIED
        return (self.bid.cost + self.spent) / promise


def refine(ledger: Ledger, rng: np.random.Generator) -> None:
    """Narrow the bracket until it has converged, or no method has a step left."""
    rule = ledger.portfolio.rule
    if isinstance(rule, Extreme):
        solve_extreme(ledger, rule.largest)
        return
    finish_if_small(ledger, rng)
    if ledger.converged or ledger.exhausted or not math.isfinite(ledger.gap):
        return
    entries = _for_sum(ledger, rng) if rule is None else _enter(_staircases(ledger, rng, 1))
    polishing = None
    while entries and not (ledger.converged or ledger.exhausted):
        entry = min(entries, key=lambda e: e.price(ledger))
        entry.spent += entry.bid.cost
        inner = ledger.inner
        if (bid := next(entry.method, None)) is None:
            entries.remove(entry)
        else:
            entry.bid = bid
        if rule is None and ledger.inner is not inner and ledger.inner.method.endswith("LP"):
            entries = [e for e in entries if e.method is not polishing]
            entries += _enter([polishing := polish(ledger, rng)])
    if not ledger.exhausted:
        finish_if_small(ledger, rng)


def _for_sum(ledger: Ledger, rng: np.random.Generator) -> list[_Entry]:
    # Ramps go first, since the other methods work within the window that they leave.
    first = ramps(ledger)
    next(first)
    entries = _enter([first])
    if ledger.converged:
        return entries
    handicap = 1 if ledger.portfolio.has_atoms else 20
    methods = [*rearrangements(ledger, rng), *_staircases(ledger, rng, handicap)]
    if ledger.portfolio.n > 1:
        warm = WarmStart(ledger, rng)
        methods += [lattice_lp(ledger, warm, outer) for outer in (False, True)]
    return entries + _enter(methods)


def _staircases(ledger: Ledger, rng: np.random.Generator, handicap: float) -> list[Method]:
    return [exact_lp(ledger, rng), *(merged_lp(ledger, rng, up, handicap) for up in (False, True))]


def _enter(methods: list[Method]) -> list[_Entry]:
    return [_Entry(method, bid) for method in methods if (bid := next(method, None)) is not None]

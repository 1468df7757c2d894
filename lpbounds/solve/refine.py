"""The automatic method: cheap witnesses first, then whichever step promises most for its cost."""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.solve.atoms import exact_lp, finish_if_small, merged_lp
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
    finish_if_small(ledger, rng)
    if ledger.converged or ledger.exhausted or not math.isfinite(ledger.gap):
        return
    portfolio = ledger.portfolio
    # Ramps go first, since the other methods work within the window that they leave.
    first = ramps(ledger)
    next(first)
    entries = _enter([first])
    if ledger.converged:
        return
    warm = WarmStart(ledger, rng)
    methods = [*rearrangements(ledger, rng), exact_lp(ledger, rng)]
    methods += [
        merged_lp(ledger, rng, up, 1 if portfolio.has_atoms else 20) for up in (False, True)
    ]
    if portfolio.n > 1:
        methods += [lattice_lp(ledger, warm, outer) for outer in (False, True)]
    entries += _enter(methods)
    polishing = None
    while entries and not (ledger.converged or ledger.exhausted):
        entry = min(entries, key=lambda e: e.price(ledger))
        entry.spent += entry.bid.cost
        inner = ledger.inner
        if (bid := next(entry.method, None)) is None:
            entries.remove(entry)
        else:
            entry.bid = bid
        if ledger.inner is not inner and ledger.inner.method.endswith("LP"):
            entries = [e for e in entries if e.method is not polishing]
            entries += _enter([polishing := polish(ledger, rng)])
    if not ledger.exhausted:
        finish_if_small(ledger, rng)


def _enter(methods: list[Method]) -> list[_Entry]:
    return [_Entry(method, bid) for method in methods if (bid := next(method, None)) is not None]

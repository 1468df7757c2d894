"""The automatic method: cheap witnesses first, then whichever step promises most for its cost."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lpbounds.model.rules import Extreme
from lpbounds.solve.atoms import exact_lp, finish_if_small, merged_lp
from lpbounds.solve.extremes import solve_extreme
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.ramps import ramps
from lpbounds.solve.rearrange import polish, rearrangements
from lpbounds.solve.sandwich import lattice_lp
from lpbounds.solve.schedule import Method, schedule
from lpbounds.solve.warm import WarmStart


def refine(ledger: Ledger, rng: np.random.Generator, budget: float = math.inf) -> None:
    """Narrow the bracket until it has converged, or no method has a step left in the budget."""
    rule = ledger.portfolio.rule
    if isinstance(rule, Extreme):
        solve_extreme(ledger, rule.largest)
        return
    finish_if_small(ledger, rng)
    if ledger.exhausted or not math.isfinite(ledger.gap):
        return
    if rule is None:
        schedule(ledger, _for_sum(ledger, rng), budget, _polishing(ledger, rng))
    else:
        schedule(ledger, _staircases(ledger, rng, 1), budget)
    if not ledger.exhausted:
        finish_if_small(ledger, rng)


def _for_sum(ledger: Ledger, rng: np.random.Generator) -> Iterator[Method]:
    # Ramps take a step at once, since the other methods work within the window that they leave.
    yield ramps(ledger)
    if not ledger.converged:
        yield from rearrangements(ledger, rng)
        yield from _staircases(ledger, rng, 1 if ledger.portfolio.has_atoms else 20)
        warm = WarmStart(ledger, rng)
        yield from (
            lattice_lp(ledger, warm, outer) for outer in (False, True) if ledger.portfolio.n > 1
        )


def _polishing(ledger: Ledger, rng: np.random.Generator) -> Callable[[], list[Method]]:
    """Each new packing from an LP starts a rearrangement, which replaces the last such one."""
    seen, current = ledger.inner, None

    def newcomers() -> list[Method]:
        nonlocal seen, current
        if ledger.inner is seen or not ledger.inner.method.endswith("LP"):
            return []
        if current is not None:
            current.close()
        seen, current = ledger.inner, polish(ledger, rng)
        return [current]

    return newcomers


def _staircases(ledger: Ledger, rng: np.random.Generator, handicap: float) -> list[Method]:
    return [exact_lp(ledger, rng), *(merged_lp(ledger, rng, up, handicap) for up in (False, True))]

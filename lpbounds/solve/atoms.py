"""Refinement of the staircase LP: merge atoms, split them where it matters, and finish exactly."""

import math

import numpy as np

from lpbounds.discretize.monotone import can_price
from lpbounds.discretize.stairs import Stairs, exact_knots, merged_knots
from lpbounds.model.arrays import Floats
from lpbounds.solve.columns import lp_cost
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.schedule import Bid, Method
from lpbounds.solve.staircase import StairLP
from lpbounds.solve.warm import WarmStart

_MOST_ROWS = 20_000
# A tail with no more atoms and tuples than these is solved exactly, whatever the tolerance.
_SMALL_ATOMS = 600
_SMALL_TUPLES = 1e7


def _all_atoms(ledger: Ledger, most: int) -> list[Floats] | None:
    portfolio, window, knots = ledger.portfolio, ledger.window(), []
    for marginal, low, high in zip(portfolio.marginals, window.lows, window.highs, strict=True):
        found = exact_knots(marginal, low, high, most)
        if found is None or len(found) > most:
            return None
        knots.append(found)
        most -= len(found)
    return knots if can_price(portfolio, [len(x) for x in knots]) else None


def finish_if_small(ledger: Ledger, rng: np.random.Generator) -> None:
    """Solve a small discrete tail exactly."""
    if not _is_open(ledger) or (knots := _all_atoms(ledger, _SMALL_ATOMS)) is None:
        return
    if ledger.portfolio.sizes @ np.log([len(x) for x in knots]) <= math.log(_SMALL_TUPLES):
        _solve_exactly(ledger, knots, WarmStart(ledger, rng), 0.0)


def _is_open(ledger: Ledger) -> bool:
    return math.isfinite(ledger.gap) and ledger.gap > 1e-12 * max(abs(ledger.low), abs(ledger.high))


def _solve_exactly(ledger: Ledger, knots: list[Floats], warm: WarmStart, precision: float) -> None:
    mass = ledger.window().mass
    # The second pass is for sums that rounding leaves on either side of the threshold.
    for up in (False, True):
        stairs = Stairs.on(ledger.portfolio, knots, mass, up)
        lp = StairLP(ledger, stairs, warm.solve, "exact LP", exact=True)
        lp.run(precision)
        if ledger.converged:
            return
    # Counts that go on without end were cut off, unless a sum makes the cut exact.
    whole = ledger.portfolio.rule is None or np.isfinite(ledger.portfolio.tops).all()
    ledger.exhausted = lp.complete and bool(whole)


def exact_lp(ledger: Ledger, rng: np.random.Generator) -> Method:
    """The LP on every atom that matters. After it nothing can do better."""
    if (knots := _all_atoms(ledger, _MOST_ROWS)) is not None:
        yield Bid(4 * lp_cost(sum(map(len, knots)), ledger.portfolio.n), math.inf, -math.inf)
        knots = _all_atoms(ledger, _MOST_ROWS) or knots
        _solve_exactly(ledger, knots, WarmStart(ledger, rng), ledger.tolerance / 4)


def merged_lp(ledger: Ledger, rng: np.random.Generator, up: bool, handicap: float) -> Method:
    """One end from knots that double in number, and gather where the prices rise."""
    portfolio, warm = ledger.portfolio, WarmStart(ledger, rng)
    count, last = 32, math.nan
    while count > 1 and not can_price(portfolio, [4 * count] * len(portfolio.sizes)):
        count //= 2
    hope = -math.inf if up else math.inf
    best = -hope
    cost = 2 * lp_cost(count * len(portfolio.sizes), portfolio.n)
    while count * len(portfolio.sizes) <= _MOST_ROWS:
        yield Bid(handicap * cost, outer=hope) if up else Bid(handicap * cost, inner=hope)
        window, knots, warm.work = ledger.window(), [], 0.0
        for g, marginal in enumerate(portfolio.marginals):
            low, high = float(window.lows[g]), float(window.highs[g])
            found = exact_knots(marginal, low, high, count)
            prices = warm.prices[g] if warm.prices else None
            if found is None:
                found = merged_knots(marginal, low, high, count, prices, portfolio.rule is None)
            knots.append(found)
        if not can_price(portfolio, [len(x) for x in knots]):
            return
        stairs = Stairs.on(portfolio, knots, window.mass, up)
        value = StairLP(ledger, stairs, warm.solve, "staircase LP").run(ledger.gap / 6)
        if not math.isnan(last):
            # Progress comes in jumps, so only a value that creeps is taken to have settled.
            change = abs(value - last)
            settled = 0 < change < ledger.gap / 50
            gain = change if settled else max(0.9 * change, ledger.gap / 8)
            best = min(best, value) if up else max(best, value)
            hope = best - gain if up else best + gain
        count, last, cost = 2 * count, value, 4 * warm.work

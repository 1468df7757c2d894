"""Refinement of the staircase LP: merge atoms, split them where it matters, and finish exactly."""

import math

import numpy as np

from lpbounds.discretize.rule_problem import can_price
from lpbounds.discretize.stairs import Stairs, exact_knots, merged_knots
from lpbounds.numerics.arrays import Floats
from lpbounds.solve.columns.generation import lp_cost
from lpbounds.solve.events.lp.staircase import StairLP
from lpbounds.solve.events.lp.warm import WarmStart
from lpbounds.solve.events.state import EventState
from lpbounds.solve.schedule import Bid, Method

_MOST_ROWS = 20_000
# A tail with no more atoms and tuples than these is solved exactly, whatever the tolerance.
_SMALL_ATOMS = 600
_SMALL_TUPLES = 1e7


def _all_atoms(state: EventState, most: int) -> list[Floats] | None:
    portfolio, window, knots = state.portfolio, state.window(), []
    for marginal, low, high in zip(portfolio.marginals, window.lows, window.highs, strict=True):
        found = exact_knots(marginal, low, high, most)
        if found is None or len(found) > most:
            return None
        knots.append(found)
        most -= len(found)
    return knots if can_price(portfolio, [len(x) for x in knots]) else None


def finish_if_small(state: EventState, rng: np.random.Generator) -> None:
    """Solve a small discrete tail exactly."""
    if not _is_open(state) or (knots := _all_atoms(state, _SMALL_ATOMS)) is None:
        return
    if state.portfolio.sizes @ np.log([len(x) for x in knots]) <= math.log(_SMALL_TUPLES):
        _solve_exactly(state, knots, WarmStart(state, rng), 0.0)


def _is_open(state: EventState) -> bool:
    return math.isfinite(state.gap) and state.gap > 1e-12 * max(abs(state.low), abs(state.high))


def _solve_exactly(
    state: EventState, knots: list[Floats], warm: WarmStart, precision: float
) -> None:
    mass = state.window().mass
    # The second pass is for sums that rounding leaves on either side of the threshold.
    for up in (False, True):
        stairs = Stairs.on(state.portfolio, knots, mass, up)
        lp = StairLP(state, stairs, warm.solve, "exact LP", exact=True)
        lp.run(precision)
        if state.converged:
            return
    # Counts that go on without end were cut off, unless a sum makes the cut exact.
    whole = state.portfolio.rule is None or np.isfinite(state.portfolio.tops).all()
    state.exhausted = lp.complete and bool(whole)


def exact_lp(state: EventState, rng: np.random.Generator) -> Method:
    """The LP on every atom that matters. After it nothing can do better."""
    if (knots := _all_atoms(state, _MOST_ROWS)) is not None:
        yield Bid(4 * lp_cost(sum(map(len, knots)), state.portfolio.n), math.inf, -math.inf)
        knots = _all_atoms(state, _MOST_ROWS) or knots
        _solve_exactly(state, knots, WarmStart(state, rng), state.tolerance / 4)


def merged_lp(state: EventState, rng: np.random.Generator, up: bool, handicap: float) -> Method:
    """One end from knots that double in number, and gather where the prices rise."""
    portfolio, warm = state.portfolio, WarmStart(state, rng)
    count, last = 32, math.nan
    while count > 1 and not can_price(portfolio, [4 * count] * len(portfolio.sizes)):
        count //= 2
    hope = -math.inf if up else math.inf
    best = -hope
    cost = 2 * lp_cost(count * len(portfolio.sizes), portfolio.n)
    while count * len(portfolio.sizes) <= _MOST_ROWS:
        yield Bid(handicap * cost, outer=hope) if up else Bid(handicap * cost, inner=hope)
        window, knots, warm.work = state.window(), [], 0.0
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
        value = StairLP(state, stairs, warm.solve, "staircase LP").run(state.gap / 6)
        if not math.isnan(last):
            # Progress comes in jumps, so only a value that creeps is taken to have settled.
            change = abs(value - last)
            settled = 0 < change < state.gap / 50
            gain = change if settled else max(0.9 * change, state.gap / 8)
            best = min(best, value) if up else max(best, value)
            hope = best - gain if up else best + gain
        count, last, cost = 2 * count, value, 4 * warm.work

"""Knots at which a function of the user's crosses a threshold, whatever the other risks are.

An order statistic does so where one risk equals the threshold. With those few knots, the staircase
LP loses nothing to rounding.
"""

import math

import numpy as np

from lpbounds.discretize.rule_problem import can_price
from lpbounds.discretize.stairs import Stairs
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.goals import Quantile
from lpbounds.solve import costs
from lpbounds.solve.events.lp.staircase import StairLP
from lpbounds.solve.events.lp.warm import WarmStart
from lpbounds.solve.events.state import EventState, Window
from lpbounds.solve.schedule import Bid, Method

# So many random tuples are tried, and each risk is moved in at most the second number of them.
_TUPLES, _MOVED = 96, 4
_HALVINGS = 56
# The threshold is passed by this part of its size, which is more than its readings differ by.
_MARGIN = 1e-13
# A VaR's threshold is bisected, for as long as a step leaves at most this part of the gap.
_PROGRESS = 0.75


def crossing_lp(state: EventState, rng: np.random.Generator) -> Method:
    """Both ends from the crossings alone."""
    portfolio = state.portfolio
    cost = 2 * costs.packing_lp(3 * portfolio.n, portfolio.n)
    while can_price(portfolio, [3] * len(portfolio.sizes)):
        yield Bid(cost, inner=state.high, outer=state.low)
        gap, is_var = state.gap, isinstance(state.goal, Quantile)
        s = (state.low + state.high) / 2 if is_var else float(state.goal.most)
        window = state.window()
        for up in (False, True):
            found = _crossings(portfolio, window, s, up, rng)
            if np.isnan(found).all():
                return
            points = np.array([window.lows, np.where(np.isnan(found), window.lows, found)])
            knots = [np.unique(x) for x in np.vstack([points, window.highs]).T]
            stairs = Stairs.on(portfolio, knots, window.mass, up)
            lp = StairLP(state, stairs, WarmStart(state, rng).solve, "staircase LP")
            lp.run(state.gap / 16 if is_var else state.tolerance / 4)
        if not is_var or state.gap > _PROGRESS * gap:
            return


def _crossings(
    portfolio: Portfolio, window: Window, s: float, up: bool, rng: np.random.Generator
) -> Floats:
    """Per group, a point at which several tuples cross s, or NaN if there is none.

    Knots that are rounded `up` to lie just short of s, and the others just beyond it.
    """
    assert portfolio.rule is not None
    rule, n = portfolio.rule.rough, portfolio.n
    lows, highs = window.lows[portfolio.groups], window.highs[portfolio.groups]
    s += (_MARGIN * abs(s) + 1e-280) * (-1 if up else 1)
    tuples, slots = _straddling(portfolio, window, s, rng)
    found = np.full(len(portfolio.sizes), math.nan)
    if not len(slots):
        return found
    low, high, columns = lows[slots], highs[slots], np.arange(len(slots))
    for _ in range(_HALVINGS):
        clock.checkpoint()
        tuples[slots, columns] = middle = (low + high) / 2
        reaches = rule(tuples) >= s
        low, high = np.where(reaches, low, middle), np.where(reaches, middle, high)
    for slot in range(n):
        points, counts = np.unique((low if up else high)[slots == slot], return_counts=True)
        if counts.max(initial=0) > 1:
            found[portfolio.groups[slot]] = points[counts.argmax()]
    return found


def _straddling(
    portfolio: Portfolio, window: Window, s: float, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Random tuples (n, m), and for each a slot that takes it past s within the window."""
    assert portfolio.rule is not None
    lows, highs = window.lows[portfolio.groups, None], window.highs[portfolio.groups, None]
    # Each risk is near one end of its window, and the tuples differ in how many are high.
    places = rng.random((portfolio.n, _TUPLES)) ** 4 / 64
    places = np.where(rng.random(places.shape) < rng.random(_TUPLES), 1 - places, places)
    tuples = lows + (highs - lows) * places
    chosen = []
    for slot in range(portfolio.n):
        ends = np.tile(tuples, 2)
        ends[slot] = np.repeat([lows[slot], highs[slot]], _TUPLES)
        at_low, at_high = (portfolio.rule.rough(ends) >= s).reshape(2, -1)
        chosen.append(np.flatnonzero(at_high & ~at_low)[:_MOVED])
    slots = np.repeat(np.arange(portfolio.n), [len(own) for own in chosen])
    return tuples[:, np.concatenate(chosen)], slots

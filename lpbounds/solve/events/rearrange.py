"""The inner end by rearrangement of the tail, on ever more rows."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from lpbounds.numerics.arrays import Floats
from lpbounds.questions.goals import Quantile
from lpbounds.solve import costs
from lpbounds.solve.events.settling import settle
from lpbounds.solve.events.state import EventState
from lpbounds.solve.rearrangement.layouts import Steepness
from lpbounds.solve.rearrangement.matrix import Arrangement
from lpbounds.solve.schedule import Bid, Method

# Limits on memory. Equal rows tabulate a float for each entry, weighted rows keep only a rank.
_MOST_ROWS = 2**22
_MOST_TABULATED = 2**24
_MOST_RANKED = 2**27
# A first matrix smaller than this would be no quicker, since overheads rule its cost.
_FIRST_ROWS = 512
_FIRST_ENTRIES = 2**13
# Identical risks pool their quantiles, so where there are thousands, a few rows resolve as many.
_FIRST_POOLED, _FEWEST_ROWS = 2**16, 16
# A forecast from few rows is not trusted further than this.
_MOST_GROWTH = 48
# The kind of rows that is expected to lose more bids this many times its cost. It then runs only
# once the other has disappointed; without that, many problems take up to twice as long.
_HANDICAP = 8
# A sweep of weighted rows costs this many times as much as one of equal rows.
_WEIGHTED_COST = 2
# The factor on the rows that seem needed, since falling short costs a whole further step.
_SPARE_ROWS = 1.5
# A probability is found by trying about this many tail masses, where a VaR has just one.
_MASSES_TRIED = 3
# Of the width aimed at, the inner end may take this share, and leaves the rest to the outer end.
_INNER_SHARE = 0.8


def rearrangements(state: EventState, rng: np.random.Generator) -> list[Method]:
    """Equal rows and weighted rows, of which the one expected to lose less goes first."""
    window = state.window()
    steepness = Steepness(state.portfolio, window)
    even, weighted = steepness.even_loss, steepness.weighted_loss
    prefer_even = even <= _WEIGHTED_COST * weighted
    if not isinstance(state.goal, Quantile):
        # The losses are in units of the sum. This turns them into mass.
        room = float(state.goal.most) - float(state.portfolio.sizes @ window.lows)
        even, weighted = (loss * window.mass / max(room, 1e-300) for loss in (even, weighted))
    return [
        _equal_rows(state, rng, even, handicap=1 if prefer_even else _HANDICAP),
        _weighted_rows(state, rng, weighted, handicap=_HANDICAP if prefer_even else 1),
        _focused_rows(state, rng),
    ]


def _cost(state: EventState, rows: int) -> float:
    masses = 1 if isinstance(state.goal, Quantile) else _MASSES_TRIED
    return masses * costs.rearrangement(rows, state.portfolio.n, len(state.portfolio.sizes))


@dataclass
class _Plan:
    """How many rows the next matrix gets, and what is expected of it.

    Rounding to R rows is expected to cost `loss / R` of the inner end. So two results tell both
    the limit and the rows that are needed to come close enough to it.
    """

    state: EventState
    loss: float
    most_rows: int

    def __post_init__(self) -> None:
        portfolio = self.state.portfolio
        pooled = max(_FIRST_POOLED // int(portfolio.sizes.min()), _FEWEST_ROWS)
        first = max(min(_FIRST_ROWS, pooled), _FIRST_ENTRIES // portfolio.n)
        self.rows = min(first, self.most_rows)
        self.growth = 1
        self.hope = self.state.high
        self._last = -math.inf

    def advance(self, value: float, rows: int) -> bool:
        """Plan on from the end that so many rows reached, and tell whether more rows fit."""
        state, rows = self.state, max(self.rows, rows)
        if 2 * rows > self.most_rows:
            return False
        # The formula leaves out that sweeps stop short of the optimum, hence the ample factors.
        predicted = 4 * self.loss / rows
        lost = max(value - self._last, 0) / (self.growth - 1) if self.growth > 1 else predicted
        limit = value + 2 * lost + predicted if math.isfinite(value) else math.inf
        shortfall = min(state.high - (1 - _INNER_SHARE) * state.aim, limit) - value
        growth = int(max(min(self._needed(shortfall, limit), self.most_rows // rows), 2))
        self.hope = math.inf
        if limit < math.inf:
            self.hope = value + 1.1 * min(shortfall, 1.5 * lost) * (1 - 1 / growth)
        self._last, self.rows, self.growth = value, rows * growth, growth
        return True

    def _needed(self, shortfall: float, limit: float) -> float:
        """The growth that would fit the shortfall into what the outer end leaves of the width."""
        if not math.isfinite(shortfall):
            return 5  # Nothing is known yet, so take a moderate stride.
        state = self.state
        room = max(_INNER_SHARE * state.aim - max(state.high - limit, 0), state.aim / 2, 1e-300)
        return min(_SPARE_ROWS * shortfall / room + 1, _MOST_GROWTH)


def _equal_rows(
    state: EventState, rng: np.random.Generator, loss: float, handicap: float
) -> Method:
    """Each matrix is the last one with its rows divided."""
    plan = _Plan(state, loss, min(_MOST_ROWS, _MOST_TABULATED // state.portfolio.n))
    yield Bid(handicap * _cost(state, plan.rows), inner=plan.hope)
    arrangement = Arrangement.shuffled(state.portfolio, plan.rows, rng)
    while plan.advance(settle(state, arrangement, rng, "rearrangement"), plan.rows):
        yield Bid(handicap * _cost(state, plan.rows), inner=plan.hope)
        arrangement = arrangement.divided(plan.growth, rng)


def _weighted_rows(
    state: EventState, rng: np.random.Generator, loss: float, handicap: float
) -> Method:
    """Each matrix is laid out afresh."""
    plan = _Plan(state, loss, min(_MOST_ROWS, _MOST_RANKED // state.portfolio.n))
    while True:
        yield Bid(handicap * _cost(state, plan.rows), inner=plan.hope)
        arrangement = _weighted(state, plan.rows, rng)
        value = settle(state, arrangement, rng, "weighted rearrangement")
        if not plan.advance(value, len(arrangement.weights)):
            return
        del arrangement  # Two need not be in memory at once.


def _focused_rows(state: EventState, rng: np.random.Generator) -> Method:
    """Weighted rows, cut where the least sum is. Best where a few scenarios decide the bound."""
    n = state.portfolio.n
    rows = 256 + 16 * n  # enough for each risk to have some of its own
    hope = math.inf
    arrangement = None
    values: list[float] = []
    # Cutting can double the rows, and takes about four times the memory and thrice the time.
    while 2 * rows * n <= _MOST_TABULATED // 4:
        yield Bid(3 * _cost(state, 2 * rows), inner=hope)
        if arrangement is None:
            arrangement = _weighted(state, rows, rng)
        else:
            arrangement = arrangement.focused(rows, rng, partial(_near_least, n))
        values.append(settle(state, arrangement, rng, "focused rearrangement"))
        rows = len(arrangement.weights)
        # Single steps are erratic, so the trend is taken over two, and the end is six without gain.
        if len(values) > 2 and math.isfinite(gained := values[-1] - values[-3]):
            hope = values[-1] + max(gained, 0) / 3
            if len(values) > 8 and max(values[-6:]) <= values[-7]:
                return


def _near_least(n: int, sums: Floats, losses: Floats) -> Floats:
    """1 for rows whose sums are within rounding of the least, as the lowest few rows show it."""
    lowest = np.argsort(sums)[: n + len(sums) // 200]
    reach = sums[lowest[0]] + np.median(losses[lowest]) + losses[lowest[0]]
    return np.where(sums <= reach, 1.0, 0.0)


def _weighted(state: EventState, rows: int, rng: np.random.Generator) -> Arrangement:
    window = state.window()
    layout = Steepness(state.portfolio, window).layout(rows)
    return Arrangement.weighted(state.portfolio, layout, rng)

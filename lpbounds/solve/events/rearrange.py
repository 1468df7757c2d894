"""The inner end by rearrangement of the tail, on ever more rows."""

import math
from collections.abc import Generator
from fractions import Fraction

import numpy as np

from lpbounds.model.marginals.atoms import Atoms
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.goals import Quantile
from lpbounds.sampling.events import offsets_in_cells
from lpbounds.solve.events.state import EventState, Window, short_fraction
from lpbounds.solve.rearrangement.layouts import Steepness
from lpbounds.solve.rearrangement.matrix import Arrangement
from lpbounds.solve.schedule import Bid, Method

MOST_ENTRIES = 2**27
_MOST_ROWS = 2**22
_MOST_TABULATED = 2**24


def rearrangements(state: EventState, rng: np.random.Generator) -> list[Method]:
    """Equal rows and weighted rows, of which the one expected to lose less goes first."""
    window = state.window()
    steepness = Steepness(state.portfolio, window)
    even, weighted = steepness.even_loss, steepness.weighted_loss
    # A weighted sweep costs twice as much, and cannot follow the edges of observations.
    prefer_even = even <= (8 if _aligned_rows(state, 1) > 1 else 2) * weighted
    if not isinstance(state.goal, Quantile):
        room = float(state.goal.most) - float(state.portfolio.sizes @ window.lows)
        even, weighted = (loss * window.mass / max(room, 1e-300) for loss in (even, weighted))
    return [
        _refine(state, rng, True, even, handicap=1 if prefer_even else 8),
        _refine(state, rng, False, weighted, handicap=8 if prefer_even else 1),
        _focus(state, rng),
    ]


def _cost(state: EventState, rows: int) -> float:
    passes = 1 if isinstance(state.goal, Quantile) else 3
    return passes * (4e-7 * state.portfolio.n * (rows + 500) + 1e-3 * len(state.portfolio.sizes))


def _refine(
    state: EventState, rng: np.random.Generator, even: bool, loss: float, handicap: float
) -> Method:
    """Rounding to R rows is expected to cost `loss / R` of the inner end."""
    portfolio, name = state.portfolio, "rearrangement" if even else "weighted rearrangement"
    most = min(_MOST_ROWS, (_MOST_TABULATED if even else MOST_ENTRIES) // portfolio.n)
    rows = min(_aligned_rows(state, max(512, 2**13 // portfolio.n)), most)
    promise, guess, last, growth = state.high, math.inf, -math.inf, 1
    arrangement = None
    while True:
        yield Bid(handicap * _cost(state, rows), inner=promise)
        if not even:
            arrangement = None
            arrangement = _weighted(state, rows, rng)
        elif arrangement is None:
            arrangement = Arrangement.shuffled(portfolio, rows, rng)
        else:
            arrangement = arrangement.divided(growth, rng)
        value = _settle(state, arrangement, rng, name, guess)
        rows = max(rows, len(arrangement.weights))
        if 2 * rows > most:
            return
        # The loss falls like 1 / rows, which tells both the limit and the rows that are needed.
        lost = max(value - last, 0) / (growth - 1) if growth > 1 else 4 * loss / rows
        hope = value + 2 * lost + 4 * loss / rows if math.isfinite(value) else math.inf
        shortfall = min(state.high - 0.2 * state.aim, hope) - value
        room = max(0.8 * state.aim - max(state.high - hope, 0), state.aim / 2)
        wanted = (1.25 if even else 1.5) * shortfall / room if math.isfinite(shortfall) else 4
        growth = int(max(min(wanted + 1, 48, most // rows), 2))
        guess = value + min(shortfall, lost) * (1 - 1.5 / growth) if state.high < 1 else math.inf
        promise = (
            value + 1.1 * min(shortfall, 1.5 * lost) * (1 - 1 / growth) if hope < math.inf else hope
        )
        last, rows = value, rows * growth


def _focus(state: EventState, rng: np.random.Generator) -> Method:
    """Weighted rows, cut where the least sum is. Best where a few scenarios decide the bound."""
    rows, hope, guess = 256 + 16 * state.portfolio.n, math.inf, math.inf
    arrangement, values = None, []

    def near_least(sums: Floats, losses: Floats) -> Floats:
        lowest = np.argsort(sums)[: state.portfolio.n + len(sums) // 200]
        return 1.0 * (sums <= sums[lowest[0]] + np.median(losses[lowest]) + losses[lowest[0]])

    while 2 * rows * state.portfolio.n <= _MOST_TABULATED // 4:
        yield Bid(3 * _cost(state, 2 * rows), inner=hope)
        arrangement = (
            _weighted(state, rows, rng)
            if arrangement is None
            else arrangement.focused(rows, rng, near_least)
        )
        values.append(_settle(state, arrangement, rng, "focused rearrangement", guess))
        rows = len(arrangement.weights)
        if len(values) > 2 and math.isfinite(gained := values[-1] - values[-3]):
            hope, guess = values[-1] + max(gained, 0) / 3, values[-1] + max(gained, 0) / 8
            if len(values) > 8 and max(values[-6:]) <= values[-7]:
                return


def polish(state: EventState, rng: np.random.Generator) -> Generator[Bid, None, None]:
    """An LP finds the right shape on a coarse grid; rearranging its rows removes the rounding."""
    rows, hope = max(2**12, 8 * len(state.packing.weights)), math.inf
    while rows * state.portfolio.n <= _MOST_TABULATED:
        yield Bid(_cost(state, rows), inner=hope)
        before = state.low
        arrangement = _from_best(state, rows, rng)
        value = _settle(state, arrangement, rng, "LP and rearrangement", before + state.gap / 4)
        rows, hope = 4 * rows, value + abs(value - before) * 0.8


def _aligned_rows(state: EventState, rows: int) -> int:
    """At least `rows`, and if possible a number at which observations fill whole rows."""
    if not isinstance(state.goal, Quantile):
        return rows
    period = 1
    for marginal in state.portfolio.marginals:
        if not (isinstance(marginal, Atoms) and marginal.exact):
            return rows
        period = math.lcm(period, (state.goal.most * int(marginal.total)).numerator)
    return -(-rows // period) * period if period <= max(2 * rows, 2**13) else rows


def _weighted(state: EventState, rows: int, rng: np.random.Generator) -> Arrangement:
    window = state.window()
    detail = state.aim / 8
    if not isinstance(state.goal, Quantile):
        detail *= float((window.highs - window.lows).max()) / 64
    layout = Steepness(state.portfolio, window).layout(rows, detail)
    return Arrangement.weighted(state.portfolio, layout, rng)


def _from_best(state: EventState, rows: int, rng: np.random.Generator) -> Arrangement:
    packing = state.packing
    ends = np.cumsum(packing.weights)
    picked = np.searchsorted(ends, (np.arange(rows) + 0.5) * (ends[-1] / rows))
    guide = packing.cells[:, picked] + 0.999 * offsets_in_cells(packing, rows, rng)
    for span in state.portfolio.spans:
        rng.permuted(guide[span], axis=0, out=guide[span])
    return Arrangement.equal(state.portfolio, guide)


def _settle(
    state: EventState, arrangement: Arrangement, rng: np.random.Generator, name: str, guess: float
) -> float:
    """Rearrange, offer the result, and return the end that it reached. `guess` anticipates it."""
    window = state.window()
    if not isinstance(state.goal, Quantile):
        return _settle_mass(state, arrangement, window, rng, name, guess)
    arrangement.tabulate(state.goal.enough, window.highs)
    floor = _sweep(arrangement, state.high - 0.98 * state.tolerance, rng)
    if floor > state.low - 1e-9 * abs(state.low):
        state.offer_packing(arrangement.packing(), name)
    return floor


def _sweep(arrangement: Arrangement, wanted: float, rng: np.random.Generator) -> float:
    """Sweep until the least sum is as wanted, or more sweeps are unlikely to get it there."""
    floor, stalled = -math.inf, 0
    # Many risks settle in few sweeps, and then only crawl.
    for _ in range(4 + 120 // arrangement.portfolio.n):
        arrangement.sweep(rng.permutation(arrangement.portfolio.n))
        last, floor = floor, float(arrangement.sums.min())
        stalled = stalled + 1 if floor - last < (wanted - floor) / 16 else 0
        if floor >= wanted or stalled > (arrangement.portfolio.n < 16):
            break
    return floor


def _settle_mass(
    state: EventState,
    arrangement: Arrangement,
    window: Window,
    rng: np.random.Generator,
    name: str,
    guess: float,
) -> float:
    """Find, by secants, about the largest tail mass at which every row reaches the threshold."""
    s, sizes = float(state.goal.most), state.portfolio.sizes
    rounding = 1e-13 * state.portfolio.n * (abs(s) + float(sizes @ np.abs(window.lows)))
    good, bad = 0.0, min(state.high, window.mass)
    mass = max(min(bad - 0.9 * state.aim, guess), bad / 2)
    if state.high == 1 and guess >= 1:
        mass = 1.0 if window.mass == 1 else 1 - 6e-10
    slope = max(s - float(sizes @ window.lows), 1e-300) / mass
    best, last = None, None
    for _ in range(12):
        arrangement.tabulate(short_fraction(mass), window.highs)
        floor = _sweep(arrangement, s + rounding, rng)
        reaching = np.flatnonzero(arrangement.sums >= s - rounding)
        part = mass * (arrangement.weights[reaching].sum() / arrangement.whole)
        if part > max(good, state.low):
            best = arrangement.packing(reaching)
        if last is not None and (floor - last[1]) * (mass - last[0]) < 0:
            slope = (last[1] - floor) / (mass - last[0])
        good, last = max(good, part), (mass, floor)
        bad = mass if floor < s - rounding else bad
        root = mass + (floor - s) / slope
        close = (state.high - good) / 4
        if state.high - good <= 0.95 * state.tolerance or bad <= state.low or bad - good < close:
            break
        if floor >= s + rounding and root - good < close and not arrangement.portfolio.has_atoms:
            break
        # Erring towards too little mass leaves a witness.
        mass = root - abs(state.high - root) / 16
        if not good + (bad - good) / 64 < mass < bad:
            mass = (good + bad) / 2
    if best is not None:
        state.offer_packing(best.reaching(state.portfolio, Fraction(state.goal.most)), name)
    return good if best is not None else max(good, min(root, bad))

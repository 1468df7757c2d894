"""Both ends from the lattice LP, whose error falls with the square of the step."""

import math
from abc import ABC, abstractmethod

import numpy as np

from lpbounds.certificates.events.covers import LinearCover
from lpbounds.certificates.events.packing import BoxPacking
from lpbounds.discretize.lattice import LowerStaircase, UpperStaircase
from lpbounds.discretize.nodes import node_counts, ramp
from lpbounds.discretize.problem import PackingProblem
from lpbounds.model.marginals.marginal import SPARE
from lpbounds.model.marginals.mesh import mesh
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.memo import at_nodes
from lpbounds.questions.goals import Quantile
from lpbounds.solve.columns.generation import Packed, lp_cost, solved
from lpbounds.solve.events.lp.repair import heights_and_scales, mass_unit, whole_weights
from lpbounds.solve.events.lp.warm import WarmStart
from lpbounds.solve.events.state import EventState
from lpbounds.solve.schedule import Bid, Method

_MOST_ROWS = 30_000
_NAME = "lattice LP"


class _Lattice(ABC):
    """One end at one resolution. The lattice stretches with the threshold, so tuples carry over."""

    def __init__(self, state: EventState, warm: WarmStart, rows: int, error: float) -> None:
        """`error` is the mass that the enclosure of the survival functions may lose."""
        self.state, self.portfolio, self.warm, self.error = state, state.portfolio, warm, error
        self.window = window = state.window(0.03 * isinstance(state.goal, Quantile))
        self.base = float(self.portfolio.sizes @ window.lows)
        s = state.high if isinstance(state.goal, Quantile) else float(state.goal.most)
        self.length = max(s - self.base, 0.0)
        spans = window.highs - window.lows
        self.steps = max(int(self.length / max(spans.sum(), 1e-300) * rows), self.portfolio.n)
        highs = window.highs + 3 * self.length / self.steps
        marginals, sizes = self.portfolio.marginals, self.portfolio.sizes
        prices = warm.prices or [ramp(low, self.length) for low in window.lows]
        # Without a first solution there is no telling where fine nodes would be of use.
        error = error if warm.prices else max(error, 1e-5 * window.mass)
        counts = node_counts(marginals, window.lows, highs, sizes, error / self.loss, prices)
        counts = np.maximum(counts, 32 * rows // len(sizes))
        self.nodes = [
            mesh(*each) for each in zip(marginals, window.lows, highs, counts, prices, strict=True)
        ]
        self.witness: BoxPacking | LinearCover | None = None
        self._enclose()

    # The part of a step of the enclosure that is lost, in halves.
    loss = 1

    @abstractmethod
    def _enclose(self) -> None: ...

    @abstractmethod
    def attempt(self, s: float) -> float:
        """Solve at a threshold, keep the witness if it can be one, and return its mass."""

    def offer(self) -> None:
        """Offer the last witness that was kept. Checking one costs as much as its enclosure."""
        if isinstance(self.witness, BoxPacking):
            self.state.offer_packing(self.witness, _NAME)
        elif self.witness is not None:
            self.state.offer_cover(self.witness, _NAME)

    def _margin(self, s: float) -> float:
        size = float(self.portfolio.sizes @ np.abs(self.window.lows)) + abs(s)
        return 1e-14 * self.portfolio.n * (size + self.portfolio.n * self.length) + 64 * EPS * size

    def _knots(self, origins: Floats, step: float, steps: int, extra: int) -> list[Floats]:
        """Per group, the lattice up to the target or to just past the end of the support."""
        ends = np.minimum(np.ceil((self.portfolio.tops - origins) / step + 1e-6), steps + extra)
        return [r + step * np.arange(max(end, 1) + 1) for r, end in zip(origins, ends, strict=True)]

    def _solve(
        self, knots: list[Floats], tails: list[Floats], target: int
    ) -> tuple[PackingProblem, Packed]:
        problem = PackingProblem(
            [np.arange(len(t)) for t in tails], tails, self.portfolio.sizes, target
        )
        packed = self.warm.solve(
            problem,
            knots,
            lambda mass, bound: bound - mass <= self.error / 4 or solved(mass, bound),
        )
        return problem, packed


class _Outer(_Lattice):
    def _enclose(self) -> None:
        pairs = zip(self.portfolio.marginals, self.nodes, strict=True)
        self.stairs = [UpperStaircase(x, at_nodes(marginal.above, x)) for marginal, x in pairs]

    def attempt(self, s: float) -> float:
        goal, origins = self.state.goal, self.window.lows
        step = (s - self.base - self._margin(s)) / self.steps
        if step <= self._margin(s):
            return 1.0
        knots = self._knots(origins, step, self.steps, 0)
        total = min(2 * self.window.mass, 1.0)
        tails = [stair.tails(x, total) for stair, x in zip(self.stairs, knots, strict=True)]
        problem, packed = self._solve(knots, tails, self.steps)
        if packed.bound < (float(goal.least) if isinstance(goal, Quantile) else self.state.high):
            options = heights_and_scales(problem, packed.prices, problem.values, goal)
            if (found := next(options, None)) is not None:
                groups, nodes = self.portfolio.groups, tuple(self.nodes)
                self.witness = LinearCover(groups, *found, origins, step, nodes)
        return min(packed.bound, 1.0)


class _Inner(_Lattice):
    loss = 2

    def _enclose(self) -> None:
        pairs = zip(self.portfolio.marginals, self.nodes, strict=True)
        self.stairs = [LowerStaircase(x, at_nodes(marginal.at_least, x)) for marginal, x in pairs]

    def attempt(self, s: float) -> float:
        n = self.portfolio.n
        # One cell below the lowest value takes up the mass that the chords above it give away.
        target = self.steps + n // 2
        step = (s - self.base + self._margin(s)) / (target - n / 2)
        if step <= self._margin(s):
            return 1.0 if isinstance(self.state.goal, Quantile) else 0.0
        edges = self._knots(self.window.lows - step, step, target, 1)
        edges = [x[: self.steps + 3] for x in edges]
        tails = [stair.tails(x) for stair, x in zip(self.stairs, edges, strict=True)]
        middles = [x[:-1] + step / 2 for x in edges]
        problem, packed = self._solve(middles, [t[:-1] for t in tails], target)
        unit = mass_unit(packed, n)
        per_unit = self.portfolio.sizes * float(1 / unit) * (1 - SPARE)
        capacities = [
            np.minimum(t * factor, 2.0**62).astype(np.int64)
            for t, factor in zip(problem.tails, per_unit, strict=True)
        ]
        tuples, weights = whole_weights(problem, packed, unit, capacities)
        mass, goal = int(weights.sum()) * unit, self.state.goal
        if not isinstance(goal, Quantile) or goal.is_enough(mass):
            self.witness = BoxPacking(tuple(edges), tuples, weights, unit, tuple(self.nodes))
        return float(mass)


def lattice_lp(state: EventState, warm: WarmStart, outer: bool) -> Method:
    """One end, on lattices that get finer until the step is as small as the tolerance needs."""
    portfolio, direction = state.portfolio, -1 if outer else 1
    groups, searching = len(portfolio.sizes), isinstance(state.goal, Quantile)
    rows = 16 * groups + 16
    hope, last, growth = direction * math.inf, math.nan, 3.0
    window = state.window()
    # The scale of the value, and the mass that a unit of it is worth.
    size = state.high - float(portfolio.sizes @ window.lows) if searching else window.mass
    slope = (
        min(window.mass, 2 * (1 - window.mass) + 1e-9) / max(size, 1e-300) / 2 if searching else 1.0
    )
    work = (3 if searching else 1) * lp_cost(rows, portfolio.n)
    while rows <= _MOST_ROWS:
        # The error that the step itself is expected to cause sets how exact the rest must be.
        expected = abs(hope - last) / 2 / growth**2
        if not math.isfinite(expected):
            expected = min(size * (groups / rows) ** 2, 8 * state.gap)
        precision = max(expected / 6, state.aim / 5)
        cost = work + 2e-7 * size / precision
        yield Bid(cost, outer=hope) if outer else Bid(cost, inner=hope)
        precision = max(min(precision, state.gap), state.aim / 5)
        warm.work = 0.0
        lattice = (_Outer if outer else _Inner)(state, warm, rows, precision * slope)
        if isinstance(state.goal, Quantile):
            known = math.isfinite(hope + last)
            start = (hope + last) / 2 if known else (state.low + state.high) / 2
            value, slope = _locate(lattice, state.goal, start, slope, precision / 2, direction)
        else:
            value = lattice.attempt(float(state.goal.least if outer else state.goal.most))
        lattice.offer()
        del lattice
        remaining = abs(value - last) / (growth**2 - 1)
        if math.isfinite(remaining):
            hope = value + direction * 2 * remaining
            growth = min(max(math.sqrt(remaining / (state.aim / 4)), 1.5), 3.5)
        last, rows, work = value, int(rows * growth), warm.work * growth**2


def _locate(
    lattice: _Lattice, goal: Quantile, s: float, slope: float, precision: float, direction: int
) -> tuple[float, float]:
    """By secants, the threshold at which the LP's mass is the goal's; and its slope there."""
    state, wanted = lattice.state, float(goal.most)
    low, high = -math.inf, math.inf
    last: tuple[float, float] | None = None
    root = s
    for _ in range(10):
        s = min(max(s, state.low), state.high)
        mass = lattice.attempt(s)
        low, high = (s, high) if mass > wanted else (low, s)
        if last is not None and (last[1] - mass) * (s - last[0]) > 0:
            slope = (last[1] - mass) / (s - last[0])
        root = s + (mass - wanted) / slope
        # The window holds hardly more than the goal's mass, so a full one tells no distance.
        if mass > wanted and mass >= min(lattice.window.mass, 1.0) * (1 - 1e-7):
            root = (s + min(high, state.high)) / 2 + precision
        if not low <= root <= high:
            root = (low + high) / 2
        useless = root >= state.high if direction < 0 else root <= state.low
        proved = direction * (root - s) >= 0 and abs(root - s) <= precision
        if proved or high - low <= precision or (useless and last is not None):
            break
        last, s = (s, mass), root - direction * precision / 2
        if min(max(s, state.low), state.high) == last[0]:
            break
    return root, slope

"""Column generation for the packing LP."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from lpbounds.discretize.problem import PackingProblem
from lpbounds.numerics import budget
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.solve.columns.pricing import Priced, price
from lpbounds.solve.highs import Columns, Model, Solution

# The master holds up to about this many tuples for each of its rows.
TUPLES_PER_ROW = 8
_SMALL_ROWS = 400
_PATIENCE = 15
_MOST_ROUNDS = 3000
_MOST_PAIRS = 2**24


@dataclass(frozen=True)
class Packed:
    """A proposal for both witnesses. Its two values guide the search and prove nothing."""

    tuples: Ints  # (n, R)
    weights: Floats
    prices: Floats  # per cell, non-decreasing within a group
    bound: float
    work: float = 0.0  # nominal seconds that it took
    flows: Floats = field(default_factory=lambda: np.zeros(0))  # along the problem's arcs

    @classmethod
    def nothing(cls, problem: PackingProblem, bound: float = np.inf) -> "Packed":
        tuples = np.zeros((len(problem.groups), 0), dtype=np.int64)
        return cls(tuples, np.zeros(0), np.zeros(len(problem.masses)), bound)

    @property
    def mass(self) -> float:
        return float(self.weights.sum())


# Given the packed mass and the bound, whether that is close enough.
Enough = Callable[[float, float], bool]


def solved(mass: float, bound: float) -> bool:
    return bound - mass <= 1e-9 * mass


class _Master:
    """One row per cell, an arc from each cell to the one below, and the tuples found so far."""

    def __init__(self, problem: PackingProblem, mass: float) -> None:
        self.problem = problem
        rows = len(problem.masses)
        # Tail masses are close to HiGHS's tolerances, so a typical cell is scaled to about 1.
        self.unit = mass * len(problem.groups) / rows
        self.model = Model(np.full(rows, -np.inf), problem.masses / self.unit)
        # The arcs make the prices non-decreasing, so only minimal tuples are needed.
        upper, lower = problem.arcs
        self.arcs = len(upper)
        entries = np.column_stack([lower, upper]).ravel()
        self.flows: Floats = np.zeros(self.arcs)
        signs = np.tile([-1.0, 1.0], self.arcs)
        self.model.add(Columns(np.zeros(self.arcs), 2 * np.arange(self.arcs), entries, signs))
        self.tuples: Ints = np.zeros((len(problem.groups), 0), dtype=np.int64)
        self._mixer = np.random.default_rng(0).integers(1, 2**62, rows)
        self._hashes: Ints = np.zeros(0, dtype=np.int64)

    def add(self, tuples: Ints) -> int:
        """Add those tuples that are new up to the order of identical risks, and count them."""
        rows = self.problem.rows(tuples)
        hashes, first = np.unique(self._mixer[rows].sum(axis=0), return_index=True)
        new = ~np.isin(hashes, self._hashes, assume_unique=True)
        self._hashes = np.append(self._hashes, hashes[new])
        self.tuples = np.concatenate([self.tuples, tuples[:, first[new]]], axis=1)
        count, size = int(new.sum()), len(self._mixer)
        keys, repeats = np.unique(rows[:, first[new]] + size * np.arange(count), return_counts=True)
        starts = np.searchsorted(keys, size * np.arange(count))
        self.model.add(Columns(-np.ones(count), starts, keys % size, repeats.astype(float)))
        return count

    def prune(self, weights: Floats, prices: Floats) -> None:
        """Drop the dearest unused tuples once there are many."""
        rows = len(prices)
        if len(weights) > 6 * rows + 200:
            costs = prices[self.problem.rows(self.tuples)].sum(axis=0)
            order = np.argsort(costs - np.minimum(weights / self.unit, 1), kind="stable")
            dropped = np.sort(order[4 * rows :][costs[order[4 * rows :]] > 1 + 1e-7])
            self.model.remove(dropped + self.arcs)
            self.tuples = np.delete(self.tuples, dropped, axis=1)
            self._hashes = np.delete(self._hashes, dropped)

    def read(self, solution: Solution) -> tuple[Floats, Floats]:
        weights = np.maximum(solution.primal[self.arcs :], 0) * self.unit
        weights *= self.problem.shrinkage(self.tuples, weights, self.problem.pooled_tails)
        self.flows = np.maximum(solution.primal[: self.arcs], 0) * self.unit
        return weights, self.problem.rising(np.clip(-solution.dual, 0, 1))


def generate_columns(
    problem: PackingProblem,
    seeds: Ints,
    mass: float,
    rng: np.random.Generator,
    enough: Enough = solved,
    hint: Floats | None = None,
    vertex: bool = False,
) -> Packed:
    """Solve the packing LP, whose value is of the order of `mass`.

    `seeds` are tuples to start from and `hint` is prices to start from. If `vertex`, the result is
    a basic solution, whose numbers are simple fractions more often.
    """
    n, rows = len(problem.groups), len(problem.masses)
    budget.require(n, TUPLES_PER_ROW * rows)
    master = _Master(problem, mass)
    longest = max(map(len, problem.values))
    states = max(2**17 // longest, 2 * longest)
    if hint is None:
        hint = np.concatenate([np.linspace(0, 1, len(v)) ** 2 for v in problem.values])
    priced = price(problem, hint, states)
    best = Packed(
        master.tuples,
        np.zeros(0),
        hint / max(priced.least, 0.5),
        _bound(problem, hint, priced.least),
    )
    if not priced.tuples.shape[1]:
        return Packed.nothing(problem, bound=0.0)
    master.add(problem.fitted(np.concatenate([seeds, priced.tuples], axis=1), rng.permutation(n)))

    def improve(prices: Floats) -> Priced:
        nonlocal best
        priced = price(problem, prices, states)
        best = replace(best, work=best.work + priced.work)
        if (bound := _bound(problem, prices, priced.least)) <= best.bound * (1 + 1e-11):
            best = replace(best, prices=prices / max(priced.least, 1e-9), bound=bound)
        return priced

    central, gaps = False, [1.0]
    for turn in range(_MOST_ROUNDS):
        tolerance = min(max(gaps[-1] / 100, 1e-10), 1e-4)
        if central:
            solution = master.model.interior(tolerance)
        elif rows > _SMALL_ROWS and (turn == 0 or master.model.pivots > rows):
            solution = master.model.interior(1e-8, vertex=True)
        else:
            solution = master.model.simplex()
        solution = solution or master.model.interior(1e-8, vertex=True)
        if solution is None:
            break
        weights, prices = master.read(solution)
        best = replace(best, tuples=master.tuples, weights=weights)
        # Prices between the best so far and the master's swing less than the master's alone.
        steady = 0.7 * best.prices + 0.3 * prices
        priced = improve(prices)
        if enough(best.mass, best.bound):
            break
        tuples = priced.tuples
        # They also have more distinct values, which makes them dear to price on a long grid.
        if longest <= _SMALL_ROWS:
            tuples = np.concatenate([tuples, improve(steady).tuples], axis=1)
            if enough(best.mass, best.bound):
                break
        gaps.append(max(1 - best.mass / max(best.bound, 1e-300), 0.0))
        master.prune(weights, prices)
        tuples = tuples[:, prices[problem.rows(tuples)].sum(axis=0) < 1 - 1e-10]
        if not master.add(problem.fitted(tuples, rng.permutation(n))):
            if not priced.exact and states * longest < _MOST_PAIRS:
                states *= 8
            elif central and tolerance > 1e-10:
                gaps[-1] = tolerance
            else:
                break
        # Simplex re-solves cheaply, but can stall for thousands of rounds. Central prices do not.
        stalled = len(gaps) > _PATIENCE and gaps[-1] > gaps[-_PATIENCE] / 2
        central |= stalled and best.work + master.model.work > 1e-6 * rows**2
    if vertex and central and (solution := master.model.interior(1e-9, vertex=True)) is not None:
        weights, prices = master.read(solution)
        best = replace(best, tuples=master.tuples, weights=weights, bound=best.bound * (1 + 1e-9))
        improve(prices)
    return replace(best, work=best.work + master.model.work, flows=master.flows)


def _bound(problem: PackingProblem, prices: Floats, least: float) -> float:
    """Prices divided by the least cost of a tuple are admissible, so every round gives a bound."""
    return float(problem.masses @ prices) / least if least > 0 else np.inf

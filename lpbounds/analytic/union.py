"""The search behind the standard bound: points x_i that make a union bound as good as it gets.

If no risk exceeds its point, the total is at most the total of the points. So the probability of a
larger total is at most the sum of P(X_i > x_i).
"""

import itertools
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from lpbounds.analytic.convolution import QuantileTable, Split
from lpbounds.certificates.events.covers import ConstantCover, StepCover
from lpbounds.errors import VerificationError
from lpbounds.heuristics.profile import TAILS
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.numerics.arrays import HUGE, Floats, Function
from lpbounds.numerics.exact import Exact
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.goals import Quantile

# The parts of a pair's mass that its first risk tries: dense at both ends, and even in between.
_SHARES = np.concatenate([[0.0], np.union1d(TAILS[::2], np.arange(1, 512) / 512), [1.0]])
# Each further look takes the best point's two neighbouring gaps, and is sixteen times finer.
_LOOKS = 6
_POINTS_PER_LOOK = 33
# The best point of a discrete risk is an atom. Up to this many are all tried.
_MOST_ATOMS = 20_000
# The pairs grow with the square of the risks. With more risks, only a cycle of pairs moves.
_ALL_PAIRS_UP_TO = 6
# Rounds of moves stop when they gain no more than rounding, or, should they crawl, after so many.
_MOST_ROUNDS = 40
_SETTLED = 1e-11
# Relative changes of the mass that put it on either side of an atom's edge, despite rounding.
_SAFE_NUDGE, _BOLD_NUDGE = -4e-10, 1e-12

# The dual bound and the improved ones all start from this bound, and `compare` asks for each.
_found: WeakKeyDictionary[EventQuestion, Exact] = WeakKeyDictionary()


def union_bound(question: EventQuestion) -> Exact:
    """The outer end of the canonical problem that the best points found prove."""
    if question not in _found:
        _found[question] = _searched(question)
    return _found[question]


def _searched(question: EventQuestion) -> Exact:
    portfolio, goal = question.portfolio, question.goal
    best = ConstantCover.trivial(portfolio.n, goal).outer_end(portfolio, goal)
    # Only probabilities that are known exactly can be proved to meet the level on an atom's edge.
    are_rounded = all(isinstance(m, Atoms) and not m.exact for m in portfolio.marginals)
    may_tie = portfolio.has_atoms and isinstance(goal, Quantile) and not are_rounded
    for nudge in (_SAFE_NUDGE, _BOLD_NUDGE) if may_tie else (_SAFE_NUDGE,):
        search = _Search(question, nudge)
        for start in search.starts():
            distinct, pieces = np.unique(search.improved(start), return_inverse=True)
            try:
                best = min(best, StepCover.single(distinct, pieces).outer_end(portfolio, goal))
            except VerificationError:
                continue
    return best


def best_points(question: EventQuestion, union: Function) -> Floats:
    """Points, one per risk, for a probability. `union` bounds that of any being exceeded."""
    search = _Search(question, 0.0, union)
    slots = question.portfolio.slots
    found = [search.improved(start) for start in search.starts()]
    return min(found, key=lambda x: union(search.masses(x)[slots, None])[0])[slots]


def _others(masses: Floats, i: int, j: int) -> float:
    return float(masses.sum() - masses[i] - masses[j])


def _best_steps(table: QuantileTable, mass: float, precision: float) -> Split:
    """The best split among the narrowest of each grid, as long as those are next to nothing."""

    def narrow(value: Floats, width: Floats) -> Floats:
        allowed = 2 * width.min() if width.min() < 1e-9 * mass else 0.0
        return np.where(width <= allowed, value, np.inf)

    return table.best_split(mass, precision, score=narrow)


def _mass_at(table: QuantileTable, s: float) -> float:
    """The least mass whose steps add to less than s. It is only a start, so rough splits do."""
    low, high = 1e-13, 1.0
    for _ in range(24):  # to about six digits
        mass = np.sqrt(low * high)
        # No split adds to less than the quantiles at the whole mass, and the even one is a split.
        reached = table.comonotonic(mass) >= s or (
            table.comonotonic(mass / table.portfolio.n) >= s
            and _best_steps(table, mass, 0.02).value >= s
        )
        low, high = (mass, high) if reached else (low, mass)
    return high


class _Search:
    """Moves two points at a time, along the curve on which the constraint stays tight."""

    def __init__(
        self, question: EventQuestion, nudge: float, union: Function | None = None
    ) -> None:
        self.portfolio, self.nudge, self.union = question.portfolio, nudge, union
        self.risks = [self.portfolio.marginals[g] for g in self.portfolio.groups]
        self.by_mass = isinstance(question.goal, Quantile)
        self.target = float(question.goal.least)

    def starts(self) -> Iterator[Floats]:
        """Points with equal masses; and for a sum of several risks, a split found for all."""
        portfolio, n = self.portfolio, self.portfolio.n
        if self.by_mass:
            yield self._at(np.full(n, self.target / n))
        else:
            values = np.array([m.profile.values for m in portfolio.marginals])
            reaching = int(np.count_nonzero(portfolio.total(values) >= self.target))
            yield values[portfolio.groups, min(reaching, len(TAILS) - 1)]
        if n > 2 and portfolio.rule is None:
            yield self._at(self._shared_masses())

    def _shared_masses(self) -> Floats:
        """Ramps without width are steps, so their search finds how to share the mass."""
        table = QuantileTable(self.portfolio, finer=4)
        mass = self.target if self.by_mass else _mass_at(table, self.target)
        split = _best_steps(table, mass, 1e-4)
        return split.starts[split.pieces]

    def _at(self, masses: Floats) -> Floats:
        pairs = list(zip(self.risks, (masses * (1 + self.nudge)).tolist(), strict=True))
        found = {pair: pair[0].quantile(pair[1]) for pair in set(pairs)}
        return np.clip([found[pair] for pair in pairs], -HUGE, HUGE)

    def masses(self, points: Floats) -> Floats:
        masses = np.empty(len(points))
        for marginal, span in zip(self.portfolio.marginals, self.portfolio.spans, strict=True):
            masses[span] = marginal.above(points[span])
        return masses

    def improved(self, points: Floats) -> Floats:
        if len(points) == 1:
            return self._partners(points, 0, 0, points, self.target * (1 + self.nudge), np.zeros(1))
        last = np.inf
        for _ in range(_MOST_ROUNDS):
            for i, j in self._pairs(points):
                points, cost = self._move(points, i, j)
            if last - cost <= _SETTLED * abs(cost):
                break
            last = cost
        return points

    def _pairs(self, points: Floats) -> list[tuple[int, int]]:
        if len(points) <= _ALL_PAIRS_UP_TO:
            return list(itertools.permutations(range(len(points)), 2))
        order = np.argsort(-self.masses(points)).tolist()
        if self.portfolio.rule is None:
            order = order[:3]  # The start is nearly best already, so the heaviest few suffice.
        return list(zip(order, [*order[1:], order[0]], strict=True))

    def _move(self, points: Floats, i: int, j: int) -> tuple[Floats, float]:
        """The points with the best place for the pair i and j, and their cost."""
        masses, first = self.masses(points), self.risks[i]
        if self.by_mass:
            room = max(self.target * (1 + self.nudge) - _others(masses, i, j), 0.0)
        else:
            # A better pair has less mass than this one, but under another union may have more.
            room = min(masses[i] + masses[j] + 1e-3, 1.0)
        u = room * _SHARES
        best = np.inf, points[i], points[j]
        atoms = first.atoms(first.quantile(room), np.inf, _MOST_ATOMS)
        for look in range(_LOOKS):
            x = np.append(np.clip(first.isf(u), -HUGE, HUGE), points[i])
            if look == 0 and atoms is not None:
                x = np.append(x, atoms)
            own = first.above(x)
            y = self._partners(points, i, j, x, room, own)
            if self.by_mass:
                costs = self._totals(points, i, j, x, y)
            else:
                costs = self._unions(masses, i, j, own, self.risks[j].above(y))
            costs[own > room] = np.inf
            k = int(np.argmin(costs))
            best = min(best, (float(costs[k]), x[k], y[k]))
            k = int(np.argmin(costs[: len(u)]))
            u = np.linspace(u[max(k - 1, 0)], u[min(k + 1, len(u) - 1)], _POINTS_PER_LOOK)
        moved = points.copy()
        moved[[i, j]] = best[1:]
        return moved, best[0]

    def _unions(self, masses: Floats, i: int, j: int, first: Floats, second: Floats) -> Floats:
        """The bound on the union, with these masses in slots i and j."""
        if self.union is None:
            return _others(masses, i, j) + first + second
        columns = np.tile(masses[:, None], len(first))
        columns[i], columns[j] = first, second
        return self.union(columns[self.portfolio.slots])

    def _totals(self, points: Floats, i: int, j: int, x: Floats, y: Floats) -> Floats:
        """The aggregate, with x and y in slots i and j."""
        if self.portfolio.rule is None:
            return np.delete(points, [i, j]).sum() + x + y
        columns = np.tile(points[:, None], len(x))
        columns[i], columns[j] = x, y
        return self.portfolio.rule(columns)

    def _partners(
        self, points: Floats, i: int, j: int, x: Floats, room: float, own: Floats
    ) -> Floats:
        """For each x of slot i, the point of slot j that makes the constraint tight."""
        second = self.risks[j]
        if self.by_mass:
            left = room - own - 4 * second.absolute_error
            return np.clip(second.isf(np.clip(left, 0, 1)), -HUGE, HUGE)
        if self.portfolio.rule is None:
            rest = np.delete(points, [i, j])
            if i == j:
                x = np.zeros(len(x))  # A lone risk has no other point to make room for.
            # The margin is more than the check can lose to rounding when it adds the points up.
            size = np.abs(rest).sum() + np.abs(x) + abs(self.target)
            return self.target - rest.sum() - x - 3e-14 * len(points) * size - 1e-290
        return self._highest_below(points, i, j, x)

    def _highest_below(self, points: Floats, i: int, j: int, x: Floats) -> Floats:
        """By bisection over all magnitudes, the highest point of slot j that stays below s."""
        values = self.risks[j].profile.values
        low = np.full(len(x), values[-1] - 1e-9 * abs(values[-1]) - 1e-200)
        high = np.full(len(x), values[0])
        below = self.target - 1e-14 * abs(self.target)
        low = np.where(self._totals(points, i, j, x, high) < below, high, low)
        for _ in range(64):
            middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2).clip(low, high)
            fits = self._totals(points, i, j, x, middle) < below
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return low

"""The search behind the standard bound: points x_i that make a union bound as good as it gets.

If no risk exceeds its point, the total is at most the total of the points. So the probability of a
larger total is at most the sum of P(X_i > x_i).
"""

import itertools
from collections.abc import Iterator

import numpy as np

from lpbounds.analytic.convolution import QuantileTable
from lpbounds.certificates.events.covers import ConstantCover, StepCover
from lpbounds.errors import VerificationError
from lpbounds.heuristics.profile import TAILS
from lpbounds.numerics.arrays import HUGE, Floats, Function
from lpbounds.numerics.exact import Exact
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.goals import Quantile

_SHARES = np.concatenate([[0.0], np.union1d(TAILS[::2], np.arange(1, 512) / 512), [1.0]])
_ALL_PAIRS_UP_TO = 6


def union_bound(question: EventQuestion) -> Exact:
    """The outer end of the canonical problem that the best points found prove."""
    portfolio, goal = question.portfolio, question.goal
    best = ConstantCover.trivial(portfolio.n, goal).outer_end(portfolio, goal)
    # A mass on the edge of an atom is tried on both of its sides.
    for nudge in (-4e-10, 1e-12)[: 1 + (portfolio.has_atoms and isinstance(goal, Quantile))]:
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
    search, slots = _Search(question, 0.0, union), question.portfolio.slots
    found = [search.improved(start) for start in search.starts()]
    return min(found, key=lambda x: union(search.masses(x)[slots, None])[0])[slots]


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
        portfolio, n = self.portfolio, self.portfolio.n
        if self.by_mass:
            yield self._at(np.full(n, self.target / n))
        else:
            values = np.array([m.profile.values for m in portfolio.marginals])
            reaching = int(np.count_nonzero(portfolio.total(values) >= self.target))
            yield values[portfolio.groups, min(reaching, len(TAILS) - 1)]
        if n > 2 and portfolio.rule is None:
            # Ramps without width are steps, so their search finds how to share the mass.
            def narrow(value: Floats, width: Floats) -> Floats:
                return np.where(
                    width <= 2 * width.min() * (width.min() < 1e-9 * mass), value, np.inf
                )

            table = QuantileTable(portfolio, finer=4)
            masses = [self.target] if self.by_mass else []
            mass, low, high = 1.0, 1e-13, 1.0
            for _ in range(0 if masses else 24):
                mass = np.sqrt(low * high)
                reached = table.best_split(mass, 0.02, score=narrow).value >= self.target
                low, high = (mass, high) if reached else (low, mass)
            mass = masses[0] if masses else high
            split = table.best_split(mass, 1e-4, score=narrow)
            yield self._at(split.starts[split.pieces])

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
        n = len(points)
        if n == 1:
            return self._partners(points, 0, 0, points, self.target * (1 + self.nudge), np.zeros(1))
        last = np.inf
        for _ in range(40):
            if n <= _ALL_PAIRS_UP_TO:
                pairs = list(itertools.permutations(range(n), 2))
            else:
                order = np.argsort(-self.masses(points)).tolist()
                order = order if self.portfolio.rule else order[:3]
                pairs = list(zip(order, [*order[1:], order[0]], strict=True))
            for i, j in pairs:
                points, cost = self._move(points, i, j)
            if last - cost <= 1e-11 * abs(cost):
                break
            last = cost
        return points

    def _move(self, points: Floats, i: int, j: int) -> tuple[Floats, float]:
        masses, first = self.masses(points), self.risks[i]
        others = float(masses.sum() - masses[i] - masses[j])
        room = (
            max(self.target * (1 + self.nudge) - others, 0.0)
            if self.by_mass
            else min(masses[i] + masses[j] + 1e-3, 1.0)
        )
        u, best = room * _SHARES, (np.inf, points[i], points[j])
        atoms = first.atoms(first.quantile(room), np.inf, 20_000)
        for zoom in range(6):
            x = np.clip(first.isf(u), -HUGE, HUGE)
            x = np.concatenate(
                [x, points[i : i + 1], atoms if atoms is not None and not zoom else []]
            )
            own = first.above(x)
            y = self._partners(points, i, j, x, room, own)
            if self.by_mass:
                costs = self._totals(points, i, j, x, y)
            elif self.union is None:
                costs = others + own + self.risks[j].above(y)
            else:
                columns = np.tile(masses[:, None], len(x))
                columns[i], columns[j] = own, self.risks[j].above(y)
                costs = self.union(columns[self.portfolio.slots])
            costs[own > room] = np.inf
            k = int(np.argmin(costs))
            best = min(best, (float(costs[k]), x[k], y[k]))
            k = int(np.argmin(costs[: len(u)]))
            u = np.linspace(u[max(k - 1, 0)], u[min(k + 1, len(u) - 1)], 33)
        moved = points.copy()
        moved[[i, j]] = best[1:]
        return moved, best[0]

    def _totals(self, points: Floats, i: int, j: int, x: Floats, y: Floats) -> Floats:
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
            rest, x = np.delete(points, [i, j]), x * (i != j)
            size = np.abs(rest).sum() + np.abs(x) + abs(self.target)
            return self.target - rest.sum() - x - 3e-14 * len(points) * size - 1e-290
        values = second.profile.values
        low = np.full(len(x), values[-1] - 1e-9 * abs(values[-1]) - 1e-200)
        high, below = np.full(len(x), values[0]), self.target - 1e-14 * abs(self.target)
        low = np.where(self._totals(points, i, j, x, high) < below, high, low)
        for _ in range(64):
            middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2).clip(low, high)
            fits = self._totals(points, i, j, x, middle) < below
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return low

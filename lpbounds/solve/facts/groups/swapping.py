"""Swaps of a unit's entries between two rows, until the rows have nearly the stated moments."""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.facts.groups.shuffled import PARTS, ShuffledRows
from lpbounds.certificates.facts.groups.tilts import Tilt, Wanted
from lpbounds.certificates.facts.groups.units import units_of
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Bools, Floats, Ints
from lpbounds.questions.facts import FactQuestion

# The pairs of rows that one step looks at.
_PAIRS = 2**12
# After so many sweeps over the units, the miss must have fallen by this factor to go on.
_SWEEPS, _PROGRESS = 8, 0.8
# The reserve grows by this factor, up to this size, if no more than that is missing.
_RESERVE_GROWTH, _MOST_SPARED = 2, PARTS // 2
# A range is aimed at this far inside its ends, and a cap this far below, relative to its size.
_INSIDE = 2e-4
# An entry without a floor counts as this many times the largest floor, below 0.
_FAR_BELOW = 1e4


@dataclass
class Guard:
    """What swaps may not spoil: these rows' totals reach the `least`, each or else on average."""

    rows: range
    least: float
    on_average: bool = False


class Swapping:
    """The rows from `whole` on give to the reserve, at first `spared` parts each."""

    def __init__(
        self,
        question: FactQuestion,
        orders: Ints,
        whole: int,
        spared: int,
        rng: np.random.Generator,
    ) -> None:
        self.question, self.orders, self.whole, self.rng = question, orders, whole, rng
        self.units, self.wanted = units_of(question, orders.shape[1]), Wanted.of(question)
        self.floors = finite_floors(question, orders.shape[1])
        self.spared = self._first_spared = spared
        low, high = self.wanted.low, self.wanted.high
        inside = np.minimum((high - low) / 2, _INSIDE)
        self._low, self._high = low + inside, high - inside

    def matched(self, guard: Guard) -> ShuffledRows | None:
        """None once the swaps have stopped gaining. They can go on later, under a weaker guard."""
        # A cap alone needs no reserve, since nothing has to be met exactly.
        self.spared = self._first_spared * bool(np.isfinite([self._low, self._high]).any())
        last = last_load = math.inf
        while not (tilt := self._tilt()).meets_facts:
            step = _Steps(self, tilt, guard)
            if (miss := step.miss(tilt.correlations)[0]) >= _PROGRESS * last:
                if not 1 < tilt.load < min(last_load, _MOST_SPARED / max(self.spared, 1)):
                    return None
                self.spared, miss, last_load = _RESERVE_GROWTH * self.spared, math.inf, tilt.load
                step = _Steps(self, self._tilt(), guard)
            last = miss
            for unit in list(range(len(self.units))) * _SWEEPS:
                clock.checkpoint()
                step.swap(unit)
        spared = self.spared if tilt.load or not self._tilt(0).meets_facts else 0
        return ShuffledRows(self.question, self.orders.astype(np.int32), self.whole, spared)

    def _tilt(self, spared: int | None = None) -> Tilt:
        share = (self.spared if spared is None else spared) / PARTS
        return Tilt(self.wanted, self.units, self.orders, self.whole, share)


def finite_floors(question: FactQuestion, count: int) -> Floats:
    """Those of all units, of shape (units, entries)."""
    floors = np.array([unit.floors for unit in units_of(question, count)])
    return np.maximum(floors, -_FAR_BELOW * np.abs(floors[np.isfinite(floors)]).max() - 1e-300)


class _Steps:
    """A swap changes the correlations linearly, so many can be judged and made at once."""

    def __init__(self, owner: Swapping, tilt: Tilt, guard: Guard) -> None:
        self.owner, self.guard, self.share, self.apart = owner, guard, tilt.share, tilt.are_apart
        self.scores, self.found = np.ascontiguousarray(tilt.scores.T), tilt.correlations.copy()
        self.count = len(self.scores)
        self.spared_sums = self.scores[owner.whole :].sum(axis=0)
        self.totals = np.take_along_axis(owner.floors, owner.orders, axis=1).sum(axis=0)
        deviations = owner.wanted.spreads[1] * (owner.wanted.cap < math.inf)
        self.products = np.outer(deviations, deviations)
        self.normal = self.products * self.apart

    def miss(self, found: Floats) -> tuple[float, Floats]:
        """The squared distance from the ranges and from the cap, and half of its gradient."""
        owner = self.owner
        errors = (found - np.clip(found, owner._low, owner._high)) * self.apart
        distance = float((errors**2).sum())
        variance = float((self.normal * found).sum() + self._within(found))
        excess, size = variance - owner.wanted.cap * (1 - _INSIDE), float((self.normal**2).sum())
        if excess > 0 and size > 0:
            return distance + excess**2 / size, errors + excess / size * self.normal
        return distance, errors

    def _within(self, found: Floats) -> float:
        """A free risk's cells lack some of its variance, which the diagonal puts back."""
        inside = found * ~self.apart
        np.fill_diagonal(inside, 1)
        return float((self.products * inside).sum())

    def swap(self, unit: int) -> None:
        owner, risks = self.owner, self.owner.units[unit].risks
        before, gradient = self.miss(self.found)
        if not (pull := gradient[risks]).any():
            return
        first, second = self._pairs()
        own = self.scores[second][:, risks] - self.scores[first][:, risks]
        others = (
            (self._weighted(first) - self._weighted(second)) * self.apart[risks[0]] / self.count
        )
        gains = -np.einsum("pj,pj->p", 2 * own @ pull + (own**2 @ (pull != 0)) * others, others)
        floors, order = owner.floors[unit], owner.orders[unit]
        rises = floors[order[second]] - floors[order[first]]
        chosen = np.flatnonzero(self._allowed(first, second, rises, gains) & (gains > 0))
        chosen = chosen[np.argsort(-gains[chosen])]
        best, taken, size = self.found, 0, 1
        while size < 2 * len(chosen):
            change = own[chosen[:size]].T @ others[chosen[:size]]
            found = self.found.copy()
            found[risks] += change
            found[:, risks] += change.T
            if not (after := self.miss(found)[0]) < before:
                break
            best, taken, before, size = found, size, after, 2 * size
        self.found, made = best, chosen[:taken]
        rows, partners = np.append(first[made], second[made]), np.append(second[made], first[made])
        moves = np.vstack([own[made], -own[made]])
        self.spared_sums[risks] += moves[rows >= owner.whole].sum(axis=0)
        self.scores[rows[:, None], risks] = self.scores[partners[:, None], risks]
        self.totals[rows] += np.append(rises[made], -rises[made])
        order[rows] = order[partners]

    def _pairs(self) -> tuple[Ints, Ints]:
        """Disjoint ones. A few tail rows carry much of each covariance, so they are always in."""
        rng, whole = self.owner.rng, self.owner.whole
        start, few = (0, whole) if 2 * whole < self.count else (whole, self.count - whole)
        size = min(2 * _PAIRS, self.count // 2)
        rare = start + rng.choice(few, min(few, size // 2), replace=False, shuffle=False)
        common = rng.choice(self.count - few, size - len(rare), replace=False, shuffle=False)
        rows = rng.permutation(np.append(rare, common + (0 if start else few)))
        return rows[: size // 2], rows[size - size // 2 :]

    def _weighted(self, rows: Ints) -> Floats:
        """What an entry in these rows meets on average, in the row itself and in the reserve."""
        whole, scores = self.owner.whole, self.scores[rows]
        means = self.spared_sums / max(self.count - whole, 1)
        return scores + (self.share * (rows >= whole))[:, None] * (means - scores)

    def _allowed(self, first: Ints, second: Ints, rises: Floats, gains: Floats) -> Bools:
        """The first row's total rises by as much as the second one's falls."""
        guard, totals = self.guard, self.totals
        a, b = ((rows >= guard.rows.start) & (rows < guard.rows.stop) for rows in (first, second))
        if not guard.on_average:
            spoils = a & (totals[first] + rises < guard.least) & (rises < 0)
            return ~(spoils | (b & (totals[second] - rises < guard.least) & (rises > 0)))
        losses = np.maximum(rises * (1.0 * b - a), 0) * (gains > 0)
        slack = float((totals[guard.rows.start : guard.rows.stop] - guard.least).sum())
        order = np.argsort(losses / np.maximum(gains, 1e-100))
        allowed = np.empty(len(order), dtype=bool)
        allowed[order] = np.cumsum(losses[order]) <= max(slack, 0)
        return allowed

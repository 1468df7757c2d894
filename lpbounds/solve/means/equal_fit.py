"""The best fit for risks that fill equal rows, as columns of one length do.

Such rows stay whole and can be swept themselves, which is two to five times as quick as following
a guide as `best_fit` does, and needs fewer copies of each observation.
"""

from fractions import Fraction

import numpy as np

from lpbounds.certificates.events.packing import Packing
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Bools, Floats, Ints
from lpbounds.questions.means import MeanQuestion
from lpbounds.solve.means.best_fit import period_of
from lpbounds.solve.means.combinations import FIRST_SWEEPS, MOST_TRIED, batch_size, closest, densest

# Values move past at most so many observations, or the rows that are left no longer mix.
_MOST_REACH = 64
# The rows that are left are swept again once this part of them has gone.
_STALE = 1 / 16


def equal_fit(
    question: MeanQuestion, copies: int, target: float, room: float, rng: np.random.Generator
) -> Packing:
    """A packing of the negated risks, whose totals aim at the target.

    That is raised to leave the last rows `room` above their mean for each row of the whole.
    """
    portfolio = question.portfolio
    laws = [m for m in portfolio.marginals if isinstance(m, Atoms)]
    rows = copies * int(period_of(portfolio))
    counts = [m.weights.astype(np.int64) * (rows // int(m.total)) for m in laws]
    atoms = [np.repeat(np.arange(len(own)), own) for own in counts]
    values = np.array([laws[g].values[atoms[g]] for g in portfolio.groups.tolist()])
    left, done = _RowsLeft(values, copies, rng), []
    swept = rows
    while count := left.count:
        clock.checkpoint()
        if count < swept * (1 - _STALE):
            left.sweep()
            swept = count
        target = max(target, float(left.values.sum()) / count + room * count / rows)
        most = batch_size(rows - count, count)
        done.append(left.fit(most, target, room, question.tail))
    places = zip(portfolio.groups.tolist(), np.hstack(done), strict=True)
    cells = np.array([atoms[g][-1] - atoms[g][own] for g, own in places])
    levels = tuple(-m.values[::-1] for m in laws)
    return Packing(levels, cells, np.ones(rows, dtype=np.int64), Fraction(1, rows))


class _RowsLeft:
    """Slot i has the ascending `values[i]` left, and row j has the one at `ranks[i, j]`."""

    def __init__(self, values: Floats, copies: int, rng: np.random.Generator) -> None:
        self.values, self.copies, self.rng = values, copies, rng
        self.slots = np.arange(len(values))[:, None]
        self.places = np.tile(np.arange(self.count), (len(values), 1))
        self.ranks = rng.permuted(self.places, axis=1)
        for _ in range(FIRST_SWEEPS):
            self.sweep()

    @property
    def count(self) -> int:
        return len(self.values[0])

    def sweep(self) -> None:
        sums = self.values[self.slots, self.ranks].sum(axis=0)
        for values, ranks in zip(self.values, self.ranks, strict=True):
            clock.checkpoint()
            sums -= values[ranks]
            ranks[sums.argsort()[::-1]] = np.arange(self.count)
            sums += values[ranks]

    def fit(self, most: int, target: float, room: float, tail: float) -> Ints:
        """Set aside up to `most` outermost rows, and return the original places of their values."""
        distances = np.abs(self.values - self.values[:, self.count // 2, None])
        outer = distances[self.slots, self.ranks].max(axis=0)
        rows = np.argpartition(-outer, most - 1)[:most]
        rows = rows[np.argsort(-outer[rows])]
        picks = self._best_picks(self.ranks[:, rows], distances, target, room, tail)
        picks, is_served = self._shared_out(picks)
        return self._remove(rows[: len(is_served)][is_served], picks[:, is_served])

    def _best_picks(
        self, ranks: Ints, distances: Floats, target: float, room: float, tail: float
    ) -> Ints:
        """Each row keeps its outermost value, moves others at random, and solves for its densest.

        Only the first rows get picks if all would be too many.
        """
        n, last, span = len(ranks), self.count - 1, 4 * self.copies
        ends = (self.values[self.slots, np.clip(ranks + k, 0, last)] for k in (span, -span))
        gaps = np.subtract(*ends) / 8
        kept = distances[self.slots, ranks].argmax(axis=0)
        solved, tries = densest(gaps, kept, room)
        rows = slice(max(MOST_TRIED // (n * tries), 1))
        ranks, kept, solved = ranks[:, rows], kept[rows], solved[rows]
        reach = int(self.copies * min(max(tries ** (1 / (n - 2)), 2), _MOST_REACH))
        moves = self.rng.integers(-reach, reach + 1, (*ranks.shape, tries))
        moves[:, :, 0] = moves[kept, np.arange(len(kept))] = 0
        tried = np.clip(ranks[..., None] + moves, 0, last)
        return closest(self.values, tried, solved, target, tail)

    def _shared_out(self, picks: Ints) -> tuple[Ints, Bools]:
        """Rows that pick one value get its copies in turn. Also tells which rows got them all."""
        shared, is_served = np.empty_like(picks), np.ones(picks.shape[1], dtype=bool)
        for slot, values in enumerate(self.values):
            firsts = values.searchsorted(values[picks[slot]])
            order = firsts.argsort(kind="stable")
            turns = np.arange(len(order)) - firsts[order].searchsorted(firsts[order])
            shared[slot, order] = firsts[order] + turns
            is_served &= shared[slot] < values.searchsorted(values[picks[slot]], side="right")
        return shared, is_served

    def _remove(self, rows: Ints, picks: Ints) -> Ints:
        """The other rows keep their order in each slot."""
        n, taken = len(picks), self.places[self.slots, picks]
        is_left, is_held = np.ones((2, n, self.count), dtype=bool)
        is_left[self.slots, picks] = is_held[self.slots, self.ranks[:, rows]] = False
        self.ranks = (is_held.cumsum(axis=1) - 1)[self.slots, np.delete(self.ranks, rows, axis=1)]
        self.values = self.values[is_left].reshape(n, -1)
        self.places = self.places[is_left].reshape(n, -1)
        return taken

"""How each question wants the rows' scores moved. The total is taken as linear near each row."""

import numpy as np

from lpbounds.numerics.arrays import Floats
from lpbounds.questions.means import MeanQuestion
from lpbounds.solve.facts.moments.matrix import Matrix, Table

# Slopes are secants over this distance in scores to either side, so that they see a layer nearby.
_REACH = 0.5
# A total can be flat in all rows, as past a layer's limit. The square of this is still positive.
_LEAST_STEEPNESS = 1e-150


class Forces:
    """The strength of each force is the mean distance by which it moves the rows that matter."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, plain = matrix, matrix.question.plain
        self._rule = None if isinstance(plain, MeanQuestion) else plain.portfolio.rule
        self._curves = [_curve(table) for table in matrix.tables]
        self._constant = None
        if self._rule is None and all(transform.g is None for transform in plain.transforms):
            self._constant = matrix.deviations[:, None] if matrix.deviations.all() else None

    def raise_floor(self, scores: Floats, strength: float) -> Floats:
        """The event's lowest rows rise to one level."""
        rows = slice(self._matrix.count)
        totals, slopes, steepness = self._linear(scores, rows)
        level = _level(totals, strength * steepness, np.inf)
        return _moved(scores, rows, slopes, np.maximum(level - totals, 0), steepness)

    def raise_mean(self, scores: Floats, strength: float) -> Floats:
        """All rows of the event rise."""
        rows = slice(self._matrix.count)
        _, slopes, steepness = self._linear(scores, rows)
        return _moved(scores, rows, slopes, np.array(strength * steepness), steepness)

    def lower_tail(self, scores: Floats, strength: float) -> Floats:
        """The highest rows sink towards one level, but none by more than the strength."""
        rows = slice(None)
        totals, slopes, steepness = self._linear(scores, rows)
        most = strength * steepness
        level = -_level(-totals, most * self._matrix.question.mean.tail, most)
        return _moved(scores, rows, slopes, -np.clip(totals - level, 0, most), steepness)

    def _linear(self, scores: Floats, rows: slice) -> tuple[Floats, Floats, float]:
        """The totals at these scores, their gradients, and the typical length of those."""
        present, floors = self._matrix.scores[:, rows], self._matrix.floors[:, rows]
        slopes = self._term_slopes(present) if self._constant is None else self._constant
        if self._rule is None:
            totals = floors.sum(axis=0)
        else:
            totals, slopes = self._rule(floors), self._rule_slopes(floors, _REACH * slopes)
        totals = totals + (slopes * (scores[:, rows] - present)).sum(axis=0)
        return totals, slopes, float(np.sqrt((slopes**2).sum(axis=0).mean())) + _LEAST_STEEPNESS

    def _term_slopes(self, present: Floats) -> Floats:
        slopes = np.empty(present.shape)
        for column, (scores, floors) in enumerate(self._curves):
            low, high = np.clip(present[column] + [[-_REACH], [_REACH]], scores[0], scores[-1])
            rise = np.interp(high, scores, floors) - np.interp(low, scores, floors)
            slopes[column] = rise / np.maximum(high - low, 1e-9)
        return slopes

    def _rule_slopes(self, floors: Floats, steps: Floats) -> Floats:
        assert self._rule is not None
        slopes, base, moved = np.empty(floors.shape), self._rule(floors), floors.copy()
        for column, own in enumerate(floors):
            moved[column] = own + steps[column]
            slopes[column] = (self._rule(moved) - base) / _REACH
            moved[column] = own
        return slopes


def _curve(table: Table) -> tuple[Floats, Floats]:
    """A term against its risk's score, ascending."""
    scores = (np.diff(table.integrals) / np.diff(table.depths))[::-1]
    return np.maximum.accumulate(scores), table.floors[:0:-1]


def _level(totals: Floats, mean_rise: float, most: float) -> float:
    """The level up to which the totals rise by so much on average, if none rises by over `most`."""
    low, high = float(totals.min()), float(totals.max()) + mean_rise
    for _ in range(32):
        level = (low + high) / 2
        if np.clip(level - totals, 0, most).mean() < mean_rise:
            low = level
        else:
            high = level
    return high


def _moved(scores: Floats, rows: slice, slopes: Floats, rises: Floats, steepness: float) -> Floats:
    """Along the gradients. A row where the total is nearly flat moves no further than others do."""
    moved = scores.copy()
    moved[:, rows] += slopes * (rises / np.maximum((slopes**2).sum(axis=0), steepness**2 / 4))
    return moved

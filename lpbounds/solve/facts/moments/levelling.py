"""Rearrangement that makes a total level: within the event, or on two levels under a variance cap.

The second follows Bernard, Rüschendorf and Vanduffel (2017), with rows of two weights.
"""

import math

import numpy as np

from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.solve.facts.moments.matrix import Matrix

# Sweeps stop once one gains less than this share of the total's range over all rows.
_LEAST_GAIN = 1e-6
_MOST_SWEEPS = 30
# With fewer columns, one side of every split is a single column, which has been tried.
_FEWEST_IN_BLOCKS = 4
# Blocks go on while a sweep of them closes this share of the least sum's distance from the mean.
_BLOCKS_PER_SWEEP, _LEAST_BLOCK_GAIN = 8, 0.05
# Each step of the search for the event's level has this many sweeps, and starts from the last.
_SWEEPS_PER_STEP = 2
_MOST_STEPS, _STEP_GROWTH = 20, 3
# The variance is aimed this far below what is wanted, and may end twice as far below.
_BAND = 3e-4


def level_event(matrix: Matrix, rng: np.random.Generator) -> None:
    """Raise the least sum of floors in the event, whose rows keep their cells among them."""
    _level_by_columns(matrix)
    if sum(table.has_steps for table in matrix.tables) >= _FEWEST_IN_BLOCKS:
        _level_by_blocks(matrix, rng)


def _level_by_blocks(matrix: Matrix, rng: np.random.Generator) -> None:
    """Where a row's sum is a few large steps, no single one can move, but several together can
    (Bernard and McLeish, 2016)."""
    floors, least = matrix.floors[:, : matrix.count], -math.inf
    for _ in range(_MOST_SWEEPS):
        sums = matrix.sizes @ floors
        before, least = least, float(sums.min())
        if least - before <= _LEAST_BLOCK_GAIN * (sums.mean() - least):
            return
        for _ in range(_BLOCKS_PER_SWEEP):
            columns = np.flatnonzero(rng.random(len(floors)) < 0.5)
            own, sources = matrix.sizes[columns] @ floors[columns], np.empty(matrix.count, np.int64)
            sums -= own
            sources[np.argsort(sums)] = np.argsort(-own)
            matrix.exchange(columns, sources)
            sums += own[sources]


def _level_by_columns(matrix: Matrix) -> None:
    rows, count = matrix.event, matrix.count
    sums, least = matrix.sizes @ matrix.floors[:, :count], -math.inf
    spread = float(matrix.sizes @ np.ptp(matrix.floors[:, :count], axis=1))
    for _ in range(_MOST_SWEEPS):
        for column, size in enumerate(matrix.sizes.tolist()):
            sums -= size * matrix.floors[column, :count]
            matrix.rank(column, -sums, rows)
            sums += size * matrix.floors[column, :count]
        before, least = least, float(sums.min())
        if least - before <= _LEAST_GAIN * spread:
            return


class Levelling:
    """Least squares between the sum of the risks and a total that is `lift` higher on the event."""

    def __init__(self, matrix: Matrix, rng: np.random.Generator) -> None:
        """The matrix's event has the top of every risk."""
        self.matrix, self._rng = matrix, rng
        signs = np.array(matrix.question.signs)[matrix.firsts]
        # With the sign of most terms, the sum is high where the total is.
        self._slopes = signs * (1 if signs.sum() >= 0 else -1) * matrix.sizes * matrix.deviations
        self._highest = self._reached if matrix.count else 0.0

    def sweep(self, lift: float) -> None:
        matrix = self.matrix
        excess: Floats = self._slopes @ matrix.scores
        excess[: matrix.count] -= lift
        for column in self._rng.permutation(len(self._slopes)).tolist():
            excess -= self._slopes[column] * matrix.scores[column]
            matrix.rank(column, -self._slopes[column] * excess)
            excess += self._slopes[column] * matrix.scores[column]

    @property
    def variance(self) -> float:
        matrix = self.matrix
        within = np.maximum(1 - matrix.scores**2 @ matrix.masses, 0) * matrix.deviations**2
        return float(matrix.masses @ (self._slopes @ matrix.scores) ** 2 + matrix.sizes @ within)

    @property
    def _reached(self) -> float:
        """How far the event's mean sum lies above that of the other rows."""
        sums, count = self._slopes @ self.matrix.scores, self.matrix.count
        return float(sums[:count].mean() - sums[count:].mean())

    def flatten(self) -> None:
        """Without an event: as near to a constant as rearranging comes."""
        variance = math.inf
        for _ in range(_MOST_SWEEPS):
            self.sweep(0.0)
            before, variance = variance, self.variance
            if variance >= before * (1 - 1e-3):
                return

    def lift(self, wanted: float) -> bool:
        """As high as a variance of at most `wanted` allows. Tells whether any lift keeps to it."""
        matrix, highest = self.matrix, self._highest
        mass = float(matrix.masses[: matrix.count].sum())
        odds = mass * (1 - mass)
        # A lift far beyond what the risks can reach leaves their tops in the event.
        low, high = 0.0, 4 * highest + float(np.abs(self._slopes).sum())
        lift = high if odds * highest**2 < wanted else math.sqrt(wanted * (1 - _BAND) / odds)
        best: Ints | None = None
        gain, last = 1.0, 0.0
        for _ in range(_MOST_STEPS):
            for _ in range(_SWEEPS_PER_STEP):
                self.sweep(lift)
            variance, reached = self.variance, self._reached
            if variance <= wanted:
                best, low = matrix.order.copy(), lift
                if variance >= wanted * (1 - 2 * _BAND) or reached >= highest - 1e-9 * high:
                    break
            else:
                high = min(high, lift)
            # The variance is odds times the square of what is reached, plus a steadier rest.
            room = reached**2 + (wanted * (1 - _BAND) - variance) / odds
            step = math.sqrt(max(room, 0.0)) - reached
            # Near the tops, what is reached lags far behind the lift, so steps one way grow.
            gain = gain * _STEP_GROWTH if step * last > 0 else 1.0
            lift, last = min(lift, 2 * highest) + gain * step, step
            if high - low <= _BAND * high / 2:
                break
            if not low < lift < high:
                lift = (low + high) / 2
        if best is not None:
            matrix.restore(best)
        return best is not None

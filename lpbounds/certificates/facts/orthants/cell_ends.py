"""Each cell as two values with its mean, which bounds means and excesses to second order."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lpbounds.certificates.facts.orthants.bound import parts_of_cell
from lpbounds.certificates.facts.orthants.boxes import Axis, Boxes, Filling
from lpbounds.certificates.facts.table.rows import along
from lpbounds.model.marginals.excess import shortfall, top_at_least
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import EPS, Floats

# Values of a survival function that enclose an excess. More would only narrow it.
NODES = 2**12


@dataclass(frozen=True)
class TwoValues:
    """For each cell of a padded axis: a law on a low and a high value.

    Lemma: raise the term to the axis's `floor`, and lower it to the cell's high. It then lies
    between the two values, and `weights` on the low one give at most its mean. So a function that
    is convex and falling has at most the mean that it has under the two values.
    """

    widths: Floats
    lows: Floats
    highs: Floats
    weights: Floats
    floor: float

    @classmethod
    def of(cls, term: Marginal, direction: int, axis: Axis) -> "TwoValues":
        floor, parts = float(axis.lows[0 if direction > 0 else -1]), parts_of_cell(term)
        axis = axis.padded(direction, floor)
        edges, lows = axis.edges, axis.lows
        tails = 1 - edges if direction > 0 else edges
        ends, starts = np.minimum(tails[:-1], tails[1:]), np.maximum(tails[:-1], tails[1:])
        # Any highs will do. A cell that ends at infinity is taken for its low.
        highs = np.where(ends > 0, np.maximum(term.isf(np.where(ends > 0, ends, 0.5)), lows), lows)
        highs = np.where(np.isfinite(highs), highs, lows)
        y = lows[:, None] + (highs - lows)[:, None] * np.arange(1, parts + 1) / parts
        y += 4 * EPS * (np.abs(lows) + np.abs(highs))[:, None]
        below = starts[:, None] + 4 * EPS - term.at_least(y.ravel()).reshape(y.shape)
        weights = np.clip(below / np.diff(edges)[:, None], 0, 1).mean(axis=1)
        return cls(np.diff(edges), lows, highs, np.minimum(weights + parts * EPS, 1), floor)

    @property
    def values(self) -> Floats:
        return np.array([self.lows, self.highs])

    @property
    def chances(self) -> Floats:
        return np.array([self.weights, 1 - self.weights])


@dataclass(frozen=True)
class CellEnds:
    """The boxes on these axes, whose promises have been checked."""

    boxes: Boxes
    axes: tuple[Axis, ...]

    @cached_property
    def _cells(self) -> list[TwoValues]:
        bound = self.boxes.bound
        return list(map(TwoValues.of, bound.terms, bound.directions, self.axes))

    @property
    def _in_boxes(self) -> tuple[slice, ...]:
        """The part of a table of padded cells that the boxes have."""
        return (slice(1, -1) if self.boxes.bound.sense > 0 else slice(None),) * len(self.axes)

    @cached_property
    def _rounding(self) -> Floats:
        """More than the error of any of the sums below, in each box."""
        sizes = reduce(np.add.outer, (np.abs(own.values).sum(axis=0) for own in self._cells))
        return np.asarray(64 * EPS * (sizes + abs(float(self.boxes.threshold))))

    def means(self) -> Floats:
        """Lower bounds on the mean total in each box, however it is filled."""
        bound, means = self.boxes.bound, []
        for term, direction, cells in zip(bound.terms, bound.directions, self._cells, strict=True):
            own, widths = (cells.values * cells.chances).sum(axis=0), cells.widths
            bottom, top = (0, -1)[::direction]
            own[bottom] -= shortfall(term, cells.floor, NODES)[1] / widths[bottom] * (1 + 8 * EPS)
            mass = min(float(widths[top]) * (1 + 4 * EPS), 1.0)
            own[top] = max(own[top], top_at_least(term, mass, NODES) / mass)
            if own[top] == math.inf:
                own[top] = cells.lows[top]
            means.append(own - 16 * EPS * np.abs(own))
        return np.asarray(reduce(np.add.outer, means) - self._rounding)[self._in_boxes]

    def savings(self, splits: Floats) -> tuple[Floats, list[float]]:
        """The mean shortfall of the total below the threshold is at most the sum of the costs, less
        each mass times its saving. The splits add to the threshold.

        Lemma: under any coupling the shortfall is at most the sum of the terms' own below their
        splits, which the costs bound. In a box, a smaller bound can take the place of that sum.
        What raising the terms to their floors hides is one more cost for each.
        """
        boxes, costs, alone = self.boxes, [], []
        for term, cells, split in zip(boxes.bound.terms, self._cells, splits, strict=True):
            alone.append((np.maximum(split - cells.values, 0) * cells.chances).sum(axis=0))
            alone[-1] *= 1 + 8 * EPS
            costs += [math.fsum(alone[-1] * cells.widths), shortfall(term, cells.floor, NODES)[1]]
        apart = reduce(np.add.outer, alone) * (1 - 16 * EPS) - self._rounding
        together = np.array([boxes.shortfall(filling) for filling in boxes.fillings])
        at_ends = self._plain_shortfalls()[self._in_boxes]
        together[Filling.PLAIN] = np.minimum(together[Filling.PLAIN], at_ends)
        return apart[self._in_boxes] - together * (1 + 32 * EPS), costs

    def _plain_shortfalls(self) -> Floats:
        """Independent terms can be given their two values one after another."""
        n, s = len(self.axes), float(self.boxes.threshold)
        found = np.zeros(self._rounding.shape)
        for corner in np.ndindex((2,) * n):
            parts = list(enumerate(zip(self._cells, corner, strict=True)))
            totals = sum(along(cells.values[k], [i], n) for i, (cells, k) in parts)
            chances = math.prod(along(cells.chances[k], [i], n) for i, (cells, k) in parts)
            found += chances * np.maximum(s - totals, 0)
        return found

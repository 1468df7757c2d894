"""The worst TVaR of a chain on a few cells of each risk, by splitting each term between its links.

The total is the sum of the links' parts, so its TVaR is at most the sum of theirs. The best split
leaves no gap: the links' tail events then agree, given the risk that they share, and are one event.
It is found by Newton's method, with each excess smoothed by ever less.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats

# For each smoothing, at most. A handful usually meet the tolerance, a share of the tail's mass.
_MOST_STEPS, _MISMATCH = 30, 1e-4
# The curvature that every cell is given, as a share of what its mismatch would suggest.
_DAMPING = 0.1
_MOST_HALVINGS = 20
# The smoothings, as multiples of the last.
_WIDER = (27, 9, 3, 1)


@dataclass(frozen=True)
class Split:
    """Each cell of a risk gives its `parts` to the link before, and the rest to the link after.

    The first risk's part is the retention, and the last risk's is all of its value.
    """

    values: Sequence[Floats]
    parts: Sequence[Floats]

    @property
    def retention(self) -> float:
        return float(self.parts[0][0])

    def excesses(self) -> list[Floats]:
        """The links' totals at all pairs of cells. They add to the sum less the retention."""
        links = zip(self.values, self.parts, self.parts[1:], strict=False)
        return [np.add.outer(values - given, taken) for values, given, taken in links]

    def chances(self, widths: Sequence[Floats]) -> list[Floats]:
        """Of the tail event, if each excess is smoothed over its width."""
        links = zip(self.excesses(), widths, strict=True)
        return [(1 + np.tanh(own / (2 * width))) / 2 for own, width in links]


def best_split(
    values: Sequence[Floats], masses: Sequence[Floats], tail: float, widths: Sequence[Floats]
) -> Split:
    """It starts from halves, less a retention that leaves each link's event the tail's mass."""
    shares, parts, level = [values[0], *(own / 2 for own in values[1:-1])], [values[-1]], 0.0
    for k in reversed(range(len(masses))):
        totals = np.add.outer(shares[k], parts[0]).ravel()
        order = np.argsort(-totals)
        level = np.interp(tail, np.cumsum(masses[k].ravel()[order]), totals[order])
        parts.insert(0, values[k] - shares[k] + level)
    split = Split(values, parts)
    for factor in _WIDER:
        split = _Smoothed(masses, tail, [factor * own for own in widths]).settled(split)
    return split


@dataclass(frozen=True)
class _Smoothed:
    masses: Sequence[Floats]
    tail: float
    widths: Sequence[Floats]

    def value(self, split: Split) -> float:
        links = zip(self.masses, split.excesses(), self.widths, strict=True)
        premium = sum(float(np.vdot(m * w, np.logaddexp(0, own / w))) for m, own, w in links)
        return self.tail * split.retention + premium

    def settled(self, split: Split) -> Split:
        value = self.value(split)
        for _ in range(_MOST_STEPS):
            clock.checkpoint()
            if (steps := self._newton(split)) is None:
                break
            for halvings in range(_MOST_HALVINGS):
                moved = [
                    own - step / 2**halvings for own, step in zip(split.parts, steps, strict=False)
                ]
                trial = Split(split.values, [*moved, split.parts[-1]])
                if (lower := self.value(trial)) < value:
                    break
            else:
                break
            split, value = trial, lower
        return split

    def _newton(self, split: Split) -> list[Floats] | None:
        """The step, unless the links agree already. Its equations link only neighbouring risks."""
        chances = split.chances(self.widths)
        held = [m * p for m, p in zip(self.masses, chances, strict=True)]
        bends = [own * (1 - p) / w for own, p, w in zip(held, chances, self.widths, strict=True)]
        # The first risk has one variable for all its cells.
        held[0], bends[0] = held[0].sum(axis=0)[None], bends[0].sum(axis=0)[None]
        given = [np.array([self.tail]), *(own.sum(axis=0) for own in held[:-1])]
        slopes = [a - b.sum(axis=1) for a, b in zip(given, held, strict=True)]
        if max(np.abs(own).sum() for own in slopes) <= _MISMATCH * self.tail:
            return None
        eliminated: list[Floats] = []
        for k, (slope, bend) in enumerate(zip(slopes, bends, strict=True)):
            reach = self.widths[k].min(axis=1 if k else None)
            damping = _DAMPING * (np.abs(slope) + _MISMATCH * given[k] + 1e-30) / reach
            matrix, sides = np.diag(bend.sum(axis=1) + damping), np.column_stack([slope, bend])
            if k > 0:
                carried = bends[k - 1].T @ eliminated[-1]
                matrix += np.diag(bends[k - 1].sum(axis=0)) - carried[:, 1:]
                sides[:, 0] += carried[:, 0]
            sizes = matrix.diagonal()[:, None]
            eliminated.append(np.linalg.solve(matrix / sizes, sides / sizes))
        steps = [eliminated[-1][:, 0]]
        for own in eliminated[-2::-1]:
            steps.append(own[:, 0] + own[:, 1:] @ steps[-1])
        return steps[::-1]

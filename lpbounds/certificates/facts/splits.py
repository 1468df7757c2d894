"""For two risks, the least over x of a cost that falls both in x and in t - x."""

from collections.abc import Callable

import numpy as np

from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import BLOCK, HUGE, Floats, Ints

# Takes rows, and the probabilities that the first and the second risk reach their points.
Cost = Callable[[Ints, Floats, Floats], Floats]

_STARTS = np.array([1e-9, 1e-5, 1e-3, 0.03, 0.3, 0.7, 0.97, 0.999, 1 - 1e-9])
_PARTS = np.linspace(0, 1, 5)
_MOST_INTERVALS = 2**20


def least_cost(
    cost: Cost, first: Marginal, second: Marginal, t: Floats, tolerance: Floats
) -> tuple[Floats, Floats]:
    """Per row, a lower bound on the least cost, within the tolerance if it can; and a good x.

    Branch and bound: on an interval, the cost is at least that at its right end for x and at its
    left end for t - x, which is rounded up. Where t is too large for that, the bound is 0.
    """
    too_large, t = t > HUGE, np.clip(t, -HUGE, HUGE)
    own, other = (
        np.clip(np.append(m.isf(_STARTS), m.support), -HUGE, HUGE) for m in (first, second)
    )
    x = np.sort(np.hstack([np.tile([*own, -4 * HUGE, 4 * HUGE], (len(t), 1)), t[:, None] - other]))
    rows = np.arange(len(t))
    best, where, never = np.full(len(t), np.inf), np.zeros(len(t)), np.zeros((len(t), 1))
    # Beyond the outermost points, one risk counts for nothing and the other has far to fall.
    low_a, low_b = (never + m.at_least(np.array([-2 * HUGE])) for m in (first, second))
    least = np.minimum(cost(rows[:, None], low_a, never), cost(rows[:, None], never, low_b))[:, 0]
    for depth in range(40):
        bounds = np.empty((len(x), x.shape[1] - 1))
        for start in range(0, len(x), BLOCK // 4):
            clock.checkpoint()
            part = slice(start, start + BLOCK // 4)
            points, row = x[part], rows[part, None]
            rest = t[row] - points
            rest += 4e-16 * (np.abs(t[row]) + np.abs(points))
            a, b = (
                m.at_least(y.ravel()).reshape(y.shape) for m, y in ((first, points), (second, rest))
            )
            values = cost(row, a, b)
            bounds[part] = cost(row, a[:, 1:], b[:, :-1])
            k, lowest = values.argmin(axis=1), values.min(axis=1)
            np.minimum.at(best, rows[part], lowest)
            record = lowest == best[rows[part]]
            where[rows[part][record]] = points[np.arange(len(k)), k][record]
        lefts, rights = x[:, :-1], x[:, 1:]
        loose = (bounds < (best - tolerance)[rows, None]) & (rights - lefts > 1e-13 * np.abs(lefts))
        loose &= depth < 39 and loose.sum() <= _MOST_INTERVALS
        np.minimum.at(least, rows, np.where(loose, np.inf, bounds).min(axis=1))
        if not loose.any():
            break
        lefts, rights, rows = lefts[loose, None], rights[loose, None], rows[np.nonzero(loose)[0]]
        # An interval that spans orders of magnitude is cut in its logarithm.
        wide = np.sinh(np.arcsinh(lefts) + (np.arcsinh(rights) - np.arcsinh(lefts)) * _PARTS)
        x = np.where(
            np.arcsinh(rights) - np.arcsinh(lefts) > 1, wide, lefts + (rights - lefts) * _PARTS
        )
        x[:, :1], x[:, -1:] = lefts, rights
    return np.where(too_large, 0.0, least), where

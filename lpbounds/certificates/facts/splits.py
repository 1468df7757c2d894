"""For two risks X and Y, the least over x of a cost of P(X >= x) and P(Y >= t - x).

Such an x splits the threshold t between the risks. The cost rises with both probabilities. If it
is their sum, its least value is the largest P(X + Y >= t) over all couplings (Makarov, 1981).
"""

from collections.abc import Callable

import numpy as np

from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import BLOCK, HUGE, Floats, Ints

# Takes rows, and the probabilities that the first and the second risk reach their points.
Cost = Callable[[Ints, Floats, Floats], Floats]

# The constants below decide how tight the bound is, and never whether it holds.
# The first splits are quantiles of either risk, spread over its body and both of its tails.
_STARTS = np.array([1e-9, 1e-5, 1e-3, 0.03, 0.3, 0.7, 0.97, 0.999, 1 - 1e-9])
_PARTS = np.linspace(0, 1, 5)
# Quartering this often takes the widest interval down to the last digits of a float.
_MOST_ROUNDS = 40
_LEAST_RELATIVE_WIDTH = 1e-13
_MOST_INTERVALS = 2**20


def least_cost(
    cost: Cost, first: Marginal, second: Marginal, t: Floats, tolerance: Floats
) -> tuple[Floats, Floats]:
    """Per row, a lower bound on the least cost, within the tolerance if it can; and a good x.

    Lemma: for x from l to r, P(X >= x) is at least P(X >= r), and P(Y >= t - x) is at least
    P(Y >= t - l). So the cost of those two bounds the whole interval from below. The intervals
    always cover the line, and the result is the least of their bounds, however they were cut.

    Whatever is in doubt lowers the cost: t - l is rounded up, both probabilities are enclosed from
    below, and a t below -HUGE is raised. For a t above HUGE, the bound is 0.
    """
    too_large, t = t > HUGE, np.clip(t, -HUGE, HUGE)
    rows, x = np.arange(len(t)), _first_splits(first, second, t)
    best, where = np.full(len(t), np.inf), np.zeros(len(t))
    least = _beyond_all_splits(cost, first, second, rows)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        bounds = np.empty((len(x), x.shape[1] - 1))
        for start in range(0, len(x), BLOCK // 4):
            clock.checkpoint()
            part = slice(start, start + BLOCK // 4)
            points, row = x[part], rows[part]
            a, b = _tails(first, second, t[row, None], points)
            values = cost(row[:, None], a, b)
            bounds[part] = cost(row[:, None], a[:, 1:], b[:, :-1])
            k, lowest = values.argmin(axis=1), values.min(axis=1)
            np.minimum.at(best, row, lowest)
            is_best = lowest == best[row]
            where[row[is_best]] = points[np.arange(len(k)), k][is_best]
        lefts, rights = x[:, :-1], x[:, 1:]
        loose = bounds < (best - tolerance)[rows, None]
        loose &= rights - lefts > _LEAST_RELATIVE_WIDTH * np.abs(lefts)
        loose &= rounds_left > 0 and loose.sum() <= _MOST_INTERVALS
        np.minimum.at(least, rows, np.where(loose, np.inf, bounds).min(axis=1))
        if not loose.any():
            break
        rows, x = rows[np.nonzero(loose)[0]], _quartered(lefts[loose, None], rights[loose, None])
    return np.where(too_large, 0.0, least), where


def _first_splits(first: Marginal, second: Marginal, t: Floats) -> Floats:
    """Per row, ascending points from -4 HUGE to 4 HUGE."""
    own, other = (
        np.clip(np.append(m.isf(_STARTS), m.support), -HUGE, HUGE) for m in (first, second)
    )
    fixed = np.tile([*own, -4 * HUGE, 4 * HUGE], (len(t), 1))
    return np.sort(np.hstack([fixed, t[:, None] - other]))


def _beyond_all_splits(cost: Cost, first: Marginal, second: Marginal, rows: Ints) -> Floats:
    """There one risk has to reach less than -2 HUGE, and the other is counted as never enough."""
    never = np.zeros((len(rows), 1))
    a, b = (never + m.at_least(np.array([-2 * HUGE])) for m in (first, second))
    return np.minimum(cost(rows[:, None], a, never), cost(rows[:, None], never, b))[:, 0]


def _tails(first: Marginal, second: Marginal, t: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Lower bounds on P(X >= x) and P(Y >= t - x)."""
    rest = t - x + 4e-16 * (np.abs(t) + np.abs(x))
    a, b = first.at_least(x.ravel()), second.at_least(rest.ravel())
    return a.reshape(x.shape), b.reshape(x.shape)


def _quartered(lefts: Floats, rights: Floats) -> Floats:
    """An interval that spans orders of magnitude is cut in its logarithm. Its ends stay exact."""
    low, high = np.arcsinh(lefts), np.arcsinh(rights)
    even, logarithmic = lefts + (rights - lefts) * _PARTS, np.sinh(low + (high - low) * _PARTS)
    x = np.where(high - low > 1, logarithmic, even)
    x[:, :1], x[:, -1:] = lefts, rights
    return x

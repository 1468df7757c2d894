"""The starts of ramps of one width, for many slabs at once."""

from collections.abc import Callable

import numpy as np

from lpbounds.certificates.facts.leaves.tails import Tails
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.solve.facts.leaves.grids import quantiles, tail_at

# Takes the area under all ramps, and their width.
Cost = Callable[[Floats, Floats], Floats]

# The first trials start all leaves at one of these tail probabilities.
_LEVELS = np.concatenate([[0], tail_at(np.linspace(-16, 8, 17)), [1]])
# A ramp that stands in for a step has this part of the leaves' spread as its width.
_STEP_WIDTH = 1e-5
# The cost is flat at its least, so moves of a few thousandths of the width are the last that gain.
_RADII = np.geomspace(0.5, 0.004, 12)
_TRIALS = 12
# Each leaf that is tried as the one to take up the rest costs a set of trials.
_MOST_TAKERS = 4


def best_starts(tails: list[Tails], rows: Ints, needs: Floats, cost: Cost) -> Floats:
    """Of shape (rows, leaves), by a seeded random search. Any starts give a valid bound."""
    rng, count, each = np.random.default_rng(0), len(tails), np.arange(len(rows))
    found = {own: quantiles(own, rows, np.append(_LEVELS, [0.25, 0.75])) for own in {*tails}}
    points = np.stack([found[own] for own in tails], axis=-1)
    even, spreads = points[:, :-2], (points[:, -2] - points[:, -1]).mean(axis=1)
    spreads = np.maximum(spreads, 1e-6 * np.abs(needs - points[:, -1].sum(axis=1)))
    best, least = even[:, -1].copy(), np.full(len(rows), np.inf)

    def keep_best(trials: Floats) -> None:
        clock.checkpoint()
        costs = _costs(tails, rows[:, None], needs[:, None], trials, cost)
        chosen = costs.argmin(axis=1)
        gains = costs[each, chosen] < least
        best[gains], least[gains] = trials[each, chosen][gains], costs[each, chosen][gains]

    keep_best(even)
    rests = (needs - _STEP_WIDTH * spreads)[:, None] - even.sum(axis=2)
    takers = sorted({own: k for k, own in enumerate(tails)}.values())
    for k in sorted(takers, key=lambda k: -np.ptp(points[:, -2:, k], axis=1).sum())[:_MOST_TAKERS]:
        keep_best(even + rests[..., None] * (np.arange(count) == k))
    for radius in _RADII:
        widths = needs - best.sum(axis=1)
        moves = _moves(rng, (len(rows), _TRIALS, count))
        trials = best[:, None] + (radius * np.maximum(widths, spreads))[:, None, None] * moves
        # A neighbour's starts, with the same width, spread a good find along the slabs.
        for trial, shift in enumerate((-1, 1)):
            other = np.clip(each + shift, 0, len(rows) - 1)
            trials[:, trial] = best[other] + ((needs - needs[other]) / (count + 1))[:, None]
        keep_best(trials)
    return best


def _costs(tails: list[Tails], rows: Ints, needs: Floats, starts: Floats, cost: Cost) -> Floats:
    widths = needs - starts.sum(axis=-1)
    areas, is_ramp = np.zeros(widths.shape), widths > 1e-11 * np.abs(starts).sum(axis=-1)
    widths[~is_ramp] = 1.0
    for k, own in enumerate(tails):
        areas += own.area(rows, starts[..., k], starts[..., k] + widths)
    with np.errstate(over="ignore"):
        return np.where(is_ramp, cost(areas, widths), np.inf)


def chances(tails: list[Tails], rows: Ints, needs: Floats, starts: Floats) -> Floats:
    """About the bound that these ramps give on each slab's chance."""
    return np.clip(_costs(tails, rows, needs, starts, np.divide), 0, 1)


def _moves(rng: np.random.Generator, shape: tuple[int, int, int]) -> Floats:
    """A third move all starts alike, and a third keep the width. The rest move only a few."""
    moves = rng.standard_normal(shape)
    moves[:, ::3] = moves[:, ::3, :1]
    moves[:, 1::3] -= moves[:, 1::3].mean(axis=2, keepdims=True)
    moves[:, 2::3] *= rng.random(moves[:, 2::3].shape) < 1.5 / shape[2]
    return moves / shape[2] ** 0.5

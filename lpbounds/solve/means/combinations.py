"""What both kinds of best fit do: try combinations of nearby values for a batch of rows."""

from collections.abc import Iterable

import numpy as np

from lpbounds.numerics.arrays import Floats, Ints

# A limit on the entries of the combinations that are tried at once.
MOST_TRIED = 2**20
FIRST_SWEEPS = 8
# A batch has at most these parts of the rows that are set aside, and of those that are left.
_OF_DONE, _OF_LEFT = 1 / 3, 1 / 8
# A row tries this many combinations for each time that the room goes into a gap between values.
_TRIES_PER_GAP = 3
_LEAST_TRIES, _MOST_TRIES = 4, 512


def batch_size(done: float, left: float) -> int:
    return int(min(_OF_DONE * done, _OF_LEFT * left)) + 1


def densest(gaps: Floats, kept: Ints, room: float) -> tuple[Ints, int]:
    """For each row, the slot besides the `kept` one whose values lie closest, and how many
    combinations the rows should try."""
    gaps = np.where(np.arange(len(gaps))[:, None] == kept, np.inf, gaps)
    wanted = _TRIES_PER_GAP * float(gaps.min(axis=0).mean()) / room
    return gaps.argmin(axis=0), int(np.clip(wanted, _LEAST_TRIES, _MOST_TRIES))


def closest(
    values: Iterable[Floats], tried: Ints, solved: Ints, target: float, tail: float
) -> Ints:
    """Each row's best combination, of those `tried` with the shape (slots, rows, tries). In the
    row's `solved` slot, each takes the largest value that keeps it below the target."""
    columns = list(values)
    totals = np.sum(list(map(np.take, columns, tried)), axis=0)
    for slot, x in enumerate(columns):
        own = solved == slot
        others = totals[own] - x[tried[slot, own]]
        tried[slot, own] = found = np.maximum(x.searchsorted(target - others) - 1, 0)
        totals[own] = others + x[found]
    costs = np.maximum(target - totals, (totals - target) / tail)
    return tried[:, np.arange(len(solved)), costs.argmin(axis=1)]

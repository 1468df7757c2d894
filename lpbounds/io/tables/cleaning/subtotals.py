"""Rows that recur among the others and add them up, as a year does after its quarters."""

from collections.abc import Sequence

import numpy as np

from lpbounds.numerics.arrays import Bools, Floats, Ints

# From half-years to months, and weeks in a quarter.
_SIZES = range(2, 14)
# The pattern is sought in so many rows, and only then in all.
_HEAD = 100
# Terms and sums are rounded apart.
_TOLERANCE = 0.002
# The share of the rows that the subtotals and their terms must make up.
_LEAST_COVERED = 0.6
_FEWEST_AGREEMENTS = 3


def find_subtotals(columns: Sequence[Floats], among: Bools) -> Ints:
    """Those of the rows `among` that equal the sum of a fixed number just above, or just below."""
    rows = np.flatnonzero(among)
    for ordered in (rows, rows[::-1]):
        head = _table(columns, ordered[:_HEAD])
        for size in _SIZES:
            if _recur(head, size):
                return np.sort(ordered[_subtotals(_table(columns, ordered), size)])
    return rows[:0]


def _table(columns: Sequence[Floats], rows: Ints) -> Floats:
    return np.array([column[rows] for column in columns])


def _compare(table: Floats, size: int) -> tuple[Bools, Ints]:
    """Whether each row is the sum of the `size` before it, and how many columns show that well."""
    gaps = ~np.isfinite(table)
    values = np.where(gaps, 0, table)
    with np.errstate(all="ignore"):
        close = np.abs(_sums_before(values, size) - values) <= _TOLERANCE * np.abs(values)
    agrees = close & (values != 0)
    differs = ~close & (_sums_before(gaps.astype(float), size) == 0)
    equal = (agrees.sum(axis=0) > differs.sum(axis=0)) | close.all(axis=0)
    telling = agrees & (_sums_before(np.abs(np.sign(values)), size) > 1)
    return equal, telling.sum(axis=0) * equal


def _sums_before(table: Floats, size: int) -> Floats:
    sums = np.zeros_like(table)
    for lag in range(1, size + 1):
        sums[:, lag:] += table[:, :-lag]
    return sums


def _recur(table: Floats, size: int) -> bool:
    if table.shape[1] < 2 * (size + 1):
        return False
    telling = _compare(table, size)[1]
    if np.count_nonzero(telling[size:]) < 2:
        return False
    rows = _subtotals(table, size)
    covered = len(rows) * (size + 1) >= _LEAST_COVERED * table.shape[1]
    # A Fibonacci series has such a sum in every row, and a constant pattern shows nothing.
    alone = telling[rows].sum() >= max(_FEWEST_AGREEMENTS, telling.sum() * _LEAST_COVERED)
    return bool(covered and alone and np.ptp(table[:, rows], axis=1).any())


def _subtotals(table: Floats, size: int) -> Ints:
    """The sums that are in step with a neighbour, and those of a shorter first or last group."""
    equal, telling = _compare(table, size)
    clear, step = np.flatnonzero(telling), size + 1
    paired = np.isin(clear + step, np.flatnonzero(equal)) | np.isin(
        clear - step, np.flatnonzero(equal)
    )
    found = np.zeros(len(equal), bool)
    for start in clear[paired].tolist():
        for way in (step, -step) if not found[start] else ():
            row = start
            while 0 <= row < len(equal) and equal[row]:
                found[row], row = True, row + way
    if found.any():
        rest = table[:, np.flatnonzero(found)[-1] + 1 :]
        if 1 < rest.shape[1] <= size:
            found[-1] = _compare(rest, rest.shape[1] - 1)[0][-1]
    return np.flatnonzero(found)


def first_missed(subtotals: Ints, among: Bools) -> int | None:
    """A row where the other subtotals lead one to expect another."""
    rows = np.flatnonzero(among)
    places = np.searchsorted(rows, subtotals)
    bounds = np.concatenate([[-1], places, [len(rows)]])
    step = int(np.bincount(np.diff(places)).argmax()) if len(places) > 1 else len(rows)
    if not (long := np.diff(bounds) > step).any():
        return None
    gap = int(long.argmax())
    return int(rows[bounds[gap] + step if gap else places[0] - step])

"""Columns that are worked out from others: running totals and ratios."""

from collections.abc import Sequence

import numpy as np

from lpbounds.numerics.arrays import Bools, Floats
from lpbounds.screening.findings import Finding, Role
from lpbounds.screening.value_patterns import FEW

# The searches take the square and the cube of the number of columns, and need few rows.
_MOST_FOR_SUMS, _MOST_FOR_RATIOS, _ROWS = 60, 12, 100
_TOLERANCE = 0.01
_MOST_ROWS = 0.9
# A ratio is printed with two decimals or more, is seldom far above 1, and varies by more than that.
_RATIO_ROUNDING, _LARGEST_RATIO, _LEAST_RATIO_RANGE = 0.0051, 1.5, 0.05


def find_derived(columns: Sequence[Floats]) -> dict[int, Finding]:
    """By place, from the values alone."""
    if not 1 < len(columns) <= _MOST_FOR_SUMS or len(columns[0]) < FEW:
        return {}
    table = np.array([column[:_ROWS] for column in columns], dtype=float)
    table[~np.isfinite(table)] = 0
    found = {}
    with np.errstate(all="ignore"):
        for place, own in enumerate(table):
            others = np.delete(table, place, axis=0)
            terms = np.vstack([others, others.cumsum(axis=0)])
            # The newest row may come first.
            if _accumulates(own, terms) or _accumulates(own[::-1], terms[:, ::-1]):
                found[place] = Finding(Role.RUNNING_TOTAL, named=False)
            elif len(table) <= _MOST_FOR_RATIOS and _is_ratio(own, others, terms):
                found[place] = Finding(Role.RATIO, named=False)
    return found if len(found) < len(table) else {}


def _close(a: Floats, b: Floats) -> Bools:
    return np.abs(a - b) <= _TOLERANCE * np.abs(b)


def _are_multiples(own: Floats, terms: Floats) -> Bools:
    scaled = terms * (own.sum() / terms.sum(axis=1, keepdims=True))
    return np.asarray(_close(scaled, own).all(axis=1))


def _accumulates(own: Floats, terms: Floats) -> bool:
    """Whether it grows by one of the rows of `terms`. It may start afresh, as each year does."""
    steps, terms = np.diff(own), terms[:, 1:]
    grows, restarts = _close(steps, terms), _close(own[1:], terms)
    telling = grows & ~restarts & (terms != 0)
    fits = (grows | restarts).mean(axis=1) >= _MOST_ROWS
    fits &= telling.sum(axis=1) >= np.maximum(FEW - 1, np.count_nonzero(terms, axis=1) / 3)
    # A column that doubles in every row is the running total of its own half.
    fits &= ~_are_multiples(own[1:], terms)
    # Any evenly spaced column is the running total of a constant one.
    return any(len(np.unique(steps[rows])) > 2 for rows in telling[fits])


def _is_ratio(own: Floats, others: Floats, wholes: Floats) -> bool:
    """Whether it is one of the others over one of the `wholes`, as a fraction or in percent."""
    held = own != 0
    if len(np.unique(own[held])) < FEW:
        return False
    wholes = wholes[:, held]
    # Over a constant, any column is a ratio of its own multiple.
    quotients = others[:, None, held] / wholes[np.ptp(wholes, axis=1) > 0]
    for ratio in (own[held], own[held] / 100):
        if np.median(ratio) > _LARGEST_RATIO or np.ptp(ratio) < _LEAST_RATIO_RANGE:
            continue
        fits = np.abs(quotients - ratio) <= min(_RATIO_ROUNDING, _TOLERANCE * 2 * np.ptp(ratio))
        if fits.all(axis=2).any():
            return True
    return False

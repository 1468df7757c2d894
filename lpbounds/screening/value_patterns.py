"""Patterns in the finite values of one column, which keys and codes have and losses seldom do."""

import numpy as np

from lpbounds.numerics.arrays import Floats

# A pattern that holds in this many rows is no accident, so no more are looked at.
SAMPLE = 2000
# In fewer rows than the first, losses often form a pattern by chance. Weaker patterns need more.
FEW, SEVERAL, MANY = 5, 10, 20
# Without a name to go by, only recent dates are taken for dates: from about 1950 and 1968.
RECENT_YEARS, SPREADSHEET_DAYS = (1950, 2100), (25_000, 60_000)
_LEAST_CODE = 1e5
# Steps such as 1/12 are printed with few digits.
_UNEVENNESS = 0.15


def is_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def within(values: Floats, low: float, high: float) -> bool:
    return bool(low <= values.min() and values.max() <= high)


def is_ordered(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def are_years(values: Floats) -> bool:
    return is_whole(values) and within(values, 1800, 2100)


def are_packed_dates(values: Floats) -> bool:
    """Like 20211, 202101 or 20210131."""
    if not is_whole(values):
        return False
    if within(values, 19500, 21000):
        return within(values % 10, 1, 4)
    if within(values, 19e6, 21e6) and within(values % 100, 1, 31):
        values = values // 100
    return within(values, 19e4, 21e4) and within(values % 100, 1, 12)


def are_codes(values: Floats, least: float = _LEAST_CODE) -> bool:
    """Long whole numbers of one length, which are not round."""
    if values.min() < least or not (values % 10).any():
        return False
    return len(f"{values.min():.0f}") == len(f"{values.max():.0f}")


def counts_with_repeats(values: Floats) -> bool:
    """Like 1, 1, 2, 3, 3, 5, or like 1, 2, 3, 1, 2, 3."""
    steps = np.diff(values)
    if values[0] != 1 or values.max() < 3:
        return False
    if ((steps == 1) | (values[1:] == 1)).all() and (steps != 0).all():
        return True
    rises = steps[steps > 0]
    return within(steps, 0, FEW) and len(rises) >= 3 and not steps.all() and np.median(rises) == 1


def are_serial_numbers(values: Floats) -> bool:
    return are_codes(values) and bool((np.diff(values) > 0).all())


def is_evenly_spaced(values: Floats) -> bool:
    steps = np.diff(values)
    return is_ordered(values) and bool(np.ptp(steps) <= _UNEVENNESS * np.abs(steps).max())


def are_dense(values: Floats) -> bool:
    """Like the numbers of rows or of a few categories, in any order."""
    return bool(values.min() >= 0 and np.ptp(values) <= 2 * len(np.unique(values)))


def are_dotted_dates(values: Floats) -> bool:
    """Like the year 2000.25, the day and month 31.01, or the month and year 12.2020."""
    if within(values, *RECENT_YEARS):
        return is_ordered(values) and within(np.diff(values), -1, 1)
    if not within(values, 1, 32) or len(values) < SEVERAL or len(np.unique(values // 1)) < 3:
        return False
    months, years = np.round(values % 1 * 100, 6), np.round(values % 1 * 10_000, 6)
    if is_whole(months) and within(months, 1, 12):
        return True
    return bool(values.max() < 13) and is_whole(years) and within(years, *RECENT_YEARS)

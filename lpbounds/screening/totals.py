"""Columns that add up other columns of the same row."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from lpbounds.numerics.arrays import Floats
from lpbounds.screening import column_names as names
from lpbounds.screening.findings import Finding, Role
from lpbounds.screening.value_patterns import FEW, SAMPLE

# The search for subtotals takes the square of the number of columns, or its power of two.
_MOST_FOR_RUNS = 60
_MOST_FOR_SUBSETS = 10
# Totals are often rounded, or mended by hand in a few rows.
_TOTAL_TOLERANCE = 0.01
_SUBTOTAL_TOLERANCE = 0.001
_MOST_ROWS = 0.95
# A group whose sum over all rows is further off than this cannot agree with a subtotal row by row.
_SUBTOTAL_SLACK = 0.1
# A column that is below one of its parts in more of the rows than this is not their total.
_REFUTING_ROWS = 0.25


def find_totals(headers: Sequence[str], columns: Sequence[Floats]) -> dict[int, Finding]:
    """The columns that add up others, by place."""
    if not len(columns):
        return {}
    titles = [names.words(header) for header in headers]
    table = _rows_with_losses(columns)
    named = [i for i, title in enumerate(titles) if names.TOTAL.search(title)]
    found: dict[int, Finding] = {}
    if len(table) <= _MOST_FOR_RUNS:
        # Small sums first, so that a grand total meets only the columns that it is made of.
        for place in np.argsort(np.abs(table).sum(axis=1), kind="stable").tolist():
            others = [i for i in range(len(table)) if i != place and i not in found]
            if place not in found and _is_subtotal(table, place, others, place in named):
                found[place] = Finding(Role.TOTAL, named=place in named)
    rest = [i for i in range(len(table)) if i not in found]
    everything, used = table[rest].sum(axis=0), int(table[rest].any(axis=1).sum())
    # Where gains offset losses, each column can be the sum of the others up to signs.
    for place in sorted(rest, key=lambda i: i not in named) if used > 2 else []:
        if _agree(table[place], everything - table[place], _TOTAL_TOLERANCE, 3):
            found[place] = Finding(Role.TOTAL, named=place in named)
            break
    for place in named:
        others = [i for i in range(len(table)) if i not in found and i not in named]
        if place not in found and (finding := _covers(titles, table, place, others)):
            found[place] = finding
    return found


def _rows_with_losses(columns: Sequence[Floats]) -> Floats:
    """A sample of the rows, of shape (n, m), from all over the table and with 0 for gaps."""
    step = len(columns[0]) // SAMPLE + 1
    table = np.array([column[::step] for column in columns], dtype=float)
    table[~np.isfinite(table)] = 0
    # Sums of the largest floats must not overflow.
    return table[:, table.any(axis=0)] / max(np.abs(table).max(initial=0), 1)


def _agree(total: Floats, parts: Floats, tolerance: float, fewest: int) -> bool:
    held = (total != 0) | (parts != 0)
    close = np.abs(total - parts)[held] <= tolerance * np.abs(total[held])
    return len(close) >= fewest and bool(close.mean() >= _MOST_ROWS)


def _is_subtotal(table: Floats, place: int, others: list[int], named: bool) -> bool:
    others = [i for i in others if table[i].any()]
    tolerance, fewest = (_TOTAL_TOLERANCE, 2) if named else (_SUBTOTAL_TOLERANCE, FEW)
    sums, own = table.sum(axis=1).tolist(), float(table[place].sum())
    # Most groups are ruled out by their sum over all rows, which is quick.
    slack = _SUBTOTAL_SLACK * float(np.abs(table[place]).sum())
    return any(
        _agree(table[place], table[list(group)].sum(axis=0), tolerance, fewest)
        for group in _groups(others, place, named)
        if abs(sum(sums[i] for i in group) - own) <= slack
    )


def _groups(others: list[int], place: int, named: bool) -> Iterator[Sequence[int]]:
    """The sets of columns that one at this place may add up: its neighbours, or any if so named."""
    before, after = [i for i in others if i < place], [i for i in others if i > place]
    yield from (before[-size:] for size in range(2, len(before) + 1))
    yield from (after[:size] for size in range(2, len(after) + 1))
    if named and len(others) <= _MOST_FOR_SUBSETS:
        for size in range(2, len(others) + 1):
            yield from combinations(others, size)
    elif named:
        for first, last in combinations(range(len(others)), 2):
            yield others[first : last + 1]


def _covers(titles: list[str], table: Floats, place: int, others: list[int]) -> Finding | None:
    """For a column that is named as a total, and is not the sum of any others."""
    title = titles[place]
    subject = set(names.GENERAL_WORDS.sub(" ", title).split())
    parts = table[[i for i in others if subject <= set(titles[i].split())]]
    only_total = bool(names.ONLY_TOTAL.search(title))
    if not parts.size:
        return Finding(Role.TOTAL) if only_total else None
    # Some of its parts may not be listed.
    if (table[place] >= parts.sum(axis=0) * (1 - _TOTAL_TOLERANCE)).mean() >= _MOST_ROWS:
        return Finding(Role.TOTAL, clear=not subject)
    # A sum of losses is never less than one of them.
    refuted = parts.min() >= 0 and (table[place] < parts.max(axis=0)).mean() > _REFUTING_ROWS
    if only_total:
        return Finding(Role.TOTAL, clear=not refuted or table.shape[1] < FEW - 1)
    return None if subject or refuted else Finding(Role.TOTAL, clear=False)

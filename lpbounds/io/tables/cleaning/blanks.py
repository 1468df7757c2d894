"""Cells without a number: skipped, or taken as 0."""

import numpy as np

from lpbounds.errors import InputError
from lpbounds.io.tables.formats.cell_values import MISSING
from lpbounds.io.tables.options import Selection
from lpbounds.io.tables.reading.table import Table
from lpbounds.io.tables.selection.choice import listing
from lpbounds.numerics.arrays import Bools

# What data vendors and statistical programs write for a missing value.
_PLACEHOLDERS = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.99, -99999, -999999)


def settle_blanks(table: Table, risks: list[int], selection: Selection) -> None:
    """Put in the zeros, if they are asked for, and say what is skipped."""
    missing, gaps, late, zeros = {}, {}, {}, 0
    for place in risks:
        values, title = table.column(place), table.header.title(place)
        _check_placeholders(table, place)
        if (present := np.isfinite(values)).all():
            continue
        blank = np.isnan(values)
        missing[title] = int(np.count_nonzero(values == MISSING))
        if selection.blanks == "zero":
            values[blank] = 0
            zeros += int(np.count_nonzero(blank))
        else:
            late[title], gaps[title] = _skipped(blank, present)
        if not np.isfinite(values).any():
            raise InputError(f"the column {title!r} holds no numbers.")
    notes = table.remarks.notes
    if zeros:
        notes.append(f"Empty cells taken as 0: {zeros:,}.")
    if listed := _counted(missing):
        notes.append(f"Missing values, such as NA, skipped: {listed}.")
    if listed := _counted(late):
        notes.append(f"Empty cells above the first value skipped: {listed}. See --blanks.")
    # An empty cell adds nothing to the sum of a period, whichever it means.
    if (listed := _counted(gaps)) and selection.blanks is None and selection.period is None:
        table.remarks.warnings.append(
            f"Empty cells inside a column are skipped: {listed}. If they mean no loss, set "
            "--blanks zero. If they mean unknown, set --blanks skip."
        )
    elif listed:
        notes.append(f"Empty cells skipped: {listed}.")


def _check_placeholders(table: Table, place: int) -> None:
    values = table.column(place)
    if (least := float(np.fmin.reduce(values))) not in _PLACEHOLDERS:
        return
    count = int(np.count_nonzero(values == least))
    # A single one is telling only if no other value comes near it.
    if count > 1 or np.count_nonzero(values < least / 2) == 1:
        table.remarks.warnings.append(
            f"{least:g} is taken as a value of {table.header.title(place)!r}, in {count:,} of its "
            "rows. If it marks a missing value, replace it with NA."
        )


def _skipped(blank: Bools, present: Bools) -> tuple[int, int]:
    """The empty cells of a column that only starts late, and those of a column with gaps.

    A column that only ends early is just shorter than the others.
    """
    first, end = int(present.argmax()), len(present) - int(present[::-1].argmax())
    if blank[first:end].any() or (blank[:first].any() and blank[end:].any()):
        return 0, int(np.count_nonzero(blank))
    return int(np.count_nonzero(blank[:first])), 0


def _counted(counts: dict[str, int]) -> str:
    return listing(f"{count:,} in {title}" for title, count in counts.items() if count)


def restore_empty_rows(table: Table) -> None:
    """In a table of nothing but risks, an empty row among the others is a row of empty cells."""
    if not len(inner := table.empty_lines[table.empty_lines < table.lines[-1]]):
        return
    places = np.searchsorted(table.lines, inner)
    table.matrix = np.insert(table.matrix, places, np.nan, axis=1)
    table.lines = np.insert(table.lines, places, inner)

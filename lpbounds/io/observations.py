"""Columns of observed losses, from a file as people save it."""

import csv
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from lpbounds.errors import InputError
from lpbounds.io import columns as kinds
from lpbounds.io.numbers import is_number, parse_number
from lpbounds.io.sheets import Row, Sheet, open_sheet
from lpbounds.model.arrays import Floats
from lpbounds.model.risks import MOST_RISKS

MOST_VALUES = 100_000_000
_MISSING = frozenset({"na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "inf", "-inf"})


class Observations(dict[str, Floats]):
    """Each column's values by its name, which serves as `risks`. `notes` say what was read."""

    notes: list[str]
    _aligned: bool  # whether all columns have their values in the same rows


def read_observations(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> Observations:
    """Read observations from a CSV, TSV or xlsx file, one risk a column.

    Parameters
    ----------
    columns : list of str, optional
        Their names, in any case. By default every numeric column that is not a date, an
        identifier or a total.
    encoding, delimiter, decimal, sheet, header_row : optional
        Detected where the file allows. An ambiguous file raises an error that names the option to
        set. `header_row` counts from 1, and 0 means that there is none.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    wanted = [columns] if isinstance(columns, str) else columns
    try:
        found = _read(
            open_sheet(Path(path), encoding, delimiter, sheet), wanted, decimal, header_row
        )
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    except UnicodeError as error:
        raise InputError(f"{path}: it cannot be decoded ({error}). Set --encoding.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    used = ", ".join(f"{name} ({len(values):,} values)" for name, values in found.items())
    found.notes.insert(0, f"Using {used} from {path}.")
    return found


@dataclass
class _Table:
    sheet: Sheet
    header: list[str]
    header_row: int
    total_rows: list[int]

    def rows(self) -> Iterator[Row]:
        self.total_rows, width = [], len(self.header)
        for number, cells in self.sheet.rows():
            if number <= self.header_row or (cells[0].startswith("#") and len(cells) == 1):
                continue
            label = next(cell for cell in cells if cell.strip()).strip()
            if label[0].isalpha() and kinds.TOTAL.fullmatch(
                kinds.words(label).removeprefix("grand ")
            ):
                self.total_rows.append(number)
            elif len(cells) > width and any(map(str.strip, cells[width:])):
                raise InputError(
                    f"row {number} has {len(cells)} cells under {width} names. Put numbers with "
                    "commas in quotes, or set --delimiter or --header-row."
                )
            else:
                yield number, cells


def _read(
    sheet: Sheet, wanted: Sequence[str] | None, decimal: str | None, header_row: int | None
) -> Observations:
    table = _find_header(sheet, wanted, header_row)
    names, skipped = [" ".join(name.split()) for name in table.header], {}
    if wanted is not None:
        places = kinds.find_columns(names, wanted)
    else:
        skipped = _not_risks(table)
        places = [i for i in range(len(names)) if i not in skipped]
    if len(places) > MOST_RISKS:
        raise InputError(f"it has more than {MOST_RISKS:,} columns. Choose some with --columns.")
    data = _numbers(table, places, decimal or _decimal_mark(table, places))
    if wanted is None:
        for place, values in data.items():
            if np.isnan(values).all():
                skipped[place] = "empty"
            elif reason := kinds.numeric_reason(values[~np.isnan(values)]):
                skipped[place] = reason
        if (
            total := kinds.total_column({i: v for i, v in data.items() if i not in skipped})
        ) is not None:
            skipped[total] = "a total"
    left_out = ", ".join(
        f"{names[i] or f'column {i + 1}'} ({why})"
        for i, why in sorted(skipped.items())
        if names[i] or why != "empty"
    )

    found = Observations()
    for place in (place for place in places if place not in skipped):
        if names[place] in found:
            raise InputError(f"two columns are named {names[place]!r}. Rename one.")
        found[names[place]] = values = data[place][~np.isnan(data[place])]
        if not len(values):
            raise InputError(f"the column {names[place]!r} holds no numbers.")
    gaps = {np.flatnonzero(np.isnan(data[i])).tobytes() for i in places if i not in skipped}
    found._aligned = len(gaps) == 1 == len({len(values) for values in found.values()})
    if not found:
        raise InputError(f"no column looks like a risk: {left_out}. Name them with --columns.")
    if all(
        len(v) >= 10 and v[-1] > v[:-1].max() and np.isclose(v[-1], v[:-1].sum(), 1e-5, 0)
        for v in found.values()
    ):
        raise InputError("its last row is the sum of the others. Delete it, or label it 'Total'.")
    found.notes = [f"Left out: {left_out}. Use --columns to choose otherwise."] * bool(left_out)
    found.notes += [f"Left out: row {number}, a total." for number in table.total_rows[:5]]
    return found


def _find_header(sheet: Sheet, wanted: Sequence[str] | None, given: int | None) -> _Table:
    """The header is the fullest row above the numbers. Titles and notes may stand above it."""
    head = list(islice(sheet.rows(), 200))
    if not head:
        raise InputError("it is empty.")
    if given:
        if not (named := [cells for number, cells in head if number == given]):
            raise InputError(f"row {given} is empty or too far down to be the header.")
        return _Table(sheet, named[0], given, [])
    if wanted and given is None and not all(map(is_number, wanted)):
        for number, cells in head:
            if set(map(kinds.plain, wanted)) <= set(map(kinds.plain, cells)):
                return _Table(sheet, cells, number, [])
    counts = [sum(map(is_number, cells[:100])) for _, cells in head]
    if not max(counts):
        raise InputError("no numbers were found in it. If it has some, set --delimiter.")
    first = next(i for i, count in enumerate(counts) if count > max(counts) / 2)
    above = [row for row, count in zip(head[:first], counts, strict=False) if not count] or head[
        :first
    ]
    above = [row for row in above if kinds.plain("".join(row[1])) not in _MISSING]
    if above and given is None:
        number, cells = max(above[::-1], key=lambda row: sum(map(bool, map(str.strip, row[1]))))
        return _Table(sheet, cells, number, [])
    numeric = [cell.strip() for cell in head[0][1] if is_number(cell)]
    if given is None and all(c.isdigit() and 1900 <= int(c) <= 2100 for c in numeric):
        raise InputError(
            "the first row could be names or data. Set --header-row 1 (or 0 for none)."
        )
    width = max(len(cells) for _, cells in head)
    return _Table(sheet, [str(i + 1) for i in range(width)], 0, [])


def _not_risks(table: _Table) -> dict[int, str]:
    head = [cells for _, cells in islice(table.rows(), 200)]
    reasons = {}
    for place, name in enumerate(table.header):
        cells = [c for row in head for c in row[place : place + 1] if c.strip()]
        cells = [cell for cell in cells if kinds.plain(cell) not in _MISSING]
        if not cells and not name.strip():
            reasons[place] = "empty"
        elif reason := kinds.named_reason(name):
            reasons[place] = reason
        elif cells and not any(map(is_number, cells)):
            reasons[place] = "not numbers"
    return reasons


def _decimal_mark(table: _Table, places: list[int]) -> str:
    """Settled by the first number that can be read in one way only."""
    doubt = None
    for number, cells in table.rows():
        for cell in (cells[place] for place in places if place < len(cells)):
            if "." in cell or "," in cell:
                point, comma = parse_number(cell, "."), parse_number(cell, ",")
                if (point is None) != (comma is None):
                    return "." if comma is None else ","
                if point != comma and ("," in cell or not table.sheet.point_is_decimal):
                    doubt = doubt or f"{cell.strip()!r} in row {number} is {point:g} or {comma:g}"
    if doubt:
        raise InputError(
            f"{doubt}, and no other number tells which. Set --decimal . or --decimal ,"
        )
    return "."


def _numbers(table: _Table, places: list[int], decimal: str) -> dict[int, Floats]:
    """Each column down its rows, with NaN for an empty cell."""
    parts: dict[int, list[Floats]] = {place: [np.zeros(0)] for place in places}
    rows, count = table.rows(), 0
    while block := list(islice(rows, 2**16 // len(table.header) + 1)):
        if (count := count + len(block) * len(places)) > MOST_VALUES:
            raise InputError(f"it has more than {MOST_VALUES:,} values. Choose fewer --columns.")
        numbers = [number for number, _ in block]
        cells = list(zip_longest(*(row for _, row in block), fillvalue=""))
        for place in places:
            column = cells[place] if place < len(cells) else ("",) * len(block)
            parts[place].append(_column(column, numbers, table.header[place].strip(), decimal))
    return {place: np.concatenate(parts.pop(place)) for place in places}


def _column(cells: Sequence[str], rows: list[int], name: str, decimal: str) -> Floats:
    text = "".join(cells)
    if "_" not in text and (decimal == "." or "." not in text):
        try:
            quick = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            if np.isfinite(values := np.fromiter(map(float, quick), float, len(cells))).all():
                return values
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if cell.strip():
            if (value := parse_number(cell, decimal)) is None:
                fix = "Correct it or empty the cell."
                if is_number(cell):
                    fix = (
                        f"The decimal mark was taken to be {decimal!r}; set --decimal if it is not."
                    )
                where = f"in row {rows[i]} of column {name!r}"
                raise InputError(f"{cell.strip()[:40]!r} {where} is not a number. {fix}")
            values[i] = value
    return values

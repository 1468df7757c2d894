"""What every kind of file is read into: blocks of rows, whose columns convert at once."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from lpbounds.io.tables.formats.cell_values import dissect, value_of
from lpbounds.numerics.arrays import Bools, Floats, Ints

MOST_BYTES = 2 * 2**30

Cell = str | float
Currencies = set[tuple[int, str]]  # each with the place of the column that it was seen in


class Block(Protocol):
    lines: Ints  # the number that an editor shows for each row
    widths: Ints  # how many cells each row has
    filled: Bools  # whether it holds anything

    def row(self, index: int) -> list[str]: ...

    def texts(self, place: int, rows: Ints) -> list[str]: ...

    def may_hold(self, word: str) -> bool:
        """False if it is quick to see that no cell has the word in it."""

    def beyond(self, width: int) -> Ints:
        """The rows that may hold something to the right of this many columns."""

    def marked(self, places: Sequence[int], rows: Bools) -> Iterator[tuple[int, str]]:
        """Cells that tell all that these can of the decimal mark, with their line numbers."""

    def numbers(self, places: Sequence[int], decimal: str) -> tuple[Floats, Currencies]:
        """Shape (columns, rows), with BLANK, MISSING or TEXT where there is no number."""


@dataclass(frozen=True)
class Source:
    blocks: Callable[[], Generator[Block]]  # each call starts afresh
    # About how many rows there are, or 0 if that is slow to find. It exceeds the number passed
    # only if the rows that are not empty do.
    count_rows: Callable[[int], int] = lambda most: 0
    delimiter: str | None = None  # None if the file itself keeps the cells apart
    named: bool = False  # whether the first row is sure to hold the names
    # Whether the header may be one name short, as R writes it above row names.
    allows_row_names: bool = False
    notes: list[str] = field(default_factory=list)


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


class CellBlock:
    """Rows of cells that the file has typed. A number is never parsed again."""

    def __init__(self, rows: Sequence[tuple[int, Sequence[Cell]]]) -> None:
        self._rows = [cells for _, cells in rows]
        self.lines: Ints = np.array([line for line, _ in rows], dtype=int)
        self.widths: Ints = np.array([len(cells) for cells in self._rows], dtype=int)
        self.filled: Bools = np.array(
            [any(cell_text(cell).strip() for cell in cells) for cells in self._rows], dtype=bool
        )

    def _column(self, place: int) -> list[Cell]:
        return [cells[place] if place < len(cells) else "" for cells in self._rows]

    def row(self, index: int) -> list[str]:
        return [cell_text(cell) for cell in self._rows[index]]

    def texts(self, place: int, rows: Ints) -> list[str]:
        column = self._column(place)
        return [cell_text(column[row]) for row in rows.tolist()]

    def may_hold(self, word: str) -> bool:
        return True

    def beyond(self, width: int) -> Ints:
        return np.flatnonzero(self.widths > width)

    def marked(self, places: Sequence[int], rows: Bools) -> Iterator[tuple[int, str]]:
        for place in places:
            yield from marked_cells(self._column(place), self.lines, rows)

    def numbers(self, places: Sequence[int], decimal: str) -> tuple[Floats, Currencies]:
        return convert_columns(self._column, places, len(self._rows), decimal)


def marked_cells(cells: Sequence[Cell], lines: Ints, rows: Bools) -> Iterator[tuple[int, str]]:
    for cell, line, wanted in zip(cells, lines.tolist(), rows.tolist(), strict=True):
        if wanted and isinstance(cell, str) and ("." in cell or "," in cell):
            yield line, cell


def convert_columns(
    column_at: Callable[[int], Sequence[Cell] | Floats],
    places: Sequence[int],
    rows: int,
    decimal: str,
) -> tuple[Floats, Currencies]:
    """`Block.numbers` for typed columns. One that is an array is converted already."""
    values = np.empty((len(places), rows))
    currencies: Currencies = set()
    for i, place in enumerate(places):
        if isinstance(column := column_at(place), np.ndarray):
            values[i] = column
        else:
            values[i], seen = _convert_cells(column, decimal)
            currencies |= {(place, currency) for currency in seen}
    return values, currencies


def _convert_cells(cells: Sequence[Cell], decimal: str) -> tuple[list[float], set[str]]:
    """Their values, and the currencies that they name."""
    meanings = {cell: value_of(cell, decimal) for cell in set(cells) if isinstance(cell, str)}
    numbers = filter(None, (dissect(text, decimal) for text in meanings))
    currencies = {number.currency for number in numbers if number.currency}
    return [meanings[cell] if isinstance(cell, str) else cell for cell in cells], currencies

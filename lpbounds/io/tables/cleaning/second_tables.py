"""A table that stands below the first, under a title or an empty row."""

import numpy as np

from lpbounds.io.tables.formats.cell_values import is_faulty_number
from lpbounds.io.tables.reading.labels import Labels, shape_of
from lpbounds.io.tables.reading.table import LeftOut, Table
from lpbounds.numerics.arrays import Bools, Floats, Ints
from lpbounds.screening.column_names import is_key, plain

# Each takes a pass over the keys. A table that goes on past so many has pages.
_MOST_BREAKS = 20


def drop_second_table(table: Table, numeric: Bools) -> bool:
    """`numeric` marks the rows with numbers. A header that only starts a new page is passed."""
    breaks = np.flatnonzero(numeric[:-1] & ~numeric[1:])[:_MOST_BREAKS] + 1
    for start in breaks.tolist():
        if not numeric[start:].any():
            break
        end = start + int(numeric[start:].argmax())
        header = next((row for row in range(start, end) if _is_header(table, row)), None)
        if header is None:
            _check_title(table, numeric, start, end)
            continue
        line = int(table.lines[header])
        if _keys_go_on(table, numeric, start, end):
            continue
        if line == table.lines[start - 1] + 1:
            _check_title(table, numeric, start, end)
            continue
        table.remarks.left_out.append(
            LeftOut("row", f"a second table, from row {line}", "below the first")
        )
        table.remarks.warnings.append(
            f"Only the first table is read. Another has its header in row {line}: to read that, "
            f"set --header-row {line}. If they are one table, delete the rows between them."
        )
        table.keep_rows(np.arange(len(numeric)) < start)
        return True
    return False


def _texts(table: Table, row: int) -> dict[int, str]:
    line = int(table.lines[row])
    return {place: cells[line] for place, cells in table.texts.items() if line in cells}


def _is_header(table: Table, row: int) -> bool:
    """The same names again, or a different name over every column of amounts."""
    names = table.header.names
    amounts = [i for i in table.slots if not is_key(names[i])]
    texts = {i: text for i, text in _texts(table, row).items() if i in amounts}
    if not texts or any(map(is_faulty_number, texts.values())):
        return False
    if all(plain(text) == plain(names[place]) for place, text in texts.items()):
        return True
    return len(set(texts.values())) == len(amounts) > 1


def _keys(table: Table) -> Floats | Ints | None:
    first = table.header.first
    if first in table.labels:
        return table.labels[first].codes
    return (
        table.column(first) if first in table.slots and is_key(table.header.names[first]) else None
    )


def _keys_go_on(table: Table, numeric: Bools, start: int, end: int) -> bool:
    """Whether the first column takes up, in row `end`, where it left off before row `start`."""
    if (keys := _keys(table)) is None:
        return False
    if labels := table.labels.get(table.header.first):
        last, following = (labels.names[labels.codes[row]] for row in (start - 1, end))
        fresh = labels.codes[end] == Labels.OTHER or labels.codes[end] not in keys[:start]
        return fresh and shape_of(last) == shape_of(following)
    above = keys[:start][numeric[:start] & np.isfinite(keys[:start])]
    if not len(above) or not np.isfinite(keys[end]):
        return False
    step, span = float(keys[end] - above[-1]), float(above[-1] - above[0])
    # Months as 200912 and 201001 lie far apart, though not for their size.
    return step * span >= 0 and abs(step) <= max(abs(span), abs(float(above[-1])) / 100, 1)


def _check_title(table: Table, numeric: Bools, start: int, end: int) -> None:
    """Below a title alone, or a header alone, the dates may start again."""
    if (keys := _keys(table)) is None or keys[end] != keys[int(numeric.argmax())]:
        return
    apart = table.lines[end] - table.lines[start - 1] > end - start + 1
    if (apart or _texts(table, start)) and len(np.unique(keys[:start][numeric[:start]])) == numeric[
        :start
    ].sum() > 1:
        table.remarks.warnings.append(
            f"The first column starts again in row {table.lines[end]}, and the rows from there "
            "are pooled with those above. If they are another table, delete them."
        )

"""The rows that --where keeps."""

import numpy as np

from lpbounds.errors import InputError
from lpbounds.io.tables.formats.blocks import cell_text
from lpbounds.io.tables.formats.cell_values import value_of
from lpbounds.io.tables.options import Selection
from lpbounds.io.tables.reading.table import LeftOut, Table
from lpbounds.io.tables.selection.choice import listing
from lpbounds.numerics.arrays import Bools
from lpbounds.screening.column_names import plain


def keep_matching_rows(table: Table, selection: Selection) -> None:
    for name, value in selection.conditions:
        place = table.header.place(name)
        title = table.header.title(place)
        if not (kept := _matches(table, place, value)).any():
            raise InputError(
                f"no row has {value!r} as its {title}. Set --where to one of "
                f"{listing(distinct_values(table, place))}."
            )
        if not kept.all():
            table.remarks.left_out.append(LeftOut("row", f"another {title}", "not chosen"))
            table.keep_rows(kept)


def _matches(table: Table, place: int, value: str) -> Bools:
    if labels := table.labels.get(place):
        return np.array([plain(name) == plain(value) for name in labels.names])[labels.codes]
    numbers = [x for x in (value_of(value, "."), value_of(value, table.decimal)) if np.isfinite(x)]
    return np.isin(table.column(place), numbers[:1])


def distinct_values(table: Table, place: int) -> list[str]:
    """Those of a column of labels or of numbers, as they are typed."""
    if labels := table.labels.get(place):
        return [labels.names[code] for code in np.unique(labels.codes) if labels.names[code]]
    column = table.column(place)
    return [cell_text(value) for value in np.unique(column[np.isfinite(column)]).tolist()]

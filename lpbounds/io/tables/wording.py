"""The notes that say what was read and what was left out."""

from collections.abc import Mapping, Sequence

from lpbounds.io.tables.reading.table import LeftOut, Table
from lpbounds.io.tables.selection.arrangement import Risk
from lpbounds.io.tables.selection.choice import listing
from lpbounds.model.risks.conversion import Discrete


def used_note(risks: Mapping[str, Risk], path: str) -> str:
    def described(name: str, risk: Risk) -> str:
        if isinstance(risk, Discrete):
            return f"{name} ({len(risk.values):,} scenarios)"
        return f"{name} ({len(risk):,} values)"

    return f"Using {listing(described(*pair) for pair in risks.items())} from {path}."


def left_out_notes(left_out: Sequence[LeftOut]) -> list[str]:
    columns = [
        f"{each.name} ({each.reason})"
        for each in left_out
        if each.kind == "column" and each.reason != "not chosen"
    ]
    rows = [_rows(each) for each in left_out if each.kind == "row"]
    notes = [f"Left out: {listing(columns)}. Use --columns to choose otherwise."] * bool(columns)
    return notes + [f"Left out: {listing(rows)}."] * bool(rows)


def _rows(each: LeftOut) -> str:
    if each.row is None:
        return f"the rows of {each.name} ({each.reason})"
    return f"row {each.row} ({', '.join(filter(None, [each.name, each.reason]))})"


def unit_notes(table: Table, risks: list[int]) -> list[str]:
    """Units are never converted, which matters if they differ."""
    units = {place: ", ".join(table.currencies.get(place, ())) for place in risks}
    for row in table.header.skipped:
        if row.is_units:
            units |= {i: row.cells[i] for i in risks if i < len(row.cells) and row.cells[i]}
    units = {place: unit for place, unit in units.items() if unit}
    if len(set(units.values())) < 2:
        return []
    each = listing(f"{table.header.title(place)} in {unit}" for place, unit in units.items())
    return [f"The units differ, and are not converted: {each}. Use --weights to convert them."]

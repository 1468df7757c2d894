"""The probabilities of rows, from a column of them."""

import numpy as np

from lpbounds.errors import InputError
from lpbounds.io.tables.reading.table import Remarks, Table
from lpbounds.io.tables.selection.choice import require_numbers
from lpbounds.numerics.arrays import Floats

_EXACT = 1e-9
# More than this is a scenario that is missing, rather than rounding.
ROUNDING = 1e-4
_ROUNDING_OF_EQUALS = 0.01


def read_weights(table: Table, place: int) -> Floats:
    require_numbers(table, place)
    weights = table.column(place).copy()
    if (wrong := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise InputError(
            f"row {table.lines[wrong.argmax()]} of column {table.header.title(place)!r} has no "
            "probability. Give every row a number from 0."
        )
    return weights


def as_probabilities(weights: Floats, what: str, remarks: Remarks) -> Floats:
    """Weights that sum to 1 or to 100, up to the digits that they were written with."""
    total = float(weights.sum())
    if abs(total - 1) <= _EXACT:
        return weights
    whole = 100 if total > 50 else 1
    if abs(total / whole - 1) > (ROUNDING if np.ptp(weights) else _ROUNDING_OF_EQUALS):
        raise InputError(
            f"the probabilities {what} sum to {total:.10g}, not 1. Add a row for the rest, such as "
            "no loss. If they are weights, divide them by their sum."
        )
    remarks.notes.append(f"The probabilities {what} are divided by their sum, {total:.10g}.")
    return weights / (whole if abs(total / whole - 1) <= _EXACT else total)

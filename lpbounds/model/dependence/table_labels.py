"""The labels of a joint table that came as a DataFrame. Its cells are read by their places."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.risks.conversion import as_numbers
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.floats import columns_of, is_frame

# Labels that were computed, or held as float32, are off by less than this part of the largest.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Axis:
    name: str | None
    values: tuple[float, ...]  # empty unless the labels are numbers

    @classmethod
    def of(cls, index: object, labels: Sequence[object]) -> "Axis":
        name, values = getattr(index, "name", None), []
        with suppress(InputError):
            values = as_numbers(np.array(labels, dtype=object), "The labels").ravel().tolist()
        return cls(None if name is None else str(name), tuple(values))

    def lists(self, atoms: Floats) -> bool:
        """Whether each label is plainly one of them, though its last digits may differ."""
        room = min(_ROUNDING * np.abs(atoms).max(), np.diff(atoms).min(initial=np.inf) / 4)
        fits = len(self.values) == len(atoms)
        return fits and bool((np.abs(np.sort(self.values) - atoms) <= room).all())


@dataclass(frozen=True)
class TableLabels:
    axes: tuple[Axis, ...] = ()

    @classmethod
    def of(cls, table: object) -> "TableLabels":
        if not is_frame(table):
            return cls()
        index, columns = getattr(table, "index", ()), [name for name, _ in columns_of(table)]
        return cls((Axis.of(index, list(index)), Axis.of(table.columns, columns)))

    def contradict(self, cells: Floats, atoms: Sequence[Floats], names: Sequence[str]) -> bool:
        """Whether the labels make it another table than the places do."""
        if len(self.axes) != len(atoms):
            return False
        axes, meant = self.axes, cells
        if self._is_transposed(atoms, names):
            axes, meant = axes[::-1], cells.T
        for place, (axis, own) in enumerate(zip(axes, atoms, strict=True)):
            if axis.lists(own) and len(own) == meant.shape[place]:
                meant = meant.take(np.argsort(axis.values), axis=place)
        return not np.array_equal(meant, cells)

    def _is_transposed(self, atoms: Sequence[Floats], names: Sequence[str]) -> bool:
        rows, columns = self.axes
        if len(set(names)) == 2 and (rows.name in names or columns.name in names):
            return rows.name == names[1] or columns.name == names[0]
        return rows.lists(atoms[1]) and columns.lists(atoms[0]) and not rows.lists(atoms[0])

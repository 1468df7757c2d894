"""The result of a sweep."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from lpbounds.io.journal import Point
from lpbounds.io.output import Record, Tabular
from lpbounds.plot.curves import draw_bands, value_label
from lpbounds.printing import span
from lpbounds.questions.quantity import Quantity
from lpbounds.text import html_table, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Sweep(Tabular):
    """Iterates over its points, each with `x`, `lower`, `upper`, `converged` and `error`.

    A point that failed has the ends -inf and inf, and the reason in `error`.
    """

    quantity: str
    points: tuple[Point, ...]
    _over_parameter: bool = field(default=False, compare=False)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def records(self) -> list[Record]:
        return [{"quantity": self.quantity} | asdict(point) for point in self]

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the brackets as a band."""
        band = {label or self.quantity: [(p.x, p.lower, p.upper) for p in self]}
        return draw_bands(ax, band, {}, (self._argument, value_label(self.quantity)))

    def _table(self) -> tuple[list[str], list[list[str]]]:
        is_minimum = Quantity(self.quantity).is_minimum
        rows = [[f"{p.x:,.10g}", span(p.lower, p.upper, is_minimum)] for p in self]
        notes = [p.error or "not converged" * (not p.converged) for p in self]
        if not any(notes):
            return [self._argument, self.quantity], rows
        rows = [[*row, note] for row, note in zip(rows, notes, strict=True)]
        return [self._argument, self.quantity, "note"], rows

    @property
    def _argument(self) -> str:
        if self._over_parameter:
            return "parameter"
        return "level" if Quantity(self.quantity).takes_level else "threshold"

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


class Stopped(KeyboardInterrupt):
    """Ctrl-C during a sweep. `sweep` holds the points that were done by then."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(f"after {len(sweep)} points")
        self.sweep = sweep

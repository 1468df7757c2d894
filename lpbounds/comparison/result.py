"""The result of setting analytic bounds beside LP brackets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.coupling import Coupling
from lpbounds.io.output import Tabular, text_table
from lpbounds.plot.figures import draw_bounds
from lpbounds.printing import html_table, interval

SHARP, LOOSE, VIOLATED, UNDECIDED = "sharp", "valid but not sharp", "violated", "undecided"


@dataclass(frozen=True, eq=False)
class Verdict:
    """One bound at one threshold or level.

    Attributes
    ----------
    bound : str
        Its name.
    at : float or tuple
        The threshold or the level.
    value : float
    bracket : Bracket
        Around the sharp bound.
    gap : float
        How far the value lies on the safe side of what the bracket's coupling reaches.
    verdict : {'sharp', 'valid but not sharp', 'violated', 'undecided'}
    """

    bound: str
    at: Any
    value: float
    bracket: Bracket
    gap: float
    verdict: str

    @property
    def counterexample(self) -> Coupling | None:
        """The coupling that violates the bound, if one does."""
        return self.bracket.coupling if self.verdict == VIOLATED else None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """Iterates over its `Verdict` rows, and prints as a table.

    Attributes
    ----------
    scenarios : dict
        For each named dependence that applies, its value at each threshold or level.
    notes : tuple of str
        Which bounds do not apply, and why.
    """

    rows: tuple[Verdict, ...]
    scenarios: dict[str, dict[float, float]]
    notes: tuple[str, ...]
    _argument: str

    @classmethod
    def joined(cls, parts: Sequence["Comparison"]) -> "Comparison":
        """One comparison from several of the same kind."""
        scenarios: dict[str, dict[float, float]] = {}
        for part in parts:
            for name, values in part.scenarios.items():
                scenarios.setdefault(name, {}).update(values)
        notes = dict.fromkeys(note for part in parts for note in part.notes)
        return cls(
            tuple(row for part in parts for row in part),
            scenarios,
            tuple(notes),
            parts[0]._argument,
        )

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def records(self) -> list[dict[str, Any]]:
        return [
            {
                "quantity": row.bracket.quantity,
                self._argument: row.at,
                "bound": row.bound,
                "value": row.value,
                "lower": row.bracket.lower,
                "upper": row.bracket.upper,
                "converged": row.bracket.converged,
                "gap": row.gap,
                "verdict": row.verdict,
            }
            for row in self.rows
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw the bounds as lines, the scenarios dotted, and the brackets as bars.

        A vector threshold is placed by its first component.
        """
        rows = sorted(self.rows, key=lambda row: row.at)
        both = len({row.bracket.quantity for row in rows}) > 1
        bounds: dict[str, Any] = {}
        brackets: dict[str, Any] = {}
        for row in rows:
            quantity, x = row.bracket.quantity, float(np.atleast_1d(row.at)[0])
            bounds.setdefault(row.bound + f", {quantity}" * both, []).append((x, row.value))
            ends = (x, row.bracket.lower, row.bracket.upper)
            brackets.setdefault(f"LP bracket, {quantity}", {})[ends] = None
        scenarios = {name: sorted(values.items()) for name, values in self.scenarios.items()}
        series: list[Any] = [
            {name: tuple(zip(*points, strict=True)) for name, points in each.items()}
            for each in (bounds, scenarios, brackets)
        ]
        labels = ("level", "VaR") if self._argument == "level" else ("s", "probability")
        return draw_bounds(ax, series[0], series[1], series[2], labels)

    def _table(self) -> tuple[list[str], list[list[str]]]:
        header = ["quantity", self._argument, "bound", "value", "LP bracket", "gap", "verdict"]
        rows = [
            [
                *(
                    row.bracket.quantity,
                    ", ".join(f"{x:.10g}" for x in np.atleast_1d(row.at)),
                    row.bound,
                    f"{row.value:.7g}",
                ),
                *(interval(row.bracket.lower, row.bracket.upper), f"{row.gap:.2g}", row.verdict),
            ]
            for row in self.rows
        ]
        return header, rows

    def __repr__(self) -> str:
        return "\n".join([text_table(*self._table()), *self.notes])

    def _repr_html_(self) -> str:
        return html_table(*self._table(), self.notes)

"""The simplex method in exact fractions, for small programs."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple


class Row(NamedTuple):
    """low <= coefficients . x <= high, where None is no bound."""

    coefficients: Sequence[Fraction | int]
    low: Fraction | None
    high: Fraction | None


class Polytope:
    """The x >= 0 that meet the rows, a bounded set. Each solve starts where the last one ended.

    The tableau has a column for each variable and slack, and then the right-hand side. Artificial
    variables never enter again, so they have negative numbers in `basis` and no columns.
    """

    def __init__(self, rows: Sequence[Row]) -> None:
        self.tableau = _equations(rows)
        self.basis = [-1 - i for i in range(len(self.tableau))]
        gains = [sum(column) for column in zip(*self.tableau, strict=True)]
        self._climb(gains)
        self.is_empty = gains[-1] != 0
        if not self.is_empty:
            self._drop_artificials()

    def maximum(self, objective: Sequence[Fraction | int]) -> Fraction:
        if self.is_empty:
            raise ValueError("An empty set has no maximum.")
        gains = [*map(Fraction, objective)] + [0] * (len(self.tableau[0]) - len(objective))
        for row, column in zip(self.tableau, self.basis, strict=True):
            _eliminate(gains, row, column)
        self._climb(gains)
        return -Fraction(gains[-1])

    def minimum(self, objective: Sequence[Fraction | int]) -> Fraction:
        return -self.maximum([-c for c in objective])

    def _climb(self, gains: list[Fraction]) -> None:
        """Bland's rule, the first column and the first basic variable, cannot cycle."""
        while (column := next((j for j, g in enumerate(gains[:-1]) if g > 0), None)) is not None:
            _, _, leaving = min(
                (row[-1] / row[column], self.basis[i], i)
                for i, row in enumerate(self.tableau)
                if row[column] > 0
            )
            self._pivot(leaving, column)
            _eliminate(gains, self.tableau[leaving], column)

    def _pivot(self, i: int, column: int) -> None:
        divisor = self.tableau[i][column]
        pivot = self.tableau[i] = [a and a / divisor for a in self.tableau[i]]
        self.basis[i] = column
        for row in self.tableau:
            if row is not pivot:
                _eliminate(row, pivot, column)

    def _drop_artificials(self) -> None:
        for i in reversed(range(len(self.basis))):
            if self.basis[i] < 0:
                column = next((j for j, a in enumerate(self.tableau[i]) if a), None)
                if column is None:
                    del self.tableau[i], self.basis[i]
                else:
                    self._pivot(i, column)


def _equations(rows: Sequence[Row]) -> list[list[Fraction]]:
    """The rows with slacks, and with signs that make each right-hand side non-negative."""
    sides = []
    for coefficients, low, high in rows:
        bounds = [(low, 0)] if low == high else [(low, -1), (high, 1)]
        sides += [(coefficients, bound, slack) for bound, slack in bounds if bound is not None]
    unequal = [i for i, (_, _, slack) in enumerate(sides) if slack]
    equations = []
    for i, (coefficients, bound, slack) in enumerate(sides):
        entries = [*coefficients, *(slack * (i == j) for j in unequal), bound]
        sign = -1 if bound < 0 else 1
        equations.append([a and Fraction(sign * a) for a in entries])
    return equations


def _eliminate(row: list[Fraction], pivot: Sequence[Fraction], column: int) -> None:
    if factor := row[column]:
        for j, a in enumerate(pivot):
            if a:
                row[j] -= factor * a

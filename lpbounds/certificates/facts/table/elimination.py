"""Linear constraints in fractions, solved near a point that nearly meets them."""

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

from lpbounds.numerics import clock
from lpbounds.numerics.budget import OverBudget

# Operations on fractions, of which a million take some seconds.
MOST_WORK = 1_000_000

_Key = TypeVar("_Key")
Row = dict[int, Fraction]
# A constant under the key None, and multiples of unknown numbers from 0 to 1, each under its name.
Affine = dict[object, Fraction]


@dataclass(frozen=True)
class Constraint:
    """The row times x equals the bound, or is at least that."""

    row: Row
    bound: Affine
    is_equation: bool = False


def solve_near(start: Sequence[Fraction], constraints: Sequence[Constraint]) -> list[Affine] | None:
    """A non-negative x that meets the constraints for any unknown numbers, if one is found.

    The equations are solved for the largest entries, and the other entries keep their values. An
    inequality that then fails is made an equation too.
    """
    system = _System(start)
    if not all(system.add(each) for each in constraints if each.is_equation):
        return None
    waiting = [each for each in constraints if not each.is_equation]
    waiting += [Constraint({j: Fraction(1)}, {}) for j in range(len(start))]
    while True:
        x, rank = system.solution(), system.rank
        broken = [each for each in waiting if least(system.surplus(each, x)) < 0]
        if not broken:
            return x
        for constraint in broken:
            system.add(constraint)
        if system.rank == rank:
            return None


def least(value: Affine) -> Fraction:
    return sum((c for name, c in value.items() if name is None or c < 0), Fraction(0))


class _System:
    """Gaussian elimination on sparse rows, for the change from the start."""

    def __init__(self, start: Sequence[Fraction]) -> None:
        self._start, self._work = start, 0
        # Each pivot's column is its right side, less its row times later pivots and free columns.
        self._pivots: list[tuple[int, Row, Affine]] = []
        self._places: dict[int, int] = {}

    @property
    def rank(self) -> int:
        return len(self._pivots)

    def add(self, constraint: Constraint) -> bool:
        """Make it an equation, unless that contradicts those before."""
        row, side = dict(constraint.row), dict(constraint.bound)
        side[None] = side.get(None, Fraction(0)) - sum(a * self._start[j] for j, a in row.items())
        self._spend(len(row))
        due = sorted(self._places[j] for j in row if j in self._places)
        while due:
            column, pivot_row, pivot_side = self._pivots[heapq.heappop(due)]
            if factor := row.pop(column, 0):
                for j in (pivot_row.keys() & self._places.keys()) - row.keys():
                    heapq.heappush(due, self._places[j])
                self._subtract(row, pivot_row, factor)
                self._subtract(side, pivot_side, factor)
        if not (row := {j: a for j, a in row.items() if a}):
            return not any(side.values())
        column = max(row, key=lambda j: abs(row[j]) * self._start[j])
        scale = row.pop(column)
        self._places[column] = len(self._pivots)
        scaled = {j: a / scale for j, a in row.items()}
        self._pivots.append((column, scaled, {name: c / scale for name, c in side.items()}))
        return True

    def solution(self) -> list[Affine]:
        changes: dict[int, Affine] = {}
        for column, row, side in reversed(self._pivots):
            changes[column] = change = dict(side)
            for j in row.keys() & changes.keys():
                self._subtract(change, changes[j], row[j])
        x: list[Affine] = [{None: value} for value in self._start]
        for column, change in changes.items():
            self._subtract(x[column], change, -1)
        return x

    def surplus(self, constraint: Constraint, x: Sequence[Affine]) -> Affine:
        total: Affine = {}
        self._subtract(total, constraint.bound, 1)
        for j, a in constraint.row.items():
            self._subtract(total, x[j], -a)
        return total

    def _subtract(
        self, target: dict[_Key, Fraction], other: Mapping[_Key, Fraction], factor: Fraction | int
    ) -> None:
        self._spend(len(other))
        for key, value in other.items():
            target[key] = target.get(key, 0) - factor * value

    def _spend(self, work: int) -> None:
        clock.checkpoint()
        self._work += work
        if self._work > MOST_WORK:
            raise OverBudget("the system is too large to be solved in fractions")

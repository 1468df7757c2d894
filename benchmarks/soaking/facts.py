"""The facts of a case, and the copulas that they name, from their textbook formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import mpmath
import numpy as np

from .source import Call

# An irrational number is enclosed to this many digits, far below any product of tiny atoms.
DIGITS = 120
GUARD_DIGITS = 60

Enclosure = tuple[Fraction, Fraction]


@dataclass(frozen=True)
class Copula:
    family: str
    parameter: int | None = None

    def node(self) -> Call:
        parameters = [] if self.parameter is None else [self.parameter]
        return Call(f"lpb.copulas.{self.family}", *parameters)

    def cdf(self, levels: Sequence[Fraction]) -> Enclosure:
        u = [level for level in levels if level < 1]
        if self.family == "Independence" or len(u) < 2 or min(u) == 0:
            value = Fraction(math.prod(u))
        elif self.family == "Comonotonic":
            value = min(u)
        elif self.family == "Countermonotonic":
            value = max(sum(u) - 1, Fraction(0))
        elif self.family == "Pareto" and self.parameter == 1:
            value = _pareto(u, Fraction(1))
        else:
            return self._irrational_cdf(u)
        return value, value

    def _irrational_cdf(self, levels: Sequence[Fraction]) -> Enclosure:
        formula = {"Frank": _frank, "Pareto": _pareto}[self.family]
        with mpmath.workdps(DIGITS + GUARD_DIGITS):
            u = [mpmath.mpf(level.numerator) / level.denominator for level in levels]
            units = int(formula(u, mpmath.mpf(self.parameter)) * 10**DIGITS)
        return Fraction(units - 1, 10**DIGITS), Fraction(units + 2, 10**DIGITS)


def _frank(u: Sequence[mpmath.mpf], delta: mpmath.mpf) -> mpmath.mpf:
    whole = mpmath.expm1(-delta)
    return -mpmath.log1p(whole * math.prod(mpmath.expm1(-delta * x) / whole for x in u)) / delta


def _pareto(u: Sequence[mpmath.mpf | Fraction], gamma: mpmath.mpf | Fraction) -> mpmath.mpf:
    """By inclusion and exclusion, since the survival copula is Clayton's."""
    return sum(
        (-1) ** size * (1 + sum((1 - x) ** (-1 / gamma) - 1 for x in subset)) ** -gamma
        for size in range(len(u) + 1)
        for subset in combinations(u, size)
    )


@dataclass(frozen=True)
class Fact:
    """`kind` is the class in lpbounds. `numbers` are a range of correlations, or a variance."""

    kind: str
    indices: tuple[int, ...] = ()
    copula: Copula | None = None
    table: np.ndarray | None = None
    numbers: tuple[Fraction, ...] = ()

    def node(self) -> Call:
        args = [self.indices] if self.indices else []
        if self.copula:
            args.append(self.copula.node())
        if self.table is not None:
            args.append(self.table.astype(float).tolist())
        return Call(f"lpb.{self.kind}", *args, *map(float, self.numbers))

    @property
    def bounds_below(self) -> bool:
        return self.kind != "CopulaAtMost"

    @property
    def bounds_above(self) -> bool:
        return self.kind in ("CopulaAtMost", "Joint")

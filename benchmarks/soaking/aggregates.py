"""How the risks of a case combine, worked out from the definitions in the manual."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import Self

import numpy as np

from . import functions
from .decimals import read, written
from .risks import Risk
from .source import Call, Name


@dataclass(frozen=True)
class Aggregate:
    """`name` is that of a psi, or of a function in functions.py. The rest has an entry a risk."""

    name: str = "sum"
    weights: tuple[Fraction, ...] = ()
    deductibles: tuple[Fraction, ...] = ()
    limits: tuple[Fraction, ...] = ()

    @property
    def is_function(self) -> bool:
        return self.name in functions.RISING + functions.FIRST_RISING + functions.NOT_MONOTONE

    @property
    def is_linear(self) -> bool:
        return self.name in ("sum", "WeightedSum")

    @property
    def is_symmetric(self) -> bool:
        """Whether the risks can change places, when their own parameters go with them."""
        return self.name != "ratio" and not self.is_function

    def weight(self, i: int) -> Fraction:
        return self.weights[i] if self.weights else Fraction(1)

    def taken(self, order: Sequence[int]) -> Self:
        """The aggregate of the risks at these places."""
        parameters = {key: getattr(self, key) for key in ("weights", "deductibles", "limits")}
        return replace(self, **{k: tuple(v[i] for i in order) for k, v in parameters.items() if v})

    def node(self, n: int) -> object:
        weights, deductibles, limits = (
            list(map(written, numbers)) for numbers in (self.weights, self.deductibles, self.limits)
        )
        if self.name == "WeightedSum":
            return Call("lpb.WeightedSum", weights)
        if self.name == "Layers":
            return Call("lpb.Layers", deductibles, limits, weights)
        if self.is_function:
            rest = -1 if self.name in functions.FIRST_RISING else 1
            return Call("lpb.Monotone", Name(self.name), [1] + [rest] * (n - 1))
        return self.name

    def totals(self, points: np.ndarray, risks: Sequence[Risk]) -> np.ndarray:
        """The total of each row: exact for an array of fractions, and rounded for floats."""
        number = Fraction if points.dtype == object else float
        columns = list(np.moveaxis(points, 1, 0))
        if self.is_function:
            values = self._returned(points.astype(float))
            return np.array(list(map(read, values))) if number is Fraction else values
        if self.name == "ratio":
            return _ratio(*columns, negative_divisor=risks[1].support[0] < 0)
        if self.name in ("product", "max", "min"):
            operation = {"product": np.multiply, "max": np.maximum, "min": np.minimum}[self.name]
            return reduce(operation, columns)
        if self.name == "Layers":
            terms = zip(columns, self.deductibles, self.limits, strict=True)
            columns = [np.minimum(np.maximum(x - number(d), 0), number(m)) for x, d, m in terms]
        return sum(number(self.weight(i)) * x for i, x in enumerate(columns))

    def _returned(self, points: np.ndarray) -> np.ndarray:
        function = getattr(functions, self.name)
        if self.name.startswith("batch"):
            return function(points)
        if self.name.startswith("arguments"):
            return function(*points.T)
        return np.array([function(x) for x in points])


def _ratio(x: np.ndarray, y: np.ndarray, negative_divisor: bool) -> np.ndarray:
    """x / y, where 0 / 0 is 0 and a divisor of 0 has the sign of the divisor's other values."""
    infinite = np.where((x < 0) == negative_divisor, math.inf, -math.inf)
    return np.where((y == 0) & (x != 0), infinite, x / np.where(y == 0, 1, y))

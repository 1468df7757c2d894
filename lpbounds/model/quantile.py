"""Marginals given by a quantile function."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats, Function
from lpbounds.model.foreign import Foreign, vectorised
from lpbounds.model.marginal import RELATIVE_ERROR, Marginal
from lpbounds.model.profile import TAILS

_LEVELS = np.union1d(TAILS, np.arange(1, 2048) / 2048)


class Quantiles(Marginal):
    """A law known by x = isf(u). Its tail probabilities are enclosed by bisection."""

    def __init__(self, isf: Function, support: tuple[float, float], key: Hashable, label: str):
        self._isf, self.key, self.label = isf, key, label
        values = self._values(_LEVELS)
        self._require_order(values[:-1], values[1:])
        values = np.minimum.accumulate(values)
        self.support = (min(support[0], values[-1]), max(support[1], values[0]))
        self._u = np.concatenate([[0.0], _LEVELS, [1.0]])
        self._x = np.concatenate([[self.support[1]], values, [self.support[0]]])

    @classmethod
    def of(cls, function: Callable[[Any], Any], label: str) -> "Quantiles":
        ppf = Foreign(vectorised(function), f"{label}: the quantile function")
        support = (_end(ppf, 0.0, -np.inf), _end(ppf, 1.0, np.inf))
        return cls(lambda u: ppf(np.minimum(1 - u, 1 - 2**-53)), support, function, label)

    def at_least(self, x: Floats) -> Floats:
        return np.where(x <= self.support[0], 1.0, self._lowered(self._enclose(x, False)[0]))

    def above(self, x: Floats) -> Floats:
        return np.where(x >= self.support[1], 0.0, self._raised(self._enclose(x, True)[1]))

    def isf(self, u: Floats) -> Floats:
        x = np.where(u <= 0, self.support[1], self.support[0])
        inside = (u > 0) & (u < 1)
        x[inside] = self._values(u[inside])
        return x

    def _negate(self) -> "Quantiles":
        return Quantiles(
            lambda u: -self._isf(np.minimum(1 - u, 1 - 2**-53)),
            (-self.support[1], -self.support[0]),
            ("negated", self.key),
            self.label,
        )

    def _values(self, u: Floats) -> Floats:
        x = self._isf(u)
        if np.isnan(x).any():
            raise InputError(
                f"{self.label}: the quantile function returns NaN. "
                "It must give a number at every level in (0, 1)."
            )
        return x

    def _require_order(self, higher: Floats, lower: Floats) -> None:
        with np.errstate(invalid="ignore"):
            wrong = lower - higher > 1e-12 * np.maximum(np.abs(lower), 1e-3 * np.abs(higher))
        if wrong.any():
            raise InputError(
                f"{self.label}: the quantile function decreases (from {lower[wrong][0]:.6g} to "
                f"{higher[wrong][0]:.6g}). Pass a non-decreasing function, such as ppf and not isf."
            )

    def _enclose(self, x: Floats, strict: bool) -> tuple[Floats, Floats]:
        """Levels on both sides of the last one whose quantile reaches x (exceeds it, if strict)."""
        after = np.searchsorted(-self._x, -x, side="left" if strict else "right")
        after = np.clip(after, 1, len(self._x) - 1)
        low, high = self._u[after - 1], self._u[after]
        top, bottom = self._x[after - 1], self._x[after]
        # Each point stops by itself, or a check on part of a witness would see other values.
        while (wide := high - low > high * RELATIVE_ERROR / 4 + self.absolute_error / 4).any():
            middle = (low + high) / 2
            values = self.isf(middle)
            self._require_order(top, values)
            self._require_order(values, bottom)
            reaches = values > x if strict else values >= x
            low, high = (
                np.where(wide & reaches, middle, low),
                np.where(wide & ~reaches, middle, high),
            )
        return low, high


def _end(ppf: Function, level: float, unknown: float) -> float:
    try:
        value = float(ppf(np.array([level]))[0])
    except InputError:
        return unknown
    return unknown if np.isnan(value) else value

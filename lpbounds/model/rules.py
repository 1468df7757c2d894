"""Aggregates that no map turns into a sum, as functions that rise in every argument."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model import clock
from lpbounds.model.arrays import Floats, Function

_POINTS_PER_CALL = 2**14


class Rule(ABC):
    """Takes points as columns, of shape (n, m), and gives m values."""

    @abstractmethod
    def __call__(self, x: Floats) -> Floats: ...

    @abstractmethod
    def negated(self) -> "Rule":
        """y -> -rule(-y)."""


@dataclass(frozen=True)
class Extreme(Rule):
    largest: bool

    def __call__(self, x: Floats) -> Floats:
        return x.max(axis=0) if self.largest else x.min(axis=0)

    def negated(self) -> "Extreme":
        return Extreme(not self.largest)


@dataclass(frozen=True)
class Declared(Rule):
    """y -> sign * function(signs * y), which the user says is non-decreasing."""

    function: Function
    signs: tuple[int, ...]
    sign: int = 1

    def __call__(self, x: Floats) -> Floats:
        return self.sign * self.function(np.array(self.signs)[:, None] * x)

    def negated(self) -> "Declared":
        return Declared(self.function, tuple(-s for s in self.signs), -self.sign)

    def require_order(self, low: Floats, high: Floats, below: Floats, above: Floats) -> None:
        """`below` and `above` are the values at the points `low` <= `high`."""
        with np.errstate(invalid="ignore"):
            wrong = below - above > 1e-12 * (np.abs(below) + np.abs(above))
        if wrong.any():
            j = int(np.argmax(wrong))
            first, second = (
                ", ".join(f"{v:.6g}" for v in np.array(self.signs) * x[:, j]) for x in (low, high)
            )
            raise InputError(
                f"The function breaks its declared signs: it is {self.sign * below[j]:.6g} at "
                f"({first}) and {self.sign * above[j]:.6g} at ({second}). Correct the signs."
            )


def on_columns(function: Callable[..., Any], probes: Floats) -> Function:
    """Adapt f(x1, ..., xn) or f(x), vectorised or not, to points of shape (n, m).

    A vectorised form is used only if it gives the same values on the probes as one point at a time.
    """
    n = len(probes)
    forms: list[Function]
    if _takes_separate_arguments(function, n):
        forms = [lambda x: function(*x)]

        def single(point: Floats) -> Any:
            return function(*point)
    else:
        forms, single = [function, lambda x: function(x.T)], function

    def looped(x: Floats) -> Floats:
        return np.array([single(point) for point in x.T], dtype=float).reshape(x.shape[1])

    truth = _attempt(looped, probes)
    working = (
        (form, _attempt(form, probes)) for form in (forms if truth is not None else forms[::-1])
    )
    chosen = next(
        (
            f
            for f, got in working
            if got is not None and (truth is None or np.allclose(got, truth, 1e-12, 0, True))
        ),
        looped,
    )

    def evaluate(x: Floats) -> Floats:
        values = np.empty(x.shape[1])
        for start in range(0, len(values), _POINTS_PER_CALL):
            clock.checkpoint()
            part = slice(start, start + _POINTS_PER_CALL)
            try:
                with np.errstate(all="ignore"):
                    values[part] = chosen(x[:, part])
            except (ArithmeticError, ValueError, TypeError, IndexError) as error:
                raise InputError(f"The function of the risks failed: {error}") from error
        if np.isnan(values).any():
            point = ", ".join(f"{v:.6g}" for v in x[:, np.argmax(np.isnan(values))])
            raise InputError(f"The function of the risks is NaN at ({point}). Define it there.")
        return values

    return evaluate


def _takes_separate_arguments(function: Callable[..., Any], n: int) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == n
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in positional)
    return required > 1 or (required == 0 and any(p.kind == p.VAR_POSITIONAL for p in parameters))


def _attempt(form: Function, probes: Floats) -> Floats | None:
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(form(probes), dtype=float)
    except (ArithmeticError, ValueError, TypeError, IndexError):
        return None
    return values if values.shape == probes.shape[1:] else None

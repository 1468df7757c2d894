"""Aggregates that no map turns into a sum, as functions that rise in every argument."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from lpbounds.errors import InputError, VerificationError
from lpbounds.model.aggregates.user_function import UserFunction
from lpbounds.numerics.arrays import Bools, Floats
from lpbounds.numerics.exact import Exact, readings


class Rule(ABC):
    """Takes points as columns, of shape (n, m), and gives m values."""

    @abstractmethod
    def __call__(self, x: Floats) -> Floats: ...

    @abstractmethod
    def negated(self) -> "Rule":
        """y -> -rule(-y)."""

    @property
    def rough(self) -> "Rule":
        """A quicker form for searches, on which no witness may rest."""
        return self


@dataclass(frozen=True)
class Extreme(Rule):
    largest: bool

    def __call__(self, x: Floats) -> Floats:
        return x.max(axis=0) if self.largest else x.min(axis=0)

    def negated(self) -> "Extreme":
        return Extreme(not self.largest)


@dataclass(frozen=True)
class Declared(Rule):
    """y -> sign * function(signs * y), which the user says is non-decreasing.

    That is claimed only where the risks can be, so a point beyond their `supports` is moved to the
    nearest one within.
    """

    function: UserFunction
    signs: tuple[int, ...]
    supports: tuple[tuple[float, float], ...]
    sign: int = 1
    guesses: bool = False

    def __call__(self, x: Floats) -> Floats:
        evaluate = self.function.guess if self.guesses else self.function
        lows, highs = np.array(self.supports).T[..., None]
        return self.sign * evaluate(np.clip(np.array(self.signs)[:, None] * x, lows, highs))

    def negated(self) -> "Declared":
        return replace(self, signs=tuple(-s for s in self.signs), sign=-self.sign)

    @property
    def rough(self) -> "Declared":
        return replace(self, guesses=True)

    def require_order(self, low: Floats, high: Floats, below: Floats, above: Floats) -> None:
        """`below` and `above` are the values, perhaps rough, at the points `low` <= `high`."""
        suspects, true = _falls(below, above), replace(self, guesses=False)
        low, high = low[:, suspects], high[:, suspects]
        below, above = true(low), true(high)
        if (wrong := _falls(below, above)).any():
            j = int(np.argmax(wrong))
            first, second = (
                ", ".join(f"{v:.6g}" for v in np.array(self.signs) * x[:, j]) for x in (low, high)
            )
            raise InputError(
                f"The function breaks its declared signs: it is {self.sign * below[j]:.6g} at "
                f"({first}) and {self.sign * above[j]:.6g} at ({second}). Correct the signs."
            )


def _falls(below: Floats, above: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return below - above > 1e-12 * (np.abs(below) + np.abs(above))


def evaluate(rule: Rule, points: Floats) -> Floats:
    if not (isinstance(rule, Extreme) or np.isfinite(points).all()):
        raise VerificationError("A witness needs the aggregate at a point that is not finite.")
    return rule(points)


def enclosed(value: float, up: bool) -> Exact:
    return readings(value)[up] if math.isfinite(value) else float(value)


def rule_reaching(rule: Rule, points: Floats, s: Exact, up: bool) -> Bools:
    """Where the rule can reach s (`up`), or surely does."""
    distinct, where = np.unique(evaluate(rule, points), return_inverse=True)
    return np.array([enclosed(v, up) >= s for v in distinct.tolist()], dtype=bool)[where]

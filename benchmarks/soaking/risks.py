"""The risks of a case: what each one's law is, and how it is written in the call."""

from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np
from scipy import stats

from .decimals import FLOAT32_DIGITS, is_short, written
from .functions import TAIL_START
from .source import Call

Value = Fraction | tuple[Fraction, ...]


@dataclass(frozen=True)
class Finite:
    """Finitely many values, which are tuples for a vector. No `weights` means equally likely.

    Weights such as (0.5, 0.5, 1e-20) stand for their shares of the total. `origin` is a call that
    gives the same law in another way, such as a binomial of SciPy.
    """

    values: tuple[Value, ...]
    weights: tuple[Fraction, ...] | None = None
    form: str = "list"
    origin: Call | None = None

    @cached_property
    def atoms(self) -> dict[Value, Fraction]:
        """The probability of each value, in ascending order of the values."""
        weights = self.weights or (Fraction(1),) * len(self.values)
        merged = Counter()
        for value, weight in zip(self.values, weights, strict=True):
            merged[value] += weight / sum(weights)
        return dict(sorted(merged.items()))

    @property
    def numbers(self) -> list[Fraction]:
        return list(np.ravel(np.array(self.values, dtype=object)))

    @cached_property
    def mean(self) -> Fraction:
        return sum(x * p for x, p in self.atoms.items())

    @cached_property
    def variance(self) -> Fraction:
        return sum((x - self.mean) ** 2 * p for x, p in self.atoms.items())

    @property
    def support(self) -> tuple[float, float]:
        return float(min(self.numbers)), float(max(self.numbers))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return sum(float(p) * (float(value) <= x) for value, p in self.atoms.items())

    def component(self, k: int) -> Self:
        return Finite(tuple(value[k] for value in self.values), self.weights)

    def moved(self, factor: Fraction, shift: Fraction) -> Self:
        values = np.array(self.values, dtype=object) * factor + shift
        moved = tuple(tuple(value) if np.ndim(value) else value for value in values)
        return replace(self, values=moved, origin=None)

    def node(self) -> object:
        if self.origin:
            return self.origin
        values = [list(map(written, x)) if np.ndim(x) else written(x) for x in self.values]
        if self.form == "grid" and all(map(is_short, self.numbers)):
            running = [float(p) for p in accumulate(self.atoms.values())]
            return Call("loss_model", [float(x) for x in self.atoms], running)
        if self.weights:
            return self._weighted_node(values)
        if self.form == "constant" and len(values) == 1:
            return values[0]
        if self.form == "float32" and all(is_short(x, FLOAT32_DIGITS) for x in self.numbers):
            return Call("np.array", values, dtype="float32")
        if self.form == "Discrete":
            return Call("lpb.Discrete", values)
        # Among floats, NumPy itself would round a large integer before lpbounds saw it.
        is_rounded = np.array(values).dtype.kind == "f" and np.abs(values).max() > 2**53
        return values if self.form == "list" or is_rounded else Call("np.array", values)

    def _weighted_node(self, values: list[float]) -> Call:
        probs = [float(weight / sum(self.weights)) for weight in self.weights]
        if self.form == "ZeroInflated" and values[0] == 0 and len(set(self.weights[1:])) == 1:
            return Call("lpb.ZeroInflated", probs[0], values[1:])
        return Call("lpb.Discrete", values, probs)


@dataclass(frozen=True)
class Law:
    """A family of scipy.stats, or with probability `p_zero` the value 0."""

    family: str
    shapes: tuple[float, ...] = ()
    loc: Fraction = Fraction(0)
    scale: Fraction = Fraction(1)
    form: str = "frozen"
    p_zero: float = 0.0

    @property
    def is_count(self) -> bool:
        return isinstance(getattr(stats, self.family), stats.rv_discrete)

    @property
    def is_continuous(self) -> bool:
        return not self.is_count and not self.p_zero

    @property
    def numbers(self) -> list[Fraction]:
        return [self.loc, self.scale]

    @cached_property
    def frozen(self) -> stats.distributions.rv_frozen:
        """The law without its zeros."""
        return getattr(stats, self.family)(*self.shapes, **self._placement)

    @cached_property
    def mean(self) -> float:
        return (1 - self.p_zero) * self.frozen.mean()

    @cached_property
    def variance(self) -> float:
        return (1 - self.p_zero) * (self.frozen.var() + self.p_zero * self.frozen.mean() ** 2)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return (min(low, 0), max(high, 0)) if self.p_zero else (low, high)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        p = self.p_zero * (x >= 0) + (1 - self.p_zero) * self.frozen.cdf(x)
        # In scenarios, a fitted tail's body lies where the tail begins.
        return p * (p > TAIL_START - 1e-9) if self.form == "tail" else p

    def moved(self, factor: Fraction, shift: Fraction) -> Self | None:
        if self.is_count or (self.p_zero and shift):
            return None
        return replace(self, loc=self.loc * factor + shift, scale=self.scale * factor)

    def node(self) -> Call:
        loc, scale = float(self.loc), float(self.scale)
        if self.form == "quantile" and self.family in ("uniform", "expon", "lomax"):
            law = Call(f"{self.family}_quantile", *self.shapes, loc, scale)
        elif self.form == "new" and self.family == "norm":
            law = Call("stats.Normal", mu=loc, sigma=scale)
        elif self.form == "new" and self.family == "uniform":
            law = Call("stats.Uniform", a=loc, b=float(self.loc + self.scale))
        else:
            law = Call(f"stats.{self.family}", *self.shapes, **self._placement)
        if self.form in ("ppf", "isf"):
            law = Call("method_of", law, self.form)
        elif self.form == "tail":
            law = Call("fitted_tail", law, TAIL_START)
        elif self.form == "object":
            law = Call("object_of", law)
        return Call("lpb.ZeroInflated", self.p_zero, law) if self.p_zero else law

    @property
    def _placement(self) -> dict[str, float]:
        if (self.loc, self.scale) == (0, 1):
            return {}
        return {"loc": float(self.loc), "scale": float(self.scale)}


@dataclass(frozen=True)
class Vector:
    """Components with laws of their own, joined by the copula that `copula` makes."""

    components: tuple[Law, ...]
    copula: Call

    @property
    def numbers(self) -> list[Fraction]:
        return [x for law in self.components for x in law.numbers]

    def component(self, k: int) -> Law:
        return self.components[k]

    def moved(self, factor: Fraction, shift: Fraction) -> Self | None:
        components = tuple(law.moved(factor, shift) for law in self.components)
        return replace(self, components=components) if all(components) else None

    def node(self) -> Call:
        return Call("lpb.VectorRisk", [law.node() for law in self.components], self.copula)


Risk = Finite | Law | Vector

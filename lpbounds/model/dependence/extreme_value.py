"""Extreme-value copulas of two risks: C(u, v) = exp(-l(x, y)), with x = -log u and y = -log v.

The function l is convex and homogeneous, so l = x l_x + y l_y, and its two slopes depend only on
x / y. Every such copula has conditionals that fall with the given rank (Garralda-Guillem, 2000).
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.dependence.copula import Copula
from lpbounds.numerics.arrays import Floats

Slopes = tuple[Floats, Floats]


@dataclass(frozen=True)
class _ExtremeValue(Copula):
    _is_monotone = True

    def __post_init__(self) -> None:
        if not (self._is_valid() and all(map(math.isfinite, vars(self).values()))):
            raise InputError(f"{self!r} is not a copula. Check its parameters.")
        error = Copula._conditional_error * (1 + self._steepness())
        object.__setattr__(self, "_conditional_error", error)

    @abstractmethod
    def _is_valid(self) -> bool: ...

    @abstractmethod
    def _steepness(self) -> float:
        """About the most that a slope changes for each unit of log(x / y)."""

    @abstractmethod
    def _slopes(self, log_ratio: Floats) -> Slopes:
        """l_x and l_y, from log(x / y), which can be infinite."""

    def _fits(self, dim: int) -> bool:
        return dim == 2

    def _cdf(self, u: Floats) -> Floats:
        x, y = -np.log(np.minimum(u, 1 - 2**-53))
        along_x, along_y = self._slopes(np.log(x / y))
        return np.exp(-x * along_x - y * along_y)

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        x, y = np.abs(np.log(u)), np.abs(np.log(v))
        own, other = self._slopes(np.log(x / y)) if first else self._slopes(np.log(y / x))[::-1]
        # l - x has a limit as x grows, so x (1 - l_x) vanishes.
        return own * np.exp(np.where(u > 0, x * (1 - own), 0.0) - y * other)


def _logistic_powers(z: Floats, power: float) -> Slopes:
    """The logistic function of z and of -z, to a positive power."""
    return np.exp(-power * np.logaddexp(0, -z)), np.exp(-power * np.logaddexp(0, z))


@dataclass(frozen=True)
class Tawn(_ExtremeValue):
    """Asymmetric logistic: l = (1 - a) x + (1 - b) y + ((a x)^theta + (b y)^theta)^(1/theta)."""

    a: float
    b: float
    theta: float

    def _is_valid(self) -> bool:
        return 0 <= self.a <= 1 and 0 <= self.b <= 1 and self.theta >= 1

    def _steepness(self) -> float:
        return self.theta

    def _slopes(self, log_ratio: Floats) -> Slopes:
        if self.a == 0 or self.b == 0 or self.theta == 1:
            return np.ones_like(log_ratio), np.ones_like(log_ratio)
        z = self.theta * (log_ratio + math.log(self.a) - math.log(self.b))
        first, second = _logistic_powers(z, (self.theta - 1) / self.theta)
        return 1 - self.a * (1 - first), 1 - self.b * (1 - second)


@dataclass(frozen=True)
class Galambos(_ExtremeValue):
    """Asymmetric negative logistic: l = x + y - ((a x)^-theta + (b y)^-theta)^(-1/theta)."""

    a: float
    b: float
    theta: float

    def _is_valid(self) -> bool:
        return 0 <= self.a <= 1 and 0 <= self.b <= 1 and self.theta > 0

    def _steepness(self) -> float:
        return self.theta

    def _slopes(self, log_ratio: Floats) -> Slopes:
        if self.a == 0 or self.b == 0:
            return np.ones_like(log_ratio), np.ones_like(log_ratio)
        z = self.theta * (log_ratio + math.log(self.a) - math.log(self.b))
        first, second = _logistic_powers(-z, 1 + 1 / self.theta)
        return 1 - self.a * first, 1 - self.b * second


@dataclass(frozen=True)
class Mixed(_ExtremeValue):
    """l = (x + y) (1 - (theta + k) t + theta t^2 + k t^3), with t = x / (x + y)."""

    theta: float
    k: float

    def _is_valid(self) -> bool:
        # Decimal parameters on the edge of the range can miss it by a rounding error.
        theta, k, slack = self.theta, self.k, 1e-15
        return min(theta, theta + 3 * k, 1 - theta - k, 1 - theta - 2 * k) >= -slack

    def _steepness(self) -> float:
        return 1.0

    def _slopes(self, log_ratio: Floats) -> Slopes:
        t, rest = _logistic_powers(log_ratio, 1.0)
        theta, k = self.theta, self.k
        return 1 - rest**2 * (theta + k + 2 * k * t), 1 - t**2 * (theta + 2 * k * t)


@dataclass(frozen=True)
class HuslerReiss(_ExtremeValue):
    """The limit of normal maxima. It is comonotonic as the distance falls to 0."""

    distance: float

    def _is_valid(self) -> bool:
        return self.distance > 0

    def _steepness(self) -> float:
        return 1 / self.distance

    def _slopes(self, log_ratio: Floats) -> Slopes:
        from scipy import special

        shift = log_ratio / (2 * self.distance)
        return special.ndtr(self.distance + shift), special.ndtr(self.distance - shift)


@dataclass(frozen=True)
class ExtremalT(_ExtremeValue):
    """The limit of the maxima of Student's bivariate t law."""

    rho: float
    df: float

    def _is_valid(self) -> bool:
        return -1 < self.rho < 1 and self.df > 0

    @property
    def _scale(self) -> float:
        return math.sqrt((1 + self.df) / ((1 - self.rho) * (1 + self.rho)))

    def _steepness(self) -> float:
        return self._scale / self.df

    def _slopes(self, log_ratio: Floats) -> Slopes:
        from scipy import special

        first, second = (
            special.stdtr(self.df + 1, self._scale * (np.expm1(r / self.df) + (1 - self.rho)))
            for r in (log_ratio, -log_ratio)
        )
        return first, second

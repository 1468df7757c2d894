"""Copulas in closed form. They work in logarithms, so that extreme parameters are safe."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.arguments import as_number
from lpbounds.model.arrays import Floats
from lpbounds.model.copula import Copula


@dataclass(frozen=True)
class Independence(Copula):
    """C(u) = u1 ... ud."""

    def _cdf(self, u: Floats) -> Floats:
        return u.prod(axis=0)

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        return v

    def _sample(self, size: int, dim: int, rng: np.random.Generator) -> Floats:
        return rng.random((dim, size))


@dataclass(frozen=True)
class Comonotonic(Copula):
    """The upper Fréchet bound, C(u) = min u."""

    def _cdf(self, u: Floats) -> Floats:
        return u.min(axis=0)

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        return 1.0 * (v >= u)

    def _sample(self, size: int, dim: int, rng: np.random.Generator) -> Floats:
        return np.tile(rng.random(size), (dim, 1))


@dataclass(frozen=True)
class Countermonotonic(Copula):
    """The lower Fréchet bound, C(u, v) = max(u + v - 1, 0). It is a copula of two risks only."""

    def _fits(self, dim: int) -> bool:
        return dim == 2

    def _cdf(self, u: Floats) -> Floats:
        return np.maximum(u.sum(axis=0) - 1, 0)

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        return 1.0 * (v >= 1 - u)


def _log1mexp(x: Floats) -> Floats:
    """log(1 - exp(-x))."""
    return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def _log_psi(x: Floats) -> Floats:
    """The logarithm of psi(x) = -log(1 - exp(-x)), which is its own inverse."""
    return np.where(x > 40, -x, np.log(-_log1mexp(x)))


def _psi_of_exp(y: Floats) -> Floats:
    return np.where(y < -40, -y, -_log1mexp(np.exp(y)))


@dataclass(frozen=True)
class Frank(Copula):
    """Frank's copula: countermonotonic as delta falls, independent at 0, comonotonic as it rises.

    A negative delta needs two risks.

    Examples
    --------
    >>> Frank(5).cdf([0.5, 0.5]).round(6).item()
    0.377149
    """

    delta: float

    def __post_init__(self) -> None:
        if not abs(delta := as_number("Frank: delta", self.delta)) <= 1e12:
            raise InputError("Frank: delta is too large. Use Comonotonic or Countermonotonic.")
        object.__setattr__(self, "delta", delta)

    @property
    def _size(self) -> float:
        return max(abs(self.delta), 1e-30)

    def _fits(self, dim: int) -> bool:
        return dim == 2 or (dim > 2 and self.delta >= 0)

    def _cdf(self, u: Floats) -> Floats:
        if self.delta < 0:
            return u[0] - Frank(-self.delta)._cdf(np.array([u[0], 1 - u[1]]))
        size = self._size
        if size < 1:
            ratios = np.expm1(-size * u) / np.expm1(-size)
            return -np.log1p(np.expm1(-size) * ratios.prod(axis=0)) / size
        logs, whole = _log_psi(size * u), _log_psi(np.array(size))
        total = np.logaddexp.reduce(logs, axis=0)
        total += np.log1p(-(len(u) - 1) * np.exp(whole - total))
        return _psi_of_exp(total) / size

    def _parts(self, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        """With v mirrored if delta < 0: v, and the logarithms of the denominator's two terms."""
        size, v = self._size, v if self.delta >= 0 else 1 - v
        return v, _log1mexp(size * v) - size * u, _log1mexp(size * (1 - v)) - size * v

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        _, below, above = self._parts(u, v)
        return 1 / (1 + np.exp(above - below if self.delta >= 0 else below - above))

    def _density(self, u: Floats, v: Floats) -> Floats:
        (v, below, above), size = self._parts(u, v), self._size
        return size * -np.expm1(-size) * np.exp(-size * (u + v) - 2 * np.logaddexp(below, above))

    def _sample(self, size: int, dim: int, rng: np.random.Generator) -> Floats:
        if dim == 2:
            return super()._sample(size, dim, rng)
        # Marshall and Olkin's frailty is logarithmic: geometric with a random parameter.
        count = np.log(rng.exponential(size=size)) - _log_psi(self._size * rng.random(size))
        frailty = np.where(count > 40, count, np.log1p(np.floor(np.exp(count))))
        shocks = np.log(rng.exponential(size=(dim, size))) - frailty
        return _psi_of_exp(np.logaddexp(shocks, _log_psi(np.array(self._size)))) / self._size


@dataclass(frozen=True)
class Pareto(Copula):
    """The Pareto copula, whose survival copula is Clayton's with parameter 1 / gamma.

    It is comonotonic as gamma falls to 0, and independent as it rises.

    Examples
    --------
    >>> Pareto(1).cdf([0.5, 0.5]).round(6).item()
    0.333333
    """

    gamma: float

    def __post_init__(self) -> None:
        if not 1e-12 <= (gamma := as_number("Pareto: gamma", self.gamma)) <= 1e12:
            raise InputError(f"Pareto: gamma must be positive, from 1e-12 to 1e12, not {gamma:g}.")
        object.__setattr__(self, "gamma", gamma)

    def _fits(self, dim: int) -> bool:
        return 2 <= dim <= 12

    def _logs(self, u: Floats) -> tuple[Floats, Floats]:
        """log t and log(t - 1), for t = (1 - u)^(-1 / gamma)."""
        log = -np.log1p(-u) / self.gamma
        return log, log + _log1mexp(log)

    def _cdf(self, u: Floats) -> Floats:
        excesses, total = self._logs(u)[1], np.ones(u.shape[1])
        for count in range(1, len(u) + 1):
            for subset in itertools.combinations(excesses, count):
                log = np.logaddexp(0, np.logaddexp.reduce(subset, axis=0))
                total += (-1) ** count * np.exp(-self.gamma * log)
        return total

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        return -np.expm1(-(self.gamma + 1) * np.logaddexp(0, self._logs(v)[1] - self._logs(u)[0]))

    def _density(self, u: Floats, v: Floats) -> Floats:
        (first, _), (second, excess), gamma = self._logs(u), self._logs(v), self.gamma
        log = (1 + gamma) * (first + second) - (gamma + 2) * np.logaddexp(first, excess)
        return np.nan_to_num((1 + 1 / gamma) * np.exp(log), nan=0.0)

    def _sample(self, size: int, dim: int, rng: np.random.Generator) -> Floats:
        frailty = (
            np.log(rng.gamma(self.gamma + 1, size=size)) - rng.exponential(size=size) / self.gamma
        )
        shocks = np.log(rng.exponential(size=(dim, size))) - frailty
        return -np.expm1(-self.gamma * np.logaddexp(0, shocks))


BY_NAME: dict[str, Callable[..., Copula]] = {
    family.__name__: family
    for family in (Independence, Comonotonic, Countermonotonic, Frank, Pareto)
}

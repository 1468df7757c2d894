"""What the proofs need of a copula, and the view of one from the risks' tails."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats, Function

Seed = int | np.random.Generator | None


def increasing_inverse(function: Function, targets: Floats) -> Floats:
    """By bisection, the least point of [0, 1] at which a rising function reaches each target."""
    low, high = np.zeros(targets.shape), np.ones(targets.shape)
    for _ in range(52):
        middle = (low + high) / 2
        reached = function(middle) >= targets
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high


class Copula(ABC):
    """A distribution function with uniform marginals."""

    # The absolute errors allowed for in the distribution function and in the conditionals.
    _error, _conditional_error = 1e-13, 1e-11

    @abstractmethod
    def _cdf(self, u: Floats) -> Floats:
        """For points as columns, of shape (d, m), with no coordinate 0."""

    @abstractmethod
    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        """P(V <= v | U = u), where U is the `first` coordinate or the second."""

    def _fits(self, dim: int) -> bool:
        return dim >= 2

    def _density(self, u: Floats, v: Floats) -> Floats | None:
        """Only if it is unimodal in each argument, so that on a box it is least at a corner."""
        return None

    def _sample(self, size: int, dim: int, rng: np.random.Generator) -> Floats:
        u, rank = rng.random((2, size))
        return np.array([u, increasing_inverse(lambda v: self._conditional(v, u, True), rank)])

    def _require(self, dim: int) -> None:
        if not self._fits(dim):
            raise InputError(f"{self!r} is not a copula of {dim} risks.")

    def cdf(self, u: ArrayLike) -> Floats:
        """The distribution function, at points of shape (..., d)."""
        points = _in_unit_interval(u)
        self._require(points.shape[-1] if points.ndim else 0)
        columns = points.reshape(-1, points.shape[-1]).T
        values = np.zeros(columns.shape[1])
        inside = columns.min(axis=0) > 0
        with np.errstate(all="ignore"):
            values[inside] = self._cdf(columns[:, inside])
        least = np.maximum(columns.sum(axis=0) - len(columns) + 1, 0)
        if not ((values >= least - 1e-7) & (values <= columns.min(axis=0) + 1e-7)).all():
            raise InputError(f"{self!r} gives values that no copula can. Check its parameters.")
        return np.minimum(np.maximum(values, least), columns.min(axis=0)).reshape(points.shape[:-1])

    def conditional(self, v: ArrayLike, u: ArrayLike, *, first: bool = True) -> Floats:
        """For two risks, P(V <= v | U = u), where U is the `first` coordinate or the other."""
        v, u = np.broadcast_arrays(_in_unit_interval(v), _in_unit_interval(u))
        with np.errstate(all="ignore"):
            values = self._conditional(v.ravel(), u.ravel(), first).reshape(v.shape)
        return np.where(v <= 0, 0.0, np.where(v >= 1, 1.0, np.clip(values, 0, 1)))

    def sample(self, size: int, dim: int = 2, rng: Seed = None) -> Floats:
        """Draw an array of shape (size, dim)."""
        self._require(dim)
        with np.errstate(all="ignore"):
            return np.clip(self._sample(size, dim, np.random.default_rng(rng)).T, 0, 1)


def _in_unit_interval(u: ArrayLike) -> Floats:
    values = np.asarray(u, dtype=float)
    if not ((values >= -1e-9) & (values <= 1 + 1e-9)).all():
        raise InputError("A copula takes numbers from 0 to 1.")
    return np.clip(values, 0, 1)


@dataclass(frozen=True)
class Borrowed(Copula):
    """A copula of statsmodels, or a pair copula of pyvinecopulib."""

    source: Any
    _error, _conditional_error = 1e-10, 1e-6

    def __repr__(self) -> str:
        return type(self.source).__name__

    def _fits(self, dim: int) -> bool:
        return bool(dim == getattr(self.source, "k_dim", 2))

    def _cdf(self, u: Floats) -> Floats:
        try:
            points = np.asfortranarray(np.clip(u, 1e-15, 1 - 1e-15).T)
            return np.reshape(self.source.cdf(points), -1) if len(points) else np.zeros(0)
        except (NotImplementedError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"{self!r} has no usable distribution function ({error!r})."
            ) from error

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        def ordered(given: Floats) -> Floats:
            return np.array([given, v] if first else [v, given])

        if hasattr(self.source, "hfunc1"):
            function = self.source.hfunc1 if first else self.source.hfunc2
            return np.reshape(function(np.asfortranarray(ordered(u).T)), -1)
        u = np.clip(u, 1e-7, 1 - 1e-7)
        step = np.maximum(1e-4 * np.minimum(u, 1 - u), 1e-9)
        return (self.cdf(ordered(u + step).T) - self.cdf(ordered(u - step).T)) / (2 * step)

    def _sample(self, size: int, dim: int, rng: np.random.Generator) -> Floats:
        if dim == 2:
            return super()._sample(size, dim, rng)
        return np.asarray(self.source.rvs(size, (), rng)).T


def as_copula(copula: Any) -> Copula:
    if isinstance(copula, Copula):
        return copula
    if not isinstance(copula, type) and (hasattr(copula, "k_dim") or hasattr(copula, "hfunc1")):
        borrowed = Borrowed(copula)
        # Beyond two dimensions some families integrate by simulation, which proves nothing.
        point = np.full((8, getattr(copula, "k_dim", 2)), 0.6)
        if np.ptp(np.append(borrowed.cdf(point), borrowed.cdf(point))) > 1e-12:
            raise InputError(f"{borrowed!r} estimates its cdf by simulation, so it cannot be used.")
        return borrowed
    raise InputError(
        f"{copula!r} is not a copula. Use one of lpbounds.copulas, such as Frank(2), a copula of "
        "statsmodels, or a Bicop of pyvinecopulib."
    )


def box_masses(copula: Copula, edges: list[Floats]) -> Floats:
    """The probability of every box between the edges of each coordinate, in either order."""
    masses = copula.cdf(np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1))
    for axis, own in enumerate(edges):
        masses = np.diff(masses, axis=axis) * np.sign(own[-1] - own[0])
    return np.maximum(masses, 0)


@dataclass(frozen=True)
class Pair:
    """The joint law of two tail probabilities (A, B). Each is 1 - U if flipped, else U."""

    copula: Copula
    flips: tuple[bool, bool]
    first: bool = True  # whether A is the copula's first coordinate

    def _ranks(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        return (1 - a if self.flips[0] else a), (1 - b if self.flips[1] else b)

    def joint(self, a: Floats, b: Floats) -> Floats:
        """P(A <= a, B <= b)."""
        u, v = np.broadcast_arrays(*self._ranks(a, b))
        p = self.copula.cdf(np.stack([u, v] if self.first else [v, u], axis=-1))
        p = v - p if self.flips[0] else p
        return a - p if self.flips[1] else p

    def given(self, b: Floats, a: Floats) -> Floats:
        """P(B <= b | A = a)."""
        u, v = self._ranks(a, b)
        p = self.copula.conditional(v, u, first=self.first)
        return 1 - p if self.flips[1] else p

    def density(self, a: Floats, b: Floats) -> Floats | None:
        with np.errstate(all="ignore"):
            return self.copula._density(*self._ranks(a, b))

    def draw(self, a: Floats, rank: Floats) -> Floats:
        """B, from A and a uniform variable."""
        return increasing_inverse(lambda b: self.given(b, a), rank)

    @cached_property
    def is_monotone(self) -> bool:
        """Whether each conditional probability only rises or only falls with A, on a grid."""
        grid = 1 / (1 + np.exp(-np.linspace(-12, 12, 97)))
        steps = np.diff(self.given(grid[::4, None], grid), axis=1)
        slack = 2 * self.copula._conditional_error
        return bool((steps <= slack).all() or (steps >= -slack).all())

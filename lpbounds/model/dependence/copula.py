"""What the proofs need of a copula, and the view of one from the risks' tails."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.errors import InputError
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import BLOCK, Floats, Function, all_tuples

Seed = int | np.random.Generator | None

# The proofs allow 1e-9 for a density, whose own error is far less. Passing half of that on keeps a
# packing valid where the last digits differ from those that it was fitted to.
_DENSITY_SPARE = 5e-10
# Enough points at a time to hide the cost of a call into NumPy.
_COLUMNS = 2**10


def in_blocks(function: Function, points: Floats) -> Floats:
    """For a function of columns that takes hundreds of numbers of memory for each."""
    values = np.empty(points.shape[1])
    for start in range(0, len(values), _COLUMNS):
        clock.checkpoint()
        values[start : start + _COLUMNS] = function(points[:, start : start + _COLUMNS])
    return values


class Copula(ABC):
    """A distribution function with uniform marginals."""

    # The absolute errors allowed for in the distribution function and in the conditionals.
    _error: float = 1e-13
    _conditional_error: float = 1e-11
    # Whether a theorem says that every conditional probability only rises or only falls with u.
    _is_monotone: bool = False

    @abstractmethod
    def _cdf(self, u: Floats) -> Floats:
        """For points as columns, of shape (d, m), with no coordinate 0."""

    @abstractmethod
    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        """P(V <= v | U = u), where U is the `first` coordinate or the second."""

    def _cdf_on_grid(self, axes: Sequence[Floats]) -> Floats:
        """At every tuple of these positive ranks. Some families share work along each axis."""
        shape = [len(axis) for axis in axes]
        values = np.empty(math.prod(shape))
        for start in range(0, len(values), BLOCK):
            clock.checkpoint()
            tuples = all_tuples(shape, np.arange(start, min(start + BLOCK, len(values))))
            points = np.array([axis[places] for axis, places in zip(axes, tuples, strict=True)])
            values[start : start + BLOCK] = self.cdf(points.T)
        return values.reshape(shape)

    def _conditional_bound(
        self, v: Floats, low: Floats, high: Floats, first: bool, side: int
    ) -> Floats:
        """A bound on P(V <= v | U = u) for all u from low to high: from below, or above (side 1).

        A monotone function is extreme at an end. With nothing known, the bound is 0 or 1.
        """
        if not self._is_monotone:
            return np.full(np.broadcast(v, low, high).shape, float(side > 0))
        ends = [side * self.conditional(v, u, first=first) for u in (low, high)]
        return side * (np.maximum(*ends) + self._conditional_error)

    def _fits(self, dim: int) -> bool:
        return dim >= 2

    def _density(self, u: Floats, v: Floats) -> Floats | None:
        """Only if it is unimodal in each argument, so that on a box it is least at a corner."""
        return None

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
        least = np.maximum(1 - (1 - columns).sum(axis=0), 0)
        # The Fréchet bounds hold for every copula.
        most, slack = columns.min(axis=0), 10 * self._error
        if not ((values >= least - slack) & (values <= most + slack)).all():
            raise InputError(
                f"{self!r} gives values that no copula can. Check its parameters, and that its cdf "
                f"is accurate to {self._error:.0e}."
            )
        return np.minimum(np.maximum(values, least), most).reshape(points.shape[:-1])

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
            return np.clip(draw_ranks(self, size, dim, np.random.default_rng(rng)).T, 0, 1)


@singledispatch
def draw_ranks(copula: Copula, size: int, dim: int, rng: np.random.Generator) -> Floats:
    """Points as columns, of shape (dim, size). The samplers are in `lpbounds.sampling.copulas`."""
    raise NotImplementedError


def _in_unit_interval(u: ArrayLike) -> Floats:
    values = np.asarray(u, dtype=float)
    if not ((values >= -1e-9) & (values <= 1 + 1e-9)).all():
        raise InputError("A copula takes numbers from 0 to 1.")
    return np.clip(values, 0, 1)


def as_copula(copula: object) -> Copula:
    if isinstance(copula, Copula):
        return copula
    # The families that stand in for another library's are built on this module.
    from lpbounds.model.dependence.borrowed import borrow

    return borrow(copula)


def cdf_on_grid(copula: Copula, axes: Sequence[Floats]) -> Floats:
    """The distribution function at every tuple of these ranks, with an axis for each risk."""
    values, positive = np.zeros([len(axis) for axis in axes]), [axis > 0 for axis in axes]
    if all(map(np.any, positive)):
        with np.errstate(all="ignore"):
            inside = [axis[kept] for axis, kept in zip(axes, positive, strict=True)]
            values[np.ix_(*positive)] = copula._cdf_on_grid(inside)
    return values


def box_masses(copula: Copula, edges: list[Floats]) -> Floats:
    """The probability of every box between the edges of each coordinate, in either order."""
    masses = copula.cdf(np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1))
    for axis, own in enumerate(edges):
        masses = np.diff(masses, axis=axis) * np.sign(own[-1] - own[0])
    return np.maximum(masses, 0)


def _complement(x: Floats, side: int) -> Floats:
    """1 - x, rounded down or up (side 1). Taking the result from 1 again is exact."""
    rounded = 1 - x
    return np.where(side * ((1 - rounded) - x) > 0, np.nextafter(rounded, 2.0 * side), rounded)


def _rank_range(low: Floats, high: Floats, flipped: bool) -> tuple[Floats, Floats]:
    return (_complement(high, -1), _complement(low, 1)) if flipped else (low, high)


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

    def joint_on_grid(self, a: Floats, b: Floats) -> Floats:
        """The same at every a and b, with a row for each a."""
        u, v = self._ranks(a, b)
        p = cdf_on_grid(self.copula, [u, v]) if self.first else cdf_on_grid(self.copula, [v, u]).T
        p = v - p if self.flips[0] else p
        return a[:, None] - p if self.flips[1] else p

    def given(self, b: Floats, a: Floats) -> Floats:
        """P(B <= b | A = a)."""
        u, v = self._ranks(a, b)
        p = self.copula.conditional(v, u, first=self.first)
        return 1 - p if self.flips[1] else p

    def given_bound(self, b: Floats, low: Floats, high: Floats, side: int) -> Floats:
        """A bound on P(B <= b | A = a) for all a from low to high: from below, or above (side 1).

        In a dependent tail the last digit of 1 - a matters, so the ranks are rounded outward.
        """
        low, high = _rank_range(low, high, self.flips[0])
        if not self.flips[1]:
            return self.copula._conditional_bound(b, low, high, self.first, side)
        v = _complement(b, -side)
        return 1 - self.copula._conditional_bound(v, low, high, self.first, -side)

    def density(self, a: Floats, b: Floats) -> Floats | None:
        """The density, if known, and never more than 1e-9 of it too high.

        The exact ranks lie in a box of neighbouring floats, on which it is least at a corner.
        """
        us, vs = _rank_range(a, a, self.flips[0]), _rank_range(b, b, self.flips[1])
        with np.errstate(all="ignore"):
            corners = [self.copula._density(u, v) for u in us for v in vs]
        known = [corner for corner in corners if corner is not None]
        return np.min(known, axis=0) * (1 + _DENSITY_SPARE) if known else None


@dataclass(frozen=True)
class Rotated(Copula):
    """The copula of a pair's two tail probabilities."""

    pair: Pair

    def __post_init__(self) -> None:
        for name in ("_error", "_conditional_error", "_is_monotone"):
            object.__setattr__(self, name, getattr(self.pair.copula, name))

    def _fits(self, dim: int) -> bool:
        return dim == 2

    def _seen_from(self, first: bool) -> Pair:
        pair = self.pair
        return pair if first else Pair(pair.copula, pair.flips[::-1], not pair.first)

    def _cdf(self, u: Floats) -> Floats:
        return self.pair.joint(u[0], u[1])

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        return self._seen_from(first).given(v, u)

    def _conditional_bound(
        self, v: Floats, low: Floats, high: Floats, first: bool, side: int
    ) -> Floats:
        return self._seen_from(first).given_bound(v, low, high, side)

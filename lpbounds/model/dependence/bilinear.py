"""The copula whose density is interpolated linearly, in each rank, between the knots of a grid."""

from dataclasses import dataclass

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.dependence.copula import Copula, in_blocks
from lpbounds.numerics.arrays import Floats

# Marginal densities further from 1 than this are not a copula's, for all that rounding can do.
_MOST_RESIDUAL = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Bilinear(Copula):
    """`heights[i, j]` is the density at `(knots[i], knots[j])`. The knots run from 0 to 1."""

    knots: Floats
    heights: Floats

    def __post_init__(self) -> None:
        areas = self._areas(np.ones(1))[0]
        residual = float(np.abs([self.heights @ areas - 1, areas @ self.heights - 1]).max())
        if not (residual <= _MOST_RESIDUAL and self.heights.min() >= 0):
            raise InputError(
                f"its marginal densities differ from 1 by {residual:.1g}, so it is not a copula. "
                "Fit it with a later version of its library, or fit a parametric family."
            )
        # Making each marginal uniform in turn moves no more mass than its residual.
        for name in ("_error", "_conditional_error"):
            object.__setattr__(self, name, getattr(Copula, name) + 4 * residual)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Bilinear)
            and np.array_equal(self.knots, other.knots)
            and np.array_equal(self.heights, other.heights)
        )

    def __hash__(self) -> int:
        return hash(self.heights.tobytes())

    def __repr__(self) -> str:
        return f"Bilinear({len(self.knots)} knots)"

    def _fits(self, dim: int) -> bool:
        return dim == 2

    def _areas(self, u: Floats) -> Floats:
        """The integral of each knot's tent from 0 to u, of shape (m, knots)."""
        widths = np.diff(self.knots)
        covered = np.clip(u[:, None] - self.knots[:-1], 0, widths)
        rising = covered**2 / (2 * widths)
        return np.pad(covered - rising, [(0, 0), (0, 1)]) + np.pad(rising, [(0, 0), (1, 0)])

    def _at_knots(self, v: Floats, first: bool) -> Floats:
        """P(V <= v | U = each knot)."""
        return self._areas(v) @ (self.heights.T if first else self.heights)

    def _between(self, at_knots: Floats, u: Floats) -> Floats:
        cell, rows = self.knots[1:-1].searchsorted(u), np.arange(len(u))
        share = (u - self.knots[cell]) / np.diff(self.knots)[cell]
        return (1 - share) * at_knots[rows, cell] + share * at_knots[rows, cell + 1]

    def _cdf(self, u: Floats) -> Floats:
        return in_blocks(lambda x: (self._areas(x[0]) * self._at_knots(x[1], True)).sum(axis=1), u)

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        return in_blocks(
            lambda x: self._between(self._at_knots(x[0], first), x[1]), np.array([v, u])
        )

    def _conditional_bound(
        self, v: Floats, low: Floats, high: Floats, first: bool, side: int
    ) -> Floats:
        """The conditional is linear in u between knots, so it is extreme at an end or a knot."""

        def extreme(columns: Floats) -> Floats:
            values, (start, end) = side * self._at_knots(columns[0], first), columns[1:]
            inside = (start[:, None] < self.knots) & (self.knots < end[:, None])
            ends = np.maximum(self._between(values, start), self._between(values, end))
            return np.maximum(ends, np.where(inside, values, -np.inf).max(axis=1))

        columns = np.array(np.broadcast_arrays(v, low, high))
        found = in_blocks(extreme, columns.reshape(3, -1)).reshape(columns.shape[1:])
        return side * (found + self._conditional_error)

"""Dual functions from the LP on a lattice's points and control points."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from lpbounds.certificates.facts.orthants.bound import Bound
from lpbounds.certificates.facts.orthants.prices import Lattice, margin
from lpbounds.certificates.facts.orthants.tail_prices import Sheet
from lpbounds.numerics.arrays import Floats
from lpbounds.solve.facts.orthants.program import Program, differences
from lpbounds.solve.facts.orthants.windows import Window, kinds

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# A term that passes its last point with less than this part of the event's mass is not guarded.
_NEGLIGIBLE = 1e-6


def lattice_in(bound: Bound, window: Window, s: Fraction) -> Lattice:
    """It starts a step early where mass lies below, which would else count as if it were within."""
    knots, step = window.knots(float(s), inner=False)
    extra = [int(x[0] > term.support[0]) for x, term in zip(knots, bound.terms, strict=True)]
    origins = np.array([x[0] for x in knots]) - step * np.array(extra)
    return Lattice(
        bound, origins, step, tuple(len(x) + k for x, k in zip(knots, extra, strict=True))
    )


def best_weights(lattice: Lattice, s: Fraction, rare: float) -> Floats | None:
    """For the event that the total reaches s."""
    target = lattice.target(s)
    payoff = 1.0 * (lattice.sums() >= target)
    for i in np.flatnonzero(lattice.escapes > _NEGLIGIBLE * rare).tolist():
        payoff[lattice.face(i)] = 1
    return _weights(lattice, payoff, _on_plane(lattice, target), 1.0, rare)


def best_sheet(lattice: Lattice, retention: Fraction, sign: int, rare: float) -> Sheet | None:
    """For the largest mean excess over the retention, or the least if the sign is -1."""
    from scipy import sparse

    target, size = lattice.target(retention), max(lattice.shape)
    payoff = sign * np.maximum(lattice.sums() - target, 0) / size
    extras = _on_plane(lattice, target) if sign < 0 else sparse.csc_array((payoff.size, 0))
    if (weights := _weights(lattice, payoff, extras, 0.0, rare)) is None:
        return None
    return Sheet(lattice.origins, lattice.step, target, size * weights)


def _on_plane(lattice: Lattice, target: int) -> "csc_array":
    """A column for each control point."""
    from scipy import sparse

    columns = []
    for corners, weights in lattice.controls(target):
        # A control point on a corner is a point of the lattice already.
        weights = weights[weights.max(axis=1) < 1]
        picked = sparse.eye_array(math.prod(lattice.shape), format="csc")[:, corners.ravel()]
        columns.append(picked @ sparse.kron(sparse.eye_array(len(corners)), weights.T))
    return sparse.csc_array(sparse.hstack(columns))


def _weights(
    lattice: Lattice, payoff: Floats, extras: "csc_array", gain: float, rare: float
) -> Floats | None:
    """Of a function that is at least the payoff at the points, and the gain at the extras."""
    bound, shape = lattice.bound, lattice.shape
    lower, upper = (ends.copy() for ends in lattice.orthant_means)
    is_margin = np.zeros(shape, dtype=bool)
    for i in range(bound.n):
        is_margin[margin(i, bound.n)] = True
    # The marginals imply Fréchet's bounds, and the solver is quicker without them.
    (upper if bound.sense > 0 else lower)[~is_margin] = bound.sense * np.inf
    lower[(-1,) * bound.n] = upper[(-1,) * bound.n] = 1
    program = Program(kinds(bound), payoff, lower, upper, extras, np.full(extras.shape[1], gain))
    if (found := program.solve(rare)) is None:
        return None
    weights = (differences(shape).T @ (payoff + found.prices).ravel()).reshape(shape)
    return np.where(is_margin | (bound.sense * weights < -1e-12), weights, 0.0)

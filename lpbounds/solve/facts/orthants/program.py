"""The LP of both ends. Its variables are a table's cumulative sums, so its rows are short."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.solve.highs import Columns, Model, Solution

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array, sparray

# HiGHS's tolerances are absolute, so the event's mass is scaled to so many units. Its interior
# point method now and then stalls on these LPs, and then seldom does so again at another scale.
_UNITS = (1e5, 1e7, 1e2)
_FEASIBILITY = 1e-7
# Far below what the lattice itself loses. Each further digit takes a tenth more time.
_OPTIMALITY = 1e-6
# HiGHS often ends within this part of the event's mass, and yet does not call the result optimal.
_NEAR = 2e-3


def kinds_of(keys: Sequence[Hashable]) -> tuple[int, ...]:
    """For each axis, the first one with the same key."""
    return tuple(list(keys).index(key) for key in keys)


def differences(shape: Sequence[int]) -> "csr_array":
    """The inverse of the cumulative sums."""
    from scipy import sparse

    steps = [sparse.eye_array(k) - sparse.eye_array(k, k=-1) for k in shape]
    return sparse.csr_array(reduce(sparse.kron, steps))


@dataclass(frozen=True)
class Optimum:
    sums: Floats
    extras: Floats
    prices: Floats  # of the boxes: what a unit of mass there would lose


@dataclass(frozen=True)
class Program:
    """The table of largest worth, whose cumulative sums lie from `lower` to `upper`.

    It is made of a mass in each box, which is worth `payoff`, and of any amounts of the columns of
    `extras`, which are worth their `gains`. Axes of one kind are interchangeable, so some optimum
    is symmetric in them, and the LP has one variable for each set of points that they exchange.
    """

    kinds: tuple[int, ...]
    payoff: Floats
    lower: Floats
    upper: Floats
    extras: "sparray"
    gains: Floats
    # Further rows on the sums and then the extras, and their upper limits.
    rows: "tuple[sparray, Floats] | None" = None

    def _orbits(self) -> Ints:
        places = np.indices(self.payoff.shape).reshape(self.payoff.ndim, -1)
        for kind in set(self.kinds):
            alike = np.array(self.kinds) == kind
            places[alike] = np.sort(places[alike], axis=0)
        flat = np.ravel_multi_index(tuple(places), self.payoff.shape)
        return np.unique(flat, return_inverse=True)[1]

    def solve(self, unit: float) -> Optimum | None:
        """`unit` is about the mass of the event, or of its complement if that is less."""
        from scipy import sparse

        orbits, steps = self._orbits(), differences(self.payoff.shape)
        spread, sizes = _indicators(orbits), np.bincount(orbits)
        pooled = sparse.csr_array(spread.T @ self.extras)
        twins = _twins(sparse.csr_array(pooled.T))
        shares = _indicators(twins) @ sparse.diags_array(1 / np.bincount(twins))
        variables = sparse.block_diag([spread, shares], format="csr")
        masses = sparse.hstack([steps, -self.extras], format="csr") @ variables
        worth = masses.T @ self.payoff.ravel()
        worth[len(sizes) :] += shares.T @ self.gains
        matrix, limits = -(spread.T @ masses), np.zeros(len(sizes))
        if self.rows is not None:
            further, most = _distinct(self.rows[0] @ variables, self.rows[1])
            matrix, limits = sparse.vstack([matrix, further]), np.append(limits, most)
        lower = np.append(_by_orbit(np.maximum, orbits, self.lower), np.zeros(shares.shape[1]))
        upper = np.append(_by_orbit(np.minimum, orbits, self.upper), np.ones(shares.shape[1]))
        upper = np.clip(upper, lower, 1)
        if (
            solved := _solved(sparse.csc_array(matrix), limits, worth, (lower, upper), unit)
        ) is None:
            return None
        sums, extras = np.split(variables @ solved.primal, [self.payoff.size])
        prices = -solved.dual[orbits]
        return Optimum(sums.reshape(self.payoff.shape), extras, prices.reshape(self.payoff.shape))


def _solved(
    matrix: "csc_array", limits: Floats, worth: Floats, bounds: Sequence[Floats], unit: float
) -> Solution | None:
    """If no scale gives an optimum, the nearest miss is still worth its check."""
    matrix.eliminate_zeros()
    best, least = None, unit
    for units in _UNITS:
        scale = units / unit
        model = Model(np.full(len(limits), -np.inf), scale * limits, _FEASIBILITY)
        columns = Columns(-worth, matrix.indptr, matrix.indices, matrix.data)
        model.add(columns, *(scale * own for own in bounds))
        if (solution := model.interior(_OPTIMALITY)) is None:
            continue
        solution = replace(solution, primal=solution.primal / scale)
        misfit = 0.0 if solution.optimal else _misfit(solution, matrix, limits, worth, bounds)
        if misfit < least:
            best, least = solution, misfit
        if least < _NEAR * unit:
            break
    return best


def _misfit(
    solution: Solution, matrix: "csc_array", limits: Floats, worth: Floats, bounds: Sequence[Floats]
) -> float:
    """The duality gap, and what the rows are overdrawn by."""
    slack, reduced = limits - matrix @ solution.primal, -worth - matrix.T @ solution.dual
    to_bound = np.abs(np.clip(np.where(reduced > 0, *bounds), -1, 1) - solution.primal)
    gap = np.abs(solution.dual) @ np.abs(slack) + np.abs(reduced) @ to_bound
    return float(gap + np.maximum(-slack, 0).sum())


def _indicators(labels: Ints) -> "csr_array":
    from scipy import sparse

    entries = np.ones(len(labels)), (np.arange(len(labels)), labels)
    return sparse.csr_array(entries, (len(labels), labels.max(initial=-1) + 1))


def _twins(matrix: "csr_array") -> Ints:
    """A label for each row, which equal rows share. A chance collision would only cost width."""
    probe = np.random.default_rng(0).random(matrix.shape[1])
    return np.unique(np.round(matrix @ probe, 11), return_inverse=True)[1]


def _distinct(matrix: "csr_array", limits: Floats) -> tuple["csr_array", Floats]:
    twins = _twins(matrix)
    return matrix[np.unique(twins, return_index=True)[1]], _by_orbit(np.minimum, twins, limits)


def _by_orbit(extreme: np.ufunc, labels: Ints, values: Floats) -> Floats:
    found = values.ravel()[np.unique(labels, return_index=True)[1]]
    extreme.at(found, labels, values.ravel())
    return found

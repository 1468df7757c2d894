"""The coupling LP with all its variables, as the paper writes it."""

import math
from collections.abc import Sequence

import numpy as np

from lpbounds.discretize.linear import LinearProgram
from lpbounds.discretize.problem import PackingProblem
from lpbounds.discretize.programs import transport_lp
from lpbounds.numerics.arrays import Floats, Ints, all_tuples
from lpbounds.solve.columns.generation import Packed
from lpbounds.solve.highs import Columns, Model, Solution

# HiGHS takes about a gigabyte for each million.
MOST_DENSE_VARIABLES = 2_000_000


def solve_program(program: LinearProgram, scale: float = 1.0) -> Solution | None:
    """Solve a minimisation, with its right-hand sides multiplied by `scale`."""
    model = Model(program.row_lower * scale, program.row_upper * scale, tolerance=1e-7)
    matrix = program.matrix
    columns = Columns(program.cost, matrix.indptr, matrix.indices, matrix.data)
    model.add(columns, program.lower * scale, program.upper * scale)
    return model.solve()


def solve_dense(problem: PackingProblem) -> Packed:
    """The packing LP as a transport problem, with a variable for every tuple."""
    total = max(max(t[0] for t in problem.tails), 1e-300)
    # Cell 0 holds what was rounded down to minus infinity. Cells without mass are left out.
    full = [-np.diff(t, prepend=total, append=0.0) for t in problem.tails]
    kept = [np.flatnonzero(full[g] > 1e-14 * total) for g in problem.groups]
    masses = [full[g][k] for g, k in zip(problem.groups, kept, strict=True)]
    shape = [len(k) for k in kept]
    places = all_tuples(shape, np.arange(math.prod(shape)))
    tuples = np.array([k[i] - 1 for k, i in zip(kept, places, strict=True)])
    reaches = (tuples >= 0).all(axis=0) & problem.reaches(np.maximum(tuples, 0))
    # Tail masses are close to HiGHS's tolerances, so a typical cell is scaled to about 1.
    scale = max(shape) / total
    solution = solve_program(transport_lp(masses, ~reaches), scale)
    if solution is None:
        return Packed.nothing(problem)

    used = np.flatnonzero(reaches & (solution.primal > 0))
    weights = solution.primal[used] / scale
    bound = total - float(solution.dual @ np.concatenate(masses)) if solution.optimal else np.inf
    return Packed(tuples[:, used], weights, _prices(problem, kept, solution.dual), bound)


def _prices(problem: PackingProblem, kept: Sequence[Ints], duals: Floats) -> Floats:
    """The packing LP's prices, from the transport duals of each slot's `kept` cells.

    Averaging over identical risks, and lowering a price to any later one, keep them admissible.
    """
    prices = [np.zeros(len(v)) for v in problem.values]
    per_slot = np.split(duals, np.cumsum([len(k) for k in kept])[:-1])
    for g, cells, dual in zip(problem.groups, kept, per_slot, strict=True):
        own = np.ones(len(prices[g]) + 1)
        own[cells] = np.minimum(dual.max() - dual, 1)
        prices[g] += np.minimum.accumulate(own[::-1])[::-1][1:] / problem.sizes[g]
    return np.concatenate(prices)

"""The coupling LP with all its variables, as the paper writes it."""

import math

import numpy as np

from lpbounds.discretize.linear import LinearProgram
from lpbounds.discretize.problem import PackingProblem
from lpbounds.discretize.programs import transport_lp
from lpbounds.numerics.arrays import all_tuples
from lpbounds.solve.columns.generation import Packed
from lpbounds.solve.highs import Columns, Model, Solution

MOST_DENSE_VARIABLES = 2_000_000


def solve_program(program: LinearProgram, scale: float = 1.0) -> Solution | None:
    """Solve a minimisation, with its right-hand sides multiplied by `scale`."""
    model = Model(program.row_lower * scale, program.row_upper * scale, tolerance=1e-7)
    matrix = program.matrix
    columns = Columns(program.cost, matrix.indptr, matrix.indices, matrix.data)
    model.add(columns, program.lower * scale, program.upper * scale)
    return model.solve()


def solve_dense(problem: PackingProblem) -> Packed:
    total = max(max(t[0] for t in problem.tails), 1e-300)
    # Cell 0 holds what was rounded down to minus infinity. Cells without mass are left out.
    full = [-np.diff(t, prepend=total, append=0.0) for t in problem.tails]
    kept = [np.flatnonzero(full[g] > 1e-14 * total) for g in problem.groups]
    pairs = list(zip(problem.groups, kept, strict=True))
    shape = [len(k) for k in kept]
    places = all_tuples(shape, np.arange(math.prod(shape)))
    tuples = np.array([k[i] - 1 for k, i in zip(kept, places, strict=True)])
    reaches = (tuples >= 0).all(axis=0) & problem.reaches(np.maximum(tuples, 0))
    scale = max(shape) / total
    solution = solve_program(transport_lp([full[g][k] for g, k in pairs], ~reaches), scale)
    if solution is None:
        return Packed.nothing(problem)

    used = np.flatnonzero(reaches & (solution.primal > 0))
    # Averaging over identical risks, and lowering a price to any later one, keep it admissible.
    prices = [np.zeros(len(v)) for v in problem.values]
    for (g, k), dual in zip(pairs, np.split(solution.dual, np.cumsum(shape)[:-1]), strict=True):
        own = np.ones(len(full[g]))
        own[k] = np.minimum(dual.max() - dual, 1)
        prices[g] += np.minimum.accumulate(own[::-1])[::-1][1:] / problem.sizes[g]
    bound = total - float(solution.dual @ np.concatenate([full[g][k] for g, k in pairs]))
    weights = solution.primal[used] / scale
    return Packed(
        tuples[:, used], weights, np.concatenate(prices), bound if solution.optimal else np.inf
    )

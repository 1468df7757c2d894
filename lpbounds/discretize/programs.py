"""The coupling LP (5.2) of Embrechts and Puccetti (2006) and its dual, as plain sparse data."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from lpbounds.discretize.grids import Grid, own_atoms, rounded_grid
from lpbounds.discretize.linear import LinearProgram
from lpbounds.discretize.stairs import Stairs
from lpbounds.errors import InputError
from lpbounds.model.arguments import checked_choice, checked_grid, checked_threshold
from lpbounds.model.risks.conversion import Risks, as_marginals
from lpbounds.numerics.arrays import Bools, Floats, all_tuples, outer_sums
from lpbounds.numerics.exact import readings

MOST_BUILT_VARIABLES = 10_000_000
Rounding = Literal["down", "up"]


def quantile_grids(risks: Risks, grid: int, *, rounding: Rounding = "down") -> list[Grid]:
    """Each risk on `grid` equally likely quantiles, rounded down or up.

    A discrete risk with at most `grid` atoms keeps its own. The outermost value is the end of the
    support, which can be infinite.

    Examples
    --------
    >>> from scipy import stats
    >>> quantile_grids([stats.lomax(1)], 4, rounding="up")[0].values.round(2).tolist()
    [0.33, 1.0, 3.0, inf]
    """
    up = checked_choice("rounding", rounding, ("down", "up")) == "up"
    cells = checked_grid(grid)
    return [own_atoms(m, cells) or rounded_grid(m, cells, up) for m in as_marginals(risks)]


def coupling_lp(risks: Risks, s: float, grid: int, *, rounding: Rounding = "down") -> LinearProgram:
    """The LP whose minimum is inf P(sum < s) for the marginals of `quantile_grids`.

    There is a variable for each tuple of grid points, in C order, and a row for each point, risk
    after risk. Rounding down gives an upper bound on the true infimum, and rounding up a lower one.
    Source: Embrechts and Puccetti (2006), Bounds for functions of dependent risks, (5.2).

    Examples
    --------
    >>> from scipy import stats
    >>> coupling_lp([stats.lomax(1.5)] * 3, 20, grid=10).matrix.shape
    (30, 1000)
    """
    grids = quantile_grids(risks, grid, rounding=rounding)
    refuse_large([len(g.values) for g in grids], MOST_BUILT_VARIABLES)
    stairs = Stairs.of(grids, np.ones(len(grids), dtype=np.int64), rounding == "up")
    threshold = checked_threshold(s)
    values = [
        (stairs.ticks.up if stairs.up else stairs.ticks.down)(np.where(finite, g.values, 0))
        for g in grids
        for finite in [np.isfinite(g.values)]
    ]
    target = stairs.ticks.ceil(readings(threshold)[0 if stairs.up else 1])
    infinite = outer_sums([np.isinf(g.values).astype(np.int64) for g in grids]) > 0
    below = np.where(infinite, not stairs.up, outer_sums(values) < target)
    return transport_lp([g.probs for g in grids], below)


def dual_lp(risks: Risks, s: float, grid: int, *, rounding: Rounding = "down") -> LinearProgram:
    """The dual of `coupling_lp`, with the same optimal value.

    Its variables are the values g_i at the grid points. It maximises the sum of their means, where
    g_1 + ... + g_n is at most 1 on tuples with sum < s and at most 0 on the others. The functions
    f_i = 1/n - g_i are those of the paper's (4.1).
    """
    primal = coupling_lp(risks, s, grid, rounding=rounding)
    free = np.full(len(primal.row_lower), np.inf)
    unbounded = np.full(len(primal.cost), -np.inf)
    matrix = primal.matrix.T.tocsc()
    return LinearProgram("max", primal.row_lower, matrix, unbounded, primal.cost, -free, free)


def transport_lp(probs: Sequence[Floats], cost: Floats | Bools) -> LinearProgram:
    """Minimise the mean cost over all joint laws with these marginal probabilities."""
    from scipy import sparse

    shape, masses = [len(p) for p in probs], np.concatenate(probs)
    rows = all_tuples(shape, np.arange(len(cost))) + np.cumsum([0, *shape[:-1]])[:, None]
    starts = np.arange(len(cost) + 1, dtype=np.int32) * len(shape)
    matrix = sparse.csc_array(
        (np.ones(rows.size), rows.T.ravel().astype(np.int32), starts), (len(masses), len(cost))
    )
    bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
    return LinearProgram("min", cost.astype(float), matrix, masses, masses.copy(), *bounds)


def is_too_large(shape: Sequence[int], limit: int) -> bool:
    return math.prod(shape) * max(len(shape), 10) > 10 * limit


def refuse_large(shape: Sequence[int], limit: int) -> None:
    if is_too_large(shape, limit):
        digits = sum(map(math.log10, shape))
        size = f"{math.prod(shape):,}" if digits < 15 else f"about 1e{digits:.0f}"
        raise InputError(
            f"The dense LP would have {size} variables; the limit is {limit:,} (fewer beyond ten "
            'risks). Use method="columns", which reaches the same optimum, or a smaller grid.'
        )

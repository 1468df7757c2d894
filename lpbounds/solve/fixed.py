"""The paper's method: the two LPs on grids of equally likely quantiles."""

import math
from dataclasses import replace

import numpy as np

from lpbounds.certificates.goals import Quantile
from lpbounds.discretize.grids import Grid, own_atoms, rounded_grid
from lpbounds.discretize.problem import PackingProblem
from lpbounds.discretize.programs import is_too_large, refuse_large
from lpbounds.discretize.stairs import Stairs
from lpbounds.errors import InputError
from lpbounds.model.arguments import MOST_GRID
from lpbounds.model.arrays import Floats
from lpbounds.model.marginal import Marginal
from lpbounds.solve.columns import Enough, Packed
from lpbounds.solve.dense import MOST_DENSE_VARIABLES, solve_dense
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.staircase import Solver, StairLP
from lpbounds.solve.warm import WarmStart

MOST_ROWS = 200_000


def _tail_mass(ledger: Ledger, up: bool) -> float:
    """A VaR depends on the tail alone, so that gets all cells. The nudge keeps ties away."""
    if not isinstance(ledger.goal, Quantile):
        return 1.0
    return (
        float(ledger.goal.least) * (1 - 1e-8)
        if up
        else min(float(ledger.goal.most) * (1 + 1e-8), 1)
    )


def _grid(marginal: Marginal, cells: int, up: bool, mass: float) -> Grid:
    deeper = min(2 * mass, 1.0)
    low = marginal.quantile(mass * (1 + 2e-8))
    if own_atoms(marginal, cells + 1, min(mass * (1 + 2e-8), 1.0)) is not None and mass < 1:
        grid = rounded_grid(marginal, cells + 1, up, min(mass * (1 + 2e-8), 1.0))
    else:
        grid, low = rounded_grid(marginal, cells, up, mass), marginal.quantile(mass)
    if not up or mass == 1:
        return grid
    # What lies below the tail is rounded up to where it starts.
    return Grid(np.append(low, grid.values), np.append(deeper - grid.probs.sum(), grid.probs))


def _shape(ledger: Ledger, cells: int) -> list[int]:
    """The points of each risk's grid, found without making the grids."""
    mass = _tail_mass(ledger, False)
    own = [own_atoms(marginal, cells, mass) for marginal in ledger.portfolio.marginals]
    return [cells if own[g] is None else len(own[g].values) for g in ledger.portfolio.groups]  # type: ignore[union-attr]


def _dense(problem: PackingProblem, knots: list[Floats], enough: Enough, vertex: bool) -> Packed:
    return solve_dense(problem)


def _rows(ledger: Ledger, shape: list[int]) -> int:
    return sum(shape[span.start] for span in ledger.portfolio.spans)


def solve_grid(ledger: Ledger, cells: int, dense: bool, rng: np.random.Generator) -> bool:
    """Solve both LPs, and tell whether both were finished."""
    shape = _shape(ledger, cells)
    if dense:
        refuse_large(shape, MOST_DENSE_VARIABLES)
    if _rows(ledger, shape) > MOST_ROWS:
        raise InputError(
            f"This grid makes {_rows(ledger, shape):,} rows; the limit is {MOST_ROWS:,}. "
            "Use a smaller grid, or leave it out."
        )
    solver = _dense if dense else WarmStart(ledger, rng).solve
    return _solve_both(ledger, cells, solver, "dense LP" if dense else "column generation", 0.0)


def _solve_both(ledger: Ledger, cells: int, solver: Solver, name: str, precision: float) -> bool:
    portfolio, complete = ledger.portfolio, True
    mass = min(_tail_mass(ledger, False) * (1 + 2e-8), 1.0)
    exact = all(own_atoms(marginal, cells, mass) is not None for marginal in portfolio.marginals)
    for up in (False, True):
        grids = [_grid(m, cells, up, _tail_mass(ledger, up)) for m in portfolio.marginals]
        lp = StairLP(ledger, Stairs.of(grids, portfolio.sizes, up), solver, name, exact)
        value = lp.run(precision)
        complete &= lp.complete
    ledger.exhausted = exact and complete
    if (
        precision == 0
        and not exact
        and complete
        and ledger.high < value - 1e-8 * abs(value) < math.inf
    ):
        # At an atom the true marginal can prove more than its grid, but the grid was asked for.
        ledger.outer = replace(ledger.outer, value=value)
    return complete


def refine_grid(ledger: Ledger, dense: bool, rng: np.random.Generator) -> None:
    """Double the grid until the bracket is narrow enough or the LP too large."""

    def fits(cells: int) -> bool:
        shape = _shape(ledger, cells)
        return _rows(ledger, shape) <= MOST_ROWS and not (
            dense and is_too_large(shape, MOST_DENSE_VARIABLES)
        )

    discrete = all(marginal.is_discrete for marginal in ledger.portfolio.marginals)
    cells = next((c for c in ((256,) * discrete + (16, 8, 4)) if fits(c)), 2)
    if dense:
        refuse_large(_shape(ledger, cells), MOST_DENSE_VARIABLES)
    solver = _dense if dense else WarmStart(ledger, rng).solve
    while cells <= MOST_GRID and fits(cells) and not (ledger.converged or ledger.exhausted):
        precision = 1e-300 if discrete or not math.isfinite(ledger.gap) else ledger.gap / 64
        _solve_both(ledger, cells, solver, "dense LP" if dense else "column generation", precision)
        cells *= 2

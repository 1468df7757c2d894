"""Grids and linear programs, as data that can be inspected or given to any solver."""

from lpbounds.discretize.grids import Grid
from lpbounds.discretize.linear import LinearProgram, record_programs
from lpbounds.discretize.programs import coupling_lp, dual_lp, quantile_grids

__all__ = ["Grid", "LinearProgram", "coupling_lp", "dual_lp", "quantile_grids", "record_programs"]

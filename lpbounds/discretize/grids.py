"""Quantile grids: each marginal rounded down and up to finitely many points."""

from dataclasses import dataclass

import numpy as np

from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """A discrete law on ascending `values`, of which the first or the last can be infinite."""

    values: Floats
    probs: Floats

    @property
    def tails(self) -> Floats:
        """The probability of each value and those above it."""
        return np.cumsum(self.probs[::-1])[::-1]

    def merged(self) -> "Grid":
        """The same law with distinct values and positive probabilities."""
        held = self.probs > 0
        values, where = np.unique(self.values[held], return_inverse=True)
        return Grid(values, np.bincount(where, self.probs[held]).astype(float))


def own_atoms(marginal: Marginal, most: int, mass: float = 1.0) -> Grid | None:
    """The atoms that make up the upper `mass` of a marginal, if they are at most `most`."""
    values = marginal.atoms(marginal.quantile(mass), np.inf, most)
    return (
        None if values is None else Grid(values, -np.diff(best_tails(marginal, values), append=0.0))
    )


def best_tails(marginal: Marginal, x: Floats) -> Floats:
    """P(X >= x): exact where it is known exactly, and else a lower bound."""
    counts, total = marginal.certain(x)
    return np.minimum.accumulate(np.maximum(marginal.at_least(x), counts / total))


def rounded_grid(marginal: Marginal, cells: int, up: bool, mass: float = 1.0) -> Grid:
    """The upper `mass` of a marginal in equally likely cells, each moved to one of its ends."""
    tails = np.arange(cells, 0, -1) - up
    # Where a level falls on the edge of an atom, the paper's quantile is the left one.
    values = marginal.isf(tails / cells * mass * (1 + 1e-14 * marginal.is_discrete))
    return Grid(np.maximum.accumulate(values), np.full(cells, mass / cells))

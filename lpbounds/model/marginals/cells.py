"""A marginal cut into cells of known probability, from its top down."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.errors import VerificationError
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats, Ints

# The rounding of a running sum of probabilities, for each of its terms.
_ROUNDING = 1e-15


def atom_edges(marginal: Atoms) -> Floats:
    """A cell for each atom. One that is lost in the running sum has two equal edges."""
    running = np.minimum(np.cumsum(marginal.probs[::-1])[:-1], 1.0)
    return np.concatenate([[0.0], running, [1.0]])


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell k holds the tail probabilities from `edges[k]` to the next.

    Its values lie from `lows[k]` to `highs[k]`, except on a total mass of `slop`. If the cells
    `are_atoms`, cell k is the k-th highest atom itself, however small that is.
    """

    marginal: Marginal
    edges: Floats

    def __post_init__(self) -> None:
        edges = self.edges
        if not (
            self.are_atoms or (edges[0] == 0 and edges[-1] == 1 and (np.diff(edges) > 0).all())
        ):
            raise VerificationError("The cells do not divide the unit interval.")

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def _atoms(self) -> Atoms | None:
        marginal = self.marginal
        if isinstance(marginal, Atoms) and len(marginal.values) == len(self):
            return marginal if np.array_equal(self.edges, atom_edges(marginal)) else None
        return None

    @property
    def are_atoms(self) -> bool:
        return self._atoms is not None

    @cached_property
    def masses(self) -> Floats:
        """Each is right to a few roundings of its own size."""
        return np.diff(self.edges) if self._atoms is None else self._atoms.probs[::-1]

    @cached_property
    def _nudges(self) -> Floats:
        inner = self.edges[1:-1]
        error = 10 * self.marginal.relative_error * inner + 4 * self.marginal.absolute_error
        size = np.minimum(error, self.masses.min() / 3)
        # Inward keeps an atom in its own cell. Without atoms, outward leaves no slop.
        return size if self.marginal.shows_atoms else -size

    @cached_property
    def highs(self) -> Floats:
        if self._atoms is not None:
            return self._atoms.values[::-1]
        inner = self.marginal.isf(self.edges[1:-1] + self._nudges)
        return np.append(self.marginal.support[1], inner)

    @cached_property
    def lows(self) -> Floats:
        if self._atoms is not None:
            return self._atoms.values[::-1]
        inner = self.marginal.isf(self.edges[1:-1] - self._nudges)
        return np.append(inner, self.marginal.support[0])

    @cached_property
    def slop(self) -> float:
        """The quantiles above are only proposed. This pays for wherever they are wrong."""
        if self.are_atoms:
            return _ROUNDING * len(self)
        inner = self.edges[1:-1]
        too_high = self.marginal.above(self.highs[1:]) - inner
        too_low = inner - self.marginal.at_least(self.lows[:-1])
        return float(np.maximum(too_high, 0).sum() + np.maximum(too_low, 0).sum())

    @cached_property
    def misfit(self) -> float:
        """How far an edge can lie within an atom, where no fact on the dependence says anything."""
        marginal = self.marginal
        if marginal.is_continuous:
            return 0.0
        if self.are_atoms or len(self) == 1:
            return _ROUNDING * len(self)
        if isinstance(marginal, Atoms):
            return self.members()[1]
        inner = self.edges[1:-1]
        x = marginal.isf(inner)

        def gaps(low: Floats, high: Floats) -> Floats:
            """P(X > low) is such a level, and lies between these two bounds."""
            return np.maximum(
                abs(marginal.above(low) - inner), abs(marginal.at_least(high) - inner)
            )

        below, beyond = np.nextafter(x, -np.inf), np.nextafter(x, np.inf)
        return float(np.minimum(gaps(below, x), gaps(x, beyond)).max())

    def members(self) -> tuple[Ints, float]:
        """For finitely many atoms, from the top: the cell of each, and how far the edges that this
        would give can be from the true ones."""
        assert isinstance(self.marginal, Atoms)
        count = len(self.marginal.values)
        if self.are_atoms:
            return np.arange(count), _ROUNDING * count
        own = atom_edges(self.marginal)
        cells = self.edges[1:-1].searchsorted((own[1:] + own[:-1]) / 2)
        borders = own[cells.searchsorted(np.arange(1, len(self)))]
        return cells, float(np.abs(borders - self.edges[1:-1]).max(initial=0)) + _ROUNDING * count

    def locate(self, x: Floats) -> Ints:
        """For evaluating dual functions: the lowest cell that can hold each value."""
        return np.maximum(np.searchsorted(-self.highs, -x, side="right") - 1, 0)

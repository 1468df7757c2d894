"""A marginal cut into cells of known probability, from its top down."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.errors import VerificationError
from lpbounds.model.arrays import Floats, Ints
from lpbounds.model.atoms import Atoms
from lpbounds.model.marginal import Marginal


def _atom_edges(marginal: Atoms) -> Floats:
    return np.concatenate([[0.0], np.cumsum(marginal.probs[::-1])[:-1], [1.0]])


def has_atoms(marginal: Marginal) -> bool:
    return marginal.is_discrete or bool(len(marginal.profile.atoms(-np.inf, np.inf)))


def cell_edges(marginal: Marginal, wanted: Floats) -> Floats:
    """Tail probabilities from 0 to 1 near those wanted. Atoms stay whole; a few stay apart."""
    if isinstance(marginal, Atoms):
        edges = _atom_edges(marginal)
        if len(edges) <= len(wanted) + 2:
            return edges
        wanted = edges[np.minimum(edges.searchsorted(wanted), len(edges) - 1)]
    elif has_atoms(marginal):
        x = marginal.isf(np.clip(wanted, 1e-12, 1 - 1e-12))
        wanted = np.append(marginal.above(x), marginal.at_least(x))
    inner = np.unique(wanted[(wanted > 1e-11) & (wanted < 1 - 1e-9)])
    return np.concatenate([[0.0], inner[np.diff(inner, prepend=0.0) > 1e-8 * inner], [1.0]])


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell k holds the tail probabilities from `edges[k]` to the next.

    Its values lie from `lows[k]` to `highs[k]`, except on a total mass of `slop`.
    """

    marginal: Marginal
    edges: Floats

    def __post_init__(self) -> None:
        if not (self.edges[0] == 0 and self.edges[-1] == 1 and (np.diff(self.edges) > 0).all()):
            raise VerificationError("The cells do not divide the unit interval.")

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def masses(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def are_atoms(self) -> bool:
        return isinstance(self.marginal, Atoms) and np.array_equal(
            self.edges, _atom_edges(self.marginal)
        )

    @cached_property
    def _nudges(self) -> Floats:
        inner = self.edges[1:-1]
        size = np.minimum(1e-9 * inner + 4 * self.marginal.absolute_error, self.masses.min() / 3)
        # Inward keeps an atom in its own cell. Without atoms, outward leaves no slop.
        return size if has_atoms(self.marginal) else -size

    @cached_property
    def highs(self) -> Floats:
        return np.append(
            self.marginal.support[1], self.marginal.isf(self.edges[1:-1] + self._nudges)
        )

    @cached_property
    def lows(self) -> Floats:
        return np.append(
            self.marginal.isf(self.edges[1:-1] - self._nudges), self.marginal.support[0]
        )

    @cached_property
    def slop(self) -> float:
        if self.are_atoms:
            return 1e-15 * len(self)
        inner = self.edges[1:-1]
        too_high = self.marginal.above(self.highs[1:]) - inner
        too_low = inner - self.marginal.at_least(self.lows[:-1])
        return float(np.maximum(too_high, 0).sum() + np.maximum(too_low, 0).sum())

    @cached_property
    def misfit(self) -> float:
        """How far an edge can lie within an atom, where no fact on the dependence says anything."""
        if self.are_atoms or len(self) == 1:
            return 1e-15 * len(self)
        inner = self.edges[1:-1]
        x = self.marginal.isf(inner)
        gaps = np.minimum(
            abs(self.marginal.above(x) - inner), abs(self.marginal.at_least(x) - inner)
        )
        if (
            not has_atoms(self.marginal)
            and (gaps <= 1e-9 * inner + 2 * self.marginal.absolute_error).all()
        ):
            return 0.0
        return float((gaps + 2e-10 * inner).max() + 2 * self.marginal.absolute_error)

    def locate(self, x: Floats) -> Ints:
        return np.maximum(np.searchsorted(-self.highs, -x, side="right") - 1, 0)

    def draw(self, cells: Ints, rng: np.random.Generator) -> Floats:
        """Tail probabilities, uniform within these cells."""
        return self.edges[cells] + self.masses[cells] * rng.random(len(cells))

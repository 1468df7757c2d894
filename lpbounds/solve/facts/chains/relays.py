"""Relays, whose guides follow the best law on a few cells of each risk."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lpbounds.certificates.facts.chains.chain import Chain, lattice_points
from lpbounds.certificates.facts.chains.guides import Guide
from lpbounds.certificates.facts.chains.paths import Paths
from lpbounds.certificates.facts.chains.relays import Relay
from lpbounds.numerics.arrays import Floats
from lpbounds.solve.facts.chains.cells import Binding, cell_masses, cut, middles, places_among
from lpbounds.solve.facts.chains.nodes import nodes_for, rarity
from lpbounds.solve.facts.chains.scaling import Scaling
from lpbounds.solve.facts.chains.shortfalls import ShortfallScaling

# A relay loses about as much by its points as by its cells if it has so many points to a cell.
_POINTS_PER_CELL = 1.5
# The steps of a guide's partial sums, for each of its cells. They cost far less than cells do.
_LABELS_PER_CELL = 3
# Over the cells, the share that cutting off the tails may cost. The cells cost several times more.
_CUT = 3
# Where most mass has to reach, every path that the guide blurs is a loss, so it gets more cells.
_FINER_FOR_MOST = 1.5


def can_relay(chain: Chain) -> bool:
    """Not beside other facts, nor if a copula's conditionals are unknown even at a single point."""
    half = np.array([0.5])
    bounds = (
        [pair.given_bound(half / 2, half, half, side) for side in (-1, 1)] for pair in chain.pairs
    )
    return chain.holds_all and all(high - low < 1 for low, high in bounds)


def guide_cells(n: int, mass: float, cells: int) -> int:
    """A guide's error falls with the square of its cells, and grows with the chain."""
    return round(math.sqrt(cells) * min(max(n / 4, 1.5), 2.5) * _FINER_FOR_MOST ** (mass > 0.5))


@dataclass
class Relays:
    """Each relay has its cells where the last one found the paths to bind."""

    chain: Chain
    raised: bool = False  # whether a sum that falls short counts by how much it does
    bindings: Sequence[Binding] | None = None

    def aimed_at(self, s: Fraction, mass: float, cells: int, leeway: float) -> Relay | None:
        """For an event of roughly this mass, and for thresholds down to `leeway` below s."""
        count, terms = guide_cells(len(self.chain.terms), mass, cells), self.chain.terms
        nodes = nodes_for(self.chain, float(s), mass, _LABELS_PER_CELL * count, _CUT / cells)
        if nodes is None:
            return None
        parts = math.ceil(_POINTS_PER_CELL * cells / (_LABELS_PER_CELL * count))
        step, sizes = float(nodes.step(s)), (nodes.sizes - 1) * parts + 1
        origins = nodes.anchors + step * nodes.firsts

        def edges(k: int, count: int) -> Floats:
            points = lattice_points(origins[k], step / parts, np.arange(float(sizes[k])), +1)
            binding = self.bindings[k] if self.bindings else None
            return cut(terms[k], points, binding, rarity(mass), count, self.raised)

        coarse = [edges(k, count) for k in range(len(terms))]
        values = [
            np.rint(np.clip((term.isf(middles(own)) - origin) / step, 0, size - 1)).astype(np.int64)
            for term, own, origin, size in zip(terms, coarse, origins, nodes.sizes, strict=True)
        ]
        if not 0 <= nodes.target <= sum(own.max() for own in values):
            return None
        kind = ShortfallScaling if self.raised else Scaling
        scaling = kind(Paths(values, nodes.target), cell_masses(self.chain, coarse))
        if scaling.solve() is None:
            return None
        self.bindings = [Binding(*own) for own in zip(coarse, scaling.binding(), strict=True)]
        fine = tuple(edges(k, cells) for k in range(1, len(terms) - 1))
        places = [places_among(*own) for own in zip(fine, coarse[1:], strict=False)]
        guides = (_guide(scaling, k, *own) for k, own in enumerate(itertools.pairwise(places), 1))
        least = max(nodes.target - math.ceil(leeway / step) - 1, 0) * parts
        most = (nodes.target + 1) * parts
        return Relay(origins, sizes, step / parts, least, most, fine, tuple(guides))


def _guide(scaling: Scaling, link: int, first: Floats, second: Floats) -> Guide:
    """Its labels run from the highest partial sum down."""
    left, right = (
        own[:, ::-1] / np.maximum(own.max(axis=1, keepdims=True), 1e-300)
        for own in (scaling.lefts[link], scaling.rights[link])
    )
    return Guide(left, right, scaling.shares[link], first, second)

"""What an upper bound on the copula allows the boxes."""

import math
from functools import cached_property, reduce

import numpy as np

from lpbounds.certificates.facts.orthants.boxes import EVEN_CHARGES, Boxes, Filling
from lpbounds.certificates.facts.table.rows import along
from lpbounds.model.dependence.copula import cdf_on_grid
from lpbounds.numerics.arrays import EPS, Bools, Floats

# The even filling's distribution function also exceeds the product by no more than `EVEN_CHARGES`
# say, and by no more than these if no share is reflected. The tests enclose that on a grid.
ALIGNED_CHARGES = {2: 0.013, 3: 0.001}
# The least of k shares exceeds their product by at most (1 - 1 / k) k^(-1 / (k - 1)).
_ANY_CHARGES = {2: 0.25, 3: 0.385, 4: 0.473}


class BoxesBelow(Boxes):
    """The axes are padded to cover all ranks. What the boxes leave is coupled independently.

    Lemma: the coupling's distribution function is at most the multilinear interpolant of its values
    at the corners, with the charges added. A concave copula lies above its own interpolant, so the
    corners suffice. Where a rank is 0, or all ranks but one are 1, all copulas agree, and nothing
    is charged there if the outermost cells are filled plainly.
    """

    def _charge(self, filling: Filling, k: int) -> tuple[float, int]:
        if filling is not Filling.EVEN:
            return _ANY_CHARGES[k], 1
        return (ALIGNED_CHARGES if len(set(self.bound.directions)) == 1 else EVEN_CHARGES)[k], 1

    @cached_property
    def is_outermost(self) -> Bools:
        return np.pad(np.zeros([size - 2 for size in self.gaps.shape], bool), 1, constant_values=1)

    @cached_property
    def is_margin(self) -> Bools:
        """For the upper corner of each box, whether all ranks but one are 1."""
        shape = self.gaps.shape
        lasts = (
            along(np.arange(size) == size - 1, [i], len(shape)) for i, size in enumerate(shape)
        )
        return np.asarray(sum(1 * own for own in lasts)) >= len(shape) - 1

    @cached_property
    def limit(self) -> Floats:
        """The copula at those corners, rounded down. A concave one is at least the product."""
        copula, ranks = self.bound.copula, [axis.edges[1:] for axis in self.axes]
        product = reduce(np.multiply.outer, ranks) * (1 - 8 * EPS)
        return np.maximum(cdf_on_grid(copula, ranks) - copula._error, product)

    def meets_bound(self, masses: Floats) -> bool:
        if masses[Filling.PLAIN + 1 :, self.is_outermost].any():
            return False
        n, rounding = self.bound.n, (sum(masses.shape) + 32) * EPS
        sums = reduce(np.cumsum, range(n), masses.sum(axis=0))
        charged = self.charged(masses)[(slice(1, -1),) * n]
        used = (sums + charged + self._in_rest(sums, rounding)) * (1 + rounding)
        return bool(((used <= self.limit) | self.is_margin).all())

    def _in_rest(self, sums: Floats, rounding: float) -> Floats:
        """The rest's mass up to each corner, rounded up: all of it times each risk's share."""
        n, total = self.bound.n, float(sums.flat[-1])
        least, most = 1 - total * (1 + rounding), 1 - total * (1 - rounding)
        if least <= 0:
            return np.full(sums.shape, math.inf)
        shares = []
        for i, axis in enumerate(self.axes):
            used = np.moveaxis(sums, i, -1)[(-1,) * (n - 1)] * (1 - rounding)
            shares.append(np.clip((axis.edges[1:] - used) / least, 0, 1))
        return np.asarray(most * reduce(np.multiply.outer, shares))

"""First-order discretizations: every value is rounded to a knot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.discretize.grids import Grid, best_tails
from lpbounds.discretize.problem import PackingProblem
from lpbounds.heuristics.profile import TAILS, Curve
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.mesh import spread
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.numerics.exact import Ticks


@dataclass(frozen=True, eq=False)
class Stairs:
    """Marginals rounded down or `up` to finite knots.

    `tails[g][k]` is the mass on knot k and above. When rounding up, one more entry holds the mass
    beyond the last knot, which goes to infinity.
    """

    knots: list[Floats]
    tails: list[Floats]
    sizes: Ints
    up: bool

    @classmethod
    def on(cls, portfolio: Portfolio, knots: list[Floats], mass: float, up: bool) -> "Stairs":
        """For a problem whose value is known to be at most `mass`."""
        pairs = zip(portfolio.marginals, knots, strict=True)
        tails = [np.append(1.0, m.above(x)) if up else best_tails(m, x) for m, x in pairs]
        # More than the value is never used, and tails of one size keep the LP well scaled.
        cut = [np.minimum(np.minimum.accumulate(t), 2 * mass) for t in tails]
        return cls(knots, cut, portfolio.sizes, up)

    @classmethod
    def of(cls, grids: Sequence[Grid], sizes: Ints, up: bool) -> "Stairs":
        knots, tails = [], []
        for grid in (grid.merged() for grid in grids):
            finite = np.isfinite(grid.values)
            if finite.any():
                knots.append(grid.values[finite])
                kept = grid.tails[finite]
            else:
                # One knot stands in, without mass of its own.
                knots.append(np.zeros(1))
                kept = np.array([grid.probs.sum() if up else 0.0])
            beyond = grid.probs[grid.values == np.inf].sum()
            tails.append(np.append(kept, beyond) if up else kept)
        return cls(knots, tails, sizes, up)

    @cached_property
    def ticks(self) -> Ticks:
        return Ticks.fitting(self.knots, int(self.sizes.sum()))

    @cached_property
    def values(self) -> list[Ints]:
        return [self.ticks.up(x) if self.up else self.ticks.down(x) for x in self.knots]

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The least and the greatest finite sum."""
        pairs = list(zip(self.values, self.sizes.tolist(), strict=True))
        return sum(int(v[0]) * m for v, m in pairs), sum(int(v[-1]) * m for v, m in pairs)

    def problem(self, target: int) -> PackingProblem:
        """The LP for a target in ticks."""
        least, most = self.extent
        target = min(max(target, least), most + 1)
        values, tails = list(self.values), list(self.tails)
        if self.up:
            # Infinity is any value that reaches the target whatever the others are.
            values = [np.append(v, max(v[0] + target - least, v[-1] + 1)) for v in values]
        return PackingProblem(values, tails, self.sizes, target)


def exact_knots(marginal: Marginal, low: float, high: float, most: int) -> Floats | None:
    """The atoms from low to high, and high for all above, if they are at most `most`."""
    atoms = marginal.atoms(low, high, most)
    return None if atoms is None else np.union1d(atoms, [high])


def merged_knots(
    marginal: Marginal, low: float, high: float, count: int, prices: Curve | None, additive: bool
) -> Floats:
    """About `count` knots, closest where both the mass and the last solution's prices rise.

    Lengths mean something only if the aggregate is `additive`. Otherwise mass stands in for them.
    """
    profile = marginal.profile
    lengths = None if additive else (profile.values[::-1], -TAILS[::-1])
    points, measure = profile.importance(low, high, prices, lengths)
    knots = spread(points, measure, count)
    if marginal.is_discrete:
        knots = np.clip(marginal.isf(marginal.at_least(knots)), low, high)
    return np.unique(np.concatenate([[low, high], knots, marginal.profile.atoms(low, high)]))

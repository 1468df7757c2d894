"""The quantiles of all groups, rounded down so that a packing can promise them."""

from fractions import Fraction

import numpy as np

from lpbounds.certificates.events.packing import MOST_LEVELS_IN_BULK
from lpbounds.model.marginals.marginal import SPARE
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints


def floor_tables(
    portfolio: Portfolio, depths: list[Ints], unit: Fraction, pooled: bool = False
) -> list[Floats]:
    """At each group's ascending depths. If those are `pooled`, its risks share the unit."""
    shares = portfolio.sizes if pooled else np.ones_like(portfolio.sizes)
    lengths = set(map(len, depths))
    is_short = len(lengths) == 1 and max(lengths) <= MOST_LEVELS_IN_BULK
    # At an atom, only a marginal's own exact masses can settle a tie.
    if portfolio.bulk is not None and is_short and not portfolio.has_atoms:
        tails = np.array(depths).T * (float(unit) * (1 + SPARE) / shares)
        floors = portfolio.bulk.floors(np.minimum(tails, 1.0))
        return list(np.ascontiguousarray(np.maximum.accumulate(floors[::-1])[::-1].T))
    tables = []
    for marginal, own, share in zip(portfolio.marginals, depths, shares.tolist(), strict=True):
        clock.checkpoint()
        tables.append(marginal.floors(own, unit / share))
    return tables

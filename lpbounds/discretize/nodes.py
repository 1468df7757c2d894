"""How many nodes each marginal needs, for its tail to be enclosed well enough."""

from collections.abc import Sequence

import numpy as np

from lpbounds.heuristics.profile import Curve
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.mesh import MOST_NODES
from lpbounds.numerics.arrays import Floats, Ints

# Even a marginal that seems not to matter gets these, since that is only an estimate.
LEAST_NODES = 16


def node_counts(
    marginals: Sequence[Marginal],
    lows: Floats,
    highs: Floats,
    shares: Ints,
    error: float,
    prices: Sequence[Curve],
) -> Ints:
    """The fewest nodes per marginal that enclose the means of the prices to about `error`."""
    rough = np.sqrt(shares) * [
        m.profile.roughness(low, max(min(high, m.support[1]), low), curve)[1][-1]
        for m, low, high, curve in zip(marginals, lows, highs, prices, strict=True)
    ]
    total = min(rough.sum() ** 2 / max(2 * error, 1e-300), MOST_NODES)
    return np.asarray(rough * (total / max(rough.sum(), 1e-300)) + LEAST_NODES).astype(np.int64)


def ramp(origin: float, length: float) -> Curve:
    """The function that rises from 0 at the origin to 1 over this length."""
    return np.array([origin, origin + length]), np.array([0.0, 1.0])

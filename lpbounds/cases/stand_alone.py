"""The VaR and the TVaR of one risk by itself."""

import math

import numpy as np

from lpbounds.cases.effort import Rough
from lpbounds.model.marginals.excess import excess
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import clock
from lpbounds.numerics.exact import readings
from lpbounds.numerics.floats import meant

# The middle of an enclosure is far closer to the integral than its ends are.
_NODES, _NODES_IF_SLOW = 2**12, 2**9
# Where no bound on the mean is known, the tail is followed this far. If what lies there still adds
# more than this share, the mean may well be infinite.
_FAR, _NEGLIGIBLE = 1e-12, 1e-3


def tail_of(level: float) -> float:
    return float(1 - meant(level))


def own_var(law: Marginal, level: float) -> float:
    """The left quantile."""
    clock.checkpoint()
    if law.is_continuous:
        return law.quantile(tail_of(level))
    return -float(law.negated.floors(np.ones(1, dtype=np.int64), readings(level)[0])[0]) + 0.0


def own_tvar(law: Marginal, level: float) -> Rough:
    tail = tail_of(level)
    beyond = mean_excess(law, point := law.quantile(tail))
    return Rough(point + beyond.value / tail, beyond.error / tail)


def mean_excess(law: Marginal, point: float) -> Rough:
    """E (X - point)+. It is infinite if that is known, and NaN if it may be."""
    clock.checkpoint()
    low, high = excess(law, point, _NODES_IF_SLOW if law.is_slow else _NODES)
    if low == math.inf:
        return Rough(math.inf, 0.0)
    if high < math.inf:
        return Rough((low + high) / 2, (high - low) / 2)
    if _FAR * (law.quantile(_FAR) - point) > _NEGLIGIBLE * low:
        return Rough(math.nan, math.inf)
    return Rough(low, 10 * _NEGLIGIBLE * low)

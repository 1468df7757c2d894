"""The scenario in which all risks rise together."""

import numpy as np

from lpbounds.model.exact import readings
from lpbounds.model.portfolio import Portfolio


def comonotonic_var(portfolio: Portfolio, level: float) -> float:
    """The sum of the risks' own VaRs."""
    one, mass = np.ones(1, dtype=np.int64), readings(level)[0]
    return float(sum(-size * m.negated.floors(one, mass)[0] for m, size in portfolio))


def comonotonic_above(portfolio: Portfolio, s: float) -> float:
    """P(sum >= s), by bisection on the common tail probability."""
    low, high = 0.0, 1.0
    for _ in range(12):
        u = np.linspace(low, high, 33)[1:]
        parts = np.array([size * marginal.isf(u) for marginal, size in portfolio])
        reaching = parts.sum(axis=0) >= s - 1e-14 * np.abs(np.nan_to_num(parts, neginf=0)).sum(
            axis=0
        )
        count = int(reaching.sum())
        low, high = (u[count - 1] if count else low), u[min(count, 31)]
    return float(low)

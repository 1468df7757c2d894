"""The best TVaR, by branch and bound over the retention d in d + E (total - d)+ / tail."""

from collections.abc import Callable

import numpy as np

from lpbounds.certificates.means.tvar import tvar_bounds
from lpbounds.numerics.arrays import Floats


def search_retentions(
    totals: Floats,
    tail: float,
    least_premium: Callable[[float], float],
    allowed_gap: Callable[[float], float],
) -> None:
    """Ask for the least premium wherever the bound on the TVaR is weakest, until it is near enough.

    The best retention is a VaR, so it is one of the ascending `totals`. `allowed_gap` takes the
    least TVaR seen so far.
    """
    premiums = {d: least_premium(d) for d in sorted({float(totals[0]), float(totals[-1])})}
    while True:
        retentions, known = np.array(sorted(premiums.items())).T
        bounds = tvar_bounds(totals, retentions, known, tail)
        weakest = float(totals[np.argmin(bounds)])
        seen = float((retentions + known / tail).min())
        if weakest in premiums or seen - bounds.min() <= allowed_gap(seen):
            return
        premiums[weakest] = least_premium(weakest)

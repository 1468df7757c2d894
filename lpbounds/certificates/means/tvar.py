"""A TVaR as the least over d of d + E (total - d)+ / tail (Rockafellar and Uryasev, 2002)."""

import numpy as np

from lpbounds.certificates.witness import require
from lpbounds.numerics.arrays import EPS, Floats


def tvar_bounds(totals: Floats, retentions: Floats, premiums: Floats, tail: float) -> Floats:
    """Lower bounds on d + premium(d) / tail, for each of the totals as d.

    `premiums` bound the least premium from below at the retentions. Lemma: the least premium falls
    as d rises, and by no more than d does. Under any coupling the VaR is one of the totals, so the
    least of these bounds is at most the best TVaR.
    """
    spans = retentions[0] <= totals[0] and retentions[-1] >= totals[-1]
    require(spans and (np.diff(retentions) > 0).all(), "The retentions do not span the totals.")
    premiums = np.maximum(premiums, 0)
    after = np.searchsorted(retentions, totals)
    before = np.maximum(after - 1, 0)
    fallen = premiums[before] - (totals - retentions[before]) * (1 + 4 * EPS)
    known = np.maximum(premiums[after], np.where(after > 0, fallen, 0.0)) / tail
    return totals + known - 4 * EPS * (np.abs(totals) + known / tail)


def tvar_terms(values: Floats, probs: Floats, tail: float) -> tuple[float, float]:
    """About the VaR, and the mean excess over that point divided by the tail.

    At any point the two add to at least the TVaR (Rockafellar and Uryasev, 2002).
    """
    order = np.argsort(-values)
    var = values[order[min(int(np.searchsorted(np.cumsum(probs[order]), tail)), len(order) - 1)]]
    return float(var), float((probs * np.maximum(values - var, 0)).sum()) / tail

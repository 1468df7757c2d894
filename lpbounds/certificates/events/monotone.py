"""Admissibility for an aggregate that is not a sum, by a search that uses its monotonicity."""

import math
from collections.abc import Sequence

import numpy as np

from lpbounds.certificates.events.frontier import undominated
from lpbounds.errors import VerificationError
from lpbounds.model.aggregates.rules import Rule, evaluate
from lpbounds.numerics.arrays import BLOCK, Floats, Ints, all_tuples

# A prefix is a tuple of knots of all risks but the last. Every one of them is listed.
MOST_PREFIXES = 2**22


def reach(rule: Rule, knots: Sequence[Floats], costs: Sequence[Ints], budget: int) -> float:
    """The largest value of the rule on the tuples of knots that cost less than the budget.

    The knots and the costs of each risk ascend. Lemma: the rule rises in every argument, so a tuple
    can be skipped if one that is nowhere lower is also within the budget. For each prefix, that
    leaves only the highest knot of the last risk that the rest of the budget pays for.

    Costs are integers, and the knots reach the rule unchanged, so nothing is rounded here. The
    caller takes the upper reading of the result.
    """
    # Among knots of equal cost, only the highest can matter.
    kept = [undominated(np.arange(len(cost)), cost) for cost in costs]
    shape = [len(k) for k in kept[:-1]]
    if math.prod(shape) > MOST_PREFIXES:
        raise VerificationError("The dual functions have too many steps to be checked.")
    best = -math.inf
    for start in range(0, math.prod(shape), BLOCK):
        places = np.arange(start, min(start + BLOCK, math.prod(shape)))
        cells = [k[i] for k, i in zip(kept, all_tuples(shape, places), strict=False)]
        spent = sum((c[i] for c, i in zip(costs, cells, strict=False)), np.zeros_like(places))
        last = np.searchsorted(costs[-1], budget - spent) - 1
        # The next tuple is one step higher in one risk. If it affords as much, it is no lower.
        wraps = (places + 1) % math.prod(shape[-1:]) == 0
        highest = (last >= 0) & (wraps | (last != np.append(last[1:], -1)))
        points = np.array([x[i[highest]] for x, i in zip(knots, [*cells, last], strict=True)])
        best = max(best, float(evaluate(rule, points).max(initial=-math.inf)))
    return best

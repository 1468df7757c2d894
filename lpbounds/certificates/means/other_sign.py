"""What a mean product of three or more risks can owe to their rare negative values."""

import math

import numpy as np

from lpbounds.certificates.means.far import DEPTHS, log_distance, mean_over_depths, slopes_beyond
from lpbounds.model.marginals.far_quantiles import far_tail
from lpbounds.numerics import clock
from lpbounds.numerics.memo import once
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.questions.question import Question


def other_sign_margin(question: Question) -> float:
    """The witnesses take a negative factor for 0. That moves no coupling's mean by more than this.

    Lemma: the product changes only where some factor is negative, and by its own size. On an event
    of that mass, its mean size is largest if all factors take their largest sizes together. A size
    is at most the sum of the far quantiles of both sides, each at half the probability.
    """
    if not (isinstance(question, ExpectationQuestion) and question.negative_mass):
        return 0.0
    with np.errstate(all="ignore"):
        return once(question, "other sign", lambda: _margin(question))


def _margin(question: ExpectationQuestion) -> float:
    depths = DEPTHS - math.log(question.negative_mass / 2)
    logs, rates = np.zeros((2, len(DEPTHS)))
    for marginal, count in question.portfolio:
        clock.checkpoint()
        size, rate = np.full(len(DEPTHS), -np.inf), np.zeros(len(DEPTHS))
        for side in (marginal, marginal.negated):
            if math.isfinite(top := side.support[1]):
                size = np.logaddexp(size, np.log(max(top, 0.0)))
            elif (tail := far_tail(side)) is None:
                return math.inf
            else:
                size = np.logaddexp(size, log_distance(tail, 0.0, reach := tail.log_reach(depths)))
                rate = np.maximum(rate, slopes_beyond(reach))
        logs, rates = logs + count * size, rates + count * rate
    return question.negative_mass * mean_over_depths(logs, logs, rates)

"""The search for a proof that a cap on the variance is out of reach."""

import time

import numpy as np

from lpbounds.certificates.facts.counts.pool import pool_of
from lpbounds.certificates.facts.moments.limits import deviations, limits
from lpbounds.certificates.facts.moments.small_cap import CapTooLow, LeastVariance
from lpbounds.errors import InputError
from lpbounds.numerics.quiet import wide_is_expected
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.cuts import has_few_tuples
from lpbounds.solve.means.expectation_search import answer_expectation
from lpbounds.solve.settings import Settings

# A cap that is out of reach usually is so by far, and then the first witnesses show it.
_RTOLS = (0.3, 0.01)
_MOST_SECONDS = 5.0


def refuse_small_cap(question: FactQuestion, settings: Settings) -> None:
    """Raise if the correlations, or the marginals alone, are proved to force more variance.

    Identical loans and few tuples of atoms are left to their own searches, which are exact.
    """
    if (cap := limits(question).cap) == np.inf or pool_of(question) or has_few_tuples(question):
        return
    if not np.isfinite(spreads := deviations(question.oriented)).all():
        return
    least = LeastVariance(question)
    if least.refutes_cap(None):
        raise CapTooLow(least, None)
    if cap >= spreads[0] @ spreads[0]:
        return  # Independence keeps to it.
    for rtol in _RTOLS:
        seconds = min(max(settings.deadline - time.monotonic(), 0) / 4, _MOST_SECONDS)
        own = Settings(rtol=rtol, atol=rtol * cap, time_limit=seconds, seed=settings.seed)
        try:
            with wide_is_expected():
                found = answer_expectation(least.mean_square, own)
        except InputError:
            return  # The square of the sum is beyond what floats hold.
        if least.refutes_cap(found.dual):
            raise CapTooLow(least, found.dual)
        if found.upper <= cap or not found.converged:
            return

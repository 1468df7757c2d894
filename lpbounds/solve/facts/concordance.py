"""The TVaR of two risks under a bound on their copula, as that of a known pair."""

from dataclasses import replace

from lpbounds.certificates.facts.concordance import ExtremePair, ExtremePairDual, at_extreme
from lpbounds.numerics import clock
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.groups.search import settled_by_groups
from lpbounds.solve.incumbents import Incumbents

# Seconds past the deadline in which the witnesses that were found in time are checked again.
_CHECK_SECONDS = 1.0
# The search leaves the rest of the time for those checks.
_SHARE = 0.9


def refine_extreme_pair(incumbents: Incumbents[FactQuestion]) -> bool:
    """Tells whether that gave the coupling, which no table of cells then betters."""
    question = incumbents.question
    if incumbents.converged or (extreme := at_extreme(question)) is None:
        return False
    known = Incumbents(extreme, replace(incumbents.settings, progress=None))
    known.size = incumbents.size
    with clock.share_of_time(_SHARE):
        settled_by_groups(known)
    with clock.overtime(_CHECK_SECONDS):
        incumbents.offer(ExtremePair(question, known.inner.witness), "extreme copula")
        incumbents.offer(ExtremePairDual(question, known.outer.witness), "extreme copula")
    return isinstance(incumbents.inner.witness, ExtremePair)

"""A chain's TVaR, on ever finer cells."""

from contextlib import suppress

from lpbounds.certificates.facts.chains.chain import find_chain
from lpbounds.errors import VerificationError
from lpbounds.numerics.budget import OverBudget
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.chains.best_tvar import best_witnesses
from lpbounds.solve.facts.chains.relays import can_relay
from lpbounds.solve.facts.chains.worst_tvar import worst_witnesses
from lpbounds.solve.incumbents import Incumbents


def settled_by_chain(incumbents: Incumbents[FactQuestion]) -> bool:
    """Refine both ends if the facts hold a chain, and tell whether other methods have no hope."""
    question = incumbents.question
    if (chain := find_chain(question)) is None:
        return False
    search = best_witnesses if question.is_minimum else worst_witnesses
    steps = search(question, chain, can_relay(chain))
    names = set()
    # A risk without a proved mean leaves nothing to check.
    with suppress(VerificationError, OverBudget):
        while not incumbents.converged and (step := next(steps, None)) is not None:
            incumbents.offer(*step)
            names.add(step[1])
    return incumbents.converged or {incumbents.inner.method, incumbents.outer.method} <= names

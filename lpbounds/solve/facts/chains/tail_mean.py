"""A chain's TVaR, on ever finer cells."""

from contextlib import suppress

from lpbounds.certificates.facts.chains.chain import find_chain
from lpbounds.errors import VerificationError
from lpbounds.numerics import clock
from lpbounds.numerics.budget import OverBudget
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.chains.best_tvar import best_witnesses
from lpbounds.solve.facts.chains.relays import can_relay
from lpbounds.solve.facts.chains.worst_tvar import worst_witnesses
from lpbounds.solve.facts.groups.search import groups_beside_others
from lpbounds.solve.incumbents import Incumbents

# Of the time, if other facts are left to other methods.
_SHARE = 1 / 4


def settled_by_chain(incumbents: Incumbents[FactQuestion]) -> bool:
    """Refine both ends if the facts hold a chain, and tell whether other methods have no hope."""
    question = incumbents.question
    if (chain := find_chain(question)) is None:
        return False
    search, has_relays = (
        best_witnesses if question.is_minimum else worst_witnesses,
        can_relay(chain),
    )
    steps, names = search(question, chain, has_relays), set()
    # A risk without a proved mean leaves nothing to check.
    with (
        clock.share_of_time(1 if chain.holds_all else _SHARE),
        suppress(VerificationError, OverBudget),
    ):
        while not incumbents.converged and (step := next(steps, None)) is not None:
            incumbents.offer(*step)
            names.add(step[1])
    if chain.holds_all and not incumbents.converged and incumbents.outer.method not in names:
        # Every other pair is a group. That bound needs no lattice, and no mean on the other side.
        with clock.share_of_time(1 / 2):
            for _ in groups_beside_others(incumbents):
                pass
    return incumbents.converged or chain.holds_all

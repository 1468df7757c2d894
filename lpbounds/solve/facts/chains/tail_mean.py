"""A chain's TVaR, on ever finer cells."""

from contextlib import suppress

from lpbounds.certificates.facts.chains.chain import find_chain
from lpbounds.errors import VerificationError
from lpbounds.numerics import clock
from lpbounds.numerics.budget import OverBudget
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.baseline import MeanBaseline
from lpbounds.solve.facts.chains.best_tvar import best_witnesses
from lpbounds.solve.facts.chains.relays import can_relay
from lpbounds.solve.facts.chains.worst_tvar import worst_witnesses
from lpbounds.solve.facts.groups.search import groups_beside_others
from lpbounds.solve.incumbents import Incumbents

# Of the time, for a search that others follow.
_SHARE = 1 / 4
# By then the outer end is usually past the reach of the one without facts, which saves its search.
_STEPS_BEFORE_BASELINE = 4


def settled_by_chain(incumbents: Incumbents[FactQuestion], baseline: MeanBaseline) -> bool:
    """Refine both ends if the facts hold a chain, and tell whether other methods have no hope."""
    question = incumbents.question
    if (chain := find_chain(question)) is None:
        return False
    search = best_witnesses if question.is_minimum else worst_witnesses
    steps, names = search(question, chain, can_relay(chain)), list[str]()
    # A risk without a proved mean leaves nothing to check.
    with (
        clock.share_of_time(1 if chain.holds_all else _SHARE),
        suppress(VerificationError, OverBudget),
    ):
        while not incumbents.converged and (step := next(steps, None)) is not None:
            incumbents.offer(*step)
            names.append(step[1])
            if len(names) == _STEPS_BEFORE_BASELINE:
                with clock.share_of_time(_SHARE):
                    baseline.catch_up()
    if chain.holds_all and not incumbents.converged and incumbents.outer.method not in names:
        # Every other pair is a group. That bound needs no lattice, and no mean on the other side.
        with clock.share_of_time(1 / 2):
            for _ in groups_beside_others(incumbents):
                pass
    return incumbents.converged or chain.holds_all

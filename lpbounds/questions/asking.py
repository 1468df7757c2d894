"""From what a user passed, to the question."""

from dataclasses import replace

from lpbounds.errors import InputError
from lpbounds.model.aggregates.curves import Concave, Convex
from lpbounds.model.aggregates.psi import as_aggregate
from lpbounds.model.aggregates.user_function import checked_vectorized
from lpbounds.model.arguments import checked_choice, checked_level, checked_threshold
from lpbounds.model.dependence.facts import as_facts, listed_facts, placed_facts
from lpbounds.model.dependence.roster import Roster
from lpbounds.model.risks.conversion import marginals_of
from lpbounds.model.risks.counts import listed
from lpbounds.model.risks.rows import observed_columns
from lpbounds.model.vectors import split_kinds
from lpbounds.names import Names, names_of
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.expectations import ExpectationQuestion, Integrand
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.means import MeanQuestion, StopLoss, as_measure
from lpbounds.questions.pooling import pooled_marginals
from lpbounds.questions.quantity import Kind, Quantity
from lpbounds.questions.question import Question
from lpbounds.questions.upper_tails import limiting_tail, refuse_tails, require_retention
from lpbounds.questions.vectors import VectorQuestion

QUANTITIES = tuple(quantity.value for quantity in Quantity)


def question_for(
    quantity: str,
    risks: object,
    argument: object,
    psi: object,
    given: object,
    vectorized: bool | None = None,
    names: Names | None = None,
) -> Question:
    """Nothing is checked yet. `argument` is a level, a threshold or a function.

    `names` are for risks that have been parted from theirs.
    """
    asked, aggregate = Quantity(checked_choice("quantity", quantity, QUANTITIES)), as_aggregate(psi)
    if asked.takes_level:
        argument = checked_level(argument)
    elif isinstance(argument, type) and issubclass(argument, Integrand | StopLoss):
        raise InputError(
            f"{argument.__name__} has to be called, as in Product(), Convex(g) or StopLoss(d)."
        )
    given = listed_facts(given)
    try:
        pool = pooled_marginals(risks, aggregate, given)
        scalars, vectors = ([], ()) if pool else split_kinds(risks)
        marginals = pool or (() if vectors else marginals_of(scalars, tails=True))
    except MemoryError:
        raise InputError(
            "The risks do not fit in memory. Pass fewer, or smaller samples."
        ) from None
    names = names or names_of(risks)
    aggregate.require_order_of(names)
    if vectors:
        if given:
            raise InputError("Facts on the dependence are for scalar risks. Leave given out.")
        return VectorQuestion.of(asked, argument, vectors, aggregate)
    if given:
        refuse_tails(marginals, "A fact on the dependence")
    if callable(argument) or isinstance(argument, Integrand):
        refuse_tails(marginals, "This expectation")
        tables = {marginal: listed(marginal) for marginal in set(marginals)}
        marginals = tuple(tables[marginal] for marginal in marginals)
    if isinstance(argument, Integrand):
        if given:
            raise InputError(f"{asked} takes no facts. They work for probabilities, VaR and TVaR.")
        if isinstance(argument, Convex | Concave) and vectorized is not None:
            argument = replace(argument, vectorized=vectorized)
        return ExpectationQuestion(asked, argument, marginals, aggregate)
    # Only the count can take so many risks, so its cap is kept even if it rules nothing out.
    facts = (placed_facts if pool else as_facts)(given, Roster(marginals, names, scalars, risks))
    plain: EventQuestion | MeanQuestion
    if asked.kind is Kind.MEAN:
        vectorized = checked_vectorized(vectorized)
        plain = MeanQuestion(asked, as_measure(argument), marginals, aggregate, vectorized)
        _require_enough_for_mean(plain)
    else:
        checked = checked_level(argument) if asked.takes_level else checked_threshold(argument)
        plain = EventQuestion(asked, checked, marginals, aggregate)
        limiting_tail(asked, checked, marginals, aggregate)
    if not facts:
        return plain
    return FactQuestion(plain, facts, names, observed_columns(risks, scalars, marginals))


def _require_enough_for_mean(question: MeanQuestion) -> None:
    """Some risks may be known only in their upper tails."""
    quantity, marginals, psi = question.quantity, question.marginals, question.psi
    if isinstance(question.measure, float):
        limiting_tail(quantity, question.measure, marginals, psi)
    elif (retention := question.retention) is not None and (
        law := limiting_tail(quantity, retention, marginals, psi)
    ):
        require_retention(law, question.portfolio, retention)

"""The one place that chooses the search for a question."""

from contextlib import suppress

from lpbounds.bracket import Bracket
from lpbounds.certificates.facts.groups.contradiction import refuse_against_rows
from lpbounds.certificates.facts.table.contradiction import refuse_out_of_reach
from lpbounds.errors import InputError
from lpbounds.numerics import clock
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.means import MeanQuestion
from lpbounds.questions.quantity import EVENTS, TVARS
from lpbounds.questions.question import Question
from lpbounds.questions.vectors import VectorQuestion
from lpbounds.solve import stand_ins as stand_ins
from lpbounds.solve.events.event_search import answer_event
from lpbounds.solve.facts.moments.small_cap import refuse_small_cap
from lpbounds.solve.facts.probability import answer_event_under_facts
from lpbounds.solve.facts.tail_mean import answer_tvar_under_facts
from lpbounds.solve.means.expectation_search import answer_expectation
from lpbounds.solve.means.mean_search import answer_mean
from lpbounds.solve.mixing.floors import Floor
from lpbounds.solve.settings import Settings
from lpbounds.solve.vectors.vector_search import answer_vectors


def solved(
    question: Question,
    settings: Settings,
    neighbour: Bracket | None = None,
    floor: Floor | None = None,
) -> Bracket:
    """A `neighbour` answers a similar question. Its witnesses count if they hold for this one.

    The `floor` of a VaR may have been found beforehand, along with those of other levels.
    """
    refuse_against_rows(question)
    with suppress(clock.OutOfTime), clock.deadline(settings.grace):
        refuse_out_of_reach(question)
        if isinstance(question, FactQuestion):
            refuse_small_cap(question, settings)
    match question:
        case EventQuestion():
            return answer_event(question, settings, neighbour, floor)
        case MeanQuestion():
            return answer_mean(question, settings)
        case ExpectationQuestion():
            return answer_expectation(question, settings)
        case VectorQuestion():
            return answer_vectors(question, settings)
        case FactQuestion() if settings.grid is not None or settings.method != "auto":
            raise InputError(
                "With facts, the grid and the method are chosen for you. Leave them out."
            )
        case FactQuestion() if question.quantity in EVENTS:
            return answer_event_under_facts(question, settings)
        case FactQuestion() if question.quantity in TVARS:
            return answer_tvar_under_facts(question, settings)
    raise InputError(
        f"{question.quantity} takes no facts. They work for probabilities, VaR and TVaR."
    )

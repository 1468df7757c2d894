"""Similar questions, answered in turn so that each gains from the others."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from lpbounds.bracket import Bracket
from lpbounds.errors import InputError
from lpbounds.model.aggregates.psi import Monotone
from lpbounds.model.arguments import checked_level
from lpbounds.numerics import clock
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.goals import Quantile
from lpbounds.questions.question import Question
from lpbounds.solve import answer
from lpbounds.solve.mixing.events import floors_for
from lpbounds.solve.mixing.floors import Floor
from lpbounds.solve.settings import Settings

# The floors of about this many risks times levels are found at once. More would be no quicker.
_BATCH = 2**13


class Curve:
    """`levels` are those at which a VaR of the same risks will be asked for, if any."""

    def __init__(self, levels: Sequence[float] = ()) -> None:
        self._levels = list(levels)
        self._last: Bracket | None = None
        self._first: EventQuestion | None = None
        self._floors: dict[float, Floor | None] = {}

    def solved(self, question: Question, settings: Settings) -> Bracket:
        floor = None
        is_var = isinstance(question, EventQuestion) and not question.quantity.is_probability
        if is_var and self._levels and settings.is_automatic:
            assert isinstance(question, EventQuestion)
            with suppress(clock.OutOfTime), clock.deadline(settings.grace):
                floor = self._floor(question)
        self._last = answer.solved(question, settings, self._last, floor)
        return self._last

    def _floor(self, question: EventQuestion) -> Floor | None:
        if isinstance(question.psi, Monotone) or not all(m.known for m in question.marginals):
            return None
        if self._first is None or not question.share_portfolio(self._first):
            self._first, self._floors = question, {}
        if question.argument not in self._floors and question.argument in self._levels:
            start = self._levels.index(question.argument)
            count = max(_BATCH // len(question.portfolio.sizes), 1)
            goals = _goals(question, self._levels[start : start + count])
            found = floors_for(question.portfolio, list(goals.values()))
            self._floors = {level: found.get(goal) for level, goal in goals.items()}
        return self._floors.get(question.argument)


def _goals(question: EventQuestion, levels: Sequence[float]) -> dict[float, Quantile]:
    """A level that is not valid is left out here, and refused when its turn comes."""
    goals = {}
    for level in levels:
        with suppress(InputError):
            goal = replace(question, argument=checked_level(level)).goal
            assert isinstance(goal, Quantile)
            goals[level] = goal
    return goals

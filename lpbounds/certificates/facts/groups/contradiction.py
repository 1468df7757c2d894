"""Proofs that groups contradict the correlations or the cap beside them."""

from lpbounds.certificates.facts.table.contradiction import Contradiction
from lpbounds.certificates.witness import require
from lpbounds.errors import InputError
from lpbounds.model.dependence.facts import Correlation
from lpbounds.model.dependence.observed_moments import Range, fixed_by_rows, is_met
from lpbounds.model.dependence.reach import first_few
from lpbounds.model.dependence.roster import Roster
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.question import Question


def _unmet(question: FactQuestion) -> dict[Correlation, Range]:
    """Those that agree with the rows have been widened to hold them, so the rest are far off."""
    fixed = fixed_by_rows(question.facts, question.stated, question.plain.marginals)
    return {fact: own for _, fact, own in fixed if not is_met(fact, own)}


class AgainstRows(Contradiction):
    """Each of its `facts` is a correlation that the rows of an observed group do not have."""

    def __init__(self, question: FactQuestion) -> None:
        found, roster = _unmet(question), Roster(question.plain.marginals, question.names)
        self.facts, self._question = tuple(found), question
        entries = first_few(
            found, roster, lambda low, high: f"rows have {(low + high) / 2:.8g}", "{} more differ"
        )
        InputError.__init__(
            self,
            f"A correlation contradicts a group that is kept as observed: {entries}. "
            "The rows fix the correlations within a group, so leave those unknown (NaN or blank).",
        )

    def verify(self) -> bool:
        found = _unmet(self._question)
        apart = [f for f, (low, high) in found.items() if f.high < low or high < f.low]
        require(set(apart) == set(self.facts), "A correlation is not proved to differ.")
        return True


class TotalsInConflict(Contradiction):
    """The groups' totals and the free risks cannot satisfy what the `facts` imply for them."""

    def __init__(self, question: FactQuestion, of_totals: Contradiction) -> None:
        self.facts, self._of_totals = question.stated, of_totals
        InputError.__init__(
            self,
            f"No joint distribution of these risks satisfies {', '.join(map(repr, self.facts))}, "
            "since the groups' totals cannot have such moments. Drop or weaken one.",
        )

    def verify(self) -> bool:
        return self._of_totals.verify()


def refuse_against_rows(question: Question) -> None:
    if isinstance(question, FactQuestion) and _unmet(question):
        raise AgainstRows(question)

"""The question about the groups' totals and the free risks, in which no group is left."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from lpbounds.certificates.facts.groups.boxes import Enclosure
from lpbounds.certificates.facts.groups.group import Group, Rows, reduction_of
from lpbounds.certificates.facts.groups.moments import facts_of_totals, open_moments
from lpbounds.certificates.facts.groups.row_totals import law_of_totals
from lpbounds.certificates.witness import require
from lpbounds.model.aggregates.maps import Transform
from lpbounds.model.aggregates.psi import Aggregate, Reduction
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.excess import excess
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.exact import Exact
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Goal, Quantile
from lpbounds.questions.means import MeanQuestion

# Values of a survival function that enclose the little that lies beyond a cap.
_NODES = 2**12
# More than the rounding of a sum of a few hundred positive terms.
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True)
class _OfTotals(Aggregate):
    reduction: Reduction

    def reduce(self, marginals: Sequence[Marginal]) -> Reduction:
        return self.reduction


@dataclass(frozen=True, eq=False)
class _WithMoreMass(EventQuestion):
    """The same, except that a VaR is asked at a mass that is larger by `more`."""

    more: Fraction = Fraction(0)

    @cached_property
    def goal(self) -> Goal:
        goal = super().goal
        if not isinstance(goal, Quantile) or not self.more:
            return goal
        least, most = goal.least + self.more, goal.most + self.more
        require(least > 0 and most < 1, "The caps leave too much mass in doubt for this level.")
        return Quantile(least, most, goal.strict)


def direction_of(question: FactQuestion, inner: bool) -> int:
    """1 if this end needs the totals bounded from above, and -1 if from below."""
    return -question.quantity.sign if inner else question.quantity.sign


def under_copulas(groups: Sequence[Group]) -> dict[Hashable, Group]:
    """One group for each law of a total that needs an enclosure."""
    return {group.key: group for group in groups if not isinstance(group.law, Rows)}


@dataclass(frozen=True, eq=False)
class Reduced:
    """For the `inner` or the outer end. The groups' terms run in that end's direction.

    Lemma: every coupling of the true totals and the free risks extends to one of all risks that
    satisfies the groups' facts, by drawing each group given its total. So both have the same sharp
    bound. That bound moves with each total's law in the stochastic order, since the aggregate
    rises with each total. Caps and inexact tables change the totals only with the probability
    `mass_in_doubt`, and by at most `mean_in_doubt` on average. Both are rounded up and paid for.
    """

    original: FactQuestion
    inner: bool
    groups: Sequence[Group]
    enclosures: Sequence[Enclosure]  # in the order of `under_copulas`

    @property
    def direction(self) -> int:
        return direction_of(self.original, self.inner)

    @cached_property
    def free(self) -> list[int]:
        grouped = {i for group in self.groups for i in group.indices}
        return [i for i in range(self.original.n) if i not in grouped]

    @cached_property
    def enclosure_of(self) -> dict[Hashable, Enclosure]:
        keys = under_copulas(self.groups)
        require(len(keys) == len(self.enclosures), "Each kind of group needs one enclosure.")
        return dict(zip(keys, self.enclosures, strict=True))

    def check(self) -> None:
        for key, group in under_copulas(self.groups).items():
            self.enclosure_of[key].check(group)

    @cached_property
    def laws(self) -> list[Atoms]:
        """For each group, the law that bounds its total."""
        return [self._law(group) for group in self.groups]

    def _law(self, group: Group) -> Atoms:
        if not isinstance(group.law, Rows):
            return self.enclosure_of[group.key].law
        return law_of_totals(group)

    @cached_property
    def question(self) -> EventQuestion | MeanQuestion:
        """Its risks are the totals, negated if the direction is -1, and then the free risks."""
        return self._asked_of(self.laws, self.direction)

    @cached_property
    def under_moments(self) -> EventQuestion | MeanQuestion | FactQuestion:
        """The same with what is stated of moments, if that matters. No total is negated then."""
        if not open_moments(self.original):
            return self.question
        plain = self._asked_of([law if self.direction > 0 else law.negated for law in self.laws], 1)
        facts = facts_of_totals(self.original, self.groups, plain.marginals, self.inner)
        return FactQuestion(plain, facts) if facts else self.question

    def _asked_of(self, totals: Sequence[Marginal], sign: int) -> EventQuestion | MeanQuestion:
        plain, whole = self.original.plain, reduction_of(self.original)
        marginals = (*totals, *(plain.marginals[i] for i in self.free))
        of_totals = [Transform(sign)] * len(self.groups)
        transforms = (*of_totals, *(whole.transforms[i] for i in self.free))
        psi = _OfTotals(Reduction(transforms, whole.rule, whole.scale))
        if isinstance(plain, MeanQuestion):
            return MeanQuestion(plain.quantity, plain.measure, marginals, psi)
        more = self.mass_in_doubt if self.inner else -self.mass_in_doubt
        return _WithMoreMass(plain.quantity, plain.argument, marginals, psi, more)

    @cached_property
    def _caps(self) -> list[tuple[Marginal, float]]:
        """The terms that can exceed their last node, each with that node."""
        return [
            (term, float(nodes[-1]))
            for group in self.groups
            if not isinstance(group.law, Rows)
            for term, nodes in zip(
                group.terms, self.enclosure_of[group.key].grid.nodes, strict=True
            )
            if nodes[-1] < term.support[1]
        ]

    @property
    def _inexact(self) -> list[tuple[Group, float]]:
        return [(g, g.law.error) for g in self.groups if isinstance(g.law, Rows) and g.law.error]

    @cached_property
    def mass_in_doubt(self) -> Fraction:
        beyond = [float(term.above(np.array([cap]))[0]) for term, cap in self._caps]
        return Fraction(sum([*beyond, *(error for _, error in self._inexact)]) * _ROUNDING)

    @cached_property
    def mean_in_doubt(self) -> float:
        beyond = [excess(term, cap, _NODES)[1] for term, cap in self._caps]
        moved = [error * np.ptp(t.support) for group, error in self._inexact for t in group.terms]
        return float(sum([*beyond, *moved])) * _ROUNDING

    def paid(self, end: Exact) -> Exact:
        """The original question's end, from this one's. A VaR has paid in its level."""
        plain, sign = self.original.plain, -1 if self.inner else 1
        if plain.quantity.is_probability:
            return Fraction(end) + sign * self.mass_in_doubt
        if not isinstance(plain, MeanQuestion) or not self.mean_in_doubt:
            return end
        if self.mean_in_doubt == math.inf:
            return sign * math.inf
        # Adding a positive variable raises a TVaR by at most its mean over the tail.
        return plain.outward([float(end), sign * self.mean_in_doubt / plain.tail], up=sign > 0)

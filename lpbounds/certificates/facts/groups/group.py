"""A group of risks whose joint law is known, and its total rounded up."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lpbounds.certificates.witness import require
from lpbounds.model.aggregates.maps import Transform, laws
from lpbounds.model.aggregates.psi import Reduction
from lpbounds.model.aggregates.rules import Declared, Rule
from lpbounds.model.dependence.copula import Copula
from lpbounds.model.dependence.facts import Fact, Joint
from lpbounds.model.dependence.observed import ObservedRows, is_same_law
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.exact import LARGEST_EXACT_POWER, Ticks
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion

Known = Joint | ObservedRows


@dataclass(frozen=True, eq=False)
class Rows:
    """A finite joint law, which gives each event its true probability to within `error`."""

    columns: Floats
    weights: Floats | Ints
    error: float = 0.0


@dataclass(frozen=True, eq=False)
class Group:
    """Its total is the sum of its terms, or under a `rule`, the largest or the least of them.

    Totals are only ever bounded from above. For a bound from below, the terms are negated.
    """

    indices: tuple[int, ...]
    law: Copula | Rows
    marginals: tuple[Marginal, ...]
    transforms: tuple[Transform, ...]  # from each risk to its term
    rule: Rule | None
    direction: int = 1  # -1 if the terms and the rule are the negated ones

    @cached_property
    def terms(self) -> list[Marginal]:
        return laws(self.transforms, self.marginals)

    @property
    def key(self) -> Hashable:
        """Groups with equal keys have totals of one law."""
        return self.law, self.marginals, self.transforms, self.rule

    def terms_at(self, columns: Floats) -> list[Floats]:
        return [t(x) for t, x in zip(self.transforms, columns, strict=True)]

    def total(self, terms: Sequence[Floats]) -> Floats:
        """At least the total of these finite terms, which broadcast. It rises with each of them."""
        if self.rule is not None:
            return self.rule(np.array(np.broadcast_arrays(*terms)))
        # The margin covers the additions, and reading each term and the sum as short decimals.
        margin = (len(terms) + 4) * EPS
        in_floats = reduce(np.add, (x + margin * np.abs(x) for x in terms))
        # In ticks, short decimals add exactly, which settles ties.
        ticks = Ticks.fitting([len(terms) * np.abs(x).max(initial=0) for x in terms], 1)
        if not 0 <= ticks.digits <= LARGEST_EXACT_POWER:
            return in_floats
        return np.minimum(in_floats, reduce(np.add, map(ticks.up, terms)) / 10.0**ticks.digits)


def reduction_of(question: FactQuestion) -> Reduction:
    plain = question.plain
    return plain.reduction if isinstance(plain, EventQuestion) else Reduction(plain.transforms)


def has_totals(question: FactQuestion) -> bool:
    """Whether the aggregate depends on a group only through its total. A user's need not."""
    return not isinstance(reduction_of(question).rule, Declared)


def groups_of(question: FactQuestion, facts: Sequence[Fact], direction: int) -> list[Group]:
    """The groups of these facts, with terms that are negated if the `direction` is -1."""
    known = [fact for fact in facts if isinstance(fact, Known)]
    members = [i for fact in known for i in fact.indices]
    require(len(known) == len(facts), "A fact is not the joint law of a group.")
    require(len(set(members)) == len(members), "The groups overlap.")
    require(has_totals(question), "The aggregate is not a function of the groups' totals.")
    reduction, marginals = reduction_of(question), question.plain.marginals
    transforms, rule = reduction.transforms, reduction.rule
    if direction < 0:
        transforms, rule = tuple(t.negated() for t in transforms), rule and rule.negated()
    return [
        Group(
            fact.indices,
            _law(fact, marginals),
            tuple(marginals[i] for i in fact.indices),
            tuple(transforms[i] for i in fact.indices),
            rule,
            direction,
        )
        for fact in known
    ]


def _law(fact: Known, marginals: Sequence[Marginal]) -> Copula | Rows:
    if isinstance(fact, ObservedRows):
        return Rows(fact.columns, fact.weights)
    if isinstance(fact.law, Copula):
        return fact.law
    table, cells = fact.law if fact.counts is None else fact.counts, np.nonzero(fact.law)
    risks = [m for i in fact.indices if isinstance(m := marginals[i], Atoms)]
    columns = np.array([m.values[own] for m, own in zip(risks, cells, strict=True)])
    is_exact = fact.counts is not None and all(
        m.exact and is_same_law(Atoms.merged(x, table[cells]), m)
        for x, m in zip(columns, risks, strict=True)
    )
    return Rows(columns, table[cells], 0.0 if is_exact else fact.table_error(marginals))


def joined(facts: Sequence[Fact]) -> list[Fact]:
    """Facts that imply these: observed groups that share a column become one, row by row."""
    found: list[Fact] = []
    for fact in facts:
        for other in list(found):
            if (both := _side_by_side(other, fact)) is not None:
                found.remove(other)
                fact = both
        found.append(fact)
    return found


def _side_by_side(first: Fact, second: Fact) -> ObservedRows | None:
    if not (isinstance(first, ObservedRows) and isinstance(second, ObservedRows)):
        return None
    ours, theirs = (dict(zip(f.indices, f.columns, strict=True)) for f in (first, second))
    shared = ours.keys() & theirs.keys()
    agree = all(np.array_equal(ours[i], theirs[i]) for i in shared)
    if not (shared and agree and np.array_equal(first.weights, second.weights)):
        return None
    columns = ours | theirs
    return ObservedRows(tuple(columns), np.array(list(columns.values())), first.probs)

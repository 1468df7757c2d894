"""Each observed group and each free risk, as the same number of equally likely entries."""

from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.facts.groups.group import has_totals, joined
from lpbounds.certificates.facts.groups.moments import besides_moments
from lpbounds.certificates.facts.plain.minorants import totals_below
from lpbounds.certificates.facts.plain.terms import Terms
from lpbounds.certificates.witness import require
from lpbounds.model.dependence.observed import ObservedRows
from lpbounds.model.dependence.observed_moments import row_scores
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.cell_means import cell_floors, cell_scores
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion


@dataclass(frozen=True, eq=False)
class Unit:
    """An entry is a row of `columns`. Without those, it is a cell of the risk, from the top down.

    `scores` has a row for each risk, with the `errors` of `Scores`. The unit's part of the
    canonical total is at least `floors`, which can be minus infinity. For the best TVaR they are
    finite, and it falls short of them by a mean of `spill`.
    """

    risks: list[int]
    columns: Floats | None
    scores: Floats
    errors: Floats
    floors: Floats
    spill: float = 0.0


def observed_groups(question: FactQuestion) -> list[ObservedRows]:
    """Raises unless they are disjoint and have whole weights, and all else is on moments."""
    facts = joined(besides_moments(question))
    groups = [f for f in facts if isinstance(f, ObservedRows) and f.weights.dtype.kind == "i"]
    members = [i for group in groups for i in group.indices]
    require(len(groups) == len(facts), "A fact is neither on moments nor a group's exact rows.")
    require(len(set(members)) == len(members), "The groups overlap.")
    require(has_totals(question), "The aggregate is not a function of the groups' totals.")
    return groups


def units_of(question: FactQuestion, count: int) -> list[Unit]:
    """The groups, and then the free risks."""

    def compute() -> list[Unit]:
        budget.require(question.n, count, 4)
        groups, terms = observed_groups(question), Terms(question, 0.0, 0.0)
        grouped = {i for group in groups for i in group.indices}
        units = [_of_rows(terms, list(g.indices), g.columns, g.weights, count) for g in groups]
        return units + [_of_risk(terms, i, count) for i in range(question.n) if i not in grouped]

    return once(question, ("units", count), compute)


def _of_rows(
    terms: Terms, risks: list[int], rows: Floats, weights: Floats | Ints, count: int
) -> Unit:
    clock.checkpoint()
    plain, whole = terms.question.plain, int(weights.sum())
    require(count % whole == 0, "The entries do not give a group's rows their probabilities.")
    columns = np.repeat(rows, weights.astype(np.int64) * (count // whole), axis=1)
    scores = [row_scores(x, plain.marginals[i]) for i, x in zip(risks, columns, strict=True)]
    values = np.array([plain.transforms[i](x) for i, x in zip(risks, columns, strict=True)])
    require(np.isfinite(values).all(), "A term is not finite in some row.")
    floors = totals_below(-values if terms.is_negated else values, terms.rule)
    errors = np.array([own.finite_error for own in scores])
    return Unit(risks, columns, np.array([own.values for own in scores]), errors, floors)


def _of_risk(terms: Terms, risk: int, count: int) -> Unit:
    law = terms.question.plain.marginals[risk]
    if isinstance(law, Atoms) and law.exact and count % law.total == 0:
        return _of_rows(terms, [risk], law.values[None], law.weights, count)
    clock.checkpoint()
    term, weights, spill = terms.laws[risk], np.ones(count, dtype=np.int64), 0.0
    scores, floors = cell_scores(law, weights), cell_floors(term, weights)[:: terms.signs[risk]]
    require(np.isfinite(floors.max()), "A risk has no quantile that can be proved.")
    if terms.is_negated:
        least = float(floors[np.isfinite(floors)].min())
        floors, spill = np.maximum(floors, least), terms.spill(term, least)
    return Unit([risk], None, scores.values[None], np.array([scores.finite_error]), floors, spill)

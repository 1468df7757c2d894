"""Witnesses from the LP on all tuples of cells, and proofs that the facts contradict each other."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from lpbounds.certificates.facts.fact_witness import AtThreshold
from lpbounds.certificates.facts.table.checkerboards import (
    EventPrices,
    EventTable,
    Multipliers,
    kept_part,
    largest_mean,
)
from lpbounds.certificates.facts.table.contradiction import Contradiction
from lpbounds.certificates.facts.table.rows import (
    Moment,
    Rows,
    fits_budget,
    is_extendable,
    rows_of,
)
from lpbounds.certificates.facts.totals import reaching
from lpbounds.model.dependence.facts import Correlation, VarianceAtMost
from lpbounds.model.marginals.cells import Cells
from lpbounds.model.marginals.moments import moments
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.cuts import Edges, edges_for, most_tuples, own_atoms
from lpbounds.solve.facts.exact_repair import plain_tables, repaired
from lpbounds.solve.facts.table_lp import optimise

# The first look for a contradiction comes before any answer, so it has to be quick.
_QUICK_TUPLES = 2000
_MOST_QUICK_TUPLES = 20_000
_MOST_QUICK_CELLS = 24


def obstacle(question: FactQuestion) -> str:
    """Why a search under these facts can come to a standstill."""
    if any(isinstance(fact, Correlation | VarianceAtMost) for fact in question.facts):
        for marginal in dict.fromkeys(question.plain.marginals):
            if not moments(marginal).variance_error < math.inf:
                i = question.plain.marginals.index(marginal)
                return f"risk {i} has no formula for its variance, which the facts need"
    return "no finer coupling is known to satisfy the facts, and no finer proof fits"


def _proof(question: FactQuestion, edges: Edges) -> Multipliers | None:
    """Multipliers which show that no table on these cells meets all rows, if there are any."""
    blocks = rows_of(question, question.cells(edges), inner=False)
    found = optimise(blocks, np.zeros([len(e) - 1 for e in edges]), elastic=True)
    if found is not None and largest_mean(blocks, found.multipliers, np.zeros(1)) < -1e-9:
        return found.multipliers
    return None


def refuse_contradiction(question: FactQuestion, edges: Edges) -> None:
    """Raise if these cells prove that no coupling exists, and name only facts that are needed."""
    if (proof := _proof(question, edges)) is None:
        return
    with suppress(clock.OutOfTime):
        for fact in question.facts:
            fewer = replace(question, stated=tuple(f for f in question.facts if f is not fact))
            if (found := _proof(fewer, edges)) is not None:
                question, proof = fewer, found
    raise Contradiction(question, edges, proof)


def refuse_plain_contradiction(question: FactQuestion) -> None:
    """Look on the atoms if they are few enough, and else on coarse cells."""
    atoms = own_atoms(question)
    if atoms is not None and math.prod(atoms) <= most_tuples(question):
        count, most = max(atoms), most_tuples(question)
    else:
        count = min(int(_QUICK_TUPLES ** (1 / question.n)), _MOST_QUICK_CELLS)
        most = _MOST_QUICK_TUPLES
    if count > 1:
        edges = edges_for(question, count, 1.0, None)
        shape = [len(own) - 1 for own in edges]
        if math.prod(shape) <= most and fits_budget(question, shape):
            refuse_contradiction(question, edges)


def rows_to_solve(question: FactQuestion, cells: Sequence[Cells], inner: bool) -> list[Rows]:
    """On whole atoms a coupling aims at the moments as stated, since its check can be exact."""
    rows = rows_of(question, cells, inner)
    if not (inner and all(own.are_atoms for own in cells)):
        return rows
    outer = rows_of(question, cells, inner=False)
    return [
        _halfway(tight, loose) if isinstance(tight, Moment) else tight
        for tight, loose in zip(rows, outer, strict=True)
    ]


def _halfway(tight: Moment, loose: Rows) -> Moment:
    if np.isposinf(tight.lower).any() or np.isneginf(tight.upper).any():
        return tight  # A variance is unknown, so both limits are infinite and have no middle.
    lower, upper = (tight.lower + loose.lower) / 2, (tight.upper + loose.upper) / 2
    return replace(tight, lower=np.minimum(lower, upper), upper=upper)


def satisfying_table(
    question: FactQuestion, cells: Sequence[Cells], table: Floats
) -> Floats | None:
    """The LP's table, made exact. Failing that, a plain table that satisfies the facts."""

    def centre(rows: Sequence[Rows]) -> Floats | None:
        found = optimise(rows, np.ones(table.shape), vertex=False)  # every table is optimal
        return None if found is None else found.table

    if (found := repaired(question, cells, table, centre)) is not None:
        return found
    return _plain_table(question, cells)


def _plain_table(question: FactQuestion, cells: Sequence[Cells]) -> Floats | None:
    return next((t for t in plain_tables(cells) if kept_part(question, cells, t) is not None), None)


def event_witness(
    question: FactQuestion, edges: Edges, s: Fraction, inner: bool
) -> AtThreshold | None:
    """The table with most mass on tuples that reach s, or the prices that bound that mass."""
    cells = question.cells(edges)
    if inner and not all(is_extendable(fact, cells) for fact in question.facts):
        return None
    payoff = reaching(question, cells, s, not inner).astype(float)
    found = optimise(rows_to_solve(question, cells, inner), payoff)
    if found is None:
        if not inner:
            refuse_contradiction(question, edges)
        return None
    if not inner:
        return EventPrices(
            question=question, threshold=s, edges=edges, multipliers=found.multipliers
        )
    if (table := satisfying_table(question, cells, found.table)) is None:
        return None
    return EventTable(question=question, threshold=s, edges=edges, table=table)

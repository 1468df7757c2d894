"""The LP on all tuples of cells: where to cut the risks, how to solve it, and contradictions."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Any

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
    Margin,
    Moment,
    Orthants,
    Rows,
    fits_budget,
    is_extendable,
    rows_of,
)
from lpbounds.certificates.facts.totals import reaching
from lpbounds.discretize.edges import cell_edges
from lpbounds.discretize.stairs import merged_knots
from lpbounds.model.dependence.facts import Correlation, OrthantFact, VarianceAtMost
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.cells import Cells, atom_edges
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.moments import moments
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.exact_repair import plain_tables, repaired
from lpbounds.solve.highs import Columns, Model

# A coupling proves a bound on the copula by its slack, and a smaller cell has none to show.
_LEAST_CELL_WITH_SLACK = 1e-7
# The first look for a contradiction comes before any answer, so it has to be quick.
_QUICK_TUPLES, _MOST_QUICK_TUPLES, _MOST_QUICK_CELLS = 2000, 20_000, 24


def most_tuples(question: FactQuestion) -> int:
    """A bound on the copula brings a row for every tuple."""
    return 40_000 if any(isinstance(f, OrthantFact) for f in question.facts) else 400_000


def edges_for(
    question: FactQuestion, count: int, mass: float, s: float | None, inner: bool = False
) -> tuple[Floats, ...]:
    """About `count` cells a risk, half in the upper `mass`, and none past what decides s."""
    far = s is None or any(isinstance(f, Correlation | VarianceAtMost) for f in question.facts)
    additive = s is not None and question.event.portfolio.rule is None
    bottoms = np.array([m.quantile(1 - 0.1 / count**2) for m in question.terms])
    mass, edges = min(1.5 * mass, 1.0), []
    for i, (term, marginal) in enumerate(zip(question.terms, question.oriented, strict=True)):
        top = term.quantile(min(mass, 1 - mass + 0.01) * 0.01 / count**2)
        cap = min(top, s - bottoms.sum() + bottoms[i]) if additive and s is not None else top
        turn, cap = max(term.quantile(mass), bottoms[i]), max(cap, bottoms[i])
        parts = (
            [(bottoms[i], cap, count)]
            if mass > 0.5 or turn >= cap
            else [(bottoms[i], turn, count // 2), (turn, cap, count - count // 2)]
        )
        knots = np.concatenate(
            [
                merged_knots(term, a, b, max(k - 1, 1), None, additive or s is None)
                for a, b, k in parts
            ]
        )
        wanted = np.unique(
            term.above(knots[knots > bottoms[i]] if np.isfinite(term.support[0]) else knots)
        )
        if far and cap < top and wanted.any():
            wanted = wanted[wanted > 0]
            wanted = np.union1d(wanted, np.geomspace(wanted[0], wanted[0] * 1e-3, 2 + count // 8))
        edges.append(_edges_of(question, marginal, wanted, count, inner))
    return tuple(edges)


def _edges_of(
    question: FactQuestion, marginal: Marginal, wanted: Floats, count: int, inner: bool
) -> Floats:
    if not (isinstance(marginal, Atoms) and len(marginal.values) <= count):
        return cell_edges(marginal, wanted)
    merged = cell_edges(marginal, np.linspace(0, 1, count), _LEAST_CELL_WITH_SLACK)
    bounded = any(isinstance(fact, OrthantFact) for fact in question.facts)
    cells = [Cells(marginal, merged)] * question.n
    if inner and bounded and all(is_extendable(fact, cells) for fact in question.facts):
        return merged
    return atom_edges(marginal)


def obstacle(question: FactQuestion) -> str:
    """Why a search under these facts can come to a standstill."""
    if any(isinstance(fact, Correlation | VarianceAtMost) for fact in question.facts):
        for i, marginal in enumerate(question.plain.marginals):
            if not moments(marginal).variance_error < math.inf:
                return f"risk {i} has no formula for its variance, which the facts need"
    return "no finer coupling is known to satisfy the facts, and no finer proof fits"


def own_atoms(question: FactQuestion) -> list[int] | None:
    counts = [len(m.values) for m in question.oriented if isinstance(m, Atoms)]
    return counts if len(counts) == question.n else None


def _matrix(block: Rows, shape: Sequence[int]) -> Any:
    from scipy import sparse

    size = math.prod(shape)
    if isinstance(block, Margin):
        rows = np.broadcast_to(
            np.arange(block.lower.size).reshape(block.lower.shape), shape
        ).ravel()
        return sparse.coo_array((np.ones(size), (rows, np.arange(size))), (block.lower.size, size))
    assert isinstance(block, Moment)
    return sparse.coo_array(np.broadcast_to(block.coefficients, shape).reshape(1, -1))


def _differences(block: Orthants, shape: Sequence[int]) -> Any:
    """The inverse of the cumulative sums, which is sparse where they are dense."""
    from scipy import sparse

    steps = [
        sparse.eye_array(k) - sparse.eye_array(k, k=1 if axis in block.flipped else -1)
        for axis, k in enumerate(shape)
    ]
    return reduce(sparse.kron, steps).tocsc()


def optimise(
    blocks: Sequence[Rows],
    payoff: Floats,
    elastic: bool = False,
    tail: float | None = None,
    vertex: bool = True,
) -> tuple[Floats, Multipliers, float] | None:
    """The table with the largest mean payoff, the rows' multipliers, and that of the tail's mass.

    If `elastic`, rows can be broken at a price of 1. With a `tail`, only a part of the table of
    that mass is paid. Unless a `vertex` is wanted, the table has slack wherever it can.
    """
    from scipy import sparse

    if not all((b.lower <= b.upper).all() and (b.upper > -np.inf).all() for b in blocks):
        return None
    shape, size, scale = payoff.shape, payoff.size, float(max(payoff.shape)) ** 2
    worth = max(float(np.abs(payoff).max()), 1e-300)
    matrices, lowers, uppers, sums = [], [], [], {}
    for k, block in enumerate(blocks):
        # A bound on the copula is one on extra variables, the cumulative sums.
        if isinstance(block, Orthants):
            sums[k] = _differences(block, shape)
        matrices.append(sparse.eye_array(size) if k in sums else _matrix(block, shape))
        lowers.append(np.zeros(size) if k in sums else block.lower.ravel())
        uppers.append(np.zeros(size) if k in sums else block.upper.ravel())
    starts = np.cumsum([0, *map(len, lowers)])
    model = Model(
        scale * np.concatenate([*lowers, [tail or 0]]),
        scale * np.concatenate([*uppers, [tail or 0]]),
        1e-9,
    )

    def add(matrix: Any, costs: Floats, first: int = 0, bounds: Sequence[Floats] = ()) -> None:
        clock.checkpoint()
        matrix = sparse.csc_array(matrix)
        model.add(
            Columns(costs, matrix.indptr, matrix.indices + first, matrix.data),
            *(scale * b.ravel() for b in bounds),
        )

    whole = sparse.vstack(matrices)
    add(whole, -payoff.ravel() / worth * (tail is None))
    if tail is not None:
        add(sparse.vstack([whole, np.ones((1, size))]), -payoff.ravel() / worth)
    for k, differences in sums.items():
        add(-differences, np.zeros(size), starts[k], (blocks[k].lower, blocks[k].upper))
    for sign in (1, -1) if elastic else ():
        add(sign * sparse.eye_array(starts[-1]), np.ones(starts[-1]))
    solution = model.interior(1e-9, vertex) if size > 500 or not vertex else model.simplex()
    if solution is None or not solution.optimal:
        return None
    prices = np.split(-solution.dual * (1 if elastic else worth), starts[1:])
    multipliers = tuple(
        block.usable((sums[k].T @ prices[k] if k in sums else prices[k]).reshape(block.lower.shape))
        for k, block in enumerate(blocks)
    )
    table = solution.primal[: size * (1 + (tail is not None))].reshape(-1, *shape).sum(axis=0)
    return np.maximum(table, 0) / scale, multipliers, float(prices[-1][0])


def _proof(question: FactQuestion, edges: tuple[Floats, ...]) -> Multipliers | None:
    blocks = rows_of(question, question.cells(edges), inner=False)
    found = optimise(blocks, np.zeros([len(e) - 1 for e in edges]), elastic=True)
    return found[1] if found and largest_mean(blocks, found[1], np.zeros(1)) < -1e-9 else None


def refuse_contradiction(question: FactQuestion, edges: tuple[Floats, ...]) -> None:
    """Raise if these cells prove that no coupling exists, and name only facts that are needed."""
    if (proof := _proof(question, edges)) is None:
        return
    with suppress(clock.OutOfTime):
        for fact in question.facts:
            fewer = FactQuestion(question.plain, tuple(f for f in question.facts if f is not fact))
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
    lower, upper = (tight.lower + loose.lower) / 2, (tight.upper + loose.upper) / 2
    return replace(tight, lower=np.minimum(lower, upper), upper=upper)


def satisfying_table(
    question: FactQuestion, cells: Sequence[Cells], table: Floats
) -> Floats | None:
    """The LP's table, made exact. Failing that, a plain table that satisfies the facts."""

    def centre(rows: Sequence[Rows]) -> Floats | None:
        found = optimise(rows, np.ones(table.shape), vertex=False)  # every table is optimal
        return None if found is None else found[0]

    if (found := repaired(question, cells, table, centre)) is not None:
        return found
    return _plain_table(question, cells)


def _plain_table(question: FactQuestion, cells: Sequence[Cells]) -> Floats | None:
    return next((t for t in plain_tables(cells) if kept_part(question, cells, t) is not None), None)


def event_witness(
    question: FactQuestion, edges: tuple[Floats, ...], s: Fraction, inner: bool
) -> AtThreshold | None:
    cells = question.cells(edges)
    if inner and not all(is_extendable(fact, cells) for fact in question.facts):
        return None
    found = optimise(
        rows_to_solve(question, cells, inner), 1.0 * reaching(question, cells, s, not inner)
    )
    if found is None:
        if not inner:
            refuse_contradiction(question, edges)
        return None
    if not inner:
        return EventPrices(question=question, threshold=s, edges=edges, multipliers=found[1])
    if (table := satisfying_table(question, cells, found[0])) is None:
        return None
    return EventTable(question=question, threshold=s, edges=edges, table=table)

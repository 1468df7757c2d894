"""The LP on all tuples of cells: where to cut the risks, how to solve it, and contradictions."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from lpbounds.certificates.given.question import AtThreshold, Informed
from lpbounds.certificates.given.rows import Margin, Moment, Orthants, Rows, is_extendable, rows_of
from lpbounds.certificates.given.tables import (
    Contradiction,
    EventPrices,
    EventTable,
    Multipliers,
    largest_mean,
    reaching,
)
from lpbounds.discretize.stairs import merged_knots
from lpbounds.model.arrays import Floats
from lpbounds.model.atoms import Atoms
from lpbounds.model.cells import cell_edges
from lpbounds.model.facts import Correlation, OrthantFact, VarianceAtMost
from lpbounds.solve.highs import Columns, Model


def most_tuples(question: Informed) -> int:
    """A bound on the copula brings a row for every tuple."""
    return 40_000 if any(isinstance(f, OrthantFact) for f in question.facts) else 400_000


def edges_for(question: Informed, count: int, mass: float, s: float | None) -> tuple[Floats, ...]:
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
        few = isinstance(marginal, Atoms) and len(marginal.values) <= count
        edges.append(cell_edges(marginal, np.linspace(0, 1, count) if few else wanted))
    return tuple(edges)


def own_atoms(question: Informed) -> list[int] | None:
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
    blocks: Sequence[Rows], payoff: Floats, elastic: bool = False, tail: float | None = None
) -> tuple[Floats, Multipliers, float] | None:
    """The table with the largest mean payoff, the rows' multipliers, and that of the tail's mass.

    If `elastic`, rows can be broken at a price of 1. With a `tail`, only a part of the table of
    that mass is paid.
    """
    from scipy import sparse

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
    solution = model.interior(1e-9, vertex=True) if size > 500 else model.simplex()
    if solution is None or not solution.optimal:
        return None
    prices = np.split(-solution.dual * (1 if elastic else worth), starts[1:])
    multipliers = tuple(
        block.usable((sums[k].T @ prices[k] if k in sums else prices[k]).reshape(block.lower.shape))
        for k, block in enumerate(blocks)
    )
    table = solution.primal[: size * (1 + (tail is not None))].reshape(-1, *shape).sum(axis=0)
    return np.maximum(table, 0) / scale, multipliers, float(prices[-1][0])


def _proof(question: Informed, edges: tuple[Floats, ...]) -> Multipliers | None:
    blocks = rows_of(question, question.cells(edges), inner=False)
    found = optimise(blocks, np.zeros([len(e) - 1 for e in edges]), elastic=True)
    return found[1] if found and largest_mean(blocks, found[1], np.zeros(1)) < -1e-9 else None


def refuse_contradiction(question: Informed, edges: tuple[Floats, ...]) -> None:
    """Raise if these cells prove that no coupling exists, and name only facts that are needed."""
    if (proof := _proof(question, edges)) is None:
        return
    for fact in question.facts:
        fewer = Informed(question.plain, tuple(f for f in question.facts if f is not fact))
        if (found := _proof(fewer, edges)) is not None:
            question, proof = fewer, found
    raise Contradiction(question, edges, proof)


def event_witness(
    question: Informed, edges: tuple[Floats, ...], s: Fraction, inner: bool
) -> AtThreshold | None:
    cells = question.cells(edges)
    if inner and not all(is_extendable(fact, cells) for fact in question.facts):
        return None
    found = optimise(rows_of(question, cells, inner), 1.0 * reaching(question, cells, s, not inner))
    if found is None:
        if not inner:
            refuse_contradiction(question, edges)
        return None
    if inner:
        return EventTable(question=question, threshold=s, edges=edges, table=found[0])
    return EventPrices(question=question, threshold=s, edges=edges, multipliers=found[1])

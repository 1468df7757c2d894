"""Column generation along a tree of known pairs."""

from fractions import Fraction

import numpy as np

from lpbounds.certificates.facts.fact_witness import AtThreshold
from lpbounds.certificates.facts.totals import term_ticks
from lpbounds.certificates.facts.trees import (
    TreeCover,
    TreePacking,
    capacities,
    cheapest,
    spanning_tree,
)
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.columns.pricing import PRICE_SCALE, whole_prices
from lpbounds.solve.highs import Columns, Model


def tree_witness(
    question: FactQuestion, edges: tuple[Floats, ...], s: Fraction, inner: bool
) -> AtThreshold | None:
    """Pack mass on tuples that reach s. The rows are the cells of risks and of known pairs."""
    cells, (links, _) = question.cells(edges), spanning_tree(question)
    values, target = term_ticks(question, cells, s, up=not inner)
    known = [link for link in links if link.fact is not None]
    blocks = [
        *(c.masses for c in cells),
        *(capacities(question, cells, link, inner) for link in known),
    ]
    room, starts = (
        np.concatenate([b.ravel() for b in blocks]),
        np.cumsum([0, *(b.size for b in blocks)]),
    )
    exact, scale = all(c.are_atoms for c in cells), 10.0 * len(room)
    model = Model(np.full(len(room), -np.inf), room * scale)

    def rows_of(tuples: Ints) -> Ints:
        pairs = [tuples[k.parent] * len(cells[k.child]) + tuples[k.child] for k in known]
        return np.array([*tuples, *pairs]) + starts[:-1, None]

    def link_costs(prices: Floats) -> tuple[Ints, ...]:
        parts = np.split(whole_prices(prices), starts[1:-1])
        pairs = iter(parts[question.n :])
        costs = [
            parts[k.child]
            + (
                next(pairs).reshape(len(cells[k.parent]), -1)
                if k.fact
                else np.zeros((len(cells[k.parent]), 1), dtype=np.int64)
            )
            for k in links
        ]
        return costs[0] + parts[0][:, None], *costs[1:]

    tuples, weights = np.zeros((question.n, 0), dtype=np.int64), np.zeros(0)
    # Scarce rows start dear, which spreads the first tuples.
    prices, steady, bound = np.where(room > 0, 1e-3 / (1 + room * scale), 1.0), None, np.inf
    for turn in range(200):
        least, found = cheapest(
            links, values, link_costs(prices), target, 2000 if exact else 200, relax=False
        )
        if least > 0 and (value := float(room @ prices) * PRICE_SCALE / least) <= bound:
            steady, bound = prices, value
        found = np.unique(found, axis=1)
        found = found[:, prices[rows_of(found)].sum(axis=0) < 1 - 1e-9]
        if not found.shape[1] or (
            turn and bound - weights.sum() < (1e-10 if exact else 5e-3) * weights.sum()
        ):
            break
        rows, tuples = rows_of(found).T.ravel(), np.hstack([tuples, found])
        model.add(
            Columns(
                -np.ones(found.shape[1]),
                np.arange(found.shape[1]) * len(blocks),
                rows,
                np.ones(len(rows)),
            )
        )
        solution = model.simplex() if exact or len(room) < 400 else model.interior(1e-5)
        if solution is None:
            return None
        weights, prices = (
            np.maximum(solution.primal, 0) / scale,
            np.where(room > 0, np.clip(-solution.dual, 0, 1), 1.0),
        )
    if not inner:
        return TreeCover(question, s, edges, link_costs(prices if steady is None else steady))
    rows = rows_of(tuples)
    used = np.bincount(rows.ravel(), np.tile(weights, len(rows)), len(room))
    weights = weights * np.minimum(room / np.maximum(used, 1e-300), 1)[rows].min(axis=0, initial=1)
    return TreePacking(
        question, s, edges, tuples[:, weights > 0], weights[weights > 0] * (1 - 1e-12)
    )

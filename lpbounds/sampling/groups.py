"""Scenarios of all risks from a coupling of the groups' totals, or of their rows."""

from itertools import combinations

import numpy as np

from lpbounds.certificates.coupling import Coupling, draw
from lpbounds.certificates.facts.groups.boxes import Enclosure, edges_of
from lpbounds.certificates.facts.groups.group import Group, Rows
from lpbounds.certificates.facts.groups.mixtures import Mixture
from lpbounds.certificates.facts.groups.row_totals import row_totals
from lpbounds.certificates.facts.groups.shuffled import ShuffledRows
from lpbounds.certificates.facts.groups.tilts import Tilt
from lpbounds.certificates.facts.groups.witnesses import CoupledTotals, asked_of
from lpbounds.model.dependence.copula import Copula
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.facts import FactQuestion
from lpbounds.sampling.events import at_tails

# Scenarios under a copula are picked from a pool of draws, which is this many times as large.
_POOL_PER_SCENARIO = 8
_LEAST_POOL = 2**18
_MOST_POOLED_RANKS = 2**23


@draw.register
def _coupled_totals(coupling: CoupledTotals, size: int, rng: np.random.Generator) -> Floats:
    reduced = coupling.reduced
    of_totals = asked_of(reduced.under_moments, coupling.coupling)
    assert isinstance(of_totals, Coupling)
    drawn, scenarios = draw(of_totals, size, rng), np.empty((size, coupling.n))
    scenarios[:, reduced.free] = drawn[:, len(reduced.groups) :]
    if isinstance(reduced.under_moments, FactQuestion):
        drawn = reduced.direction * drawn
    for group, totals in zip(reduced.groups, drawn.T, strict=False):
        members = list(group.indices)
        if isinstance(group.law, Rows):
            scenarios[:, members] = group.law.columns.T[_rows_with(group, totals, rng)]
            continue
        step = _MOST_POOLED_RANKS // (_POOL_PER_SCENARIO * len(members))
        for start in range(0, size, step):
            part, enclosure = slice(start, start + step), reduced.enclosure_of[group.key]
            scenarios[part, members] = _draws_with(group, enclosure, totals[part], rng)
    return scenarios


def _rows_with(group: Group, totals: Floats, rng: np.random.Generator) -> Ints:
    """For each total, one of the rows that have it, by their weights."""
    assert isinstance(group.law, Rows)
    own, used = row_totals(group), np.flatnonzero(group.law.weights)
    order = used[np.argsort(own[used])]
    first, end = (own[order].searchsorted(totals, side) for side in ("left", "right"))
    running = np.append(0, np.cumsum(group.law.weights[order]))
    ranks = running[first] + rng.random(len(totals)) * (running[end] - running[first])
    return order[np.clip(running.searchsorted(ranks, "right") - 1, first, end - 1)]


def _draws_with(
    group: Group, enclosure: Enclosure, totals: Floats, rng: np.random.Generator
) -> Floats:
    """For each rounded total, a draw from the copula whose own total is rounded to the same.

    Where the pool has no such draw left, the nearest one on the safe side stands in. That moves a
    scenario's rank by far less than the sample's own noise.
    """
    assert isinstance(group.law, Copula)
    grid, dim = enclosure.grid, len(group.indices)
    count = max(_POOL_PER_SCENARIO * len(totals), min(_LEAST_POOL, _MOST_POOLED_RANKS // dim))
    signs = [t.sign for t in group.transforms]
    ranks = group.law.sample(count, dim, rng).T
    tails = np.where(np.array(signs)[:, None] > 0, 1 - ranks, ranks)
    nodes = [
        x[(-edges[1:-1]).searchsorted(-own)]
        for x, edges, own in zip(grid.nodes, edges_of(group, grid), tails, strict=True)
    ]
    # Both lists run from the highest total down, so that moving on is moving to the safe side.
    offered = -grid.values.searchsorted(group.total(nodes))
    wanted = -grid.values.searchsorted(totals)
    pool = np.argsort(offered, kind="stable")
    starts = offered[pool].searchsorted(wanted)
    if isinstance(grid, Mixture):
        # Its law lies above that of the rounded totals, so the two are matched by rank.
        high, low = enclosure.tails[-wanted], np.append(enclosure.tails, 0.0)[1 - wanted]
        starts = np.maximum(starts, (rng.uniform(low, high) * count).astype(np.int64))
    queue, steps = np.argsort(starts, kind="stable"), np.arange(len(starts))
    places = np.maximum.accumulate(starts[queue] - steps) + steps
    chosen = np.empty(len(queue), dtype=np.int64)
    chosen[queue] = pool[np.minimum(places, count - 1)]
    return at_tails(group.marginals, tails[:, chosen], signs)


@draw.register
def _shuffled(coupling: ShuffledRows, size: int, rng: np.random.Generator) -> Floats:
    tilt, count = coupling.tilt(), coupling.orders.shape[1]
    rows = np.tile(rng.integers(count, size=size), (len(tilt.units), 1))
    is_spared = (rows[0] >= tilt.whole) & (rng.random(size) < tilt.share)
    rows[:, is_spared] = tilt.whole + _reserve_rows(tilt, int(is_spared.sum()), rng)
    scenarios = np.empty((size, coupling.n))
    for unit, entries in zip(tilt.units, np.take_along_axis(tilt.orders, rows, 1), strict=True):
        if unit.columns is None:
            tails = (entries + rng.random((1, size))) / count
            law = coupling.question.plain.marginals[unit.risks[0]]
            scenarios[:, unit.risks] = at_tails([law], tails, [1])
        else:
            scenarios[:, unit.risks] = unit.columns.T[entries]
    return scenarios


def _reserve_rows(tilt: Tilt, size: int, rng: np.random.Generator) -> Ints:
    """A row for each unit, by rejection. The tilt's density is at most 2."""
    found, wanted = tilt.correlations, tilt.wanted
    changes = np.clip(found, wanted.low, wanted.high) - found
    drawn = np.zeros((len(tilt.units), 0), dtype=np.int64)
    while (left := size - drawn.shape[1]) > 0:
        rows = rng.integers(tilt.orders.shape[1] - tilt.whole, size=(len(drawn), 2 * left + 8))
        density = np.ones(rows.shape[1])
        for (a, first), (b, second) in combinations(zip(tilt.levers, rows, strict=True), 2):
            block = changes[np.ix_(a.risks, b.risks)] / tilt.mass
            density += (a.values[:, first] * (block @ b.values[:, second])).sum(axis=0)
        drawn = np.hstack([drawn, rows[:, 2 * rng.random(len(density)) < density]])
    return drawn[:, :size]

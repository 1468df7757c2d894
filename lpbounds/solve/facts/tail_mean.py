"""TVaR under facts, from the LP on all tuples of cells."""

import math

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.facts.table.checkerboards import (
    Multipliers,
    TailMeanPrices,
    TailMeanTable,
    largest_mean,
)
from lpbounds.certificates.facts.table.rows import fits_budget, is_extendable
from lpbounds.certificates.facts.totals import rounded_totals
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.baseline import MeanBaseline
from lpbounds.solve.facts.cell_lp import (
    obstacle,
    refuse_contradiction,
    rows_to_solve,
    satisfying_table,
)
from lpbounds.solve.facts.chains.tail_mean import settled_by_chain
from lpbounds.solve.facts.concordance import refine_extreme_pair
from lpbounds.solve.facts.counts import settled_by_count
from lpbounds.solve.facts.cuts import (
    MOST_CELLS,
    Edges,
    edges_for,
    first_count,
    most_tuples,
    next_count,
    own_atoms,
)
from lpbounds.solve.facts.groups.moments import moments_beside_groups
from lpbounds.solve.facts.groups.search import (
    groups_beside_others,
    has_long_rows,
    settled_by_groups,
)
from lpbounds.solve.facts.leaves.tail_means import refine_star
from lpbounds.solve.facts.moments.inner import refine_tail_rows
from lpbounds.solve.facts.moments.outer import offer_variance_bounds
from lpbounds.solve.facts.orthants.tail_mean import refine_on_lattices
from lpbounds.solve.facts.plain import offer_plain_models
from lpbounds.solve.facts.table_lp import optimise
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.means.retentions import search_retentions
from lpbounds.solve.settings import Settings

_NAME = "cell LP"


class _Unsolved(Exception):
    """The LP on these cells has no solution, or the solver found none."""


def answer_tvar_under_facts(question: FactQuestion, settings: Settings) -> Bracket:
    incumbents = Incumbents(question, settings)
    incumbents.obstacle = obstacle(question)
    baseline = MeanBaseline(incumbents)
    return baseline.attached(incumbents.conclude(lambda: _search(incumbents, baseline)))


def _search(incumbents: Incumbents[FactQuestion], baseline: MeanBaseline) -> bool:
    if settled_by_count(incumbents):
        return incumbents.converged
    is_long = has_long_rows(incumbents.question)
    if is_long and settled_by_groups(incumbents):
        return True
    baseline.begin()
    if not is_long and settled_by_groups(incumbents):
        with clock.deadline(incumbents.settings.deadline), clock.share_of_time(1 / 4):
            baseline.catch_up()
        return True
    offer_plain_models(incumbents)
    with clock.deadline(incumbents.settings.deadline):
        if settled_by_chain(incumbents, baseline):
            baseline.catch_up()
            return _concluded(incumbents, baseline)
        # The LPs get most of the time, and the plain question has whatever they leave.
        with clock.share_of_time(1 / 4):
            baseline.advance()
        refine_star(incumbents)
        with clock.share_of_time(1 / 4):
            for _ in groups_beside_others(incumbents):
                pass
        offer_variance_bounds(incumbents)
        with clock.share_of_time(7 / 8):
            for _ in moments_beside_groups(incumbents, answer_tvar_under_facts):
                if incumbents.converged:
                    break
        with clock.share_of_time(3 / 4):
            refine_tail_rows(incumbents)
        if not (refine_extreme_pair(incumbents) or refine_on_lattices(incumbents)):
            _refine_cells(incumbents)
        baseline.catch_up()
    return _concluded(incumbents, baseline)


def _concluded(incumbents: Incumbents[FactQuestion], baseline: MeanBaseline) -> bool:
    if baseline.plain.high == math.inf:
        incumbents.obstacle = baseline.plain.obstacle
    return incumbents.converged


def _refine_cells(incumbents: Incumbents[FactQuestion]) -> None:
    """Both ends on ever more cells."""
    question, atoms = incumbents.question, own_atoms(incumbents.question)
    solve = _best if question.is_minimum else _worst
    # The worst case has two variables for each tuple, and the best case solves several LPs.
    limit = most_tuples(question) / 2
    count = first_count(question)
    while not incumbents.converged and count <= MOST_CELLS and fits_budget(question, ()):
        for inner in (False, True):
            edges = edges_for(question, count, question.mean.tail, None, inner)
            cells = question.cells(edges)
            shape = [len(own) for own in cells]
            if math.prod(shape) > limit or not fits_budget(question, shape):
                return
            if inner and not all(is_extendable(fact, cells) for fact in question.facts):
                continue
            try:
                solve(incumbents, edges, inner)
            except _Unsolved:
                if not inner:
                    refuse_contradiction(question, edges)
        if atoms and count >= max(atoms):
            return
        count = next_count(question, count)


def _offer_table(incumbents: Incumbents[FactQuestion], edges: Edges, proposed: Floats) -> None:
    question = incumbents.question
    if (table := satisfying_table(question, question.cells(edges), proposed)) is not None:
        incumbents.offer(TailMeanTable(question, edges, table), _NAME)


def _worst(incumbents: Incumbents[FactQuestion], edges: Edges, inner: bool) -> None:
    question, cells = incumbents.question, incumbents.question.cells(edges)
    rows = rows_to_solve(question, cells, inner)
    totals, _ = rounded_totals(question, cells, up=not inner)
    if (found := optimise(rows, totals, tail=question.mean.tail)) is None:
        raise _Unsolved
    table, multipliers, retention = found
    if inner:
        _offer_table(incumbents, edges, table)
    else:
        incumbents.offer(TailMeanPrices(question, edges, (retention,), (multipliers,)), _NAME)


def _best(incumbents: Incumbents[FactQuestion], edges: Edges, inner: bool) -> None:
    question, cells = incumbents.question, incumbents.question.cells(edges)
    rows = rows_to_solve(question, cells, inner)
    totals, _ = rounded_totals(question, cells, up=inner)
    solved: dict[float, Multipliers] = {}

    def least_premium(retention: float) -> float:
        payoff = -np.maximum(totals - retention, 0)
        if (found := optimise(rows, payoff)) is None:
            raise _Unsolved
        table, solved[retention], _ = found
        if inner:
            _offer_table(incumbents, edges, table)
        return -largest_mean(rows, solved[retention], payoff)

    # Rounding to cells costs about a cell's share of the value, so no finer search is worthwhile.
    exact = all(own.are_atoms for own in cells)
    precision = incumbents.settings.rtol / 4 if exact else 0.2 / max(totals.shape)
    search_retentions(
        np.unique(totals), question.mean.tail, least_premium, lambda tvar: precision * abs(tvar)
    )
    if not inner:
        retentions = tuple(sorted(solved))
        prices = TailMeanPrices(question, edges, retentions, tuple(solved[d] for d in retentions))
        incumbents.offer(prices, _NAME)

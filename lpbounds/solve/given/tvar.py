"""TVaR under facts, from the LP on all tuples of cells."""

import math
from dataclasses import replace

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.convex import Comonotonic
from lpbounds.certificates.given.orthants import Together
from lpbounds.certificates.given.question import Informed, Unrestricted
from lpbounds.certificates.given.rows import fits_budget, is_extendable
from lpbounds.certificates.given.tables import (
    Multipliers,
    TailMeanPrices,
    TailMeanTable,
    largest_mean,
    rounded_totals,
)
from lpbounds.certificates.means import MeanQuestion
from lpbounds.certificates.quantity import TVARS
from lpbounds.errors import InputError
from lpbounds.model import clock
from lpbounds.model.arrays import Floats
from lpbounds.solve.convex import offer_first_means, refine_mean
from lpbounds.solve.given.cells import (
    edges_for,
    most_tuples,
    obstacle,
    optimise,
    own_atoms,
    refuse_contradiction,
    rows_to_solve,
    satisfying_table,
)
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.record import Settings
from lpbounds.solve.retentions import search_retentions

_NAME = "cell LP"
Edges = tuple[Floats, ...]


class _Unsolved(Exception):
    """The LP on these cells has no solution, or the solver found none."""


def answer_tvar(question: Informed, settings: Settings) -> Bracket:
    if question.quantity not in TVARS:
        raise InputError(
            f"{question.quantity} takes no facts. They work for probabilities, VaR and TVaR."
        )
    contest = Incumbents(question, settings)
    contest.obstacle = obstacle(question)
    return contest.conclude(lambda: _search(contest))


def _search(contest: Incumbents[Informed]) -> bool:
    plain = _without_facts(contest)
    offer_first_means(plain)
    contest.size, finished = plain.size, False
    with clock.deadline(contest.settings.deadline):
        with clock.share_of_time(1 / 4):
            refine_mean(plain)
            finished = True
        _refine_cells(contest)
        if not finished and contest.high > plain.low:
            refine_mean(plain)
    if plain.high == math.inf:
        contest.obstacle = plain.obstacle
    return contest.converged


def _without_facts(contest: Incumbents[Informed]) -> Incumbents[MeanQuestion]:
    """Incumbents of the plain question, whose witnesses are offered under the facts too."""
    question = contest.question

    def pass_on(lower: float, upper: float) -> None:
        coupling = plain.inner.witness
        contest.offer(Unrestricted(question, coupling, plain.outer.witness), "without the facts")
        if isinstance(coupling, Comonotonic):
            contest.offer(Together(question, coupling), "comonotonic")

    plain = Incumbents(question.mean, replace(contest.settings, progress=pass_on))
    return plain


def _refine_cells(contest: Incumbents[Informed]) -> None:
    question, atoms = contest.question, own_atoms(contest.question)
    few = atoms is not None and math.prod(atoms) <= 20_000
    count = max(atoms) if atoms and few else max(int(300 ** (1 / question.n)), 2)
    while not contest.converged and count <= 4000:
        for inner in (False, True):
            edges = edges_for(question, count, question.mean.tail, None, inner)
            cells = question.cells(edges)
            shape = [len(own) for own in cells]
            if math.prod(shape) > most_tuples(question) / 2 or not fits_budget(question, shape):
                return
            if inner and not all(is_extendable(fact, cells) for fact in question.facts):
                continue
            try:
                (_best if question.is_minimum else _worst)(contest, edges, inner)
            except _Unsolved:
                if not inner:
                    refuse_contradiction(question, edges)
        if atoms and count >= max(atoms):
            return
        count = max(int(count * 3 ** (1 / question.n)), count + 1)


def _offer_table(contest: Incumbents[Informed], edges: Edges, proposed: Floats) -> None:
    question = contest.question
    if (table := satisfying_table(question, question.cells(edges), proposed)) is not None:
        contest.offer(TailMeanTable(question, edges, table), _NAME)


def _worst(contest: Incumbents[Informed], edges: Edges, inner: bool) -> None:
    question, cells = contest.question, contest.question.cells(edges)
    rows = rows_to_solve(question, cells, inner)
    totals, _ = rounded_totals(question, cells, up=not inner)
    if (found := optimise(rows, totals, tail=question.mean.tail)) is None:
        raise _Unsolved
    table, multipliers, retention = found
    if inner:
        _offer_table(contest, edges, table)
    else:
        contest.offer(TailMeanPrices(question, edges, (retention,), (multipliers,)), _NAME)


def _best(contest: Incumbents[Informed], edges: Edges, inner: bool) -> None:
    question, cells = contest.question, contest.question.cells(edges)
    rows, (totals, _) = (
        rows_to_solve(question, cells, inner),
        rounded_totals(question, cells, inner),
    )
    solved: dict[float, Multipliers] = {}

    def least_premium(retention: float) -> float:
        payoff = -np.maximum(totals - retention, 0)
        if (found := optimise(rows, payoff)) is None:
            raise _Unsolved
        table, solved[retention], _ = found
        if inner:
            _offer_table(contest, edges, table)
        return -largest_mean(rows, solved[retention], payoff)

    # Rounding to cells costs about a cell's share of the value, so no finer search is worthwhile.
    exact = all(own.are_atoms for own in cells)
    precision = contest.settings.rtol / 4 if exact else 0.2 / max(totals.shape)
    search_retentions(
        np.unique(totals), question.mean.tail, least_premium, lambda tvar: precision * abs(tvar)
    )
    if not inner:
        retentions = tuple(sorted(solved))
        prices = TailMeanPrices(question, edges, retentions, tuple(solved[d] for d in retentions))
        contest.offer(prices, _NAME)

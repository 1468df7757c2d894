"""TVaR under facts, from the LP on all tuples of cells."""

import math
from dataclasses import replace

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.convex import Comonotonic
from lpbounds.certificates.given.orthants import dilution
from lpbounds.certificates.given.question import Informed, NoCoupling, Unrestricted
from lpbounds.certificates.given.rows import is_extendable, rows_of
from lpbounds.certificates.given.tables import (
    Multipliers,
    TailMeanPrices,
    TailMeanTable,
    Together,
    largest_mean,
    rounded_totals,
)
from lpbounds.certificates.means import MeanQuestion
from lpbounds.certificates.tables import tvar_bounds
from lpbounds.errors import InputError
from lpbounds.model import clock
from lpbounds.model.arrays import Floats
from lpbounds.model.quiet import wide_is_expected
from lpbounds.solve.contest import Contest
from lpbounds.solve.convex import answer_mean
from lpbounds.solve.given.cells import (
    edges_for,
    most_tuples,
    optimise,
    own_atoms,
    refuse_contradiction,
)
from lpbounds.solve.record import Settings

_NAME = "cell LP"


def answer_tvar(question: Informed, settings: Settings) -> Bracket:
    plain = question.plain
    if not (isinstance(plain, MeanQuestion) and isinstance(plain.measure, float)):
        raise InputError(
            f"{question.quantity} takes no facts. They work for probabilities, VaR and TVaR."
        )
    with wide_is_expected():
        share = None if settings.time_limit is None else settings.time_limit / 4
        free = answer_mean(
            plain, replace(settings, time_limit=share, rtol=max(settings.rtol, 1e-6), progress=None)
        )
    contest = Contest(question, settings, min(abs(free.lower), abs(free.upper), 1e300))
    contest.obstacle = "no finer coupling is known to satisfy the facts, and no finer proof fits"
    contest.offer(NoCoupling(question), "trivial")
    contest.offer(Unrestricted(question, free.coupling, free.dual), "without the facts")
    if isinstance(free.coupling, Comonotonic) and dilution(question, 1.0):
        contest.offer(Together(question, free.coupling), "comonotonic")
    return contest.conclude(lambda: _search(contest, plain.tail))


def _search(contest: Contest, tail: float) -> bool:
    question = contest.question
    atoms = own_atoms(question)
    count = (
        max(atoms) if atoms and math.prod(atoms) <= 20_000 else max(int(300 ** (1 / question.n)), 2)
    )
    with clock.deadline(contest.settings.deadline):
        while not contest.converged and count <= 4000:
            edges = edges_for(question, count, tail, None)
            cells = question.cells(edges)
            if math.prod(map(len, cells)) > most_tuples(question) / 2:
                break
            extendable = all(is_extendable(fact, cells) for fact in question.facts)
            for inner in (False, True)[: 1 + extendable]:
                (_best if question.is_minimum else _worst)(contest, edges, tail, inner)
            if all(c.are_atoms for c in cells):
                break
            count = max(int(count * 3 ** (1 / question.n)), count + 1)
    return contest.converged


def _worst(contest: Contest, edges: tuple[Floats, ...], tail: float, inner: bool) -> None:
    question, cells = contest.question, contest.question.cells(edges)
    totals, _ = rounded_totals(question, cells, up=not inner)
    if (found := optimise(rows_of(question, cells, inner), totals, tail=tail)) is None:
        refuse_contradiction(question, edges)
    elif inner:
        contest.offer(TailMeanTable(question, edges, found[0]), _NAME)
    else:
        contest.offer(TailMeanPrices(question, edges, (found[2],), (found[1],)), _NAME)


def _best(contest: Contest, edges: tuple[Floats, ...], tail: float, inner: bool) -> None:
    """Branch and bound over the VaR, as far as the rounding to cells makes it worthwhile."""
    question, cells = contest.question, contest.question.cells(edges)
    totals, rows = rounded_totals(question, cells, up=inner)[0], rows_of(question, cells, inner)
    candidates, exact = np.unique(totals), all(c.are_atoms for c in cells)
    solved: dict[float, tuple[Multipliers, float]] = {}
    pending = {float(candidates[0]), float(candidates[-1])}
    while pending:
        retention = pending.pop()
        payoff = -np.maximum(totals - retention, 0)
        if (found := optimise(rows, payoff)) is None:
            refuse_contradiction(question, edges)
            return
        if inner:
            contest.offer(TailMeanTable(question, edges, found[0]), _NAME)
        solved[retention] = found[1], -largest_mean(rows, found[1], payoff)
        retentions = np.array(sorted(solved))
        if not pending:
            premiums = np.array([solved[d][1] for d in retentions])
            bounds, best = (
                tvar_bounds(candidates, retentions, premiums, tail),
                (retentions + premiums / tail).min(),
            )
            allowed = abs(best) * (contest.settings.rtol / 4 if exact else 0.2 / max(totals.shape))
            if best - bounds.min() > allowed:
                pending = {float(candidates[np.argmin(bounds)])} - set(solved)
    if not inner:
        prices = TailMeanPrices(
            question, edges, tuple(retentions.tolist()), tuple(solved[d][0] for d in retentions)
        )
        contest.offer(prices, _NAME)

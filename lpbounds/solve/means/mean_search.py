"""TVaR and stop-loss premiums of a sum: comonotonic at worst, hinges and rearrangement at best."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.events.packing import Packing
from lpbounds.certificates.means.convex import Capped, Comonotonic, Excesses
from lpbounds.certificates.means.peels import Peels
from lpbounds.certificates.mixing.symmetric import are_symmetric
from lpbounds.errors import InputError
from lpbounds.heuristics.roots import last_float
from lpbounds.model.aggregates.user_function import VECTORIZED_HINT
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import HUGE, Floats
from lpbounds.questions.means import MOST_TUPLES, MeanQuestion
from lpbounds.questions.question import Question
from lpbounds.solve.hints import slow_hint
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.means.fitting import Fitting, work_before_fitting
from lpbounds.solve.means.hinges import best_hinges, offer_mean
from lpbounds.solve.means.lattice import offer_whole_steps
from lpbounds.solve.means.peels import MOST_GROUPS, best_peels
from lpbounds.solve.means.rearrange import Rearranging
from lpbounds.solve.means.transport import offer_first_tables, solve_tables
from lpbounds.solve.means.windows import best_windows
from lpbounds.solve.mixing.means import offer_by_theorems
from lpbounds.solve.mixing.radii import offer_matched_radii
from lpbounds.solve.mixing.slack import tolerance_of
from lpbounds.solve.settings import Settings

# Nodes that enclose each mean. The first witnesses have to be quick; the limit is for memory.
_FIRST_NODES = 2**8
_MOST_NODES = 2**24
_NODE_GROWTH = 4
# The best case starts with more, since its hinges cost a search that should not be repeated often.
_HINGE_NODES = 2**12
# Where the upper end is infinite nothing tells when to stop, so the lower end gets this many once.
_ONLY_NODES = 2**14
# A table of up to _FEW_TUPLES is solved exactly at once. One of up to _MANY_TUPLES is solved once
# rearranging has done about as much work as that takes.
_FEW_TUPLES = 2000
_MANY_TUPLES = 300_000
_WORK_PER_TUPLE = 16
_WORK_PER_TABLE = 2**17
# Peels are looked for once rearranging has done about as much work as they take.
_WORK_PER_LAW = 2**15
# The dual gets more nodes for as long as the last ones closed this part of the gap.
_WORTHWHILE = 1 / 8
# A bracket around 0 that is this many times too wide is looked at after so much work, and after
# each fourfold. Unless it has shrunk by this factor in between, memory would end the search first.
_FAR_TOO_WIDE, _FIRST_LOOK, _LEAST_SHRINKING = 1000, 2**17, 8
NEAR_ZERO = "the value may be 0, where rtol allows no width"

_Q = TypeVar("_Q", bound=Question)


def answer_mean(question: MeanQuestion, settings: Settings) -> Bracket:
    if settings.grid is not None:
        raise InputError(f"{question.quantity} takes no grid. Leave it out, and set rtol.")
    incumbents = Incumbents(question, settings)

    def search() -> bool:
        if settings.is_automatic:
            offer_by_theorems(incumbents)
        if incumbents.converged or incumbents.exhausted:
            return incumbents.converged
        return search_mean(incumbents)

    return incumbents.conclude(search)


def search_mean(incumbents: Incumbents[MeanQuestion]) -> bool:
    """Run the methods that suit any risks, and tell whether they converged."""
    offer_first_means(incumbents)
    with clock.deadline(incumbents.settings.deadline):
        for _ in mean_steps(incumbents):
            pass
    return incumbents.converged


def offer_first_means(incumbents: Incumbents[MeanQuestion]) -> None:
    question = incumbents.question
    incumbents.hint = slow_hint(question.marginals)
    if not callable(question.measure):
        incumbents.size = question.size
        if question.is_minimum:
            _first_best(incumbents, _FIRST_NODES)
        else:
            _worst(incumbents, _FIRST_NODES)
        return
    if question.tuples <= MOST_TUPLES and question.function.is_slow:
        incumbents.hint = VECTORIZED_HINT
    incumbents.size = question.size
    offer_first_tables(incumbents)


def mean_steps(incumbents: Incumbents[MeanQuestion]) -> Iterator[None]:
    """Narrow the bracket, with a pause between any two steps."""
    question, settings = incumbents.question, incumbents.settings
    asks_for_lp = settings.method != "auto" and question.is_minimum
    if callable(question.measure) or asks_for_lp:
        solve_tables(incumbents, exactly=True)
    elif incumbents.gap == math.inf:
        incumbents.obstacle = (
            "the mean of an unbounded tail is unknown or infinite. If it is finite, give your "
            "object a method mean or var, or your subclass of rv_continuous or rv_discrete a "
            "_stats or _munp method. Or cap the risk with psi=Layers(...), or pass one of SciPy's "
            "own families or a sample"
        )
        if question.is_minimum and not incumbents.converged:
            _offer_duals(incumbents, _ONLY_NODES)
    elif question.is_minimum:
        yield from _best(incumbents, np.random.default_rng(settings.seed))
    else:
        nodes = _FIRST_NODES
        while not incumbents.converged and (nodes := _NODE_GROWTH * nodes) <= _MOST_NODES:
            _worst(incumbents, nodes)
            yield


def _worst(incumbents: Incumbents[MeanQuestion], nodes: int) -> None:
    """Comonotonic risks, and the excesses over their quantiles at the start of the tail."""
    question = incumbents.question
    if question.retention is None:
        mass = question.tail
        points = question.portfolio.quantiles(mass)
    else:
        mass, points = _split_retention(question.portfolio, question.retention)
    incumbents.offer(Comonotonic(question, nodes, mass), "comonotonic")
    incumbents.offer(Excesses(question, nodes, np.clip(points, -HUGE, HUGE)), "sum of excesses")


def _split_retention(portfolio: Portfolio, retention: float) -> tuple[float, Floats]:
    """The mass at which the comonotonic total reaches the retention, and each risk's part of it."""

    def at(u: Floats) -> Floats:
        return np.clip([m.isf(u) for m in portfolio.marginals], -HUGE, HUGE)

    mass = last_float(lambda u: portfolio.sizes @ at(u) >= retention, 0.0, 1.0)
    # Between the quantiles on both sides of a jump, the points can add to the retention.
    high, low = at(np.array([mass, min(mass * (1 + 1e-9) + 1e-300, 1.0)])).T
    jump = float(portfolio.sizes @ (high - low))
    share = np.clip((retention - portfolio.sizes @ low) / jump, 0, 1) if jump > 0 else 0.0
    # Quantiles further out than this are not accurate, and such a tail adds next to nothing.
    return mass if mass > 1e-14 else 0.0, low + share * (high - low)


def _first_best(incumbents: Incumbents[MeanQuestion], nodes: int) -> None:
    """A coupling that caps each risk at one quantile, and the mean as a lower bound."""
    question, portfolio = incumbents.question, incumbents.question.portfolio
    caps = portfolio.quantiles(question.tail if question.retention is None else 0.5)
    cells, weights = np.zeros((portfolio.n, 1), dtype=np.int64), np.ones(1, dtype=np.int64)
    packing = Packing(tuple(-caps[:, None]), cells, weights, Fraction(1))
    incumbents.offer(Capped(question, nodes, packing), "comonotonic")
    offer_mean(incumbents, nodes)


def _offer_duals(incumbents: Incumbents[MeanQuestion], nodes: int) -> tuple[float, float]:
    """Returns the best bound, and the retention at which it binds."""
    question, rtol = incumbents.question, incumbents.settings.rtol
    hinges = best_hinges(question, nodes, rtol)
    bound, retention = -float(incumbents.offer(hinges, "hinges")), hinges.retention
    # Where an upper tail carries the bound, the hinges gain on the mean, and windows cannot.
    if hinges.masses.sum() < question.tail / 2 and not incumbents.converged:
        windows = best_windows(question, nodes, rtol)
        if (by_windows := -float(incumbents.offer(windows, "windows"))) > bound:
            return by_windows, windows.retention
    return bound, retention


def _offer_cancelling_tails(
    incumbents: Incumbents[MeanQuestion], nodes: int, rng: np.random.Generator
) -> Peels | None:
    """Both ends for risks whose tails cancel in part, as those of centred returns do."""
    question, peels = incumbents.question, None
    if len(question.portfolio.sizes) <= MOST_GROUPS:
        peels = best_peels(question, nodes, tolerance_of(incumbents))
        incumbents.offer(peels, "peels")
        if not incumbents.converged and are_symmetric(question.portfolio):
            offer_matched_radii(incumbents, rng)
    return peels


def is_near_zero(incumbents: Incumbents[_Q]) -> bool:
    """Whether the bracket all but holds 0, and only the default `atol` could accept it."""
    lower, upper = incumbents.ends
    return incumbents.settings.atol is None and max(lower, -upper) < incumbents.atol


def _is_lost_near_zero(incumbents: Incumbents[MeanQuestion]) -> bool:
    return incumbents.gap > _FAR_TOO_WIDE * incumbents.atol and is_near_zero(incumbents)


def _best(incumbents: Incumbents[MeanQuestion], rng: np.random.Generator) -> Iterator[None]:
    """In turns: the dual on more nodes, either rearrangement on more rows, and the exact LP."""
    question = incumbents.question
    if question.tuples <= _FEW_TUPLES:
        solve_tables(incumbents, exactly=True)
    if incumbents.converged:
        return
    offer_whole_steps(incumbents)
    nodes = _HINGE_NODES
    bound, retention = _offer_duals(incumbents, nodes)
    if question.retention is None:
        # A dual that is little more than the mean may put its retention far below the VaR.
        medians = question.portfolio.quantiles(0.5)
        retention = max(retention, float(question.portfolio.sizes @ medians))
    gain = math.inf
    searches: list[Rearranging | Fitting]
    searches = [Rearranging(incumbents, rng, retention, even) for even in (False, True)]
    table_is_left = question.tuples <= _MANY_TUPLES
    table_work = _WORK_PER_TUPLE * question.tuples + _WORK_PER_TABLE
    groups, peels = len(question.portfolio.sizes), None
    fitting_work = math.inf if table_is_left else work_before_fitting(question.portfolio)
    peeling_work: float = _WORK_PER_LAW * min(groups, MOST_GROUPS)
    next_look, last_gap = _FIRST_LOOK, math.inf
    while not incumbents.converged and (searches or table_is_left):
        yield
        nodes_fit = nodes * groups < _MOST_NODES
        spent = sum(search.spent for search in searches)
        if spent > next_look and not table_is_left:
            is_slow = incumbents.gap * _LEAST_SHRINKING > last_gap
            if (
                is_slow
                and peeling_work == fitting_work == math.inf
                and _is_lost_near_zero(incumbents)
            ):
                incumbents.obstacle = NEAR_ZERO
                return
            next_look, last_gap = 4 * spent, incumbents.gap
        if table_is_left and all(search.spent > table_work for search in searches):
            solve_tables(incumbents, exactly=False)
            table_is_left = False
        elif spent > peeling_work:
            peels, peeling_work = _offer_cancelling_tails(incumbents, nodes, rng), math.inf
        elif spent > fitting_work:
            fitting_work = math.inf
            searches.append(Fitting(incumbents, rng))
        elif gain > _WORTHWHILE * incumbents.gap and nodes_fit:
            nodes *= _NODE_GROWTH
            lower_before, bound_before = incumbents.ends[0], bound
            offer_mean(incumbents, nodes)
            bound, _ = _offer_duals(incumbents, nodes)
            if peels is not None:
                incumbents.offer(replace(peels, nodes=nodes), "peels")
            gain = max(bound - bound_before, incumbents.ends[0] - lower_before)
        else:
            # The search that has come closest for its work goes next.
            search = min(searches, key=lambda s: s.spent * (s.value - incumbents.ends[0]) ** 2)
            if not search.step(nodes):
                searches.remove(search)

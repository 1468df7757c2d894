"""Which methods apply to a probability or a VaR under the facts."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from lpbounds.analytic.improved import standard_witness
from lpbounds.bracket import Bracket
from lpbounds.certificates.facts.copula_bounds import (
    Diluted,
    LevelCurve,
    dilution,
    is_attainable,
    union_under,
)
from lpbounds.certificates.facts.fact_witness import AtThreshold
from lpbounds.certificates.facts.stars import star_of
from lpbounds.certificates.facts.table.rows import fits_budget, is_extendable
from lpbounds.certificates.facts.trees import spanning_tree
from lpbounds.certificates.facts.variance import Cantelli
from lpbounds.heuristics.profile import TAILS
from lpbounds.heuristics.roots import last_float
from lpbounds.model.dependence.facts import VarianceAtMost
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Probability, Quantile
from lpbounds.solve.events.event_search import search_event
from lpbounds.solve.events.refine import refine
from lpbounds.solve.events.simple import offer_comonotonic, offer_simple_witnesses
from lpbounds.solve.events.state import EventState
from lpbounds.solve.facts.cell_lp import (
    edges_for,
    event_witness,
    most_tuples,
    own_atoms,
    refuse_plain_contradiction,
)
from lpbounds.solve.facts.refinement import FactState, Refinement, refine_end
from lpbounds.solve.facts.stars import StarSearch
from lpbounds.solve.facts.trees import tree_witness
from lpbounds.solve.schedule import Bid, Method, schedule
from lpbounds.solve.settings import Settings

_MOST_TREE_ROWS = 30_000
# Nominal seconds for the question without facts, before the methods that use them start.
_FIRST_BUDGET = 0.2
Maker = Callable[[FactQuestion, tuple[Floats, ...], Fraction, bool], AtThreshold | None]


def answer_event_under_facts(question: FactQuestion, settings: Settings) -> Bracket:
    state = FactState(question, settings)
    return state.conclude(lambda: _search(state))


def _search(state: FactState) -> bool:
    question, settings = state.question, state.settings
    state.begin()
    with clock.deadline(settings.deadline):
        with clock.share_of_time(1 / 2):
            refine(state.plain, np.random.default_rng(settings.seed), _FIRST_BUDGET)
        if not spanning_tree(question)[1] and dilution(question, 1.0) is None:
            # These facts can be contradictory, and must not pass because the answer is trivial.
            with clock.share_of_time(1 / 2):
                refuse_plain_contradiction(question)
        same_call = _same_call_without_facts(state)
        if math.isfinite(state.gap):
            methods = [*_closed_forms(state), *_stars(state), *_programs(state)]
            schedule(state, [same_call, _unrestricted(state), *methods])
        for _ in same_call:
            pass
    return state.converged


def _same_call_without_facts(state: FactState) -> Method:
    """The very steps of the call without facts, so that its outer end is never the better one."""
    yield Bid(_FIRST_BUDGET, outer=-math.inf)
    # An outer end below what some free coupling reaches is out of that call's reach.
    if state.high > state.plain.low:
        with clock.share_of_time(1 / 2):
            search_event(state.without_facts(state.settings.rtol))


def _unrestricted(state: FactState) -> Method:
    plain, budget = state.plain, 1.0
    while not (plain.converged or plain.exhausted) and budget < 100:
        yield Bid(budget, outer=plain.low)
        refine(plain, np.random.default_rng(state.settings.seed), budget)
        budget *= 4


def _closed(cost: float, witness: Callable[[Fraction], AtThreshold]) -> Refinement:
    return Refinement(cost, lambda s: (witness(s), None), exact=True)


def _closed_forms(state: FactState) -> Iterator[Method]:
    question = state.question
    for k, fact in enumerate(question.facts):
        if union_under(question, fact):
            yield refine_end(
                state,
                "standard bound",
                False,
                [_closed(0.05, partial(standard_witness, question, k))],
            )
        if isinstance(fact, VarianceAtMost) and question.event.is_plain_sum:
            refinement = _closed(0.001, partial(Cantelli, question, fact=k))
            yield refine_end(state, "Cantelli's inequality", False, [refinement])
    if is_attainable(question):

        def curve(share: float, s: Fraction) -> tuple[LevelCurve, None]:
            p = float(state.goal.most) if isinstance(state.goal, Quantile) else state.high
            return LevelCurve(question, s, share * max(min(p, 1 - p), 1e-7)), None

        yield refine_end(
            state,
            "level curve",
            True,
            (Refinement(0.002 * 2**k, partial(curve, 1e-2 / 8**k)) for k in range(8)),
        )
    elif dilution(question, 1.0) is not None:
        refinements = (
            Refinement(0.05 * 3**k, partial(_diluted, state, 1e-2 / 4**k, 0.1 * 3**k))
            for k in range(5)
        )
        yield refine_end(state, "diluted rearrangement", True, refinements)


def _diluted(state: FactState, rtol: float, budget: float, s: Fraction) -> tuple[Diluted, None]:
    question = state.question.event.at_total(s)
    comonotonic, free = (EventState(question, Settings(rtol=rtol)) for _ in range(2))
    portfolio = question.portfolio

    def at(u: Floats) -> Floats:
        return np.array([m.isf(u) for m in portfolio.marginals])

    mass = last_float(
        lambda u: portfolio.total(at(u)) >= float(s) + 1e-12 * abs(float(s)), TAILS[0], TAILS[-1]
    )
    offer_comonotonic(comonotonic, at(np.array([mass]))[:, 0])
    offer_simple_witnesses(free)
    if (dilution(state.question, free.low) or 0) < 1:
        refine(free, np.random.default_rng(state.settings.seed), budget)
    best = max(
        (
            Diluted(state.question, s, each.packing, comonotonic.packing)
            for each in (free, comonotonic)
        ),
        key=Diluted.mass,
    )
    return best, None


def _stars(state: FactState) -> Iterator[Method]:
    star = star_of(state.question)
    if star is None or (own_atoms(state.question) and max(own_atoms(state.question) or []) <= 64):
        return
    for inner in (False, True):
        if star.uses_all if inner else star.covers_all:
            slabs, few = StarSearch(state.question, star, inner), len(star.leaves) <= 2
            counts = (
                [32, 64, *(256 * 3**k for k in range(7))]
                if few
                else [8, *(int(14 * 1.8**k) for k in range(9))]
            )
            refinements = [
                Refinement(c * (1e-4 if few else 0.02), partial(slabs.attempt, count=c))
                for c in counts
            ]
            yield refine_end(state, "conditioning", inner, refinements)


def _programs(state: FactState) -> Iterator[Method]:
    question = state.question
    links, is_tree = spanning_tree(question)
    on_tree = question.event.portfolio.rule is None and any(link.fact for link in links)
    atoms = own_atoms(question)
    small = atoms is not None and math.prod(atoms) <= 20_000
    for inner in (False, True):
        if on_tree and (is_tree or not (inner or small)):
            yield refine_end(state, "tree LP", inner, _refinements(state, tree_witness, inner))
        if not (on_tree and is_tree):
            yield refine_end(state, "cell LP", inner, _refinements(state, event_witness, inner))


def _refinements(state: FactState, make: Maker, inner: bool) -> Iterator[Refinement]:
    question, tree = state.question, make is tree_witness
    atoms, goal = own_atoms(question), state.goal
    growth, count = (
        (1.5, 6) if tree else (3 ** (1 / question.n), max(int(300 ** (1 / question.n)), 2))
    )
    if atoms and (sum(a * a for a in atoms) <= 3000 if tree else math.prod(atoms) <= 20_000):
        count = max(atoms)
    while True:
        mass = state.high if isinstance(goal, Probability) else float(goal.most)
        edges = edges_for(
            question,
            count,
            max(mass, 1e-9),
            float(goal.most) if isinstance(goal, Probability) else state.high,
            inner,
        )
        cells, limit = question.cells(edges), _MOST_TREE_ROWS if tree else most_tuples(question)
        size = sum(len(c) ** 2 for c in cells) if tree else math.prod(map(len, cells))
        exact = atoms is not None and count >= max(atoms)
        affordable = tree or fits_budget(question, [len(c) for c in cells])
        if size > limit or count > 4000 or not affordable:
            return
        usable = tree or not inner or all(is_extendable(fact, cells) for fact in question.facts)
        if usable:
            cost = 0.01 + 2e-5 * size**1.5 if tree else 0.01 + 100 * (size / limit) ** 1.5
            yield Refinement(cost, partial(_on_cells, make, question, edges, inner), exact)
        if exact or not (usable or atoms):
            return
        count = max(int(count * growth), count + 1)


def _on_cells(
    make: Maker, question: FactQuestion, edges: tuple[Floats, ...], inner: bool, s: Fraction
) -> tuple[AtThreshold | None, None]:
    return make(question, edges, s, inner), None

"""Which methods apply to a probability or a VaR under the facts."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from lpbounds.analytic.improved import corner
from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.given.orthants import (
    Cantelli,
    Diluted,
    LevelCurve,
    dilution,
    is_attainable,
    union_under,
)
from lpbounds.certificates.given.question import AtThreshold, Informed
from lpbounds.certificates.given.rows import fits_budget, is_extendable
from lpbounds.certificates.given.stars import star_of
from lpbounds.certificates.given.trees import spanning_tree
from lpbounds.certificates.goals import Probability, Quantile
from lpbounds.model import clock
from lpbounds.model.arrays import Floats
from lpbounds.model.facts import VarianceAtMost
from lpbounds.model.profile import TAILS
from lpbounds.model.roots import last_float
from lpbounds.solve.driver import search
from lpbounds.solve.given.cells import (
    edges_for,
    event_witness,
    most_tuples,
    own_atoms,
    refuse_plain_contradiction,
)
from lpbounds.solve.given.ladder import Ladder, Rung, climb
from lpbounds.solve.given.stars import StarSearch
from lpbounds.solve.given.trees import tree_witness
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.record import Settings
from lpbounds.solve.refine import refine
from lpbounds.solve.schedule import Bid, Method, schedule
from lpbounds.solve.simple import offer_comonotonic, offer_simple_witnesses

_MOST_TREE_ROWS = 30_000
# Nominal seconds for the question without facts, before the methods that use them start.
_FIRST_BUDGET = 0.2
Maker = Callable[[Informed, tuple[Floats, ...], Fraction, bool], AtThreshold | None]


def answer_event(question: Informed, settings: Settings) -> Bracket:
    ladder = Ladder(question, settings)
    return ladder.conclude(lambda: _search(ladder))


def _search(ladder: Ladder) -> bool:
    question, settings = ladder.question, ladder.settings
    ladder.begin()
    with clock.deadline(settings.deadline):
        with clock.share_of_time(1 / 2):
            refine(ladder.plain, np.random.default_rng(settings.seed), _FIRST_BUDGET)
        if not spanning_tree(question)[1] and dilution(question, 1.0) is None:
            # These facts can be contradictory, and must not pass because the answer is trivial.
            with clock.share_of_time(1 / 2):
                refuse_plain_contradiction(question)
        same_call = _same_call_without_facts(ladder)
        if math.isfinite(ladder.gap):
            methods = [*_closed_forms(ladder), *_stars(ladder), *_programs(ladder)]
            schedule(ladder, [same_call, _unrestricted(ladder), *methods])
        for _ in same_call:
            pass
    return ladder.converged


def _same_call_without_facts(ladder: Ladder) -> Method:
    """The very steps of the call without facts, so that its outer end is never the better one."""
    yield Bid(_FIRST_BUDGET, outer=-math.inf)
    # An outer end below what some free coupling reaches is out of that call's reach.
    if ladder.high > ladder.plain.low:
        with clock.share_of_time(1 / 2):
            search(ladder.without_facts(ladder.settings.rtol))


def _unrestricted(ladder: Ladder) -> Method:
    plain, budget = ladder.plain, 1.0
    while not (plain.converged or plain.exhausted) and budget < 100:
        yield Bid(budget, outer=plain.low)
        refine(plain, np.random.default_rng(ladder.settings.seed), budget)
        budget *= 4


def _closed(cost: float, witness: Callable[[Fraction], AtThreshold]) -> Rung:
    return Rung(cost, lambda s: (witness(s), None), exact=True)


def _closed_forms(ladder: Ladder) -> Iterator[Method]:
    question = ladder.question
    for k, fact in enumerate(question.facts):
        if union_under(question, fact):
            yield climb(
                ladder, "standard bound", False, [_closed(0.05, partial(corner, question, k))]
            )
        if isinstance(fact, VarianceAtMost) and question.event.is_plain_sum:
            rung = _closed(0.001, partial(Cantelli, question, fact=k))
            yield climb(ladder, "Cantelli's inequality", False, [rung])
    if is_attainable(question):

        def curve(share: float, s: Fraction) -> tuple[LevelCurve, None]:
            p = float(ladder.goal.most) if isinstance(ladder.goal, Quantile) else ladder.high
            return LevelCurve(question, s, share * max(min(p, 1 - p), 1e-7)), None

        yield climb(
            ladder,
            "level curve",
            True,
            (Rung(0.002 * 2**k, partial(curve, 1e-2 / 8**k)) for k in range(8)),
        )
    elif dilution(question, 1.0) is not None:
        rungs = (
            Rung(0.05 * 3**k, partial(_diluted, ladder, 1e-2 / 4**k, 0.1 * 3**k)) for k in range(5)
        )
        yield climb(ladder, "diluted rearrangement", True, rungs)


def _diluted(ladder: Ladder, rtol: float, budget: float, s: Fraction) -> tuple[Diluted, None]:
    question = ladder.question.event.at_total(s)
    together, free = (Ledger(question, Settings(rtol=rtol)) for _ in range(2))
    portfolio = question.portfolio

    def at(u: Floats) -> Floats:
        return np.array([m.isf(u) for m in portfolio.marginals])

    mass = last_float(
        lambda u: portfolio.total(at(u)) >= float(s) + 1e-12 * abs(float(s)), TAILS[0], TAILS[-1]
    )
    offer_comonotonic(together, at(np.array([mass]))[:, 0])
    offer_simple_witnesses(free)
    if (dilution(ladder.question, free.low) or 0) < 1:
        refine(free, np.random.default_rng(ladder.settings.seed), budget)
    best = max(
        (Diluted(ladder.question, s, each.packing, together.packing) for each in (free, together)),
        key=Diluted.mass,
    )
    return best, None


def _stars(ladder: Ladder) -> Iterator[Method]:
    star = star_of(ladder.question)
    if star is None or (own_atoms(ladder.question) and max(own_atoms(ladder.question) or []) <= 64):
        return
    for inner in (False, True):
        if star.uses_all if inner else star.covers_all:
            slabs, few = StarSearch(ladder.question, star, inner), len(star.leaves) <= 2
            counts = (
                [32, 64, *(256 * 3**k for k in range(7))]
                if few
                else [8, *(int(14 * 1.8**k) for k in range(9))]
            )
            rungs = [
                Rung(c * (1e-4 if few else 0.02), partial(slabs.attempt, count=c)) for c in counts
            ]
            yield climb(ladder, "conditioning", inner, rungs)


def _programs(ladder: Ladder) -> Iterator[Method]:
    question = ladder.question
    links, is_tree = spanning_tree(question)
    on_tree = question.event.portfolio.rule is None and any(link.fact for link in links)
    atoms = own_atoms(question)
    small = atoms is not None and math.prod(atoms) <= 20_000
    for inner in (False, True):
        if on_tree and (is_tree or not (inner or small)):
            yield climb(ladder, "tree LP", inner, _rungs(ladder, tree_witness, inner))
        if not (on_tree and is_tree):
            yield climb(ladder, "cell LP", inner, _rungs(ladder, event_witness, inner))


def _rungs(ladder: Ladder, make: Maker, inner: bool) -> Iterator[Rung]:
    question, tree = ladder.question, make is tree_witness
    atoms, goal = own_atoms(question), ladder.goal
    growth, count = (
        (1.5, 6) if tree else (3 ** (1 / question.n), max(int(300 ** (1 / question.n)), 2))
    )
    if atoms and (sum(a * a for a in atoms) <= 3000 if tree else math.prod(atoms) <= 20_000):
        count = max(atoms)
    while True:
        mass = ladder.high if isinstance(goal, Probability) else float(goal.most)
        edges = edges_for(
            question,
            count,
            max(mass, 1e-9),
            float(goal.most) if isinstance(goal, Probability) else ladder.high,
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
            yield Rung(cost, lambda s, edges=edges: (make(question, edges, s, inner), None), exact)  # type: ignore[misc]
        if exact or not (usable or atoms):
            return
        count = max(int(count * growth), count + 1)

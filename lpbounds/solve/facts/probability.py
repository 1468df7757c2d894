"""Which methods apply to a probability or a VaR under the facts."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from itertools import takewhile

import numpy as np

from lpbounds.analytic.improved import standard_witness
from lpbounds.analytic.totals import at_total
from lpbounds.bracket import Bracket
from lpbounds.certificates.facts.chains.chain import find_chain
from lpbounds.certificates.facts.copula_bounds import (
    Diluted,
    LevelCurve,
    dilution,
    is_attainable,
    union_under,
)
from lpbounds.certificates.facts.fact_witness import AtThreshold
from lpbounds.certificates.facts.table.rows import fits_budget, is_extendable
from lpbounds.certificates.facts.trees import spanning_tree
from lpbounds.heuristics.profile import TAILS
from lpbounds.heuristics.roots import last_float
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Probability, Quantile
from lpbounds.solve import costs
from lpbounds.solve.events.refine import refine
from lpbounds.solve.events.simple import offer_comonotonic, offer_simple_witnesses
from lpbounds.solve.events.state import EventState
from lpbounds.solve.facts.baseline import FIRST_BUDGET
from lpbounds.solve.facts.cell_lp import event_witness, refuse_plain_contradiction
from lpbounds.solve.facts.chains.search import ChainSearch
from lpbounds.solve.facts.counts import settled_by_count
from lpbounds.solve.facts.cuts import (
    MOST_CELLS,
    Edges,
    edges_for,
    first_count,
    has_few_tuples,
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
from lpbounds.solve.facts.leaves.events import is_smooth_star, star_methods
from lpbounds.solve.facts.moments.inner import event_rows
from lpbounds.solve.facts.moments.outer import variance_bounds
from lpbounds.solve.facts.orthants.search import lattice_lps
from lpbounds.solve.facts.plain import offer_plain_models
from lpbounds.solve.facts.refinement import FactState, Refinement, refine_end
from lpbounds.solve.facts.trees import tree_witness
from lpbounds.solve.schedule import Method, schedule
from lpbounds.solve.settings import Settings

# The tree LP has a row for each pair of cells. It starts on the atoms if that makes few rows, and
# otherwise on a few cells. The largest takes about as long as the largest cell LP.
_FEW_TREE_ROWS = 3000
_MOST_TREE_ROWS = 30_000
_FIRST_TREE_CELLS = 6
_TREE_GROWTH = 1.5
# Beside a lattice LP, cells help only with further facts, or with a coupling of laws as wide as
# Cauchy's. So only the cell LPs that take up to this many nominal seconds are tried there.
_CELL_LP_BESIDE_LATTICE = 1.0

Maker = Callable[[FactQuestion, Edges, Fraction, bool], AtThreshold | None]


def answer_event_under_facts(question: FactQuestion, settings: Settings) -> Bracket:
    state = FactState(question, settings)
    return state.baseline.attached(state.conclude(lambda: _search(state)))


def _search(state: FactState) -> bool:
    question, baseline = state.question, state.baseline
    if settled_by_count(state):
        return state.converged
    is_long = has_long_rows(question)
    if is_long and settled_by_groups(state):
        return True
    state.begin()
    settled = not is_long and settled_by_groups(state)
    if not settled:
        offer_plain_models(state)
    with clock.deadline(state.settings.deadline):
        if not settled:
            with clock.share_of_time(1 / 2):
                baseline.advance(FIRST_BUDGET)
            _, is_tree = spanning_tree(question)
            if not is_tree and dilution(question, 1.0) is None:
                # Such facts can be contradictory, and must not pass because the answer is trivial.
                with clock.share_of_time(1 / 2):
                    refuse_plain_contradiction(question)
        if not settled and math.isfinite(state.gap):
            methods = [groups_beside_others(state), *_closed_forms(state)]
            methods.append(moments_beside_groups(state, answer_event_under_facts))
            methods += [*variance_bounds(state), event_rows(state)]
            methods += [*star_methods(state), *_programs(state)]
            schedule(state, [baseline.method(), *methods])
        with clock.share_of_time(1 / 2):
            baseline.catch_up()
    return state.converged


def _formula(
    state: FactState, name: str, cost: float, witness: Callable[[Fraction], AtThreshold]
) -> Method:
    """An outer end that has nothing to refine."""
    only = Refinement(cost, lambda s: (witness(s), None), exact=True)
    return refine_end(state, name, False, [only])


def _closed_forms(state: FactState) -> Iterator[Method]:
    question = state.question
    for k, fact in enumerate(question.facts):
        if union_under(question, fact):
            standard = partial(standard_witness, question, k)
            yield _formula(state, "standard bound", costs.STANDARD_BOUND, standard)
    if is_attainable(question):
        yield refine_end(state, "level curve", True, _level_curves(state))
    elif dilution(question, 1.0) is not None:
        yield refine_end(state, "diluted rearrangement", True, _dilutions(state))


def _level_curves(state: FactState) -> Iterator[Refinement]:
    """Curves that may lose from a hundredth of the probability down to a few billionths."""

    def curve(share: float, s: Fraction) -> tuple[LevelCurve, None]:
        p = float(state.goal.most) if isinstance(state.goal, Quantile) else state.high
        return LevelCurve(state.question, s, share * max(min(p, 1 - p), 1e-7)), None

    for k in range(8):
        yield Refinement(costs.LEVEL_CURVE * 2**k, partial(curve, 1e-2 / 8**k))


def _dilutions(state: FactState) -> Iterator[Refinement]:
    """Ever narrower searches without the facts, each of which takes about half of its budget.

    The dilution itself loses far more than the last of them does.
    """
    for k in range(5):
        budget = 0.1 * 3**k
        yield Refinement(budget / 2, partial(_diluted, state, 1e-2 / 4**k, budget))


def _diluted(state: FactState, rtol: float, budget: float, s: Fraction) -> tuple[Diluted, None]:
    """A free coupling, mixed with as much of the comonotonic one as the facts need."""
    question = at_total(state.question.event, s)
    comonotonic, free = (EventState(question, Settings(rtol=rtol)) for _ in range(2))
    offer_comonotonic(comonotonic, _comonotonic_floors(question.portfolio, float(s)))
    offer_simple_witnesses(free)
    if (dilution(state.question, free.low) or 0) < 1:
        refine(free, np.random.default_rng(state.settings.seed), budget)
    options = [
        Diluted(state.question, s, each.packing, comonotonic.packing)
        for each in (free, comonotonic)
    ]
    return max(options, key=Diluted.mass), None


def _comonotonic_floors(portfolio: Portfolio, s: float) -> Floats:
    """The lowest quantiles at one level whose total reaches s, with a margin for rounding."""

    def at(u: Floats) -> Floats:
        return np.array([m.isf(u) for m in portfolio.marginals])

    mass = last_float(lambda u: portfolio.total(at(u)) >= s + 1e-12 * abs(s), TAILS[0], TAILS[-1])
    return at(np.array([mass]))[:, 0]


def _programs(state: FactState) -> Iterator[Method]:
    question = state.question
    links, is_tree = spanning_tree(question)
    if (chain := find_chain(question)) is not None:
        yield ChainSearch(state, chain).method()
        if chain.holds_all:
            return
    if is_smooth_star(question):
        return
    on_tree = question.event.portfolio.rule is None and any(link.fact for link in links)
    for inner in (False, True):
        # A tree that holds only some facts still gives an outer end, of use where tables are large.
        relaxes = not inner and not has_few_tuples(question)
        if on_tree and (is_tree or relaxes):
            yield refine_end(state, "tree LP", inner, _tree_lps(state, inner))
        if not (on_tree and is_tree):
            yield from (lattices := lattice_lps(state, inner))
            if lattices and not inner and len(question.facts) == 1:
                continue
            refinements = _cell_lps(state, inner)
            if lattices:
                refinements = takewhile(lambda r: r.cost <= _CELL_LP_BESIDE_LATTICE, refinements)
            yield refine_end(state, "cell LP", inner, refinements)


def _cut(state: FactState, count: int, inner: bool) -> Edges:
    """Cells for the event, of which the outer end tells the mass or the threshold."""
    if isinstance(state.goal, Probability):
        mass, s = state.high, float(state.goal.most)
    else:
        mass, s = float(state.goal.most), state.high
    return edges_for(state.question, count, max(mass, 1e-9), s, inner)


def _tree_lps(state: FactState, inner: bool) -> Iterator[Refinement]:
    question, atoms = state.question, own_atoms(state.question)
    count = _FIRST_TREE_CELLS
    if atoms and sum(a * a for a in atoms) <= _FEW_TREE_ROWS:
        count = max(atoms)
    while count <= MOST_CELLS:
        edges = _cut(state, count, inner)
        rows = sum(len(own) ** 2 for own in question.cells(edges))
        if rows > _MOST_TREE_ROWS:
            return
        exact = atoms is not None and count >= max(atoms)
        attempt = partial(_on_cells, tree_witness, question, edges, inner)
        yield Refinement(costs.tree_lp(rows), attempt, exact)
        if exact:
            return
        count = max(int(count * _TREE_GROWTH), count + 1)


def _cell_lps(state: FactState, inner: bool) -> Iterator[Refinement]:
    question, atoms = state.question, own_atoms(state.question)
    count, limit = first_count(question), most_tuples(question)
    while count <= MOST_CELLS and fits_budget(question, ()):
        edges = _cut(state, count, inner)
        cells = question.cells(edges)
        shape = [len(own) for own in cells]
        if math.prod(shape) > limit or not fits_budget(question, shape):
            return
        exact = atoms is not None and count >= max(atoms)
        usable = not inner or all(is_extendable(fact, cells) for fact in question.facts)
        if usable:
            attempt = partial(_on_cells, event_witness, question, edges, inner)
            yield Refinement(costs.cell_lp(math.prod(shape), limit), attempt, exact)
        # Cells that give no coupling can still do so once they are whole atoms.
        if exact or not (usable or atoms):
            return
        count = next_count(question, count)


def _on_cells(
    make: Maker, question: FactQuestion, edges: Edges, inner: bool, s: Fraction
) -> tuple[AtThreshold | None, None]:
    return make(question, edges, s, inner), None

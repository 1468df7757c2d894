"""Chooses the method for a probability or a VaR."""

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.events.witnesses import EventDual, PackedCoupling
from lpbounds.model.aggregates.rules import Declared
from lpbounds.model.aggregates.user_function import VECTORIZED_HINT
from lpbounds.numerics import clock
from lpbounds.questions.events import EventQuestion
from lpbounds.solve.events import stray
from lpbounds.solve.events.lp.fixed_grid import refine_grid, solve_grid
from lpbounds.solve.events.refine import refine
from lpbounds.solve.events.shortcut import try_shortcut
from lpbounds.solve.events.simple import offer_simple_witnesses
from lpbounds.solve.events.state import EventState
from lpbounds.solve.hints import slow_hint
from lpbounds.solve.mixing.events import offer_by_theorems
from lpbounds.solve.mixing.floors import Floor
from lpbounds.solve.schedule import Schedule
from lpbounds.solve.settings import Settings


def answer_event(
    question: EventQuestion,
    settings: Settings,
    neighbour: Bracket | None = None,
    floor: Floor | None = None,
) -> Bracket:
    state = EventState(question, settings)

    def search() -> bool:
        if settings.is_automatic:
            offer_by_theorems(state, floor)
        if state.converged or state.exhausted:
            return state.converged
        return search_event(state, neighbour)

    def search_within_reach() -> bool:
        state.settings = loose = stray.attainable(question, settings)
        try:
            done = search()
        finally:
            state.settings = settings
        if not done or loose is settings or settings.grid is not None:
            return done
        state.exhausted, state.obstacle = False, stray.OBSTACLE
        return state.converged

    return state.conclude(search_within_reach)


def _reuse(state: EventState, neighbour: Bracket) -> None:
    """Offer the witnesses of a similar question, which are often nearly as good here."""
    coupling, dual = neighbour.coupling, neighbour.dual
    if not (isinstance(coupling, PackedCoupling) and isinstance(dual, EventDual)):
        return
    if np.array_equal(coupling.question.portfolio.sizes, state.portfolio.sizes):
        methods = [neighbour.lower_method, neighbour.upper_method]
        inner, outer = methods[::-1] if state.question.is_minimum else methods
        state.offer_packing(coupling.packing, inner)
        state.offer_cover(dual.cover, outer)


def open_search(
    state: EventState, rng: np.random.Generator, neighbour: Bracket | None = None
) -> Schedule | None:
    """Offer the first witnesses. A schedule that has begun on the way is returned."""
    settings, rule = state.settings, state.portfolio.rule
    state.hint = slow_hint(state.question.marginals)
    if isinstance(rule, Declared) and rule.function.is_slow:
        state.hint = VECTORIZED_HINT
    if neighbour is not None and settings.grid is None:
        _reuse(state, neighbour)
    if not settings.is_automatic:
        state.begin()
        return None
    begun = try_shortcut(state, rng)
    if not state.converged:
        offer_simple_witnesses(state)
    return begun


def search_event(state: EventState, neighbour: Bracket | None = None) -> bool:
    """Run the method that the settings ask for, and tell whether it converged."""
    settings = state.settings
    rng = np.random.default_rng(settings.seed)
    dense = settings.method == "dense"
    begun = open_search(state, rng, neighbour)
    if settings.is_automatic and state.converged:
        return True
    with clock.deadline(settings.deadline):
        if settings.grid is not None:
            return solve_grid(state, settings.grid, dense, rng)
        if settings.method == "auto":
            refine(state, rng, begun=begun)
        else:
            refine_grid(state, dense, rng)
    return state.converged

"""The automatic method: cheap witnesses first, then whichever step gains most for its cost."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from lpbounds.model.aggregates.rules import Extreme
from lpbounds.solve.events.extremes import solve_extreme
from lpbounds.solve.events.lp.crossings import crossing_lp
from lpbounds.solve.events.lp.merging import exact_lp, finish_if_small, merged_lp
from lpbounds.solve.events.lp.second_order import lattice_lp
from lpbounds.solve.events.lp.warm import WarmStart
from lpbounds.solve.events.ramps import ramps
from lpbounds.solve.events.rearrange import rearrangements
from lpbounds.solve.events.sloped_rows import sloped_rows, suits_sloped_rows
from lpbounds.solve.events.state import EventState
from lpbounds.solve.schedule import Method, Schedule

# Without atoms the lattice LP does all that a staircase does, and converges faster. The staircase
# then bids this many times its cost; without that, narrow brackets take two or three times as long.
_STAIRCASE_HANDICAP = 20


def refine(
    state: EventState,
    rng: np.random.Generator,
    budget: float = math.inf,
    begun: Schedule | None = None,
) -> None:
    """Narrow the bracket until it has converged, or no method has a step left in the budget.

    A schedule that has `begun` holds the leading methods already, and the others join it.
    """
    for _ in refinement_steps(state, rng, budget, begun):
        pass


def refinement_steps(
    state: EventState,
    rng: np.random.Generator,
    budget: float = math.inf,
    begun: Schedule | None = None,
) -> Iterator[float]:
    """The same, with a pause before each step, in which it yields that step's nominal cost."""
    rule = state.portfolio.rule
    if isinstance(rule, Extreme):
        solve_extreme(state, rule.largest)
        return
    finish_if_small(state, rng)
    # The total can be settled while a value at a layer's edge keeps the user's ends apart.
    state.exhausted |= state.inner.value == state.outer.value
    if state.exhausted or not math.isfinite(state.gap):
        return
    if begun is not None:
        methods: Iterable[Method] = _following(state, rng)
    elif rule is None:
        methods = chain(_leading(state, rng), _following(state, rng))
    else:
        methods = [crossing_lp(state, rng), *_staircases(state, rng, 1)]
    yield from (begun or Schedule(state)).steps(methods, budget)
    if not state.exhausted:
        finish_if_small(state, rng)


def _leading(state: EventState, rng: np.random.Generator) -> Iterator[Method]:
    # Ramps take a step at once, since the other methods work within the window that they leave.
    yield ramps(state)
    if not state.converged and suits_sloped_rows(state):
        yield sloped_rows(state, rng)


def _following(state: EventState, rng: np.random.Generator) -> Iterator[Method]:
    if not state.converged:
        yield from rearrangements(state, rng)
        yield from _staircases(state, rng, 1 if state.portfolio.has_atoms else _STAIRCASE_HANDICAP)
        if state.portfolio.n > 1:
            warm = WarmStart(state, rng)
            yield lattice_lp(state, warm, outer=False)
            yield lattice_lp(state, warm, outer=True)


def _staircases(state: EventState, rng: np.random.Generator, handicap: float) -> list[Method]:
    return [exact_lp(state, rng), *(merged_lp(state, rng, up, handicap) for up in (False, True))]

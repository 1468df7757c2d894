"""A first try for the VaR of known families, which often spares setting up the general search."""

import math
from contextlib import suppress
from itertools import islice

import numpy as np

from lpbounds.numerics import clock
from lpbounds.solve import costs
from lpbounds.solve.events.known_ramps import offer_lone_ramps
from lpbounds.solve.events.ramps import ramps
from lpbounds.solve.events.sloped_rows import sloped_rows, suits_sloped_rows
from lpbounds.solve.events.state import EventState
from lpbounds.solve.schedule import Bid

# Rows that seem to need more nominal seconds than this have to compete with the other methods,
# though a step that costs less than the second number is always worth trying.
_MOST_COST, _SLIGHT_COST = 30.0, 0.1


def try_shortcut(state: EventState, rng: np.random.Generator) -> None:
    """Ramps and sloped rows alone, for as long as those promise to converge."""
    if not suits_sloped_rows(state):
        return
    state.size = state.question.size
    # Out of time, the simple witnesses still have their grace.
    with suppress(clock.OutOfTime, MemoryError), clock.deadline(state.settings.deadline):
        offer_lone_ramps(state)
        if not math.isfinite(state.high):
            return
        has_searched = False
        for bid in islice(sloped_rows(state, rng), 1, None):
            # Lone ramps are often the best, so a search waits until it is the cheaper step.
            if not has_searched and not _is_cheap_and_promising(state, bid):
                has_searched = True
                next(ramps(state), None)
            if state.converged or not _is_promising(state, bid):
                return


def _is_promising(state: EventState, bid: Bid) -> bool:
    in_reach = bid.cost < _SLIGHT_COST or bid.cost * state.gap < _MOST_COST * state.tolerance
    return in_reach and bid.inner >= state.high - state.tolerance


def _is_cheap_and_promising(state: EventState, bid: Bid) -> bool:
    return bid.cost < costs.split_search(len(state.portfolio.sizes)) and _is_promising(state, bid)

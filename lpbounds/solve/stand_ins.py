"""A theorem says that a coupling exists, but not how to draw from it. Rows stand in for it.

They are rearranged on first use, until they reach the end that the theorem proved. Importing this
module registers that with `Coupling.sample`.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates import gate
from lpbounds.certificates.coupling import draw
from lpbounds.certificates.mixing.events import MonotoneDensities
from lpbounds.certificates.mixing.means import MixedMiddle
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.quiet import warn_wide, wide_is_expected
from lpbounds.solve.events.event_search import search_event
from lpbounds.solve.events.state import EventState
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.means.mean_search import search_mean
from lpbounds.solve.mixing import events, means
from lpbounds.solve.settings import Settings

_SECONDS = 20.0
# The rows aim a little beyond the end, since the outer end that they are measured from can move.
_AIM = 0.98

_ByTheorem = MonotoneDensities | MixedMiddle
_found: WeakKeyDictionary[_ByTheorem, Bracket] = WeakKeyDictionary()


@draw.register
def _by_rows(coupling: _ByTheorem, size: int, rng: np.random.Generator) -> Floats:
    question = coupling.question
    proved = gate.inner_end(question, coupling)
    if coupling not in _found:
        with wide_is_expected():
            found = _rearranged(coupling, float(proved))
        clock.checkpoint()  # Rows that a caller's own deadline has cut short are not kept.
        _found[coupling] = found
    rows = _found[coupling]
    side = int(question.is_minimum)
    reached, wanted = (rows.lower, rows.upper)[side], question.ends(proved, proved)[side]
    if (short := (reached - wanted if side else wanted - reached)) > 0:
        warn_wide(
            f"The scenarios have the true marginals, but reach only {reached:.10g}, which is "
            f"{short:.2g} short of the proved end. With a larger rtol, they can reach that end."
        )
    return draw(rows.coupling, size, rng)


def _rearranged(coupling: _ByTheorem, end: float) -> Bracket:
    settings = Settings(rtol=0, atol=0, time_limit=_SECONDS)
    if isinstance(coupling, MixedMiddle):
        best = Incumbents(coupling.question, settings)
        means.offer_by_theorems(best, inner=False)
        best.settings = replace(settings, atol=_AIM * max(best.high - end, 0.0))
        return best.conclude(lambda: search_mean(best))
    state = EventState(coupling.question, settings)
    events.offer_sharp_ramps(state)
    state.settings = replace(settings, atol=_AIM * max(state.high - end, 0.0))
    return state.conclude(lambda: search_event(state))

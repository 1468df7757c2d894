"""A VaR from lattices. Their roots converge steadily, so one threshold for each mostly suffices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from lpbounds.solve.facts.refinement import FactState, Refinement, evaluate, log_odds
from lpbounds.solve.schedule import Bid, Method

_MOST_THRESHOLDS = 5
# A finer lattice moves the root by about this part of what the last one did. Only a threshold short
# of the root leaves a witness, so a smaller part is counted on.
_NEXT_GAIN, _SAFE_GAIN = 0.6, 0.25
# A threshold stays this part of the way back from the root to where it was extrapolated from.
_SHORT = 0.08
# A lattice changes with its threshold, so masses closer than this in log-odds tell no slope.
_LEAST_FALL = 0.02
# A root that is extrapolated further than this in log-odds tells nothing of a lattice's gain.
_NEAR = 0.3


@dataclass
class _Root:
    """Where the mass is the goal's. Places are signed so that a higher one is a better end."""

    state: FactState
    sign: int
    place: float = math.nan
    is_near: bool = False  # whether the last threshold was
    slope: float = math.nan  # by which the surplus of the log-odds falls

    @property
    def proved(self) -> float:
        return self._ends[0]

    @property
    def _ends(self) -> tuple[float, float]:
        low, high = max(self.state.low, self.state.floor), self.state.high
        return (low, high) if self.sign > 0 else (-high, -low)

    @property
    def enough(self) -> float:
        """A little past where the bracket meets its tolerance, which the nearer end decides."""
        return self._ends[1] - 0.97 * self.state.tolerance * (1 - self.state.settings.rtol)

    def gain_since(self, before: float) -> float:
        """The other end shows that the gains cannot go on for long."""
        return max(min(self.place - before, (self._ends[1] - self.place) / 2), 0.0)

    def bid(self, cost: float, hope: float) -> Bid:
        hope = math.inf if math.isnan(hope) else hope
        return Bid(cost, inner=hope) if self.sign > 0 else Bid(cost, outer=-hope)

    def try_at(self, name: str, refinement: Refinement, place: float) -> float | None:
        """Offers the witness, and returns the surplus of its log-odds over the goal's."""
        witness, mass = evaluate(refinement, Fraction(self.sign * place), self.sign > 0)
        if witness is None:
            return None
        self.state.consider(witness, mass, name)
        surplus = self.sign * (log_odds(mass) - log_odds(float(self.state.goal.most)))
        return surplus if 0 < mass < 1 else math.copysign(math.inf, surplus)

    def within(self, place: float, failed: float) -> float:
        """The place, or the middle of those that are worth trying if it is not one of them."""
        low, high = self.proved, min(failed, self._ends[1])
        place = min(place, self.enough) if low < self.enough else place
        return place if low < place < high else (low + high) / 2


def follow_root(
    state: FactState, name: str, inner: bool, refinements: Iterable[Refinement]
) -> Method:
    """Each LP is a step of its own. A lattice is solved again only while that should gain more than
    going on to the next."""
    root, gain, is_compared = _Root(state, 1 if inner else -1), 0.0, False
    for refinement in refinements:
        has_root = math.isfinite(root.place)
        before, failed, last = root.place if root.is_near else math.inf, math.inf, None
        # Without a gain to go by, the schedule takes the lattice for untried.
        hope = root.place + _NEXT_GAIN * gain if is_compared else math.nan
        aim = root.place + _SAFE_GAIN * gain - (0 if gain else state.gap / 200)
        for _ in range(_MOST_THRESHOLDS):
            yield root.bid(refinement.cost, hope)
            # Where the root falls short of what is proved, that end tells as much as any other.
            place = root.proved if aim <= root.proved else root.within(aim, failed)
            if (surplus := root.try_at(name, refinement, place)) is None:
                break
            failed = min(failed, place) if surplus < 0 else failed
            if last is not None and _LEAST_FALL < abs(fall := last[1] - surplus) < math.inf:
                root.slope = (
                    fall / (place - last[0]) if fall * (place - last[0]) > 0 else root.slope
                )
            last = place, surplus
            if not math.isfinite(found := place + surplus / root.slope):
                aim = hope = math.nan
                continue
            root.place = hope = found
            root.is_near = abs(surplus) < _NEAR
            aim = found - _SHORT * abs(found - place) - state.gap / 200
            finer = _NEXT_GAIN * root.gain_since(before) if root.is_near else 0.0
            if aim < root.enough and aim - root.proved < max(finer, state.gap / 8):
                break
        is_compared = has_root and math.isfinite(root.place)
        gain = root.gain_since(before) if root.is_near else 0.0

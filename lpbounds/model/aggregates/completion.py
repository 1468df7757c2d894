"""A convex function where its formula gives no number: at an end of its range, or far out."""

import math
from collections.abc import Callable

import numpy as np

from lpbounds.errors import InputError
from lpbounds.numerics.arrays import HUGE, Floats, Function

# A function's values are taken to be right to this share of their own and of their usual size.
ACCURACY = 1e-13
# A formula that overflows after a value above this has not just lost a part of its working.
NEARLY_OVERFLOWING = 1e100
# An end at 0 is approached this nearly.
_NEAREST = 1e-300
# Towards a pole, a function bends as sharply over each halving of the distance. Towards a limit,
# its bend shrinks by this factor or more, as the distance does by `_FURTHER`. The way that is then
# left is within that factor of its last step.
_SETTLING, _FURTHER = 8, 1024
# The logarithm of the distance to an overflow is halved this often, which leaves 1e-6 of it.
_HALVINGS = 30
# The line beyond an overflow is the chord over this last part of the way there.
_LAST_PART = 1e-3


def just_inside(end: float, side: int, steps: int = 1) -> float:
    return end - side * steps * max(math.ulp(end), _NEAREST)


class Completed:
    """The formula's values from one of the `edges` to the other, and beyond them lower bounds.

    Where the formula has no value at an end of the support, as s log s has none at 0, it takes its
    limit to within the `doubt`, or infinity if it is not seen to settle. An edge lies within the
    support where a step of the formula `overflows` although the value is moderate, as in
    log(1 + exp(s)).

    Lemma: beyond a chord's ends, a convex function lies above the chord's line.
    """

    def __init__(
        self,
        formula: Function,
        overflows: Callable[[float], bool],
        support: tuple[float, float],
        middle: float,
        spread: float,
    ) -> None:
        self._formula, self._overflows = formula, overflows
        self._support, self._middle, self._spread = support, middle, spread
        value = self._at(middle)
        self._size = abs(value) if math.isfinite(value) else 0.0
        limits = {end: self._limit(end, side) for side, end in zip((-1, 1), support, strict=True)}
        self.limits = {end: found[0] for end, found in limits.items() if found}
        self.doubt = max((found[1] for found in limits.values() if found), default=0.0)
        low, high = (self._edge(side) if math.isfinite(value) else None for side in (-1, 1))
        self.edges = -math.inf if low is None else low, math.inf if high is None else high
        self._slopes = [0.0 if edge is None else self._slope(edge) for edge in (low, high)]

    def __call__(self, totals: Floats) -> Floats:
        """For finite totals within the support."""
        if not self.limits and self.edges == (-math.inf, math.inf):
            return self._formula(totals)
        inside, values = np.clip(totals, *self.edges), np.empty(len(totals))
        has_value = ~np.isin(inside, list(self.limits))
        values[has_value] = self._formula(inside[has_value])
        for end, limit in self.limits.items():
            values[inside == end] = limit
        return values + np.abs(totals - inside) * np.where(totals < inside, *self._slopes)

    def _at(self, total: float) -> float:
        """NaN where the formula fails."""
        try:
            return float(self._formula(np.array([total]))[0])
        except InputError:
            return math.nan

    def _limit(self, end: float, side: int) -> tuple[float, float] | None:
        """With its doubt. None if the formula has a value there, or has none just inside either."""
        if not (math.isfinite(end) and math.isnan(self._at(end))):
            return None

        def inside(steps: int) -> list[float]:
            low, high = self._support
            totals = (just_inside(end, side, k * steps) for k in (1, 2, 3))
            return [self._at(total) if low < total < high else math.nan for total in totals]

        near, far = inside(1), inside(_FURTHER)
        if any(map(math.isnan, near)):
            return None
        bend, far_bend = (abs(a - 2 * b + c) for a, b, c in (near, far))
        is_noise = bend <= ACCURACY * (abs(near[0]) + self._size)
        if math.isfinite(bend) and (is_noise or _SETTLING * bend <= far_bend):
            return near[0], _SETTLING * abs(near[0] - near[1])
        return math.inf, 0.0

    def _edge(self, side: int) -> float | None:
        """The last total before an overflow that only the formula's working suffers."""

        def total(log_distance: float) -> float:
            point = self._middle + side * math.exp(log_distance)
            return min(max(point, self._support[0]), self._support[1])

        inner, outer = math.log(self._spread / 2), math.log(HUGE)
        if math.isfinite(self._at(total(outer))) or not self._overflows(total(outer)):
            return None
        for _ in range(_HALVINGS):
            halfway = (inner + outer) / 2
            is_finite = math.isfinite(self._at(total(halfway)))
            inner, outer = (halfway, outer) if is_finite else (inner, halfway)
        is_moderate = abs(self._at(total(inner))) <= NEARLY_OVERFLOWING
        return total(inner) if is_moderate and self._overflows(total(outer)) else None

    def _slope(self, edge: float) -> float:
        """Outward, and at most that of the function beyond the edge."""
        before = edge + _LAST_PART * (self._middle - edge)
        first, last = self._at(before), self._at(edge)
        error = 2 * ACCURACY * (abs(first) + abs(last) + self._size)
        return (last - first - error) / abs(edge - before)

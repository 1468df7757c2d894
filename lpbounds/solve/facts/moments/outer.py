"""Outer ends from what the facts say about the variance of a linear total."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from lpbounds.certificates.facts.moments.flattened import ComonotonicTotal, Flattened
from lpbounds.certificates.facts.moments.flattened_tail import (
    FlattenedTail,
    least_premium,
    range_starts,
)
from lpbounds.certificates.facts.moments.limits import LinearTotal, linear_total
from lpbounds.certificates.facts.moments.variance import Cantelli, CantelliTailMean
from lpbounds.errors import VerificationError
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Quantile
from lpbounds.solve import costs
from lpbounds.solve.facts.refinement import FactState, Refinement, refine_end
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.schedule import Bid, Method

# A window's ends are chosen among this many of the comonotonic total's cells.
_WINDOW_ENDS = 256
# Retentions are refined to this share of the total's deviation, which its cells cost anyway.
_PRECISION, _MOST_RETENTIONS = 2e-4, 200


def variance_bounds(state: FactState) -> Iterator[Method]:
    question = state.question
    if (total := linear_total(question)) is None:
        return
    if total.most < math.inf:
        yield _cantelli(state, total)
    if total.least > 0:
        only = Refinement(costs.flattened(question.n), partial(_flattened, question, total), True)
        yield refine_end(state, "least variance", False, [only])


def _cantelli(state: FactState, total: LinearTotal) -> Method:
    yield Bid(costs.CANTELLI, outer=-math.inf)
    s = state.goal.least
    if isinstance(state.goal, Quantile):
        # The mass has to stay below the goal's by more than the witness's own margin.
        mass = float(state.goal.least) * (1 - 1e-11)
        s = Fraction(total.mean) + Fraction(math.sqrt(total.most * (1 - mass) / mass) + 1e-300)
    if math.isfinite(s):
        state.offer(Cantelli(state.question, Fraction(s)), "Cantelli's inequality")


@dataclass(frozen=True)
class _Windows:
    """All that run from one of some cells below a point to one above it, measured from that point.

    `inside` has the comonotonic total's mass and its first two moments within each window. `beyond`
    has the same past each end.
    """

    starts: Floats
    ends: Floats
    inside: Floats
    beyond: Floats

    @classmethod
    def around(cls, cells: ComonotonicTotal, point: float) -> "_Windows | None":
        finite = np.flatnonzero(np.isfinite(cells.floors))[::-1]
        x, masses = cells.floors[finite] - point, cells.masses[finite]
        powers = np.cumsum(masses * x ** np.arange(3)[:, None], axis=1)
        stride = len(x) // _WINDOW_ENDS + 1
        starts = np.flatnonzero(x < 0)[::stride, None]
        ends = np.flatnonzero(x > 0)[None, ::-stride]
        if not (starts.size and ends.size):
            return None
        beyond = powers[:, -1, None, None] - powers[:, ends]
        return cls(x[starts], x[ends], powers[:, ends] - powers[:, starts], beyond)

    def least(self, values: Floats, point: float) -> tuple[float, float]:
        """The start and the end of the window with the least value."""
        i, j = np.unravel_index(np.argmin(values), values.shape)
        return float(self.starts[i, 0] + point), float(self.ends[0, j] + point)


def _flattened(
    question: FactQuestion, total: LinearTotal, s: Fraction
) -> tuple[Flattened, float | None]:
    cells = ComonotonicTotal.of(question, total.weights)
    if (windows := _Windows.around(cells, float(s))) is None:
        return Flattened(question, s, float(s), float(s)), 1.0
    a, b, (mass, first, second) = windows.starts, windows.ends, windows.inside
    inside = -second + b * first - a * (b - a) * mass
    bounds = (cells.variance - total.least + inside) / (-a * (b - a)) + windows.beyond[0]
    return Flattened(question, s, *windows.least(bounds, float(s))), None


def offer_variance_bounds(incumbents: Incumbents[FactQuestion]) -> None:
    """For a TVaR."""
    question = incumbents.question
    if not question.is_minimum:
        incumbents.offer(CantelliTailMean(question), "Cantelli's inequality")
    elif (total := linear_total(question)) is not None and total.least > 0:
        with suppress(VerificationError):
            incumbents.offer(_flattened_tail(question, total), "least variance")


def _flattened_tail(question: FactQuestion, total: LinearTotal) -> FlattenedTail:
    """Halve the range of retentions with the least bound, until that bound can hardly rise."""
    cells, tail = ComonotonicTotal.of(question, total.weights), question.mean.tail
    deviation = math.sqrt(cells.variance)
    # No coupling's VaR lies beyond Cantelli's bound.
    last = total.mean + deviation * math.sqrt(1 / tail)
    found = {d: _best_premium(cells, total, d) for d in (total.least_mean, last)}
    while True:
        retentions = np.array(sorted(found))
        starts, ends, premiums = np.array([found[d] for d in retentions.tolist()]).T
        firsts = range_starts(retentions, premiums, total.least_mean)
        k = int(np.argmin(firsts + premiums / tail))
        if retentions[k] - firsts[k] <= _PRECISION * deviation or len(found) > _MOST_RETENTIONS:
            break
        if (d := float(firsts[k] + retentions[k]) / 2) in found:
            break
        found[d] = _best_premium(cells, total, d)
    return FlattenedTail(question, retentions, starts, ends)


def _best_premium(cells: ComonotonicTotal, total: LinearTotal, d: float) -> tuple[float, ...]:
    """The start and the end of the best window around the retention, and its premium."""
    if (windows := _Windows.around(cells, d)) is None:
        start, end = d - math.sqrt(cells.variance), d + math.sqrt(cells.variance)
    else:
        a, b, (_, first, second) = windows.starts, windows.ends, windows.inside
        lost = cells.variance - total.least
        start, end = windows.least((lost + a * first - second) / (b - a) - windows.beyond[1], d)
    return start, end, least_premium(cells, total.least, start, d, end)

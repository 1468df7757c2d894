"""A lower bound on the TVaR, from the least variance that the facts allow a linear total."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.moments.flattened import ComonotonicTotal
from lpbounds.certificates.facts.moments.variance import OfLinearTotal
from lpbounds.certificates.fields import Mark, Shape
from lpbounds.certificates.witness import require
from lpbounds.model.marginals.moments import UNDERFLOW
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.questions.quantity import Quantity


def _under_excess(x: Floats, a: float, d: float, b: float) -> Floats:
    """The excess over d, with a parabola through its values at a, d and b between a and b."""
    return np.where(x < b, (np.clip(x, a, b) - a) / (b - a), 1.0) * (np.maximum(x, a) - d)


def least_premium(total: ComonotonicTotal, variance: float, a: float, d: float, b: float) -> float:
    """A lower bound on E (total - d)+, if the total has at least this variance.

    Lemma: g = `_under_excess` is at most the excess, and g(x) - x^2 / (b - a) is concave. So
    E g(total) is at least E g(comonotonic total), less what the variance of the one can lack of the
    other's, over b - a. As g falls to one trough and then rises, its least value in a cell is
    nearest that trough.
    """
    clock.checkpoint()
    require(a < d < b, "The window does not hold the retention.")
    # Python's own floats overflow without an error.
    require(b - a < math.inf, "The window is too long.")
    trough = a / 2 + d / 2
    terms = total.masses * _under_excess(np.clip(trough, total.floors, total.ceilings), a, d, b)
    lost = max(total.variance - variance, 0.0) / (b - a)
    # The trough is off by a rounding, in which g changes by its second power.
    missed = ((EPS * trough) ** 2 + UNDERFLOW) / (b - a) + UNDERFLOW
    rounding = 32 * EPS * (float(np.abs(terms).sum()) + lost + missed)
    return max(math.fsum(terms) - lost - missed - rounding, 0.0)


def range_starts(retentions: Floats, premiums: Floats, least_mean: float) -> Floats:
    """For each retention and its premium p: a point c such that d + E (total - d)+ / tail is at
    least c + p / tail, for all d from the retention before up to this one.

    The mean excess falls as d rises, so the retention before is such a point. So is the mean less
    p, since the mean excess is also at least the mean less d.
    """
    below_mean = np.nextafter(least_mean - premiums, -np.inf)
    return np.maximum(np.append(-np.inf, retentions[:-1]), below_mean)


@dataclass(frozen=True, eq=False, repr=False)
class FlattenedTail(OfLinearTotal):
    """Each retention has a window from its start to its end, which gives its `least_premium`.

    Lemma: the TVaR is the least over d of d + E (total - d)+ / tail. `range_starts` bounds that up
    to the last retention, and beyond it d alone does. The dual function is that of the retention
    with the least bound.
    """

    retentions: Annotated[Floats, Shape("retentions"), Mark.ASCENDING, Mark.NOT_EMPTY]
    starts: Annotated[Floats, Shape("retentions")]
    ends: Annotated[Floats, Shape("retentions")]
    answers = frozenset({Quantity.BEST_TVAR})

    @property
    def _windows(self) -> list[list[float]]:
        return list(np.array([self.starts, self.retentions, self.ends]).T.tolist())

    def _bounds(self) -> list[float]:
        linear, question = self._linear, self.question.mean
        total = ComonotonicTotal.of(self.question, linear.weights)
        premiums = np.array([least_premium(total, linear.least, *each) for each in self._windows])
        starts = range_starts(self.retentions, premiums, linear.least_mean)
        pairs = zip(starts.tolist(), (premiums / question.tail).tolist(), strict=True)
        return [question.outward(list(terms), up=False) for terms in pairs]

    @property
    def _weakest(self) -> list[float]:
        return self._windows[int(np.argmin(self._bounds()))]

    @property
    def retention(self) -> float:
        return self._weakest[1]

    def _total(self, oriented: Floats) -> Floats:
        return _under_excess(self._sums(oriented), *self._weakest)

    def proves(self) -> float:
        return -min(*self._bounds(), self.question.mean.outward(self.retentions[-1:], up=False))

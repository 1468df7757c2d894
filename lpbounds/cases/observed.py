"""The VaR and the TVaR of the total, with the dependence that the rows themselves show."""

import math
from functools import cached_property

import numpy as np

from lpbounds.cases.total import Total
from lpbounds.io.observations import JointRows
from lpbounds.model.aggregates.scales import Exponential
from lpbounds.model.marginals.atoms import exact_counts
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.exact import readings
from lpbounds.numerics.floats import meant


class ObservedTotals:
    """The totals of the rows, sorted once for all levels."""

    def __init__(self, total: Total, rows: JointRows) -> None:
        self._total, self._rows = total, rows

    @cached_property
    def _sorted(self) -> tuple[Ints, Floats, Floats | Ints]:
        """The rows' places, totals and weights. Whole weights make every tie exact."""
        totals, probs = self._total(self._rows.values), self._rows.probs
        order = np.argsort(totals)
        if probs is None:
            return order, totals[order], np.ones(len(order), dtype=np.int64)
        counts = exact_counts(probs)
        return order, totals[order], (probs if counts is None else counts)[order]

    def _place(self, level: float) -> int:
        """Of the left quantile: the first total by which the weights reach the level."""
        weights, least = self._sorted[2], readings(level)[0]
        if weights.dtype.kind == "i":
            running = np.cumsum(weights)
            return int(np.searchsorted(running, math.ceil(least * int(running[-1]))))
        running = np.cumsum(weights, dtype=np.longdouble)
        return int(np.searchsorted(running, running[-1] * float(least) * (1 - 4 * EPS)))

    def var(self, level: float) -> float:
        order, totals, _ = self._sorted
        place = self._place(level)
        if self._total.is_sum:
            # As in the brackets, 0.1 + 0.7 is 0.8.
            terms = self._total.parts_in(self._rows.values[order[[place]]])
            return float(sum(map(meant, terms[0].tolist())))
        if isinstance(self._total.reduction.scale, Exponential):
            # Products go through logarithms, which blur the last digits.
            return float(f"{totals[place]:.13g}")
        return float(totals[place])

    def tvar(self, level: float) -> float:
        _, totals, weights = self._sorted
        place = self._place(level)
        excess = float((totals[place:] - totals[place]) @ weights[place:]) / float(weights.sum())
        return self.var(level) + excess / float(1 - meant(level))

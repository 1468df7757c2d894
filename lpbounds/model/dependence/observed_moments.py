"""The correlations that an observed group fixes, and what a stated one means beside them.

A correlation of rows is seldom a float, so one that is stated can only be its rounding. Where the
two agree to within `ROUNDING`, the rows are what is meant.
"""

import math
from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from lpbounds.model.dependence.facts import Correlation, Fact
from lpbounds.model.dependence.observed import ObservedRows
from lpbounds.model.dependence.semidefinite import ROUNDING
from lpbounds.model.marginals.cell_means import Scores, product_error
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.moments import moments
from lpbounds.numerics.arrays import EPS, Floats

Range = tuple[float, float]
_KNOWN: WeakKeyDictionary[ObservedRows, tuple[Floats, Floats]] = WeakKeyDictionary()


def row_scores(values: Floats, law: Marginal) -> Scores:
    """Standard scores of the values that a risk has in all its rows."""
    known, nothing = moments(law), np.zeros(len(values))
    if law.support[0] == law.support[1]:
        return Scores(nothing, 0.0)
    if not 4 * known.variance_error < known.variance < math.inf:
        return Scores(nothing, math.inf)
    deviation = math.sqrt(known.variance)
    # A value may mean a short decimal. The last term is room for a mean product over the rows.
    error = (known.mean_error + 4 * EPS * abs(known.mean)) / deviation
    error += known.variance_error / known.variance + (len(values) + 16) * EPS
    if not error < 1:
        return Scores(nothing, math.inf)
    return Scores((values - known.mean) / deviation, error * (1 + 1e-9))


def _correlations(group: ObservedRows, marginals: Sequence[Marginal]) -> tuple[Floats, Floats]:
    """At most and at least those of the group's columns."""
    if group not in _KNOWN:
        used = group.weights > 0
        pairs = zip(group.columns, group.indices, strict=True)
        scores = [row_scores(x[used], marginals[i]) for x, i in pairs]
        values = np.array([own.values for own in scores])
        found = (values * (group.weights[used] / group.weights.sum())) @ values.T
        doubt = 2 * product_error(np.array([own.finite_error for own in scores]))
        _KNOWN[group] = np.maximum(found - doubt, -1), np.minimum(found + doubt, 1)
    return _KNOWN[group]


def fixed_by_rows(
    facts: Sequence[Fact], stated: Sequence[Fact], marginals: Sequence[Marginal]
) -> Iterator[tuple[int, Correlation, Range]]:
    """Each of the `facts` that is a correlation within a `stated` group, with its place and a range
    that holds the rows' own."""
    for group in (fact for fact in stated if isinstance(fact, ObservedRows)):
        rows = {i: row for row, i in enumerate(group.indices)}
        for place, fact in enumerate(facts):
            if isinstance(fact, Correlation) and rows.keys() >= set(fact.pair):
                low, high = _correlations(group, marginals)
                at = rows[fact.pair[0]], rows[fact.pair[1]]
                yield place, fact, (float(low[at]), float(high[at]))


def is_met(fact: Correlation, own: Range) -> bool:
    return fact.low <= own[0] and own[1] <= fact.high


def as_meant(stated: Sequence[Fact], marginals: Sequence[Marginal]) -> tuple[Fact, ...]:
    """The facts' parts. A correlation that agrees with a group's rows is widened to hold theirs."""
    parts = [part for fact in stated for part in fact.parts]
    for place, fact, (low, high) in list(fixed_by_rows(parts, stated, marginals)):
        if fact.low - ROUNDING <= high and low <= fact.high + ROUNDING:
            least, most = min(fact.low, low - ROUNDING), max(fact.high, high + ROUNDING)
            parts[place] = Correlation._unchecked(fact.pair, max(least, -1.0), min(most, 1.0))
    return tuple(parts)

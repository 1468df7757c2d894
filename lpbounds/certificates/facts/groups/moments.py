"""What correlations and caps on the variance say about the groups' totals and the free risks.

For the outer end, every coupling under the facts must give totals that satisfy these. For the inner
end, every coupling of the totals that satisfies these must extend to one under the facts.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from lpbounds.certificates.facts.groups.group import Group, Rows
from lpbounds.certificates.facts.groups.row_totals import enclosed_totals
from lpbounds.certificates.facts.moments.limits import deviations
from lpbounds.certificates.witness import require
from lpbounds.model.aggregates.maps import Transform
from lpbounds.model.dependence.closed_forms import Independence
from lpbounds.model.dependence.correlation_matrix import CorrelationMatrix
from lpbounds.model.dependence.facts import Correlation, Fact, Joint, VarianceAtMost
from lpbounds.model.dependence.observed_moments import fixed_by_rows, is_met
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.questions.facts import FactQuestion

# Far more than the rounding of the few sums and quotients here.
_MARGIN = 1e-13


def is_on_moments(fact: Fact) -> bool:
    return isinstance(fact, Correlation | CorrelationMatrix | VarianceAtMost)


def besides_moments(question: FactQuestion) -> list[Fact]:
    return [fact for fact in question.stated if not is_on_moments(fact)]


def open_moments(question: FactQuestion) -> list[Correlation | VarianceAtMost]:
    """All but the correlations that an observed group meets by itself."""
    fixed = fixed_by_rows(question.facts, question.stated, question.plain.marginals)
    met = {place for place, fact, own in fixed if is_met(fact, own)}
    return [
        fact
        for place, fact in enumerate(question.facts)
        if isinstance(fact, Correlation | VarianceAtMost) and place not in met
    ]


def facts_of_totals(
    question: FactQuestion, groups: Sequence[Group], laws: Sequence[Marginal], inner: bool
) -> tuple[Fact, ...]:
    """The `laws` are those of the rounded totals, with their true signs, and of the free risks."""
    if not (stated := open_moments(question)):
        return ()
    grouped = {i for group in groups for i in group.indices}
    members = [g.indices for g in groups] + [(i,) for i in range(question.n) if i not in grouped]
    homes = {i: k for k, own in enumerate(members) for i in own}
    slips = [*map(_slip, groups), *[0.0] * (len(members) - len(groups))]
    between: dict[tuple[int, int], list[Correlation]] = defaultdict(list)
    facts: list[Fact] = []
    for fact in stated:
        if isinstance(fact, VarianceAtMost):
            facts += _cap(fact, math.fsum(slips), inner)
        else:
            a, b = sorted(homes[i] for i in fact.pair)
            between[a, b].append(fact)
    for (a, b), entries in between.items():
        if a >= len(groups):
            facts += [Correlation._unchecked((a, b), fact.low, fact.high) for fact in entries]
        elif inner:
            # Each group is drawn given its own total, so independent totals make it uncorrelated.
            fits = a != b and all(fact.low <= 0 <= fact.high for fact in entries)
            require(fits, "The totals do not settle a correlation of a group's member.")
            facts.append(Joint((a, b), Independence()))
        elif a != b and slips[a] + slips[b] < math.inf:
            spreads = deviations(list(question.plain.marginals))
            covariance = _covariance(entries, members[a], members[b], spreads)
            facts += _correlation((a, b), covariance, deviations([laws[a], laws[b]]), slips)
    return tuple(fact for fact in facts if fact.constrains(laws))


def _slip(group: Group) -> float:
    """The most by which the rounded total misses the sum of the group's risks."""
    is_sum = group.rule is None and set(group.transforms) == {Transform(after=group.direction)}
    if not (is_sum and isinstance(group.law, Rows)) or group.law.error:
        return math.inf
    low, high = enclosed_totals(group)
    return float((high - low).max())


def _cap(fact: VarianceAtMost, slip: float, inner: bool) -> Iterator[Fact]:
    """A sum that moves by at most the slip changes its standard deviation by no more."""
    deviation = math.sqrt(fact.v)
    if not slip:
        yield fact
    elif inner:
        require(
            2 * slip < deviation,
            "A cap is not the joint law of a group, and these totals do not settle it.",
        )
        yield VarianceAtMost((deviation - slip) ** 2 * (1 - 16 * EPS))
    elif slip < math.inf:
        yield VarianceAtMost((deviation + slip) ** 2 * (1 + 16 * EPS) + 1e-300)


def _covariance(
    entries: Sequence[Correlation], first: Sequence[int], second: Sequence[int], spreads: Floats
) -> tuple[float, float]:
    """At most and at least the covariance of two sums, from the risks' `deviations`."""
    ranges = {frozenset(pair): (-1.0, 1.0) for pair in product(first, second)}
    for fact in entries:
        low, high = ranges[frozenset(fact.pair)]
        ranges[frozenset(fact.pair)] = max(low, fact.low), min(high, fact.high)
    i, j = np.array([sorted(pair) for pair in ranges]).T
    scales = (spreads[:, i] * spreads[:, j])[::2]
    if not np.isfinite(scales).all():
        return -math.inf, math.inf
    lows, highs = np.array(list(ranges.values())).T
    margin = _MARGIN * float(scales[1].sum()) + 1e-300
    least, most = (lows * scales).min(axis=0), (highs * scales).max(axis=0)
    return math.fsum(least) - margin, math.fsum(most) + margin


def _correlation(
    pair: tuple[int, int], covariance: tuple[float, float], spreads: Floats, slips: Sequence[float]
) -> Iterator[Fact]:
    """Of two rounded totals with these `deviations`. By Cauchy and Schwarz, a slip in one moves the
    covariance by at most its size times the other's deviation."""
    (a, b), (least, _, most) = (slips[k] for k in pair), spreads.tolist()
    scales = least[0] * least[1], most[0] * most[1]
    if 1e-290 < scales[0] <= scales[1] < math.inf:
        doubt = a * most[1] + b * most[0] + a * b
        low = min((covariance[0] - doubt) / scale for scale in scales) - _MARGIN
        high = max((covariance[1] + doubt) / scale for scale in scales) + _MARGIN
        if max(low, -1.0) <= min(high, 1.0):
            yield Correlation._unchecked(pair, max(low, -1.0), min(high, 1.0))

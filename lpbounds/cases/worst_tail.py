"""Who drives a worst case: each risk's mean in the tail of the coupling that reaches it.

The tail is the share 1 - level of the coupling's scenarios in which the total is largest.
Scenarios that tie at its edge are in it in equal parts, so for a sum the means add to the TVaR of
the total under that coupling.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.cases.effort import Unavailable, batches, require_enough
from lpbounds.cases.stand_alone import mean_excess, tail_of
from lpbounds.cases.total import Total
from lpbounds.certificates.witness import NoCoupling
from lpbounds.deciding import joint_tail
from lpbounds.numerics.arrays import Floats

# With so many scenarios of the tail, a mean is good to about a percent.
_IN_TAIL, _MOST_DRAWS, _MOST_VALUES = 2**14, 2**18, 2**22
# The scenarios that are shown, and how many they are chosen from if the means need no sample.
_SHOWN, _FOR_PICTURE = 40, 1024
# A joint tail whose probability is this close to 1 - level is the tail itself.
_SAME_MASS = 1e-5


@dataclass(frozen=True)
class Scenarios:
    """Some scenarios of the tail, evenly spaced from the mildest total to the worst."""

    parts: Floats  # of shape (m, n)
    totals: Floats


@dataclass(frozen=True)
class _Sample:
    parts: Floats
    totals: Floats
    in_tail: Floats  # the share of each scenario that lies in the tail


class WorstTail:
    def __init__(self, total: Total, worst: Bracket, level: float, seed: int) -> None:
        if isinstance(worst.coupling, NoCoupling):
            raise Unavailable("no coupling was found")
        self._total, self._coupling, self._seed = total, worst.coupling, seed
        self._tail, event = tail_of(level), joint_tail(worst)
        # A joint tail has the largest totals, so it holds the tail if it is as likely.
        holds = event is not None and event.mass >= self._tail * (1 - _SAME_MASS)
        self._event = event if holds else None
        self._mass = 1.0 if self._event is None else self._event.mass

    @property
    def _fills_tails(self) -> bool:
        """Whether every risk takes up exactly its own tail there, so that no sample is needed."""
        return self._mass <= self._tail * (1 + _SAME_MASS)

    @property
    def noise(self) -> float:
        """About the relative error of the means."""
        if self._fills_tails:
            return 0.0
        in_tail = self._sample.in_tail
        return math.sqrt(max(1 - in_tail.mean(), 0) / in_tail.sum())

    def means(self) -> Floats:
        """Infinite where the mean is, and NaN where it may be.

        A part is split at its own VaR. The excess above it has a known mean, so a sample only has
        to tell what share of the excess falls in the tail. That keeps heavy tails from spoiling
        the estimate.
        """
        total, tail = self._total, self._tail
        sample = None if self._fills_tails else self._sample

        @cache
        def split(group: int, sign: int) -> tuple[float, float]:
            law = total.parts.marginals[group]
            law = law if sign > 0 else law.negated
            return (point := law.quantile(tail)), mean_excess(law, point).value / tail

        means = []
        for i, (group, sign) in enumerate(zip(total.groups, total.signs, strict=True)):
            body, excess = split(group, sign)
            if sample is not None:
                body, share = _body_and_share(sign * sample.parts[:, i], sample.in_tail, body)
                excess = excess * share if share else 0.0
            means.append(sign * (body + excess))
        return np.array(means) + 0.0

    def scenarios(self) -> Scenarios:
        sample = self._sample
        order = np.argsort(sample.totals, kind="stable")
        running = np.cumsum(sample.in_tail[order])
        chosen = order[np.searchsorted(running, (np.arange(_SHOWN) + 0.5) / _SHOWN * running[-1])]
        return Scenarios(sample.parts[chosen], sample.totals[chosen])

    @cached_property
    def _sample(self) -> _Sample:
        n, rng = self._coupling.n, np.random.default_rng(self._seed)
        share = min(self._tail / self._mass, 1.0)
        draws = min(math.ceil(_IN_TAIL / share), _MOST_DRAWS, _MOST_VALUES // n)
        if self._fills_tails:
            draws = min(draws, _FOR_PICTURE)
        require_enough(draws * share)
        source = self._coupling if self._event is None else self._event
        scenarios = np.concatenate([source.sample(size, rng) for size in batches(draws, n)])
        require_enough(len(scenarios) * share)
        totals = self._total(scenarios)
        return _Sample(self._total.parts_in(scenarios), totals, _largest(totals, share))


def _largest(totals: Floats, share: float) -> Floats:
    """For each total, how much of it is among the largest `share`. Rounding breaks no tie."""
    count = share * len(totals)
    edge = np.sort(totals)[-math.ceil(count)]
    tied = np.isclose(totals, edge, rtol=1e-14, atol=0)
    above = (totals > edge) & ~tied
    return above + tied * (count - above.sum()) / tied.sum()


def _body_and_share(values: Floats, in_tail: Floats, point: float) -> tuple[float, float]:
    """The mean in the tail of the values capped at the point, and its share of their excess."""
    excess = np.maximum(values - point, 0)
    share = float(in_tail @ excess / excess.sum()) if excess.any() else 1.0
    return float(in_tail @ np.minimum(values, point) / in_tail.sum()), share

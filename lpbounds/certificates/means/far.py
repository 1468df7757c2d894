"""Means over an unbounded slice, from bounds on its quantiles at every depth.

Infinities and NaN can arise here. Each ends as the bound that says nothing.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lpbounds.model.aggregates.curves import Curve
from lpbounds.model.families.tail_bounds import FarTail
from lpbounds.model.marginals.far_quantiles import far_tail, reciprocal_tail
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import HUGE, Floats

# The depths within a slice at which it is cut into steps. Each step overrates a heavy tail by about
# the exponential of its length. By the last, any factor that a float can hold has died away.
DEPTHS: Floats = np.r_[
    np.arange(1, 100) / 10,
    np.geomspace(10, 60, 100, endpoint=False),
    np.arange(60, 400),
    np.geomspace(400, 1e5, 200),
]
_LOG_MASSES = np.log(-np.expm1(-np.diff(DEPTHS, prepend=0))) - np.append(0, DEPTHS[:-1])
_PER_STEP = (1 + 1e-9) / np.diff(DEPTHS)
# So many tails at all depths fit in the processor's cache.
_BLOCK = 16

# Unbounded terms, each with the number of its copies.
Terms = Sequence[tuple[Marginal, int]]


def mean_over_depths(logs: Floats, starts: Floats, rates: Floats) -> float:
    """Of a variable whose logarithm is at most `logs` up to each of `DEPTHS`, and beyond it at most
    `starts` + `rates` times the further depth. The steps may end at any depth with a rate below 1.
    """
    steps = np.exp(logs + _LOG_MASSES).cumsum()
    means = np.where(rates < 1, steps + np.exp(starts - DEPTHS) / (1 - rates), np.inf)
    return float(np.fmin.reduce(means, initial=np.inf)) * (1 + 1e-9)


def slopes_beyond(concave: Floats) -> Floats:
    """For values at `DEPTHS` along the last axis: no slope beyond each is steeper than this."""
    slopes, rounding = np.full(concave.shape, np.inf), 1e-14 * (1 + np.abs(concave[..., 1:]))
    slopes[..., 1:] = (np.diff(concave) + rounding) * _PER_STEP
    return slopes


def log_distance(tail: FarTail, origin: float, logs: Floats) -> Floats:
    """Of the far quantiles from a point, given the `logs` of their reach. It grows no faster."""
    return np.asarray(np.logaddexp(logs, np.log(max(tail.start - origin, 0))))


def _tails(terms: Terms, side: int) -> list[tuple[FarTail, int]]:
    """Nothing, unless each term has one."""
    tails = [(far_tail(marginal if side > 0 else marginal.negated), k) for marginal, k in terms]
    known = [(tail, count) for tail, count in tails if tail is not None]
    return known if len(known) == len(tails) else []


def _reaches(tails: list[tuple[FarTail, int]], depths: Floats) -> Iterator[tuple[Floats, Floats]]:
    """In blocks: the `log_reach` of each tail, and the numbers of copies."""
    for first in range(0, len(tails), _BLOCK):
        clock.checkpoint()
        block = tails[first : first + _BLOCK]
        yield np.array([x.log_reach(depths) for x, _ in block]), np.array([k for _, k in block])


def far_product(terms: Terms, mass: float, log_factor: float) -> float:
    """The mean of a factor times the terms, which rise together over their upper `mass`."""
    depths, logs, rates = DEPTHS - math.log(mass), np.full(len(DEPTHS), log_factor), 0 * DEPTHS
    for tail, count in (tails := _tails(terms, 1)):
        clock.checkpoint()
        reach = tail.log_reach(depths)
        logs += count * log_distance(tail, 0.0, reach)
        rates += count * slopes_beyond(reach)
    return mean_over_depths(logs, logs, rates) if tails else math.inf


def far_change(
    curve: Curve, terms: Terms, side: int, mass: float, start: float, value: float, way: int
) -> float:
    """The mean rise of g above `value`, or for a `way` of -1 its mean fall below that.

    The total is `side` times the sum of `start` and the terms, which move together over their
    outer `mass`. At each depth the terms are bounded by their far quantiles. Beyond it, concavity
    bounds the quantiles' growth, and that of g is as assumed.
    """
    if (growth := curve.growth(side) if way > 0 else curve.decline(side)) is None:
        return math.inf
    offset = np.log(np.maximum(way * (curve(np.array([curve.middle])) - value), 0))
    if growth.exponent == 0:
        return float(np.exp(np.logaddexp(growth.log_factor, offset[0]))) * (1 + 1e-9)
    tails = _tails(terms, side)
    if not tails or (growth.is_exponential and not all(tail.is_light for tail, _ in tails)):
        return math.inf
    depths, reach, rates = DEPTHS - math.log(mass), np.full(len(DEPTHS), -np.inf), 0 * DEPTHS
    start += sum(count * tail.start for tail, count in tails)
    for logs, counts in _reaches(tails, depths):
        top = logs.max(axis=0)
        reach = np.logaddexp(reach, top + np.log(counts @ np.exp(logs - top)))
        if growth.is_exponential:
            rates += counts @ slopes_beyond(np.exp(logs)) / curve.spread
        else:
            rates = np.maximum(rates, slopes_beyond(logs).max(axis=0))
    reach += 1e-12 * len(tails)
    distance = np.logaddexp(reach, np.log(abs(start - side * curve.middle)))
    changes = np.logaddexp(growth.log_rise(distance - math.log(curve.spread)), offset)
    # As far as g was followed, its own values are the better bound.
    seen = distance < min(growth.log_last + math.log(curve.spread), math.log(HUGE))
    totals, logs = side * (start + np.exp(reach[seen])), changes.copy()
    values = curve.at_most(totals) if way > 0 else curve.at_least(totals)
    logs[seen] = np.log(np.maximum(way * (values - value), 0))
    return mean_over_depths(logs, changes, growth.exponent * rates)


def pole_rise(
    curve: Curve, marginals: Sequence[Marginal], side: int, mass: float, value: float
) -> float:
    """The same towards a pole. The total is as far from its end as any one term is from its own."""
    growth, depths = curve.pole(side), DEPTHS - math.log(mass)
    if growth is None or growth.is_exponential:
        return math.inf
    laws = (marginal.negated if side > 0 else marginal for marginal in marginals)
    if not (tails := [tail for law in laws if (tail := reciprocal_tail(law)) is not None]):
        return math.inf
    tail = min(tails, key=lambda each: float(each.log_reach(depths[-1:])[0]))
    logs, gap = tail.log_reach(depths), abs(curve.middle - curve.support[side > 0])
    offset = np.log(np.maximum(curve(np.array([curve.middle])) - value, 0))
    rises = np.logaddexp(growth.log_rise(log_distance(tail, 0.0, logs) + math.log(gap)), offset)
    return mean_over_depths(rises, rises, growth.exponent * slopes_beyond(logs))

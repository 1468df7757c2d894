"""Enclosures of the stop-loss premium E (X - d)+, and of the means that follow from it.

A finite range is enclosed by monotonicity. An unbounded tail needs one more fact: a closed form,
a tail index, a bound on a higher moment, or a formula for the variance or the mean.
"""

import math
from fractions import Fraction
from functools import singledispatch

import numpy as np

from lpbounds.errors import InputError
from lpbounds.heuristics.profile import TAILS
from lpbounds.model.aggregates.maps import Layer, Mapped, Mirrored
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.derived import Shifted, WithZero
from lpbounds.model.marginals.distribution import Distribution
from lpbounds.model.marginals.integrals import NOTHING, Bounds, Moments
from lpbounds.model.marginals.marginal import RELATIVE_ERROR, Marginal
from lpbounds.model.marginals.mesh import mesh_with_tails
from lpbounds.numerics.arrays import EPS
from lpbounds.numerics.memo import at_nodes


def widened(low: float, high: float, relative: float = 1e-12) -> Bounds:
    return low * (1 - relative), high * (1 + relative)


def _area(marginal: Marginal, low: float, high: float, nodes: int) -> Bounds:
    """The integral of the survival function from low to high."""
    if low >= high:
        return 0.0, 0.0
    start = min(max(low, marginal.support[0]), high)
    x = mesh_with_tails(marginal, start, high, nodes)
    steps = np.diff(x)
    least, most = (
        at_nodes(marginal.at_least, x)[1:] @ steps,
        at_nodes(marginal.above, x)[:-1] @ steps,
    )
    return widened(start - low + float(least), start - low + float(most), 1e-12 + 1e-16 * len(x))


def excess(marginal: Marginal, d: float, nodes: int) -> Bounds:
    """Bounds on E (X - d)+: in closed form, or from about `nodes` values of P(X > x)."""
    if marginal.bulk is not None:
        low, high = marginal.bulk.premium_bounds(np.array([d]))
        if high[0] < math.inf:
            return float(low[0]), float(high[0])
    return _excess(marginal, d, nodes)


@singledispatch
def _excess(marginal: Marginal, d: float, nodes: int) -> Bounds:
    return _enclosed(marginal, d, nodes)


def _enclosed(marginal: Marginal, d: float, nodes: int) -> Bounds:
    top = marginal.support[1]
    if top < math.inf:
        return _area(marginal, d, top, nodes)
    return _area(marginal, d, marginal.quantile(1e-13), nodes)[0], math.inf


@_excess.register
def _(marginal: Atoms, d: float, nodes: int) -> Bounds:
    values, probs = marginal.beyond(d)
    value = float((probs * (values - d)).sum())
    reading = 1e-15 * float(probs @ np.abs(values))
    low, high = widened(value, value, 1e-13 if marginal.exact else RELATIVE_ERROR)
    return max(low - reading, 0.0), high + reading


@_excess.register
def _(marginal: WithZero, d: float, nodes: int) -> Bounds:
    low, high = (
        marginal.p_zero * max(-d, 0.0) + marginal.p_rest * part
        for part in excess(marginal.severity, d, nodes)
    )
    return widened(low, high, 1e-12 + 1e-15 / marginal.p_rest)


@_excess.register
def _(marginal: Shifted, d: float, nodes: int) -> Bounds:
    doubt = 2 * EPS * (abs(d) + abs(marginal.shift))
    return widened(*_near(marginal.counts, d - marginal.shift, doubt, nodes), RELATIVE_ERROR)


@_excess.register
def _(marginal: Mapped, d: float, nodes: int) -> Bounds:
    g = marginal.g.original if isinstance(marginal.g, Mirrored) else marginal.g
    if marginal.support[1] < math.inf or not isinstance(g, Layer):
        return _enclosed(marginal, d, nodes)
    # An unbounded layer is a straight line from its lowest value on.
    inside = max(d, marginal.support[0])
    x = inside / g.weight + (g.start if g is marginal.g else -g.start)
    doubt = 4 * EPS * (abs(x) + abs(g.start))
    low, high = (g.weight * part + (inside - d) for part in _near(marginal.base, x, doubt, nodes))
    return widened(low, high, RELATIVE_ERROR)


@_excess.register
def _(marginal: Distribution, d: float, nodes: int) -> Bounds:
    top, known = marginal.support[1], marginal.integrals
    if d >= top:
        return 0.0, 0.0
    if known.diverging[1] <= 1:
        return math.inf, math.inf
    if known.upper is not None and (bounds := known.upper(d)) != NOTHING:
        return bounds
    if top < math.inf:
        return _area(marginal, d, top, nodes)
    if marginal.parts:
        low, high = np.sum([np.multiply(w, excess(m, d, nodes)) for w, m in marginal.parts], axis=0)
        return widened(float(low), float(high))
    return _unbounded(marginal, d, nodes)


def _unbounded(marginal: Distribution, d: float, nodes: int) -> Bounds:
    """The range up to a far point is enclosed, and a moment bounds the rest."""
    known, envelope = marginal.integrals.stated(), marginal.integrals.envelope
    if envelope is not None:
        reach = max(envelope.reach(marginal.absolute_error), d - envelope.centre)
        low, high = _area(marginal, d, envelope.centre + reach, nodes)
        return low, high + envelope.beyond(reach, 1)
    if known.has_variance and _variance_is_credible(marginal, known):
        # Scarf's inequality: beyond mean + k sigma, the premium is at most sigma / 4k.
        k = 0.5 / math.sqrt(marginal.absolute_error)
        sigma = math.sqrt(known.variance + known.variance_error)
        low, high = _area(marginal, d, max(d, known.mean + known.mean_error + k * sigma), nodes)
        return low, high + sigma / (3.9 * k)
    if known.has_mean and marginal.support[0] > -math.inf:
        return _by_subtraction(marginal, known, d, nodes)
    return _enclosed(marginal, d, nodes)


def _variance_is_credible(marginal: Distribution, known: Moments) -> bool:
    """A user's formula is set aside if the quantiles plainly contradict it."""
    with np.errstate(over="ignore"):
        seen = float(np.diff(TAILS) @ (marginal.profile.values[1:] - known.mean) ** 2)
    return seen / 2 <= known.variance + known.variance_error


def _by_subtraction(marginal: Distribution, known: Moments, d: float, nodes: int) -> Bounds:
    """The mean is the bottom of the support, plus the area up to d, plus the premium."""
    bottom = marginal.support[0]
    least, most = _area(marginal, bottom, max(d, bottom), nodes)
    whole = known.mean - min(d, bottom)
    error = max(2 * known.mean_error, RELATIVE_ERROR * (abs(known.mean) + abs(bottom)))
    error += 4 * EPS * abs(whole)
    seen = _enclosed(marginal, d, nodes)[0]
    if seen > whole - least + error:
        raise InputError(
            f"{marginal.label}: its mean, {known.mean:g}, is less than its own sf implies, so it "
            "cannot be used. If the mean is infinite, so is the TVaR. Otherwise pass a sample."
        )
    return max(seen, whole - most - error), whole - least + error


def _near(marginal: Marginal, d: float, doubt: float, nodes: int) -> Bounds:
    """The premium at any point within `doubt` of d. Its slope is minus the tail probability."""
    low, high = excess(marginal, d, nodes)
    slack = doubt * float(marginal.above(np.array([d - doubt]))[0]) if doubt < math.inf else 0.0
    return max(low - slack, 0.0), high + slack


def shortfall(marginal: Marginal, d: float, nodes: int) -> Bounds:
    """Bounds on E (d - X)+."""
    return excess(marginal.negated, -d, nodes)


def mean_at_least(marginal: Marginal, nodes: int) -> float:
    centre = marginal.quantile(0.5)
    gain, loss = excess(marginal, centre, nodes)[0], shortfall(marginal, centre, nodes)[1]
    return centre + gain - loss - 1e-15 * abs(centre) if loss < math.inf else -math.inf


def top_at_least(marginal: Marginal, mass: float, nodes: int) -> float:
    """A lower bound on E[X; X in its upper `mass`]."""
    if mass <= 0:
        return 0.0
    if mass >= 1:
        return mean_at_least(marginal, nodes)
    low = float(marginal.floors(np.ones(1, dtype=np.int64), Fraction(mass))[0])
    high = max(marginal.ceiling(mass), low)
    if not math.isfinite(high):
        return mass * low
    between = (high - low) * min(mass, float(marginal.at_least(np.array([high]))[0]))
    return mass * low + between + excess(marginal, high, nodes)[0] - 1e-15 * mass * abs(low)

"""Enclosures of the stop-loss premium E (X - d)+, and of the means that follow from it.

A finite range is enclosed by monotonicity. An unbounded tail needs one more fact: a closed form,
the distribution's own variance, or its own mean.
"""

import math
from fractions import Fraction
from functools import singledispatch

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.atoms import Atoms
from lpbounds.model.derived import Shifted, WithZero
from lpbounds.model.distribution import Distribution
from lpbounds.model.enclosure import at_nodes
from lpbounds.model.families import Bounds
from lpbounds.model.maps import Layer, Mapped, Mirrored
from lpbounds.model.marginal import RELATIVE_ERROR, Marginal
from lpbounds.model.mesh import mesh
from lpbounds.model.profile import TAILS


def widened(low: float, high: float, relative: float = 1e-12) -> Bounds:
    return low * (1 - relative), high * (1 + relative)


def _area(marginal: Marginal, low: float, high: float, nodes: int) -> Bounds:
    """The integral of the survival function from low to high."""
    if low >= high:
        return 0.0, 0.0
    start = min(max(low, marginal.support[0]), high)
    far = min(max(marginal.quantile(1e-13), start), high)
    beyond = far + (high - far) * np.geomspace(1e-9, 1, 64) if far < high else np.zeros(0)
    x = np.append(mesh(marginal, start, far, nodes), beyond)
    steps = np.diff(x)
    least, most = (
        at_nodes(marginal.at_least, x)[1:] @ steps,
        at_nodes(marginal.above, x)[:-1] @ steps,
    )
    return widened(start - low + float(least), start - low + float(most), 1e-12 + 1e-16 * len(x))


@singledispatch
def excess(marginal: Marginal, d: float, nodes: int) -> Bounds:
    """Bounds on E (X - d)+, from about `nodes` values of the survival function."""
    return _enclosed(marginal, d, nodes)


def _enclosed(marginal: Marginal, d: float, nodes: int) -> Bounds:
    top = marginal.support[1]
    if top < math.inf:
        return _area(marginal, d, top, nodes)
    return _area(marginal, d, marginal.quantile(1e-13), nodes)[0], math.inf


@excess.register
def _(marginal: Atoms, d: float, nodes: int) -> Bounds:
    first = int(np.searchsorted(marginal.values, d, side="right"))
    values, probs = marginal.values[first:], marginal.probs[first:]
    value = float((probs * (values - d)).sum())
    reading = 1e-15 * float(probs @ np.abs(values))
    low, high = widened(value, value, 1e-13 if marginal.exact else RELATIVE_ERROR)
    return max(low - reading, 0.0), high + reading


@excess.register
def _(marginal: WithZero, d: float, nodes: int) -> Bounds:
    low, high = (
        marginal.p_zero * max(-d, 0.0) + marginal.p_rest * part
        for part in excess(marginal.severity, d, nodes)
    )
    return widened(low, high, 1e-12 + 1e-15 / marginal.p_rest)


@excess.register
def _(marginal: Shifted, d: float, nodes: int) -> Bounds:
    return widened(*excess(marginal.counts, d - marginal.shift, nodes), RELATIVE_ERROR)


@excess.register
def _(marginal: Mapped, d: float, nodes: int) -> Bounds:
    g = marginal.g.original if isinstance(marginal.g, Mirrored) else marginal.g
    if marginal.support[1] < math.inf or not isinstance(g, Layer):
        return _enclosed(marginal, d, nodes)
    # An unbounded layer is a straight line from its lowest value on.
    inside = max(d, marginal.support[0])
    x = inside / g.weight + (g.start if g is marginal.g else -g.start)
    low, high = (g.weight * part + inside - d for part in excess(marginal.base, x, nodes))
    return widened(low, high, RELATIVE_ERROR)


@excess.register
def _(marginal: Distribution, d: float, nodes: int) -> Bounds:
    bottom, top = marginal.support
    if d >= top:
        return 0.0, 0.0
    closed = marginal.integrals.upper
    if closed is not None and (bounds := closed(d)) != (0.0, math.inf):
        return bounds
    if top < math.inf:
        return _area(marginal, d, top, nodes)
    mean, variance = marginal.integrals.moments()
    values = marginal.profile.values
    if not math.isfinite(mean):
        # SciPy says NaN both for a mean that diverges and for one it could not work out.
        (far, near), spread = np.searchsorted(TAILS, [1e-12, 1e-6]), values - marginal.quantile(0.5)
        diverges = spread[far] * TAILS[far] > spread[near] * TAILS[near] / 2
        if bottom > -math.inf and diverges and marginal.integrals.from_formula:
            return math.inf, math.inf
        return _enclosed(marginal, d, nodes)
    if 0.5 * float(np.diff(TAILS) @ (values[1:] - mean) ** 2) <= variance < math.inf:
        # Scarf's inequality: beyond mean + k sigma, the premium is at most sigma / 4k.
        k, sigma = 0.5 / math.sqrt(marginal.absolute_error), math.sqrt(variance)
        low, high = _area(marginal, d, max(d, mean + k * sigma), nodes)
        return low, high + sigma / (3.9 * k)
    if bottom == -math.inf or not marginal.integrals.from_formula:
        return _enclosed(marginal, d, nodes)
    least, most = _area(marginal, bottom, max(d, bottom), nodes)
    error, whole = RELATIVE_ERROR * (abs(mean) + abs(bottom)), mean - min(d, bottom)
    seen = _enclosed(marginal, d, nodes)[0]
    if seen > whole - least + error:
        raise InputError(
            f"{marginal.label}: its mean, {mean:g}, is less than its own sf implies, so it cannot "
            "be used. If the mean is infinite, so is the TVaR. Otherwise pass a sample."
        )
    return max(seen, whole - most - error), whole - least + error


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

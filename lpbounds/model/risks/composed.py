"""Continuous laws that are built from others, with their accuracy and their tails carried along."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpbounds.model.families.stock import moved_support
from lpbounds.model.marginals.distribution import NUMERICAL, Accuracy, Distribution, Functions
from lpbounds.model.marginals.excess import excess
from lpbounds.model.marginals.integrals import Envelope, Integrals
from lpbounds.numerics.arrays import EPS, HUGE, Floats, Function
from lpbounds.numerics.foreign import Foreign

# A logarithm's tail falls faster than any power. This one keeps the far point near.
_LOG_POWER = 8.0
# Enough to enclose a premium to about one part in ten thousand.
_PREMIUM_NODES = 2**15
# Covers the few roundings in an envelope's radius or power.
_MARGIN = 1e-9


def _from(
    base: Distribution,
    functions: Functions,
    support: tuple[float, float],
    accuracy: Accuracy,
    integrals: Integrals,
) -> Distribution:
    return Distribution(functions, support, base.key, base.label, accuracy, integrals)


def _total(law: Distribution) -> Functions:
    """Its functions, which are not called outside its support."""
    low, high = law.support

    def clamped(function: Function, below: float) -> Function:
        def everywhere(x: Floats) -> Floats:
            result, inside = np.where(x <= low, below, 1 - below), (x > low) & (x < high)
            result[inside] = function(x[inside])
            return result

        return everywhere

    own = law.functions
    return replace(own, sf=clamped(own.sf, 1.0), cdf=clamped(own.cdf, 0.0))


def _mapped(own: Functions, forward: Function, back: Function, rising: bool) -> Functions:
    if not rising:
        own = Functions(own.cdf, own.sf, own.ppf, own.isf)
    isf, ppf = own.isf, own.ppf
    return Functions(
        lambda x: own.sf(back(x)),
        lambda x: own.cdf(back(x)),
        None if isf is None else lambda u: forward(isf(u)),
        None if ppf is None else lambda u: forward(ppf(u)),
    )


def scaled(base: Distribution, loc: float, scale: float) -> Distribution:
    """The law of loc + scale X."""
    forward = Foreign(lambda z: loc + scale * z, base.label)
    back = Foreign(lambda x: (x - loc) / scale, base.label)
    return _from(
        base,
        _mapped(_total(base), forward, back, scale > 0),
        moved_support(base.support, loc, scale),
        replace(base.accuracy, offset=2 * (abs(loc) + abs(scale) * base.accuracy.offset)),
        base.integrals.scaled(loc, scale),
    )


def monotone(base: Distribution, forward: Function, back: Function, rising: bool) -> Distribution:
    """The law of g(X), for a power, an exponential or a logarithm, with no integrals."""
    g, h = Foreign(forward, base.label), Foreign(back, base.label)
    # A zero at the top of the support is approached from below.
    ends = g(np.array([base.support[0] + 0.0, -(0.0 - base.support[1])]))
    low, high = sorted(ends.tolist())
    # An end that is not a whole number may have been rounded inward.
    low, high = (
        x + side * 4 * EPS * abs(x) if math.isfinite(x) and x % 1 else x
        for x, side in ((low, -1), (high, 1))
    )
    # The rounding of the inverse cannot be moved onto x, so it is paid for in probability.
    levels = np.array([0.75, 0.25])
    inner = base.isf(levels)
    steepness = (np.abs(inner).max() + base.accuracy.offset) / max(inner[1] - inner[0], 1e-300)
    relative = max(base.relative_error, min(256 * EPS * steepness, 1.0))
    accuracy = Accuracy(relative, base.absolute_error)
    return _from(base, _mapped(_total(base), g, h, rising), (low, high), accuracy, Integrals())


def power_integrals(base: Distribution, exponent: float) -> Integrals:
    """Those of X^k. If P(|X| > t) <= (r / t)^p, then P(|X^k| > t) <= (r^k / t)^(p / k)."""
    if (envelope := base.integrals.any_envelope()) is None:
        return Integrals()
    # A lower power only loosens the bound, wherever that is below 1.
    radius, power = envelope.about(0.0).radius, envelope.power / exponent * (1 - _MARGIN)
    if power <= 1 or not exponent * abs(math.log(radius)) < math.log(HUGE):
        return Integrals()
    return Integrals(envelope=Envelope(0.0, (radius * (1 + _MARGIN)) ** exponent, power))


def logarithm_integrals(base: Distribution, law: Distribution) -> Integrals:
    """Those of `law`, which is that of log X.

    If P(X > t) <= (r / t)^p, then P(log X > log r + t) <= exp(-p t), which is at most
    (q / (e p t))^q for any q. That bounds the upper tail alone, unless X stays away from 0.
    """
    if (envelope := base.integrals.any_envelope()) is None:
        return Integrals()
    centre = math.log(envelope.about(0.0).radius) + _MARGIN
    radius = _LOG_POWER / (math.e * envelope.power) * (1 + _MARGIN)
    if law.support[0] > -math.inf:
        radius = max(radius, centre - law.support[0] + _MARGIN)
        return Integrals(envelope=Envelope(centre, radius, _LOG_POWER))
    # Only the upper tail of this copy is ever looked at.
    upper = Integrals(envelope=Envelope(centre, radius, _LOG_POWER))
    copy = _from(law, law.functions, law.support, law.accuracy, upper)
    return Integrals(upper=lambda d: excess(copy, d, _PREMIUM_NODES))


def folded(base: Distribution) -> Distribution:
    """The law of |X|."""
    low, high = base.support
    if low >= 0 or high <= 0:
        return base if low >= 0 else scaled(base, 0.0, -1.0)
    own, envelope = _total(base), base.integrals.any_envelope()
    functions = Functions(
        lambda x: own.sf(x) + own.cdf(-x), lambda x: own.cdf(x) - own.cdf(-x), None, None
    )
    integrals = Integrals(
        diverging=(math.inf, min(base.integrals.diverging)),
        envelope=None if envelope is None else envelope.about(0.0),
    )
    accuracy = replace(base.accuracy, absolute=2 * base.absolute_error + base.relative_error)
    return _from(base, functions, (0.0, max(-low, high)), accuracy, integrals)


def truncated(base: Distribution, low: float, high: float) -> Distribution | None:
    """The law of X given that it lies between the two. None if the differences lose too much."""
    low, high = max(low, base.support[0]), min(high, base.support[1])
    ends = np.array([low, high])
    if base.quantile(0.5) > high or (low == base.support[0] and high < base.support[1]):
        # The differences are taken in the smaller tail.
        mirrored = _upper_part(scaled(base, 0.0, -1.0), -ends[::-1])
        return None if mirrored is None else scaled(mirrored, 0.0, -1.0)
    return _upper_part(base, ends)


def _upper_part(base: Distribution, ends: Floats) -> Distribution | None:
    own, (low, high) = _total(base), ends.tolist()
    first, last = own.sf(ends).tolist()
    doubt = float((base.above(ends) - base.at_least(ends)).clip(0).sum())
    mass = first - last
    error = 2 * (doubt + base.relative_error * first + base.absolute_error) / max(mass, 1e-300)
    if not error <= NUMERICAL.absolute + 8 * base.absolute_error:
        return None
    integrals = truncated_integrals(base, low, high)
    functions = Functions(
        lambda x: (own.sf(x) - last) / mass, lambda x: (first - own.sf(x)) / mass, None, None
    )
    return _from(base, functions, (low, high), replace(base.accuracy, absolute=error), integrals)


def truncated_integrals(base: Distribution, low: float, high: float) -> Integrals:
    """No probability grows by more than the inverse of the mass that is kept."""
    mass = max(
        float(law.at_least(np.array([start]))[0] - law.above(np.array([end]))[0])
        for law, start, end in ((base, low, high), (base.negated, -high, -low))
    )
    envelope, (bottom, top) = base.integrals.any_envelope(), base.integrals.diverging
    return Integrals(
        diverging=(bottom if low == -math.inf else math.inf, top if high == math.inf else math.inf),
        envelope=None if envelope is None or mass <= 0 else envelope.times(1.01 / mass),
    )


def order_statistic(base: Distribution, r: float, n: float) -> Distribution:
    """The law of the r-th smallest of n independent copies.

    Its tails are polynomials of degree n in those of X, so they magnify an error at most n times.
    """
    from scipy import special

    own, envelope = _total(base), base.integrals.any_envelope()
    isf, ppf, rank = own.isf, own.ppf, n - r + 1
    functions = Functions(
        lambda x: special.betainc(rank, r, own.sf(x).clip(0, 1)),
        lambda x: special.betainc(r, rank, own.cdf(x).clip(0, 1)),
        None if isf is None else lambda u: isf(special.betaincinv(rank, r, u)),
        None if ppf is None else lambda u: ppf(special.betaincinv(r, rank, u)),
    )
    bottom, top = base.integrals.diverging
    integrals = Integrals(
        diverging=(bottom if r == 1 else math.inf, top if rank == 1 else math.inf),
        envelope=None if envelope is None else envelope.times(n),
    )
    accuracy = Accuracy(n * base.relative_error, n * base.absolute_error, base.accuracy.offset)
    return _from(base, functions, base.support, accuracy, integrals)


def mixture(weights: Sequence[float], laws: Sequence[Distribution]) -> Distribution:
    """As all probabilities are, the weights are divided by their sum."""
    total = math.fsum(weights)
    parts = tuple((w / total, law) for w, law in zip(weights, laws, strict=True) if w > 0)
    own = [(weight, _total(law)) for weight, law in parts]
    functions = Functions(
        lambda x: np.sum([weight * part.sf(x) for weight, part in own], axis=0),
        lambda x: np.sum([weight * part.cdf(x) for weight, part in own], axis=0),
        None,
        None,
    )
    accuracy = Accuracy(
        max(law.relative_error for law in laws),
        max(law.absolute_error for law in laws),
        max(law.accuracy.offset for law in laws),
    )
    support = min(law.support[0] for _, law in parts), max(law.support[1] for _, law in parts)
    mixed = _from(laws[0], functions, support, accuracy, Integrals())
    mixed.parts = parts
    return mixed

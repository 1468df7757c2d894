"""Continuous laws that are built from others, with their accuracy and their tails carried along."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpbounds.model.families.stock import Stock, moved_support
from lpbounds.model.marginals.distribution import NUMERICAL, Accuracy, Distribution, Functions
from lpbounds.model.marginals.integrals import Integrals
from lpbounds.numerics.arrays import EPS, Floats, Function
from lpbounds.numerics.floats import meant
from lpbounds.numerics.foreign import Foreign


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


def uniform(low: float, high: float, key: Hashable, label: str) -> Distribution:
    law = Stock("uniform", (), low, float(meant(high) - meant(low))).continuous(key, label)
    law.support = (low, high)
    return law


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


def monotone(
    base: Distribution, forward: Callable[[Any], Any], back: Callable[[Any], Any], rising: bool
) -> Distribution:
    """The law of g(X), for a power, an exponential or a logarithm. Its tails are not known."""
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
    envelope, (bottom, top) = base.integrals.any_envelope(), base.integrals.diverging
    integrals = Integrals(
        diverging=(bottom if low == -math.inf else math.inf, top if high == math.inf else math.inf),
        envelope=None if envelope is None else envelope.times(1.01 / mass),
    )
    functions = Functions(
        lambda x: (own.sf(x) - last) / mass, lambda x: (first - own.sf(x)) / mass, None, None
    )
    return _from(base, functions, (low, high), replace(base.accuracy, absolute=error), integrals)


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

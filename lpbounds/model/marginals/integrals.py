"""What formulas prove about a law's far tails, where monotonicity encloses nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from lpbounds.model.families.tail_bounds import FarTail
from lpbounds.numerics.arrays import EPS

Bounds = tuple[float, float]
NOTHING: Bounds = (0.0, math.inf)


@dataclass(frozen=True)
class Moments:
    """Each true value lies within its absolute error of the value given.

    An infinite error says that nothing is proved. An infinite variance with no error is proved.
    """

    mean: float = math.nan
    mean_error: float = math.inf
    variance: float = math.nan
    variance_error: float = math.inf

    @property
    def has_mean(self) -> bool:
        return math.isfinite(self.mean + self.mean_error)

    @property
    def has_variance(self) -> bool:
        """Whether the mean and the variance are both proved finite."""
        return self.has_mean and math.isfinite(self.variance + self.variance_error)

    def scaled(self, loc: float, scale: float) -> "Moments":
        """Those of loc + scale X. The roundings include the last digits of loc and scale."""
        result = Moments()
        if self.has_mean:
            error = abs(scale) * self.mean_error + 2 * EPS * (abs(loc) + abs(scale * self.mean))
            result = Moments(loc + scale * self.mean, error)
        if self.has_variance:
            variance = scale * scale * self.variance
            error = scale * scale * self.variance_error + 4 * EPS * variance + math.ulp(0.0)
            return replace(result, variance=variance, variance_error=error)
        if self.variance == math.inf and self.variance_error == 0:
            return replace(result, variance=math.inf, variance_error=0.0)
        return result


@dataclass(frozen=True)
class Envelope:
    """P(|X - centre| > t) <= (radius / t)^power for all t > 0, with a power above 1.

    By Markov's inequality, any radius will do whose power is at least E |X - centre|^power.
    """

    centre: float
    radius: float
    power: float

    def reach(self, mass: float) -> float:
        """The distance from the centre beyond which there is at most this mass."""
        return self.radius * mass ** (-1 / self.power)

    def beyond(self, distance: float, order: int) -> float:
        """An upper bound on E (|X - centre|^order - distance^order)+."""
        if self.power <= order:
            return math.inf
        mass = (self.radius / distance) ** self.power
        return order * math.prod([distance] * order) * mass / (self.power - order) * (1 + 1e-9)

    def about(self, centre: float) -> "Envelope":
        """Beyond r + c, r / (t - c) is at most (r + c) / t, and nearer the bound exceeds 1."""
        return Envelope(centre, self.radius + abs(centre - self.centre), self.power)

    def times(self, factor: float) -> "Envelope":
        """For a law whose probabilities are at most `factor` times those of this one."""
        return replace(self, radius=self.radius * factor ** (1 / self.power))


@dataclass(frozen=True)
class Integrals:
    """Every part is optional, and none comes from quadrature or from a probe."""

    stated: Callable[[], Moments] = Moments
    # Bounds on E (X - d)+ and on E (d - X)+.
    upper: Callable[[float], Bounds] | None = None
    lower: Callable[[float], Bounds] | None = None
    # In the lower and the upper tail, the moments of this order and above are infinite.
    diverging: Bounds = (math.inf, math.inf)
    envelope: Envelope | None = None
    # For a side of 1 the far quantiles of X, and for -1 those of -X, if that tail is unbounded.
    far: Callable[[int], FarTail | None] = lambda side: None

    def scaled(self, loc: float, scale: float) -> "Integrals":
        """Those of loc + scale X, for a scale of either sign."""
        if (loc, scale) == (0, 1):
            return self
        upper, lower, (bottom, top) = self.upper, self.lower, self.diverging
        if scale < 0:
            upper, lower, bottom, top = lower, upper, top, bottom
        envelope = self.envelope
        if envelope is not None:
            centre = loc + scale * envelope.centre
            radius = abs(scale) * envelope.radius + 4 * EPS * (abs(loc) + abs(centre))
            envelope = Envelope(centre, radius, envelope.power)

        def far(side: int) -> FarTail | None:
            tail = self.far(side if scale > 0 else -side)
            return tail and tail.scaled(side * loc, abs(scale))

        return Integrals(
            lambda: self.stated().scaled(loc, scale),
            _scaled_premium(upper, loc, scale),
            _scaled_premium(lower, loc, scale),
            (bottom, top),
            envelope,
            far,
        )

    def dominating(self, factor: float) -> "Integrals":
        """For a law whose far tails hold at most `factor` times the mass that these do."""
        envelope = self.any_envelope()
        return Integrals(
            envelope=envelope and envelope.times(factor),
            far=lambda side: (tail := self.far(side)) and tail.deeper(math.log(factor)),
        )

    def any_envelope(self) -> Envelope | None:
        """The one stated, or else Chebyshev's."""
        if self.envelope is not None or not (known := self.stated()).has_variance:
            return self.envelope
        deviation = math.sqrt(known.variance + known.variance_error)
        return Envelope(known.mean, deviation + known.mean_error, 2.0)


def _scaled_premium(
    premium: Callable[[float], Bounds] | None, loc: float, scale: float
) -> Callable[[float], Bounds] | None:
    if premium is None:
        return None

    def scaled(d: float) -> Bounds:
        # A premium is monotone, so those on both sides of the rounded point enclose it.
        z, doubt = (d - loc) / scale, 4 * EPS * (abs(d) + abs(loc)) / abs(scale)
        lows, highs = zip(premium(z - doubt), premium(z + doubt), strict=True)
        return abs(scale) * min(lows) * (1 - 2 * EPS), abs(scale) * max(highs) * (1 + 2 * EPS)

    return scaled

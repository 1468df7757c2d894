"""A marginal cut into slices of given masses, from the top down.

Unlike the whole weights of `cell_means`, masses are floats, so a slice can lie 180 digits deep.
"""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.model.marginals.cell_means import upper_integrals
from lpbounds.model.marginals.far_quantiles import far_tail
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.memo import once

# Well above the probabilities at which closed forms underflow.
LEAST_MASS = 1e-180
# A quantile is moved by so many times the allowed errors, until its tail is seen to fit.
_PUSHES = (3.0, 1e2, 1e4, 1e6, 1e8)


@dataclass(frozen=True)
class Slices:
    """On each slice, the risk lies from `floors` to `ceilings`, and its mean from `least` to
    `most`. Any of them can be infinite."""

    floors: Floats
    least: Floats
    most: Floats
    ceilings: Floats

    @property
    def centres(self) -> Floats:
        """A finite point near each mean."""
        low = np.isfinite(self.least) & (np.isfinite(self.floors) | np.isinf(self.ceilings))
        high = np.isfinite(self.most) & (np.isfinite(self.ceilings) | np.isinf(self.floors))
        # Towards an unbounded end, the bound on the mean can be far out.
        least, most = np.where(low, self.least, 0.0), np.where(high, self.most, 0.0)
        points = np.where(low & high, least / 2 + most / 2, least + most)
        return np.clip(points, self.floors, self.ceilings)

    def take(self, places: Ints | slice) -> "Slices":
        return Slices(*(x[places] for x in (self.floors, self.least, self.most, self.ceilings)))

    def negated(self) -> "Slices":
        """Those of -X, from its own top down."""
        return Slices(*(-x[::-1] for x in (self.ceilings, self.most, self.least, self.floors)))

    def capped(self, count: int) -> "Slices":
        """Those of min(X, q), for the quantile q at which the first `count` slices end."""
        low, high, is_cut = (
            self.floors[count - 1],
            self.ceilings[count],
            np.arange(len(self.most)) < count,
        )
        floors, least = np.where(is_cut, low, [self.floors, self.least])
        most, ceilings = np.where(is_cut, high, [self.most, self.ceilings])
        return Slices(floors, least, most, ceilings)

    def logarithms(self, zero: float) -> "Slices":
        """Those of max(log X, zero), for X >= 0.

        Lemma: that is above the chord of log X, and above its own value at the floor. Where the
        floor is positive it is concave, so its mean is at most the logarithm of the mean.
        """
        with np.errstate(all="ignore"):
            floors, most, ceilings = (
                np.maximum(np.log(np.maximum(x, 0)), zero)
                for x in (self.floors, self.most, self.ceilings)
            )
            share = np.nan_to_num((self.least - self.floors) / (self.ceilings - self.floors))
            is_chord = (self.floors > 0) & (share > 0)
            least = floors + np.where(is_chord, share * (ceilings - floors), 0.0)
        most = np.where(self.floors > 0, most, ceilings)
        rounding = 8 * EPS * (1 + np.abs(floors))
        return Slices(floors - rounding, least - rounding, most + rounding, ceilings + rounding)


def slices(marginal: Marginal, masses: Floats, doubt: float = 0.0) -> Slices:
    """The masses add to 1, and each is within the relative `doubt` of the true one.

    The edges are summed from both ends, so that each keeps its digits. An edge that moves by a
    mass m changes the integral of X - median over a slice by at most m times its largest size.
    """
    clock.checkpoint()
    doubt += (2 * math.sqrt(len(masses)) + 8) * EPS
    above, below = _edges(masses), _edges(masses[::-1])[::-1]
    is_upper, negated = above <= 0.5, marginal.negated
    top_lows, top_highs = _quantiles(marginal, above[is_upper], doubt)
    bottom_highs, bottom_lows = (
        -x[::-1] for x in _quantiles(negated, below[~is_upper][::-1], doubt)
    )
    floors = np.maximum.accumulate(np.append(top_lows, bottom_lows)[::-1])[::-1][1:]
    ceilings = np.minimum.accumulate(np.append(top_highs, bottom_highs))[:-1]

    centre = once(marginal, "median", lambda: marginal.quantile(0.5))
    with np.errstate(all="ignore"):
        upper = upper_integrals(marginal, centre, above)
        lower = upper_integrals(negated, -centre, below[::-1])[:, ::-1]
        means = (upper - lower[::-1]) / masses
        means[1, 0] = np.fmin(means[1, 0], _top_mean(marginal, masses[0], doubt) - centre)
        means[0, -1] = np.fmax(means[0, -1], -_top_mean(negated, masses[-1], doubt) - centre)
        # At an unbounded end only the inner edge can move, and the mean is further out than that.
        sizes = np.abs([floors - centre, ceilings - centre])
        sizes[0, -1], sizes[1, 0] = abs(means[0, -1]), abs(means[1, 0])
        depths = np.minimum(above[1:], below[:-1])
        error = 8 * doubt * (depths / masses) * sizes.max(axis=0) + 4 * EPS * abs(centre)
        least = np.fmax(centre + means[0] - error, floors)
        most = np.fmin(centre + means[1] + error, ceilings)
    return Slices(floors, np.minimum(least, most), most, ceilings)


def _top_mean(marginal: Marginal, mass: float, doubt: float) -> float:
    """At least the mean of a top slice, however slight, in a light tail with no closed form.

    Lemma: the depth within the slice has the mean 1, and the bound on the quantiles is concave.
    """
    if marginal.bulk is not None or (tail := far_tail(marginal)) is None or not tail.is_light:
        return math.inf
    return float(tail(np.array([1 + 1e-9 + 2 * doubt - math.log(mass)]))[0])


def _edges(masses: Floats) -> Floats:
    """Running sums from 0, in blocks, so that each has about 2 sqrt(len) roundings."""
    width = math.isqrt(len(masses)) + 1
    within = np.append(masses, np.zeros(width * width - len(masses))).reshape(width, -1).cumsum(1)
    before = np.append(0, within[:-1, -1].cumsum())
    return np.append(0, (within + before[:, None]).ravel()[: len(masses)])


def _quantiles(marginal: Marginal, tails: Floats, doubt: float) -> tuple[Floats, Floats]:
    """Bounds on the quantiles at ascending tail probabilities, of which the first is 0."""
    deep, shallow = tails[1:] * (1 + doubt), tails[1:] * (1 - doubt)
    with np.errstate(all="ignore"):
        if (bulk := marginal.bulk) is not None:
            lows, highs = bulk.floors(deep[:, None])[:, 0], bulk.ceilings(shallow[:, None])[:, 0]
        else:
            lows, highs = _pushed(marginal, deep, 1), _pushed(marginal, shallow, -1)
        if np.isinf(highs).any() and (tail := far_tail(marginal)) is not None:
            unknown = np.isinf(highs)
            highs[unknown] = tail(-np.log(shallow[unknown]))
    bottom, top = marginal.support
    return np.append(bottom, lows), np.append(top, highs)


def _pushed(marginal: Marginal, tails: Floats, side: int) -> Floats:
    """Points that the law surely reaches with these probabilities, or for -1 surely no more."""
    found, pending = np.full(len(tails), marginal.support[side < 0]), np.arange(len(tails))
    for push in _PUSHES:
        u = tails[pending]
        moved = u + side * push * (u * marginal.relative_error + marginal.absolute_error)
        pending, u, moved = pending[moved > 0], u[moved > 0], moved[moved > 0]
        if not len(pending):
            break
        trial = marginal.isf(np.minimum(moved, 1.0))
        fits = marginal.at_least(trial) >= u if side > 0 else marginal.above(trial) <= u
        found[pending[fits]], pending = trial[fits], pending[~fits]
    return found

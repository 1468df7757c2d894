"""The mean of a marginal within each of its cells, with a bound on the error.

Cells are cut from the top down, and have masses in proportion to whole `weights`, which add to at
most `MOST_WEIGHT`. The part below the median is enclosed as the upper part of the negated law,
where small tails keep their digits.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lpbounds.errors import VerificationError
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.model.marginals.excess import excess
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.mesh import mesh
from lpbounds.model.marginals.moments import moments
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.memo import once

# Up to this, every edge of a cell is a different float.
MOST_WEIGHT = 2**50
# Without a closed form, a mean is enclosed to about one part in this many. A law that is evaluated
# point by point gets fewer nodes.
_NODES, _FEW_NODES = 2**15, 2**10
# The nodes end at this tail probability, and a premium bounds what lies beyond.
_FAR = 1e-13
# Scores with this error say nothing, as with an infinite one.
_NOTHING_KNOWN = 4.0


def cell_floors(marginal: Marginal, weights: Ints) -> Floats:
    """A value that the risk surely reaches in each cell."""
    return marginal.floors(np.cumsum(weights), Fraction(1, int(weights.sum())))


def cell_ceilings(marginal: Marginal, weights: Ints) -> Floats:
    return -cell_floors(marginal.negated, weights[::-1])[::-1]


def cell_means(marginal: Marginal, weights: Ints) -> tuple[Floats, Floats]:
    """The means and their errors. An error is infinite where a tail has no proved mean."""
    depths, whole = np.append(0, np.cumsum(weights)), int(weights.sum())
    centre = once(marginal, "median", lambda: marginal.quantile(0.5))
    upper = upper_integrals(marginal, centre, depths / whole)
    lower = upper_integrals(marginal.negated, -centre, (whole - depths[::-1]) / whole)[:, ::-1]
    least, most = (upper - lower[::-1]) * (whole / weights)
    is_known = np.isfinite(least) & np.isfinite(most)
    least, most = np.where(is_known, [least, most], 0.0)
    rounding = 8 * EPS * (np.abs(least) + np.abs(most) + abs(centre))
    return centre + (least + most) / 2, np.where(is_known, (most - least) / 2 + rounding, np.inf)


def upper_integrals(marginal: Marginal, centre: float, tails: Floats) -> Floats:
    """Lower and upper bounds on the integral of the quantile less `centre`, from each of the
    ascending tail probabilities to the next, as far as that lies above the median."""
    count = int(np.searchsorted(tails, 0.5))
    u, bounds = np.append(tails[:count], 0.5), np.zeros((2, len(tails) - 1))
    if marginal.bulk is None:
        stairs = once(marginal, ("stairs", centre), lambda: _Stairs.of(marginal, centre))
        bounds[:, :count] = stairs.integrals(u)
    else:
        bounds[:, :count] = _in_closed_form(marginal.bulk, centre, u)
    return bounds


def _in_closed_form(bulk: Bulk, centre: float, u: Floats) -> Floats:
    """Lemma: the quantile's integral from 0 to u is the least value of u x + E (X - x)+.

    At a floor x, that exceeds the least by the integral of P(X > y) - u from x to the quantile.
    A narrow cell is enclosed better by its floor and its ceiling alone. Where the premiums are
    infinite, the area between two floors takes the place of their difference.
    """
    tails = u[1:, None]
    floors, ceilings = bulk.floors(tails * (1 + 2 * EPS)), bulk.ceilings(tails * (1 - 2 * EPS))
    with np.errstate(invalid="ignore"):
        slack = (ceilings - floors) * np.maximum(bulk.above(floors) - tails * (1 - 2 * EPS), 0)
        least, most = bulk.premium_bounds(floors)
        linear = tails * (floors - centre)
        rounding = 8 * EPS * (np.abs(linear) + most)
        low = np.append(0, linear + least - 2 * slack - rounding)
        high = np.append(0, linear + most + rounding)
        lows, highs = low[1:] - high[:-1], high[1:] - low[:-1]
        if np.isinf(most).any():
            ends = np.minimum(floors[1:], floors[:-1]), floors[:-1]
            least, most = bulk.area_bounds(*ends, bulk.above(floors[1:]))
            sizes = np.abs(linear[1:]) + np.abs(linear[:-1]) + most
            error = 2 * (slack[1:] + slack[:-1]) + 8 * EPS * sizes
            error[floors[1:] > floors[:-1]] = np.inf
            steps = np.diff(linear, axis=0)
            lows[1:], highs[1:] = (steps + least - error)[:, 0], (steps + most + error)[:, 0]
        widths, doubt = np.diff(u), 2 * EPS * u[1:]
        bottoms, tops = floors[:, 0] - centre, np.append(bulk.top, ceilings[:-1]) - centre
        return np.array(
            [
                np.fmax(lows, widths * bottoms - doubt * np.abs(bottoms)),
                np.fmin(highs, widths * tops + doubt * np.abs(tops)),
            ]
        )


@dataclass(frozen=True)
class _Stairs:
    """Two step functions between which the quantile lies, once it is cut off at the highest step.

    `heights` descend. The quantile reaches each up to `reached`, and has fallen to it at `passed`.
    What is cut off has a mean of at most `beyond`.
    """

    heights: Floats
    reached: Floats
    passed: Floats
    beyond: float

    @classmethod
    def of(cls, marginal: Marginal, centre: float) -> "_Stairs":
        nodes = _FEW_NODES if marginal.is_slow else _NODES
        low, top = float(cell_floors(marginal, np.array([9, 7]))[0]), marginal.support[1]
        if not math.isfinite(low):
            raise VerificationError("A risk has no proved median.")
        far = max(top if top < math.inf else marginal.quantile(_FAR), low)
        x = np.unique(mesh(marginal, low, far, nodes))[::-1]
        reached = np.maximum.accumulate(marginal.at_least(x))
        passed = np.minimum.accumulate(marginal.above(x)[::-1])[::-1]
        # The lowest node is a floor of the upper nine sixteenths.
        reached[-1] = max(reached[-1], 0.5)
        beyond = 0.0 if x[0] >= top else excess(marginal, float(x[0]), nodes)[1]
        return cls(x - centre, reached, passed, beyond)

    def integrals(self, u: Floats) -> Floats:
        least = self._between(np.append(0, self.reached), u, up=False)
        most = self._between(np.concatenate([[0], self.passed[1:], [1]]), u, up=True)
        return np.array([least, most + np.where(u[:-1] <= self.passed[0], self.beyond, 0.0)])

    def _between(self, knots: Floats, u: Floats, up: bool) -> Floats:
        """A running sum is off by at most a rounding of the sizes so far for each term."""
        areas = self.heights * np.diff(knots)
        step = np.clip(np.searchsorted(knots, u) - 1, 0, len(areas) - 1)
        running = np.append(0, np.cumsum(areas))[step] + self.heights[step] * (u - knots[step])
        sizes = np.append(0, np.cumsum(np.abs(areas)))[step] + np.abs(self.heights[step]) * u
        rounding = 2 * EPS * (step[1:] + 8) * (sizes[1:] + sizes[:-1])
        return np.diff(running) + (rounding if up else -rounding)


@dataclass(frozen=True)
class Scores:
    """The cells' means as standard scores, and the root mean square of their errors.

    Lemma: the true scores have a norm of at most 1, so by Cauchy and Schwarz a mean product of two
    risks' scores is off by at most `product_error`, however their cells are paired.
    """

    values: Floats
    error: float

    @property
    def finite_error(self) -> float:
        """An infinite error comes with scores of 0, which are off by 1 at most."""
        return min(self.error, _NOTHING_KNOWN)


def cell_scores(marginal: Marginal, weights: Ints) -> Scores:
    """A constant scores 0. So does a risk of which too little is proved, with an infinite error."""
    known, nothing = moments(marginal), np.zeros(len(weights))
    if marginal.support[0] == marginal.support[1]:
        return Scores(nothing, 0.0)
    if not (known.has_variance and known.variance_error < known.variance):
        return Scores(nothing, math.inf)
    means, errors = cell_means(marginal, weights)
    deviation, masses = math.sqrt(known.variance), weights / weights.sum()
    error = math.sqrt(masses @ (errors / deviation) ** 2) + known.mean_error / deviation
    # The last term is also room for the roundings in a mean product over these cells.
    error += known.variance_error / known.variance + (len(weights) + 16) * EPS
    if not error < _NOTHING_KNOWN / 2:
        return Scores(nothing, math.inf)
    return Scores((means - known.mean) / deviation, error * (1 + 1e-9))


def product_error(errors: Floats) -> Floats:
    """For every pair of risks with these finite errors of their `Scores`."""
    return np.add.outer(errors, errors) + np.outer(errors, errors)


def variance_within(scores: Scores, masses: Floats) -> float:
    """An upper bound on the share of a risk's variance that lies within its cells."""
    between = max(math.sqrt(masses @ scores.values**2) - scores.error, 0.0)
    return max(1 - between**2, 0.0) + 4 * EPS


def graded_weights(count: int) -> Ints:
    """Symmetric cells that grow as a cube from both ends, so that heavy tails are resolved."""
    t = np.linspace(0, 1, count + 1)[: count // 2 + 1]
    half = np.maximum(np.rint(np.diff(t**3 / (t**3 + (1 - t) ** 3)) * 2**48), 1).astype(np.int64)
    return np.concatenate([half, half[::-1]])

"""The outer end: a function that is multilinear between the points of a lattice."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, reduce
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.fact_witness import AtThreshold, FactDual, Place, fact_at
from lpbounds.certificates.facts.orthants.bound import MOST_POINTS, Bound, bound_of, parts_of_cell
from lpbounds.certificates.facts.orthants.envelopes import Minorant, most_means
from lpbounds.certificates.facts.table.rows import along
from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.errors import VerificationError
from lpbounds.model.dependence.facts import OrthantFact
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, HUGE, Floats, Ints
from lpbounds.numerics.memo import once

# A longer axis would ask its marginal for millions of values.
MOST_PER_AXIS = 400
LEAST_STEP = 1e-280


@dataclass(frozen=True, eq=False)
class Lattice:
    """Term i has the points `origins[i] + k * step`, for k below `shape[i]`."""

    bound: Bound
    origins: Floats
    step: float
    shape: tuple[int, ...]
    # A lattice of the same bound, whose values of the copula serve this one too.
    like: "Lattice | None" = None

    @cached_property
    def doubts(self) -> Floats:
        """More than the rounding of a point of each axis, or its reading as a decimal."""
        return 8 * EPS * (np.abs(self.origins) + self.step * np.array(self.shape))

    def target(self, threshold: Fraction) -> int:
        """Where the total reaches the threshold, the places on the axes add to at least this."""
        lowest = sum(map(Fraction, [*self.origins.tolist(), *self.doubts.tolist()]))
        steps = math.floor((threshold - lowest) / Fraction(self.step))
        return min(max(steps, 0), sum(self.shape))

    @cached_property
    def escapes(self) -> Floats:
        """Upper bounds on the probability that each term passes its last point."""
        tops = self.origins + self.step * (np.array(self.shape) - 1) - self.doubts
        pairs = zip(self.bound.terms, tops[:, None], strict=True)
        return np.array([term.above(top)[0] for term, top in pairs])

    def _ranks(self, i: int) -> tuple[Floats, Floats]:
        """Bounds on P(Z <= z) in each part of each cell, and a last row for z at infinity."""
        term, parts = self.bound.terms[i], parts_of_cell(self.bound.terms[i])
        y = self.origins[i] + self.step * (np.arange((self.shape[i] - 1) * parts + 1) / parts)
        low, high = term.at_least(y[1:] + self.doubts[i]), term.above(y[:-1] - self.doubts[i])
        if self.bound.directions[i] > 0:
            low, high = np.maximum(1 - high - EPS, 0), np.minimum(1 - low + EPS, 1)
        else:
            low, high = low[::-1], high[::-1]
        whole = np.ones((1, parts))
        return np.vstack([low.reshape(-1, parts), whole]), np.vstack(
            [high.reshape(-1, parts), whole]
        )

    @cached_property
    def _minorant(self) -> Minorant:
        if self.like is not None:
            return self.like._minorant
        return Minorant(self.bound.copula, [self._ranks(i)[0] for i in range(self.bound.n)])

    def scaled(self, step: float) -> "Lattice":
        return self if step == self.step else replace(self, step=step, like=self)

    @cached_property
    def orthant_means(self) -> tuple[Floats, Floats]:
        """Bounds on the mean of P(Z <= z) over each box, under any coupling that meets the bound.

        The last cell of an axis stands for z at infinity, which leaves that risk out.
        """
        bound = self.bound
        lows, highs = zip(*map(self._ranks, range(bound.n)), strict=True)
        rounding = 4 * EPS * sum(own.shape[1] for own in lows)
        # Fréchet's bounds, which meet where all risks but one are left out.
        shortfalls = (along(1 - own.mean(axis=1), [i], bound.n) for i, own in enumerate(lows))
        lower = np.maximum(1 - np.asarray(sum(shortfalls)) - rounding, 0)
        upper = reduce(np.minimum.outer, (own.mean(axis=1) + rounding for own in highs))
        if bound.sense > 0:
            return np.maximum(lower, self._minorant.means(lows)), upper
        return lower, np.minimum(upper, most_means(bound.copula, highs))

    def most_mean(self, weights: Floats) -> float:
        """An upper bound on the mean of the weighted orthants, apart from `rounding_of`."""
        lower, upper = self.orthant_means
        return math.fsum((weights * np.where(weights > 0, upper, lower)).ravel())

    def interpolated(self, weights: Floats, terms: Floats) -> Floats:
        """The weighted orthants at values of the terms, of shape (n, m)."""
        from scipy.ndimage import map_coordinates

        values = np.flip(from_top(weights), self.bound.reversed_axes)
        places = (terms - self.origins[:, None]) / self.step
        inside = np.clip(places, 0, np.array(self.shape)[:, None] - 1)
        return np.asarray(map_coordinates(values, inside, order=1, mode="nearest"))

    def controls(self, target: int) -> Iterator[tuple[Ints, Floats]]:
        """The corners (boxes, 2^n) of the boxes that the target's plane cuts at one height, as flat
        places in a table that ascends in Z; and the weights of their `control_points`."""
        n = len(self.shape)
        places = np.flip(
            np.arange(math.prod(self.shape)).reshape(self.shape), self.bound.reversed_axes
        )
        sums = np.indices([size - 1 for size in self.shape]).sum(axis=0)
        for height in range(1, n):
            lowest = np.argwhere(sums == target - height)
            corners = lowest[:, None, :] + np.array(list(np.ndindex((2,) * n)))
            yield places[tuple(np.moveaxis(corners, -1, 0))], control_points(n, height)

    def sums(self) -> Ints:
        """Of each point's places, in a table that ascends in Z."""
        return np.flip(np.indices(self.shape).sum(axis=0), self.bound.reversed_axes)

    def face(self, i: int) -> tuple[int | slice, ...]:
        """Where term i is at its last point, in such a table."""
        return (*[slice(None)] * i, -1 if self.bound.directions[i] > 0 else 0)


@cache
def control_points(n: int, height: int) -> Floats:
    """Rows of weights on the unit cube's corners. On the slice where the coordinates add to the
    height, a multilinear function is at least the least of these means of its corners.

    Lemma (Bernstein's form): a point of the slice is a mixture of the corners at that height. Draw
    n of those independently, and take coordinate i from the i-th draw. The coordinates are then
    independent, so the function's mean is its value at the point. Given which corners were drawn,
    all their orders are equally likely, and the mean over those orders is one row.
    """
    corners = [c for c in np.ndindex((2,) * n) if sum(c) == height]
    rows = []
    for drawn in itertools.combinations_with_replacement(corners, n):
        counts = np.zeros((2,) * n)
        for order in itertools.permutations(drawn):
            counts[tuple(corner[i] for i, corner in enumerate(order))] += 1
        rows.append(counts.ravel() / math.factorial(n))
    return np.unique(rows, axis=0)


@dataclass(frozen=True)
class Parts:
    """A dual in the user's coordinates, as the sum of three parts, for reading and plotting.

    Attributes
    ----------
    points
        For each risk, the lattice's values of its term in the canonical total. They run in the
        direction in which the bound's orthants grow.
    own
        For each risk, its own function at those points. It is linear between them, and constant
        beyond them.
    beyond
        For each risk, what is added where its term passes the highest of its points.
    orthants
        A weight for each box between neighbouring points, where the last place of an axis leaves
        that risk out. It multiplies the share of the box whose orthants hold the scenario.
    """

    points: tuple[Floats, ...]
    own: tuple[Floats, ...]
    beyond: Floats
    orthants: Floats


@dataclass(frozen=True, eq=False, repr=False)
class OrthantPrices(AtThreshold, FactDual):
    """A weighted sum, over the boxes of a lattice, of the mean of 1{Z <= z} for z in the box.

    Lemma: that function is multilinear in every box and constant beyond the lattice, and the bound
    on the copula bounds its mean. It is least at a lattice point. On the part of a box that reaches
    the target, it can be followed downhill along an axis until it meets a corner or the target's
    plane, where the control points bound it. Shifted and scaled by these two least values, it is
    at least 0 everywhere and at least 1 on the event, as long as no term passes its last point.
    Where one does, whatever that face lacks is added.

    Both least values are rounded down, and the mean up, by amounts that go by the weights' sizes.
    """

    fact: Place
    origins: Annotated[Floats, Shape("risks"), Within(-HUGE, HUGE)]
    step: Annotated[float, Within(LEAST_STEP, HUGE)]
    weights: Annotated[Floats, Shape(...), Within(-HUGE, HUGE)]

    def lattice(self) -> Lattice:
        bound = bound_of(self.question, fact_at(self.question, self.fact, OrthantFact))
        return lattice_of(bound, self.origins, self.step, self.weights)

    def _scaling(self, lattice: Lattice) -> tuple[float, float, Floats]:
        """The function's least value, its least rise above that on the event, and the part of this
        rise that each last face lacks."""
        values, target = from_top(self.weights), lattice.target(self.threshold)
        least = float(values.min()) - rounding_of(self.weights)
        on_event = float(values[lattice.sums() >= target].min(initial=least + 1))
        for corners, weights in lattice.controls(target):
            clock.checkpoint()
            on_event = float((values.ravel()[corners] @ weights.T).min(initial=on_event))
        rise = on_event - rounding_of(self.weights) - least
        require(rise > 1e-6, "The dual function does not rise on the event.")
        faces = np.array([values[lattice.face(i)].min() for i in range(values.ndim)])
        return least, rise, np.clip(on_event - faces, 0, rise) / rise

    def mass(self) -> float:
        return self.mass_on(self.lattice())

    def mass_on(self, lattice: Lattice) -> float:
        """A search passes the lattice whose means it has enclosed already."""
        own = self.lattice()
        is_own = (lattice.bound, lattice.step, lattice.shape) == (own.bound, own.step, own.shape)
        is_own = is_own and lattice.like is None
        require(is_own and lattice.origins is own.origins, "The lattice is another witness's.")
        return once(self, "mass", lambda: self._mass(lattice))

    def _mass(self, lattice: Lattice) -> float:
        least, rise, lacking = self._scaling(lattice)
        mean, beyond = lattice.most_mean(self.weights), float(lacking @ lattice.escapes)
        return ((mean + rounding_of(self.weights) - least) / rise + beyond) * (1 + 16 * EPS)

    def parts(self) -> Parts:
        lattice, n = self.lattice(), self.weights.ndim
        least, rise, lacking = self._scaling(lattice)
        weights = self.weights / rise
        weights[(-1,) * n] -= least / rise
        points, own = [], []
        for i, direction in enumerate(lattice.bound.directions):
            points.append((self.origins[i] + self.step * np.arange(lattice.shape[i]))[::direction])
            own.append(from_top(weights[margin(i, n)]))
            weights[margin(i, n)] = 0
        return Parts(tuple(points), tuple(own), lacking, weights)

    def _total(self, oriented: Floats) -> Floats:
        lattice = self.lattice()
        least, rise, lacking = self._scaling(lattice)
        terms = np.array([self.question.term(i, x) for i, x in enumerate(oriented)])
        places = (terms - self.origins[:, None]) / self.step
        beyond = lacking @ (places > np.array(lattice.shape)[:, None] - 1)
        return (lattice.interpolated(self.weights, terms) - least) / rise + beyond


def margin(i: int, n: int) -> tuple[int | slice, ...]:
    """The line of a table on which all risks but the i-th are at their last place."""
    return tuple(slice(None) if j == i else -1 for j in range(n))


def from_top(weights: Floats) -> Floats:
    """At each point, the sum of the weights from there on."""
    return np.flip(reduce(np.cumsum, range(weights.ndim), np.flip(weights)))


def rounding_of(weights: Floats) -> float:
    """More than the error of any of their sums, or of a mean of those."""
    return 4 * EPS * (sum(weights.shape) + 32) * float(np.abs(weights).sum())


def lattice_of(bound: Bound | None, origins: Floats, step: float, weights: Floats) -> Lattice:
    if bound is None:
        raise VerificationError("A lattice needs a sum of few risks, and a concave copula.")
    shape = weights.shape
    fits = len(shape) == bound.n and all(2 <= size <= MOST_PER_AXIS for size in shape)
    require(fits and weights.size <= MOST_POINTS, "The weights do not fit a lattice.")
    return Lattice(bound, origins, float(step), shape)

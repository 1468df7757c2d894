"""Sums of independent terms on lattices, with every value rounded down."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpbounds.certificates.facts.plain.minorants import Minorant
from lpbounds.certificates.facts.plain.terms import Terms, points_for
from lpbounds.certificates.witness import require
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats

# A term lies within 2^30 steps of 0, so the places of a million of them add exactly in a float.
_PLACE_BITS = 30
# A float may stand for a number this far from it, relative to its size.
_READING = 8 * EPS
# A law that is evaluated point by point gets no more points than this.
_SLOW_POINTS = 2**8
_LEAST_CUT = 1e-13


@dataclass(frozen=True)
class Lattice:
    """A `Minorant` of the sum of `count` terms, with the values (start + k) 2^power - slack.

    Each row of `masses` is a law, once divided by its sum. Several rows are conditional laws.
    """

    masses: Floats
    start: int
    power: int
    count: int = 1
    slack: float = 0.0
    lost: float = 0.0
    spill: float = 0.0

    def __len__(self) -> int:
        return int(self.masses.shape[1])

    def paying(self, lost: float, spill: float) -> "Lattice":
        return replace(self, lost=self.lost + lost, spill=self.spill + spill)

    def with_masses(self, masses: Floats, error: float = 0.0) -> "Lattice":
        """Each row is within `error` of the exact one in total, besides the rounding of its sums.

        So it can be coupled to equal the exact one except with twice that probability.
        """
        masses, length = np.maximum(masses, 0), masses.shape[1]
        error = 2 * error + 8 * (max(len(self), length) + len(self.masses)) * EPS
        return replace(
            self,
            masses=masses / masses.sum(axis=1, keepdims=True),
            lost=self.lost + error,
            spill=self.spill + math.ldexp(error * length, self.power),
        )

    def coarsened(self, power: int) -> "Lattice":
        if power <= self.power:
            return self
        places = (self.start + np.arange(len(self))) >> min(power - self.power, 62)
        firsts = np.flatnonzero(np.diff(places, prepend=places[0] - 1))
        coarse = replace(self, start=int(places[0]), power=power)
        return coarse.with_masses(np.add.reduceat(self.masses, firsts, axis=1))

    def refined(self, like: "Lattice") -> "Lattice":
        """The same law on a step nearer to the other's, as far as that makes it no longer."""
        room = (len(like) // (len(self) - 1)).bit_length() - 1 if len(self) > 1 else _PLACE_BITS
        reach = (abs(self.start) + len(self)).bit_length()
        if (bits := min(self.power - like.power, room, _PLACE_BITS - reach)) <= 0:
            return self
        masses = np.zeros((len(self.masses), ((len(self) - 1) << bits) + 1))
        masses[:, :: 1 << bits] = self.masses
        return replace(self, masses=masses, start=self.start << bits, power=self.power - bits)

    def within(self, points: int) -> "Lattice":
        return self.coarsened(self.power + ((len(self) - 1) // points).bit_length())

    def plus(self, other: "Lattice") -> "Lattice":
        """The sum with an independent variable, row by row.

        A transform of 2^t points errs by less than 8 t roundings in the Euclidean norm (Higham,
        2002, Theorem 24.2). There are three of them, and no spectrum exceeds 1.
        """
        clock.checkpoint()
        a, b = self.refined(other), other.refined(self)
        a, b = a.coarsened(b.power), b.coarsened(a.power)
        length = len(a) + len(b) - 1
        size = 1 << length.bit_length()
        masses = np.fft.irfft(np.fft.rfft(a.masses, size) * np.fft.rfft(b.masses, size), size)
        norms = sum(float(np.linalg.norm(each.masses, axis=1).max()) for each in (a, b))
        doubts = a.slack + b.slack, a.lost + b.lost, a.spill + b.spill
        total = Lattice(a.masses, a.start + b.start, a.power, a.count + b.count, *doubts)
        return total.with_masses(
            masses[:, :length], 32 * size.bit_length() * EPS * size**0.5 * norms
        )

    def trimmed(self, terms: Terms) -> "Lattice":
        """The far values of a single row, moved in. That is free at the top, and paid for below."""
        masses, share = self.masses[0], self.count / terms.question.n
        first = int(np.searchsorted(np.cumsum(masses), terms.below * share))
        stop = len(self) - int(np.searchsorted(np.cumsum(masses[::-1]), terms.above * share))
        kept, lifted = masses[first:stop].copy(), float(masses[:first].sum())
        kept[0] += lifted
        kept[-1] += masses[stop:].sum()
        lift = math.ldexp(float(masses[:first] @ np.arange(first, 0, -1)), self.power)
        margin = 1 + 4 * len(self) * EPS
        paid = self.paying(lifted * margin, lift * margin)
        return replace(paid, start=self.start + first).with_masses(kept[None])

    def minorant(self) -> Minorant:
        values = np.ldexp(self.start + np.arange(len(self), dtype=float), self.power)
        if self.slack:
            # A small term's slack would be rounded away beside a large whole one, which has none.
            values -= np.maximum(self.slack, _READING * np.abs(values))
        # The margin covers the rounding of the doubts themselves.
        return Minorant(values, self.masses[0], self.lost * (1 + 1e-9), self.spill * (1 + 1e-9))


def _spanning(low: float, high: float, points: int, is_whole: bool) -> tuple[Lattice, Floats]:
    """A lattice without masses, and its values. Whole numbers are read as they are."""
    size = max(abs(low), abs(high))
    require(low <= high and size < 1e300, "A risk has no finite quantiles.")
    step = max((high - low) / points, math.ldexp(size, -_PLACE_BITS), 1e-300)
    power = max(math.frexp(step)[1], 0 if is_whole else -math.inf)
    start, last = (math.floor(math.ldexp(x, -int(power))) for x in (low, high))
    values = np.ldexp(np.arange(start, last + 1.0), int(power))
    slack = 0.0 if is_whole and size < 2**_PLACE_BITS else _READING * float(np.abs(values).max())
    return Lattice(np.ones((1, 1)), start, int(power), slack=slack), values


def of_law(terms: Terms, law: Marginal, points: int) -> Lattice:
    """The masses come from lower bounds on the tails, and all below the lattice is moved up."""
    clock.checkpoint()
    cuts = np.maximum(np.array([terms.below, terms.above]) / terms.question.n, _LEAST_CUT)
    low, high = law.isf(np.array([1 - cuts[0], cuts[1]])).tolist()
    atoms = law.atoms(low, high, points) if math.isfinite(high - low) else None
    is_whole = atoms is not None and not (atoms % 1).any()
    points = min(points, _SLOW_POINTS) if law.is_slow else points
    lattice, values = _spanning(low, high, points, is_whole)
    tails = np.minimum.accumulate(np.concatenate([[1.0], law.at_least(values[1:]), [0.0]]))
    lost = float(law.negated.above(-values[:1])[0]) if values[0] > law.support[0] else 0.0
    paid = lattice.paying(lost, terms.spill(law, float(values[0])))
    return paid.with_masses(-np.diff(tails)[None])


def of_points(values: Floats, masses: Floats | None, points: int) -> Lattice:
    """The law with these masses, or else a row for each value, which is then certain."""
    lattice, grid = _spanning(
        float(values.min()), float(values.max()), points, not (values % 1).any()
    )
    places = grid.searchsorted(values, side="right") - 1
    if masses is None:
        return lattice.with_masses(1.0 * (places[:, None] == np.arange(len(grid))))
    summed = np.asarray(np.bincount(places, masses, len(grid)), dtype=float)
    return lattice.with_masses(summed[None], len(values) * EPS)


def independent_sum(terms: Terms, parts: Sequence[tuple[Lattice, int]]) -> Minorant:
    """Of so many copies of each. Neighbours in size are added first, on their own fine lattice."""

    def added(a: Lattice, b: Lattice, points: int) -> Lattice:
        return a.plus(b).trimmed(terms).within(points)

    def repeated(part: Lattice, copies: int) -> Lattice:
        if copies == 1:
            return part
        half, points = repeated(part, copies // 2), points_for(len(parts))
        double = added(half, half, points)
        return added(double, part, points) if copies % 2 else double

    sums = sorted((repeated(*part) for part in parts), key=lambda lattice: lattice.power)
    while len(sums) > 1:
        pairs = zip(sums[::2], sums[1::2], strict=False)
        sums = [added(a, b, points_for(len(sums))) for a, b in pairs] + sums[len(sums) // 2 * 2 :]
    return sums[0].minorant()

"""The worst and the best TVaR of a star.

A TVaR is the least over d of d + E (total - d)+ / tail, and at least the total's mean on any event
whose probability is the tail or more.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated

import numpy as np

from lpbounds.certificates.events.packing import Nodes
from lpbounds.certificates.facts.fact_witness import FactCoupling, OnPairs, PairDual
from lpbounds.certificates.facts.leaves.tails import Rows, Tabulated, Tails
from lpbounds.certificates.facts.stars import MISFIT
from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.model.marginals.excess import excess, shortfall
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, HUGE, Floats
from lpbounds.numerics.memo import once
from lpbounds.questions.quantity import Quantity

# Little lies beyond the ranges, so a rough enclosure of it will do.
_FAR_NODES = 2000
# The steps from one retention to the next. Each loses its own length.
RETENTION_STEPS = 48
_NO_MEAN = "A risk is not known to have a finite mean."


@dataclass(frozen=True, eq=False, repr=False)
class _Clipped(Tabulated):
    """Every risk is clipped to a range: a leaf to its nodes, and the centre to its slabs' values.

    Lemma: the total is that of the clipped risks, plus their excesses over the tops of the ranges,
    less their shortfalls from the bottoms. The means of those are known from the marginals. So an
    upper bound adds the excesses. A lower bound takes off the shortfalls, and adds an excess only
    if it is sure to fall in the tail of the total.
    """

    @property
    def is_up(self) -> bool:
        return self.is_inner == self.question.is_minimum

    @cached_property
    def centre(self) -> Floats:
        """The clipped centre in each slab, at its highest if `is_up` and else at its lowest."""
        cells = self.cells
        values = self.question.term(self.star.centre, cells.highs if self.is_up else cells.lows)
        finite = values[np.abs(values) < HUGE]
        require(len(finite), "The centre has no finite value in any slab.")
        return np.clip(values, finite.min(), finite.max())

    @cached_property
    def _ranges(self) -> list[tuple[Marginal, float, float]]:
        """Of the centre, and then of each leaf."""
        require(len(self.nodes) == len(self.star.leaves), MISFIT)
        risks = zip((self.star.centre, *self.star.leaves), (self.centre, *self.nodes), strict=True)
        return [(self.question.terms[i], float(x.min()), float(x.max())) for i, x in risks]

    @cached_property
    def _excesses(self) -> Floats:
        means = np.array([excess(m, top, _FAR_NODES)[self.is_up] for m, _, top in self._ranges])
        require(np.isfinite(means).all(), _NO_MEAN)
        return means

    @cached_property
    def _shortfalls(self) -> float:
        means = [shortfall(m, bottom, _FAR_NODES)[1] for m, bottom, _ in self._ranges]
        require(np.isfinite(means).all(), _NO_MEAN)
        return math.fsum(means)

    @cached_property
    def _misplaced(self) -> float:
        """How far, in the mean, the clipped centre can lie on the unsafe side of its slab's value.

        Cells only propose their values. Whatever is misplaced by some steps has crossed the edge at
        each of them, so each edge is charged its own step for its own part of the `slop`.
        """
        cells, steps = self.cells, np.abs(np.diff(self.centre))
        if cells.are_atoms:
            return 2 * cells.slop * float(steps.sum())
        if self.is_up:
            crossed = cells.marginal.above(cells.highs[1:]) - cells.edges[1:-1]
        else:
            crossed = cells.edges[1:-1] - cells.marginal.at_least(cells.lows[:-1])
        return 2 * float(np.maximum(crossed, 0) @ steps)

    def _doubt(self, retention: float) -> float:
        """What a mean can lose to that, and to the rounding of sums of values."""
        size = abs(retention) + sum(max(-bottom, top) for _, bottom, top in self._ranges)
        return self._misplaced + 8 * (self.n + 2) * EPS * size

    def _at_most(self, retention: float, premiums: Floats) -> float:
        """The TVaR, from a bound in each slab on the clipped total's excess over the retention."""
        self.require_star()
        parts = [math.fsum(self.cells.masses * premiums), *self._excesses, self._doubt(retention)]
        mean = self.question.mean
        return mean.outward([retention, *(part / mean.tail for part in parts)], up=True)

    def _within(self, starts: Floats) -> Floats:
        """Points for each slab and leaf, moved into the leaves' ranges."""
        require(len(starts) == len(self.cells), MISFIT)
        return np.clip(starts, [x[0] for x in self.nodes], [x[-1] for x in self.nodes])

    def _beyond(self, tails: Tails, points: Floats) -> Floats:
        """For points with the slabs as their last axis: the clipped leaf's mean excess."""
        top = tails.nodes[-1:]
        return tails.area(self.rows, np.minimum(points, top), top)


@dataclass(frozen=True, eq=False, repr=False)
class HingedLeaves(_Clipped, PairDual):
    """An upper bound on the worst TVaR.

    Lemma: for any starts r, (x + y1 + ... + yk - d)+ is at most (x + r1 + ... + rk - d)+ plus the
    sum of the (yi - ri)+. Each slab has its own starts, and all risks are rounded up.
    """

    retention: float
    starts: Annotated[Floats, Shape(None, "leaves")]
    answers = frozenset({Quantity.WORST_TVAR})

    def proves(self) -> float:
        starts = self._within(self.starts)
        premiums = np.maximum(self.centre + starts.sum(axis=1) - self.retention, 0)
        for tails, own in zip(self.tails(), starts.T, strict=True):
            premiums += self._beyond(tails, own)
        return self._at_most(self.retention, premiums)

    def _on_pairs(self) -> OnPairs:
        star, starts, term = self.star, self._within(self.starts), self.question.term

        def hinge(place: int, x: Floats, y: Floats) -> Floats:
            own = starts[self.cells.locate(x)]
            shared = np.maximum(term(star.centre, x) + own.sum(axis=1) - self.retention, 0)
            passed = np.maximum(term(star.leaves[place], y) - own[:, place], 0)
            return passed + shared / len(star.leaves)

        return {(star.centre, i): partial(hinge, k) for k, i in enumerate(star.leaves)}


@dataclass(frozen=True, eq=False, repr=False)
class ComonotonicLeaves(_Clipped, FactCoupling):
    """A lower bound on the worst TVaR. Given the centre, all leaves have one rank.

    Lemma: take the event that this rank is in its upper `shares`, of which each slab has one. There
    a leaf exceeds y with the lesser of the share and its own tail probability. All risks are
    rounded down. A risk's excess counts if the event holds whenever the risk passes its top.
    """

    shares: Annotated[Floats, Within(0, 1)]
    answers = frozenset({Quantity.WORST_TVAR})

    def least_shares(self) -> list[Floats]:
        """For the centre and each leaf, the shares from which its excess counts."""
        centre, *leaves = (m.above(np.array([top])) for m, _, top in self._ranges)
        pairs = zip(self.slabs, leaves, strict=True)
        return [1.0 * (self.edges[:-1] < centre), *(s.at_most(self.rows, b) for s, b in pairs)]

    def proves(self) -> float:
        self.require_star()
        require(len(self.shares) == len(self.cells), MISFIT)
        mean, masses, shares = self.question.mean, self.cells.masses, self.shares
        mass = math.fsum(masses * shares)
        is_enough = mass >= mean.tail * (1 + 1e-12) + 1e-15 * len(masses) or (shares == 1).all()
        require(is_enough, "The event is less likely than the tail.")
        parts = [math.fsum(masses * shares * self.centre), -self._shortfalls, -self._doubt(0.0)]
        for tails in self.tails():
            areas = np.minimum(tails.steps, shares[:, None]) @ np.diff(tails.nodes)
            rounded = math.fsum(masses * areas) * (1 - (len(tails.nodes) + 4) * EPS)
            parts += [mass * tails.nodes[0], rounded]
        counts = [(shares >= least).all() for least in self.least_shares()]
        return mean.outward([part / mass for part in (*parts, *self._excesses[counts])], up=False)


@dataclass(frozen=True, eq=False, repr=False)
class LevelledLeaves(_Clipped, FactCoupling):
    """An upper bound on the best TVaR. Each slab has N equally likely rows of nodes.

    Lemma: let each leaf rise with its own node c. The total's excess over d is at most that of the
    row, plus the sum of the (Y - c)+. Since Y and c rise together, the mean of that is the integral
    of (P(Y > y) - P(c > y))+. All risks are rounded up.
    """

    retention: float
    places: Rows
    answers = frozenset({Quantity.BEST_TVAR})

    def proves(self) -> float:
        sums, errors = self.promised(self.places)
        premiums = np.maximum(sums + errors + (self.centre - self.retention)[:, None], 0)
        count = sums.shape[1]
        premiums = premiums.mean(axis=1) * (1 + (count + 2) * EPS)
        for k, tails in enumerate(self.tails()):
            clock.checkpoint()
            size = len(tails.nodes)
            places = self.places[:, k].astype(np.int64) + size * self.rows[:, None]
            used = np.bincount(places.ravel(), minlength=tails.table.size).reshape(-1, size)
            higher = (count - used.cumsum(axis=1)[:, :-1]) / count
            areas = np.maximum(tails.steps - higher, 0) @ np.diff(tails.nodes)
            premiums += areas * (1 + (size + 4) * EPS)
        return -self._at_most(self.retention, premiums)


@dataclass(frozen=True, eq=False, repr=False)
class PeeledLeaves(_Clipped, PairDual):
    """A lower bound on the best TVaR, from one on E (total - d)+ at every d.

    Lemma: let the leaves have starts r, and let w >= 0 be what those lack of a need t. Then
    (y1 + ... + yk - t)+ is at least the sum of the peels (yi - ri - w)+ - (ri - yi)+, because
    min(sum of (yi - ri), w) is at most the sum of the (yi - ri) clipped to [0, w]. It is also at
    least y1 + ... + yk - t, and 0. Each slab takes the best of these three. They rise with every
    risk, and all risks are rounded down.

    Each set of starts serves the d from one retention to the next, in steps. Within a step, d is
    taken at its least, and the premium at the step's end. Beyond the last retention the premium is
    at least 0. Up to the first, d + E (total - d) / tail falls. A risk's excess counts if the total
    is past the step whenever the risk passes its top.
    """

    retentions: Nodes
    starts: Annotated[Floats, Shape(None, None, "leaves")]
    answers = frozenset({Quantity.BEST_TVAR})

    def options(self, starts: Floats, retentions: Floats) -> Floats:
        """The three bounds on the clipped total's premium, for each retention and slab."""
        starts, needs = self._within(starts), retentions[:, None] - self.centre
        lacking = needs - starts.sum(axis=1)
        means, peels = -needs, np.maximum(-lacking, 0)
        for tails, own in zip(self.tails(), starts.T, strict=True):
            bottom = tails.nodes[:1]
            means = means + bottom + self._beyond(tails, bottom)
            below = bottom - own + tails.area(self.rows, bottom, own)
            peels = peels + below + self._beyond(tails, own + np.maximum(lacking, 0))
        return np.array([np.zeros(needs.shape), means, peels])

    def _rest(self, retentions: Floats) -> Floats:
        """What the clipping and the doubts add to each premium."""
        widths = np.array([top - bottom for _, bottom, top in self._ranges])
        doubt = self._doubt(float(np.abs(self.retentions).max()))
        least = math.fsum(bottom for _, bottom, _ in self._ranges) + widths - doubt
        return (least >= retentions[:, None]) @ self._excesses - self._shortfalls - doubt

    def bounds(self) -> tuple[Floats, Floats]:
        """For each set of starts and step: its end, and a bound on d + premium / tail within it."""

        def compute() -> tuple[Floats, Floats]:
            require(len(self.retentions) == len(self.starts) + 1 > 1, MISFIT)
            steps = np.linspace(self.retentions[:-1], self.retentions[1:], RETENTION_STEPS + 1).T
            premiums = np.empty(steps[:, 1:].shape)
            for k, (starts, ends) in enumerate(zip(self.starts, steps[:, 1:], strict=True)):
                clock.checkpoint()
                best = self.options(starts, ends).max(axis=0) @ self.cells.masses
                premiums[k] = best * (1 - (len(self.cells) + 4) * EPS) + self._rest(ends)
            return steps[:, 1:], self._lowered(steps[:, :-1], premiums)

        return once(self, "bounds", compute)

    def _lowered(self, retentions: Floats, premiums: Floats) -> Floats:
        """With the margin of `MeanQuestion.outward`."""
        tail = self.question.mean.tail
        error = (1e-13 + 1e-15 / tail) * (np.abs(retentions) + np.abs(premiums) / tail)
        return retentions + premiums / tail - error

    def proves(self) -> float:
        self.require_star()
        within, first = self.bounds()[1].min(), self.retentions[:1]
        terms = self.options(self.starts[0], first)[1, 0] * self.cells.masses
        mean = math.fsum(terms) - 4 * EPS * np.abs(terms).sum() + self._rest(first)
        return -float(min(within, self._lowered(first, mean)[0], self.retentions[-1]))

    @cached_property
    def _binding(self) -> tuple[float, Floats]:
        """The retention at which the bound is least, and its starts."""
        ends, bounds = self.bounds()
        least = int(bounds.argmin())
        return float(ends.flat[least]), self._within(self.starts[least // RETENTION_STEPS])

    @property
    def retention(self) -> float:
        """The dual functions add to at most the total's excess over this point."""
        return self._binding[0]

    def _on_pairs(self) -> OnPairs:
        (retention, starts), star, term = self._binding, self.star, self.question.term
        choices = self.options(starts, np.array([retention]))[:, 0].argmax(axis=0)

        def peel(place: int, x: Floats, y: Floats) -> Floats:
            rows, count = self.cells.locate(x), len(star.leaves)
            need, value = retention - term(star.centre, x), term(star.leaves[place], y)
            lacking, passed = need - starts[rows].sum(axis=1), value - starts[rows, place]
            peeled = passed - np.clip(passed, 0, np.maximum(lacking, 0))
            options = [
                np.zeros(len(x)),
                value - need / count,
                peeled + np.maximum(-lacking, 0) / count,
            ]
            return np.asarray(np.choose(choices[rows], options), dtype=float)

        return {(star.centre, i): partial(peel, k) for k, i in enumerate(star.leaves)}

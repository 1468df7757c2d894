"""Rough quantiles of the terms of an expectation, which are quick at any depth."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.slices import LEAST_MASS
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import HUGE, Floats
from lpbounds.questions.expectations import ExpectationQuestion

# Minus the logarithms of tail probabilities. Their steps of 0.3% cost about their square.
_DEPTHS = np.geomspace(np.log(2), -np.log(LEAST_MASS) + 10, 2000)
# A sliver is this many times the error of a law and of the sum of many masses.
_ERRORS, _ROUNDING = 6, 2e-12
# No table reaches this place.
_BEYOND = 500.0
# Laws with so few atoms get an edge on both sides of each jump.
_FEW_ATOMS = 2**12
# Zeros must leave more than the rest at which a path of peels ends.
_LEAST_BESIDE_ZEROS = 2e-3
# A law with more atoms than this is as good as continuous.
_MOST_ATOMS = 2**16


def least_tail(marginal: Marginal) -> float:
    """Beyond this, the law's own functions say nothing."""
    return LEAST_MASS if marginal.bulk else max(marginal.absolute_error, 1e-16)


def jumps(marginal: Marginal, most: int) -> tuple[Floats, Floats] | None:
    """The atoms of the upper half from the top down, and the probability of reaching each."""
    if not marginal.is_discrete:
        return None
    atoms = marginal.atoms(marginal.quantile(0.5), marginal.quantile(least_tail(marginal)), most)
    return None if atoms is None else (atoms[::-1], marginal.at_least(atoms)[::-1])


def graded_masses(count: int, least: float) -> Floats:
    """Masses that add to 1, even in the middle, and falling to about `least` at both ends."""
    depths = np.geomspace(math.log(2), -math.log(least), max(count // 2, 2))
    half = -np.diff(np.append(np.exp(-depths), 0.0))
    return np.append(half[::-1], half)


def masses_at_jumps(marginals: Sequence[Marginal], count: int, least: float) -> Floats:
    """Graded masses, with an edge on both sides of each jump, whichever way a law is turned."""
    edges = [graded_masses(count, least).cumsum()[:-1]]
    for marginal in marginals:
        for law in (marginal, marginal.negated):
            if (found := jumps(law, _FEW_ATOMS // len(marginals))) is not None:
                tails = found[1][found[1] > least]
                tails = tails + np.outer([-1, 1], slivers(law, tails))
                edges += [tails.ravel(), 1 - tails.ravel()]
    masses = np.diff(np.unique(np.clip(np.concatenate([[0, 1], *edges]), 0, 1)))
    return masses[masses > 1e-16]


def zero_masses(question: ExpectationQuestion) -> Floats:
    """With a margin, how often each group's factor is 0. All are 0 if they would leave no rest."""
    marginals, sizes = question.portfolio.marginals, question.portfolio.sizes
    if not question.is_logarithmic:
        return np.zeros(len(sizes))
    zeros = np.array([1 - marginal.at_least(np.array([1e-300]))[0] for marginal in marginals])
    zeros = np.where(zeros > 1e-9, zeros + 1e-9, 0.0)
    return zeros * (sizes @ zeros < 1 - _LEAST_BESIDE_ZEROS)


def _half(marginal: Marginal) -> tuple[Floats, Floats]:
    """Ascending depths from the median on, and the quantiles there."""
    clock.checkpoint()
    if (found := jumps(marginal, _MOST_ATOMS)) is not None:
        depths = -np.log(np.clip(found[1][::-1], LEAST_MASS, 0.5))
        return np.repeat(depths, 2)[1:], np.repeat(found[0][::-1], 2)[:-1]
    depths = _DEPTHS[1 - np.log(least_tail(marginal)) > _DEPTHS][:: 8 if marginal.is_slow else 1]
    return depths, np.clip(marginal.isf(np.exp(-depths)), -HUGE, HUGE)


def slivers(marginal: Marginal, tails: Floats) -> Floats:
    """A slice that ends so far from a jump at these tail probabilities is proved to avoid it."""
    return _ERRORS * (tails * (marginal.relative_error + _ROUNDING) + marginal.absolute_error)


def tails_at(places: Floats) -> Floats:
    """The masses that lie further from the median."""
    return np.exp(-np.abs(places)) / 2


class Jumps(NamedTuple):
    """Where a term's quantile jumps, and by how much."""

    places: Floats
    heights: Floats
    slivers: Floats  # the masses to either side of each in which it may lie

    @property
    def tails(self) -> Floats:
        return tails_at(self.places)


class QuantileTables:
    """A place is the depth beyond the median, and is negative in the lower tail."""

    def __init__(self, question: ExpectationQuestion) -> None:
        self._tables, self.jumps = [], []
        self._zero = float(question.term(np.zeros(1))[0]) if question.is_logarithmic else -np.inf
        for marginal in question.portfolio.marginals:
            (up, highs), (down, lows) = _half(marginal), _half(marginal.negated)
            places = np.append(np.log(2) - down[::-1], up - np.log(2))
            values = question.term(np.append(-lows[::-1], highs))
            self._tables.append((places, values))
            is_jump = (np.diff(places) == 0) & (np.diff(values) > 0) & marginal.is_discrete
            found = places[1:][is_jump]
            self.jumps.append(
                Jumps(found, np.diff(values)[is_jump], slivers(marginal, tails_at(found)))
            )

    def at(self, group: int, places: Floats) -> Floats:
        return np.interp(places, *self._tables[group])

    def at_each(self, places: Floats) -> Floats:
        """For a place of each group along the last axis."""
        return np.interp(np.clip(places, -_BEYOND, _BEYOND) + self.offsets, *self._joined)

    @cached_property
    def offsets(self) -> Floats:
        """With these added, the places of all groups follow one another."""
        return 3.0 * _BEYOND * np.arange(len(self._tables))

    @cached_property
    def _joined(self) -> tuple[Floats, Floats]:
        pairs = zip(self._tables, self.offsets, strict=True)
        places = [np.r_[-_BEYOND, own, _BEYOND] + offset for (own, _), offset in pairs]
        values = [np.pad(own, 1, mode="edge") for _, own in self._tables]
        return np.concatenate(places), np.concatenate(values)

    def middles(self, group: int, masses: Floats) -> Floats:
        """Of the slices with these masses, from the top down."""
        above, below = masses.cumsum() - masses / 2, masses[::-1].cumsum()[::-1] - masses / 2
        return self.at(group, np.sign(below - above) * -np.log(2 * np.minimum(above, below)))

    def typical(self, group: int, masses: Floats) -> Floats:
        """The middles, but a factor counts as 0 only on a slice where it surely is."""
        values, jumps = self.middles(group, masses), self.jumps[group]
        if len(jumps.places) and values[-1] <= self._zero:
            zero_mass = jumps.tails[0] if jumps.places[0] <= 0 else 1 - jumps.tails[0]
            may_count = masses[::-1].cumsum()[::-1] > zero_mass - 0.9 * jumps.slivers[0]
            values[may_count] = np.maximum(values[may_count], self._zero + jumps.heights[0])
        return values

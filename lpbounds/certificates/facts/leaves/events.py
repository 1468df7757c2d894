"""A probability or a VaR for a star with any number of leaves. The lemma is that of `OnSlabs`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.fact_witness import FactCoupling, OnPairs, PairDual
from lpbounds.certificates.facts.leaves.tails import Rows, Tabulated
from lpbounds.certificates.facts.stars import MISFIT, OnSlabs
from lpbounds.certificates.fields import Shape
from lpbounds.certificates.witness import require
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.memo import once


@dataclass(frozen=True, eq=False, repr=False)
class RearrangedLeaves(Tabulated, OnSlabs, FactCoupling):
    """Each slab has N equally likely rows, which promise every leaf one of its nodes.

    Lemma: let the rows have a conditional mass m together. A leaf keeps its promises if it reaches
    the j-th highest of them with a probability of j m / N, as in a `Packing`. The largest such m is
    rounded down. A row counts if its sum, rounded down, reaches what the slab needs.
    """

    places: Rows

    @property
    def is_up(self) -> bool:
        return False

    def masses(self) -> Floats:
        """The conditional mass of each slab's rows."""
        count, masses = self.places.shape[2], np.ones(len(self.cells))
        for k, tails in enumerate(self.tails()):
            reached = np.take_along_axis(tails.table, np.sort(self.places[:, k], axis=1), axis=1)
            masses = np.minimum(masses, (reached * (count / np.arange(count, 0, -1))).min(axis=1))
        return masses * (1 - 4 * EPS)

    def conditionals(self) -> Floats:
        def compute() -> Floats:
            sums, errors = self.promised(self.places)
            return self.masses() * np.mean(sums - errors >= self.needs()[:, None], axis=1)

        return once(self, "conditionals", compute)


@dataclass(frozen=True, eq=False, repr=False)
class RampedLeaves(Tabulated, OnSlabs, PairDual):
    """In each slab, every leaf has a ramp that rises from 0 at its start to 1 over one width.

    Lemma: let the starts and the width add to at most the need. If the leaves reach the need, then
    together they pass their starts by the width, so the ramps add to at least 1. The mean of a ramp
    is the mean of the leaf's tail along it. The width is rounded down, and the ramp's end up.
    """

    starts: Annotated[Floats, Shape(None, "leaves")]

    @property
    def is_up(self) -> bool:
        return True

    def _widths(self) -> Floats:
        require(len(self.starts) == len(self.cells), MISFIT)
        needs = self.needs()
        sizes = np.abs(needs) + np.abs(self.starts).sum(axis=1)
        return needs - self.starts.sum(axis=1) - 4 * (len(self.nodes) + 2) * EPS * sizes

    def conditionals(self) -> Floats:
        widths = np.maximum(self._widths(), 0)
        areas = np.zeros(len(widths))
        for tails, starts in zip(self.tails(), self.starts.T, strict=True):
            areas += tails.area(self.rows, starts, np.nextafter(starts + widths, np.inf))
        areas *= 1 + (len(self.nodes) + 2) * EPS
        return np.divide(areas, widths, out=np.ones(len(widths)), where=areas < widths)

    def _on_pairs(self) -> OnPairs:
        """Where the ramps say nothing, the leaves share the constant 1."""
        is_idle, star = self.conditionals() >= 1, self.star
        widths = np.where(is_idle, 1.0, self._widths())

        def ramp(place: int, x: Floats, y: Floats) -> Floats:
            rows = self.cells.locate(x)
            passed = self.question.term(star.leaves[place], y) - self.starts[rows, place]
            heights = np.clip(passed, 0, widths[rows]) / widths[rows]
            return np.where(is_idle[rows], np.nextafter(1 / len(star.leaves), 1), heights)

        return {(star.centre, i): partial(ramp, k) for k, i in enumerate(star.leaves)}

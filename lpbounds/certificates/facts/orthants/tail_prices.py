"""The outer end of a TVaR: multilinear functions against the excess over a retention."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.fact_witness import FactDual, Place, fact_at
from lpbounds.certificates.facts.orthants.bound import bound_of
from lpbounds.certificates.facts.orthants.cell_ends import NODES
from lpbounds.certificates.facts.orthants.prices import (
    LEAST_STEP,
    MOST_PER_AXIS,
    Lattice,
    from_top,
    lattice_of,
    rounding_of,
)
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.model.dependence.facts import OrthantFact
from lpbounds.model.marginals.excess import excess, shortfall
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, HUGE, Floats
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import TVARS

# These keep the check of a file within about a minute.
MOST_SHEETS, MOST_READINGS = 24, 256


@dataclass(frozen=True, eq=False)
class Sheet:
    """Weights of orthants, in units of a step, on a lattice that was laid out with this `step`.

    It can be read with any step. The retention is then the sum of the origins and `target` steps.
    """

    origins: Annotated[Floats, Shape(None), Within(-HUGE, HUGE)]
    step: Annotated[float, Within(LEAST_STEP, HUGE)]
    target: Annotated[int, Within(0, 4 * MOST_PER_AXIS)]
    weights: Annotated[Floats, Shape(...), Within(-HUGE, HUGE)]

    def retention(self, step: float) -> float:
        return math.fsum([*self.origins, step * self.target])


@dataclass(frozen=True, eq=False)
class Reader:
    """Bounds the mean excess of the total from a sheet: from above in the worst case (sign 1).

    Lemma: clip the terms to the lattice. Their excess is linear on either side of the retention's
    plane, so the sheet's function lies above the signed excess if it does at the points and on that
    plane. In the worst case the points suffice, since the excess is convex. In the best case the
    control points bound the function on the plane. A constant makes up for whatever it lacks.

    Clipping is paid for term by term. The excess rises by no more than the terms do. It rises by as
    much where a term passes the point from which it reaches the retention with the others' origins.
    """

    question: FactQuestion
    lattice: Lattice
    sheet: Sheet

    @cached_property
    def _lift(self) -> float:
        weights, target, sign = self.sheet.weights, self.sheet.target, self.question.quantity.sign
        values = from_top(weights)
        lift = float((sign * np.maximum(self.lattice.sums() - target, 0) - values).max())
        for corners, shares in self.lattice.controls(target) if sign < 0 else ():
            clock.checkpoint()
            lift = -float((values.ravel()[corners] @ shares.T).min(initial=-lift))
        return lift + 2 * rounding_of(weights) + 4 * EPS * sum(weights.shape)

    def _corners(self, lattice: Lattice) -> Floats:
        """Each term's excess over its corner counts in full. They are rounded to the safe side."""
        places = np.array(lattice.shape) - 1
        if self.question.is_minimum:
            places = np.maximum(places, self.sheet.target)
        corners = lattice.origins + lattice.step * places
        doubts = lattice.doubts + 4 * EPS * lattice.step * places
        return np.asarray(corners - self.question.quantity.sign * doubts)

    def premium(self, step: float) -> float:
        return once(self, step, lambda: self._premium(step))

    def _premium(self, step: float) -> float:
        clock.checkpoint()
        lattice, is_best = self.lattice.scaled(step), self.question.is_minimum
        sign, terms = self.question.quantity.sign, lattice.bound.terms
        parts = [sign * step * lattice.most_mean(self.sheet.weights), sign * step * self._lift]
        for term, origin, corner in zip(
            terms, lattice.origins, self._corners(lattice), strict=True
        ):
            parts.append(excess(term, float(corner), NODES)[0 if is_best else 1])
            if is_best:
                parts.append(-shortfall(term, float(origin), NODES)[1])
        parts.append(sign * float(lattice.doubts.sum()))
        return self.question.mean.outward(parts, up=not is_best)

    def at(self, step: float, terms: Floats) -> Floats:
        """The function whose mean the premium bounds, at values of the terms, of shape (n, m)."""
        lattice = self.lattice.scaled(step)
        inside = step * (lattice.interpolated(self.sheet.weights, terms) + self._lift)
        beyond = np.maximum(terms - self._corners(lattice)[:, None], 0)
        if self.question.is_minimum:
            beyond -= np.maximum(lattice.origins[:, None] - terms, 0)
        return np.asarray(self.question.quantity.sign * inside + beyond.sum(axis=0))


def reader_of(question: FactQuestion, fact: int, sheet: Sheet) -> Reader:
    bound = bound_of(question, fact_at(question, fact, OrthantFact))
    require(len(sheet.origins) == question.n, "The weights do not fit a lattice.")
    return Reader(question, lattice_of(bound, sheet.origins, sheet.step, sheet.weights), sheet)


def least_var(question: FactQuestion) -> float:
    """Under any coupling, the terms all reach their points with more than the tail's mass."""
    mass = (1 - question.mean.tail - 4 * EPS) / question.n * (1 - 1e-9)
    if mass <= 0:
        return -math.inf
    points = [-term.negated.ceiling(mass) for term in question.terms]
    return question.mean.outward(points, up=False)


@dataclass(frozen=True, eq=False)
class Reading:
    sheet: Place
    step: Annotated[float, Within(LEAST_STEP, HUGE)]


@dataclass(frozen=True, eq=False, repr=False)
class TailMeanOrthants(FactDual):
    """Sheets that are read at some retentions, in ascending order.

    A TVaR is d + E (total - d)+ / tail at the VaR d, and no less at any other. So one reading gives
    an upper bound. For a lower bound, the VaR lies between two retentions, where d is at least the
    first and the excess at least that over the second; or it lies beyond the last.
    """

    fact: Place
    sheets: Annotated[tuple[Sheet, ...], Mark.NOT_EMPTY]
    readings: Annotated[tuple[Reading, ...], Mark.NOT_EMPTY]
    answers = TVARS

    def _readers(self) -> list[Reader]:
        fits = len(self.sheets) <= MOST_SHEETS and len(self.readings) <= MOST_READINGS
        fits = fits and all(reading.sheet < len(self.sheets) for reading in self.readings)
        require(fits, "The readings do not fit the sheets.")
        return [reader_of(self.question, self.fact, sheet) for sheet in self.sheets]

    def _read(self, readers: list[Reader]) -> list[tuple[list[float], float]]:
        """For each reading, terms that add to its retention, and its premium over the tail."""
        found = []
        for reading in self.readings:
            sheet, step = self.sheets[reading.sheet], reading.step
            share = readers[reading.sheet].premium(step) / self.question.mean.tail
            found.append(([*sheet.origins, step * sheet.target], share))
        return found

    def proves(self) -> float:
        mean, read = self.question.mean, self._read(self._readers())
        if not self.question.is_minimum:
            return min(mean.outward([*retention, share], up=True) for retention, share in read)
        # Whatever their order, the VaR has a first retention that is not below it, or none.
        starts = [[least_var(self.question)], *(retention for retention, _ in read)]
        shares = [*(max(share, 0.0) for _, share in read), 0.0]
        pairs = zip(starts, shares, strict=True)
        return -min(mean.outward([*start, share], up=False) for start, share in pairs)

    @cached_property
    def _deciding(self) -> tuple[Reader, float]:
        readers = self._readers()
        ends = [math.fsum([*retention, share]) for retention, share in self._read(readers)]
        reading = self.readings[int(np.argmin(ends))]
        return readers[reading.sheet], reading.step

    @property
    def retention(self) -> float:
        """The one at which the bound is least. Calling the dual evaluates its function."""
        reader, step = self._deciding
        return reader.sheet.retention(step)

    def _total(self, oriented: Floats) -> Floats:
        reader, step = self._deciding
        return reader.at(step, np.array([self.question.term(i, x) for i, x in enumerate(oriented)]))

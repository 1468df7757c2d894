"""The inner ends: mass in boxes of ranks, for an event or for a TVaR."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.fact_witness import AtThreshold, FactCoupling
from lpbounds.certificates.facts.orthants.below import BoxesBelow
from lpbounds.certificates.facts.orthants.bound import MOST_POINTS, Bound, bound_of
from lpbounds.certificates.facts.orthants.boxes import Axis, Boxes, BoxesAbove
from lpbounds.certificates.facts.orthants.cell_ends import CellEnds
from lpbounds.certificates.facts.orthants.prices import MOST_PER_AXIS
from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.errors import VerificationError
from lpbounds.numerics.arrays import EPS, HUGE, Floats
from lpbounds.numerics.memo import once
from lpbounds.questions.quantity import TVARS, Quantity


def boxes_of(bound: Bound, axes: tuple[Axis, ...], threshold: Fraction) -> Boxes:
    if bound.sense > 0:
        return BoxesAbove(bound, axes, threshold)
    parts = zip(axes, bound.directions, bound.terms, strict=True)
    padded = (axis.padded(direction, term.support[0]) for axis, direction, term in parts)
    return BoxesBelow(bound, tuple(padded), threshold)


@dataclass(frozen=True, eq=False, repr=False)
class InBoxes(FactCoupling):
    """Mass in boxes of ranks, with a table for each `Filling`, and a rest.

    `BoxesAbove` and `BoxesBelow` have the lemmas by which it meets the bound on the copula.
    """

    axes: Annotated[tuple[Axis, ...], Shape("risks")]
    masses: Annotated[Floats, Shape(...), Within(0, 1)]

    @abstractmethod
    def _aim(self, bound: Bound) -> tuple[Bound, Fraction]:
        """The terms whose total is to be large, and the threshold that the mixing aims at."""

    def boxes(self) -> Boxes:
        facts = self.question.facts
        bound = bound_of(self.question, facts[0]) if len(facts) == 1 else None
        if bound is None:
            raise VerificationError("The boxes need one fact, a concave bound on the copula.")
        fits = all(
            len(axis.edges) == len(axis.lows) + 1 <= MOST_PER_AXIS
            and (np.diff(axis.edges) > 0).all()
            and axis.edges[0] == self.axes[0].edges[0]
            for axis in self.axes
        )
        bound, threshold = self._aim(bound)
        boxes = boxes_of(bound, self.axes, threshold)
        shape = tuple(len(axis.lows) for axis in boxes.axes)
        fits = fits and self.masses.shape == (len(boxes.fillings), *shape)
        require(fits and math.prod(shape) <= MOST_POINTS, "The masses do not fit the cells.")
        return boxes

    def check_in(self, boxes: Boxes) -> None:
        """A search passes the boxes whose limits it has enclosed already."""
        own = self.boxes()
        is_own = (boxes.bound, boxes.threshold) == (own.bound, own.threshold) and all(
            map(Axis.equals, boxes.axes, own.axes)
        )
        require(is_own and type(boxes) is type(own), "The boxes are another witness's.")
        once(self, "check", lambda: self._check(boxes))

    def _check(self, boxes: Boxes) -> None:
        promises = zip(self.axes, boxes.bound.terms, boxes.bound.directions, strict=True)
        kept = all(axis.keeps_promises(term, direction) for axis, term, direction in promises)
        require(kept, "A cell promises more than its risk reaches.")
        rests = boxes.rests(self.masses)
        require(all((rest >= 0).all() for rest in rests), "The boxes overdraw a cell.")
        side = "falls below" if boxes.bound.sense > 0 else "rises above"
        require(boxes.meets_bound(self.masses), f"The copula {side} its bound.")


@dataclass(frozen=True, eq=False, repr=False)
class OrthantBoxes(InBoxes, AtThreshold):
    """The mass in the boxes, and in the rest, that is sure to reach the threshold."""

    def _aim(self, bound: Bound) -> tuple[Bound, Fraction]:
        return bound, self.threshold

    def mass(self) -> float:
        return self.mass_in(self.boxes())

    def mass_in(self, boxes: Boxes) -> float:
        self.check_in(boxes)
        held = self.masses * [boxes.worth(filling) for filling in boxes.fillings]
        in_rest = boxes.reached_by_rest(boxes.rests(self.masses))
        return (math.fsum(held[held > 0]) + in_rest) * (1 - 8 * EPS)


@dataclass(frozen=True, eq=False, repr=False)
class TailMeanBoxes(InBoxes):
    """The TVaR of the boxes, from the ends and the means of their cells.

    Lemma, for the worst case: a TVaR is at least the mean over any event whose mass is the tail's.
    The event is made of the boxes with the highest means. For the best case, it is at most
    d + E (total - d)+ / tail at any d, and `CellEnds` bounds that excess. There the boxes are those
    of the negated terms, whose `splits` add to the threshold -d.
    """

    splits: Annotated[Floats, Shape("risks"), Within(-HUGE, HUGE)]
    answers = TVARS

    def _aim(self, bound: Bound) -> tuple[Bound, Fraction]:
        is_best = self.question.quantity is Quantity.BEST_TVAR
        return bound.negated if is_best else bound, sum_of(self.splits)

    def proves(self) -> float:
        boxes, mean = self.boxes(), self.question.mean
        self.check_in(boxes)
        cells = CellEnds(boxes, self.axes)
        if self.question.quantity is Quantity.WORST_TVAR:
            return self._top_mean(cells.means())
        savings, costs = cells.savings(self.splits)
        saved = self.masses[self.masses > 0] * savings[self.masses > 0]
        excess = mean.outward([*costs, -math.fsum(saved), EPS * np.abs(saved).sum()], up=True)
        return mean.outward([*self.splits, -excess / mean.tail], up=False)

    def _top_mean(self, means: Floats) -> float:
        mean, order = self.question.mean, np.argsort(-means, axis=None)
        values, masses = means.ravel()[order], self.masses.sum(axis=0).ravel()[order]
        ends, rounding = np.cumsum(masses), (len(order) + 8) * EPS
        last = int(ends.searchsorted(mean.tail * (1 + rounding) + 2 * EPS))
        require(last < len(order) and values[last] > -math.inf, "The boxes do not fill the tail.")
        room = mean.tail * (1 - rounding) - 2 * EPS - np.append(0.0, ends)[:last]
        gain = math.fsum(np.clip(room, 0, masses[:last]) * (values[:last] - values[last]))
        return mean.outward([values[last], gain / mean.tail], up=False)


def sum_of(values: Floats) -> Fraction:
    return sum(map(Fraction, values.tolist()), Fraction(0))

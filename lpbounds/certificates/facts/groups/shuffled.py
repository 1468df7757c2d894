"""An inner end under observed groups together with correlations or a cap on the variance."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.fact_witness import FactCoupling
from lpbounds.certificates.facts.groups.tilts import Tilt, Wanted
from lpbounds.certificates.facts.groups.units import units_of
from lpbounds.certificates.facts.plain.minorants import Minorant, event_end, totals_below
from lpbounds.certificates.facts.plain.terms import Terms
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.numerics.arrays import Ints
from lpbounds.numerics.exact import Exact
from lpbounds.questions.quantity import EVENTS, TVARS

# A row's probability is so many parts, which keeps the masses of events exact.
PARTS = 2**16


@dataclass(frozen=True, eq=False, repr=False)
class ShuffledRows(FactCoupling):
    """Equally likely rows, in which each `Unit` has its entries in an order of its own.

    So every group keeps its joint law, and every risk its marginal. From row `whole` on, `spared`
    parts of each row go to a reserve, whose `Tilt` brings the correlations to their ranges exactly.
    The end counts only what the rows keep, with their totals rounded down. For the best TVaR, the
    reserve counts with each unit at the worst of its entries there.
    """

    orders: Annotated[Ints, Shape("units", "rows"), Mark.ANY_WIDTH, Mark.NOT_EMPTY]
    whole: Annotated[int, Within(0)]
    spared: Annotated[int, Within(0, PARTS - 1)]
    answers = EVENTS | TVARS

    def tilt(self) -> Tilt:
        orders, count = self.orders, self.orders.shape[1]
        units = units_of(self.question, count)
        require(len(units) == len(orders) and self.whole <= count, "The rows do not fit the risks.")
        require((np.sort(orders) == np.arange(count)).all(), "An entry is not used exactly once.")
        return Tilt(Wanted.of(self.question), units, orders, self.whole, self.spared / PARTS)

    def proves(self) -> Exact:
        question, tilt, count = self.question, self.tilt(), self.orders.shape[1]
        require(tilt.meets_facts, "The rows are not known to satisfy the facts.")
        terms = Terms(question, 0.0, 0.0)
        floors = np.array([u.floors[own] for u, own in zip(tilt.units, self.orders, strict=True)])
        kept = np.where(np.arange(count) < self.whole, PARTS, PARTS - self.spared)
        if terms.is_negated and tilt.mass:
            floors = np.column_stack([floors, floors[:, self.whole :].min(axis=1)])
            kept = np.append(kept, PARTS * count - kept.sum())
        is_bounded = np.isfinite(floors).all(axis=0)
        require(is_bounded.any(), "The total is not bounded in any row.")
        totals, kept = totals_below(floors[:, is_bounded], terms.rule), kept[is_bounded]
        if question.quantity in EVENTS:
            order = np.argsort(-totals)
            return event_end(question, totals[order], np.cumsum(kept[order]), PARTS * count)
        spill = math.fsum(unit.spill for unit in tilt.units)
        return Minorant(totals, kept / (PARTS * count), spill=spill).end(question)

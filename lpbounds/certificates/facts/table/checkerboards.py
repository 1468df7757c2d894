"""Witnesses from the LP on all tuples of cells, which takes any facts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from lpbounds.certificates import fields
from lpbounds.certificates.facts.fact_witness import AtThreshold, Edges, FactCoupling, FactDual
from lpbounds.certificates.facts.table.completion import kept_by_slack, rest_of
from lpbounds.certificates.facts.table.exact_table import kept_exactly
from lpbounds.certificates.facts.table.rows import MOST_TUPLES, Rows, is_extendable, rows_of
from lpbounds.certificates.facts.totals import reaching, rounded_totals
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.means.tvar import tvar_bounds, tvar_terms
from lpbounds.certificates.witness import require
from lpbounds.errors import VerificationError
from lpbounds.model.marginals.cells import Cells
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import TVARS

Multipliers = tuple[Annotated[Floats, Shape(...)], ...]
TableEdges = Annotated[tuple[Edges, ...], Shape("risks"), fields.MostTuples(MOST_TUPLES)]


def potential(rows: Sequence[Rows], multipliers: Multipliers) -> Floats:
    return np.asarray(sum(block.spread(y) for block, y in zip(rows, multipliers, strict=True)))


def largest_mean(rows: Sequence[Rows], multipliers: Multipliers, payoff: Floats) -> float:
    """An upper bound on the mean payoff under the rows, for any multipliers.

    Lemma (weak duality): the payoff is at most the multipliers' potential plus its largest excess
    over that, and the rows bound the potential's mean. Large multipliers can cancel, so the
    allowance for rounding goes by their own sizes.
    """
    clock.checkpoint()
    shapes = [y.shape for y in multipliers]
    require(
        shapes == [block.lower.shape for block in rows], "The multipliers do not fit the facts."
    )
    charged = potential(rows, multipliers)
    rounding = (len(rows) + sum(charged.shape) + 16) * EPS
    terms = [block.most(y, rounding) for block, y in zip(rows, multipliers, strict=True)]
    terms.append(float((payoff - charged).max()))
    return math.fsum(terms) + 4 * EPS * (math.fsum(map(abs, terms)) + float(np.abs(payoff).max()))


def kept_part(question: FactQuestion, cells: Sequence[Cells], table: Floats) -> Floats | None:
    """A table that lies below one that satisfies the marginals and the facts exactly."""
    rows = rows_of(question, cells, inner=True)
    kept = kept_by_slack(rows, table)
    if kept is None and all(own.are_atoms for own in cells):
        return kept_exactly(question, rows, table)
    return kept


@dataclass(frozen=True, eq=False, repr=False)
class Checkerboard(FactCoupling):
    """The probability of each tuple of cells, within which the risks are independent."""

    edges: TableEdges
    table: Annotated[Floats, Shape(...), Within(0)]

    def checked_cells(self) -> list[Cells]:
        question, cells = self.question, self.question.cells(self.edges)
        require(self.table.shape == tuple(map(len, cells)), "The table does not fit the cells.")
        require(
            all(is_extendable(fact, cells) for fact in question.facts),
            "The cells are too coarse to carry the facts.",
        )
        return cells

    def _kept(self) -> tuple[list[Cells], Floats]:
        cells = self.checked_cells()
        kept = once(self, "kept", lambda: kept_part(self.question, cells, self.table))
        if kept is None:
            raise VerificationError("The coupling is not shown to satisfy the facts exactly.")
        return cells, kept


@dataclass(frozen=True, eq=False, repr=False)
class EventTable(Checkerboard, AtThreshold):
    """The kept mass of the tuples whose lowest values reach the threshold.

    Lemma: the kept part lies below a coupling that satisfies the facts (see `completion`), so that
    coupling gives those tuples at least as much. The sum is rounded down, and the slop taken off.
    """

    def mass(self) -> float:
        cells, kept = self._kept()
        held = math.fsum(kept[reaching(self.question, cells, self.threshold, up=False)])
        return held * (1 - 2 * EPS) - sum(own.slop for own in cells)


@dataclass(frozen=True, eq=False, repr=False)
class _Priced(FactDual):
    edges: TableEdges

    def _at(self, multipliers: Multipliers, payoff: Floats, oriented: Floats) -> Floats:
        """The dual's total, which is nowhere below the payoff, at these points."""
        cells = self.question.cells(self.edges)
        charged = potential(rows_of(self.question, cells, inner=False), multipliers)
        places = tuple(own.locate(x) for own, x in zip(cells, oriented, strict=True))
        return charged[places] + (payoff - charged).max()


@dataclass(frozen=True, eq=False, repr=False)
class EventPrices(_Priced, AtThreshold):
    """Multipliers of the rows, against the tuples whose highest values reach the threshold.

    Apart from the slop, which is added, those tuples hold the event. `largest_mean` has the lemma.
    """

    multipliers: Multipliers

    def _payoff(self, cells: Sequence[Cells]) -> Floats:
        return 1.0 * reaching(self.question, cells, self.threshold, up=True)

    def mass(self) -> float:
        cells = self.question.cells(self.edges)
        rows = rows_of(self.question, cells, inner=False)
        return largest_mean(rows, self.multipliers, self._payoff(cells)) + sum(
            c.slop for c in cells
        )

    def _total(self, oriented: Floats) -> Floats:
        return self._at(self.multipliers, self._payoff(self.question.cells(self.edges)), oriented)


class TailMeanTable(Checkerboard):
    """The TVaR of a table, with every cell and all the rest at the values that are least helpful.

    Lemma: a TVaR moves by at most the mean change of the total, divided by the tail.
    """

    answers = TVARS

    def proves(self) -> float:
        mean, up = self.question.mean, self.question.is_minimum
        cells, kept = self._kept()
        rounded, beyond = rounded_totals(self.question, cells, up)
        totals, probs = rounded[kept > 0], kept[kept > 0]
        if up:
            values, probs = np.append(totals, rounded.max()), np.append(probs, rest_of(kept))
            return -mean.outward([*tvar_terms(values, probs, mean.tail), beyond / mean.tail], True)
        # A TVaR is at least the mean over any event whose mass is the tail's.
        order, bottom = np.argsort(-totals), float(rounded.min())
        room = mean.tail * (1 - (len(order) + 2) * EPS) - np.append(
            0.0, np.cumsum(probs[order])[:-1]
        )
        gain = math.fsum(np.clip(room, 0, probs[order]) * (totals[order] - bottom))
        return mean.outward([bottom, gain / mean.tail, -beyond / mean.tail], up=False)


@dataclass(frozen=True, eq=False, repr=False)
class TailMeanPrices(_Priced):
    """Multipliers of the rows against the excess over each of some retentions.

    A TVaR is the least over d of d + E (total - d)+ / tail. So one d gives an upper bound, and a
    lower bound needs many: see `tvar_bounds`.
    """

    retentions: Annotated[tuple[float, ...], Shape("retentions"), Mark.NOT_EMPTY]
    multipliers: Annotated[tuple[Multipliers, ...], Shape("retentions")]
    answers = TVARS

    def _premiums(self) -> tuple[Floats, Floats, float]:
        cells, sign = self.question.cells(self.edges), self.question.quantity.sign
        rows = rows_of(self.question, cells, inner=False)
        totals, beyond = rounded_totals(self.question, cells, up=sign > 0)
        premiums = [
            sign * largest_mean(rows, y, sign * np.maximum(totals - d, 0))
            for d, y in zip(self.retentions, self.multipliers, strict=True)
        ]
        return totals, np.array(premiums), beyond

    def proves(self) -> float:
        mean, (totals, premiums, beyond) = self.question.mean, self._premiums()
        if not self.question.is_minimum:
            terms = [self.retentions[0], premiums[0] / mean.tail, beyond / mean.tail]
            return mean.outward(terms, up=True)
        retentions = np.array(self.retentions, dtype=float)
        least = float(tvar_bounds(np.unique(totals), retentions, premiums, mean.tail).min())
        return -mean.outward([least, -beyond / mean.tail], up=False)

    def _total(self, oriented: Floats) -> Floats:
        (totals, premiums, _), sign = self._premiums(), self.question.quantity.sign
        k = int(np.argmin(np.array(self.retentions) + premiums / self.question.mean.tail))
        payoff = sign * np.maximum(totals - self.retentions[k], 0)
        return sign * self._at(self.multipliers[k], payoff, oriented)

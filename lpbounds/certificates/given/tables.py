"""Witnesses from the LP on all tuples of cells, which takes any facts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lpbounds.certificates import monotone
from lpbounds.certificates.convex import Comonotonic
from lpbounds.certificates.given.orthants import dilution
from lpbounds.certificates.given.question import (
    AtThreshold,
    Given,
    GivenCoupling,
    GivenDual,
    Informed,
)
from lpbounds.certificates.given.rows import Rows, is_extendable, rows_of
from lpbounds.certificates.means import MeanQuestion, tvar_terms
from lpbounds.certificates.tables import tvar_bounds
from lpbounds.errors import InputError, VerificationError
from lpbounds.model.arrays import Bools, Floats, Ints, all_tuples, outer_sums
from lpbounds.model.cells import Cells
from lpbounds.model.exact import Ticks
from lpbounds.model.excess import excess, shortfall
from lpbounds.model.facts import TOLERANCE

Multipliers = tuple[Floats, ...]
_NODES = 2**14


def term_ticks(
    question: Informed, cells: Sequence[Cells], s: Fraction, up: bool
) -> tuple[list[Ints], int]:
    """Each cell's highest or lowest term in fixed point, and the target. Infinities dominate."""
    terms = [question.term(i, c.highs if up else c.lows) for i, c in enumerate(cells)]
    ticks = Ticks.fitting(terms, 4 * question.n**2)
    rounded = [
        (ticks.up if up else ticks.down)(np.nan_to_num(x, posinf=0, neginf=0)) for x in terms
    ]
    span = sum(int(np.abs(x).max()) for x in rounded) + 1
    decisive = 2 * span * (1 if up else -1)
    values = [np.where(np.isinf(x), decisive, r) for x, r in zip(terms, rounded, strict=True)]
    return values, min(max(ticks.ceil(s), -span), span)


def reaching(question: Informed, cells: Sequence[Cells], s: Fraction, up: bool) -> Bools:
    """The tuples in which the total can reach s (`up`), or surely does."""
    shape, portfolio = [len(c) for c in cells], question.event.portfolio
    if portfolio.rule is None:
        values, target = term_ticks(question, cells, s, up)
        return (outer_sums(values) >= target).reshape(shape)
    tuples = all_tuples(shape, np.arange(math.prod(shape)))
    points = np.array(
        [question.term(i, c.highs if up else c.lows)[tuples[i]] for i, c in enumerate(cells)]
    )
    finite, result = np.isfinite(points).all(axis=0), np.full(math.prod(shape), up)
    result[finite] = monotone.reaching(portfolio.rule, points[:, finite], s, up)
    return result.reshape(shape)


def rounded_totals(question: Informed, cells: Sequence[Cells], up: bool) -> tuple[Floats, float]:
    """Finite totals above (or below) the true ones, and the mean of what they fail to bound."""
    terms, beyond = [], 0.0
    for i, (own, law) in enumerate(zip(cells, question.terms, strict=True)):
        values = question.term(i, own.highs if up else own.lows)
        if np.isinf(values).any():
            finite = values[np.isfinite(values)]
            end = float(finite.max() if up else finite.min()) if len(finite) else law.quantile(0.5)
            values = np.where(np.isinf(values), end, values)
            beyond += (excess if up else shortfall)(law, end, _NODES)[1]
        beyond += own.slop * float(np.ptp(values)) + 1e-15 * float(np.abs(values).max())
        terms.append(values)
    return outer_sums(terms).reshape([len(c) for c in cells]), beyond


def potential(rows: Sequence[Rows], multipliers: Multipliers) -> Floats:
    return np.asarray(sum(block.spread(y) for block, y in zip(rows, multipliers, strict=True)))


def largest_mean(rows: Sequence[Rows], multipliers: Multipliers, payoff: Floats) -> float:
    """Weak duality: an upper bound on the mean payoff under the rows, for any multipliers."""
    if len(rows) != len(multipliers) or any(
        y.shape != r.lower.shape for r, y in zip(rows, multipliers, strict=True)
    ):
        raise VerificationError("The multipliers do not fit the facts.")
    charged = potential(rows, multipliers)
    rounding = 1e-14 * (float(np.abs(charged).max()) + float(np.abs(payoff).max()))
    bound = sum(r.most(y) for r, y in zip(rows, multipliers, strict=True)) + float(
        (payoff - charged).max()
    )
    return math.inf if math.isnan(bound) else bound + rounding


@dataclass(frozen=True, eq=False, repr=False)
class _Checkerboard(GivenCoupling):
    edges: tuple[Floats, ...]
    table: Floats

    def _checked_cells(self) -> list[Cells]:
        cells = self.question.cells(self.edges)
        self._require(self.table.shape == tuple(map(len, cells)) and (self.table >= 0).all())
        self._require(all(is_extendable(fact, cells) for fact in self.question.facts))
        for rows in rows_of(self.question, cells, inner=True):
            found = rows.measure(self.table)
            self._require(
                ((found >= rows.lower - TOLERANCE) & (found <= rows.upper + TOLERANCE)).all()
            )
        return cells

    def _tails(self, size: int, rng: np.random.Generator) -> Floats:
        tuples = all_tuples(
            self.table.shape,
            rng.choice(self.table.size, size, p=self.table.ravel() / self.table.sum()),
        )
        return np.array(
            [c.draw(k, rng) for c, k in zip(self.question.cells(self.edges), tuples, strict=True)]
        )


@dataclass(frozen=True, eq=False, repr=False)
class EventTable(_Checkerboard, AtThreshold):
    def mass(self) -> float:
        cells = self._checked_cells()
        held = float(self.table[reaching(self.question, cells, self.threshold, up=False)].sum())
        return held * (1 - TOLERANCE / 4) - sum(c.slop for c in cells)


@dataclass(frozen=True, eq=False, repr=False)
class _Priced(GivenDual):
    edges: tuple[Floats, ...]

    def _at(self, values: Floats, oriented: Floats) -> Floats:
        pairs = zip(self.question.cells(self.edges), oriented, strict=True)
        return values[tuple(cells.locate(x) for cells, x in pairs)]


@dataclass(frozen=True, eq=False, repr=False)
class EventPrices(_Priced, AtThreshold):
    multipliers: Multipliers

    def _parts(self) -> tuple[list[Cells], list[Rows], Floats]:
        cells = self.question.cells(self.edges)
        return (
            cells,
            rows_of(self.question, cells, False),
            1.0 * reaching(self.question, cells, self.threshold, True),
        )

    def mass(self) -> float:
        cells, rows, payoff = self._parts()
        return largest_mean(rows, self.multipliers, payoff) + sum(c.slop for c in cells)

    def _total(self, oriented: Floats) -> Floats:
        _, rows, payoff = self._parts()
        charged = potential(rows, self.multipliers)
        return self._at(charged + (payoff - charged).max(), oriented)


def _tvar(witness: Given) -> MeanQuestion:
    plain = witness.question.plain
    if not (isinstance(plain, MeanQuestion) and isinstance(plain.measure, float)):
        raise VerificationError("The witness is for a TVaR.")
    return plain


class TailMeanTable(_Checkerboard):
    def proves(self) -> float:
        plain, up = _tvar(self), self.question.is_minimum
        totals, beyond = rounded_totals(self.question, self._checked_cells(), up)
        doubt = beyond + TOLERANCE * float(np.ptp(totals)) * plain.tail
        return plain.outward(
            [
                *tvar_terms(totals.ravel(), self.table.ravel(), plain.tail),
                (1 if up else -1) * doubt / plain.tail,
            ],
            up,
        )


@dataclass(frozen=True, eq=False, repr=False)
class TailMeanPrices(_Priced):
    """TVaR is the least over d of d + E (total - d)+ / tail. A lower bound needs many d."""

    retentions: tuple[float, ...]
    multipliers: tuple[Multipliers, ...]

    def premiums(self) -> tuple[Floats, Floats, float]:
        cells, sign = self.question.cells(self.edges), -1 if self.question.is_minimum else 1
        totals, beyond = rounded_totals(self.question, cells, up=sign > 0)
        rows, pairs = (
            rows_of(self.question, cells, False),
            zip(self.retentions, self.multipliers, strict=True),
        )
        return (
            totals,
            np.array(
                [sign * largest_mean(rows, y, sign * np.maximum(totals - d, 0)) for d, y in pairs]
            ),
            beyond,
        )

    def proves(self) -> float:
        plain, (totals, premiums, beyond) = _tvar(self), self.premiums()
        if not self.question.is_minimum:
            return plain.outward([self.retentions[0], (premiums[0] + beyond) / plain.tail], up=True)
        bounds = tvar_bounds(np.unique(totals), np.array(self.retentions), premiums, plain.tail)
        return plain.outward([float(bounds.min()), -beyond / plain.tail], up=False)

    def _total(self, oriented: Floats) -> Floats:
        totals, premiums, _ = self.premiums()
        k = int(np.argmin(np.array(self.retentions) + premiums / _tvar(self).tail))
        sign, rows = (
            -1 if self.question.is_minimum else 1,
            rows_of(self.question, self.question.cells(self.edges), False),
        )
        charged = potential(rows, self.multipliers[k])
        return sign * self._at(
            charged + (sign * np.maximum(totals - self.retentions[k], 0) - charged).max(), oriented
        )


@dataclass(frozen=True, eq=False, repr=False)
class Together(GivenCoupling):
    """The comonotonic coupling, which lies above every copula, for the worst TVaR."""

    comonotonic: Comonotonic

    def _tails(self, size: int, rng: np.random.Generator) -> Floats:
        return np.tile(rng.random(size), (self.n, 1))

    def proves(self) -> float:
        self._require(
            self.comonotonic.question is self.question.plain and dilution(self.question, 1.0)
        )
        return self.comonotonic.proves()


class Contradiction(InputError):
    """No joint distribution satisfies the `facts` together. `verify` checks the proof again."""

    def __init__(
        self, question: Informed, edges: tuple[Floats, ...], multipliers: Multipliers
    ) -> None:
        self.facts, self._proof = question.facts, (question, edges, multipliers)
        names = ", ".join(map(repr, self.facts))
        super().__init__(
            f"No joint distribution of these risks satisfies {names}. Drop or weaken one."
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InputError, self.args

    def verify(self) -> bool:
        """Farkas' lemma: the facts would make the mean of the function 0 negative."""
        question, edges, multipliers = self._proof
        if (
            not largest_mean(
                rows_of(question, question.cells(edges), False), multipliers, np.zeros(1)
            )
            < 0
        ):
            raise VerificationError("The multipliers do not prove a contradiction.")
        return True

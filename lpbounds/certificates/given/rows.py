"""Facts as linear constraints on the probabilities of the tuples of cells.

Every coupling that satisfies the facts meets the outer rows. The inner rows are such that a table
that meets them, filled uniformly and independently within its cells, satisfies the facts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.given.question import Informed
from lpbounds.model.arrays import Floats
from lpbounds.model.cells import Cells
from lpbounds.model.copula_families import Independence
from lpbounds.model.excess import excess, top_at_least
from lpbounds.model.facts import Correlation, Fact, Joint, OrthantFact, VarianceAtMost, moments

_NODES = 2**13


@dataclass(frozen=True, eq=False)
class Rows:
    """lower <= measure(table) <= upper, where each bound can be off by `error`."""

    lower: Floats
    upper: Floats
    error: float

    def measure(self, table: Floats) -> Floats:
        raise NotImplementedError

    def spread(self, multipliers: Floats) -> Floats:
        """The adjoint of `measure`, broadcastable to the table."""
        raise NotImplementedError

    def most(self, multipliers: Floats) -> float:
        """The largest mean of `spread(multipliers)` that the rows allow."""
        ends = np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, 0.0))
        return float((multipliers * ends).sum() + (self.error + 1e-14) * np.abs(multipliers).sum())

    def usable(self, multipliers: Floats) -> Floats:
        bounded = np.isfinite(np.where(multipliers > 0, self.upper, self.lower))
        return np.where(bounded, multipliers, 0.0)


@dataclass(frozen=True, eq=False)
class Margin(Rows):
    """The sums over some axes. The bounds have length 1 on those."""

    def measure(self, table: Floats) -> Floats:
        return table.sum(axis=tuple(np.flatnonzero(np.array(self.lower.shape) == 1)), keepdims=True)

    def spread(self, multipliers: Floats) -> Floats:
        return multipliers


@dataclass(frozen=True, eq=False)
class Orthants(Rows):
    """The cumulative sums, from the far end on the `flipped` axes."""

    flipped: tuple[int, ...]

    def _accumulate(self, table: Floats, axes: Sequence[int]) -> Floats:
        flipped = tuple(axes)
        table = np.flip(table, flipped)
        for axis in range(table.ndim):
            table = table.cumsum(axis)
        return np.flip(table, flipped)

    def measure(self, table: Floats) -> Floats:
        return self._accumulate(table, self.flipped)

    def spread(self, multipliers: Floats) -> Floats:
        return self._accumulate(
            multipliers, [a for a in range(multipliers.ndim) if a not in self.flipped]
        )


@dataclass(frozen=True, eq=False)
class Moment(Rows):
    coefficients: Floats

    def measure(self, table: Floats) -> Floats:
        return np.array([(table * self.coefficients).sum()])

    def spread(self, multipliers: Floats) -> Floats:
        return multipliers[0] * self.coefficients


def along(values: Floats, axes: Sequence[int], n: int) -> Floats:
    """An array with these axes, made broadcastable to n axes."""
    shape = [values.shape[axes.index(i)] if i in axes else 1 for i in range(n)]
    return values.transpose(np.argsort(axes)).reshape(shape)


def is_extendable(fact: Fact, cells: Sequence[Cells]) -> bool:
    """Whether meeting a fact on the cells is enough. For a curved copula it takes whole atoms."""
    if isinstance(fact, Joint):
        return isinstance(fact.law, Independence) or all(cells[i].are_atoms for i in fact.indices)
    if isinstance(fact, OrthantFact):
        return isinstance(fact.copula, Independence) or all(c.are_atoms for c in cells)
    return True


def rows_of(question: Informed, cells: Sequence[Cells], inner: bool) -> list[Rows]:
    """One block per risk, and then one per fact."""
    n = question.n
    scores: dict[int, _Scores] = {}
    margins = (along(own.masses, [i], n) for i, own in enumerate(cells))
    found: list[Rows] = [Margin(masses, masses, 0.0) for masses in margins]
    for fact in question.facts:
        if isinstance(fact, Joint):
            masses, error = question.masses(fact, cells)
            spread = along(masses, fact.indices, n)
            found.append(Margin(spread, spread, error))
        elif isinstance(fact, OrthantFact):
            found.append(_orthants(question, fact, cells))
        else:
            for i in fact.pair if isinstance(fact, Correlation) else range(n):
                scores[i] = scores.get(i) or _scores(question, i, cells[i])
            found.append(_moment(fact, scores, inner))
    return found


def _orthants(question: Informed, fact: OrthantFact, cells: Sequence[Cells]) -> Orthants:
    flipped = tuple(i for i, sign in enumerate(question.signs) if (sign > 0) != fact.survival)
    corners = [1 - c.edges[:-1] if i in flipped else c.edges[1:] for i, c in enumerate(cells)]
    values = fact.copula.cdf(np.stack(np.meshgrid(*corners, indexing="ij"), axis=-1))
    free = np.full(values.shape, fact.sense * np.inf)
    error = fact.copula._error + 2 * sum(c.misfit for c in cells)
    lower, upper = (values, free) if fact.sense > 0 else (free, values)
    return Orthants(lower, upper, error, flipped)


@dataclass(frozen=True)
class _Scores:
    """A risk's standardised cell means; their error; and its standardised spread within cells."""

    values: Floats
    deviation: float
    error: float
    within: float


def _scores(question: Informed, i: int, cells: Cells) -> _Scores:
    (mean, variance), sign = moments(question.plain.marginals[i]), question.signs[i]
    deviation, marginal = math.sqrt(variance) or 1e-300, cells.marginal
    if cells.are_atoms:
        return _Scores(
            along((sign * cells.highs - mean) / deviation, [i], question.n), deviation, 0, 0
        )
    inner = cells.edges[1:-1].tolist()
    least = [top_at_least(marginal, a, _NODES) for a in inner]
    most = [
        a * x + excess(marginal, x, _NODES)[1]
        for a, x in zip(inner, cells.highs[1:].tolist(), strict=True)
    ]
    tops = np.array([[0, *least, sign * mean], [0, *most, sign * mean]])
    values = (sign * np.diff(tops.mean(axis=0)) / cells.masses - mean) / deviation
    doubts = np.convolve(np.abs(tops[1] - tops[0]) / 2, [1, 1], "valid") / cells.masses / deviation
    error = math.sqrt(cells.masses @ doubts**2)
    explained = max(math.sqrt(cells.masses @ values**2) - error, 0)
    within = math.sqrt(max(1 - explained**2, 0) + 1e-9) + error
    return _Scores(along(values, [i], question.n), deviation, error, within)


def _moment(fact: Fact, scores: dict[int, _Scores], inner: bool) -> Moment:
    """By Cauchy and Schwarz, what varies within the cells changes a moment by a bounded amount."""
    if isinstance(fact, Correlation):
        first, second = (scores[i] for i in fact.pair)
        room = (
            -1.01 * (first.error + second.error) if inner else 1.01 * (first.within + second.within)
        )
        low, high = (
            fact.low - room * (fact.low > -1) - (fact.low == -1),
            fact.high + room * (fact.high < 1) + (fact.high == 1),
        )
        return Moment(np.array([low]), np.array([high]), 0.0, first.values * second.values)
    assert isinstance(fact, VarianceAtMost)
    risks = list(scores.values())
    size = sum(r.deviation for r in risks)
    squares = sum(r.deviation / size * r.values for r in risks) ** 2
    if inner:
        # Independence within cells adds each risk's remaining variance, and no covariance.
        squares = squares + sum((r.deviation / size) ** 2 * (1 - r.values**2) for r in risks)
        most = fact.v / size**2 - 2.02 * sum(r.deviation / size * r.error for r in risks)
    else:
        most = ((math.sqrt(fact.v) + sum(r.deviation * r.within for r in risks)) / size) ** 2
    return Moment(np.array([-np.inf]), np.array([most]), 0.0, np.asarray(squares))

"""Weighted rows in which columns of risks are ranked, with rough values to guide a search."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.facts.moments.limits import deviations
from lpbounds.certificates.facts.moments.ranked_rows import RankedRows
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.cell_means import cell_floors, cell_scores, graded_weights
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.facts import FactQuestion

_WHOLE = 2**48
# A table has about as many cells as a column has rows, within these limits.
_LEAST_CELLS, _MOST_CELLS = 256, 2**14
# Up to so many atoms, a table has a cell for each, and is exact.
_MOST_ATOMS = 2**17
# Beyond so many risks, identical ones share columns. Their number can still be set to one risk in
# a few hundred, since the columns hold different numbers of them.
_MOST_COLUMNS = 400
# Without a variance, a risk is scored by the distance of these two quantiles, and then cut off.
_TAILS_OF_SCALE = np.array([0.01, 0.99])
_LARGEST_SCORE = 100.0


@dataclass(frozen=True)
class Table:
    """Down to each of the `depths`, the integral of a risk's score and the floor of its term."""

    depths: Floats
    integrals: Floats
    floors: Floats
    has_steps: bool
    error: float  # of the scores

    @classmethod
    def on(cls, law: Marginal, term: Marginal, weights: Ints) -> "Table":
        scores, floors = cell_scores(law, weights), cell_floors(term, weights)
        values = scores.values if scores.error < math.inf else _robust_scores(law, weights)
        integrals = np.append(0, np.cumsum(values * (weights / weights.sum())))
        if not math.isfinite(floors[-1]):
            finite = floors[np.isfinite(floors)]
            floors = np.maximum(floors, finite[-1] - np.ptp(finite) if len(finite) else 0.0)
        depths = np.append(0, np.cumsum(weights)) / weights.sum()
        return cls(depths, integrals, np.append(floors[0], floors), term.shows_atoms, scores.error)

    @classmethod
    def for_any_cells(cls, law: Marginal, term: Marginal, rows: int) -> "Table":
        if isinstance(law, Atoms) and len(law.values) <= _MOST_ATOMS:
            # Short of each edge by a hair, so that the floor there is the atom's own value.
            depths = np.floor(np.cumsum(law.probs[::-1]) * (1 - 1e-9) * _WHOLE).astype(np.int64)
            return cls.on(law, term, np.diff(np.unique([0, *depths, _WHOLE])))
        count = 2 ** math.ceil(math.log2(min(max(rows, _LEAST_CELLS), _MOST_CELLS)))
        return cls.on(law, term, graded_weights(count))

    def floors_at(self, depths: Floats) -> Floats:
        if self.has_steps:
            return self.floors[np.searchsorted(self.depths[:-1], depths)]
        return np.interp(depths, self.depths, self.floors)


def _robust_scores(law: Marginal, weights: Ints) -> Floats:
    high, low = law.isf(_TAILS_OF_SCALE)
    middles = law.isf((np.cumsum(weights) - weights / 2) / weights.sum())
    return np.clip(4 * (middles - low) / max(high - low, 1e-300), -_LARGEST_SCORE, _LARGEST_SCORE)


def columns_of(question: FactQuestion, shared: bool) -> Ints:
    """The column of each risk. Only identical risks can be `shared`."""
    columns = np.arange(question.n)
    if not shared or question.n <= _MOST_COLUMNS:
        return columns
    pools: dict[object, list[int]] = defaultdict(list)
    for i, marginal in enumerate(question.plain.marginals):
        pools[marginal.key, question.plain.transforms[i]].append(i)
    for pool in pools.values():
        count = math.ceil(len(pool) * _MOST_COLUMNS / question.n)
        # The sizes grow evenly, from one risk to twice the mean.
        own = np.floor(count * np.sqrt(np.arange(len(pool)) / len(pool))).astype(np.int64)
        columns[pool] = np.array(pool)[own]
    return np.unique(columns, return_inverse=True)[1]


class Matrix:
    """The first `count` rows share the event's `mass` equally, and the other rows share the rest.

    Attributes
    ----------
    order
        For each column, the rows from its highest cell down.
    scores, floors
        For each column and row, the cell's mean as a standard score, and what the term reaches.
    """

    def __init__(self, question: FactQuestion, columns: Ints, count: int, others: int) -> None:
        self.question, self.columns, self.count = question, columns, count
        _, self.firsts, self.sizes = np.unique(columns, return_index=True, return_counts=True)
        shape = len(self.firsts), count + others
        budget.require(*shape, 8)
        self.deviations = deviations([question.oriented[i] for i in self.firsts])[1]
        self.order: Ints = np.tile(np.arange(shape[1], dtype=np.int32), (shape[0], 1))
        self.scores, self.floors = np.zeros(shape), np.zeros(shape)
        self.weights, self.masses = np.ones(shape[1], dtype=np.int64), np.zeros(shape[1])
        made: dict[object, Table] = {}
        for law, term in (laws := self._laws()):
            if (law.key, term.key) not in made:
                made[law.key, term.key] = Table.for_any_cells(law, term, shape[1])
        self._general = self.tables = [made[law.key, term.key] for law, term in laws]

    def _laws(self) -> list[tuple[Marginal, Marginal]]:
        return [(self.question.oriented[i], self.question.terms[i]) for i in self.firsts]

    @property
    def event(self) -> Ints:
        return np.arange(self.count)

    @property
    def rest(self) -> Ints:
        return np.arange(self.count, len(self.weights))

    def weigh(self, mass: float) -> None:
        """Give the event at least this mass. The ranks stay."""
        each = math.ceil(mass * _WHOLE / self.count) if self.count else 0
        others = max((_WHOLE - each * self.count) // len(self.rest), 1)
        self.weights = np.repeat([each, others], [self.count, len(self.rest)]).astype(np.int64)
        self.masses, self.tables = self.weights / self.weights.sum(), self._general
        self._tabulate(range(len(self.order)))

    def start(self, mass: float, rng: np.random.Generator) -> None:
        """The event has the top of every risk, and both kinds of rows are shuffled."""
        for rows in (self.event, self.rest):
            self.order[:, rows] = rng.permuted(np.tile(rows, (len(self.order), 1)), axis=1)
        self.weigh(mass)

    def restore(self, order: Ints) -> None:
        self.order = order.copy()
        self._tabulate(range(len(self.order)))

    def fix_cells(self) -> None:
        """Make the values exact for the present cells, among which rows of one kind can move."""
        pairs = zip(self._laws(), self.order, strict=True)
        self.tables = [Table.on(law, term, self.weights[order]) for (law, term), order in pairs]
        self._tabulate(range(len(self.order)))

    def rank(self, column: int, keys: Floats, rows: Ints | None = None) -> None:
        """Give the highest keys the highest cells: of all, or of those that a range of rows has."""
        order = self.order[column]
        if rows is None:
            # The lowest cell may have no floor, so it stays out of the event.
            keys[self.count + np.argmin(keys[self.count :])] = -np.inf
            order[:] = np.argsort(-keys)
            self._tabulate([column])
            return
        clock.checkpoint()
        places = (order >= rows[0]) & (order <= rows[-1])
        before, after = order[places], rows[np.argsort(-keys)]
        order[places] = after
        for values in (self.scores[column], self.floors[column]):
            values[after] = values[before]

    def exchange(self, columns: Ints, sources: Ints) -> None:
        """In these columns, row r of the event takes the cells of row `sources[r]`."""
        clock.checkpoint()
        targets = np.append(np.argsort(sources), self.rest)
        self.order[columns] = targets[self.order[columns]]
        for values in (self.scores, self.floors):
            values[columns, : self.count] = values[columns][:, sources]

    def _tabulate(self, columns: Iterable[int]) -> None:
        for column in columns:
            clock.checkpoint()
            order, table = self.order[column], self.tables[column]
            depths = np.cumsum(self.weights[order]) / self.weights.sum()
            integrals = np.interp(depths, table.depths, table.integrals)
            self.scores[column, order] = np.diff(integrals, prepend=0.0) / self.masses[order]
            self.floors[column, order] = table.floors_at(depths)

    def rows(self, spare: Floats | None = None) -> RankedRows:
        ranks = np.empty(self.order.shape, np.min_scalar_type(len(self.weights)))
        np.put_along_axis(ranks, self.order, np.arange(len(self.weights))[None], axis=1)
        spare = np.zeros(len(self.weights)) if spare is None else spare
        return RankedRows(self.columns, ranks, self.weights, spare)

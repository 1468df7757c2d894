"""Rearrangement of rows of any masses, which are split where their bound is in most doubt."""

from collections.abc import Container
from copy import copy

import numpy as np

from lpbounds.certificates.means.expectations import OrderedRows
from lpbounds.model.marginals.slices import LEAST_MASS
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.solve.means.quantile_tables import QuantileTables

# The rows that hold this part of the doubt are split.
_SPLIT_SHARE = 0.9
# So is this part of all rows, since a few rows across jumps can hold most doubt for many rounds.
_LEAST_SPLIT, _MOST_SPLIT = 0.35, 0.8
# A row at the end of a term is halved towards that end so many times at once.
_END_HALVINGS = 12
_SWEEPS, _SWEEPS_AFTER_CUTS = 6, 2
# At most one jump is cut at for so many rows, and none within this part of a row's end.
_ROWS_PER_CUT, _LEAST_CUT = 8, 1e-12
# Each round of block moves is followed by a sweep. With fewer risks a block is a single column.
_BLOCK_MOVES, _LEAST_FOR_BLOCKS = 8, 4


def split(
    masses: Floats, doubts: Floats, ends: Ints, least: float, share: float = 0.0
) -> tuple[Floats, Ints]:
    """Finer masses, and the row that each comes from. `ends` is 1 for a row that is the top of a
    term, and -1 for one that is a bottom. The parts of a row are in order from its top down.
    At least this `share` of the rows is split."""
    doubts = np.where(masses > 4 * least, np.nan_to_num(doubts, nan=np.inf, posinf=np.inf), 0.0)
    is_chosen = np.isinf(doubts)
    finite = np.where(is_chosen, 0.0, np.maximum(doubts, 0))
    ranked = np.sort(finite)[::-1]
    cut = ranked[
        np.searchsorted(ranked.cumsum(), _SPLIT_SHARE * ranked.sum()).clip(0, len(ranked) - 1)
    ]
    # Rows far below the mean doubt wait, and those far above it get more parts.
    is_chosen |= (finite >= max(cut, finite.mean() / 2)) & (finite > 0)
    is_chosen |= finite > ranked[int(share * len(ranked))]
    counts = np.where(is_chosen, np.where(finite > 16 * finite.mean(), 4, 2), 1)
    halvings = np.minimum(np.log2(np.maximum(masses / least, 1)).astype(int), _END_HALVINGS)
    is_graded = is_chosen & (ends != 0)
    counts = np.where(is_graded, halvings + 1, counts)
    parents = np.repeat(np.arange(len(masses)), counts)
    places, parts = np.arange(len(parents)) - (counts.cumsum() - counts)[parents], counts[parents]
    inward = np.where(ends[parents] > 0, places, parts - 1 - places)
    graded = 2.0 ** (np.maximum(inward, 1) - parts)
    return masses[parents] * np.where(is_graded[parents], graded, 1 / parts), parents


def _by_class(classes: Ints) -> Ints:
    return classes.argsort(kind="stable")


class WeightedRows:
    def __init__(
        self, question: ExpectationQuestion, tables: QuantileTables, rows: int, seed: int
    ) -> None:
        self.question, self.tables, self.rng = question, tables, np.random.default_rng(seed)
        self.masses: Floats = np.full(rows, 1 / rows)
        self.orders = np.array([self.rng.permutation(rows) for _ in range(question.n)])

    def witness(self) -> tuple[OrderedRows, Ints]:
        """The settled rows, cut at the largest jumps, and the row that each part comes from.

        A row across a jump has totals on both sides of its mean. Once it is cut, the terms that
        have no cuts can make up for that, while the others only trade slices of equal mass.
        """
        rows, (parents, masses, cut_slots) = copy(self), self._cuts()
        if cut_slots:
            rows.masses, ranks = masses, self.orders.argsort(axis=1)
            rows.orders = ranks[:, parents].argsort(axis=1, kind="stable")
            rows.settle(_SWEEPS_AFTER_CUTS, cut_slots)
        return OrderedRows(self.question, rows.masses, rows.orders.astype(np.int32)), parents

    def _cuts(self) -> tuple[Ints, Floats, set[int]]:
        """The parts' rows and masses, each row from its top down, and the slots that were cut."""
        count, found = len(self.masses), [np.zeros((5, 0))]
        for slot, group in enumerate(self.question.portfolio.groups.tolist()):
            jumps = self.tables.jumps[group]
            for side in (1, -1) if len(jumps.places) else ():
                order, is_own = self.orders[slot, ::side], (jumps.places > 0) == (side > 0)
                ends, tails = self.masses[order].cumsum(), jumps.tails[is_own]
                places = ends.searchsorted(tails)
                masses = self.masses[order[places]]
                inner = (ends[places] - tails) / masses
                costs = jumps.heights[is_own] * np.sqrt(masses) * (tails > _LEAST_CUT * masses)
                shares, margins = 1 - inner if side > 0 else inner, jumps.slivers[is_own] / masses
                found.append(
                    np.array([costs, np.full(len(tails), slot), order[places], shares, margins])
                )
        table = np.hstack(found)
        costs, slots, rows, shares, margins = table[
            :, np.argsort(-table[0])[: count // _ROWS_PER_CUT]
        ]
        rows, shares = np.tile(rows, 2), np.append(shares - margins, shares + margins)
        is_cut = (np.tile(costs, 2) > 0) & (shares > _LEAST_CUT) & (shares < 1 - _LEAST_CUT)
        rows = np.append(rows[is_cut], np.arange(count)).astype(np.int64)
        shares = np.append(shares[is_cut], np.ones(count))
        order = np.lexsort((shares, rows))
        rows, shares = rows[order], shares[order]
        parts = self.masses[rows] * (shares - np.append(0, shares[:-1] % 1))
        is_kept = parts >= LEAST_MASS
        return rows[is_kept], parts[is_kept], set(slots[costs > 0].astype(int).tolist())

    def values(self) -> Floats:
        return np.array([self._column(slot) for slot in range(self.question.n)])

    def restart(self, masses: Floats, values: Floats) -> None:
        """From rows in the order of these values, in parts no heavier than the usual row is now."""
        counts = np.ceil(masses * len(self.masses)).astype(np.int64)
        self.masses = np.repeat(masses / counts, counts) / masses.sum()
        ties = self.rng.random((len(values), len(self.masses)))
        self.orders = np.lexsort((ties, -np.repeat(values, counts, axis=1)))

    def _column(self, slot: int) -> Floats:
        order, values = self.orders[slot], np.empty(len(self.masses))
        values[order] = self.tables.typical(
            self.question.portfolio.groups[slot], self.masses[order]
        )
        return values

    def settle(self, sweeps: int = _SWEEPS, fixed: Container[int] = ()) -> None:
        """The slices of the `fixed` slots keep their edges."""
        n = self.question.n
        values = self.values()
        classes = np.unique(self.masses, return_inverse=True)[1].astype(
            np.min_scalar_type(len(self.masses))
        )
        for sweep in range(sweeps):
            if sweep and n >= _LEAST_FOR_BLOCKS:
                self._move_blocks(values, classes)
            slots = self.rng.permutation(n)
            # The others are summed afresh, since a far tail would leave no digits in a difference.
            later, earlier = values[slots[::-1]].cumsum(axis=0)[::-1], np.zeros(len(self.masses))
            for k, slot in enumerate(slots.tolist()):
                clock.checkpoint()
                others, order = earlier + (later[k + 1] if k + 1 < n else 0), self.orders[slot]
                wanted = order[np.argsort(others[order], kind="stable")]
                if slot in fixed:
                    order[_by_class(classes[order])] = wanted[_by_class(classes[wanted])]
                else:
                    order[:] = wanted
                values[slot] = self._column(slot)
                earlier += values[slot]

    def _move_blocks(self, values: Floats, classes: Ints) -> None:
        """Rows of equal mass can trade their slices of any block of terms."""
        n, rows = values.shape
        ranks, sources = np.empty((n, rows), dtype=np.intp), np.empty(rows, dtype=np.intp)
        np.put_along_axis(ranks, self.orders, np.arange(rows)[None], axis=1)

        def by_class(keys: Floats) -> Ints:
            order = keys.argsort()
            return order[_by_class(classes[order])]

        for _ in range(_BLOCK_MOVES):
            clock.checkpoint()
            block, others = np.split(self.rng.permutation(n), [self.rng.integers(2, n // 2 + 1)])
            sources[by_class(values[others].sum(axis=0))] = by_class(-values[block].sum(axis=0))
            values[block], ranks[block] = values[block][:, sources], ranks[block][:, sources]
        np.put_along_axis(self.orders, ranks, np.arange(rows)[None], axis=1)

    def refine(self, doubts: Floats, least: float, excess: float) -> bool:
        """Split the rows in most doubt, and tell whether there were any. The more times too wide
        the bracket is, the more are split."""
        share = float(np.clip(1 - 1 / excess, _LEAST_SPLIT, _MOST_SPLIT))
        ends = np.zeros(len(self.masses), dtype=int)
        ends[self.orders[:, -1]], ends[self.orders[:, 0]] = -1, 1
        masses, parents = split(self.masses, doubts, ends, least, share)
        is_finer, self.masses = len(masses) > len(self.masses), masses
        orders, rows = [], np.arange(len(masses))
        for order in self.orders:
            # The slightest part of a row goes to whichever end of a term the row was at.
            within = np.where(
                parents == order[0], masses, np.where(parents == order[-1], -masses, 0)
            )
            within = np.where(within == 0, self.rng.random(len(rows)), within)
            orders.append(np.lexsort((within, np.argsort(order)[parents])))
        self.orders = np.array(orders)
        return is_finer

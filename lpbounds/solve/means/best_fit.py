"""Rows of observations whose totals are far more even than rearranging can make them.

Sweeps leave a row off by about the gap between neighbouring values. Among many combinations of
nearby values, one fits much better. So rows are fitted one batch at a time and set aside, from
the outermost in, and the few that are left at the end have values that lie close together.
A row weighs no more than any of its atoms has left, so the columns need not be equally long.
"""

import math
from fractions import Fraction

import numpy as np

from lpbounds.certificates.events.packing import Packing
from lpbounds.certificates.means.triples import discrete_slots
from lpbounds.model.aggregates.psi import Named
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints, all_tuples
from lpbounds.questions.means import MeanQuestion, StopLoss
from lpbounds.questions.quantity import Quantity
from lpbounds.solve.means.combinations import FIRST_SWEEPS, MOST_TRIED, batch_size, closest, densest
from lpbounds.solve.means.transport import Transport
from lpbounds.solve.means.triples import OuterAtoms, Placed

# Masses are whole numbers, of about this many to the whole.
_WHOLE = 2**48
_MOST_APART = 2**14
# This part of a batch may be left to the next one.
_UNFINISHED = 1 / 16
# Values move past at most so many atoms and this part of all, or what is left no longer mixes.
_MOST_REACH, _REACH_OF_LEFT = 256, 1 / 8
_LEAST_GUIDE = 32
# The LP takes a few hundredths of a second for this many tuples.
_LAST_TUPLES = 2**15
# It may waste this part of the room, and is not worth its time for less mass than this.
_OF_ROOM, _DUST = 0.25, 1e-6


def period_of(portfolio: Portfolio) -> float:
    """The least number of equal rows that hold every risk exactly, or else infinity."""
    totals = [int(m.total) for m in portfolio.marginals if isinstance(m, Atoms) and m.exact]
    return math.lcm(*totals) if len(totals) == len(portfolio.marginals) else math.inf


def rows_of(portfolio: Portfolio) -> int:
    """The most atoms that a risk has. Equal observations count apart, unless they are many."""
    laws = discrete_slots(portfolio)
    return max(max(len(m.values), int(m.total) * (m.total <= _MOST_APART)) for m in laws)


def best_fit(
    question: MeanQuestion,
    copies: int,
    target: float,
    room: float,
    rng: np.random.Generator,
    placed: Placed | None = None,
    last_atoms: int = 0,
) -> Packing:
    """A packing of the negated risks, which begins with what is `placed` and aims at the target.

    That is raised to leave the last rows `room` above their mean for each row of the whole.
    Of three risks, the `last_atoms` are left to an LP.
    """
    left = _Left(question, copies)
    if placed is not None:
        left.place(placed)
    if not left.mass:
        return left.packing()
    guide, first = _Guide(left, rng), left.mass
    can_finish = left.mass > _DUST * left.whole
    while left.mass:
        target = max(target, left.mean + room * left.mass / left.whole)
        shape = [len(own) for own in left.atoms]
        if can_finish and (math.prod(shape) <= _LAST_TUPLES or sum(shape) <= last_atoms):
            can_finish = False
            _finish(left, target, room, question.tail * left.whole / left.mass)
            continue
        done = (first - left.mass) / left.piece
        size = batch_size(done, left.mass / left.piece)
        guide.follow()
        batch = _Batch(left, guide, size)
        while batch.count > _UNFINISHED * size:
            clock.checkpoint()
            batch.fit(target, room, question.tail, rng)
    return left.packing()


def _finish(left: "_Left", target: float, room: float, tail: float) -> None:
    """The last atoms have few partners, so an LP makes their mean excess over the target least."""
    laws = tuple(map(Atoms, left.values, left.masses))
    question = MeanQuestion(Quantity.MIN_EXPECTATION, StopLoss(target), laws, Named("sum"))
    if question.tuples <= _LAST_TUPLES:
        coupling, _ = Transport(question, dense=False).solve(target)
        left.place(Placed(all_tuples(question.shape, coupling.places), coupling.weights))
        return
    lp, best = OuterAtoms(question), None
    lp.widen(len(lp.values))
    # The target rises for as long as that costs less than the excess over it.
    while solved := lp.solve(target, _OF_ROOM * room * tail):
        if best and target - best.retention >= (best.premium - solved.premium) / tail:
            break
        best, excess = solved, solved.premium / tail
        if excess < _OF_ROOM * room or solved.above < tail:
            break
        target += max(solved.premium / solved.above, _OF_ROOM * room)
    if best:
        left.place(Placed(best.placed.atoms[question.portfolio.slots], best.placed.weights))


class _Left:
    """Slot i has whole `masses[i]` left on its ascending `atoms[i]`, which have the `values[i]`."""

    def __init__(self, question: MeanQuestion, copies: int) -> None:
        portfolio, rows = question.portfolio, copies * rows_of(question.portfolio)
        # A multiple of the period holds every probability exactly.
        period = period_of(portfolio) * copies
        self.whole = self.mass = _WHOLE - (_WHOLE % int(period) if period < _WHOLE else 0)
        self.piece = -(-self.whole // rows)
        self.levels = tuple(-m.values[::-1] for m in portfolio.marginals if isinstance(m, Atoms))
        pairs = zip(question.negated.marginals, self.levels, strict=True)
        below = [m.capacity(x, Fraction(1, self.whole))[::-1] for m, x in pairs]
        self.masses = [
            np.diff(below[g][:-1], prepend=0, append=self.whole) for g in portfolio.groups
        ]
        self.values = [law.values for law in discrete_slots(portfolio)]
        self.atoms = [np.arange(len(own)) for own in self.values]
        self._lasts = np.array([own[-1] for own in self.atoms])
        self._rows: list[Ints] = []
        self._weights: list[Ints] = []

    @property
    def mean(self) -> float:
        return sum(float(x @ m) for x, m in zip(self.values, self.masses, strict=True)) / self.mass

    def place(self, placed: Placed) -> None:
        """Its probabilities are parts of what is left."""
        self.take(placed.atoms, (placed.weights * self.mass).astype(np.int64))

    def take(self, picks: Ints, wanted: Ints) -> Ints:
        """Set rows aside, and return their weights. Rows that share an atom are served in turn."""
        weights = np.min([wanted, *map(np.take, self.masses, picks)], axis=0)
        for masses, own in zip(self.masses, picks, strict=True):
            order = own.argsort(kind="stable")
            before = weights[order].cumsum() - weights[order]
            before -= before[own[order].searchsorted(own[order])]
            weights[order] = np.clip(masses[own[order]] - before, 0, weights[order])
        self._rows.append(np.array(list(map(np.take, self.atoms, picks)))[:, weights > 0])
        self._weights.append(weights[weights > 0])
        self.mass -= int(weights.sum())
        for slot, own in enumerate(picks):
            np.subtract.at(self.masses[slot], own, weights)
            kept = self.masses[slot] > 0
            for table in (self.masses, self.values, self.atoms):
                table[slot] = table[slot][kept]
        return weights

    def packing(self) -> Packing:
        cells = self._lasts[:, None] - np.hstack(self._rows)
        return Packing(self.levels, cells, np.concatenate(self._weights), Fraction(1, self.whole))


class _Guide:
    """Equal rows over what is left, rearranged. Row j has the quantile `ranks[i, j]` of slot i."""

    def __init__(self, left: _Left, rng: np.random.Generator) -> None:
        self.left = left
        self.ranks = rng.permuted(np.tile(np.arange(self._count), (len(left.values), 1)), axis=1)
        self._sweep(FIRST_SWEEPS)

    @property
    def _count(self) -> int:
        return max(self.left.mass // self.left.piece, _LEAST_GUIDE)

    def follow(self) -> None:
        """The outermost rows go, as their values have."""
        count = self._count
        kept = self._outer.argpartition(count - 1)[:count]
        self.ranks = self.ranks[:, kept].argsort(axis=1).argsort(axis=1)
        self._sweep(1)

    def _sweep(self, times: int) -> None:
        left, count = self.left, self.ranks.shape[1]
        self._step = left.mass / count
        self._atoms, self._ends = list(left.atoms), [own.cumsum() for own in left.masses]
        middles = (np.arange(count) + 0.5) * self._step
        values = np.array(
            [x[e.searchsorted(middles)] for x, e in zip(left.values, self._ends, strict=True)]
        )
        sums = np.take_along_axis(values, self.ranks, axis=1).sum(axis=0)
        for _ in range(times):
            for own, ranks in zip(values, self.ranks, strict=True):
                clock.checkpoint()
                sums -= own[ranks]
                ranks[sums.argsort()[::-1]] = np.arange(count)
                sums += own[ranks]
        self.centres = values[:, count // 2]
        distances = np.abs(values - self.centres[:, None])
        self._outer = np.take_along_axis(distances, self.ranks, axis=1).max(axis=0)
        self._rows = np.empty_like(self.ranks)
        np.put_along_axis(self._rows, self.ranks, np.arange(count), axis=1)

    def partners(self, slots: Ints, atoms: Ints, rng: np.random.Generator) -> Ints:
        """For atoms of some slots, places in what is left of all slots that go with them."""
        depths = np.empty(len(atoms))
        for slot, (own, ends) in enumerate(zip(self._atoms, self._ends, strict=True)):
            k = own.searchsorted(atoms[slots == slot])
            depths[slots == slot] = rng.uniform(np.where(k, ends[k - 1], 0), ends[k])
        ranks = np.minimum((depths / self._step).astype(np.int64), self.ranks.shape[1] - 1)
        ranks = self.ranks[:, self._rows[slots, ranks]]
        picks = np.empty_like(ranks)
        for slot, inside in enumerate((ranks + rng.random(ranks.shape)) * self._step):
            found = self._atoms[slot][self._ends[slot][:-1].searchsorted(inside.astype(np.int64))]
            found[slots == slot] = atoms[slots == slot]
            picks[slot] = self.left.atoms[slot][:-1].searchsorted(found)
        return picks


class _Batch:
    """The outermost pieces that are left: a part of an atom each, which needs partners."""

    def __init__(self, left: _Left, guide: _Guide, size: int) -> None:
        self.left, self.guide = left, guide
        distances = np.concatenate(
            [np.abs(x - c) for x, c in zip(left.values, guide.centres, strict=True)]
        )
        outer = np.argpartition(-distances, min(size, len(distances)) - 1)[:size]
        outer = outer[np.argsort(-distances[outer])]
        masses = np.concatenate(left.masses)[outer]
        pieces = np.minimum(-(-masses // left.piece), size)
        outer = np.repeat(outer, np.diff(np.minimum(pieces.cumsum(), size), prepend=0))
        self.slots = np.cumsum([len(own) for own in left.atoms]).searchsorted(outer, side="right")
        self.atoms = np.concatenate(left.atoms)[outer]
        self.wanted = np.full(len(outer), left.piece)

    @property
    def count(self) -> int:
        return len(self.atoms)

    def fit(self, target: float, room: float, tail: float, rng: np.random.Generator) -> None:
        picks = self.guide.partners(self.slots, self.atoms, rng)
        picks = _best_picks(self.left.values, picks, self.slots, target, room, tail, rng)
        self.wanted -= self.left.take(picks, self.wanted)
        unfinished = (self.wanted > 0) & (self.left.mass > 0)
        for slot, atoms in enumerate(self.left.atoms if self.left.mass else ()):
            own = self.atoms[self.slots == slot]
            unfinished[self.slots == slot] &= atoms[atoms[:-1].searchsorted(own)] == own
        self.slots, self.atoms, self.wanted = (
            x[unfinished] for x in (self.slots, self.atoms, self.wanted)
        )


def _best_picks(
    values: list[Floats],
    picks: Ints,
    kept: Ints,
    target: float,
    room: float,
    tail: float,
    rng: np.random.Generator,
) -> Ints:
    """Each row keeps its value in one slot, moves others at random, and solves for its densest."""
    n, rows = len(picks), np.arange(len(kept))
    gaps = (
        np.array(
            [
                x.take(k + 4, mode="clip") - x.take(k - 4, mode="clip")
                for x, k in zip(values, picks, strict=True)
            ]
        )
        / 8
    )
    solved, tries = densest(gaps, kept, room)
    lasts = np.array([len(x) - 1 for x in values])[:, None, None]
    reach = np.clip(
        _REACH_OF_LEFT * lasts, 2, np.clip(tries ** (1 / (n - 2)), 2, _MOST_REACH)
    ).astype(np.int64)
    best = []
    for block in np.array_split(rows, -(-picks.size * tries // MOST_TRIED)):
        clock.checkpoint()
        moves = np.array([rng.integers(-k, k + 1, (len(block), tries)) for k in reach.flat])
        moves[:, :, 0] = moves[kept[block], np.arange(len(block))] = 0
        tried = np.clip(picks[:, block, None] + moves, 0, lasts)
        best.append(closest(values, tried, solved[block], target, tail))
    return np.hstack(best)

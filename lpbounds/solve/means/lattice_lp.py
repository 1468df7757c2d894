"""The least mean of a convex function of few terms, as an LP on a lattice.

It is for where coarse counts leave rearrangement in a local optimum, and no path of peels is best
at all levels. A column is a point of each term. The constraints are the means of hat functions, so
that few are needed, and convolutions find the best column through each hat's peak.
"""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.means.convolved import (
    MOST_PLACE,
    Convolved,
    largest_sums,
    polyline_below,
)
from lpbounds.certificates.witness import require
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.solve.highs import Columns, Model
from lpbounds.solve.means.quantile_tables import QuantileTables, masses_at_jumps, zero_masses

# More terms even out one another's jumps, and would need too many constraints.
MOST_TERMS = 8
# Each law is cut into this many slices, down to this mass.
_SLICES, _LEAST_SLICE = 2**12, 1e-12
# What lies beyond the lattice may cost this part of the tolerance.
_CUT_OFF = 1 / 8
# The lattice is as fine as these limits allow, on its points and on the work of a convolution.
_POINTS, _WORK = 2**14, 2**22
# The hats of all terms together. Each has at least so many.
_HATS, _LEAST_HATS = 192, 32
# A round moves no value by more than this many times the first gap. Each round that gains
# lets the next go further, up to where the constraints as good as hold.
_REACH, _FURTHER, _STRICT = 16.0, 1.5, 1e4
# The LP starts with at most so many rearranged rows. Columns are traced this many at once.
_MOST_SEEDS, _AT_ONCE = 1500, 32
# The rounds end once so many have gained less than this part of the tolerance.
_PATIENCE, _SETTLED, _MOST_ROUNDS = 6, 1 / 16, 80


@dataclass(frozen=True)
class _Term:
    """A law with the `probs` at the `places`, counted from `start`. Hats peak at some of them."""

    start: int
    places: Ints
    probs: Floats
    peaks: Ints

    def hats(self, picks: Ints) -> tuple[Ints, Floats]:
        """The first of the two hats over each of these places, and its height."""
        knots = self.places[self.peaks]
        first = np.minimum(self.peaks.searchsorted(picks, side="right"), len(knots) - 1) - 1
        return first, (knots[first + 1] - self.places[picks]) / np.diff(knots)[first]

    @property
    def hat_means(self) -> Floats:
        first, heights = self.hats(np.arange(len(self.places)))
        parts = np.append(self.probs * heights, self.probs * (1 - heights))
        return np.bincount(np.append(first, first + 1), parts).astype(float)


def _term(values: Floats, masses: Floats, is_discrete: bool, hats: int) -> _Term:
    """For values in steps. Each is shared between its two neighbours, which keeps its mean."""
    start = math.floor(values.min())
    floors, shares = np.divmod(values - start, 1)
    cells = np.append(floors, floors + 1).astype(np.int64)
    probs = np.bincount(cells, np.append(masses * (1 - shares), masses * shares)).astype(float)
    places = np.flatnonzero(probs) if is_discrete and np.ptp(values) else np.arange(len(probs))
    # Hats are spaced by a root of the density, so that the tails get some.
    weights = np.cumsum(np.sqrt(probs[places]) + 1e-3 / math.sqrt(len(places)))
    peaks = weights.searchsorted(np.linspace(0, weights[-1], hats)).clip(0, len(places) - 1)
    is_few = len(places) <= 2 * hats
    return _Term(
        start, places, probs[places], np.arange(len(places)) if is_few else np.unique(peaks)
    )


class LatticeLP:
    """Raises VerificationError if no lattice suits the question.

    The `effort` multiplies the numbers of hats, of points and of slices.
    A factor that is 0 goes with the largest values of all others, so the LP is for what is left.
    """

    def __init__(
        self, question: ExpectationQuestion, tables: QuantileTables, tolerance: float, effort: int
    ) -> None:
        self.question, self.tolerance = question, tolerance
        portfolio, groups = question.portfolio, question.portfolio.groups
        self.slices = [
            masses_at_jumps([m], effort * _SLICES, _LEAST_SLICE) for m in portfolio.marginals
        ]
        self.zeros = zero_masses(question)[groups]
        self.mass = 1 - float(self.zeros.sum())
        laws = self._cut_off([self._law(tables, slot) for slot in range(question.n)])
        is_discrete = [portfolio.marginals[g].is_discrete for g in groups]
        self.exponent = _exponent([x for x, _ in laws], is_discrete, effort)
        self.step, hats = 2.0**self.exponent, effort * max(_HATS // question.n, _LEAST_HATS)
        self.terms = [
            _term(x / self.step, masses, each, hats)
            for (x, masses), each in zip(laws, is_discrete, strict=True)
        ]
        start, count = sum(t.start for t in self.terms), sum(int(t.places[-1]) for t in self.terms)
        self.curve = polyline_below(question.curve, self.step * (start + np.arange(count + 1)))
        self.duals: list[Floats] = [np.zeros(len(t.places)) for t in self.terms]
        self._picks = np.zeros((question.n, 0), dtype=np.int64)
        self._firsts = np.cumsum([0, *(len(t.peaks) for t in self.terms)])
        means = np.concatenate([t.hat_means for t in self.terms])
        self._model, self._misses = Model(means, means), 2 * len(means)
        rows, signs = np.tile(np.arange(len(means)), 2), np.repeat([1.0, -1.0], len(means))
        self._model.add(Columns(np.zeros(len(rows)), np.arange(len(rows) + 1), rows, signs))

    def _law(self, tables: QuantileTables, slot: int) -> tuple[Floats, Floats]:
        """Values and masses from the top down, without what the zeros take."""
        group, zero = self.question.portfolio.groups[slot], self.zeros[slot]
        masses = self.slices[group]
        ends = np.clip(np.append(0, masses.cumsum()), 1 - self.mass - zero, 1 - zero)
        is_left = np.diff(ends) > 0
        return tables.middles(group, masses)[is_left], np.diff(ends)[is_left]

    def _cut_off(self, laws: list[tuple[Floats, Floats]]) -> list[tuple[Floats, Floats]]:
        """The laws, clipped as far in as the tolerance allows."""
        curve = self.question.curve
        for tail in self.mass * np.geomspace(1e-4, 10 * _LEAST_SLICE, 15):
            ends = np.array(
                [x[m.cumsum()[:-1].searchsorted([tail, self.mass - tail])] for x, m in laws]
            )
            clipped = [
                (np.clip(x, low, high), m) for (x, m), (high, low) in zip(laws, ends, strict=True)
            ]
            if self.question.is_logarithmic:
                # Beyond the lattice a product loses about its own size.
                cost = (
                    4
                    * len(laws)
                    * tail
                    * math.exp(min(sum(x @ m for x, m in clipped) / self.mass, 700))
                )
            else:
                high, low = ends.sum(axis=0)
                values = curve(np.linspace(low, high, 65))
                slopes = np.append(np.diff(values[np.isfinite(values)]), 0) * 64 / (high - low)
                moves = sum(np.abs(x - y) @ m for (x, m), (y, _) in zip(laws, clipped, strict=True))
                cost = float(np.ptp(slopes) * moves)
            if cost <= _CUT_OFF * self.tolerance:
                break
        return clipped

    def solve(self, rows: Floats, gap: float, start: Convolved | None) -> None:
        """From rearranged rows, which are about `gap` from the best, and any coarser solution."""
        self._begin(rows, gap)
        if start is not None:
            parts = zip(self.terms, start.places, start.values, strict=True)
            scale = 2.0 ** (start.exponent - self.exponent)
            coarser = self._repaired(
                [np.interp(t.start + t.places, scale * k, f) for t, k, f in parts]
            )
            self.duals = max(self.duals, coarser, key=self._mean)
        values, reach = [self._mean(self.duals)], _REACH
        for _ in range(_MOST_ROUNDS):
            self._price(gap, reach)
            if (solution := self._model.simplex()) is None:
                return
            left = gap * float(solution.primal @ self._costs)
            moves = np.split(gap * solution.dual, self._firsts[1:-1])
            trial = self._repaired(
                [
                    f + np.interp(t.places, t.places[t.peaks], move)
                    for f, t, move in zip(self.duals, self.terms, moves, strict=True)
                ]
            )
            if (value := self._mean(trial)) > values[-1]:
                self.duals, reach = trial, min(_FURTHER * reach, _STRICT)
            values.append(max(value, values[-1]))
            gain = values[-1] - values[-_PATIENCE] if len(values) > _PATIENCE else math.inf
            if left < 2 * _SETTLED * self.tolerance or gain < _SETTLED * self.tolerance:
                return

    def dual(self) -> Convolved:
        """Each function is first raised as far as the others let it."""
        for slot in np.argsort([-len(t.places) for t in self.terms]):
            self.duals[slot] = self.duals[slot] + self._slacks(self.duals)[0][slot]
        places = tuple(t.start + t.places for t in self.terms)
        masses = tuple(self.slices[group] for group in self.question.portfolio.groups)
        return Convolved(self.question, self.exponent, places, tuple(self.duals), masses)

    def rows(self, gap: float) -> tuple[Floats, Floats] | None:
        """The masses of the best rows, and their values, of which only the order counts."""
        self._price(gap, _STRICT)
        if (solution := self._model.simplex()) is None:
            return None
        weights = solution.primal[self._misses :]
        is_used, has_zero = weights > _LEAST_SLICE, self.zeros > 0
        values = [t.places[k[is_used]] for t, k in zip(self.terms, self._picks, strict=True)]
        zero_rows = np.where(np.eye(len(values)), -np.inf, np.inf)[:, has_zero]
        return np.append(weights[is_used], self.zeros[has_zero]), np.hstack([values, zero_rows])

    def _mean(self, duals: list[Floats]) -> float:
        return sum(float(f @ t.probs) for f, t in zip(duals, self.terms, strict=True))

    def _begin(self, rows: Floats, gap: float) -> None:
        """Each function starts with the curve's slope at the totals that its values are part of."""
        if self.zeros.any():
            rows = rows[:, (rows > self.question.term(np.zeros(1))).all(axis=0)]
        require(rows.shape[1] > 1, "The rows are all 0.")
        points, picks, usual = self.curve.points, [], np.median(rows.sum(axis=0), keepdims=True)
        loss = self.question.curve(usual) - self.curve(usual)
        require(loss[0] < gap / 2, "The lattice is too coarse to gain.")
        slopes = np.interp(rows.sum(axis=0), points, np.gradient(self.curve.values, self.step))
        for slot, (term, own) in enumerate(zip(self.terms, rows / self.step, strict=True)):
            own, count = own - term.start, len(term.places)
            picks.append(np.rint(np.interp(own, term.places, np.arange(count))).astype(np.int64))
            seen, which = np.unique(own, return_inverse=True)
            means = np.bincount(which, slopes) / np.bincount(which)
            rises = np.interp(term.places[1:] / 2 + term.places[:-1] / 2, seen, means)
            self.duals[slot] = np.append(0, (self.step * np.diff(term.places) * rises).cumsum())
        self._add(np.array(picks)[:, :: -(-rows.shape[1] // _MOST_SEEDS)])
        self.duals = self._repaired(self.duals)

    def _add(self, picks: Ints) -> None:
        picks = np.unique(picks, axis=1)
        firsts, heights = map(np.array, zip(*map(_Term.hats, self.terms, picks), strict=True))
        firsts += self._firsts[:-1, None]
        rows, entries = np.vstack([firsts, firsts + 1]).T, np.vstack([heights, 1 - heights]).T
        is_used = entries > 0
        starts = np.append(0, is_used.sum(axis=1).cumsum())
        self._model.add(Columns(np.zeros(len(rows)), starts, rows[is_used], entries[is_used]))
        self._picks = np.hstack([self._picks, picks])

    def _price(self, unit: float, miss: float) -> None:
        """A column costs what the functions leave of the curve, so the LP finds their changes."""
        totals = sum(t.places[k] for t, k in zip(self.terms, self._picks, strict=True))
        left = self.curve.values[totals] - sum(map(np.take, self.duals, self._picks))
        self._costs = np.append(np.full(self._misses, miss), np.minimum(left / unit, 1e9))
        self._model.set_costs(self._costs)

    def _slacks(self, duals: list[Floats]) -> tuple[list[Floats], list[Floats], list[Floats]]:
        """Three lists, with an array for each term.

        They hold the least room below the curve at each of its places, the largest sum of the
        earlier functions at each total, and the least room that the later ones leave at each.
        """
        befores: list[Floats] = [np.zeros(1)]
        afters = [self.curve.values]
        for term, f in zip(self.terms[:-1], duals, strict=False):
            befores.append(largest_sums(befores[-1], term.places, f))
        for term, f in zip(self.terms[:0:-1], duals[::-1], strict=False):
            afters.insert(0, _least_left(afters[0], term.places, f))
        slacks: list[Floats] = []
        for term, f, before, after in zip(self.terms, duals, befores, afters, strict=True):
            if len(reached := np.flatnonzero(before > -np.inf)) < len(term.places):
                slacks.append(_least_left(after, reached, before[reached])[term.places] - f)
            else:
                windows = (after[k : k + len(before)] for k in term.places.tolist())
                slacks.append(np.array([(window - before).min() for window in windows]) - f)
        return slacks, befores, afters

    def _repaired(self, duals: list[Floats]) -> list[Floats]:
        """Each term takes its share of the least room. Also adds each hat's best column."""
        slacks, befores, afters = self._slacks(duals)
        columns = []
        for slot, (term, slack) in enumerate(zip(self.terms, slacks, strict=True)):
            parts = np.split(slack, term.peaks[1:])
            chosen: Ints = term.peaks + np.array([part.argmin() for part in parts])
            for own in np.array_split(chosen, len(chosen) // _AT_ONCE + 1):
                columns.append(self._through(slot, own, duals, befores, afters))
        self._add(np.hstack(columns))
        return [f + slack / len(duals) for f, slack in zip(duals, slacks, strict=True)]

    def _through(
        self, slot: int, own: Ints, duals: list[Floats], befores: list[Floats], afters: list[Floats]
    ) -> Ints:
        """The columns with the least room among those in which this term has these places."""
        clock.checkpoint()
        picks = np.empty((len(duals), len(own)), dtype=np.int64)
        picks[slot], places, before = own, self.terms[slot].places[own], befores[slot]
        reached = np.flatnonzero(before > -np.inf)
        earlier = reached[
            (afters[slot][places[:, None] + reached] - before[reached]).argmin(axis=1)
        ]
        totals = earlier + places
        for k in range(slot + 1, len(duals)):
            places = self.terms[k].places
            picks[k] = (afters[k][totals[:, None] + places] - duals[k]).argmin(axis=1)
            totals += places[picks[k]]
        for k in range(slot - 1, -1, -1):
            places, padded = self.terms[k].places, np.pad(befores[k], 1, constant_values=-np.inf)
            picks[k] = (padded.take(earlier[:, None] + 1 - places, mode="clip") + duals[k]).argmax(
                axis=1
            )
            earlier -= places[picks[k]]
        return picks


def _least_left(room: Floats, places: Ints, values: Floats) -> Floats:
    """At each point k, the least of room[k + places[j]] - values[j]."""
    clock.checkpoint()
    found = np.full(len(room) - places[-1], np.inf)
    for place, value in zip(places.tolist(), values.tolist(), strict=True):
        np.minimum(found, room[place : place + len(found)] - value, out=found)
    return found


def _exponent(values: list[Floats], is_discrete: list[bool], effort: int) -> int:
    """Of the finest step that is affordable. A power of 2 puts counts on the points."""
    ranges = np.array(list(map(np.ptp, values)))
    largest = max(float(np.abs(x).max()) for x in values)
    require(0 < ranges.sum() < math.inf, "No lattice spans the terms.")
    atoms = np.where(is_discrete, [2 * len(np.unique(x)) for x in values], np.inf)
    points = min(effort, 2) * _POINTS
    exponent = math.ceil(math.log2(max(ranges.sum() / points, 2 * largest / MOST_PLACE)))
    while True:
        spans = ranges / 2.0**exponent
        counts = np.minimum(spans, atoms)
        if (counts.sum() - counts.max()) * spans.sum() <= effort**2 * _WORK:
            return exponent
        exponent += 1

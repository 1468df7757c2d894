"""The sum of independent terms, by the fast Fourier transform on a lattice around its bulk.

Each term is a table of values. Its mass is shared between neighbouring lattice points so that its
mean is kept, and values far outside the range that decides the level are moved in. The error is
estimated by doing it all again with tables and a lattice that are half as fine.
"""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.cases.effort import Rough, Unavailable
from lpbounds.cases.stand_alone import mean_excess, tail_of
from lpbounds.heuristics.profile import LOGITS, TAILS
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import HUGE, Floats

# Quantiles for all tables together, and for each. The wider a law is, the more of them it gets.
_NODES, _FEWEST_NODES, _MOST_NODES = 2**17, 2**8, 2**15
# Lattice points for all laws together, and for each. A thousand laws then take about two seconds.
_POINTS, _FEWEST_POINTS, _MOST_POINTS = 2**21, 2**15, 2**17
# In a smaller tail, the transform's own rounding would show.
_LEAST_TAIL = 1e-9
# In units of the total's spread: where terms are cut off, and the lattice's length. The transform
# wraps around, but only if three terms are cut off at once, on the same side.
_CUT, _LENGTH = 2, 12
# The binary exponents of floats lie within this distance of 0.
_EXPONENTS = 1100


@dataclass(frozen=True)
class _Table:
    """The law of `count` terms, as distances from their median."""

    law: Marginal
    count: int
    median: float
    offsets: Floats
    probs: Floats
    is_whole: bool  # whether it comes from the law's own atoms, and not from quantiles

    def halved(self) -> "_Table":
        if self.is_whole:
            return self
        probs = self.probs[::2] / self.probs[::2].sum()
        return _Table(self.law, self.count, self.median, self.offsets[::2], probs, False)


@dataclass(frozen=True)
class _Lattice:
    """The law of the sum of the terms, each cut off at `cut` from its median."""

    values: Floats
    probs: Floats
    step: float
    cut: float

    def var(self, tail: float) -> float:
        above = np.append(np.cumsum(self.probs[::-1])[-2::-1], 0.0)
        # The margin settles a tie, as for the left quantile, in spite of the transform's rounding.
        place = np.argmax(above <= tail * (1 + 1e-9) + 1e-14)
        return float(f"{self.values[place]:.15g}")

    def tvar(self, tail: float) -> float:
        var = self.var(tail)
        return var + float(self.probs @ np.maximum(self.values - var, 0)) / tail


class Convolution:
    """The tables serve all levels."""

    def __init__(self, terms: Portfolio) -> None:
        widths = np.array([_width(law) for law in terms.marginals])
        shares = widths / (widths.sum() or 1)
        nodes = np.clip(shares * _NODES, _FEWEST_NODES, _MOST_NODES).astype(int).tolist()
        self._tables = [_table(*group, count) for group, count in zip(terms, nodes, strict=True)]

    def var(self, level: float) -> Rough:
        fine, coarse = self._lattices(level)
        value, other = fine.var(tail_of(level)), coarse.var(tail_of(level))
        return Rough(value, abs(value - other) + fine.step)

    def tvar(self, level: float) -> Rough:
        (fine, coarse), tail = self._lattices(level), tail_of(level)
        # What was cut off above lies wholly in the total's tail.
        cuts = [(t.count, mean_excess(t.law, t.median + fine.cut)) for t in self._tables]
        beyond = sum(count * each.value for count, each in cuts) / tail
        if math.isnan(beyond):
            raise Unavailable("the mean of an unbounded tail is unknown")
        doubt = sum(count * each.error for count, each in cuts) / tail
        value = fine.tvar(tail)
        return Rough(value + beyond, abs(value - coarse.tvar(tail)) + fine.step + doubt)

    def _lattices(self, level: float) -> tuple[_Lattice, _Lattice]:
        if min(level, 1 - level) < _LEAST_TAIL:
            raise Unavailable("the level is too extreme for it")
        share = _POINTS >> (len(self._tables) - 1).bit_length()
        points = min(max(share, _FEWEST_POINTS), _MOST_POINTS)
        spread = _spread(self._tables, level)
        step, cut = _round_step(_LENGTH * spread / points), _CUT * spread
        halved = [table.halved() for table in self._tables]
        return _sum(self._tables, step, points, cut), _sum(halved, 2 * step, points // 2, cut)


def _width(law: Marginal) -> float:
    clock.checkpoint()
    return float(np.ptp(np.clip(law.isf(np.array([1e-3, 1 - 1e-3])), -HUGE, HUGE)))


def _table(law: Marginal, count: int, nodes: int) -> _Table:
    clock.checkpoint()
    median = law.quantile(0.5)
    if isinstance(law, Atoms):
        values, probs = _pooled(law)
        return _Table(law, count, median, values - median, probs, True)
    if law.is_discrete:
        atoms = law.atoms(law.quantile(TAILS[-1]), law.quantile(TAILS[0]), _MOST_NODES)
        if atoms is not None:
            probs = -np.diff(np.concatenate([[1.0], law.at_least(atoms[1:]), [0.0]]))
            return _Table(law, count, median, atoms - median, np.maximum(probs, 0), True)
    if law.is_slow:
        tails, values = TAILS, law.profile.values
    else:
        tails = _tails(nodes)
        values = np.clip(law.isf(tails), -HUGE, HUGE)
    # The trapezoidal rule in the log-odds, whose error is tiny for a smooth law.
    weights = tails * (1 - tails)
    return _Table(law, count, median, values - median, weights / weights.sum(), False)


def _tails(nodes: int) -> Floats:
    return 1 / (1 + np.exp(-np.linspace(LOGITS[0], LOGITS[-1], nodes)))


def _pooled(law: Atoms) -> tuple[Floats, Floats]:
    """Of very many atoms, neighbours are pooled at their mean. Those in the tails stay apart."""
    values, probs = law.values, law.probs
    if len(values) <= _MOST_NODES:
        return values, probs
    starts = np.union1d([0], np.searchsorted(values, law.isf(_tails(_MOST_NODES))))
    masses = np.add.reduceat(probs, starts)
    return np.add.reduceat(probs * values, starts) / masses, masses


def _spread(tables: list[_Table], level: float) -> float:
    """About how far from its centre the total can be, at the levels that matter.

    That is a distance which hardly any term passes, and some deviations of what is left.
    """
    rare_above, rare_below = min(1 - level, 0.1) / 2, min(level, 1 - level, 0.01) / 2
    # For each power of two, the mass at about that distance, as a share of what counts as rare.
    masses = np.zeros(2 * _EXPONENTS)
    for table in tables:
        offsets, probs = table.offsets[table.offsets != 0], table.probs[table.offsets != 0]
        shares = table.count * probs / np.where(offsets > 0, rare_above, rare_below)
        masses += np.bincount(np.frexp(offsets)[1] + _EXPONENTS, shares, len(masses))
    if not masses.any():
        return 1e-9 * max(abs(table.median) for table in tables) or 1e-9
    passing = np.append(np.cumsum(masses[::-1])[-2::-1], 0.0)
    distance = 2.0 ** (int(np.argmax((passing <= 1) & (masses > 0))) - _EXPONENTS)
    variance = 0.0
    for table in tables:
        near = np.clip(table.offsets / distance, -1, 1)
        variance += table.count * float(table.probs @ (near - table.probs @ near) ** 2)
    return distance * (1 + math.sqrt(-2 * math.log(rare_below) * variance))


def _round_step(least: float) -> float:
    """Whole numbers and short decimals lie on a lattice with this step, so they stay exact."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(k * power for k in (1, 2, 5, 10) if k * power >= least)


def _sum(tables: list[_Table], step: float, points: int, cut: float) -> _Lattice:
    spectrum, mean = np.ones(points // 2 + 1, dtype=complex), 0.0
    for table in tables:
        clock.checkpoint()
        places = np.clip(table.offsets, -cut, cut) / step
        below = np.floor(places)
        upper = table.probs * (places - below)
        cells = below.astype(np.int64) % points
        masses = np.bincount(cells, table.probs - upper, points)
        masses += np.bincount((cells + 1) % points, upper, points)
        spectrum *= np.fft.rfft(masses) ** table.count
        mean += table.count * float(table.probs @ places)
    first = round(mean) - points // 2
    probs = np.roll(np.fft.irfft(spectrum), -first)
    medians = math.fsum(table.count * table.median for table in tables)
    return _Lattice(medians + step * (first + np.arange(points)), probs, step, cut)

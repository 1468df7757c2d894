"""Rows for the rearrangement: how heavy each is, and at which depths the quantiles are tabulated.

A depth is a position in the tail, counted in whole units of mass from the top.
"""

from dataclasses import dataclass

import numpy as np

from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Bools, Floats, Ints
from lpbounds.solve.events.state import Window

WHOLE = 2**40

# Fractions of the tail, dense at both ends.
_ODDS = np.concatenate([np.arange(-25, -12, 0.5), np.arange(-12, 8, 0.125), np.arange(8, 25, 0.5)])
_FRACTIONS = np.concatenate([[0.0], 1 / (1 + np.exp(-_ODDS)), [1.0]])
_WIDTHS = np.diff(_FRACTIONS)
_DOUBLINGS = 2 ** np.arange(2, 40, dtype=np.int64)


@dataclass(frozen=True)
class Layout:
    """Rows of unequal weight.

    A slot's `owned` rows are cut to fit the steep parts of its quantile function, and it starts
    in them at the depths `starts`.
    """

    weights: Ints
    depths: list[Ints]  # per group, ascending to WHOLE
    owned: list[slice]  # per slot
    starts: list[Ints]  # per group


class Steepness:
    """How fast each quantile function falls across the tail.

    Rounding a row of weight w down to its lowest quantile loses slope * w^2 / 2 of the mean. For a
    given number of rows the loss is least when their density is the square root of the slope.
    """

    def __init__(self, portfolio: Portfolio, window: Window) -> None:
        self.portfolio = portfolio
        values = np.array([_quantiles(m, window.mass * _FRACTIONS) for m in portfolio.marginals])
        values = np.clip(values, window.lows[:, None], window.highs[:, None])
        self.drops = np.maximum(-np.diff(values), 0)
        self.slopes = self.drops / _WIDTHS
        self.heights = values[:, :-1] - values[:, -1:]

        # The steepest stretches get rows of their own, for as long as there is room, and as long
        # as they stand out against the slopes that all other risks bring to the same row.
        order = np.argsort(-self.slopes, axis=None)
        taken = np.cumsum((portfolio.sizes[:, None] * _WIDTHS).ravel()[order])
        rest = np.cumsum((portfolio.sizes[:, None] * self.drops).ravel()[order][::-1])[::-1]
        worthy = (taken <= 0.9) & (self.slopes.ravel()[order] > rest / 4)
        count = int(np.flatnonzero(worthy).max(initial=-1)) + 1
        self.own = np.zeros(self.slopes.shape, dtype=bool)
        self.own.ravel()[order[:count]] = True
        self.shared_slope = float(portfolio.sizes @ (self.drops * ~self.own).sum(axis=1))
        self.free = 1 - float(portfolio.sizes @ (self.own @ _WIDTHS))
        self.demand = np.sqrt(self.slopes + self.shared_slope) * _WIDTHS * self.own
        self.total = float(portfolio.sizes @ self.demand.sum(axis=1))
        self.total += self.free * np.sqrt(self.shared_slope)

    @property
    def weighted_loss(self) -> float:
        """The loss with fitted weights, times the number of rows."""
        return 1.3 * self.total**2 / 2

    @property
    def even_loss(self) -> float:
        """The loss with equal weights, times the number of rows. Identical risks share it."""
        return float(self.drops.sum()) / 2

    def layout(self, rows: int, detail: float) -> Layout:
        """About `rows` rows. Towards the bottom they shrink until one spans less than `detail`."""
        portfolio = self.portfolio
        density = rows / max(self.total, 1e-300)
        # The last row decides the bound when one risk's own quantile does.
        shrinking = self.own & (_FRACTIONS[:-1] > 0.5) & (self.heights > detail)
        rough = np.sqrt(self.drops * _WIDTHS)
        scaled = rough.sum(axis=1) * np.sqrt(portfolio.sizes)
        points = scaled * scaled.sum() / max(0.3 * self.total**2 / rows, 1e-300)

        weights: list[Ints] = []
        owned, starts, depths, first = [], [], [], 0
        for g, size in enumerate(portfolio.sizes.tolist()):
            counts = self.demand[g] * density + shrinking[g] * np.diff(
                _ODDS, prepend=-26, append=26
            )
            tops, bottoms = _cut(counts, self.own[g])
            starts.append(bottoms)
            weights += [bottoms - tops] * size
            owned += [
                slice(first + i * len(tops), first + (i + 1) * len(tops)) for i in range(size)
            ]
            first += size * len(tops)
            even = _even(rough[g], _FRACTIONS, int(min(points[g], 4 * rows)) + 16)
            fixed = [bottoms, _DOUBLINGS, WHOLE - _DOUBLINGS, [WHOLE]]
            depths.append(_distinct(np.concatenate([even[1:], *fixed])))
        left = WHOLE - sum(int(w.sum()) for w in weights)
        shared = (
            int(max(self.free * np.sqrt(self.shared_slope) * density, rows * self.free / 8)) + 1
        )
        weights.append(np.diff(np.linspace(0, left, shared + 1).round()).astype(np.int64))
        return Layout(np.concatenate(weights), depths, owned, starts)


def _quantiles(marginal: Marginal, u: Floats) -> Floats:
    """Smoothed, except where the smoothing would blur the edge of a lone atom."""
    mixed = not marginal.is_discrete and len(marginal.profile.atoms(-np.inf, np.inf))
    return marginal.isf(u) if mixed else marginal.profile.at(u)


def _cut(counts: Floats, own: Bools) -> tuple[Ints, Ints]:
    """The top and bottom depths of rows that tile each run of owned stretches."""
    borders = np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2)
    tops: list[Ints] = [np.zeros(0, dtype=np.int64)]
    bottoms = tops.copy()
    for start, stop in borders:
        run = counts[start:stop]
        edges = _distinct(_even(run, _FRACTIONS[start : stop + 1], int(run.sum()) + 1))
        tops.append(edges[:-1])
        bottoms.append(edges[1:])
    return np.concatenate(tops), np.concatenate(bottoms)


def _even(amounts: Floats, fractions: Floats, count: int) -> Ints:
    """Depths that divide the amounts, which lie between the fractions, into equal parts."""
    running = np.append(0.0, np.cumsum(amounts))
    found = np.interp(np.linspace(0, running[-1], count + 1), running, fractions)
    found[[0, -1]] = fractions[[0, -1]]
    return np.asarray(found * WHOLE).astype(np.int64)


def _distinct(depths: Ints) -> Ints:
    depths = np.sort(depths, kind="stable")
    return depths[np.append(True, depths[1:] != depths[:-1])]

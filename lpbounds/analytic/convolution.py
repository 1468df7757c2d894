"""The search for the best ramps f_i(x) = clip((x - r_i) / t, 0, 1).

They give the dual bound of Embrechts and Puccetti (2006), for unequal marginals the convolution
bound of Blanchet, Lam, Liu and Wang. In terms of tail probabilities: split p into b_1 + ... + b_n
and a common width b_0. The sum of each quantile function's mean over [b_i, b_i + b_0] bounds the
worst VaR, and r_i is the quantile at b_i + b_0. Every split is valid, so the search may estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpbounds.heuristics.profile import LOGITS, logit
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import HUGE, Floats, Ints

# A width is searched in log-odds against the rest of the mass, and a start as a share of that rest.
# The first grids span all that floats can tell apart, and are closest where optima usually lie.
_FIRST_WIDTHS = np.concatenate([[-23.0, -19.0], np.linspace(-15.0, 9.0, 13), [12.0, 15.0]])
_FIRST_SHARES = np.concatenate([[0.0], 1 / (1 + np.exp(-np.linspace(-24, 6, 31))), [1.0]])

_LEAST_ODDS = -25
# Beyond these odds the rest is lost in rounding. A mass of 1 needs more: its risks are unbounded.
_MOST_ODDS, _MOST_ODDS_OF_WHOLE = 18, 30
# Later grids lie around the last best point, within a radius in logarithms. It starts at the first
# grid's spacing, and shrinks by a little less than the three spacings that it holds.
_FIRST_RADIUS = 2.0
_SHRINKAGE = 2.7
_AROUND = np.linspace(-1, 1, 7)
_SHARES_AROUND = np.linspace(-1, 1, 14)
# Prices are less certain than widths, so their grid is wider by this factor.
_PRICE_RADIUS = 1.5
# Half of these shrink the radius to 1e-5, and the others are for walking.
_MOST_GRIDS = 24
# These find a price that can span hundreds of orders of magnitude to about a percent.
_PRICE_BISECTIONS = 16

# What is made small, from the value of a split and its width.
Score = Callable[[Floats, Floats], Floats]


def _value(value: Floats, width: Floats) -> Floats:
    return value


@dataclass(frozen=True)
class Split:
    """A split of the tail mass. Slot i takes b_i = `starts[pieces[i]]`."""

    mass: float
    width: float
    starts: Floats
    groups: Ints  # of each piece
    pieces: Ints
    value: float  # the estimated bound
    length: float  # the estimated t


@dataclass(frozen=True)
class _Trial:
    """A split, and the point of the search at which it was found."""

    split: Split
    score: float
    odds: float
    log_price: float
    shares: Floats


@dataclass(frozen=True)
class _Options:
    """For each width, price and group: the share bought, and two ways to add what is left.

    The rest is spread over the group, or goes to one of its risks. The arrays have the shape
    (widths, prices, groups, 3).
    """

    shares: Floats
    means: Floats  # of the quantile function, over the width that starts at the share
    ends: Floats  # the quantile at the end of that width


class QuantileTable:
    """Every group's quantile function, linear between tail probabilities even in log-odds."""

    def __init__(self, portfolio: Portfolio, finer: int = 1, within: float = 1.0) -> None:
        """The table is `finer` than the marginals' profiles, and covers only the tail `within`."""
        self.portfolio, self.within = portfolio, within
        self.logits = np.linspace(LOGITS[0], LOGITS[-1], (len(LOGITS) - 1) * finer + 1)
        self.tails = within / (1 + np.exp(-self.logits))
        same = finer == 1 and within == 1
        values = portfolio.profiles if same else portfolio.table(self.tails)
        self.values = np.clip(values, -HUGE, HUGE)
        self._integrals = np.zeros_like(self.values)

    def comonotonic(self, u: float) -> float:
        """The sum of the quantiles at one tail probability."""
        at = np.full((len(self.values), 1), u)
        return float(self.portfolio.sizes @ self._locate(at)[2][:, 0])

    def _anchor(self, mass: float) -> None:
        """Integrate outward from within the tail, so that an extreme end swamps no difference."""
        j = int(np.searchsorted(self.tails[:-1], mass / 2))
        areas = (self.values[:, 1:] + self.values[:, :-1]) * (np.diff(self.tails) / 2)
        self._integrals[:, j] = 0
        self._integrals[:, j + 1 :] = np.cumsum(areas[:, j:], axis=1)
        self._integrals[:, :j] = -np.cumsum(areas[:, :j][:, ::-1], axis=1)[:, ::-1]

    def _locate(self, u: Floats) -> tuple[Ints, Floats, Floats]:
        """For u of shape (..., G, M): the flat index of the point before, the gap, the quantile."""
        step = self.logits[1] - self.logits[0]
        place = (logit(u / self.within) - self.logits[0]) / step
        j = np.minimum(place.astype(np.intp), len(self.tails) - 2)
        gap = u - self.tails[j]
        flat = j + np.arange(len(self.values))[:, None] * len(self.tails)
        left, right = self.values.take(flat), self.values.take(flat + 1)
        fraction = np.clip(gap / (self.tails[j + 1] - self.tails[j]), 0, 1)
        return flat, gap, left + (right - left) * fraction

    def _means(self, start: Floats, width: Floats) -> tuple[Floats, Floats]:
        """The mean quantile over [start, start + width], and the quantile at the end."""
        flat, gap, value = self._locate(np.stack([start, start + width]))
        integral = self._integrals.take(flat) + gap * (self.values.take(flat) + value) / 2
        return np.clip((integral[1] - integral[0]) / width, value[1], value[0]), value[1]

    def best_split(
        self, mass: float, precision: float, least_width: float = 0.0, score: Score = _value
    ) -> Split:
        """Search coarse grids of splits, then ever finer ones, down to a relative `precision`."""
        self._anchor(mass)
        shares = np.broadcast_to(_FIRST_SHARES, (len(self.values), len(_FIRST_SHARES)))
        least = max(np.log(max(least_width, 1e-300) / (mass - least_width)), _LEAST_ODDS)
        widths = np.unique(np.maximum(_FIRST_WIDTHS, least))
        best = centre = self._best_of(mass, widths, shares, None, score)
        radius = _FIRST_RADIUS
        for _ in range(_MOST_GRIDS):
            clock.checkpoint()
            found = self._best_near(centre, radius, least, score)
            # While the best point is at the border and still gains, the grid moves and keeps size.
            at_border = abs(found.odds - centre.odds) > 0.9 * radius
            gains = best.score - found.score > precision**2 * abs(found.split.value) / 4
            best = min(best, found, key=lambda trial: trial.score)
            centre = found
            if not (at_border and gains):
                if radius < 3 * precision:  # The widths lie a third of the radius apart.
                    break
                radius /= _SHRINKAGE
        return best.split

    def _best_near(self, centre: _Trial, radius: float, least_odds: float, score: Score) -> _Trial:
        mass = centre.split.mass
        most_odds = _MOST_ODDS_OF_WHOLE if mass == 1 else _MOST_ODDS
        widths = np.clip(centre.odds + radius * _AROUND, least_odds, most_odds)
        shares = np.maximum(centre.shares, 1e-15)[:, None] * np.exp(radius * _SHARES_AROUND)
        shares[:, 0] = 0  # A group can always buy nothing.
        log_prices = centre.log_price + _PRICE_RADIUS * radius * _AROUND
        return self._best_of(mass, widths, np.minimum(shares, 1), log_prices, score)

    def _best_of(
        self, mass: float, odds: Floats, shares: Floats, log_prices: Floats | None, score: Score
    ) -> _Trial:
        """The best split with a width from `odds` (B,) and starts from `shares` (G, M).

        Each group buys the share that is best at a price, and one group takes what is left. Where
        the means are convex, the best price leaves nothing; elsewhere it has to be searched for.
        """
        sizes = self.portfolio.sizes
        width = (mass / (1 + np.exp(-odds)))[:, None, None]
        rest = (mass / (1 + np.exp(odds)))[:, None, None]
        costs, _ = self._means(rest * shares, width)
        tried = _prices_to_try(costs, shares, sizes, log_prices)
        picks = np.argmin(costs[:, None] + np.exp(tried)[..., None, None] * shares, axis=-1)
        options = self._options(shares[np.arange(len(shares)), picks], rest, width)
        takers = np.stack([sizes, np.ones_like(sizes)], axis=-1)
        gains = (options.means[..., :1] - options.means[..., 1:]) * takers
        # A total that cancels a huge term is not to be trusted.
        totals = (options.means[..., 0] @ sizes)[..., None, None] - gains + 1e-12 * np.abs(gains)
        scores = score(totals, width[..., None])
        b, k, g, way = map(int, np.unravel_index(np.argmin(scores), scores.shape))

        # A piece for each group, and a last one for the risks of g that take what is left.
        starts, means, ends = (
            np.append(each[b, k, :, 0], each[b, k, g, way + 1])
            for each in (options.shares, options.means, options.ends)
        )
        pieces = self._pieces(g, takers[g, way])
        used, renumbered = np.unique(pieces, return_inverse=True)
        split = Split(
            mass=mass,
            width=width[b].item(),
            starts=starts[used] * rest[b].item(),
            groups=np.append(np.arange(len(sizes)), g)[used],
            pieces=renumbered,
            value=float(means[pieces].sum()),
            length=float((means - ends)[pieces].sum()),
        )
        if takers[g, way] == sizes[g] and k == 0:
            # At the clearing price what is left is only the grid's error, so the search follows it.
            starts[g] = starts[-1]
        best = float(scores[b, k, g, way])
        return _Trial(split, best, float(odds[b]), float(tried[b, k]), starts[:-1])

    def _options(self, bought: Floats, rest: Floats, width: Floats) -> _Options:
        sizes = self.portfolio.sizes
        left = np.maximum(1 - bought @ sizes, 0)[..., None]
        shares = np.stack([bought, bought + left / sizes, bought + left], axis=-1)
        return _Options(shares, *self._means(rest[:, None] * shares, width[:, None]))

    def _pieces(self, group: int, takers: int) -> Ints:
        """Each slot's group, except that so many of one group form a new last piece."""
        pieces = self.portfolio.groups.copy()
        first = self.portfolio.spans[group].start
        pieces[first : first + takers] = len(self.portfolio.sizes)
        return pieces

    def mass_at(self, s: float, precision: float, score: Score = _value) -> float | None:
        """The tail mass whose best split has the value s, or None if no mass below 1 has."""
        from scipy.optimize import brentq

        def excess(odds: float) -> float:
            """Compressed, since heavy tails would otherwise defeat the interpolation."""
            value = self.best_split(1 / (1 + np.exp(-odds)), precision, score=score).value
            return float(np.arcsinh((value - s) / (abs(s) + abs(self.comonotonic(0.5)) + 1e-300)))

        # The comonotonic sum and the union bound put the answer within a factor n.
        reaching = int(np.count_nonzero(self.portfolio.sizes @ self.values >= s))
        low = self.logits[max(reaching - 2, 0)]
        most = self.portfolio.n * self.tails[min(reaching + 1, len(self.tails) - 1)]
        high = min(float(logit(np.array(most))), 23.0)
        if excess(high) > 0:
            return None
        odds = low if excess(low) <= 0 else brentq(excess, low, high, xtol=precision / 8)
        return float(1 / (1 + np.exp(-odds)))


def _prices_to_try(costs: Floats, shares: Floats, sizes: Ints, near: Floats | None) -> Floats:
    """Per width, log prices from the clearing one up: those `near`, or else a wide range."""
    clearing, highest = _clearing_prices(costs, shares, sizes)
    if near is not None:
        return np.column_stack([clearing, np.maximum(clearing, near)])
    # About as far apart as the first widths, and over as many orders as the first shares.
    return clearing + np.minimum(highest - clearing, 24) * np.linspace(0, 1, 12)


def _clearing_prices(costs: Floats, shares: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    """For `costs` (B, G, M): log prices at which the shares bought add to at most 1, and to 0."""
    drop = (costs[..., :-1] - costs[..., 1:]) / np.maximum(np.diff(shares), 1e-300)
    drop[:, np.diff(shares) <= 0] = 0
    high = np.log(np.maximum(drop.max(axis=(1, 2)), 1e-300)) + 0.01
    low = np.minimum(np.log(np.where(drop > 0, drop, np.inf).min(axis=(1, 2))), high) - 0.01
    highest = high
    rows = np.arange(len(shares))
    for _ in range(_PRICE_BISECTIONS):
        middle = (low + high) / 2
        picks = np.argmin(costs + np.exp(middle)[:, None, None] * shares, axis=2)
        over = shares[rows, picks] @ sizes > 1
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return high[:, None], highest[:, None]

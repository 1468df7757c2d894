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

_FIRST_WIDTHS = np.concatenate([[-23.0, -19.0], np.linspace(-15.0, 9.0, 13), [12.0, 15.0]])
_FIRST_SHARES = np.concatenate([[0.0], 1 / (1 + np.exp(-np.linspace(-24, 6, 31))), [1.0]])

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


class QuantileTable:
    """Every group's quantile function, linear between tail probabilities even in log-odds."""

    def __init__(self, portfolio: Portfolio, finer: int = 1, within: float = 1.0) -> None:
        """The table is `finer` than the marginals' profiles, and covers only the tail `within`."""
        self.portfolio, self.within = portfolio, within
        self.logits = np.linspace(LOGITS[0], LOGITS[-1], (len(LOGITS) - 1) * finer + 1)
        self.tails = within / (1 + np.exp(-self.logits))
        same = finer == 1 and within == 1
        values = [m.profile.values if same else m.isf(self.tails) for m in portfolio.marginals]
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
        least = max(np.log(max(least_width, 1e-300) / (mass - least_width)), -25)
        best = centre = self._best_of(
            mass, np.unique(np.maximum(_FIRST_WIDTHS, least)), shares, None, score
        )
        radius = 2.0
        for _ in range(24):
            clock.checkpoint()
            widths = np.clip(
                centre.odds + radius * np.linspace(-1, 1, 7), least, 30 if mass == 1 else 18
            )
            shares = np.maximum(centre.shares, 1e-15)[:, None] * np.exp(
                radius * np.linspace(-1, 1, 14)
            )
            shares[:, 0] = 0
            log_prices = centre.log_price + 1.5 * radius * np.linspace(-1, 1, 7)
            found = self._best_of(mass, widths, np.minimum(shares, 1), log_prices, score)
            at_border = abs(found.odds - centre.odds) > 0.9 * radius
            gain = best.score - found.score
            walking = at_border and gain > precision**2 * abs(found.split.value) / 4
            best, centre = min(best, found, key=lambda trial: trial.score), found
            if not walking:
                if radius < 3 * precision:
                    break
                radius /= 2.7
        return best.split

    def _best_of(
        self, mass: float, odds: Floats, shares: Floats, log_prices: Floats | None, score: Score
    ) -> _Trial:
        """The best split with a width from `odds` (B,) and starts from `shares` (G, M).

        Each group buys the share that is best at a price, and one group takes what is left. Where
        the means are convex, the best price leaves nothing; elsewhere it has to be searched for.
        """
        sizes = self.portfolio.sizes
        width = (mass / (1 + np.exp(-odds)))[:, None, None]
        budget = (mass / (1 + np.exp(odds)))[:, None, None]
        costs = self._means(budget * shares, width)[0]
        clearing, highest = _clearing_prices(costs, shares, sizes)
        if log_prices is None:
            tried = clearing + np.minimum(highest - clearing, 24) * np.linspace(0, 1, 12)
        else:
            tried = np.column_stack([clearing, np.maximum(clearing, log_prices)])
        picks = np.argmin(costs[:, None] + np.exp(tried)[..., None, None] * shares, axis=-1)
        chosen = shares[np.arange(len(shares)), picks]  # (B, prices, G)
        # The rest is spread over a group, or goes to one of its risks.
        spare = np.maximum(1 - chosen @ sizes, 0)[..., None]
        options = np.stack([chosen, chosen + spare / sizes, chosen + spare], axis=-1)
        means, ends = self._means(budget[:, None] * options, width[:, None])
        takers = np.stack([sizes, np.ones_like(sizes)], axis=-1)
        gains = (means[..., :1] - means[..., 1:]) * takers
        # A total that cancels a huge term is not to be trusted.
        totals: Floats = (means[..., 0] @ sizes)[..., None, None] - gains + 1e-12 * np.abs(gains)
        totals = score(totals, width[..., None])
        b, k, g, option = map(int, np.unravel_index(np.argmin(totals), totals.shape))

        pieces = self.portfolio.groups.copy()
        first = self.portfolio.spans[g].start
        pieces[first : first + takers[g, option]] = len(sizes)
        starts, middles, corners = (
            np.append(each[b, k, :, 0], each[b, k, g, option + 1])
            for each in (options, means, ends)
        )
        used, renumbered = np.unique(pieces, return_inverse=True)
        split = Split(
            mass=mass,
            width=width[b].item(),
            starts=starts[used] * budget[b].item(),
            groups=np.append(np.arange(len(sizes)), g)[used],
            pieces=renumbered,
            value=float(middles[pieces].sum()),
            length=float((middles - corners)[pieces].sum()),
        )
        if takers[g, option] == sizes[g] and k == 0:
            starts[g] = starts[-1]
        return _Trial(
            split, float(totals[b, k, g, option]), float(odds[b]), float(tried[b, k]), starts[:-1]
        )

    def mass_at(self, s: float, precision: float, score: Score = _value) -> float | None:
        """The tail mass whose best split has the value s, or None if no mass below 1 has."""
        from scipy.optimize import brentq

        def excess(odds: float) -> float:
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


def _clearing_prices(costs: Floats, shares: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    """For `costs` (B, G, M): log prices at which the shares bought add to at most 1, and to 0."""
    drop = (costs[..., :-1] - costs[..., 1:]) / np.maximum(np.diff(shares), 1e-300)
    drop[:, np.diff(shares) <= 0] = 0
    high = np.log(np.maximum(drop.max(axis=(1, 2)), 1e-300)) + 0.01
    low = np.minimum(np.log(np.where(drop > 0, drop, np.inf).min(axis=(1, 2))), high) - 0.01
    highest, rows = high, np.arange(len(shares))
    for _ in range(16):
        middle = (low + high) / 2
        picks = np.argmin(costs + np.exp(middle)[:, None, None] * shares, axis=2)
        over = shares[rows, picks] @ sizes > 1
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return high[:, None], highest[:, None]

"""Splits the upper mass p of risks with falling densities into an edge and a middle.

The middle has the mass b, and on it each risk runs from an origin r over one common length L. On
the edge one risk lies beyond that stretch, which it does with the probability `beyond`:

    S(r) - S(r + L) = b,    beyond = S(r + L),    b + the sum of beyond = p.

The split is balanced if the risks' means above their origins add to L. Nothing here is trusted.
"""

from dataclasses import dataclass

import numpy as np

from lpbounds.model.marginals.bulk import Bulk
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints

_MOST_STEPS = 80
# Newton's method squares the error, so the step after one this small would change nothing.
_LAST_STEP = 1e-5
# The log-odds of the middle against the edge. In a narrower middle, the differences that make up
# the equations would lose too many digits. A lighter edge would change no digit.
LEAST_ODDS, MOST_ODDS = -12.0, 32.0
_FIRST_ODDS, _FIRST_STRIDE = 1.0, 2.0
# Where a density is flat, a length does not change with the mass beyond it.
_LEAST_SLOPE = 1e-7
_NEARLY_EQUAL = 0.7
_LEAST_BEYOND = 1e-60
_TINY = 1e-300


@dataclass(frozen=True)
class Split:
    """For k masses at once. The first two have the shape (k, 1), and the others (k, G)."""

    width: Floats
    length: Floats
    beyond: Floats
    origins: Floats

    def edges(self, sizes: Ints) -> Floats:
        """Where its ramps end: the floor of the total, if it is balanced."""
        return self.origins @ sizes + self.length[:, 0]


def balanced_split(bulk: Bulk, sizes: Ints, masses: Floats) -> Split:
    if sizes.sum() == 2:
        return _opposed(bulk, sizes, masses[:, None])
    return _solved(bulk, sizes, masses[:, None], np.full((len(masses), 1), _FIRST_ODDS), True)


def split_at(bulk: Bulk, sizes: Ints, odds: float) -> Split:
    """Of the whole mass, with these log-odds of the middle against the edge."""
    return _solved(bulk, sizes, np.ones((1, 1)), np.full((1, 1), odds), False)


def _solved(bulk: Bulk, sizes: Ints, mass: Floats, odds: Floats, balance: bool) -> Split:
    """Newton's method, in logarithms. The masses add up at every step, which keeps it steady."""
    weights = sizes[:, None].astype(float)
    beyond = np.minimum(bulk.sf_at_bottom, mass)
    stride, last = np.full_like(odds, _FIRST_STRIDE), np.zeros_like(odds)
    change = np.inf
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            clock.checkpoint()
            width, edge = mass / (1 + np.exp(-odds)), mass / (1 + np.exp(odds))
            beyond = np.maximum(beyond * (edge / (beyond @ weights)), _LEAST_BEYOND)
            middle = _Middle(bulk, weights, width, beyond)
            if not change > _LAST_STEP:
                break
            shared, length = middle.shared_out(edge)
            moved = np.abs(shared - beyond) @ weights / edge
            if balance:
                step, by_odds = middle.towards_balance(shared, length, edge / mass)
                # While the lengths are far from equal, they say little of the balance.
                step = np.where(middle.misfit(length) < _NEARLY_EQUAL, step, 0.0)
                stride = np.where(step * last < 0, np.minimum(stride, np.abs(last)) / 2, stride)
                longest = np.maximum(stride, odds * (step > 0) * (stride == _FIRST_STRIDE))
                step = (
                    np.clip(odds + np.clip(step, -longest, longest), LEAST_ODDS, MOST_ODDS) - odds
                )
                shared, odds = shared * np.exp(np.clip(by_odds * step, -20, 20)), odds + step
                last, moved = np.where(step == 0, last, step), moved + np.abs(step)
            change = float(np.nanmax(np.maximum(moved, middle.misfit(length)), initial=0.0))
            beyond = np.minimum(shared, bulk.sf_at_bottom * (1 - 1e-6))
        length = middle.means @ weights if balance else middle.lengths.max(axis=1, keepdims=True)
    return Split(width, length, beyond, middle.origins)


class _Middle:
    """The risks' middle parts, for some masses beyond them. Their lengths may not be equal yet."""

    def __init__(self, bulk: Bulk, weights: Floats, width: Floats, beyond: Floats) -> None:
        self.bulk, self.weights, self.width, self.beyond = bulk, weights, width, beyond
        self._points = bulk.isf(np.array([np.minimum(beyond + width, 1.0), beyond]))
        self.origins = self._points[0]
        self.lengths = self._points[1] - self.origins + _TINY
        self.means = np.maximum(bulk.area(self._points) - beyond * self.lengths, 0.0) / width

    def shared_out(self, edge: Floats) -> tuple[Floats, Floats]:
        """The masses beyond at which, by tangents, all lengths are equal, and that log length."""
        paces = 1 / (self.bulk.pdf(self._points) + _TINY)
        # Within an atom at the bottom, an origin stands still.
        self._pace = np.where(self.beyond + self.width < self.bulk.sf_at_bottom, paces[0], 0.0)
        slopes = self.beyond * (paces[1] - self._pace) / self.lengths
        self._give = 1 / np.clip(slopes, _LEAST_SLOPE, 1e3)
        logs, shares = np.log(self.lengths), np.log(self.beyond / edge)
        # At either of these lengths the masses add to too much, so the steps rise to the root.
        yielding = self.beyond * self._give
        length = np.maximum(
            (logs + shares / self._give).max(axis=1, keepdims=True),
            (yielding * logs) @ self.weights / (yielding @ self.weights),
        )
        for _ in range(_MOST_STEPS):
            found = np.exp(shares + (logs - length) * self._give)
            total = found @ self.weights
            if not (total > 1.01).any():
                break
            length = length + np.log(total) * total / ((found * self._give) @ self.weights)
        nudge = np.log(total) * total / ((found * self._give) @ self.weights)
        return edge * found * np.exp(-nudge * self._give), length + nudge

    def misfit(self, length: Floats) -> Floats:
        """How far the log lengths are from this one. A risk with no mass beyond may fall short."""
        longer = np.log(self.lengths) - length
        counts = self.beyond > 1e-4 * self.beyond.max(axis=1, keepdims=True)
        return np.maximum(longer, -longer * counts).max(axis=1, keepdims=True)

    def towards_balance(
        self, shared: Floats, length: Floats, share: Floats
    ) -> tuple[Floats, Floats]:
        """The step in the log-odds, and how the logarithms of the masses beyond follow them.

        `share` is the edge's share of the mass, and the rate at which the log width follows.
        """
        weights, width, pace = self.weights, self.width, self._pace
        stretch = share * width * pace / self.lengths
        yielding = shared * self._give
        lengthens = ((yielding * stretch) @ weights + share * width) / (yielding @ weights)
        by_odds = (stretch - lengthens) * self._give
        by_beyond = pace - self.lengths / width
        rises = (by_beyond * shared * by_odds + (pace * width - self.means) * share) @ weights
        total = self.means @ weights
        surplus = np.log(total) - length + (by_beyond * (shared - self.beyond)) @ weights / total
        return surplus / np.maximum(lengthens - rises / total, 1e-9), by_odds


def _opposed(bulk: Bulk, sizes: Ints, mass: Floats) -> Split:
    """Two risks have no middle. They move against each other, and meet at equal densities."""
    # The first risk's share of the mass, in log-odds. It is a half if the two are alike.
    centre, radius = np.zeros((len(mass), 1)), 25.0 * (len(sizes) - 1)
    signs, places = np.array([1.0, -1.0])[: len(sizes)], np.linspace(-1, 1, 65)
    while radius > 1e-12:
        odds = centre + radius * places
        tails = mass[..., None] / (1 + np.exp(-odds[..., None] * signs))
        densities = np.where(tails < bulk.sf_at_bottom, bulk.pdf(bulk.isf(tails)), np.inf)
        before = np.count_nonzero(densities[..., 0] < densities[..., 1], axis=1)[:, None]
        centre += radius * (np.clip(before, 1, 64) - 32.5) / 32
        radius /= 64
    beyond = mass / (1 + np.exp(-centre * signs))
    return Split(0 * mass, 0 * mass, beyond, bulk.isf(beyond))

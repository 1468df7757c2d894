"""The law on paths that has every link's table and reaches the target most often.

A path gets its probability under the Markov chain of the tables, times exp(-toll) for the pair of
nodes of each link, and times 1 + exp(sharpness) if it reaches the target. Each link's tolls are set
in turn so that it has its table (Sinkhorn's method, with Nesterov's momentum). As the sharpness
grows, the law approaches the LP's solution, and the growth of the tolls its prices. A sweep is a
few products of matrices, so the lattice can be several times finer than an LP solver could manage.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from lpbounds.certificates.facts.chains.paths import Paths
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats

# A mass below this is lost in the rounding of a copula.
_LEAST_ROOM = 1e-16
# Added to the tables, it keeps their products clear of subnormal numbers, which are slow.
NEGLIGIBLE = 1e-150


class Scaling:
    """The last sweep leaves, for each link, the weights of the partial paths on its two sides, and
    the share of each entry of its table that reaches the target."""

    # Twice the last would take the weights past the range of floats.
    _sharpness: tuple[int, ...] = (0, 4, 8, 16, 32, 64, 128, 256)
    # For each. With three times as many, the benchmark's ends move by less than a step does.
    _sweeps = 50

    def __init__(self, paths: Paths, masses: Sequence[Floats]) -> None:
        self.paths = paths
        first, *later = (np.maximum(own, _LEAST_ROOM) for own in masses)
        self._markov = [first, *(own / own.sum(axis=1, keepdims=True) for own in later)]
        # Neighbouring tables have to agree to the last digits, or else the tolls would drift.
        self.rooms = [first]
        for own in self._markov[1:]:
            self.rooms.append(self.rooms[-1].sum(axis=0)[:, None] * own)
        self.lefts: list[Floats] = []
        self.rights: list[Floats] = []
        self.shares: list[Floats] = []
        self._weights: list[Floats] = []

    def solve(self) -> list[Floats] | None:
        """The prices, unless the weights have left the range of floats."""
        with np.errstate(all="ignore"):
            prices = self._sharpen()
        tables = (*prices, *self.lefts, *self.rights, *self.shares, *self._weights)
        return prices if all(np.isfinite(own).all() for own in tables) else None

    def _sharpen(self) -> list[Floats]:
        """Each sharpness starts from the tolls that those before predict."""
        tolls: list[Floats] = [np.zeros(room.shape) for room in self.rooms]
        prices = tolls
        for last, sharpness in itertools.pairwise(self._sharpness):
            rise = sharpness - last
            guess = [toll + rise * price for toll, price in zip(tolls, prices, strict=True)]
            before, tolls = tolls, levelled(self._settle(guess, sharpness))
            prices = [(new - old) / rise for new, old in zip(tolls, before, strict=True)]
        return prices

    def _sweep(self, tolls: Sequence[Floats], sharpness: float) -> list[Floats]:
        clock.checkpoint()
        paths, links, start = self.paths, len(tolls), np.exp(sharpness / 2)
        self._weights = [own * np.exp(-toll) for own, toll in zip(self._markov, tolls, strict=True)]
        rights, any_rights = [paths.behind(links - 1, paths.last(start), 0.0)], [paths.last(1.0)]
        for k in reversed(range(1, links)):
            rights.append(paths.behind(k - 1, self._weights[k] @ rights[-1] + NEGLIGIBLE, 0.0))
            any_rights.append(self._weights[k] @ any_rights[-1])
        self.rights, self.lefts, self.shares, found = rights[::-1], [], [], []
        left, any_left = paths.first(start, 0.0), np.ones(paths.sizes[0])
        for k, (markov, room) in enumerate(zip(self._markov, self.rooms, strict=True)):
            reaching = left @ self.rights[k].T
            total = reaching + np.outer(any_left, any_rights[-1 - k]) + NEGLIGIBLE
            weights = room / total
            found.append(np.log(markov / weights))
            self.lefts.append(left)
            self.shares.append(reaching / total)
            if k + 1 < links:
                left = paths.ahead(k, weights.T @ left + NEGLIGIBLE, 0.0, np.add)
                any_left = any_left @ weights
        return found

    def _settle(self, tolls: Sequence[Floats], sharpness: float) -> list[Floats]:
        found = guess = levelled(tolls)
        run, best = 0, np.inf
        for _ in range(self._sweeps):
            last, found = found, self._sweep(guess, sharpness)
            # The dual objective falls in every plain sweep. If it rises, momentum has overshot.
            value = sum(float(np.vdot(*two)) for two in zip(found, self.rooms, strict=True))
            run, best = (run + 1 if value <= best else 0), value
            push = run / (run + 3)
            guess = [a + push * np.clip(a - b, -1, 1) for a, b in zip(found, last, strict=True)]
        return found

    @property
    def mass(self) -> float:
        return float(np.vdot(self.shares[-1], self.rooms[-1]))

    def binding(self) -> list[Floats]:
        """For each risk, the law of its node on the paths that only just reach the target."""
        paths, right = self.paths, self.paths.last(1.0)
        laws = []
        for k in reversed(range(len(self.rooms))):
            passes = np.add.outer(paths.values[k + 1], paths.sums[k]) > paths.target
            right = np.where(passes, 0.0, paths.behind(k, right, 0.0))
            joint = self._weights[k] * (self.lefts[k] @ right.T)
            laws.append(joint / max(joint.sum(), 1e-300))
            right = self._weights[k] @ right
            right /= max(right.max(), 1e-300)
        return [laws[-1].sum(axis=1), *(own.sum(axis=0) for own in reversed(laws))]


def levelled(costs: Sequence[Floats]) -> list[Floats]:
    """With the same total on every path, and 0 as the least in each row of the later links."""
    found = list(costs)
    for k in reversed(range(1, len(found))):
        least = found[k].min(axis=1)
        found[k - 1], found[k] = found[k - 1] + least, found[k] - least[:, None]
    return found

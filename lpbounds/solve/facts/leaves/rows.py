"""Rows for one slab after another, each rearranged from its neighbour's order."""

import math

import numpy as np

from lpbounds.certificates.facts.leaves.tails import Tails
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.solve.facts.leaves.ramps import best_starts, chances

# A neighbour's order of the rows settles in a sweep or two, and a random one in about ten.
_WARM_SWEEPS, _COLD_SWEEPS = 2, 12
# Rows hold less mass than the ramps allow. The logarithm of the part that they give up is looked
# for from this least value on, and to this precision.
_LEAST_LOSS, _PRECISION = -16.0, 0.25
# Far more than a check loses to rounding, as a part of the values' size.
_MARGIN = 1e-13


class Order:
    """For each leaf, the rank that it has in each row."""

    def __init__(self, leaves: int, rows: int) -> None:
        self.ranks = np.random.default_rng(0).permuted(
            np.tile(np.arange(rows), (leaves, 1)), axis=1
        )
        self._sweeps = _COLD_SWEEPS

    def level(self, columns: Floats) -> Floats:
        """Oppose each leaf to the rest. `columns` has its values by rank, and the result by row."""
        values, ascending = self.arranged(columns), np.arange(columns.shape[1])
        totals = values.sum(axis=0)
        for i in list(range(len(columns))) * self._sweeps:
            others = totals - values[i]
            self.ranks[i, np.argsort(-others)] = ascending
            values[i] = columns[i, self.ranks[i]]
            totals = others + values[i]
        self._sweeps = _WARM_SWEEPS
        return values

    def arranged(self, columns: Floats) -> Floats:
        return np.take_along_axis(columns, self.ranks, axis=1)


def packed_rows(tails: list[Tails], needs: Floats, count: int) -> Ints:
    """For each slab, leaf and row a node, such that the rows reach the need with much mass."""
    slabs, order = np.arange(len(needs)), Order(len(tails), count)
    ceilings = chances(tails, slabs, needs, best_starts(tails, slabs, needs, np.divide))
    ceilings = np.min([ceilings, *(own.table[:, 0] for own in tails)], axis=0)
    places: Ints = np.zeros((len(needs), len(tails), count), dtype=np.int16)
    loss, drift = _LEAST_LOSS, _PRECISION / 4
    for slab, (need, ceiling) in enumerate(zip(needs.tolist(), ceilings.tolist(), strict=True)):
        clock.checkpoint()
        # Each slab tries to lose less than its neighbour, and much less while that succeeds.
        loss = max(loss - drift, _LEAST_LOSS)
        failed, enough, step, most = -math.inf, math.inf, _PRECISION, -1.0
        while True:
            mass = -ceiling * math.expm1(loss)
            rows, sums = _rearranged(tails, slab, mass, order)
            if (reached := mass * np.mean(sums >= need)) > most:
                places[slab], most = rows, reached
            failed, enough = (failed, loss) if sums.min() >= need else (loss, enough)
            if failed == -math.inf or min(enough, 0) - failed <= _PRECISION * 1.01:
                break
            loss, step = min(failed + step, (failed + min(enough, 0)) / 2), 2 * step
        drift = min(1.5 * drift, 4.0) if failed == -math.inf else _PRECISION / 4
        loss = enough if enough < 0 else failed
    return places


def _rearranged(tails: list[Tails], slab: int, mass: float, order: Order) -> tuple[Ints, Floats]:
    """The rows of a slab's upper `mass`, and their sums."""
    count = order.ranks.shape[1]
    levels = np.arange(count, 0, -1) / count * mass
    found = {own: (-own.table[slab]).searchsorted(-levels, "right") - 1 for own in {*tails}}
    values = order.level(np.array([own.nodes[found[own]] for own in tails]))
    places = np.take_along_axis(np.array([found[own] for own in tails]), order.ranks, axis=1)
    return places, values.sum(axis=0) - _MARGIN * np.abs(values).sum(axis=0)


def levelled_rows(tails: list[Tails], needs: Floats, count: int) -> Ints:
    """The same for rows that hold each slab's whole mass, and exceed the need as little as can be.

    A row's nodes lie in its cells of quantiles, where their sum comes nearest to the need.
    """
    order, levels = Order(len(tails), count), np.linspace(1, 0, 2 * count + 1)
    places: Ints = np.zeros((len(needs), len(tails), count), dtype=np.int16)
    for slab, need in enumerate(needs.tolist()):
        clock.checkpoint()
        # The first node whose tail is at most the level.
        found = {own: (-own.table[slab]).searchsorted(-levels * (1 - 1e-9)) for own in {*tails}}
        points = np.array([own.nodes.take(found[own], mode="clip") for own in tails])
        middles = order.level(points[:, 1::2])
        lacking = need - middles.sum(axis=0)
        ends = np.where(
            lacking > 0, order.arranged(points[:, 2::2]), order.arranged(points[:, :-1:2])
        )
        room = np.abs((ends - middles).sum(axis=0))
        parts = np.divide(np.abs(lacking), room, out=np.ones(count), where=np.abs(lacking) < room)
        for k, (own, values) in enumerate(
            zip(tails, middles + parts * (ends - middles), strict=True)
        ):
            places[slab, k] = np.rint(np.interp(values, own.nodes, np.arange(len(own.nodes))))
    return places

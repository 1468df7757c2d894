"""Enclosures, to second order, of a copula that is concave in each rank."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from lpbounds.certificates.facts.table.rows import along
from lpbounds.model.dependence.closed_forms import Independence
from lpbounds.model.dependence.copula import Copula, cdf_on_grid
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import EPS, Floats, Ints

# These decide how tight the enclosures are, and never whether they hold. The copula is evaluated at
# so many ranks for each cell of an axis, within a limit that takes about a second.
_RANKS_PER_CELL = 6
_MOST_EVALUATIONS = 3e6
# Ranks are even in a blend of the arcsine, which suits a smooth copula, and of the log-odds, which
# suit one with a dependent tail. This is the weight of the log-odds.
_ODDS_WEIGHT = 0.04
_RANKS = 1 / (1 + np.exp(-np.linspace(-30, 30, 1201)))
_BLEND = np.arcsin(np.sqrt(_RANKS)) + _ODDS_WEIGHT * np.linspace(-30, 30, 1201)


class Minorant:
    """The copula's multilinear interpolant, on a grid that is fine where some ranks lie.

    Lemma: a function that is concave in each rank lies above that interpolant on any grid. The
    interpolant's mean is a product of one weight for each axis, summed over the grid.
    """

    def __init__(self, copula: Copula, ranks: Sequence[Floats]) -> None:
        self._copula = copula
        self._grids = [_spanning(own, len(ranks)) for own in ranks]

    @cached_property
    def _values(self) -> Floats:
        return _on_grid(self._copula, self._grids)

    def means(self, ranks: Sequence[Floats]) -> Floats:
        """Lower bounds on the copula's mean, where each rank is drawn from a row of its array."""
        rounding = 4 * EPS * sum(own.size for own in ranks)
        if isinstance(self._copula, Independence):
            products = reduce(np.multiply.outer, (own.mean(axis=1) for own in ranks))
            return np.asarray(products) - rounding
        means = self._values
        for own, grid in zip(ranks, self._grids, strict=True):
            means = np.tensordot(means, _weights(own, grid), axes=(0, 1))
        return means - self._copula._error - rounding


def most_means(copula: Copula, ranks: Sequence[Floats]) -> Floats:
    """Upper bounds on those means, by Jensen's inequality in one rank after another."""
    rounding = 4 * EPS * sum(own.shape[1] for own in ranks)
    return _on_grid(copula, [own.mean(axis=1) for own in ranks]) + copula._error + rounding


def allowances(copula: Copula, edges: Sequence[Floats]) -> list[Floats]:
    """For each axis i, values at the edges whose multilinear interpolant is from 0 to u_i - C(u).

    The edges ascend from above 0 up to 1, and nothing is said of lower ranks.

    Lemma: on a box, let the interpolant of u_i - C times a share lie below u_i less a majorant of
    C. Both sides are multilinear between the majorant's points, so those suffice to find the share.
    A corner takes the least share of its boxes, and smaller corners only lower an interpolant.
    """
    n = len(edges)
    if isinstance(copula, Independence):
        values = _on_grid(copula, edges) + 8 * EPS
        return [np.maximum(along(own, [i], n) - values, 0) for i, own in enumerate(edges)]
    grids = [_subdivided(np.append(0, own), n) for own in edges]
    exact = _on_grid(copula, grids)
    majorant = _majorant(exact, grids, copula._error)
    exact, grids = exact[(slice(1, None),) * n], [grid[1:] for grid in grids]
    places = [grid.searchsorted(own) for grid, own in zip(grids, edges, strict=True)]
    values = chords = exact[np.ix_(*places)]
    for grid, own in zip(grids, edges, strict=True):
        chords = np.tensordot(chords, _weights(grid[:, None], own), axes=(0, 1))
    found = []
    for i in range(n):
        clock.checkpoint()
        ranks = along(grids[i], [i], n)
        # The margin covers the interpolation's rounding.
        wanted = np.maximum(ranks - chords, 0) + 2 * copula._error
        shares = _least_around(np.clip((ranks - majorant) / wanted, 0, 1), places)
        found.append(shares * np.maximum(along(edges[i], [i], n) - values, 0) * (1 - 8 * EPS))
    return found


def _majorant(values: Floats, grids: Sequence[Floats], error: float) -> Floats:
    """Values from each grid's second rank on, whose interpolant is nowhere below the copula.

    Lemma: between two ranks, a concave function lies below the continuation of the chord before
    them. In the axes that are done, that chord's near end is bounded by the majorant so far, and
    its far end by the interpolant.
    """
    highs = values + 2 * error
    for axis, grid in enumerate(grids):
        clock.checkpoint()
        high, low = np.moveaxis(highs, axis, -1), np.moveaxis(values, axis, -1)
        steps = np.diff(grid)
        rises = (high[..., 1:-1] - low[..., :-2] + 2 * error) * (steps[1:] / steps[:-1])
        high[..., 2:] = np.maximum(high[..., 2:], (high[..., 1:-1] + rises) * (1 + 8 * EPS))
    return highs[(slice(1, None),) * len(grids)]


def _least_around(values: Floats, places: Sequence[Ints]) -> Floats:
    """At each tuple of places, the least value from the places before it to those after it."""
    for axis, own in enumerate(places):
        fine = np.moveaxis(values, axis, 0)
        starts, ends = np.append(0, own[:-1]), np.append(own[1:], own[-1])
        least = [fine[start : end + 1].min(axis=0) for start, end in zip(starts, ends, strict=True)]
        values = np.stack(least, axis=axis)
    return values


def _on_grid(copula: Copula, grids: Sequence[Floats]) -> Floats:
    budget.require(*map(len, grids), most=2**23)
    return cdf_on_grid(copula, grids)


def _spanning(ranks: Floats, n: int) -> Floats:
    """A grid that is fine from the least of these ranks to the largest, apart from 0 and 1."""
    ends = ranks[ranks > 0].min(initial=1), ranks[ranks < 1].max(initial=0)
    return _subdivided(np.unique([0, *ranks[:, 0], *ends, 1]), n)


def _subdivided(edges: Floats, n: int) -> Floats:
    """Edges that ascend from 0 to 1, with more ranks between them.

    The first and the last cell stay whole, since the log-odds have no end there.
    """
    blend = np.interp(edges[1:-1], _RANKS, _BLEND)
    count = min(_RANKS_PER_CELL * len(edges), _MOST_EVALUATIONS ** (1 / n)) - len(edges) / 2
    step = max(float(np.ptp(blend)) if len(blend) else 0.0, 1e-9) / max(count, 1)
    parts = np.ceil(np.diff(blend) / step).astype(np.int64)
    between = [
        np.interp(np.linspace(low, high, k + 1)[1:-1], _BLEND, _RANKS)
        for low, high, k in zip(blend, blend[1:], parts, strict=False)
    ]
    return np.unique(np.concatenate([edges, *between]))


def _weights(points: Floats, grid: Floats) -> Floats:
    """For each row of points, the mean weights of the grid's ranks in a linear interpolation."""
    cells = np.clip(grid.searchsorted(points, side="right") - 1, 0, len(grid) - 2)
    shares = (points - grid[cells]) / np.diff(grid)[cells]
    weights, rows = np.zeros((len(points), len(grid))), np.arange(len(points))[:, None]
    np.add.at(weights, (rows, cells), 1 - shares)
    np.add.at(weights, (rows, cells + 1), shares)
    return weights / points.shape[1]

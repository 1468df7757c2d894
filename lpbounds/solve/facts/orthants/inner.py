"""A coupling from the LP on boxes of ranks."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from lpbounds.certificates.facts.orthants.below import BoxesBelow
from lpbounds.certificates.facts.orthants.boxes import Boxes, BoxesAbove, Filling
from lpbounds.certificates.facts.orthants.prices import margin
from lpbounds.certificates.facts.table.rows import along
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Bools, Floats
from lpbounds.solve.facts.orthants.program import Program, differences
from lpbounds.solve.facts.orthants.windows import kinds

if TYPE_CHECKING:
    from scipy.sparse import csc_array, sparray

# Room for the rounding of the check, and for another machine's last digits.
_SPARE = 1e-7
# A mass or a limit below this part of the event's mass is the solver's noise.
_NO_ROOM = 1e-9
# A box that nearly always reaches the threshold when it is filled plainly is not worth mixing.
_LEAST_GAIN = 0.1
# Under an upper bound: what the masses leave of every cell, the part of the event's mass by which
# the LP keeps clear of the bound, and the shares of a coupling that is well below it to blend in.
_REST, _CLEARANCE = 1e-9, 1e-8
_BLENDS = (1e-6, 1e-5, 1e-4, 1e-3, 4e-3, 0.016, 0.064)
_MOST_SCALINGS = 50


@dataclass(frozen=True)
class Aim:
    """What a unit of mass is worth: in each filling of each box, and in the rest's part of the
    event. A box is mixed only if that gains more than `least_gain`."""

    worths: Floats
    least_gain: float
    in_rest: float = 0.0

    @classmethod
    def at_event(cls, boxes: Boxes) -> "Aim":
        return cls(np.array([boxes.worth(each) for each in boxes.fillings]), _LEAST_GAIN, 1.0)


def best_masses(boxes: Boxes, aim: Aim, rare: float) -> Floats | None:
    """A table for each filling. `rare` is about the mass of the event, or of its complement."""
    if isinstance(boxes, BoxesBelow):
        return _masses_below(boxes, aim, rare)
    assert isinstance(boxes, BoxesAbove)
    has_room = _least_ratios(boxes, [1.0 * (limit > _NO_ROOM * rare) for limit in boxes.limits]) > 0
    # Neither bound on the sums binds, but the solver often stalls without them.
    upper = reduce(np.minimum.outer, (axis.edges[1:] for axis in boxes.axes)) + rare
    masses = _solved(boxes, aim, has_room, np.full(upper.shape, -rare), upper, rare)
    if masses is None:
        return None
    return _repaired(boxes, np.where(masses > _NO_ROOM * rare, masses, 0.0))


def _solved(
    boxes: Boxes, aim: Aim, has_room: Bools, lower: Floats, upper: Floats, rare: float
) -> Floats | None:
    from scipy import sparse

    plain = aim.worths[Filling.PLAIN]
    # The plain filling is the LP's own table, and the others are extras.
    chosen = (aim.worths > plain + aim.least_gain) & has_room
    stencils = [_stencils(boxes, each)[:, np.flatnonzero(chosen[each])] for each in boxes.fillings]
    # One more extra stands for the part of the rest that reaches the threshold.
    extras = sparse.hstack([*stencils, sparse.csc_array((plain.size, 1))], format="csc")
    rows = _rows(boxes, extras.shape[1]) if isinstance(boxes, BoxesAbove) else None
    gains = np.append(aim.worths[chosen], 0.0 if rows is None else aim.in_rest)
    program = Program(kinds(boxes.bound), plain, lower, upper, extras, gains, rows)
    if (found := program.solve(rare)) is None:
        return None
    masses = np.zeros(chosen.shape)
    masses[chosen] = found.extras[:-1]
    steps = differences(plain.shape)
    masses[Filling.PLAIN].flat = steps @ found.sums.ravel() - extras @ found.extras
    return masses


def _masses_below(boxes: BoxesBelow, aim: Aim, rare: float) -> Floats | None:
    """Every cell has to be used up, so the solver's noise is drowned in a coupling with room."""
    ranks = [axis.edges[1:] for axis in boxes.axes]
    roomy, product = _negatively_dependent(ranks), reduce(np.multiply.outer, ranks)
    clearance = np.minimum((product - roomy) / 2, _CLEARANCE * rare)
    lower = np.where(boxes.is_margin, product, -rare)
    upper = np.where(boxes.is_margin, product, boxes.limit - clearance)
    if (masses := _solved(boxes, aim, ~boxes.is_outermost, lower, upper, rare)) is None:
        return None
    # Products of the widths keep the digits that differences of `roomy` would lose.
    centres = [axis.edges[:-1] + axis.edges[1:] - 1 for axis in boxes.axes]
    widths = [np.diff(axis.edges) for axis in boxes.axes]
    base = np.zeros(masses.shape)
    base[Filling.PLAIN] = reduce(np.multiply.outer, widths) * (1 - _mean_of_pairs(centres))
    for share in _BLENDS:
        clock.checkpoint()
        blend = _filling((1 - share) * np.maximum(masses, 0) + share * base, widths) * (1 - _REST)
        if all((rest >= 0).all() for rest in boxes.rests(blend)) and boxes.meets_bound(blend):
            return blend
    return None


def _negatively_dependent(ranks: Sequence[Floats]) -> Floats:
    """A Farlie-Gumbel-Morgenstern copula, which is below the product wherever one can be."""
    return np.asarray(
        reduce(np.multiply.outer, ranks) * (1 - _mean_of_pairs([1 - u for u in ranks]))
    )


def _mean_of_pairs(values: Sequence[Floats]) -> Floats:
    n = len(values)
    pairs = itertools.combinations([along(own, [i], n) for i, own in enumerate(values)], 2)
    return np.asarray(sum(a * b for a, b in pairs)) / math.comb(n, 2)


def _filling(masses: Floats, widths: Sequence[Floats]) -> Floats:
    """Scaled along one axis after another, until they use every cell to the last digits."""
    n = len(widths)
    for _ in range(_MOST_SCALINGS):
        misfit = 0.0
        for i, own in enumerate(widths):
            ratios = own / masses.sum(axis=tuple(k for k in range(n + 1) if k != i + 1))
            masses, misfit = masses * along(ratios, [i], n), max(misfit, np.abs(ratios - 1).max())
        if misfit < _REST / 1000:
            break
    return masses


def _stencils(boxes: Boxes, filling: Filling) -> "csc_array":
    """For each box, the signed table whose cumulative sums are a unit's there, with its charges."""
    from scipy import sparse

    table = sparse.eye_array(boxes.gaps.size)
    for share, sets in boxes.charges(filling):
        steps = [sparse.csr_array(np.diff(1.0 * own[1:-1], axis=0, prepend=0)) for own in sets]
        table = table - boxes.bound.sense * share * reduce(sparse.kron, steps)
    return sparse.csc_array(table)


def _rows(boxes: BoxesAbove, extras: int) -> tuple["sparray", Floats]:
    """The limits of the copula, the cells and the rest, as rows on the sums and the extras."""
    from scipy import sparse

    shape, n = boxes.gaps.shape, boxes.bound.n
    places = np.arange(boxes.gaps.size).reshape(shape)
    sums = sparse.eye_array(places.size, places.size + extras, format="csr")
    rest = sparse.eye_array(1, places.size + extras, k=places.size + extras - 1, format="csr")
    cuts, blocks, limits = _comonotonic_cuts(boxes), [], []
    for i, axis in enumerate(boxes.axes):
        line = places[margin(i, n)]
        at_first, at_ends = _merged(boxes.limits[i], i)
        own = line[np.indices(shape)[i]]
        differs = own != places
        cells = differences([len(line)]) @ sums[line]
        blocks += [sums[own[differs]] - sums[places[differs]], sums[line], cells]
        limits += [at_ends[differs], at_first, np.diff(axis.edges)]
        high = np.zeros(len(line), dtype=bool) if cuts is None else cuts[i]
        blocks.append(sparse.csr_array(1.0 * high[None]) @ cells + rest)
        limits.append(np.array([np.diff(axis.edges) @ high]))
    return sparse.vstack(blocks, format="csr"), np.concatenate(limits)


def _merged(limits: Floats, i: int) -> tuple[Floats, Floats]:
    """The limits on the mass up to each cell of risk i alone, and those at the cells' ends.

    No box has mass below the first edge or beyond the last, so such corners repeat other rows.
    """
    for axis in range(limits.ndim):
        own = np.moveaxis(limits, axis, 0)
        limits = np.moveaxis(np.concatenate([own[:-2], own[-2:].min(axis=0)[None]]), 0, axis)
    at_first = np.moveaxis(limits, i, 0)[1:]
    is_first = np.indices(at_first.shape[1:]).min(axis=0) == 0
    return at_first[:, is_first].min(axis=1), limits[(slice(1, None),) * limits.ndim]


def _comonotonic_cuts(boxes: Boxes) -> list[Bools] | None:
    """For each risk, its cells from where comonotonic risks reach the threshold on."""
    if len(set(boxes.bound.directions)) > 1:
        return None
    direction = boxes.bound.directions[0]
    ranks = np.unique([axis.edges[k] for axis in boxes.axes for k in range(len(axis.lows))])
    cells = [axis.edges[1:-1].searchsorted(ranks[::direction], side="right") for axis in boxes.axes]
    if not (is_reached := boxes.gaps[tuple(cells)] <= 0).any():
        return None
    first = int(np.argmax(is_reached))
    pairs = zip(boxes.axes, cells, strict=True)
    return [direction * (np.arange(len(axis.lows)) - own[first]) >= 0 for axis, own in pairs]


def _repaired(boxes: BoxesAbove, masses: Floats) -> Floats:
    """Each mass shrinks by as much as the worst row that it counts against is overdrawn."""
    pairs = zip(boxes.usage(masses), boxes.limits, strict=True)
    ratios = [_ratios(most * (1 - _SPARE) - _SPARE**2, used) for used, most in pairs]
    masses = masses * _least_ratios(boxes, ratios)
    factors = np.ones(masses.shape[1:])
    for i, (axis, rest) in enumerate(zip(boxes.axes, boxes.rests(masses), strict=True)):
        widths = np.diff(axis.edges)
        own = _ratios(widths * (1 - _SPARE), widths - rest)
        factors = np.minimum(factors, along(own, [i], factors.ndim))
    return masses * factors


def _ratios(room: Floats, used: Floats) -> Floats:
    room = np.maximum(room, 0)
    return np.divide(room, used, out=np.ones(used.shape), where=used > room)


def _least_ratios(boxes: BoxesAbove, ratios: Sequence[Floats]) -> Floats:
    """For each filling of each box, the least ratio of the limits that it counts against."""
    escaping = [_least(own, sets) for i, own in enumerate(ratios) for sets in boxes.escaping(i)]
    shared = np.min(ratios, axis=0)
    charged = ([_least(shared, sets) for _, sets in boxes.charges(f)] for f in boxes.fillings)
    return np.array([np.min(escaping + own, axis=0) for own in charged])


def _least(values: Floats, sets: Sequence[Bools]) -> Floats:
    for own in sets:
        values = np.stack([values[corners].min(axis=0, initial=1.0) for corners in own.T], axis=-1)
    return values

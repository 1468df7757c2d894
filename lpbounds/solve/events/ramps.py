"""The outer end from ramps, which is sharp whenever the densities fall in the tail."""

import math

import numpy as np

from lpbounds.analytic.convolution import QuantileTable, Split
from lpbounds.certificates.events.covers import LinearCover, StepCover
from lpbounds.discretize.nodes import node_counts, ramp
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.mesh import MOST_NODES, mesh
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.memo import at_nodes
from lpbounds.questions.goals import Quantile
from lpbounds.solve.events.state import EventState
from lpbounds.solve.schedule import Bid, Method

# The part of the tolerance that the enclosure of the integrals may use up.
_SHARE = 0.25
_BEYOND = 1 + np.geomspace(0.002, 1000, 64)
_RAMP = np.array([0, 1], dtype=np.int64)


def ramps(state: EventState) -> Method:
    groups = len(state.portfolio.sizes)
    precision, split = math.inf, None
    most_nodes, nodes, error = 2**18 + 2**13 * groups, 0, math.inf
    while True:
        # The bound is flat at its optimum, so the split needs only half the digits.
        wanted = math.sqrt(state.aim / max(_size(state), state.aim)) / 3
        if wanted < precision / 2:
            precision, split = wanted, _search(state, min(wanted, 0.05))
        if split is None:
            return
        estimate = split.value if isinstance(state.goal, Quantile) else split.mass
        aim = max(state.tolerance_at(min(estimate, state.high)), state.gap * 1e-6)
        error = min(_SHARE * aim, state.gap / 4, error / 2)
        idle = estimate > state.high - aim or split.width < split.mass / 1000
        if nodes == 0 and idle:
            # Little to gain, or nearly steps, whose few nodes need not be close.
            most_nodes = min(most_nodes, 2**9 * groups)
        hope, error, nodes = _offer(state, split, error, most_nodes)
        if nodes >= MOST_NODES or error <= state.aim / 32:
            return
        most_nodes = 16 * nodes
        cost = 2e-7 * min(nodes * max(error / (_SHARE * state.aim), 2), most_nodes)
        yield Bid(cost + 1e-3 * groups, outer=hope)


def _size(state: EventState) -> float:
    if isinstance(state.goal, Quantile):
        return min(state.gap, 1e300)
    return min(state.high, 1 - state.low)


def _search(state: EventState, precision: float) -> Split | None:
    few = len(state.portfolio.sizes) <= 100
    finer = 8 if precision < 3e-3 and few else 1
    if isinstance(state.goal, Quantile):
        mass = float(state.goal.least)
        # An atom can end just where the tail does, and the table must not smooth over that.
        within = mass if state.portfolio.has_atoms else 1.0
        return QuantileTable(state.portfolio, finer, within).best_split(mass, precision)
    table = QuantileTable(state.portfolio, finer)
    found = table.mass_at(float(state.goal.least), precision)
    return None if found is None else table.best_split(found, precision)


def _offer(
    state: EventState, split: Split, error: float, most_nodes: int
) -> tuple[float, float, int]:
    """Prove the split's ramps. Returns their estimated value, its error, and the node count."""
    portfolio, goal = state.portfolio, state.goal
    marginals = [portfolio.marginals[g] for g in split.groups]
    shares = np.bincount(split.pieces)
    ends = split.starts + split.width
    origins = np.array([m.quantile(u) for m, u in zip(marginals, ends, strict=True)])
    if isinstance(goal, Quantile):
        if split.width < float(goal.least) / 100 or split.length == 0:
            steps = [m.ceiling(u) for m, u in zip(marginals, split.starts, strict=True)]
            state.offer_cover(StepCover.single(np.array(steps), split.pieces), "union bound")
        length = split.length * 1.02
    else:
        length = _fit_threshold(origins, shares, split, float(goal.least))
    if not (np.isfinite(origins).all() and 0 < length < math.inf):
        return math.inf, 0.0, 0

    for _ in range(3):
        mass_error = error * (split.width / length if isinstance(goal, Quantile) else 1)
        curves = [ramp(origin, length) for origin in origins]
        counts = node_counts(marginals, origins, origins + length, shares, mass_error, curves)
        if (total := int(counts.sum())) > most_nodes:
            counts, error = counts * most_nodes // total + 16, error * total / most_nodes
        nodes = [
            _nodes(m, r, length, c) for m, r, c in zip(marginals, origins, counts, strict=True)
        ]
        if not isinstance(goal, Quantile):
            break
        meshed, length = length, _least_length(marginals, nodes, shares, float(goal.least), length)
        if length <= 1.02 * meshed:
            break
    cover = LinearCover(split.pieces, (_RAMP,) * len(shares), 1, origins, length, tuple(nodes))
    value = float(state.offer_cover(cover, "ramps"))
    return value - error, error if math.isfinite(value) else 0.0, int(counts.sum())


def _nodes(marginal: Marginal, origin: float, length: float, count: int) -> Floats:
    """A few go on beyond the ramp, whose length is only an estimate yet."""
    nodes = mesh(marginal, origin, origin + length, count)
    return np.append(nodes, np.maximum(origin + length * _BEYOND, nodes[-1]))


def _fit_threshold(origins: Floats, shares: Ints, split: Split, s: float) -> float:
    """The length at which the ramps end at s. Near-steps move an origin instead."""
    if not np.isfinite(origins).all():
        return math.inf
    margin = 32 * EPS * (float(shares @ np.abs(origins)) + abs(s)) * len(split.pieces) + 1e-290
    length = s - float(shares @ origins) - margin
    if length <= 0 or split.width < split.mass / 1000:
        moved = int(np.argmax(split.starts))
        wanted = max(split.length, 1000 * margin)
        origins[moved] += (length - wanted) / shares[moved]
        return wanted
    return length


def _least_length(
    marginals: list[Marginal], nodes: list[Floats], shares: Ints, mass: float, length: float
) -> float:
    """The shortest ramps whose enclosed means add to less than the mass."""
    tables = []
    for marginal, x in zip(marginals, nodes, strict=True):
        above = at_nodes(marginal.above, x)
        tables.append((x - x[0], above, np.append(0.0, np.cumsum(above[:-1] * np.diff(x)))))
    mass *= 1 - 1e-11
    # The total area less mass * length is concave, so Newton's steps come down to its root.
    for _ in range(60):
        area = slope = 0.0
        for (x, above, areas), share in zip(tables, shares.tolist(), strict=True):
            j = x.searchsorted(length, side="right") - 1
            area += share * (areas[j] + above[j] * (length - x[j]))
            slope += share * above[j]
        if slope >= mass:
            length *= 2
            continue
        root = (area - slope * length) / (mass - slope)
        if root <= 0 or abs(root - length) <= 1e-12 * length:
            break
        length = root
    return float(length)

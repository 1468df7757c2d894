"""The bounds of Embrechts and Puccetti (2006), Bounds for functions of multivariate risks."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates.coupling import Coupling, draw
from lpbounds.errors import InputError
from lpbounds.model.aggregates.maps import Transform
from lpbounds.model.aggregates.psi import Psi, as_aggregate
from lpbounds.model.dependence.closed_forms import Independence
from lpbounds.model.dependence.copula import cdf_on_grid
from lpbounds.model.risks.conversion import Risks, finite_vector
from lpbounds.model.vectors import MOST_COMPONENTS, Linked, split_kinds
from lpbounds.numerics.arrays import HUGE, Bools, Floats, outer_sums
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.quantity import Quantity
from lpbounds.questions.vectors import VectorQuestion

# The numbers of the searches decide how near a bound comes to its best, and not whether it holds.
# Steps in log-odds shrink from the spacing of the starting points to less than shows in a result.
_FIRST_STEP, _LAST_STEP = 3, 1e-4
# A trial moves only some coordinates, so that those that are right can stay.
_MOVED_SHARE = 0.6
# Log-odds at which a quantile is at the bottom or the top of its risk, as far as floats show.
_BOTTOM, _TOP = -40, 30
_EVEN_STARTS, _RANDOM_STARTS = 900, 1000
# Each choice of the risk that takes up the rest of the threshold costs a search of its own.
_MOST_SEARCHES = 3
# Covers the rounding of the sum over the risks.
_ROUNDING = 1e-9
# The nodes and cells that give the accuracy which `vector_dual_bounds` states.
_RAMP_NODES, _BOX_CELLS, _SUM_CELLS = 96, 10_000, 400_000
_RAMP_STARTS = 2000


class OrthantBounds(NamedTuple):
    """P(psi < s) is at least `below`, and P(psi >= s) at most `above`, in every component."""

    below: float
    above: float


def _minimise(cost: Callable[[Floats], Floats], starts: Floats, rounds: int, size: int) -> float:
    """A seeded random search that closes in on the best point. Any point gives a valid bound."""
    rng, values = np.random.default_rng(0), cost(starts)
    best, least = starts[np.argmin(values)], float(values.min())
    for radius in np.geomspace(_FIRST_STEP, _LAST_STEP, rounds):
        moved = rng.random((size, *best.shape)) < _MOVED_SHARE
        moves = rng.standard_normal(moved.shape) * moved
        # With strong dependence the cost has a ridge, along which all components move alike.
        moves[::3] = moves[::3, ..., :1]
        trials = best + radius * moves
        if (values := cost(trials)).min() < least:
            best, least = trials[np.argmin(values)], float(values.min())
    return least


def vector_standard(question: VectorQuestion) -> float:
    """Theorems 3 and 4. The points add to just below s, which takes care of atoms (Remark 5)."""
    rising = all(t.sign > 0 for maps in question.maps for t in maps)
    if not rising or question.n < 2:
        raise InputError(
            "The standard bounds for vectors need two risks or more, and a rising psi."
        )
    starts = _standard_starts(question.n, len(question.s))
    least = min(
        _minimise(partial(_standard_cost, question, last), starts, rounds=30, size=120)
        for last in question.leaders[:_MOST_SEARCHES]
    )
    return question.end(least + _ROUNDING + sum(law.error for law in question.laws))


def _standard_starts(n: int, k: int) -> Floats:
    """Log-odds (m, n, k): a grid on which all risks are alike, and random mixtures of it."""
    axis = [_BOTTOM, *np.linspace(-4, 14, max(int(_EVEN_STARTS ** (1 / k)), 3)), _TOP]
    grid = np.array(list(itertools.product(axis, repeat=k)))
    mixed = np.random.default_rng(0).choice(grid.ravel(), (_RANDOM_STARTS, n, k))
    return np.concatenate([np.repeat(grid[:, None], n, axis=1), mixed])


def _standard_cost(question: VectorQuestion, last: int, odds: Floats) -> Floats:
    """The mean of the step functions that rise at these quantiles."""
    points, costs = _points(question, last, odds), np.zeros(len(odds))
    for key, law in {law.key: law for law in question.laws}.items():
        x = points[:, [other.key == key for other in question.laws]]
        beyond = 1 - law.cdf(x)
        costs += (beyond if question.is_minimum else (beyond + law.survival(x)) / 2).sum(axis=1)
    return costs


def _points(question: VectorQuestion, last: int, odds: Floats) -> Floats:
    """From log-odds (m, n, k) of the quantiles. The `last` risk gets the highest that fits."""
    x, tails = np.empty(odds.shape), 1 / (1 + np.exp(np.clip(odds, _BOTTOM, _TOP)))
    for j, component in enumerate(question.components):
        for i, marginal in enumerate(component.marginals):
            x[:, i, j] = np.clip(marginal.isf(tails[:, i, j]), -HUGE, HUGE)
        x[:, last, j] = _highest(component, x[:, :, j].T, last)
    return x


def _highest(component: EventQuestion, x: Floats, i: int) -> Floats:
    """The largest x_i at which psi stays below the threshold."""
    s = component.argument
    if component.is_plain_sum:
        others = np.delete(x, i, axis=0)
        return s - others.sum(axis=0) - 1e-14 * (abs(s) + np.abs(others).sum(axis=0)) - 1e-290
    x, bottom = x.copy(), component.marginals[i].support[0]
    low, high = np.full(x.shape[1], max(bottom, -1e100)), np.full(x.shape[1], 1e100)

    def fits(value: Floats) -> Bools:
        x[i] = value
        return component.reduction(x) < s - 1e-12 * abs(s)

    possible = fits(low)
    for _ in range(60):
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2).clip(low, high)
        low, high = np.where(ok := fits(middle), middle, low), np.where(ok, high, middle)
    return np.where(possible, low, -HUGE)


def vector_dual(question: VectorQuestion) -> float:
    """Theorem 12 for the minimum; for the maximum, the best of Theorem 14, Remark 15 and (21)."""
    law, n, s = question.laws[0], len(question.laws), np.array(question.s)
    plain = all(c.is_plain_sum for c in question.components) and question.components[0].sign > 0
    continuous = isinstance(law, Linked) and not any(m.shows_atoms for m in law.components)
    if not (
        plain
        and continuous
        and len(question.leaders) == 1 < n
        and min(m.support[0] for m in law.components) >= 0
    ):
        raise InputError(
            "The dual bounds for vectors need the sum of identical, continuous, non-negative risks."
        )
    if s.min() <= 0:
        return question.end(1.0)
    starts = np.repeat(np.linspace(-6, 8, 15)[:, None], len(s), axis=1)

    def gammas(odds: Floats) -> Floats:
        return s / n / (1 + np.exp(-np.clip(odds, -30, 14)))

    if question.is_minimum:
        nodes, weights = np.polynomial.legendre.leggauss(_RAMP_NODES)
        # The tail changes fastest at the start of the ramp, where squaring gathers the nodes.
        rise, weights = ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2

        def ramps(odds: Floats) -> Floats:
            gamma = gammas(odds)[:, None]
            return n * (1 - law.cdf(gamma + rise[:, None] * (s - n * gamma))) @ weights

        return question.end(_minimise(ramps, starts, rounds=25, size=24))

    assert isinstance(law, Linked)
    boxed = _minimise(lambda odds: _boxed(law, n, s, gammas(odds)), starts, rounds=8, size=6)
    return question.end(min(boxed, _summed(law, n, float(s.sum()))))


def _sums(law: Linked, lows: Floats, highs: Floats, cells: int) -> tuple[Floats, Floats]:
    """The sum of the components on a box, as its middle and its mass in each small cell."""
    edges, count = [], max(int(cells ** (1 / len(lows))), 2)
    for marginal, low, high in zip(law.components, lows, highs, strict=True):
        points, measure = marginal.profile.roughness(low, high)
        edges.append(np.interp(np.linspace(0, measure[-1], count + 1), measure, points))
    ranks = law.rank_edges([Transform()] * len(edges), edges, True)
    masses = cdf_on_grid(law.copula, [own[1:-1] for own in ranks])
    for axis in range(len(edges)):
        masses = np.diff(masses, axis=axis)
    return outer_sums([(x[1:] + x[:-1]) / 2 for x in edges]), np.maximum(masses.ravel(), 0)


def _boxed(law: Linked, n: int, s: Floats, gammas: Floats) -> Floats:
    """For each gamma, the mean of the dual function that is linear in the sum within a box."""
    corners, inside = (s - gammas) / (n - 1), []
    for gamma, corner in zip(gammas, corners, strict=True):
        sums, masses = _sums(law, gamma if n == 2 else np.zeros(len(s)), corner, _BOX_CELLS)
        inside.append(masses @ np.maximum(sums - gamma.sum(), 0) / (s.sum() - n * gamma.sum()))
    between = law.boxes(law._ranks(gammas), law._ranks(corners))
    return n * (np.array(inside) + (1 - law.cdf(corners) + law.survival(gammas) - between) / 2)


def _summed(law: Linked, n: int, s: float) -> float:
    """The scalar dual bound, for the sum of each vector's components."""
    zero = np.zeros(len(law.components))
    sums, masses = _sums(law, zero, zero + s, _SUM_CELLS)
    # The ramps start and end on a lattice, at whose points E (t - sum)+ follows from running sums.
    size = n * _RAMP_STARTS
    points, bins = np.linspace(0, s, size + 1), np.ceil(sums * (size / s)).astype(np.int64)
    mass, mean = (
        np.bincount(bins, x, size + 1)[: size + 1].cumsum() for x in (masses, masses * sums)
    )
    below, starts = points * mass - mean, np.arange(int(0.98 * _RAMP_STARTS))
    ends = size - (n - 1) * starts
    return float(n * (1 - (below[ends] - below[starts]) / (points[ends] - points[starts])).min())


def vector_uniform(question: VectorQuestion) -> float:
    """`uniform_bounds`, if the risks are such."""
    n, s, levels = len(question.laws), np.array(question.s), np.linspace(0, 1, 33)
    uniform = all(
        isinstance(law, Linked)
        and isinstance(law.copula, Independence)
        and all(np.allclose(m.isf(levels), 1 - levels, 0, 1e-12) for m in law.components)
        for law in question.laws
    )
    if not (uniform and all(c.is_plain_sum and c.sign > 0 for c in question.components)):
        raise InputError(
            "The uniform results need the sum of risks that are uniform on the unit cube."
        )
    if question.is_minimum and n != 2:
        raise InputError("The least probability for uniform vectors is known for two risks only.")
    return uniform_bounds(n, s)[not question.is_minimum]


@dataclass(frozen=True, eq=False, repr=False)
class _UniformCoupling(Coupling):
    count: int
    s: Floats

    @property
    def n(self) -> int:
        return self.count


@draw.register
def _draw(coupling: _UniformCoupling, size: int, rng: np.random.Generator) -> Floats:
    x = rng.random((size, len(coupling.s)))
    if coupling.n == 2:
        excess = np.clip(coupling.s - 1, 0, 1)
        return np.stack([x, np.where(x < excess, x, 1 + excess - x)], axis=1)
    # Near the top corner is a simplex, whose barycentric coordinates are passed round.
    sides = coupling.n - coupling.s
    weights = np.column_stack([1 - (x / sides).sum(axis=1), x / sides])
    turns = np.stack(
        [np.roll(weights, i, axis=1)[:, 1:] * sides for i in range(coupling.n)], axis=1
    )
    return 1 - np.where(weights[:, :1, None] >= 0, turns, x[:, None])


def uniform_coupling(n: int, s: ArrayLike) -> Coupling:
    """The optimal coupling of n vectors that are uniform on the unit cube, for the threshold s.

    For n = 2 it attains both bounds (Theorem 8). For n = k + 1 and k <= s < k + 1 it attains the
    largest P(sum >= s) (Theorem 10). Its samples have shape (size, n, k).
    """
    threshold = finite_vector(s, "The threshold's components")
    if n != 2 and not (n == len(threshold) + 1 and n - 1 <= threshold.min() <= threshold.max() < n):
        raise InputError(
            "An optimal coupling is known for n = 2, and for n = k + 1 with k <= s < k + 1."
        )
    return _UniformCoupling(n, threshold)


def _vector_question(quantity: Quantity, risks: Risks, s: ArrayLike, psi: Psi) -> VectorQuestion:
    _, laws = split_kinds(risks)
    if not laws:
        raise InputError("These bounds are for vector risks. For scalars, see standard_bound.")
    return VectorQuestion.of(quantity, s, laws, as_aggregate(psi))


def _both(
    bound: Callable[[VectorQuestion], float], risks: Risks, s: ArrayLike, psi: Psi
) -> OrthantBounds:
    quantities = Quantity.MIN_PROB_BELOW, Quantity.MAX_PROB_ABOVE
    return OrthantBounds(*(bound(_vector_question(q, risks, s, psi)) for q in quantities))


def vector_standard_bounds(risks: Risks, s: ArrayLike, *, psi: Psi = "sum") -> OrthantBounds:
    """The standard bounds for vector risks, from step functions (Theorems 3 and 4).

    Examples
    --------
    >>> from lpbounds.examples import uniform_cube
    >>> round(vector_standard_bounds([uniform_cube(2)] * 2, (1.5, 1.25)).below, 4)
    0.125
    """
    return _both(vector_standard, risks, s, psi)


def vector_dual_bounds(risks: Risks, s: ArrayLike) -> OrthantBounds:
    """The dual bounds for identical, continuous, non-negative vectors (Theorems 12 and 14, (21)).

    The integrals are estimates, good to about 1e-6 for `below` and 1e-4 for `above`, so a
    result can be on the wrong side by that much.
    """
    return _both(vector_dual, risks, s, "sum")


def uniform_bounds(n: int, s: ArrayLike) -> OrthantBounds:
    """For n vectors that are uniform on the unit cube (Theorems 8 and 10, and the appendix).

    Both are sharp for n = 2, and `above` for n = k + 1 with k <= s <= k + 1. For more than two
    risks `below` is the trivial 0.
    """
    threshold = finite_vector(s, "The threshold's components")
    if not isinstance(n, int) or n < 2 or len(threshold) > MOST_COMPONENTS:
        raise InputError(f"This needs two risks or more, with up to {MOST_COMPONENTS} components.")
    if n == 2:
        excess = np.clip(threshold - 1, 0, 1)
        return OrthantBounds(float(excess.prod()), float((1 - excess).prod()))
    if threshold.max() >= n:
        return OrthantBounds(0.0, 0.0)
    k = len(threshold)
    slopes = (n - 1) / k / (n - np.maximum(threshold, 0))
    corners = np.array(list(itertools.product((0, 1), repeat=k)))
    volume = (-1) ** corners.sum(axis=1) @ np.maximum(1 - corners @ slopes, 0) ** (k + 1)
    return OrthantBounds(0.0, float(min(n * volume / math.factorial(k + 1) / slopes.prod(), 1)))

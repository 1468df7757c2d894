"""The largest and the smallest of the risks, whose sharp bounds have closed forms."""

import math
from fractions import Fraction

import numpy as np

from lpbounds.certificates.events.covers import StepCover
from lpbounds.certificates.events.packing import Packing
from lpbounds.heuristics.roots import last_float
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Bools, Floats
from lpbounds.questions.goals import Quantile
from lpbounds.solve.events.simple import PAST_EDGE, offer_comonotonic, sole_cover
from lpbounds.solve.events.state import EventState, short_fraction


def solve_extreme(state: EventState, largest: bool) -> None:
    if largest:
        _largest(state)
    else:
        _smallest(state)
    state.exhausted = True


def _around(state: EventState) -> tuple[float, float]:
    """A point that surely reaches the threshold, and one that surely does not."""
    least, most = state.goal.least, state.goal.most
    rounding = 3e-15 * abs(float(least))
    reaching = float(most) if least == most else float(most) + rounding
    return reaching, float(least) - rounding - 1e-290


def _smallest(state: EventState) -> None:
    """The minimum is large only when its weakest risk is, and comonotonic risks achieve that."""
    portfolio, goal = state.portfolio, state.goal
    if isinstance(goal, Quantile):
        mass = float(goal.least)
        ceilings = np.array([m.ceiling(mass) for m in portfolio.marginals])
        # The second points are right when the mass falls exactly on the edge of an atom.
        candidates = (ceilings, portfolio.quantiles(mass * PAST_EDGE))
        options = [(int(np.argmin(points)), float(points.min())) for points in candidates]
    else:
        high, low = _around(state)
        offer_comonotonic(state, np.full(len(portfolio.sizes), high))
        tails = [m.above(np.array([low]))[0] for m in portfolio.marginals]
        options = [(int(np.argmin(tails)), low)]
    for group, point in options:
        state.offer_cover(sole_cover(portfolio, group, point), "closed form")


def _largest(state: EventState) -> None:
    """The maximum is large when any risk is, and at worst they take turns."""
    portfolio, goal = state.portfolio, state.goal
    if isinstance(goal, Quantile):
        unit = _unit(portfolio, goal.most)
        high = _last_packed(portfolio, goal, unit)
        points = [high, _first_covered(portfolio, goal)]
    else:
        high, low = _around(state)
        likeliest = max(float(m.at_least(np.array([high]))[0]) for m in portfolio.marginals)
        unit = _unit(portfolio, short_fraction(max(likeliest, 1e-200)), exact=False)
        points = [low]
    state.offer_packing(_in_turns(portfolio, high, unit), "closed form")
    for point in points:
        cover = StepCover.single(np.full(len(portfolio.sizes), point), portfolio.groups)
        state.offer_cover(cover, "closed form")


def _last_packed(portfolio: Portfolio, goal: Quantile, unit: Fraction) -> float:
    """The highest point at which the risks' tails, in whole units, add to enough mass."""
    needed = math.floor(goal.most / unit) + 1 if goal.strict else math.ceil(goal.most / unit)

    def packs(x: Floats) -> Bools:
        units = [
            size * np.minimum(m.capacity(x, unit, spare=True), needed).astype(float)
            for m, size in portfolio
        ]
        return np.asarray(np.sum(units, axis=0) >= needed)

    return last_float(packs)


def _first_covered(portfolio: Portfolio, goal: Quantile) -> float:
    """The lowest point above which the risks' tails surely add to less than the mass."""

    def exceeds(x: Floats) -> Bools:
        total = np.sum([size * m.above(x) for m, size in portfolio], axis=0)
        return np.asarray(total >= float(goal.least) * (1 - 1e-12))

    return math.nextafter(last_float(exceeds), math.inf)


def _unit(portfolio: Portfolio, mass: Fraction, exact: bool = True) -> Fraction:
    """About 2^-36 of the mass, and if possible a divisor of every exact probability."""
    totals = [m.certain(np.zeros(1))[1] for m in portfolio.marginals]
    whole = math.lcm(mass.denominator if exact else 1, *totals)
    whole = whole if whole < 2**36 else 1
    return Fraction(1, whole << max(int(2**36 / (mass * whole)).bit_length() - 1, 0))


def _in_turns(portfolio: Portfolio, s: float, unit: Fraction) -> Packing:
    """One row per group, in which one of its risks reaches s."""
    room = min(int(1 / unit), 2**61 // portfolio.n)  # Pooled weights must fit in 64 bits.
    weights = []
    for marginal, size in portfolio:
        weights.append(min(size * int(marginal.capacity(np.array([s]), unit, spare=True)[0]), room))
        room -= weights[-1]
    rows = np.flatnonzero(weights)
    cells = np.zeros((portfolio.n, len(rows)), dtype=np.uint8)
    cells[[portfolio.spans[g].start for g in rows], np.arange(len(rows))] = 1
    return Packing((np.array([-np.inf, s]),) * len(weights), cells, np.array(weights)[rows], unit)

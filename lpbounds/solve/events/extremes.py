"""The largest and the smallest of the risks, whose sharp bounds have closed forms."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from lpbounds.certificates.events.covers import StepCover
from lpbounds.certificates.events.packing import Packing
from lpbounds.heuristics.roots import last_float
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Bools, Floats
from lpbounds.questions.goals import Quantile
from lpbounds.solve.events.simple import offer_comonotonic, sole_cover
from lpbounds.solve.events.state import EventState, short_fraction


def solve_extreme(state: EventState, largest: bool) -> None:
    (_largest if largest else _smallest)(state)
    state.exhausted = True


def _around(state: EventState) -> tuple[float, float]:
    """A point that surely reaches the threshold, and one that surely does not."""
    least, most = state.goal.least, state.goal.most
    size = 3e-15 * abs(float(least))
    return float(most) + size * (least != most), float(least) - size - 1e-290


def _smallest(state: EventState) -> None:
    """The minimum is large only when its weakest risk is, and comonotonic risks achieve that."""
    portfolio, goal = state.portfolio, state.goal
    if isinstance(goal, Quantile):
        mass = float(goal.least)
        group = int(np.argmin([m.ceiling(mass) for m in portfolio.marginals]))
        edge = int(np.argmin(portfolio.quantiles(mass * (1 + 1e-9))))
        options = [(group, portfolio.marginals[group].ceiling(mass))]
        options.append((edge, float(portfolio.quantiles(mass * (1 + 1e-9))[edge])))
    else:
        high, low = _around(state)
        offer_comonotonic(state, np.full(len(portfolio.sizes), high))
        options = [
            (int(np.argmin([m.above(np.array([low]))[0] for m in portfolio.marginals])), low)
        ]
    for group, point in options:
        state.offer_cover(sole_cover(portfolio, group, point), "closed form")


def _largest(state: EventState) -> None:
    """The maximum is large when any risk is, and at worst they take turns."""
    portfolio, goal = state.portfolio, state.goal
    if isinstance(goal, Quantile):
        unit = _unit(portfolio, goal.most)
        needed = math.floor(goal.most / unit) + 1 if goal.strict else math.ceil(goal.most / unit)

        def total(per_risk: Callable[..., Floats]) -> Floats:
            return np.sum([size * per_risk(m).astype(float) for m, size in portfolio], axis=0)

        def packs(x: Floats) -> Bools:
            return total(lambda m: np.minimum(m.capacity(x, unit, spare=True), needed)) >= needed

        def exceeds(x: Floats) -> Bools:
            return total(lambda m: m.above(x)) >= float(goal.least) * (1 - 1e-12)

        high = last_float(packs)
        points = [high, math.nextafter(last_float(exceeds), math.inf)]
    else:
        high, low = _around(state)
        likeliest = max(float(m.at_least(np.array([high]))[0]) for m in portfolio.marginals)
        unit, points = _unit(portfolio, short_fraction(max(likeliest, 1e-200)), exact=False), [low]
    state.offer_packing(_in_turns(portfolio, high, unit), "closed form")
    for point in points:
        cover = StepCover.single(np.full(len(portfolio.sizes), point), portfolio.groups)
        state.offer_cover(cover, "closed form")


def _unit(portfolio: Portfolio, mass: Fraction, exact: bool = True) -> Fraction:
    """About 2^-36 of the mass, and if possible a divisor of every exact probability."""
    totals = [m.certain(np.zeros(1))[1] for m in portfolio.marginals]
    whole = math.lcm(mass.denominator if exact else 1, *totals)
    whole = whole if whole < 2**36 else 1
    return Fraction(1, whole << max(int(2**36 / (mass * whole)).bit_length() - 1, 0))


def _in_turns(portfolio: Portfolio, s: float, unit: Fraction) -> Packing:
    """One row per group, in which one of its risks reaches s."""
    room, weights = min(int(1 / unit), 2**61 // portfolio.n), []
    for marginal, size in portfolio:
        weights.append(min(size * int(marginal.capacity(np.array([s]), unit, spare=True)[0]), room))
        room -= weights[-1]
    rows = np.flatnonzero(weights)
    cells = np.zeros((portfolio.n, len(rows)), dtype=np.uint8)
    cells[[portfolio.spans[g].start for g in rows], np.arange(len(rows))] = 1
    return Packing((np.array([-np.inf, s]),) * len(weights), cells, np.array(weights)[rows], unit)

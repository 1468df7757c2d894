"""Pricing: the cheapest tuple through every cell."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from lpbounds.certificates.events.frontier import Frontier, combine, undominated
from lpbounds.discretize.problem import PackingProblem
from lpbounds.discretize.rule_problem import RuleProblem
from lpbounds.numerics.arrays import Floats, Ints, all_tuples

PRICE_SCALE = 2**40


@dataclass(frozen=True)
class Priced:
    tuples: Ints
    least: float  # a lower bound on the cost of every tuple
    exact: bool
    work: float  # nominal seconds


@dataclass(frozen=True)
class _Stage:
    """The frontier of some slots, and how each state extends one of the stage before."""

    frontier: Frontier
    least_rest: int  # the least and the most that the other slots can add
    most_rest: int
    error: int = 0  # the most that thinning can have added to a cost
    before: "tuple[_Stage, int, Ints, Ints] | None" = None  # stage, slot, its states, the cells


def whole_prices(prices: Floats) -> Ints:
    """Integer prices, rounded up so that no tuple gets cheaper."""
    return np.ceil(np.minimum(prices, 2.0) * PRICE_SCALE).astype(np.int64)


@singledispatch
def price(problem: PackingProblem, prices: Floats, most_states: int) -> Priced:
    """Exact while no frontier has more than `most_states` states; beyond that they are thinned."""
    costs = [whole_prices(p) for p in problem.split(prices)]
    useful = [undominated(v, c) for v, c in zip(problem.values, costs, strict=True)]
    found: list[Ints] = []
    least: list[int] = []
    errors: list[int] = []
    pairs: list[int] = []

    def extend(stage: _Stage, slots: range) -> _Stage:
        for slot in slots:
            g = problem.groups[slot]
            values = problem.values[g]
            risk = Frontier(values, costs[g]).take(useful[g])
            pairs.append(len(stage.frontier) * len(risk))
            frontier, states, cells = combine(stage.frontier, risk)
            low, high = stage.least_rest - int(values[0]), stage.most_rest - int(values[-1])
            # Sums that cannot reach the target are useless, and one that always does is enough.
            first, last = np.searchsorted(
                frontier.sums, [problem.target - high, problem.target - low]
            )
            kept = np.arange(min(first, len(frontier) - 1), min(last + 1, len(frontier)))
            error = stage.error
            if len(kept) > most_states:
                starts = frontier.take(kept).landmarks(most_states)
                starts, kept = kept[starts], kept[np.append(starts[1:], len(kept)) - 1]
                error += int((frontier.costs[kept] - frontier.costs[starts]).max())
            before = (stage, slot, states[kept], useful[g][cells[kept]])
            stage = _Stage(frontier.take(kept), low, high, error, before)
        return stage

    def finish(stage: _Stage, g: int) -> None:
        states, cost = stage.frontier.cheapest(problem.target - problem.values[g])
        cells = np.flatnonzero(states < len(stage.frontier))
        tuples = np.empty((len(problem.groups), len(cells)), dtype=np.int64)
        tuples[problem.spans[g].start], states = cells, states[cells]
        errors.append(stage.error)
        least.append(int((cost + costs[g]).min()) - stage.error)
        while stage.before is not None:
            stage, slot, earlier, picks = stage.before
            tuples[slot], states = picks[states], earlier[states]
        found.append(tuples)

    def leave_out(stage: _Stage, first: int, last: int) -> None:
        """Divide and conquer, so that leaving out each of G groups takes G log G steps."""
        start, stop = problem.spans[first].start, problem.spans[last - 1].stop
        if last - first == 1:
            finish(extend(stage, range(start + 1, stop)), first)
            return
        middle = (first + last) // 2
        cut = problem.spans[middle].start
        leave_out(extend(stage, range(cut, stop)), first, middle)
        leave_out(extend(stage, range(start, cut)), middle, last)

    low, high = (sum(int(problem.values[g][end]) for g in problem.groups) for end in (0, -1))
    leave_out(_Stage(Frontier.empty(), low, high), 0, len(problem.sizes))
    work = 5e-4 + 1e-4 * len(pairs) + 2e-8 * sum(pairs)
    return Priced(np.concatenate(found, axis=1), max(least) / PRICE_SCALE, min(errors) == 0, work)


@price.register
def _price_rule(problem: RuleProblem, prices: Floats, most_states: int) -> Priced:
    """Monotonicity leaves one candidate for each tuple of all slots but the last."""
    costs = problem.completed_costs([whole_prices(p) for p in problem.split(prices)])
    last, flat = problem.completions.ravel(), costs.ravel()
    cheapest = np.full(problem.shape[-1] + 1, flat.max())
    np.minimum.at(cheapest, last, flat)
    ties = np.flatnonzero(flat == cheapest[last])
    found = [ties[np.unique(last[ties], return_index=True)[1]]]
    places = np.arange(len(flat)).reshape(costs.shape)
    for axis, size in enumerate(costs.shape):
        lines, among = (np.moveaxis(a, axis, 0).reshape(size, -1) for a in (costs, places))
        found.append(among[np.arange(size), lines.argmin(axis=1)])
    chosen = np.unique(np.concatenate(found))
    chosen = chosen[last[chosen] < problem.shape[-1]]
    tuples = np.vstack([all_tuples(costs.shape, chosen), last[chosen]])
    return Priced(tuples, int(flat.min()) / PRICE_SCALE, True, 2e-3 + 5e-8 * flat.size * costs.ndim)

"""Inner ends under observed groups and moments, from the groups' rows in other orders.

It starts from the rows as they are, which gives a finite end. Then it starts from the event that is
best without the moments, and gives up more and more of that until swaps can meet them.
"""

import math
from collections.abc import Iterator

import numpy as np

from lpbounds.certificates.facts.groups.shuffled import PARTS
from lpbounds.certificates.facts.groups.units import observed_groups, units_of
from lpbounds.certificates.facts.plain.terms import Terms
from lpbounds.errors import VerificationError
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Quantile
from lpbounds.questions.quantity import TVARS, Quantity
from lpbounds.solve.facts.cuts import has_few_tuples
from lpbounds.solve.facts.groups.swapping import Guard, Swapping, finite_floors
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.schedule import Bid, Method

_NAME = "shuffled rows"
# Rows are repeated to at least this many, since a swap moves a correlation by one part in that.
_FEWEST_ROWS = 2**15
_MOST_VALUES = 2**22
# The parts of the way from the best event down to the incumbent that are given up, in turn.
_RETREATS = (0, 0.002, 0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.14, 0.2, 0.27, 0.35, 0.45, 0.6, 0.8)
# The other rows have to make up for a reserve's independence, which high correlations leave no room
# for. A smaller reserve needs a closer match.
_RESERVES = (PARTS >> 6, PARTS >> 10, PARTS >> 13, 1)
_REARRANGING_SWEEPS = 12
_SECONDS_PER_UNIT = 0.05


def shuffled_rows(incumbents: Incumbents[FactQuestion]) -> Method:
    question, rng = incumbents.question, np.random.default_rng(incumbents.settings.seed)
    try:
        if (count := _row_count(question)) is None:
            return
        bid = Bid(_SECONDS_PER_UNIT * question.n, inner=math.inf)
        yield bid
        floors = finite_floors(question, count)
    except (VerificationError, MemoryError):
        return
    if (spared := _from_plain_rows(incumbents, floors, rng)) is None:
        return
    is_sum = Terms(question, 0.0, 0.0).rule is None
    if is_sum and question.quantity is not Quantity.BEST_TVAR and not has_few_tuples(question):
        yield bid
        for swapping, guard in _retreats(incumbents, floors, spared, rng):
            if (rows := swapping.matched(guard)) is not None:
                incumbents.offer(rows, _NAME)
                return


def _row_count(question: FactQuestion) -> int | None:
    """A multiple of every group's number of rows, and of the free columns' where there is room."""
    groups, most = observed_groups(question), _MOST_VALUES // question.n
    count = math.lcm(*(int(group.weights.sum()) for group in groups))
    if not groups or count > most:
        return None
    for law in question.plain.marginals:
        if isinstance(law, Atoms) and law.exact:
            both = math.lcm(count, int(law.total))
            count = both if both <= min(most, 2 * max(count, _FEWEST_ROWS)) else count
    return count * min(math.ceil(_FEWEST_ROWS / count), most // count)


def _event_rows(question: FactQuestion, count: int) -> int:
    """How many rows decide a VaR or the worst TVaR."""
    if question.quantity in TVARS:
        return min(math.ceil(question.mean.tail * count * (1 + 1e-9)), count)
    goal = question.event.goal
    assert isinstance(goal, Quantile)
    enough = math.floor(goal.most * count) + 1 if goal.strict else math.ceil(goal.most * count)
    return min(enough, count)


def _plain_orders(question: FactQuestion, count: int, rng: np.random.Generator) -> Ints:
    """The observed rows if all risks have them, and else independent ones."""
    units, columns = units_of(question, count), question.observed
    orders = np.tile(np.arange(count), (len(units), 1))
    if columns is None or count % len(columns[0]):
        return rng.permuted(orders, axis=1)
    for order, unit in zip(orders, units, strict=True):
        if len(unit.risks) == 1:
            values = np.repeat(columns[unit.risks[0]], count // len(columns[0]))
            order[np.argsort(values)] = np.argsort(unit.scores[0])
    return orders


def _from_plain_rows(
    incumbents: Incumbents[FactQuestion], floors: Floats, rng: np.random.Generator
) -> int | None:
    """The first of the `_RESERVES` with which some rows fit the facts, if there is one.

    It comes from the rows that the end needs least. Those can be too much alike for a tilt, so the
    smaller reserves come from all rows.
    """
    question, count = incumbents.question, floors.shape[1]
    orders = _plain_orders(question, count, rng)
    totals = np.take_along_axis(floors, orders, axis=1).sum(axis=0)
    if question.quantity is Quantity.BEST_TVAR:
        ranking, whole = np.argsort(totals), count // 2
        guard = Guard(range(whole, count), float(totals[ranking[whole]]))
    else:
        ranking = np.argsort(-totals)
        if question.quantity.is_probability:
            whole = min(np.count_nonzero(totals >= float(question.event.goal.most)), count // 2)
        else:
            whole = _event_rows(question, count)
        guard = Guard(range(whole), float(totals[ranking[whole - 1]]))
    found, kept = None, int(whole)
    for spared in _RESERVES:
        swapping = Swapping(question, orders[:, ranking], kept, spared, rng)
        if (rows := swapping.matched(guard)) is not None:
            incumbents.offer(rows, _NAME)
            found = found or spared
            # The best TVaR pays for its reserve, so a smaller one can gain.
            if question.quantity is not Quantity.BEST_TVAR and math.isfinite(incumbents.low):
                break
        kept, guard = 0, Guard(range(0), -math.inf)
    return found


def _retreats(
    incumbents: Incumbents[FactQuestion], floors: Floats, spared: int, rng: np.random.Generator
) -> Iterator[tuple[Swapping, Guard]]:
    """The same rows under ever weaker guards."""
    question, count = incumbents.question, floors.shape[1]
    if question.quantity.is_probability:
        yield from _retreats_in_mass(incumbents, floors, spared, rng)
        return
    whole, is_mean = _event_rows(question, count), question.quantity in TVARS
    orders, totals = _best_event(floors, whole, rng)
    swapping = Swapping(question, orders, whole, spared, rng)
    top = min(float(totals.mean() if is_mean else totals.min()), incumbents.high)
    if math.isfinite(way := top - incumbents.low) and way > 0:
        for part in _RETREATS:
            yield swapping, Guard(range(whole), top - part * way, is_mean)


def _retreats_in_mass(
    incumbents: Incumbents[FactQuestion], floors: Floats, spared: int, rng: np.random.Generator
) -> Iterator[tuple[Swapping, Guard]]:
    question, count = incumbents.question, floors.shape[1]
    s, high, low = float(question.event.goal.most), incumbents.high, incumbents.low
    swapping = None
    for whole in dict.fromkeys(int(count * (high - part * (high - low))) for part in _RETREATS):
        if swapping is None and whole:
            orders, totals = _best_event(floors, whole, rng)
            swapping = Swapping(question, orders, whole, spared, rng) if totals.min() >= s else None
        if swapping is not None:
            swapping.whole = whole
            yield swapping, Guard(range(whole), s)


def _best_event(floors: Floats, whole: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The first rows get each unit's highest entries, rearranged. Their totals are returned too."""
    orders = np.argsort(-floors, axis=1)
    falling = orders[:, :whole].copy()
    for part in (orders[:, :whole], orders[:, whole:]):
        rng.permuted(part, axis=1, out=part)
    totals = np.take_along_axis(floors, orders[:, :whole], axis=1).sum(axis=0)
    for unit in list(range(len(floors))) * _REARRANGING_SWEEPS:
        clock.checkpoint()
        others = totals - floors[unit, orders[unit, :whole]]
        orders[unit, np.argsort(others)] = falling[unit]
        totals = others + floors[unit, orders[unit, :whole]]
    return orders, totals

"""Both ends from the totals of disjoint groups, on grids as fine as the tolerance needs."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.facts.fact_witness import Unrestricted
from lpbounds.certificates.facts.groups.boxes import Enclosure
from lpbounds.certificates.facts.groups.group import Group, Known, groups_of, has_totals, joined
from lpbounds.certificates.facts.groups.moments import besides_moments, open_moments
from lpbounds.certificates.facts.groups.reduced import Reduced, direction_of, under_copulas
from lpbounds.certificates.facts.groups.witnesses import CoupledTotals, CoveredTotals
from lpbounds.certificates.facts.stars import star_of
from lpbounds.certificates.witness import NoCoupling, NoDual
from lpbounds.errors import VerificationError
from lpbounds.model.dependence.facts import Fact
from lpbounds.model.dependence.observed import ObservedRows
from lpbounds.numerics import clock
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Quantile
from lpbounds.questions.means import MeanQuestion
from lpbounds.solve.events.event_search import search_event
from lpbounds.solve.events.state import EventState
from lpbounds.solve.facts.groups.carrying import carried_over
from lpbounds.solve.facts.groups.enclosing import can_take, enclose, power_of
from lpbounds.solve.facts.groups.grids import Focus, counts_for, is_on_atoms
from lpbounds.solve.incumbents import End, Incumbents
from lpbounds.solve.means.mean_search import search_mean
from lpbounds.solve.schedule import Bid, Method
from lpbounds.solve.settings import Settings

_NAME = "group totals"
_FIRST_BOXES = 2**12
# Each round has from this few to this many times the boxes of the last.
_LEAST_GROWTH, _MOST_GROWTH = 2, 64
# Beside other facts the totals give only an outer end, which is seldom sharp, so they stop here.
_MOST_BOXES_BESIDE_OTHERS = 2**20
# The parts of the tolerance for the search on each end's totals, and for the grids.
_SEARCH_SHARE, _GRID_SHARE = 1 / 8, 0.7
# No search on the totals is more precise than this part of the width that its grid leaves.
_SEARCH_PER_WIDTH = 1 / 64
_FIRST_RTOL = 5e-3
# Nominal costs, for the schedule.
_SECONDS_PER_SEARCH, _SECONDS_PER_BOX = 0.05, 2e-7
# Seconds past the deadline in which a witness that was found in time is still checked.
_CHECK_SECONDS = 0.5
# With fewer observations than this, the search without facts seldom takes long enough to notice.
_MANY_VALUES = 2**17
# Where one search serves both ends, the rest of the tolerance is for rounding, and the rest of the
# time for a second search, should its witness not carry over.
_ONE_SEARCH_TOLERANCE, _ONE_SEARCH_TIME = 0.999, 0.9
# A probability's own size tells where to focus, but no further out than this.
_LEAST_MASS = 1e-9


def has_long_rows(question: FactQuestion) -> bool:
    """Whether only disjoint observed groups are known, which are far less work than their columns.

    The search without facts then waits until somebody asks for its result.
    """
    stated = question.stated
    sizes = [fact.columns.size for fact in stated if isinstance(fact, ObservedRows)]
    is_all = len(sizes) == len(_disjoint(stated)) == len(stated)
    return is_all and sum(sizes) >= _MANY_VALUES and has_totals(question)


def settled_by_groups(incumbents: Incumbents[FactQuestion]) -> bool:
    """If disjoint groups are all that is known, solve for their totals, and tell if that did it."""
    if not _are_all(incumbents.question):
        return False
    with clock.share_of_time(1):
        for _ in _rounds(incumbents, math.inf):
            pass
    return incumbents.converged


def groups_beside_others(incumbents: Incumbents[FactQuestion]) -> Method:
    """Under further facts, an outer end from some disjoint groups.

    Observed groups that overlap also give an inner end, as one group.
    """
    if not _are_all(incumbents.question):
        yield from _rounds(incumbents, _MOST_BOXES_BESIDE_OTHERS)


def _are_all(question: FactQuestion) -> bool:
    """Whether nothing is known but disjoint groups, and correlations that their rows have."""
    facts = besides_moments(question)
    return 0 < len(_disjoint(facts)) == len(facts) and not open_moments(question)


def ends_beside_moments(
    incumbents: Incumbents[FactQuestion],
) -> tuple["GroupEnd | None", "GroupEnd | None"]:
    """The outer and the inner end, where the totals can give them."""
    question = incumbents.question
    places = _disjoint(question.stated)
    if not places or not has_totals(question):
        return None, None
    outer = GroupEnd(incumbents, False, [question.stated[place] for place in places], places)
    whole = joined(besides_moments(question))
    if len(_disjoint(whole)) < len(whole):
        return outer, None
    return outer, GroupEnd(incumbents, True, whole, places)


def _ends(incumbents: Incumbents[FactQuestion]) -> list["GroupEnd"]:
    """Those that the engine without facts can give."""
    question, (outer, inner) = incumbents.question, ends_beside_moments(incumbents)
    if outer is None or _is_star(question):
        return []
    return [outer] if inner is None or open_moments(question) else [outer, inner]


def _is_star(question: FactQuestion) -> bool:
    """Where one risk is paired with all others, conditioning is quicker and uses more."""
    star = star_of(question) if isinstance(question.plain, EventQuestion) else None
    return star is not None and star.covers_all


def _disjoint(facts: Sequence[Fact]) -> tuple[int, ...]:
    """The places of groups that share no risk, with the largest chosen first."""
    known = [(place, fact.indices) for place, fact in enumerate(facts) if isinstance(fact, Known)]
    chosen: list[int] = []
    taken: set[int] = set()
    for place, members in sorted(known, key=lambda entry: -len(entry[1])):
        if taken.isdisjoint(members):
            chosen.append(place)
            taken.update(members)
    return tuple(sorted(chosen))


@dataclass
class GroupEnd:
    incumbents: Incumbents[FactQuestion]
    inner: bool
    facts: list[Fact]
    places: tuple[int, ...]

    def __post_init__(self) -> None:
        question = self.incumbents.question
        self.direction = direction_of(question, self.inner)
        self.groups = groups_of(question, self.facts, self.direction)
        self.enclosed: list[Group] = list(under_copulas(self.groups).values())

    def enclosures(self, boxes: float) -> tuple[Enclosure, ...]:
        focus, n = _focus(self.incumbents, self.direction), self.incumbents.question.n
        return tuple(enclose(g, boxes, focus, n) for g in self.enclosed)

    def reduced(self, enclosures: tuple[Enclosure, ...]) -> Reduced:
        return Reduced(self.incumbents.question, self.inner, self.groups, enclosures)

    def solve(self, enclosures: tuple[Enclosure, ...], settings: Settings, share: float) -> None:
        """The engine without facts gets this share of the time, and its witness is offered."""
        with suppress(VerificationError):
            found = _searched(self.reduced(enclosures).question, settings, share)
            self.offer(enclosures, found.inner if self.inner else found.outer)

    def offer(
        self, enclosures: tuple[Enclosure, ...], end: End[Coupling] | End[DualFunctions]
    ) -> None:
        if isinstance(end.witness, NoCoupling | NoDual):
            return  # Wrapped, it would pass for a witness that was found.
        question, method = self.incumbents.question, f"{end.method}, on {_NAME}"
        with clock.overtime(_CHECK_SECONDS):
            if isinstance(end.witness, Coupling):
                self.incumbents.offer(CoupledTotals(question, enclosures, end.witness), method)
            else:
                own = end.witness.dual if isinstance(end.witness, Unrestricted) else end.witness
                dual = CoveredTotals(question, enclosures, self.places, own)
                self.incumbents.offer(dual, method)


def _search_once(outer: GroupEnd, inner: GroupEnd, settings: Settings) -> None:
    """Rows give both ends the same totals but for rounding, so one search can serve for both."""
    incumbents, part = outer.incumbents, _ONE_SEARCH_TOLERANCE
    is_mean = isinstance(incumbents.question.plain, MeanQuestion)
    own = replace(settings, rtol=part * settings.rtol, atol=settings.atol and part * settings.atol)
    with suppress(VerificationError):
        # A mean's duals are continuous, so they hold on either side. For an event, a packing moves.
        found = _searched((inner if is_mean else outer).reduced(()).question, own, _ONE_SEARCH_TIME)
        incumbents.size = incumbents.size or found.size * (not incumbents.is_probability)
        outer.offer((), found.outer)
        coupling = carried_over(found.inner.witness, inner.reduced(()).question)
        inner.offer((), replace(found.inner, witness=coupling))


def _searched(
    question: EventQuestion | MeanQuestion, settings: Settings, share: float
) -> Incumbents[EventQuestion] | Incumbents[MeanQuestion]:
    """The best witnesses by then. The very first ones may take all the time that is left."""
    now = time.monotonic()
    limit = share * max(min(settings.deadline - now, clock.remaining()), 0)
    settings = replace(settings, started=now, time_limit=limit if limit < math.inf else None)
    if isinstance(question, MeanQuestion):
        means = Incumbents(question, settings)
        with suppress(clock.OutOfTime, MemoryError):
            search_mean(means)
        return means
    state = EventState(question, settings)
    with suppress(clock.OutOfTime, MemoryError):
        search_event(state)
    return state


def _focus(incumbents: Incumbents[FactQuestion], direction: int) -> Focus:
    plain = incumbents.question.plain
    if isinstance(plain, MeanQuestion):
        return Focus(plain.tail, direction > 0, is_mean=True)
    if isinstance(plain.goal, Quantile):
        mass = float(plain.goal.most)
    else:
        mass = (incumbents.low + incumbents.high) / 2
    is_most = mass > 0.5
    upper = (direction == plain.sign) != is_most
    return Focus(max(min(mass, 1 - mass), _LEAST_MASS), upper, False, is_most)


def _rounds(incumbents: Incumbents[FactQuestion], most: float) -> Method:
    """Each end on ever more boxes, up to the `most`. A round is hoped to gain half of the last."""
    if not (ends := _ends(incumbents)):
        return
    settings, hope = replace(incumbents.settings, progress=None), -math.inf
    groups = [group for end in ends for group in end.enclosed]
    if most == math.inf and not groups:
        _search_once(ends[0], ends[1], settings)
        if incumbents.converged or time.monotonic() >= settings.deadline:
            return
    boxes, rtol = float(_FIRST_BOXES), _FIRST_RTOL
    while True:
        yield Bid(_SECONDS_PER_SEARCH + _SECONDS_PER_BOX * boxes * len(groups), outer=hope)
        before = incumbents.high
        is_last = all(is_on_atoms(group, counts_for(group, boxes)) for group in groups)
        # With no grid to refine, the two searches share the whole tolerance.
        part = 1 / 2 if is_last else _SEARCH_SHARE
        own = replace(
            settings,
            rtol=max(part * settings.rtol, 0 if is_last else rtol),
            atol=settings.atol and part * settings.atol,
        )
        seconds = 0.0
        for done, end in enumerate(ends):
            start = time.monotonic()
            try:
                enclosures = end.enclosures(boxes)
            except (VerificationError, MemoryError):
                return
            seconds += time.monotonic() - start
            end.solve(enclosures, own, 1 / (2.2 - done) if is_last else 1 / 8)
            if incumbents.converged:
                return
        if is_last or time.monotonic() >= settings.deadline:
            return
        if most < math.inf and incumbents.high == before and boxes > _FIRST_BOXES:
            return
        hope = incumbents.high - (before - incumbents.high) / 2
        growth, rtol = _growth(incumbents, groups)
        # A round that cannot finish gains nothing, so the last one is fitted to the time left.
        growth = min(growth, 0.7 * clock.remaining() / max(seconds, 1e-9), most / boxes)
        while growth > 1 and not all(can_take(group, boxes * growth) for group in groups):
            growth *= 0.9
        if growth < 0.7 * _LEAST_GROWTH:
            return
        boxes *= growth


def _growth(incumbents: Incumbents[FactQuestion], groups: list[Group]) -> tuple[float, float]:
    """By how much the boxes should multiply, and the rtol that suits the search on them.

    The width falls in inverse proportion to the nodes of each term.
    """
    lower, upper = incumbents.ends
    size = min(upper, 1 - lower) if incumbents.is_probability else max(abs(lower), abs(upper))
    allowed = max(incumbents.atol, incumbents.settings.rtol * size)
    if not (math.isfinite(upper - lower) and allowed > 0 and size > 0):
        return _MOST_GROWTH / 4, _FIRST_RTOL / 8
    dim = max(map(power_of, groups))
    needed = dim * math.log(max((upper - lower) / (_GRID_SHARE * allowed), 1))
    # Equal steps toward the goal, so that the last round is not a small one after a large one.
    steps = max(math.ceil(needed / math.log(_MOST_GROWTH)), 1)
    growth = max(math.exp(needed / steps), _LEAST_GROWTH)
    width = (upper - lower) / size / growth ** (1 / dim)
    return growth, min(_SEARCH_PER_WIDTH * width, _FIRST_RTOL)

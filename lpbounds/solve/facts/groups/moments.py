"""Groups beside correlations or a cap on the variance: the same search, on the groups' totals."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from lpbounds.bracket import Bracket
from lpbounds.certificates.facts.groups.contradiction import TotalsInConflict
from lpbounds.certificates.facts.groups.moments import besides_moments, open_moments
from lpbounds.certificates.facts.table.contradiction import Contradiction
from lpbounds.errors import VerificationError
from lpbounds.model.dependence.facts import Joint
from lpbounds.numerics import clock
from lpbounds.numerics.quiet import wide_is_expected
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.cuts import has_few_tuples
from lpbounds.solve.facts.groups.search import GroupEnd, ends_beside_moments
from lpbounds.solve.facts.groups.shuffling import shuffled_rows
from lpbounds.solve.facts.moments.small_cap import refuse_small_cap
from lpbounds.solve.facts.plain import offer_plain_models
from lpbounds.solve.incumbents import End, Incumbents
from lpbounds.solve.schedule import Bid, Method
from lpbounds.solve.settings import Settings

Answer = Callable[[FactQuestion, Settings], Bracket]

# Where the totals settle the facts, their search gets most of the time. Otherwise it gives only an
# outer end, which comes early.
_MOST_OF_THE_TIME, _OUTER_SHARE, _OUTER_SECONDS = 0.8, 1 / 8, 3.0
# Nominal seconds. The groups alone go first, since the moments often do not bind.
_PLAIN_COST, _SEARCH_COST = 0.1, 0.5
# Groups under copulas get only a plain model, so coarse grids will do.
_BOXES = 2**14


def moments_beside_groups(incumbents: Incumbents[FactQuestion], answer: Answer) -> Method:
    """`answer` is the search under facts for this kind of question."""
    if not (besides_moments(incumbents.question) and open_moments(incumbents.question)):
        return
    yield Bid(_PLAIN_COST, inner=math.inf)
    outer, inner = ends_beside_moments(incumbents)
    is_settled = False
    if inner is not None:
        with suppress(VerificationError, MemoryError):
            enclosures = inner.enclosures(_BOXES)
            reduced = inner.reduced(enclosures).under_moments
            is_settled = not (enclosures or _needs_independence(reduced))
            if isinstance(reduced, FactQuestion):
                plain = Incumbents(reduced, replace(incumbents.settings, progress=None))
                offer_plain_models(plain)
                inner.offer(enclosures, plain.inner)
            else:
                inner.solve(enclosures, replace(incumbents.settings, progress=None), _OUTER_SHARE)
    if has_few_tuples(incumbents.question):
        outer = None  # The LP on all tuples of atoms is exact.
    if outer is not None and inner is not None and is_settled:
        yield Bid(_SEARCH_COST, inner=math.inf)
        _search(inner, outer, answer, _MOST_OF_THE_TIME * clock.remaining())
    if outer is not None and not outer.enclosed:
        yield Bid(_SEARCH_COST, outer=-math.inf)
        _search(outer, outer, answer, min(_OUTER_SHARE * clock.remaining(), _OUTER_SECONDS))
    if not is_settled:
        yield from shuffled_rows(incumbents)


def _needs_independence(reduced: object) -> bool:
    return isinstance(reduced, FactQuestion) and any(isinstance(f, Joint) for f in reduced.facts)


def _search(end: GroupEnd, outer: GroupEnd, answer: Answer, seconds: float) -> None:
    """A search for the inner end also finds a dual, which often holds for the outer one."""
    incumbents = end.incumbents
    if not isinstance(reduced := end.reduced(()).under_moments, FactQuestion):
        return
    limit = max(seconds, 0.0) if seconds < math.inf else None
    settings = replace(
        incumbents.settings,
        started=time.monotonic(),
        time_limit=limit,
        progress=None,
        compares=False,
    )
    try:
        with wide_is_expected():
            refuse_small_cap(reduced, settings)
            found = answer(reduced, settings)
    except Contradiction as error:
        if end.inner:
            return  # Its facts are a little tighter than the stated ones.
        raise TotalsInConflict(incumbents.question, error) from None
    methods = [found.lower_method, found.upper_method][:: -1 if reduced.is_minimum else 1]
    if end.inner:
        end.offer((), End(-math.inf, found.coupling, methods[0]))
    outer.offer((), End(math.inf, found.dual, methods[1]))

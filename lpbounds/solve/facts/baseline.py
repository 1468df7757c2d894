"""The same question without its facts, which is searched once for each call.

Its outer end holds under the facts too, and its bracket shows how far they moved the bound. The
search takes the very steps of the call without facts, and pauses between them while others run.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.facts.copula_bounds import ComonotonicUnderFacts
from lpbounds.certificates.facts.fact_witness import Unrestricted
from lpbounds.certificates.means.convex import Comonotonic
from lpbounds.certificates.witness import NoDual
from lpbounds.model.risks.conversion import MOST_RISKS
from lpbounds.numerics import clock
from lpbounds.numerics.quiet import wide_is_expected
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.means import MeanQuestion
from lpbounds.solve.events import stray
from lpbounds.solve.events.event_search import answer_event, open_search
from lpbounds.solve.events.refine import refinement_steps
from lpbounds.solve.events.state import EventState
from lpbounds.solve.facts.groups.search import has_long_rows
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.means.mean_search import answer_mean, mean_steps, offer_first_means
from lpbounds.solve.mixing import events, means
from lpbounds.solve.schedule import Bid, Method, Schedule
from lpbounds.solve.settings import Interrupted, Settings

# As a side result, it gets half as long as the answer took, or a wait that few notice.
_SHARE, _USUAL_SECONDS = 0.5, 2.0
# Past the time limit, this is enough for the first witnesses of most questions.
_LEAST_SECONDS = 0.25
# Nominal seconds for a probability or a VaR, before the methods that use the facts start.
FIRST_BUDGET = 0.2

_Plain = TypeVar("_Plain", EventState, Incumbents[MeanQuestion])


class Baseline(ABC, Generic[_Plain]):
    """`plain` holds the incumbents without facts. Their duals are offered to the `restricted`."""

    plain: _Plain

    def __init__(self, restricted: Incumbents[FactQuestion]) -> None:
        self.restricted = restricted
        self._has_begun = self._has_ended = False
        self._steps: Iterator[float] | None = None
        self._next_cost = 0.0

    @abstractmethod
    def _open(self) -> None:
        """Offer the first witnesses."""

    @abstractmethod
    def _refinements(self) -> Iterator[float]:
        """The steps that follow. Before each, it yields that step's nominal cost."""

    def begin(self) -> None:
        if not self._has_begun:
            self.restricted.free = self.plain
            self._open()
            self._has_begun = True

    @property
    def can_help(self) -> bool:
        """An outer end below what some free coupling reaches is out of this search's reach."""
        return self.restricted.high > self.plain.low

    def advance(self, budget: float = math.inf) -> None:
        """Go on to the end, or for as long as the steps fit the nominal `budget`."""
        while not self._has_ended and self._next_cost <= budget:
            budget -= self._next_cost
            self._step()

    def catch_up(self) -> None:
        """Go on until the outer end is no worse than that of the call without facts."""
        while not self._has_ended and self.can_help:
            self._step()

    def _step(self) -> None:
        # A step that runs out of time ends its generator. The next starts from the same witnesses.
        steps, self._steps = self._steps or self._refinements(), None
        cost = next(steps, None)
        self._steps, self._has_ended, self._next_cost = steps, cost is None, cost or 0.0

    def attached(self, bracket: Bracket) -> Bracket:
        """The finished bracket under the facts, with `without_facts` if the settings ask for it."""
        settings = self.restricted.settings
        if not settings.compares or bracket._question.plain.n > MOST_RISKS:
            return bracket  # No search without facts takes so many.
        now = time.monotonic()
        wait = max(_SHARE * (now - settings.started), _USUAL_SECONDS)
        if not self._has_begun and has_long_rows(self.restricted.question):
            limit = max(min(wait, settings.deadline - settings.started), _LEAST_SECONDS)
            own = replace(settings, time_limit=limit, progress=None)
            return replace(bracket, without_facts=partial(_later, self.plain.question, own))
        seconds = min(wait, settings.deadline - now)
        if self._has_begun and (self._has_ended or seconds < _LEAST_SECONDS):
            return bracket
        try:
            return replace(bracket, without_facts=self._finished(max(seconds, _LEAST_SECONDS)))
        except Interrupted:
            raise Interrupted(bracket) from None

    def _finished(self, seconds: float) -> Bracket:
        plain = self.plain
        limit = time.monotonic() + seconds - plain.settings.started
        plain.settings = replace(plain.settings, time_limit=limit, progress=None)

        def search() -> bool:
            self.begin()
            self.advance()
            return plain.converged

        with wide_is_expected(), clock.deadline(plain.settings.deadline):
            return plain.conclude(search)


def _later(question: EventQuestion | MeanQuestion, settings: Settings) -> Bracket:
    settings = replace(settings, started=time.monotonic())
    try:
        with wide_is_expected():
            if isinstance(question, EventQuestion):
                return answer_event(question, settings)
            return answer_mean(question, settings)
    except Interrupted:
        raise KeyboardInterrupt from None  # Its bracket is not the one that was asked for.


class EventBaseline(Baseline[EventState]):
    def __init__(self, restricted: Incumbents[FactQuestion]) -> None:
        super().__init__(restricted)
        settings = replace(restricted.settings, progress=self._pass_on)
        self.plain = EventState(restricted.question.event, settings)
        self._rng = np.random.default_rng(settings.seed)
        self._schedule: Schedule | None = None

    def _pass_on(self, lower: float, upper: float) -> None:
        restricted, plain = self.restricted, self.plain
        if plain.high < restricted.high or isinstance(restricted.outer.witness, NoDual):
            witness = Unrestricted(restricted.question, plain.inner.witness, plain.outer.witness)
            restricted.offer(witness, f"{plain.outer.method}, without the facts")

    def _open(self) -> None:
        plain = self.plain
        plain.begin()
        events.offer_by_theorems(plain)
        if not (plain.converged or plain.exhausted):
            self._schedule = open_search(plain, self._rng)

    def _refinements(self) -> Iterator[float]:
        begun, self._schedule = self._schedule, None
        return self._steps_with(stray.attainable(self.plain.question, self.plain.settings), begun)

    def _steps_with(self, tolerance: Settings, begun: Schedule | None = None) -> Iterator[float]:
        """Between the steps, the incumbents are judged by the user's own tolerance."""
        plain = self.plain
        steps = refinement_steps(plain, self._rng, begun=begun)
        while True:
            settings = plain.settings
            plain.settings = replace(settings, rtol=tolerance.rtol, atol=tolerance.atol)
            try:
                cost = None if plain.converged or plain.exhausted else next(steps, None)
            finally:
                plain.settings = settings
            if cost is None:
                return
            yield cost

    def method(self) -> Method:
        """For the outer end. Where the facts do not bind, it leaves the coupling half the width."""
        yield Bid(FIRST_BUDGET, outer=-math.inf)
        with clock.share_of_time(1 / 2):
            self.catch_up()
        settings = self.plain.settings
        finer = stray.attainable(self.plain.question, replace(settings, rtol=settings.rtol / 2))
        steps = self._steps_with(finer)
        while self.can_help and (cost := next(steps, None)) is not None:
            yield Bid(cost, outer=self.plain.low)


class MeanBaseline(Baseline[Incumbents[MeanQuestion]]):
    def __init__(self, restricted: Incumbents[FactQuestion]) -> None:
        super().__init__(restricted)
        settings = replace(restricted.settings, progress=self._pass_on)
        self.plain = Incumbents(restricted.question.mean, settings)

    def _pass_on(self, lower: float, upper: float) -> None:
        restricted, coupling = self.restricted, self.plain.inner.witness
        dual = Unrestricted(restricted.question, coupling, self.plain.outer.witness)
        restricted.offer(dual, "without the facts")
        if isinstance(coupling, Comonotonic):
            restricted.offer(ComonotonicUnderFacts(restricted.question, coupling), "comonotonic")

    def _open(self) -> None:
        means.offer_by_theorems(self.plain)
        self._has_ended = self.plain.converged or self.plain.exhausted
        if not self._has_ended:
            offer_first_means(self.plain)
        self.restricted.size = self.restricted.size or self.plain.size

    def _refinements(self) -> Iterator[float]:
        return (0.0 for _ in mean_steps(self.plain))

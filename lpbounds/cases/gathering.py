"""All the figures at one level, within a time limit. One that fails is left out, with a reason."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.cases.effort import Rough, Unavailable
from lpbounds.cases.independent import IndependentTotal
from lpbounds.cases.observed import ObservedTotals
from lpbounds.cases.stand_alone import own_tvar, own_var
from lpbounds.cases.total import Total
from lpbounds.cases.worst_tail import Scenarios, WorstTail
from lpbounds.io.observations import JointRows
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.quiet import no_warnings
from lpbounds.solve.settings import Settings

# Like a bracket, the figures get a second even with no time at all. They are never worth the wait
# that a bracket is.
_LEAST_SECONDS, _MOST_SECONDS = 1.0, 30.0
# A figure with a larger relative error is marked as an estimate.
_ACCURATE = 1e-6
_T = TypeVar("_T")


@dataclass
class Cases:
    """None stands for a figure that does not apply, or that `omissions` explains."""

    observed: float | None = None
    independent: Rough | None = None
    stand_alone: Floats | None = None
    stand_alone_is_rough: bool = False
    contributions: Floats | None = None
    contribution_noise: float = 0.0  # relative
    scenarios: Scenarios | None = None
    omissions: list[str] = field(default_factory=list)

    def attempt(self, subject: str, compute: Callable[[], _T], share: float = 1.0) -> _T | None:
        """With this share of the time that is left."""
        try:
            with clock.deadline(time.monotonic() + share * clock.remaining()), no_warnings():
                return compute()
        except Unavailable as error:
            reason = str(error)
        except clock.OutOfTime:
            reason = "the time ran out"
        except Exception as error:
            # The user's functions are called at new points here, and can fail in any way.
            reason = f"it could not be computed ({type(error).__name__}: {error!s:.200})"
        self.omissions.append(f"{subject} is not shown, because {reason}.")
        return None


class Gatherer:
    """Keeps what the levels of one problem share."""

    def __init__(
        self, total: Total, rows: JointRows | None, is_tvar: bool, settings: Settings
    ) -> None:
        self._total, self._is_tvar, self._seed = total, is_tvar, settings.seed
        limit = _MOST_SECONDS if settings.time_limit is None else settings.time_limit
        self._seconds = min(max(limit, _LEAST_SECONDS), _MOST_SECONDS)
        self._observed = None if rows is None else ObservedTotals(total, rows)
        self._independent = IndependentTotal(total, settings.seed)

    def at(self, level: float, worst: Bracket | None, with_scenarios: bool) -> Cases:
        found = Cases()
        if (rows := self._observed) is not None:
            observed = rows.tvar if self._is_tvar else rows.var
            found.observed = found.attempt("The observed figure", lambda: observed(level))
        independent = self._independent.tvar if self._is_tvar else self._independent.var
        with clock.deadline(time.monotonic() + self._seconds):
            found.attempt("Each risk's stand-alone figure", lambda: self._alone(level, found))
            if worst is not None:
                subject = "Who drives the worst case"
                found.attempt(subject, lambda: self._tail(level, worst, with_scenarios, found), 0.6)
            found.independent = found.attempt("The independent case", lambda: independent(level))
        return found

    def _alone(self, level: float, found: Cases) -> None:
        laws = self._total.parts.marginals
        if self._is_tvar:
            own = [own_tvar(law, level) for law in laws]
        else:
            own = [Rough(own_var(law, level), 0.0) for law in laws]
        found.stand_alone = np.array([each.value for each in own])[self._total.groups]
        found.stand_alone_is_rough = any(each.error > _ACCURATE * abs(each.value) for each in own)

    def _tail(self, level: float, worst: Bracket, with_scenarios: bool, found: Cases) -> None:
        tail = WorstTail(self._total, worst, level, self._seed)
        found.contributions, found.contribution_noise = tail.means(), tail.noise
        if with_scenarios:
            found.scenarios = found.attempt("The picture of the tail", tail.scenarios)

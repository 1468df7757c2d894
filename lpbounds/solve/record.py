"""What every search shares: its settings, the test of convergence, and how it ends."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.errors import InputError
from lpbounds.model import clock
from lpbounds.model.arguments import checked_choice, checked_grid, checked_size
from lpbounds.model.quiet import warn_wide

METHODS = ("auto", "dense", "columns")

# Without `atol`, a width this small relative to the problem's own scale counts as rounding.
ROUNDING_FLOOR = 1e-9
LEAST_PROBABILITY = 1e-13

# Even with no time at all, a few quantiles are worth this wait for a finite bracket.
_GRACE_SECONDS = 1.0


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a computation. `bracket` is the best one proved by then."""

    def __init__(self, bracket: Bracket) -> None:
        super().__init__(str(bracket))
        self.bracket = bracket


@dataclass(frozen=True)
class Settings:
    rtol: float = 1e-3
    atol: float | None = None
    time_limit: float | None = 60
    grid: int | None = None
    method: str = "auto"
    seed: int = 0
    progress: Callable[[float, float], None] | None = None
    started: float = field(default_factory=time.monotonic, init=False)

    def __post_init__(self) -> None:
        checked_size("rtol", self.rtol)
        for name in ("atol", "time_limit"):
            if getattr(self, name) is not None:
                checked_size(name, getattr(self, name))
        if self.grid is not None:
            checked_grid(self.grid)
        checked_choice("method", self.method, METHODS)
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed must be a whole number from 0 up, not {self.seed!r}.")

    @property
    def deadline(self) -> float:
        return self.started + (np.inf if self.time_limit is None else float(self.time_limit))

    @property
    def grace(self) -> float:
        return max(self.deadline, time.monotonic() + _GRACE_SECONDS)


class Record(ABC):
    """The state of a search, which is a valid bracket at every moment."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.history: list[tuple[float, float, float]] = []
        # Set when the sharp value is known, and only doubt about a tie keeps the ends apart.
        self.exhausted = False
        self.obstacle = "no method can narrow it further"

    @property
    @abstractmethod
    def ends(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def is_probability(self) -> bool: ...

    @property
    @abstractmethod
    def rounding(self) -> float:
        """The default of `atol`."""

    @abstractmethod
    def bracket(self, converged: bool) -> Bracket: ...

    @property
    def atol(self) -> float:
        return self.rounding if self.settings.atol is None else self.settings.atol

    @property
    def converged(self) -> bool:
        lower, upper = self.ends
        size = min(lower, 1 - upper) if self.is_probability else max(lower, -upper, 0.0)
        return lower == upper or upper - lower <= max(self.atol, self.settings.rtol * size)

    def report(self) -> None:
        ends = self.ends
        if not self.history or self.history[-1][1:] != ends:
            self.history.append((time.monotonic() - self.settings.started, *ends))
        if self.settings.progress is not None:
            self.settings.progress(*ends)

    def conclude(self, search: Callable[[], bool]) -> Bracket:
        """Run a search that tells whether it converged, and survive the deadline and Ctrl-C."""
        try:
            converged, reason, advice = search(), self.obstacle, "Raise rtol or atol."
            if self.exhausted:
                reason, advice = "rounding leaves a tie in doubt", "Write it in short decimals."
        except clock.OutOfTime:
            converged = self.settings.grid is None and self.converged
            reason = f"the time limit of {self.settings.time_limit} s ran out"
            advice = "Raise time_limit or rtol."
        except KeyboardInterrupt:
            raise Interrupted(self.bracket(converged=False)) from None
        bracket = replace(self.bracket(converged), history=tuple(self.history))
        if not converged:
            message = f"{bracket}: {reason}. The bracket is valid, but wide. {advice}"
            warn_wide(message)
        return bracket

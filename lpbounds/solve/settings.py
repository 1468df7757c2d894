"""The options of a search."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.errors import InputError
from lpbounds.model.arguments import checked_choice, checked_grid, checked_size

METHODS = ("auto", "dense", "columns")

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
    compares: bool = False  # whether a bracket under facts should come with the one without them
    started: float = field(default_factory=time.monotonic)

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
    def is_automatic(self) -> bool:
        """Whether the choice of method is left to the search."""
        return self.grid is None and self.method == "auto"

    @property
    def deadline(self) -> float:
        return self.started + (np.inf if self.time_limit is None else float(self.time_limit))

    @property
    def grace(self) -> float:
        return max(self.deadline, time.monotonic() + _GRACE_SECONDS)

"""Runs a method on a question, within the time limit, and makes the bracket."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.question import Question
from lpbounds.errors import ConvergenceWarning, InputError
from lpbounds.model import clock
from lpbounds.model.arguments import checked_choice, checked_grid, checked_size
from lpbounds.model.enclosure import remembering
from lpbounds.solve.fixed import refine_grid, solve_grid
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.refine import refine
from lpbounds.solve.simple import offer_simple_witnesses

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


def answer(question: Question, settings: Settings) -> Bracket:
    ledger = Ledger(question, settings.rtol, settings.atol, settings.progress)
    converged, reason = False, "no method can narrow it further"
    try:
        converged = _run(ledger, settings)
    except clock.OutOfTime:
        converged = settings.grid is None and ledger.converged
        reason = f"the time limit of {settings.time_limit} s ran out"
    except KeyboardInterrupt:
        raise Interrupted(_bracket(ledger, converged=False)) from None
    bracket = _bracket(ledger, converged)
    if not converged:
        advice = "Raise time_limit or rtol." if "time" in reason else "Raise rtol or atol."
        if ledger.exhausted:
            reason, advice = "rounding leaves a tie in doubt", "Write the input as short decimals."
        message = f"{bracket}: {reason}. The bracket is valid, but wide. {advice}"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return bracket


def _run(ledger: Ledger, settings: Settings) -> bool:
    rng, dense = np.random.default_rng(settings.seed), settings.method == "dense"
    if settings.grid is None and settings.method == "auto":
        with clock.deadline(max(settings.deadline, time.monotonic() + _GRACE_SECONDS)):
            offer_simple_witnesses(ledger)
    with clock.deadline(settings.deadline), remembering():
        if settings.grid is not None:
            return solve_grid(ledger, settings.grid, dense, rng)
        if settings.method == "auto":
            refine(ledger, rng)
        else:
            refine_grid(ledger, dense, rng)
    return ledger.converged


def _bracket(ledger: Ledger, converged: bool) -> Bracket:
    question = ledger.question
    methods = [ledger.inner.method, ledger.outer.method]
    lower_method, upper_method = methods[::-1] if question.is_minimum else methods
    coupling, dual = question.witnesses(ledger.inner.packing, ledger.outer.cover)
    return Bracket(*ledger.ends, converged, coupling, dual, lower_method, upper_method, question)

"""Probabilities and VaR under facts: each method tries ever finer witnesses."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from lpbounds.analytic.totals import least_total
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.facts.fact_witness import AtThreshold
from lpbounds.certificates.witness import NoCoupling
from lpbounds.errors import VerificationError
from lpbounds.heuristics.roots import Secant
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Goal, Quantile
from lpbounds.solve.facts.baseline import EventBaseline
from lpbounds.solve.facts.cell_lp import obstacle
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.schedule import Bid, Method
from lpbounds.solve.settings import Settings
from lpbounds.solve.tolerance import allowance

# A VaR takes about four thresholds. Secants stop after a few more, since a finer witness gains more
# than they would. An exact witness has none finer, and is bisected down to the last digit.
_USUAL_THRESHOLDS = 4
_MOST_SECANTS = 7
_MOST_BISECTIONS = 60
# In nominal seconds. The time can well run out during the next such attempt, so each is offered at
# once. A cheaper one waits for the last threshold, which saves its check.
_DEAR_ATTEMPT = 1.0

# A witness at a threshold, with the mass that it is expected to prove if that is known already.
Attempt = Callable[[Fraction], tuple[AtThreshold | None, float | None]]


@dataclass(frozen=True)
class Refinement:
    """One resolution of a method, with the nominal cost of its witness at one threshold."""

    cost: float
    attempt: Attempt
    exact: bool = False  # whether nothing finer exists
    is_smooth: bool = False  # whether its mass falls steadily enough for a secant to be believed


class FactState(Incumbents[FactQuestion]):
    """The incumbents under facts. `plain` holds those of the same question without them."""

    def __init__(self, question: FactQuestion, settings: Settings) -> None:
        super().__init__(question, settings)
        self.obstacle = obstacle(question)
        self.baseline = EventBaseline(self)
        self.plain = self.baseline.plain

    @property
    def goal(self) -> Goal:
        return self.question.event.goal

    def begin(self) -> None:
        self.baseline.begin()
        self.size = self.high if self.is_probability else self.plain.size

    @cached_property
    def floor(self) -> float:
        """Under any coupling the value is at least this, so a search need not start lower."""
        if not isinstance(self.goal, Quantile):
            return 0.0
        least = least_total(self.plain.portfolio, float(self.goal.most))
        return least - 1e-9 * (abs(least) + self.high - least)

    def consider(self, witness: AtThreshold, mass: float, method: str) -> None:
        """Offer the witness if it would gain anything, were its mass as expected."""
        value = witness.canonical(mass)
        if isinstance(witness, Coupling):
            if value > self.inner.value or isinstance(self.inner.witness, NoCoupling):
                self.offer(witness, method)
        elif isinstance(witness, DualFunctions) and value < self.outer.value:
            self.offer(witness, method)

    @property
    def gap(self) -> float:
        return self.high - max(self.low, self.floor)

    @property
    def tolerance(self) -> float:
        if isinstance(self.goal, Quantile):
            scale = self.plain.question.reduction.scale
            return allowance(
                scale, self.plain.question.sign * self.high, self.atol, self.settings.rtol
            )
        return max(self.atol, self.settings.rtol * min(self.high, 1 - self.low))


def refine_end(
    state: FactState, name: str, inner: bool, refinements: Iterable[Refinement]
) -> Method:
    """One end from each refinement in turn. The next is hoped to gain as much as the last did."""
    direction = 1 if inner else -1
    is_var = isinstance(state.goal, Quantile)
    hope = direction * math.inf
    last = slope = math.nan
    for refinement in refinements:
        cost = refinement.cost * (_USUAL_THRESHOLDS if is_var else 1)
        yield Bid(cost, inner=hope) if inner else Bid(cost, outer=hope)
        if is_var:
            value, slope = _locate(state, name, refinement, inner, last, slope)
        else:
            threshold = Fraction(state.goal.most if inner else state.goal.least)
            witness, value = evaluate(refinement, threshold, inner)
            if witness is not None:
                state.consider(witness, value, name)
        if not math.isnan(last):
            hope = value + direction * abs(value - last)
        last = value


def evaluate(refinement: Refinement, s: Fraction, inner: bool) -> tuple[AtThreshold | None, float]:
    """The witness at s and its mass; or no witness, and the mass that says nothing."""
    with suppress(VerificationError):
        witness, mass = refinement.attempt(s)
        if witness is not None:
            mass = witness.mass() if mass is None else mass
            return witness, min(max(mass, 0.0), 1.0)
    return None, 0.0 if inner else 1.0


def log_odds(p: float) -> float:
    return math.log(max(p, 1e-300) / max(1 - p, 1e-300))


def _locate(
    state: FactState, name: str, refinement: Refinement, inner: bool, start: float, slope: float
) -> tuple[float, float]:
    """The threshold at which a refinement's mass is the goal's, and the log-odds' slope there.

    The search is by secants. The mass of an exact refinement jumps, so that is bisected instead.
    """
    bisecting = refinement.exact
    wanted = log_odds(float(state.goal.most))
    low, high = max(state.low, state.floor), state.high
    # Both ends share the tolerance. A coarse witness is not worth locating to all of it.
    precision = state.tolerance / 4 if bisecting else max(state.tolerance / 6, state.gap / 24)
    # Only a threshold on the safe side of the root leaves a witness.
    offset = -precision / 2 if inner else precision / 2
    root = s = start if low < start < high else (low + high) / 2
    secant = Secant(slope)
    best = None
    seen: dict[float, float] = {}
    for _ in range(_MOST_BISECTIONS if bisecting else _MOST_SECANTS):
        witness, mass = evaluate(refinement, Fraction(s), inner)
        if witness is None:
            break
        proved = math.isfinite(witness.canonical(mass))
        if proved:
            best = witness, mass
            if refinement.cost > _DEAR_ATTEMPT and not bisecting:
                state.consider(witness, mass, name)
        low, high = (s, high) if proved == inner else (low, s)
        if 0 < mass < 1:
            seen[s] = log_odds(mass)
        else:
            secant.last = None  # The log-odds are cut off here, and tell no slope.
        root = secant.root(s, log_odds(mass), wanted)
        at_root = proved and not bisecting and abs(root - s) <= precision
        # Two thresholds agree that the root lies past the end that is proved already.
        is_useless = len(seen) > 1 and (root < state.low if inner else root > state.high)
        if at_root or high - low <= precision or (is_useless and refinement.is_smooth):
            break
        s = root + offset
        if bisecting or not low < s < high:
            s = (low + high) / 2
    if best is not None:
        state.consider(*best, name)
    if bisecting or not math.isfinite(root):
        root = low if inner else high
    return root, _chord(seen) or secant.slope


def _chord(seen: dict[float, float]) -> float | None:
    """The fall per unit between the outermost thresholds, if there is one.

    A table's mass falls in steps, and the last secant often spans just one. With a slope that
    steep, every finer refinement would take its first threshold for the root.
    """
    if len(seen) < 2:
        return None
    first, last = min(seen), max(seen)
    fall = seen[first] - seen[last]
    return fall / (last - first) if fall > 0 else None

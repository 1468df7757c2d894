"""Probabilities and VaR under facts: each method climbs through ever finer witnesses."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.facts.fact_witness import AtThreshold, Unrestricted
from lpbounds.certificates.witness import NoCoupling, NoDual
from lpbounds.errors import VerificationError
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Goal, Quantile
from lpbounds.solve.events.simple import offer_simple_witnesses
from lpbounds.solve.events.state import EventState
from lpbounds.solve.facts.cell_lp import obstacle
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.schedule import Bid, Method
from lpbounds.solve.settings import Settings

# A witness at a threshold, with the mass that it is expected to prove if that is known already.
Attempt = Callable[[Fraction], tuple[AtThreshold | None, float | None]]


@dataclass(frozen=True)
class Refinement:
    cost: float
    attempt: Attempt
    exact: bool = False  # whether nothing finer exists


class FactState(Incumbents[FactQuestion]):
    """The incumbents under facts. `plain` holds those of the same question without them."""

    def __init__(self, question: FactQuestion, settings: Settings) -> None:
        super().__init__(question, settings)
        self.obstacle = obstacle(question)
        # Under any coupling the value is at least this, so a search need not start lower.
        self.floor = self.low
        # Where the facts do not bind, half of the tolerance is left for the coupling.
        self.plain = self.without_facts(settings.rtol / 2)

    @property
    def goal(self) -> Goal:
        return self.question.event.goal

    def without_facts(self, rtol: float) -> EventState:
        """Incumbents of the plain question, whose every dual is offered here too."""

        def pass_on(lower: float, upper: float) -> None:
            if plain.high < self.high or isinstance(self.outer.witness, NoDual):
                witness = Unrestricted(self.question, plain.inner.witness, plain.outer.witness)
                self.offer(witness, f"{plain.outer.method}, without the facts")

        plain = EventState(self.question.event, replace(self.settings, rtol=rtol, progress=pass_on))
        return plain

    def begin(self) -> None:
        offer_simple_witnesses(self.plain)
        self.size = self.high if self.is_probability else self.plain.size
        if isinstance(self.goal, Quantile):
            self.floor = self.plain.portfolio.least_total(float(self.goal.most))
            self.floor -= 1e-9 * (abs(self.floor) + self.high - self.floor)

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
            return scale.allowance(
                self.plain.question.sign * self.high, self.atol, self.settings.rtol
            )
        return max(self.atol, self.settings.rtol * min(self.high, 1 - self.low))


def refine_end(
    state: FactState, name: str, inner: bool, refinements: Iterable[Refinement]
) -> Method:
    direction, searching = 1 if inner else -1, isinstance(state.goal, Quantile)
    hope, last, slope = direction * math.inf, math.nan, math.nan
    for refinement in refinements:
        cost = refinement.cost * (4 if searching else 1)
        yield Bid(cost, inner=hope) if inner else Bid(cost, outer=hope)
        if searching:
            value, slope = _locate(state, name, refinement, inner, last, slope)
        else:
            witness, value = _evaluate(
                refinement, Fraction(state.goal.most if inner else state.goal.least), inner
            )
            if witness is not None:
                state.consider(witness, value, name)
        if not math.isnan(last):
            hope = value + direction * abs(value - last)
        last = value


def _evaluate(refinement: Refinement, s: Fraction, inner: bool) -> tuple[AtThreshold | None, float]:
    try:
        witness, mass = refinement.attempt(s)
        if witness is not None:
            return witness, min(max(witness.mass() if mass is None else mass, 0.0), 1.0)
    except VerificationError:
        pass
    return None, float(not inner)


def _locate(
    state: FactState, name: str, refinement: Refinement, inner: bool, start: float, slope: float
) -> tuple[float, float]:
    """The threshold at which a refinement's mass is the goal's, by secants in the log-odds."""

    def odds(p: float) -> float:
        return math.log(max(p, 1e-300) / max(1 - p, 1e-300))

    low, high, wanted = max(state.low, state.floor), state.high, odds(float(state.goal.most))
    precision = (
        state.tolerance / 4 if refinement.exact else max(state.tolerance / 6, state.gap / 24)
    )
    s = start if low < start < high else (low + high) / 2
    best, last, root = None, None, s
    for _ in range(60 if refinement.exact else 7):
        witness, mass = _evaluate(refinement, Fraction(s), inner)
        if witness is None:
            break
        proved = math.isfinite(witness.canonical(mass))
        best = (witness, mass) if proved else best
        low, high = (s, high) if proved == inner else (low, s)
        if last is not None and (last[1] - odds(mass)) * (s - last[0]) > 0 and 0 < mass < 1:
            slope = (last[1] - odds(mass)) / (s - last[0])
        root, last = s + (odds(mass) - wanted) / slope, (s, odds(mass))
        if high - low <= precision or (
            proved and abs(root - s) <= precision and not refinement.exact
        ):
            break
        s = root - (1 if inner else -1) * precision / 2
        s = s if low < s < high and not refinement.exact else (low + high) / 2
    if best is not None:
        state.consider(*best, name)
    return (root if math.isfinite(root) and not refinement.exact else low if inner else high), slope

"""Probabilities and VaR under facts: each method climbs through ever finer witnesses."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.given.question import AtThreshold, Informed, NoCoupling, Unrestricted
from lpbounds.certificates.goals import Quantile
from lpbounds.errors import VerificationError
from lpbounds.solve.contest import Contest
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.record import ROUNDING_FLOOR, Settings
from lpbounds.solve.schedule import Bid, Method

# A witness at a threshold, with the mass that it is expected to prove if that is known already.
Attempt = Callable[[Fraction], tuple[AtThreshold | None, float | None]]


@dataclass(frozen=True)
class Rung:
    cost: float
    attempt: Attempt
    exact: bool = False  # whether nothing finer exists


class Ladder(Contest):
    """Keeps the ends in the canonical problem's terms too, for the scheduler."""

    def __init__(self, question: Informed, settings: Settings, plain: Ledger) -> None:
        super().__init__(question, settings, plain.rounding / ROUNDING_FLOOR)
        self.plain, self.goal = plain, plain.goal
        self.low, self.high = -math.inf if isinstance(self.goal, Quantile) else 0.0, math.inf
        self.obstacle = "no finer coupling is known to satisfy the facts, and no finer proof fits"
        self.offer(NoCoupling(question), "trivial")
        self.offer_unrestricted()
        # Under any coupling the value is at least this, so a search need not start lower.
        self.floor = self.low
        if isinstance(self.goal, Quantile):
            self.floor = plain.portfolio.least_total(float(self.goal.most))
            self.floor -= 1e-9 * (abs(self.floor) + self.high - self.floor)

    def offer_unrestricted(self) -> None:
        plain = self.plain
        witnesses = plain.question.witnesses(plain.inner.packing, plain.outer.cover)
        self.offer(
            Unrestricted(self.question, *witnesses), f"{plain.outer.method}, without the facts"
        )
        self.high = min(self.high, plain.high)

    def consider(self, witness: AtThreshold, mass: float, method: str) -> None:
        value, inner = float(witness.canonical(mass)), isinstance(witness, Coupling)
        if value > self.low if inner else value < self.high:
            before = self.ends
            self.offer(witness, method)
            if self.ends != before:
                self.low, self.high = (value, self.high) if inner else (self.low, value)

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


def climb(ladder: Ladder, name: str, inner: bool, rungs: Iterable[Rung]) -> Method:
    direction, searching = 1 if inner else -1, isinstance(ladder.goal, Quantile)
    hope, last, slope = direction * math.inf, math.nan, math.nan
    for rung in rungs:
        cost = rung.cost * (4 if searching else 1)
        yield Bid(cost, inner=hope) if inner else Bid(cost, outer=hope)
        if searching:
            value, slope = _locate(ladder, name, rung, inner, last, slope)
        else:
            witness, value = _evaluate(
                rung, Fraction(ladder.goal.most if inner else ladder.goal.least), inner
            )
            if witness is not None:
                ladder.consider(witness, value, name)
        if not math.isnan(last):
            hope = value + direction * abs(value - last)
        last = value


def _evaluate(rung: Rung, s: Fraction, inner: bool) -> tuple[AtThreshold | None, float]:
    try:
        witness, mass = rung.attempt(s)
        if witness is not None:
            return witness, min(max(witness.mass() if mass is None else mass, 0.0), 1.0)
    except VerificationError:
        pass
    return None, float(not inner)


def _locate(
    ladder: Ladder, name: str, rung: Rung, inner: bool, start: float, slope: float
) -> tuple[float, float]:
    """The threshold at which a rung's mass is the goal's, by secants in the log-odds."""

    def odds(p: float) -> float:
        return math.log(max(p, 1e-300) / max(1 - p, 1e-300))

    low, high, wanted = max(ladder.low, ladder.floor), ladder.high, odds(float(ladder.goal.most))
    precision = ladder.tolerance / 4 if rung.exact else max(ladder.tolerance / 6, ladder.gap / 24)
    s = start if low < start < high else (low + high) / 2
    best, last, root = None, None, s
    for _ in range(60 if rung.exact else 7):
        witness, mass = _evaluate(rung, Fraction(s), inner)
        if witness is None:
            break
        proved = math.isfinite(witness.canonical(mass))
        best = (witness, mass) if proved else best
        low, high = (s, high) if proved == inner else (low, s)
        if last is not None and (last[1] - odds(mass)) * (s - last[0]) > 0 and 0 < mass < 1:
            slope = (last[1] - odds(mass)) / (s - last[0])
        root, last = s + (odds(mass) - wanted) / slope, (s, odds(mass))
        if high - low <= precision or (proved and abs(root - s) <= precision and not rung.exact):
            break
        s = root - (1 if inner else -1) * precision / 2
        s = s if low < s < high and not rung.exact else (low + high) / 2
    if best is not None:
        ladder.consider(*best, name)
    return (root if math.isfinite(root) and not rung.exact else low if inner else high), slope

"""Questions about a mean: TVaR, a stop-loss premium, or any function of discrete risks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpbounds.certificates.witness import SelfProving
from lpbounds.errors import InputError
from lpbounds.model.aggregates import Aggregate
from lpbounds.model.arguments import checked_threshold
from lpbounds.model.arrays import Floats, all_tuples
from lpbounds.model.atoms import Atoms
from lpbounds.model.exact import readings
from lpbounds.model.maps import Transform, laws
from lpbounds.model.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.model.rules import on_columns

MOST_TUPLES = 4_000_000


@dataclass(frozen=True)
class StopLoss:
    """f(x) = max(total - retention, 0), for `min_expectation` and `max_expectation`."""

    retention: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "retention", checked_threshold(self.retention))


@dataclass(frozen=True, eq=False)
class MeanQuestion(SelfProving):
    """`measure` is the level of a TVaR, a StopLoss, or a function of the risks."""

    quantity: str
    measure: float | StopLoss | Callable[..., Any]
    marginals: tuple[Marginal, ...]
    psi: Aggregate

    @property
    def title(self) -> str:
        if isinstance(self.measure, StopLoss):
            return f"{self.quantity}(StopLoss({self.measure.retention:.15g}))"
        return f"{self.quantity}({'f' if callable(self.measure) else format(self.measure, '.15g')})"

    @property
    def tail(self) -> float:
        """1 - level for a TVaR, and else 1: what an expected excess is divided by."""
        return float(1 - readings(self.measure)[0]) if isinstance(self.measure, float) else 1.0

    @property
    def retention(self) -> float | None:
        return self.measure.retention if isinstance(self.measure, StopLoss) else None

    def outward(self, terms: Floats | list[float], up: bool) -> float:
        """The sum, moved by more than all rounding, and than any doubt about the level's digits."""
        if not np.isfinite(terms).all():
            wrong = math.inf if up else -math.inf
            return (
                -wrong
                if -wrong in terms and not (wrong in terms or np.isnan(terms).any())
                else wrong
            )
        error = (1e-13 + 1e-15 / self.tail) * float(np.abs(terms).sum())
        return math.fsum(terms) + (error if up else -error)

    @cached_property
    def transforms(self) -> tuple[Transform, ...]:
        reduction = self.psi.reduce(self.marginals)
        if not reduction.is_additive:
            raise InputError(
                f"{self.quantity} needs psi to be a sum, a WeightedSum or Layers. For any other "
                "function of discrete risks, pass it as f to min_expectation or max_expectation."
            )
        return reduction.transforms

    @cached_property
    def portfolio(self) -> Portfolio:
        """The terms of the total."""
        return Portfolio.of(laws(self.transforms, self.marginals))

    @cached_property
    def negated(self) -> Portfolio:
        return Portfolio.of(
            [
                self.portfolio.marginals[g].negated
                for g in self.portfolio.groups[self.portfolio.slots]
            ]
        )

    @cached_property
    def atoms(self) -> list[Atoms]:
        """The risks, if all have finitely many values, and else nothing."""
        found = [m for m in self.marginals if isinstance(m, Atoms)]
        return found if len(found) == len(self.marginals) else []

    @property
    def shape(self) -> list[int]:
        return [len(m.values) for m in self.atoms]

    @property
    def tuples(self) -> float:
        return math.prod(self.shape) if self.atoms else math.inf

    @cached_property
    def table(self) -> Floats:
        """The function, or else the total, at every tuple of atoms in C order."""
        if self.tuples > MOST_TUPLES:
            raise InputError(
                f"A general function needs discrete risks with at most {MOST_TUPLES:,} tuples of "
                "values together. Round the risks to fewer values, or use lpbounds.StopLoss."
            )

        def points(start: int, stop: int) -> Floats:
            cells = all_tuples(self.shape, np.arange(start, stop) % int(self.tuples))
            return np.array([m.values[i] for m, i in zip(self.atoms, cells, strict=True)])

        function = self.psi.reduce(self.marginals)
        if callable(self.measure):
            # Probes from all over the table tell the ways of calling f apart.
            places = np.random.default_rng(0).integers(int(self.tuples), size=len(self.shape) + 9)
            function = on_columns(self.measure, np.hstack([points(k, k + 1) for k in places]))  # type: ignore[assignment]
        starts = range(0, int(self.tuples), 2**14)
        values = np.concatenate(
            [function(points(k, min(k + 2**14, int(self.tuples)))) for k in starts]
        )
        if not np.isfinite(values).all():
            raise InputError(
                "The function is infinite at some values of the risks. Keep it finite."
            )
        return values


def tvar_terms(values: Floats, probs: Floats, tail: float) -> tuple[float, float]:
    """VaR, and the mean excess over it divided by the tail: together at least the TVaR."""
    order = np.argsort(-values)
    var = values[order[min(int(np.searchsorted(np.cumsum(probs[order]), tail)), len(order) - 1)]]
    return float(var), float((probs * np.maximum(values - var, 0)).sum()) / tail

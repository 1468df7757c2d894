"""Questions about a mean: TVaR, a stop-loss premium, or any function of discrete risks."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.aggregates.maps import Transform, laws
from lpbounds.model.aggregates.psi import Aggregate, Named
from lpbounds.model.aggregates.user_function import UserFunction, require_true_values
from lpbounds.model.arguments import checked_threshold
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import budget
from lpbounds.numerics.arrays import EPS, HUGE, Floats, Ints, all_tuples, outer_sums
from lpbounds.numerics.exact import readings
from lpbounds.questions.quantity import TVARS, Quantity
from lpbounds.questions.question import Question

MOST_TUPLES = 4_000_000
_TUPLES_PER_BLOCK = 2**14
_NOT_A_MEASURE = (
    "f must be a StopLoss, Convex, Concave or Product, "
    "or a function of the risks themselves without psi."
)


@dataclass(frozen=True)
class StopLoss:
    """f(x) = max(total - retention, 0), for `min_expectation` and `max_expectation`."""

    retention: float

    def __post_init__(self) -> None:
        retention = checked_threshold(self.retention)
        if retention == checked_threshold(-math.inf):
            raise InputError(f"The retention must lie above {retention:g}.")
        object.__setattr__(self, "retention", retention)


Measure = float | StopLoss | Callable[..., object]


def as_measure(argument: object) -> Measure:
    if not (isinstance(argument, float | StopLoss) or callable(argument)):
        raise InputError(_NOT_A_MEASURE)
    return argument


@dataclass(frozen=True, eq=False)
class MeanQuestion(Question):
    """`measure` is the level of a TVaR, a StopLoss, or a function of the risks."""

    quantity: Quantity
    measure: Measure
    marginals: tuple[Marginal, ...]
    psi: Aggregate
    vectorized: bool | None = None

    def __post_init__(self) -> None:
        if self.quantity in TVARS:
            fits = isinstance(self.measure, float)
        else:
            is_function = callable(self.measure) and self.psi == Named("sum")
            fits = is_function or isinstance(self.measure, StopLoss)
        if not fits:
            raise InputError(_NOT_A_MEASURE)

    @property
    def n(self) -> int:
        return len(self.marginals)

    @cached_property
    def size(self) -> float:
        if callable(self.measure):
            return float(np.abs(self.table).max())
        return self.portfolio.size_at(np.array([0.25, 0.75]))

    @property
    def title(self) -> str:
        if isinstance(self.measure, StopLoss):
            return f"{self.quantity}(StopLoss({self.measure.retention:.15g}))"
        if callable(self.measure):
            return f"{self.quantity}(f)"
        return f"{self.quantity}({self.measure:.15g})"

    @property
    def tail(self) -> float:
        """1 - level for a TVaR, and else 1: what an expected excess is divided by."""
        return float(1 - readings(self.measure)[0]) if isinstance(self.measure, float) else 1.0

    @property
    def retention(self) -> float | None:
        return self.measure.retention if isinstance(self.measure, StopLoss) else None

    def outward(self, terms: Floats | list[float], up: bool) -> float:
        """The sum, moved by more than all rounding, and than any doubt about the level's digits.

        A sum that has no value, as of infinities of both signs, gives the end that says nothing.
        """
        if not np.isfinite(terms).all():
            with np.errstate(invalid="ignore"):
                total = float(np.sum(terms))
            widest = math.inf if up else -math.inf
            return widest if math.isnan(total) else total
        size = float(np.abs(terms).sum())
        # The terms of a slight mass can underflow, and their rounding is then not relative.
        error = (1e-13 + 1e-15 / self.tail) * size + (self.n * sys.float_info.min if size else 0.0)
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
        portfolio = self.portfolio
        marginals = tuple(marginal.negated for marginal in portfolio.marginals)
        return Portfolio(marginals, portfolio.sizes, portfolio.slots)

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

    def require_table(self) -> None:
        if self.tuples > MOST_TUPLES:
            raise InputError(
                f"A general function needs discrete risks with at most {MOST_TUPLES:,} tuples of "
                "values together. Round the risks to fewer values, or use lpbounds.StopLoss, "
                "Convex, Concave or Product."
            )

    @cached_property
    def table(self) -> Floats:
        """The function, or else the total, at every tuple of atoms in C order."""
        self.require_table()
        if not callable(self.measure):
            return outer_sums(self._terms)
        places = range(0, int(self.tuples), _TUPLES_PER_BLOCK)
        blocks = (np.arange(k, min(k + _TUPLES_PER_BLOCK, int(self.tuples))) for k in places)
        values = np.concatenate([self.function(self._points(block)) for block in blocks])
        if not (np.abs(values) <= HUGE**2).all():
            raise InputError(
                "The function is infinite at some values of the risks. Keep it finite."
            )
        return values

    @cached_property
    def function(self) -> UserFunction:
        assert callable(self.measure)
        require_true_values(self.marginals)
        places = np.random.default_rng(0).integers(int(self.tuples), size=self.n + 9)
        return UserFunction(self.measure, self._points(places), self.vectorized)

    def _points(self, places: Ints) -> Floats:
        budget.require(self.n, len(places))
        cells = all_tuples(self.shape, places)
        return np.array([m.values[i] for m, i in zip(self.atoms, cells, strict=True)])

    @cached_property
    def _terms(self) -> list[Floats]:
        return [g(m.values) for g, m in zip(self.transforms, self.atoms, strict=True)]

    @cached_property
    def table_error(self) -> float:
        """How far an entry of the table, less the retention, can be from the true number.

        Terms can cancel, so it goes by their sizes and not by the total's. A retention matters
        only where a total is near it, and is then no larger than the terms together.
        """
        if callable(self.measure):
            return 2 * EPS * float(np.abs(self.table).max())
        return (self.n + 4) * EPS * math.fsum(np.abs(term).max() for term in self._terms)

"""One call to lpbounds, described in exact numbers."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .aggregates import Aggregate
from .decimals import Real, written
from .facts import Fact
from .risks import Finite, Risk, Value
from .source import Call, Name, Repeated

EVENTS = {
    "max_prob_above": operator.ge,
    "min_prob_above": operator.gt,
    "max_prob_below": operator.le,
    "min_prob_below": operator.lt,
}
VARS = ("worst_var", "best_var")
TVARS = ("worst_tvar", "best_tvar")
EXPECTATIONS = ("max_expectation", "min_expectation")


class Truth(NamedTuple):
    """What an oracle knows: the sharp bound lies from `low` to `high`."""

    low: Real
    high: Real


@dataclass(frozen=True)
class Case:
    """`argument` is a threshold, a level or a retention. Without one, psi is the function f.

    With a `curve`, f is the product, or that function in functions.py of the total less the
    argument. It is negated if it `is_concave`.
    """

    question: str
    risks: tuple[Risk, ...]
    argument: Value | None
    psi: Aggregate = field(default_factory=Aggregate)
    facts: tuple[Fact, ...] = ()
    options: dict[str, object] = field(default_factory=dict)
    curve: str | None = None
    is_concave: bool = False

    @property
    def is_maximum(self) -> bool:
        return self.question.startswith(("max", "worst"))

    @property
    def has_level(self) -> bool:
        return self.question in VARS + TVARS

    @property
    def is_vector(self) -> bool:
        return isinstance(self.argument, tuple)

    @property
    def tuple_count(self) -> float:
        return math.prod(len(r.atoms) if isinstance(r, Finite) else math.inf for r in self.risks)

    def in_event(self, totals: np.ndarray, threshold: object) -> np.ndarray:
        inside = EVENTS[self.question](totals, np.array(threshold))
        return inside.all(axis=1) if self.is_vector else inside

    def taken(self, order: Sequence[int]) -> Self:
        """The case with only these risks, in this order, and the facts that concern no others."""
        facts = tuple(
            replace(fact, indices=tuple(map(order.index, fact.indices)))
            for fact in self.facts
            if set(fact.indices) <= set(order)
        )
        risks = tuple(self.risks[i] for i in order)
        return replace(self, risks=risks, psi=self.psi.taken(order), facts=facts)

    def call(self) -> Call:
        n = len(self.risks)
        risks = [risk.node() for risk in self.risks]
        if n > 1 and all(risk == self.risks[0] for risk in self.risks):
            risks = Repeated(risks[0], n)
        keywords = {}
        if self.psi.name != "sum" and self.argument is not None:
            keywords["psi"] = self.psi.node(n)
        if self.facts:
            keywords["given"] = [fact.node() for fact in self.facts]
        return Call(f"lpb.{self.question}", risks, self._argument(), **keywords, **self.options)

    def _argument(self) -> object:
        if self.argument is None:
            return Name(self.psi.name)
        if self.curve == "product":
            return Call("lpb.Product")
        if self.curve:
            kind, sign = ("lpb.Concave", -1) if self.is_concave else ("lpb.Convex", 1)
            return Call(kind, Call("placed", Name(self.curve), written(self.argument), sign))
        if self.question in EXPECTATIONS:
            return Call("lpb.StopLoss", written(self.argument))
        return tuple(map(written, self.argument)) if self.is_vector else written(self.argument)

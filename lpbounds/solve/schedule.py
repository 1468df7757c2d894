"""Takes whichever step promises to close most of the gap for its cost."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

# Hopes are extrapolations, so even a method without any gets this share of the time.
_LEAST_PROMISE = 0.005
_UNTRIED = 0.3


@dataclass(frozen=True)
class Bid:
    """A method's next step: its cost in nominal seconds, and the end that it hopes to reach.

    Costs are formulas and never measurements, so that the same call takes the same steps.
    """

    cost: float
    inner: float = -math.inf
    outer: float = math.inf


Method = Iterator[Bid]


class Standing(Protocol):
    """The ends so far, in the terms of a maximum."""

    exhausted: bool
    obstacle: str

    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def converged(self) -> bool: ...


@dataclass
class _Entry:
    method: Method
    bid: Bid
    spent: float = 0.0

    def price(self, standing: Standing) -> float:
        gain = max(self.bid.inner - (standing.high - standing.gap), standing.high - self.bid.outer)
        excess = max(standing.gap - standing.tolerance / 2, standing.gap / 2, 1e-300)
        promise = min(max(gain / excess, _LEAST_PROMISE), 1.0) if gain < math.inf else _UNTRIED
        return (self.bid.cost + self.spent) / promise


def schedule(
    standing: Standing,
    methods: Iterable[Method],
    budget: float = math.inf,
    newcomers: Callable[[], Iterable[Method]] = tuple,
) -> None:
    """Run until convergence, or until no method has a step left within the nominal `budget`."""
    entries: list[_Entry] = []
    while not (standing.converged or standing.exhausted):
        entries += [_Entry(m, bid) for m in methods if (bid := _step(standing, m)) is not None]
        if standing.converged or not (entries := [e for e in entries if e.bid.cost <= budget]):
            return
        entry = min(entries, key=lambda e: e.price(standing))
        entry.spent, budget = entry.spent + entry.bid.cost, budget - entry.bid.cost
        if (bid := _step(standing, entry.method)) is None:
            entries.remove(entry)
        else:
            entry.bid = bid
        methods = newcomers()


def _step(standing: Standing, method: Method) -> Bid | None:
    """A method that runs short of memory ends, and the others go on."""
    try:
        return next(method, None)
    except MemoryError:
        standing.obstacle = "a finer step would need too much memory"
        return None

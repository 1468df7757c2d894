"""Takes whichever step is expected to close most of the gap for its cost.

A method is a generator. Before each step it yields a bid: what the step will cost, and its hope,
which is the end that it expects to reach. The step runs when the generator is resumed.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

# Hopes are extrapolations, so even a method without any gets this share of the time.
_LEAST_SHARE = 0.005
# The part of the gap that a method is taken to close while it has no result to go by. More would
# try every method before repeating a good one, and less would find the right one late.
_UNTRIED_SHARE = 0.3


@dataclass(frozen=True)
class Bid:
    """A method's next step: its cost in the nominal seconds of `costs`, and its hope."""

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
        """Cost per part of the gap closed. Past steps count, so that no method takes all time."""
        gain = max(self.bid.inner - (standing.high - standing.gap), standing.high - self.bid.outer)
        excess = max(standing.gap - standing.tolerance / 2, standing.gap / 2, 1e-300)
        share = min(max(gain / excess, _LEAST_SHARE), 1.0) if gain < math.inf else _UNTRIED_SHARE
        return (self.bid.cost + self.spent) / share


class Schedule:
    """Methods that compete for the time. More can join them between two runs."""

    def __init__(self, standing: Standing) -> None:
        self.standing = standing
        self._entries: list[_Entry] = []

    def run(self, methods: Iterable[Method], budget: float = math.inf) -> None:
        """Add methods, and run until convergence, or until no step fits the nominal `budget`."""
        for _ in self.steps(methods, budget):
            pass

    def steps(self, methods: Iterable[Method], budget: float = math.inf) -> Iterator[float]:
        """The same, with a pause before each step, in which it yields that step's cost."""
        standing, entries = self.standing, self._entries
        if standing.converged or standing.exhausted:
            return
        entries += [_Entry(m, bid) for m in methods if (bid := _step(standing, m)) is not None]
        while not (standing.converged or standing.exhausted):
            if not (affordable := [e for e in entries if e.bid.cost <= budget]):
                return
            entry = min(affordable, key=lambda e: e.price(standing))
            yield entry.bid.cost
            entry.spent += entry.bid.cost
            budget -= entry.bid.cost
            if (bid := _step(standing, entry.method)) is None:
                entries.remove(entry)
            else:
                entry.bid = bid


def schedule(standing: Standing, methods: Iterable[Method], budget: float = math.inf) -> None:
    """For methods that are all known at the start."""
    Schedule(standing).run(methods, budget)


def _step(standing: Standing, method: Method) -> Bid | None:
    """A method that runs short of memory ends, and the others go on."""
    try:
        return next(method, None)
    except MemoryError:
        standing.obstacle = "a finer step would need too much memory"
        return None

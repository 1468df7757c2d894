"""Survival functions at long arrays of nodes, evaluated once for a search and its check."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from lpbounds.model.arrays import BLOCK, Floats, Function

_memory: ContextVar[dict[tuple[int, Function], Floats] | None] = ContextVar(
    "lpbounds_memory", default=None
)


@contextmanager
def remembering() -> Iterator[None]:
    """Outside this context, as in `Bracket.verify`, everything is evaluated afresh."""
    memory: dict[tuple[int, Function], Floats] = {}
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)
        memory.clear()


def at_nodes(function: Function, nodes: Floats) -> Floats:
    memory, key = _memory.get(), (id(nodes), function)
    if memory is not None and key in memory:
        return memory[key]
    values = np.empty(len(nodes))
    for start in range(0, len(nodes), BLOCK):
        values[start : start + BLOCK] = function(nodes[start : start + BLOCK])
    if memory is not None:
        nodes.flags.writeable = values.flags.writeable = False
        memory[key] = values
        weakref.finalize(nodes, memory.pop, key, None)
    return values

"""The deadline of the running call, visible to every layer without being passed down."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("lpbounds_deadline", default=math.inf)


class OutOfTime(Exception):
    """Unwinds a refinement step. Whatever was proved before it still stands."""


@contextmanager
def deadline(moment: float) -> Iterator[None]:
    """Make `checkpoint` raise once `time.monotonic()` passes `moment`."""
    token = _deadline.set(min(moment, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def remaining() -> float:
    return _deadline.get() - time.monotonic()


def checkpoint() -> None:
    if remaining() <= 0:
        raise OutOfTime

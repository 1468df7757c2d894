"""The deadline of the running call, visible to every layer without being passed down."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


@contextmanager
def share_of_time(share: float) -> Iterator[None]:
    """Give up the block, but not the call, once it has used this share of the time that is left."""
    with suppress(OutOfTime), deadline(time.monotonic() + share * remaining()):
        yield
    checkpoint()


@contextmanager
def overtime(seconds: float) -> Iterator[None]:
    """At least this long, even past the deadline, to check what has been found by then."""
    token = _deadline.set(max(time.monotonic() + seconds, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def remaining() -> float:
    return _deadline.get() - time.monotonic()


def checkpoint() -> None:
    if remaining() <= 0:
        raise OutOfTime

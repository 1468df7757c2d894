"""How much work goes into a figure that is only estimated, and what comes of it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from lpbounds.numerics import clock

# A quantile or a mean from fewer scenarios of the tail is not worth showing.
_FEWEST_IN_TAIL = 20
# The first batch shows whether the functions are slow.
_FIRST_BATCH, _GROWTH = 256, 16
_VALUES_PER_BATCH = 2**20


@dataclass(frozen=True)
class Rough:
    """A value, and about how far off it may be. That is an estimate too."""

    value: float
    error: float

    def within(self, least: float, most: float) -> "Rough":
        """Moved to where the true value is known to lie."""
        return Rough(min(max(self.value, least), most), self.error)


class Unavailable(Exception):
    """A figure cannot be given. The message completes the words 'is not shown, because'."""


def batches(draws: int, risks: int) -> Iterator[int]:
    """Sizes that add to `draws`. If time is short they are smaller, and end early."""
    size, largest = min(_FIRST_BATCH, draws), max(_VALUES_PER_BATCH // risks, _FIRST_BATCH)
    while draws > 0:
        clock.checkpoint()
        started = time.monotonic()
        yield size
        draws -= size
        # The next batch gets at most half of the time that is left.
        growth = min(_GROWTH, clock.remaining() / 2 / max(time.monotonic() - started, 1e-6))
        if growth < 1:
            return
        size = min(int(size * growth), largest, draws)


def require_enough(in_tail: float) -> None:
    if in_tail < _FEWEST_IN_TAIL:
        raise Unavailable("too few of the scenarios that could be drawn lie in the tail")

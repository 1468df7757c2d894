"""Root finders for monotone functions that may jump."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpbounds.numerics.arrays import HUGE, Bools, Floats, Ints

# A vectorized condition costs little more for this many points than for one.
_PARTS = 32


@dataclass
class Secant:
    """The secant method for a falling function, whose caller chooses the points."""

    slope: float  # the fall per unit; at first a guess
    last: tuple[float, float] | None = None

    def root(self, x: float, y: float, wanted: float) -> float:
        """Where the function, which is y at x, would be as wanted. A rise is taken for noise."""
        if self.last is not None:
            run, fall = x - self.last[0], self.last[1] - y
            if run * fall > 0:
                self.slope = fall / run
        self.last = x, y
        return x + (y - wanted) / self.slope


def _rank(x: float) -> int:
    return int(np.float64(abs(x)).view(np.int64)) * (-1 if x < 0 else 1)


def _floats(ranks: Ints) -> Floats:
    return np.copysign(np.abs(ranks).view(np.float64), ranks)


def last_float(holds: Callable[[Floats], Bools], low: float = -HUGE, high: float = HUGE) -> float:
    """The largest float from low to high where a condition holds that is true up to some point.

    The bisection ends on an exact float, so that it finds atoms.
    """
    first, last = _rank(low), _rank(high) + 1
    while last - first > 1:
        ranks = sorted({first + max((last - first) * k // _PARTS, 1) for k in range(1, _PARTS)})
        count = int(np.argmin(np.append(holds(_floats(np.array(ranks))), False)))
        first, last = [first, *ranks][count], [*ranks, last][count]
    return float(_floats(np.array([first]))[0])

"""Bisection that ends on an exact float, so that it finds atoms."""

from collections.abc import Callable

import numpy as np

from lpbounds.numerics.arrays import HUGE, Bools, Floats, Ints


def _rank(x: float) -> int:
    return int(np.float64(abs(x)).view(np.int64)) * (-1 if x < 0 else 1)


def _floats(ranks: Ints) -> Floats:
    return np.copysign(np.abs(ranks).view(np.float64), ranks)


def last_float(holds: Callable[[Floats], Bools], low: float = -HUGE, high: float = HUGE) -> float:
    """The largest float from low to high where a condition holds that is true up to some point."""
    first, last = _rank(low), _rank(high) + 1
    while last - first > 1:
        ranks = sorted({first + max((last - first) * k // 32, 1) for k in range(1, 32)})
        count = int(np.argmin(np.append(holds(_floats(np.array(ranks))), False)))
        first, last = [first, *ranks][count], [*ranks, last][count]
    return float(_floats(np.array([first]))[0])

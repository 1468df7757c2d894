"""How large each LP in turn is, and how many steps its lattice then has."""

from collections.abc import Callable, Iterator

from lpbounds.certificates.facts.orthants.bound import MOST_POINTS, Bound
from lpbounds.solve.facts.orthants.cells import EXTRA_CELLS
from lpbounds.solve.facts.orthants.windows import symmetries

LEAST_RESOLUTION = 4
# Layouts are compared on LPs with up to this many variables, which take a part of a second.
TRIAL_SIZE = 2000
# Each of the later ones takes about three times as long as the last, so that little is lost if the
# time runs out during one.
_SIZES = (400, 880, *(int(1936 * 1.6**k) for k in range(9)))
# Fitting the step to the threshold can add a fifth, and the checks take 400.
_MOST_POINTS_ON_AXIS = 300


def sizes(bound: Bound, resolution: Callable[[int], int]) -> Iterator[int]:
    """Those that give a finer lattice than the one before."""
    last, largest = LEAST_RESOLUTION - 1, MOST_POINTS // 2 // symmetries(bound)
    for size in (min(each, largest) for each in _SIZES):
        if resolution(size) > last:
            yield size
            last = resolution(size)


def resolution_at(bound: Bound, size: int, inner: bool, graded: bool = False) -> int:
    points = min((size * symmetries(bound)) ** (1 / bound.n), _MOST_POINTS_ON_AXIS)
    return int(points) - (EXTRA_CELLS[graded] if inner else 1)

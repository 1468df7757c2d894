"""Second-order discretizations: capacities on a lattice, from enclosed survival functions.

Both ends solve the same LP, over tuples of indices that add to a target. Their values differ by
the square of the step, where rounding to a grid loses the step itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.numerics.arrays import BLOCK, Floats


@dataclass(frozen=True, eq=False)
class UpperStaircase:
    """From each node to the next, the survival function is at most `above`."""

    nodes: Floats
    above: Floats

    @cached_property
    def _areas(self) -> Floats:
        return np.append(0.0, np.cumsum(self.above[:-1] * np.diff(self.nodes)))

    def area(self, x: Floats) -> Floats:
        """The integral from the first node to x."""
        j = np.maximum(self.nodes.searchsorted(x, side="right") - 1, 0)
        return np.asarray(self._areas[j] + self.above[j] * (x - self.nodes[j]))

    def tails(self, knots: Floats, total: float) -> Floats:
        """What a function that is linear between the knots pays for its rise up to each one."""
        means = np.diff(self.area(knots)) / np.diff(knots)
        return np.maximum(np.minimum.accumulate(np.append(total, means)), 0.0)


@dataclass(frozen=True, eq=False)
class LowerStaircase:
    """Up to each node, the survival function is at least `at_least`."""

    nodes: Floats
    at_least: Floats

    def tails(self, edges: Floats) -> Floats:
        """Tail masses at the edges, ending in 0, whose chords all stay below the staircase."""
        tails = np.interp(edges, self.nodes, self.at_least, right=0.0)
        tails[-1] = 0
        tails = np.maximum(tails - self._excess(edges, tails, relative=False), 0.0)
        # Stopping at zero lifts some chords again. Scaling them down cannot.
        return np.minimum.accumulate(tails * (1 - self._excess(edges, tails, relative=True)))

    def _excess(self, edges: Floats, tails: Floats, relative: bool) -> Floats:
        """Per edge, the most by which the chords on either side rise above the staircase."""
        worst = np.zeros(len(edges) + 1)
        slack = 1e-14 * self.at_least[0]  # room for the check's own rounding of the chords
        # Each node is held to the next one's tail. Node -1 stands for the first edge.
        for start in range(-1, len(self.nodes), BLOCK):
            x = self.nodes[max(start, 0) : start + BLOCK]
            if start < 0:
                x = np.append(min(edges[0], self.nodes[0]), x)
            allowed = np.zeros(len(x))
            following = self.at_least[start + 1 : start + 1 + BLOCK]
            allowed[: len(following)] = np.maximum(following - slack, 0.0)
            chords = np.interp(x, edges, tails)
            excess = chords - allowed
            if relative:
                excess = np.maximum(excess, 0.0) / np.maximum(chords, 1e-300)
            starts = x.searchsorted(edges)
            cells = np.flatnonzero(np.diff(starts, append=len(x)))
            found = np.maximum.reduceat(excess, starts[cells])
            worst[cells + 1] = np.maximum(worst[cells + 1], found)
        return np.maximum(worst[:-1], worst[1:])

"""How a partial sum passes one link of a chain.

Cells are listed from the top down. A table of `tails` has a row for each cell of a risk. It bounds
from below the probability that the sum of the earlier risks reaches each point of a lattice, given
any value of the risk in that cell.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import BLOCK, Floats, Ints

# A sum here has a few thousand terms at most, and their sizes add to at most 1 or else are paid
# for by the error of the conditionals. This is well above what such a sum can be off by.
ROUNDING = 1e-11
# That counts on the first of these. Up to the second, a label is rounded by a fifth of it at most.
_MOST_NODES, _MOST_LABELS = 4096, 2**15

Places = Annotated[Floats, Within(0), Mark.ASCENDING, Mark.NOT_EMPTY]
# Lower and upper bounds on a conditional distribution function, of shape (cells, inner edges).
Enclosure = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Guide:
    """The law of a label, given a linked pair. Low labels ask for high partial sums.

    At the pair of nodes (a, b), the label has the probability `shares[a, b]` of lying in one of the
    first unit intervals, in proportion to `left[a] * right[b]`. Otherwise it lies in one more. The
    cells of the two risks have places among the nodes, between which the laws are interpolated.
    Any guide is valid. A good one follows a solution on a lattice.
    """

    left: Annotated[Floats, Shape("first", "labels"), Within(0, 1), Mark.NOT_EMPTY]
    right: Annotated[Floats, Shape("second", "labels"), Within(0, 1), Mark.NOT_EMPTY]
    shares: Annotated[Floats, Shape("first", "second"), Within(0, 1)]
    first_places: Places
    second_places: Places

    def laws(self) -> Floats:
        """The distribution functions at the whole labels, of shape (second, first, labels + 2)."""
        (first, second), labels = self.shares.shape, self.left.shape[1]
        inside = self.first_places[-1] <= first - 1 and self.second_places[-1] <= second - 1
        require(inside and min(first, second) > 1, "A cell has no place among the nodes.")
        require(max(first, second) <= _MOST_NODES and labels < _MOST_LABELS, "A guide is too fine.")
        budget.require(first + len(self.first_places), max(second, labels), 32)
        budget.require(first, second, labels + 2, 4)
        laws = np.zeros((second, first, labels + 2))
        for law, right, share in zip(laws, self.right, self.shares.T, strict=True):
            running = np.cumsum(self.left * right, axis=1)
            law[:, 1:-1] = running / np.maximum(running[:, -1:], 1e-300) * share[:, None]
        laws[:, :, -1] = 1
        return laws


def split(places: Floats, count: int) -> tuple[Ints, Floats]:
    """Among so many nodes: the one below each place, and the weight of the next."""
    nodes = np.minimum(places.astype(np.int64), count - 2)
    return nodes, places - nodes


def between(table: Floats, places: Floats) -> Floats:
    """The rows, interpolated."""
    nodes, weights = split(places, len(table))
    return np.asarray(table[nodes] + weights[:, None] * (table[nodes + 1] - table[nodes]))


def demands(guide: Guide, laws: Floats, onward: Enclosure) -> Floats:
    """Upper bounds on the label's distribution function, for each cell of the first risk.

    Lemma: summed by parts, the mean over the second risk is linear in its conditional distribution
    function. So each term takes the bound that its sign asks for.
    """
    passed = np.clip(guide.second_places[:, None] - np.arange(len(laws) - 1), 0, 1)
    most, least = (passed[-1] - bound @ np.diff(passed, axis=0) for bound in onward)
    found = between(laws[0], guide.first_places)
    for b in range(len(laws) - 1):
        clock.checkpoint()
        change = between(laws[b + 1] - laws[b], guide.first_places)
        found += change * np.where(change > 0, most[:, b, None], least[:, b, None])
    return np.maximum.accumulate(found, axis=1) + ROUNDING


def served(tails: Floats, demand: Floats) -> Floats:
    """For each cell and point, a label up to which the sum surely reaches that point.

    Lemma: given the first risk, let the sum fall as the label rises. Then a set of lowest labels
    lies within every set of highest sums that is at least as likely.
    """
    labels = np.arange(demand.shape[1])
    return np.array([np.interp(*own, labels) for own in zip(tails, demand, strict=True)])


def supplies(guide: Guide, laws: Floats, labels: Floats, backward: Enclosure) -> Floats:
    """For each cell of the second risk, lower bounds on the chance of a label up to these.

    `labels` has a row for each cell of the first risk. The lemma is that of `demands`.
    """
    (cells, points), width = labels.shape, laws.shape[2]
    wholes, parts = split(labels, width)
    wholes += width * np.arange(cells)[:, None]
    middle, radius = (backward[1] + backward[0]) / 2, (backward[1] - backward[0]) / 2
    found, rows = np.zeros((len(middle), points)), max(BLOCK // points, 16)
    for b, law in enumerate(laws):
        clock.checkpoint()
        weights = 1 - np.abs(guide.second_places - b)
        if not len(near := np.flatnonzero(weights > 0)):
            continue
        values = between(law, guide.first_places).ravel()
        slopes, total = np.diff(values), np.zeros((len(near), points))
        for start in range(0, cells - 1, rows):
            block, edges = slice(start, start + rows + 1), slice(start, start + rows)
            # All places are in range, and this mode is the quickest.
            chances = slopes.take(wholes[block], mode="clip")
            chances *= parts[block]
            chances += values.take(wholes[block], mode="clip")
            falls = chances[:-1] - chances[1:]
            total += middle[near, edges] @ falls
            total -= radius[near, edges] @ np.abs(falls, out=falls)
        last = values[wholes[-1]] + parts[-1] * slopes[wholes[-1]]
        found[near] += weights[near, None] * (total + last)
    return found - ROUNDING

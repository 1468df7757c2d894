"""Where a star's tables have their slabs and their nodes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.facts.leaves.tails import MOST_ENTRIES, Tails
from lpbounds.certificates.facts.stars import Star, star_of
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import HUGE, Floats, Ints
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.cuts import own_atoms

# With no more atoms than this for each risk, an LP is exact and conditioning is not needed.
_FEW_ATOMS = 64
# The width falls in inverse proportion to these, and the cost rises with their square.
_SLABS = (40, 110, 280, 600, 1100, 1900)
# Rounding a leaf loses as much as rounding the centre, and there are several. Rows that all
# have to reach a threshold lose the mass of about three of them.
_NODES_PER_SLAB = _ROWS_PER_SLAB = 2
# Over all slabs and leaves. A saved proof holds two bytes for each.
_MOST_PLACES = 2**25
# The part of the points that is spread evenly, in case a guide missed something.
_EVEN_SHARE = 0.1


@dataclass(frozen=True)
class Size:
    """One resolution of the tables."""

    slabs: int
    leaves: int
    tables: int

    @property
    def nodes(self) -> int:
        return _NODES_PER_SLAB * self.slabs

    @property
    def rows(self) -> int:
        return _ROWS_PER_SLAB * self.slabs

    @property
    def entries(self) -> int:
        return self.slabs * self.nodes * self.tables

    @property
    def places(self) -> int:
        return self.slabs * self.rows * self.leaves


def useful_star(question: FactQuestion) -> Star | None:
    atoms = own_atoms(question)
    return None if atoms and max(atoms) <= _FEW_ATOMS else star_of(question)


def kinds_of(question: FactQuestion, star: Star) -> list[int]:
    """For each leaf, the first with the same law and the same copula."""
    first: dict[object, int] = {}
    keys = zip((question.terms[i].key for i in star.leaves), star.pairs, strict=True)
    return [first.setdefault(key, k) for k, key in enumerate(keys)]


def sizes(question: FactQuestion, star: Star) -> Iterator[Size]:
    tables = len(set(kinds_of(question, star)))
    for slabs in _SLABS:
        size = Size(slabs, len(star.leaves), tables)
        if size.entries <= MOST_ENTRIES / 2 and size.places <= _MOST_PLACES:
            yield size


def tail_at(odds: Floats) -> Floats:
    return 1 / (1 + np.exp(-odds))


def spread(odds: Floats, losses: Floats, count: int) -> Floats:
    """So many points among these log-odds, if rounding loses so much between each and the next.

    Cutting an interval into n parts divides its loss by n, so the best n goes with the square root.
    """
    measure = np.sqrt(np.maximum(losses, 0))
    measure += _EVEN_SHARE * (measure.sum() + 1e-30) * np.diff(odds) / (odds[-1] - odds[0])
    running = np.append(0, np.cumsum(measure))
    return np.interp(np.linspace(0, running[-1], count), running, odds)


def values_at(leaf: Marginal, odds: Floats) -> Floats:
    """Falling quantiles, kept within the range of the checks."""
    return np.clip(leaf.isf(tail_at(odds)), -HUGE, HUGE)


def nodes_at(leaf: Marginal, odds: Floats) -> Floats:
    """Quantiles, with the bottom of the support, and its top, if those are finite."""
    ends = [end for end in leaf.support if abs(end) < HUGE]
    return np.unique(np.append(values_at(leaf, odds), ends))


def quantiles(tails: Tails, rows: Ints, levels: Floats) -> Floats:
    """For each of these slabs, about where the leaf's tail has fallen to each level."""
    return np.array([np.interp(-levels, -tails.table[row], tails.nodes) for row in rows])

"""Witnesses for a star of known pairs, by conditioning on the shared risk.

The shared risk is the centre, and the others are the leaves. The centre's quantiles are cut into
slabs. Within a slab the leaves have known laws and a free dependence, which is the plain problem
again (Rüschendorf; Embrechts and Puccetti, 2008, Theorems 3.1 and 4.1).
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated

import numpy as np

from lpbounds.certificates.events.covers import Cover
from lpbounds.certificates.events.packing import Packing
from lpbounds.certificates.facts.fact_witness import (
    AtThreshold,
    Edges,
    FactCoupling,
    FactWitness,
    OnPairs,
    PairDual,
)
from lpbounds.certificates.facts.splits import least_cost
from lpbounds.certificates.fields import Within
from lpbounds.certificates.witness import require
from lpbounds.errors import VerificationError
from lpbounds.model.dependence.closed_forms import Independence
from lpbounds.model.dependence.conditional import Conditional, Slabs
from lpbounds.model.dependence.copula import Copula, Pair
from lpbounds.model.dependence.facts import Joint
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.cells import Cells
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import HUGE, Floats, Ints
from lpbounds.numerics.memo import once
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import Quantity

MISFIT = "The witness does not fit the slabs or the leaves."


@dataclass(frozen=True)
class Star:
    centre: int
    leaves: tuple[int, ...]
    pairs: tuple[Pair, ...]
    covers_all: bool  # whether every other risk is a leaf; one that is not is made independent
    uses_all: bool  # whether there is no other fact

    @property
    def is_whole(self) -> bool:
        return self.covers_all and self.uses_all


def star_of(question: FactQuestion) -> Star | None:
    """The largest star among the facts."""
    if question.plain.portfolio.rule is not None:
        return None
    joints = [
        (fact.indices, fact.law)
        for fact in question.facts
        if isinstance(fact, Joint) and len(fact.indices) == 2 and isinstance(fact.law, Copula)
    ]
    if not joints:
        return None
    centre = int(np.argmax(np.bincount([i for indices, _ in joints for i in indices])))
    known = {
        sum(indices) - centre: question.pair(law, indices, centre)
        for indices, law in joints
        if centre in indices
    }
    leaves = tuple(i for i in range(question.n) if i != centre)
    pairs = tuple(known.get(i, Pair(Independence(), (False, False))) for i in leaves)
    return Star(centre, leaves, pairs, len(known) == len(leaves), len(known) == len(question.facts))


@dataclass(frozen=True, eq=False, repr=False)
class Sliced(FactWitness):
    """A witness that cuts the centre of a star into slabs."""

    edges: Edges

    @cached_property
    def star(self) -> Star:
        if (star := star_of(self.question)) is None:
            raise VerificationError("The facts hold no star.")
        return star

    @cached_property
    def cells(self) -> Cells:
        require((np.diff(self.edges) > 0).all(), "A slab has no width.")
        return Cells(self.question.oriented[self.star.centre], self.edges)

    @property
    def is_inner(self) -> bool:
        return isinstance(self, FactCoupling)

    @cached_property
    def slabs(self) -> list[Slabs]:
        """A coupling has to work at every point of a slab, unless the slab is one atom."""
        averaged = not self.is_inner or self.cells.are_atoms
        return [Slabs(pair, self.edges, averaged, self.cells.misfit) for pair in self.star.pairs]

    def require_star(self) -> None:
        fits = self.star.uses_all if self.is_inner else self.star.covers_all
        require(fits, "The star leaves out a fact or a risk.")


@dataclass(frozen=True, eq=False, repr=False)
class OnSlabs(Sliced, AtThreshold):
    """What the witnesses for a probability or a VaR share.

    Lemma: the probability is the mean, over the centre's slabs, of the chance that the leaves add
    to what the slab still needs.

    A dual takes the centre at its highest in each slab, so the need is rounded down. Any coupling
    gives the leaves their laws averaged over the slab, and those are enclosed from above. It may
    ignore facts, but every risk other than the centre has to be a leaf.

    A coupling takes the centre at its lowest, so the need is rounded up. It has to keep each pair's
    law at every point of the slab, so the leaves' tails are enclosed from below at all of them. It
    may make a risk independent of the centre, but it has to use every fact.

    The mass on which the centre may lie outside its slab's values, `slop`, counts against both.
    """

    @cached_property
    def _centre(self) -> Floats:
        values = self.cells.lows if self.is_inner else self.cells.highs
        return self.question.term(self.star.centre, values)

    def needs(self) -> Floats:
        """Per slab, what the leaves have to add to, rounded to the safe side."""
        s, side = float(self.threshold), 1 if self.is_inner else -1
        own = np.clip(self._centre, -HUGE, HUGE)
        # The margin covers the rounding and the readings of s, the centre and the result.
        return s - own + side * 8e-16 * (abs(s) + np.abs(own))

    def two_leaves(self) -> list[Marginal]:
        """The constant 0 stands in for a second leaf if there is only one."""
        leaves = [self.question.terms[i] for i in self.star.leaves]
        return [*leaves, Atoms.observed(np.zeros(1))][:2]

    def conditional_question(self, slab: int, need: float) -> EventQuestion:
        pairs = zip(self.star.leaves, self.slabs, strict=True)
        laws = (
            Conditional(self.question.terms[i], slabs, slab, self.is_inner) for i, slabs in pairs
        )
        return EventQuestion(Quantity.MAX_PROB_ABOVE, need, tuple(laws))

    @abstractmethod
    def conditionals(self) -> Floats:
        """Per slab, a bound on the chance that the leaves add to its need."""

    def total(self, conditionals: Floats) -> float:
        # Where the centre is out of range on the unsafe side, the need is not a true one.
        unknown = self._centre < -HUGE if self.is_inner else self._centre > HUGE
        chances = np.where(unknown, float(not self.is_inner), np.clip(conditionals, 0, 1))
        value = math.fsum(self.cells.masses * chances)
        return value + (-1 if self.is_inner else 1) * (self.cells.slop + 1e-13 * value)

    def mass(self) -> float:
        self.require_star()
        return self.total(self.conditionals())


@dataclass(frozen=True, eq=False, repr=False)
class OpposedLeaves(OnSlabs, FactCoupling):
    """Up to two leaves, opposed in their conditional tails, which attains Makarov's bound.

    Lemma: let m be at most 1, and at most P(X >= x) + P(Y >= need - x) for every x. Pair the upper
    tail probability a of X with m - a of Y, for a from 0 to m. Then X + Y reaches the need there,
    since otherwise some x would make the two probabilities less than a and m - a. `least_cost`
    gives such an m for each slab, to within its `tolerances`.
    """

    tolerances: Annotated[Floats, Within(0)]

    def search(self) -> tuple[Floats, Floats]:
        def cost(rows: Ints, *tails: Floats) -> Floats:
            parts = [slabs.at_least(rows, b) for slabs, b in zip(self.slabs, tails, strict=False)]
            return np.minimum(sum([*parts, *tails[len(parts) :]]), 1.0)

        require(len(self.slabs) <= 2 and len(self.tolerances) == len(self.cells), MISFIT)
        first, second = self.two_leaves()
        return once(
            self, "splits", lambda: least_cost(cost, first, second, self.needs(), self.tolerances)
        )

    def conditionals(self) -> Floats:
        return self.search()[0]


@dataclass(frozen=True, eq=False, repr=False)
class SplitLeaves(OnSlabs, PairDual):
    """Up to two leaves, of which one has to pass its part of what the slab needs.

    Lemma (the union bound): if x + y < need, then P(X + Y >= need) <= P(X > x) + P(Y > y). `points`
    has x for each slab, and y is rounded down, by enough to make the inequality strict.
    """

    points: Floats

    def _splits(self) -> list[Floats]:
        needs = self.needs()
        first = self.points if len(self.slabs) == 2 else needs - 1e-15 * np.abs(needs) - 1e-290
        return [first, needs - first - 1e-15 * (np.abs(needs) + np.abs(first)) - 1e-290]

    def conditionals(self) -> Floats:
        require(len(self.slabs) <= 2 and len(self.points) == len(self.cells), MISFIT)
        parts = zip(self.slabs, self.two_leaves(), self._splits(), strict=False)
        return np.sum(
            [slabs.at_most(np.arange(len(x)), leaf.above(x)) for slabs, leaf, x in parts], axis=0
        )

    def _on_pairs(self) -> OnPairs:
        """Where the union bound says nothing, the leaves share the constant 1."""
        is_idle, star = self.conditionals() >= 1, self.star

        def passed(leaf: int, points: Floats, x: Floats, y: Floats) -> Floats:
            rows = self.cells.locate(x)
            beyond = self.question.term(leaf, y) > points[rows]
            return np.where(is_idle[rows], 1 / len(star.leaves), beyond)

        pairs = zip(star.leaves, self._splits(), strict=False)
        return {(star.centre, i): partial(passed, i, points) for i, points in pairs}


@dataclass(frozen=True, eq=False, repr=False)
class PackedLeaves(OnSlabs, FactCoupling):
    """Any number of leaves. Each slab has a `Packing` of their conditional laws."""

    packings: tuple[Packing, ...]

    def conditionals(self) -> Floats:
        require(len(self.packings) == len(self.cells), MISFIT)
        masses = []
        for slab, (need, packing) in enumerate(
            zip(self.needs().tolist(), self.packings, strict=True)
        ):
            question = self.conditional_question(slab, need)
            packing.check(question.portfolio)
            masses.append(float(packing.inner_end(question.portfolio, question.goal)))
        return np.array(masses)


@dataclass(frozen=True, eq=False, repr=False)
class CoveredLeaves(OnSlabs, PairDual):
    """Any number of leaves. Each slab has a `Cover` for their conditional laws."""

    covers: tuple[Cover, ...]

    def conditionals(self) -> Floats:
        return once(self, "conditionals", self._conditionals)

    def _conditionals(self) -> Floats:
        require(len(self.covers) == len(self.cells), MISFIT)
        masses = []
        for slab, (need, cover) in enumerate(zip(self.needs().tolist(), self.covers, strict=True)):
            question = self.conditional_question(slab, need)
            masses.append(float(cover.outer_end(question.portfolio, question.goal)))
        return np.array(masses)

    def _on_pairs(self) -> OnPairs:
        star = self.star
        return {(star.centre, i): partial(self._on_leaf, k) for k, i in enumerate(star.leaves)}

    def _on_leaf(self, place: int, x: Floats, y: Floats) -> Floats:
        rows, values = self.cells.locate(x), np.zeros(len(x))
        terms = self.question.term(self.star.leaves[place], y)
        for slab in np.unique(rows).tolist():
            slot = int(self.conditional_question(slab, 0.0).portfolio.slots[place])
            values[rows == slab] = self.covers[slab].evaluate(slot, terms[rows == slab])
        return values

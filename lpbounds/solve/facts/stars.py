"""Slabs of a star's centre, each solved on its own: for up to two leaves, or leaves with atoms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from lpbounds.certificates.facts.stars import (
    CoveredLeaves,
    OnSlabs,
    OpposedLeaves,
    PackedLeaves,
    SplitLeaves,
    Star,
)
from lpbounds.discretize.edges import cell_edges
from lpbounds.heuristics.profile import logit
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve import costs
from lpbounds.solve.events.refine import refine
from lpbounds.solve.events.simple import offer_simple_witnesses
from lpbounds.solve.events.state import EventState
from lpbounds.solve.facts.leaves.grids import tail_at
from lpbounds.solve.facts.refinement import Refinement
from lpbounds.solve.settings import Settings

# The first rounds are cheap, and show where the later slabs belong. With more than two leaves and
# atoms, each slab is a search of its own, so there are far fewer.
_SLABS_IN_CLOSED_FORM = (32, 64, *(256 * 3**k for k in range(7)))
_SLABS_BY_SEARCH = (8, *(int(14 * 1.8**k) for k in range(9)))
# Nominal seconds for one slab. A hard one is left wide, so that it does not hold up the rest.
_SLAB_BUDGET = 0.15
# However little mass a slab has, its conditional probability is found to within these, since it
# also guides the next edges.
_LOOSEST_CLOSED_FORM = 0.1
_LOOSEST_SEARCH = 0.05
# In log-odds of the centre's tail: the range of the first edges, and of any later ones.
FIRST_ODDS = (-12, 8)
_LEAST_ODDS, _MOST_ODDS = -20, 16
# The part of the edges that is spread evenly, in case the last round missed a change.
_EVEN_SHARE = 1e-3
# Further even edges: this part of the count, and at most this multiple of its square root, so that
# fine rounds hardly pay for them.
_EXTRA_SHARE, _EXTRA_PER_ROOT = 0.4, 4


@dataclass
class StarSearch:
    question: FactQuestion
    star: Star
    inner: bool
    # The last edges, and the conditional probability in each slab.
    last: tuple[Floats, Floats] | None = None

    @property
    def closed_form(self) -> bool:
        """Whether a slab's problem has one, as it does for up to two leaves."""
        return len(self.star.leaves) <= 2

    @property
    def has_atoms(self) -> bool:
        return any(self.question.terms[i].shows_atoms for i in self.star.leaves)

    def refinements(self) -> Iterator[Refinement]:
        counts = _SLABS_IN_CLOSED_FORM if self.closed_form else _SLABS_BY_SEARCH
        steps = {count: costs.slabs(count, self.closed_form) for count in counts}
        return (Refinement(cost, partial(self.attempt, count=c)) for c, cost in steps.items())

    def attempt(self, s: Fraction, count: int) -> tuple[OnSlabs, float]:
        """A witness on about `count` slabs, and the mass that it is expected to prove."""
        odds = (
            np.linspace(*FIRST_ODDS, count) if self.last is None else next_odds(*self.last, count)
        )
        edges = cell_edges(self.question.oriented[self.star.centre], tail_at(odds))
        p = 0.5 if self.last is None else float(np.diff(self.last[0]) @ self.last[1])
        # Each slab gets the same part of the error, whatever its mass.
        tolerances = max(min(p, 1 - p), 1e-7) / count**2 / np.diff(edges)
        solve = self._in_closed_form if self.closed_form else self._by_search
        witness, values = solve(s, edges, tolerances)
        self.last = edges, np.clip(values, 0, 1)
        return witness, witness.total(values)

    def _in_closed_form(
        self, s: Fraction, edges: Floats, tolerances: Floats
    ) -> tuple[OnSlabs, Floats]:
        tolerances = np.minimum(tolerances, _LOOSEST_CLOSED_FORM)
        opposed = OpposedLeaves(self.question, s, edges, tolerances)
        values, points = opposed.search()
        if self.inner:
            return opposed, values
        # The dual has less to split than the coupling, and either leaf can give way.
        first = SplitLeaves(self.question, s, edges, points)
        second = replace(first, points=points + first.needs() - opposed.needs())
        better = first.conditionals() <= second.conditionals()
        split = replace(first, points=np.where(better, points, second.points))
        return split, split.conditionals()

    def _by_search(self, s: Fraction, edges: Floats, tolerances: Floats) -> tuple[OnSlabs, Floats]:
        """Within a slab the leaves are free, which is the problem without facts."""
        empty = (PackedLeaves if self.inner else CoveredLeaves)(self.question, s, edges, ())
        slabs = [empty.conditional_question(*each) for each in enumerate(empty.needs().tolist())]
        tolerances = np.minimum(tolerances, _LOOSEST_SEARCH)
        states = map(_searched, slabs, tolerances.tolist())
        if self.inner:
            packings = tuple(state.packing for state in states)
            masses = [float(packing.mass) for packing in packings]
            return PackedLeaves(self.question, s, edges, packings), np.array(masses)
        covered = CoveredLeaves(self.question, s, edges, tuple(state.cover for state in states))
        return covered, covered.conditionals()


def _searched(slab: EventQuestion, tolerance: float) -> EventState:
    clock.checkpoint()
    state = EventState(slab, Settings(rtol=0, atol=tolerance))
    offer_simple_witnesses(state)
    refine(state, np.random.default_rng(0), _SLAB_BUDGET)
    return state


def next_odds(edges: Floats, values: Floats, count: int) -> Floats:
    """The log-odds of the next edges, from the last ones and their conditional probabilities.

    They lie close where that probability changes, or where the copula could change it. A run of
    probabilities of 0 or 1 shows no change, but as one wide slab it would be judged by its worst
    point, and could be lost whole. So there are extra edges everywhere.
    """
    inside = np.clip(logit(edges[1:-1]), _LEAST_ODDS, _MOST_ODDS)
    points = np.concatenate([[_LEAST_ODDS], inside, [_MOST_ODDS]])
    steps = np.abs(np.diff(np.pad(values, 1, mode="edge")))
    seen = (steps[1:] + steps[:-1]) / 2
    possible = values * (1 - values) * np.minimum(np.diff(points), 1) / 2
    # A slab loses its mass times the change across it, so the best density is the square root.
    measure = np.sqrt(np.diff(edges) * (seen + possible))
    even = _EVEN_SHARE * (measure.sum() + 1e-30) * np.diff(points) / (_MOST_ODDS - _LEAST_ODDS)
    running = np.append(0, np.cumsum(measure + even))
    odds = np.interp(np.linspace(0, running[-1], count)[1:-1], running, points)
    more = int(min(_EXTRA_SHARE * count, _EXTRA_PER_ROOT * count**0.5))
    extra = np.linspace(_LEAST_ODDS, _MOST_ODDS, more + 2)[1:-1]
    return np.union1d(odds, extra)

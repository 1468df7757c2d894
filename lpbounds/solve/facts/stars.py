"""Slabs of a star's centre, and the plain problem within each."""

from dataclasses import dataclass, replace
from fractions import Fraction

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
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.events.refine import refine
from lpbounds.solve.events.simple import offer_simple_witnesses
from lpbounds.solve.events.state import EventState
from lpbounds.solve.settings import Settings

# Nominal seconds for one slab. A hard one is left wide, so that it does not hold up the rest.
_SLAB_BUDGET = 0.15
# However little mass a slab has, its conditional probability is found to within these, since it
# also guides the next edges.
_LOOSEST_CLOSED_FORM = 0.1
_LOOSEST_SEARCH = 0.05
# In log-odds of the centre's tail: the range of the first edges, and of any later ones.
_FIRST_ODDS = (-12, 8)
_LEAST_ODDS, _MOST_ODDS = -20, 16
# The part of the edges that is spread evenly, in case the last round missed a change.
_EVEN_SHARE = 1e-3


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

    def attempt(self, s: Fraction, count: int) -> tuple[OnSlabs, float]:
        """A witness on about `count` slabs, and the mass that it is expected to prove."""
        odds = np.linspace(*_FIRST_ODDS, count) if self.last is None else _odds(*self.last, count)
        edges = cell_edges(self.question.oriented[self.star.centre], 1 / (1 + np.exp(-odds)))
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
        kind = PackedLeaves if self.inner else CoveredLeaves
        empty = kind(self.question, s, edges, ())
        states = []
        for slab, need in enumerate(empty.needs().tolist()):
            settings = Settings(rtol=0, atol=min(float(tolerances[slab]), _LOOSEST_SEARCH))
            state = EventState(empty.conditional_question(slab, need), settings)
            offer_simple_witnesses(state)
            refine(state, np.random.default_rng(slab), _SLAB_BUDGET)
            states.append(state)
        if self.inner:
            packed = PackedLeaves(self.question, s, edges, tuple(each.packing for each in states))
            return packed, np.array([each.low for each in states])
        covered = CoveredLeaves(self.question, s, edges, tuple(each.cover for each in states))
        return covered, np.array([each.high for each in states])


def _odds(edges: Floats, values: Floats, count: int) -> Floats:
    """The log-odds of the next edges, from the last ones and their conditional probabilities.

    They lie close where that probability changes, or where the copula could change it.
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
    return np.interp(np.linspace(0, running[-1], count)[1:-1], running, points)

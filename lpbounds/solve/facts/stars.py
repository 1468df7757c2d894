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


@dataclass
class StarSearch:
    question: FactQuestion
    star: Star
    inner: bool
    # The last edges, and the conditional probability in each slab.
    last: tuple[Floats, Floats] | None = None

    def _edges(self, count: int) -> Floats:
        """Close where the conditional probability changes, or where the copula could change it."""
        odds = np.linspace(-12, 8, count)
        if self.last is not None:
            edges, values = self.last
            points = np.concatenate([[-20], np.clip(logit(edges[1:-1]), -20, 16), [16]])
            steps = np.abs(np.diff(np.pad(values, 1, mode="edge")))
            change = (steps[1:] + steps[:-1]) / 2 + values * (1 - values) * np.minimum(
                np.diff(points), 1
            ) / 2
            measure = np.sqrt(np.diff(edges) * change)
            running = np.append(
                0, np.cumsum(measure + 1e-3 * (measure.sum() + 1e-30) * np.diff(points) / 36)
            )
            odds = np.interp(np.linspace(0, running[-1], count)[1:-1], running, points)
        return cell_edges(self.question.oriented[self.star.centre], 1 / (1 + np.exp(-odds)))

    def attempt(self, s: Fraction, count: int) -> tuple[OnSlabs, float]:
        edges = self._edges(count)
        p = 0.5 if self.last is None else float(np.diff(self.last[0]) @ self.last[1])
        # Each slab gets the same part of the error, whatever its mass.
        tolerances = max(min(p, 1 - p), 1e-7) / count**2 / np.diff(edges)
        witness: OnSlabs
        if len(self.star.leaves) <= 2:
            # The best point seen is far better than the enclosure shows, and a dual needs no more.
            slack = 1 if self.inner else 20
            witness = opposed = OpposedLeaves(
                self.question, s, edges, np.minimum(tolerances * slack, 0.1)
            )
            values, points = opposed.search()
            if not self.inner:
                # The dual has less to split than the coupling, and either leaf can give way.
                first = SplitLeaves(self.question, s, edges, points)
                second = replace(first, points=points + first.needs() - opposed.needs())
                better = first.conditionals() <= second.conditionals()
                witness = replace(first, points=np.where(better, points, second.points))
                values = witness.conditionals()
        else:
            witness, values = self._with_engine(s, edges, tolerances)
        self.last = edges, np.clip(values, 0, 1)
        return witness, witness.total(values)

    def _with_engine(
        self, s: Fraction, edges: Floats, tolerances: Floats
    ) -> tuple[OnSlabs, Floats]:
        frame = (PackedLeaves if self.inner else CoveredLeaves)(self.question, s, edges, ())
        ledgers = []
        for slab, need in enumerate(frame.needs().tolist()):
            settings = Settings(rtol=0, atol=min(float(tolerances[slab]), 0.05))
            ledgers.append(state := EventState(frame.conditional_question(slab, need), settings))
            offer_simple_witnesses(state)
            refine(state, np.random.default_rng(slab), _SLAB_BUDGET)
        if self.inner:
            packings = tuple(state.packing for state in ledgers)
            return PackedLeaves(self.question, s, edges, packings), np.array(
                [k.low for k in ledgers]
            )
        covers = tuple(state.cover for state in ledgers)
        return CoveredLeaves(self.question, s, edges, covers), np.array([k.high for k in ledgers])

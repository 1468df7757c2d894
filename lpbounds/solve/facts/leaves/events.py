"""A probability or a VaR for a star: ramps for the outer end, and rows for the inner one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from lpbounds.certificates.facts.leaves.events import RampedLeaves, RearrangedLeaves
from lpbounds.certificates.facts.stars import OnSlabs, Star
from lpbounds.discretize.edges import cell_edges
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve import costs
from lpbounds.solve.facts.leaves.grids import (
    Size,
    kinds_of,
    nodes_at,
    sizes,
    spread,
    tail_at,
    useful_star,
    values_at,
)
from lpbounds.solve.facts.leaves.ramps import best_starts
from lpbounds.solve.facts.leaves.rows import packed_rows
from lpbounds.solve.facts.refinement import FactState, Refinement, refine_end
from lpbounds.solve.facts.stars import FIRST_ODDS, StarSearch, next_odds
from lpbounds.solve.schedule import Method

# Ramps on so many slabs, and on nodes at these log-odds, show where finer ones belong.
_GUIDE_SLABS = 48
_GUIDE_ODDS = np.linspace(-24, 18, 337)
# Up to this many slabs, tables are cheap enough to be laid out anew at each threshold.
_MOST_FRESH_SLABS = 150


def star_methods(state: FactState) -> Iterator[Method]:
    """Tables, unless a slab has a closed form. Ramps suit few atoms badly, so those get both."""
    question = state.question
    if (star := useful_star(question)) is None:
        return
    for inner, applies in ((False, star.covers_all), (True, star.uses_all)):
        one_by_one, tables = StarSearch(question, star, inner), TableSearch(question, star, inner)
        if applies and not one_by_one.closed_form:
            yield refine_end(state, "conditioning", inner, tables.refinements())
        if applies and (one_by_one.closed_form or one_by_one.has_atoms):
            yield refine_end(state, "conditioning", inner, one_by_one.refinements())


def is_smooth_star(question: FactQuestion) -> bool:
    """Whether the facts are a star of risks without atoms, where no LP on cells can keep up."""
    star = useful_star(question)
    return star is not None and star.is_whole and not any(m.shows_atoms for m in question.terms)


@dataclass
class TableSearch:
    question: FactQuestion
    star: Star
    inner: bool
    # The last size, with its edges and nodes. The memory keeps their tables for as long.
    last: tuple[Size, Floats, tuple[Floats, ...]] | None = None
    guide: RampedLeaves | None = None

    def refinements(self) -> Iterator[Refinement]:
        for size in sizes(self.question, self.star):
            cost = costs.star_tables(
                size.entries, size.places * self.inner, size.slabs * size.leaves
            )
            yield Refinement(cost, partial(self.attempt, size=size), is_smooth=True)

    def attempt(self, s: Fraction, size: Size) -> tuple[OnSlabs, float]:
        """A witness of this size, and the mass that it proves."""
        if self.last is None or self.last[0] != size or size.slabs <= _MOST_FRESH_SLABS:
            self.last = size, *self._layout(s, size)
        _, edges, nodes = self.last
        witness: OnSlabs
        if self.inner:
            empty = RearrangedLeaves(self.question, s, edges, nodes, np.zeros(0, dtype=np.int64))
            witness = replace(empty, places=packed_rows(empty.tails(), empty.needs(), size.rows))
        else:
            witness = self._ramps(s, edges, nodes)
        return witness, witness.total(witness.conditionals())

    def _ramps(self, s: Fraction, edges: Floats, nodes: tuple[Floats, ...]) -> RampedLeaves:
        empty = RampedLeaves(self.question, s, edges, nodes, np.zeros(0))
        return replace(
            empty, starts=best_starts(empty.tails(), empty.rows, empty.needs(), np.divide)
        )

    def _edges(self, count: int) -> Floats:
        odds: Floats = np.linspace(*FIRST_ODDS, count)
        if self.guide is not None:
            odds = next_odds(self.guide.edges, self.guide.conditionals(), count)
        return cell_edges(self.question.oriented[self.star.centre], tail_at(odds))

    def _layout(self, s: Fraction, size: Size) -> tuple[Floats, tuple[Floats, ...]]:
        leaves, kinds = (
            [self.question.terms[i] for i in self.star.leaves],
            kinds_of(self.question, self.star),
        )
        rough = {k: nodes_at(leaves[k], _GUIDE_ODDS) for k in set(kinds)}
        for _ in range(1 + (self.guide is None)):
            self.guide = guide = self._ramps(
                s, self._edges(_GUIDE_SLABS), tuple(rough[k] for k in kinds)
            )
        losses = {k: np.zeros(len(_GUIDE_ODDS) - 1) for k in rough}
        for k, loss in zip(kinds, _losses(guide), strict=True):
            losses[k] += loss
        fine = {k: nodes_at(leaves[k], spread(_GUIDE_ODDS, losses[k], size.nodes)) for k in rough}
        return self._edges(size.slabs), tuple(fine[k] for k in kinds)


def _losses(guide: RampedLeaves) -> Iterator[Floats]:
    """For each leaf, between the guide's log-odds: its mass there, times the rise of its ramps."""
    widths = np.maximum(guide.needs() - guide.starts.sum(axis=1), 1e-290)[:, None]
    weights = guide.cells.masses * (guide.conditionals() < 1)
    for i, tails, starts in zip(guide.star.leaves, guide.tails(), guide.starts.T, strict=True):
        x = values_at(guide.question.terms[i], _GUIDE_ODDS)
        masses = np.diff(tails.table[:, tails.nodes.searchsorted(x)], axis=1)
        rises = -np.diff(np.clip(x - starts[:, None], 0, widths) / widths, axis=1)
        yield weights @ (masses * rises)

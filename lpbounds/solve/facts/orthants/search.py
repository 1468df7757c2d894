"""One end under a bound on the copula, from ever finer lattices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from lpbounds.certificates.facts.copula_bounds import is_attainable
from lpbounds.certificates.facts.fact_witness import AtThreshold
from lpbounds.certificates.facts.orthants.bound import MOST_POINTS, Bound, bound_of
from lpbounds.certificates.facts.orthants.couplings import OrthantBoxes, boxes_of
from lpbounds.certificates.facts.orthants.prices import OrthantPrices
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Quantile
from lpbounds.solve import costs
from lpbounds.solve.facts.orthants.cells import axes_in
from lpbounds.solve.facts.orthants.inner import Aim, best_masses
from lpbounds.solve.facts.orthants.outer import best_weights, lattice_in
from lpbounds.solve.facts.orthants.sizes import LEAST_RESOLUTION, TRIAL_SIZE, resolution_at, sizes
from lpbounds.solve.facts.orthants.thresholds import follow_root
from lpbounds.solve.facts.orthants.windows import Window
from lpbounds.solve.facts.refinement import FactState, Refinement, refine_end
from lpbounds.solve.schedule import Method

NAME = "lattice LP"
_CUTS = (0.0, 0.01, 0.05, 0.2, 0.6)
# Graded cells are tried at the first resolution. They make the LP as large as the second does.
_GRADING_TRIAL = (7, 12)
# As a part of the terms' sizes. No window that is so narrow is usable.
_NEAR_TOP = 1e-9

Found = tuple[AtThreshold | None, float | None]


@dataclass(frozen=True)
class Layout:
    resolution: int
    cut: float = 0.0  # see `Window.of`
    graded: bool = False


def at_layout(
    question: FactQuestion, place: int, inner: bool, s: Fraction, mass: float, layout: Layout
) -> Found:
    """The witness for an event of about this mass, and the mass that it proves."""
    bound = bound_of(question, question.facts[place])
    assert bound is not None
    window = Window.of(bound, float(s), mass, layout.resolution, layout.cut)
    if not window.is_usable:
        return None, None
    if inner:
        axes = axes_in(bound, window, s, layout.graded)
        boxes = boxes_of(bound, axes, s)
        if math.prod(len(axis.lows) for axis in boxes.axes) > MOST_POINTS:
            return None, None
        if (masses := best_masses(boxes, Aim.at_event(boxes), window.rare)) is None:
            return None, None
        coupling = OrthantBoxes(question=question, threshold=s, axes=axes, masses=masses)
        return coupling, coupling.mass_in(boxes)
    lattice = lattice_in(bound, window, s)
    if (weights := best_weights(lattice, s, window.rare)) is None:
        return None, None
    dual = OrthantPrices(question, s, place, lattice.origins, lattice.step, weights)
    return dual, dual.mass_on(lattice)


@dataclass
class _Search:
    state: FactState
    place: int
    bound: Bound
    inner: bool
    # The best layout at the last trial.
    layout: Layout = Layout(LEAST_RESOLUTION)
    has_tried_grading: bool = False

    def refinements(self) -> Iterator[Refinement]:
        for size in sizes(self.bound, self._resolution):
            cost = costs.orthant_lp(size, self.bound.n, self.inner and self.bound.sense > 0)
            yield Refinement(cost, partial(self._attempt, size, set()))

    def _resolution(self, size: int) -> int:
        return resolution_at(self.bound, size, self.inner, self.layout.graded)

    def _attempt(self, size: int, thresholds: set[Fraction], s: Fraction) -> Found:
        """The first threshold of a size also serves to choose the layout."""
        is_first = not thresholds
        thresholds.add(s)
        if is_first and size > TRIAL_SIZE and self.inner and not self.has_tried_grading:
            self._try_grading(s)
        resolution = max(self._resolution(size), LEAST_RESOLUTION)
        # A finer lattice loses less itself, so it should leave out less too.
        cut = self.layout.cut * min(self.layout.resolution / resolution, 1) ** 2
        layout = Layout(resolution, cut, self.layout.graded)
        if not (is_first and size <= TRIAL_SIZE):
            return self._at(s, layout)
        return self._best_cut(s, layout)

    def _best_cut(self, s: Fraction, layout: Layout) -> Found:
        best: Found = None, None
        seen = set()
        for cut in _CUTS:
            window = Window.of(self.bound, float(s), self._mass, layout.resolution, cut)
            if (ends := (*window.lows, *window.highs)) in seen:
                continue
            seen.add(ends)
            found = self._at(s, replace(layout, cut=cut))
            if self._gain(found) > self._gain(best):
                best, self.layout = found, replace(layout, cut=cut)
            elif best[0] is not None:
                break
        return best

    def _try_grading(self, s: Fraction) -> None:
        self.has_tried_grading = True
        has_end = any(math.isfinite(x) for term in self.bound.terms for x in term.support)
        if self.bound.n == 3 and has_end:
            coarse, fine = _GRADING_TRIAL
            graded = self._at(s, Layout(coarse, self.layout.cut, graded=True))
            even = self._at(s, Layout(fine, self.layout.cut))
            self.layout = replace(self.layout, graded=self._gain(graded) > self._gain(even))

    def _gain(self, found: Found) -> float:
        mass = found[1]
        return -2.0 if mass is None else mass if self.inner else -mass

    @property
    def _mass(self) -> float:
        """About that of the event. Near 1, the inner end tells the complement's size better."""
        state = self.state
        if isinstance(state.goal, Quantile):
            return float(state.goal.most)
        return state.high if state.high < 0.5 else (state.high + max(state.low, 0.5)) / 2

    def _at(self, s: Fraction, layout: Layout) -> Found:
        return at_layout(self.state.question, self.place, self.inner, s, self._mass, layout)


def lattice_bounds(question: FactQuestion, inner: bool) -> dict[int, Bound]:
    """By their places. Each bound gives an outer end, and a coupling needs one that is alone."""
    if any(term.is_discrete for term in question.terms) or (inner and len(question.facts) > 1):
        return {}
    bounds = {place: bound_of(question, fact) for place, fact in enumerate(question.facts)}
    return {place: bound for place, bound in bounds.items() if bound is not None}


def _is_at_top(state: FactState) -> bool:
    """Whether the threshold is the largest total, up to rounding."""
    tops = [term.support[1] for term in state.question.terms]
    if isinstance(state.goal, Quantile) or not all(map(math.isfinite, tops)):
        return False
    return float(state.goal.most) >= sum(tops) - _NEAR_TOP * sum(map(abs, tops))


def lattice_lps(state: FactState, inner: bool) -> list[Method]:
    if is_attainable(state.question):
        return []  # A closed form is sharp.
    if _is_at_top(state):
        return []  # Only atoms reach it, which leaves a lattice no room and suits cells.
    method = follow_root if isinstance(state.goal, Quantile) else refine_end
    return [
        method(state, NAME, inner, _Search(state, place, bound, inner).refinements())
        for place, bound in lattice_bounds(state.question, inner).items()
    ]

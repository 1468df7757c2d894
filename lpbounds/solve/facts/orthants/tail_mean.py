"""Both ends of a TVaR under a bound on the copula, from ever finer lattices."""

import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from lpbounds.certificates.facts.orthants.bound import MOST_POINTS, Bound
from lpbounds.certificates.facts.orthants.cell_ends import CellEnds
from lpbounds.certificates.facts.orthants.couplings import TailMeanBoxes, boxes_of, sum_of
from lpbounds.certificates.facts.orthants.tail_prices import Reader, least_var
from lpbounds.errors import VerificationError
from lpbounds.heuristics.roots import last_float
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve import costs
from lpbounds.solve.facts.orthants.cells import axes_in
from lpbounds.solve.facts.orthants.inner import Aim, best_masses
from lpbounds.solve.facts.orthants.outer import best_sheet, lattice_in
from lpbounds.solve.facts.orthants.readings import Readings
from lpbounds.solve.facts.orthants.search import NAME, Layout, lattice_bounds
from lpbounds.solve.facts.orthants.sizes import LEAST_RESOLUTION, TRIAL_SIZE, resolution_at, sizes
from lpbounds.solve.facts.orthants.windows import Window
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.schedule import Bid, Method, schedule

# Shares of the low values that a lattice leaves out. The outer end pays more for them.
_CUTS = {False: (0.0, 0.002, 0.02), True: (0.002, 0.02, 0.1, 0.3)}
# The first retention is located on an LP of this size, to this part of its range. The TVaR is
# stationary there, so it loses only the square of that.
_LOCATING_SIZE, _LOCATED, _MOST_RETENTIONS = 880, 0.02, 10
# In steps: a box whose excess falls by less when it is mixed stays plain.
_LEAST_GAIN = 0.03
# Of the time, where further facts leave the lattices only the outer end.
_SHARE_OF_OUTER = 1 / 3
# A finer lattice is hoped to gain this part of what the last one did.
_NEXT_GAIN = 0.6
# The retentions of a best case are this part of the gap apart, or of the tolerance if that is more.
_APART_OF_GAP, _APART_OF_TOLERANCE = 1 / 16, 1 / 4


def _window(question: FactQuestion, bound: Bound, s: float, layout: Layout, sign: int) -> Window:
    """The fine cells go to the high values at any level."""
    mass = min(question.mean.tail, 0.49)
    return Window.of(bound, s, mass if sign > 0 else 1 - mass, layout.resolution, layout.cut)


def sheet_at(question: FactQuestion, place: int, d: float, layout: Layout) -> Reader | None:
    """Dual functions for the mean excess over the retention d."""
    bound = lattice_bounds(question, False)[place]
    if not (window := _window(question, bound, d, layout, 1)).is_usable:
        return None
    lattice = lattice_in(bound, window, Fraction(d))
    sheet = best_sheet(lattice, Fraction(d), question.quantity.sign, window.rare)
    if sheet is None or not sheet.target:
        return None
    return Reader(question, lattice, sheet)


def boxes_at(question: FactQuestion, d: float, layout: Layout) -> TailMeanBoxes | None:
    """A coupling with about the extreme mean excess over the retention d."""
    bound, sign = lattice_bounds(question, True)[0], question.quantity.sign
    bound = bound if sign > 0 else bound.negated
    if not (window := _window(question, bound, sign * d, layout, sign)).is_usable:
        return None
    splits = _comonotonic_splits(bound, sign * d)
    axes = axes_in(bound, window, sum_of(splits), layout.graded)
    boxes = boxes_of(bound, axes, sum_of(splits))
    if math.prod(len(axis.lows) for axis in boxes.axes) > MOST_POINTS:
        return None
    cells, span = CellEnds(boxes, axes), float((window.highs - window.lows).max())
    if sign > 0:
        worths = np.array([np.maximum(cells.means() - d, 0)] * len(boxes.fillings))
    else:
        worths = cells.savings(splits)[0]
    aim = Aim(worths / span, _LEAST_GAIN / layout.resolution)
    if (masses := best_masses(boxes, aim, window.rare)) is None:
        return None
    coupling = TailMeanBoxes(question, axes, masses, splits)
    coupling.check_in(boxes)
    return coupling


def _comonotonic_splits(bound: Bound, s: float) -> Floats:
    """Values of the terms at about one level, which add to s."""

    def at(u: Floats) -> Floats:
        return np.array([term.isf(u) for term in bound.terms])

    values = at(np.array([last_float(lambda u: at(u).sum(axis=0) >= s, 1e-12, 1 - 1e-12)]))[:, 0]
    return np.asarray(values + (s - values.sum()) / bound.n)


@dataclass
class _Search:
    incumbents: Incumbents[FactQuestion]
    place: int
    bound: Bound

    def __post_init__(self) -> None:
        self.question = self.incumbents.question
        self.readings = Readings(self.question, self.place)
        self.retention = math.nan
        # The best layout of each end at its last trial.
        self.layouts = {inner: Layout(1) for inner in (False, True)}

    def locate(self) -> None:
        """The retention, which both ends share, from small LPs for the outer end."""
        from scipy.optimize import minimize_scalar

        low, high = least_var(self.question), max(self.incumbents.ends)
        layout = Layout(resolution_at(self.bound, _LOCATING_SIZE, False))
        if not (math.isfinite(high - low) and low < high):
            return

        def bound_at(share: float) -> float:
            value = self._with_sheet(low + share * (high - low), layout)
            return min((value - low) / (high - low), 1e6) if math.isfinite(value) else 1e6

        options = {"xatol": _LOCATED, "maxiter": _MOST_RETENTIONS}
        found = minimize_scalar(bound_at, bounds=(0, 1), method="bounded", options=options)
        self.retention = low + float(found.x) * (high - low)

    def method(self, inner: bool) -> Method:
        last, hope = math.nan, math.inf
        for size in sizes(self.bound, partial(self._resolution, inner)):
            cost = costs.orthant_lp(size, self.bound.n, inner and self.bound.sense > 0)
            yield Bid(cost, inner=hope) if inner else Bid(cost, outer=-hope)
            value = self._inner(size) if inner else self._outer(size)
            if math.isfinite(value - last):
                hope = value + _NEXT_GAIN * abs(value - last)
            last = value

    def _resolution(self, inner: bool, size: int) -> int:
        return resolution_at(self.bound, size, inner, self.layouts[inner].graded)

    def _at_best_layout(self, inner: bool, size: int, value: Callable[[Layout], float]) -> float:
        """The largest value of the layouts that are tried at this size."""
        best = -math.inf
        for layout in self._layouts(inner, size):
            if (found := value(layout)) > best:
                best, self.layouts[inner] = found, layout
            elif best > -math.inf:
                break
        return best

    def _layouts(self, inner: bool, size: int) -> list[Layout]:
        known, resolution = self.layouts[inner], self._resolution(inner, size)
        if size <= TRIAL_SIZE and any(term.support[0] == -math.inf for term in self.bound.terms):
            return [Layout(resolution, cut) for cut in _CUTS[inner]]
        # A finer lattice loses less itself, so it should leave out less too.
        layout = Layout(resolution, known.cut * min(known.resolution / resolution, 1), known.graded)
        graded = resolution_at(self.bound, size, inner, graded=True)
        is_mixed = inner and self.question.is_minimum and not layout.cut
        if is_mixed and TRIAL_SIZE / 2 < size <= TRIAL_SIZE and graded >= LEAST_RESOLUTION:
            return [layout, Layout(graded, graded=True)]
        return [layout]

    def _inner(self, size: int) -> float:
        def offered(layout: Layout) -> float:
            with suppress(VerificationError):
                if (coupling := boxes_at(self.question, self.retention, layout)) is not None:
                    return float(self.incumbents.offer(coupling, NAME))
            return -math.inf

        return self._at_best_layout(True, size, offered)

    def _with_sheet(self, d: float, layout: Layout) -> float:
        """The retention plus its premium over the tail, from a new sheet."""
        with suppress(VerificationError):
            if (reader := sheet_at(self.question, self.place, d, layout)) is not None:
                return self.readings.add(reader)
        return math.nan

    def _outer(self, size: int) -> float:
        """Its end, negated so that a larger one is better."""
        incumbents, sign = self.incumbents, self.question.quantity.sign
        value = self._at_best_layout(
            False, size, lambda layout: -sign * self._with_sheet(self.retention, layout)
        )
        # Other retentions can only take away from what this one gives.
        if -value < incumbents.high:
            gap = min(-value - incumbents.low, abs(value))
            apart = max(_APART_OF_GAP * gap, _APART_OF_TOLERANCE * incumbents.tolerance)
            dual, self.retention = self.readings.witness(apart)
            incumbents.offer(dual, NAME)
        return value


def refine_on_lattices(incumbents: Incumbents[FactQuestion]) -> bool:
    """Tells whether they gave a coupling. Where they can give none, they leave most of the time."""
    question = incumbents.question
    searches = [_Search(incumbents, *each) for each in lattice_bounds(question, False).items()]
    has_inner = bool(lattice_bounds(question, True))
    roles = (False, True) if has_inner else (False,)
    with nullcontext() if has_inner else clock.share_of_time(_SHARE_OF_OUTER):
        for search in searches:
            if not incumbents.converged:
                search.locate()
        located = [search for search in searches if math.isfinite(search.retention)]
        schedule(incumbents, [search.method(inner) for search in located for inner in roles])
    return isinstance(incumbents.inner.witness, TailMeanBoxes)

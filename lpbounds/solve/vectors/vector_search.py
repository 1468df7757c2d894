"""Brackets for vector risks: the packing LP on a lattice in k dimensions, or on the atoms."""

import math
from collections.abc import Iterator

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.means.tables import TableDual
from lpbounds.certificates.vectors.discrete import AtomCoupling, AtomDual
from lpbounds.certificates.vectors.lattices import LatticeCoupling, LatticeDual
from lpbounds.certificates.vectors.vector_witness import MOST_CELLS
from lpbounds.errors import InputError
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Ints, all_tuples
from lpbounds.questions.vectors import VectorQuestion
from lpbounds.solve.columns.generation import Packed, generate_columns
from lpbounds.solve.columns.pricing import whole_prices
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.means.transport import Transport
from lpbounds.solve.settings import Settings
from lpbounds.solve.vectors.vector_pricing import VectorProblem

_NAME = "lattice LP"
# Discrete risks with at most so many tuples are solved on their atoms, by scans of the whole table.
_MOST_TUPLES = 1_000_000
# The first lattice has about this many cells, which take a few milliseconds.
_FIRST_CELLS = 100
# The factor on the steps of an axis. The work grows with a high power of it, so it is modest.
_GROWTH = 1.5
# The rounding to cells loses much of the gap anyway, so an LP is solved only to this part of it.
_GAP_SHARE = 1 / 32
# A cell becomes a few on the next lattice, so each tuple seeds this many.
_COPIES = 4
# An end that waits gains this part of the gap as a claim at each step. Without it, an end that once
# gained nothing would wait until the other had reached its finest lattice.
_CLAIM = 1 / 24
# The masses that may be cut off at the bottom of a long tail.
_CUTS = np.geomspace(1e-7, 0.05, 40)

Edges = tuple[tuple[Floats, ...], ...]


def _lows(laws: list[Marginal], steps: int) -> Floats:
    """Where each lattice starts. A long tail is cut where its mass costs as much as a step."""
    spread = sum(m.quantile(0.1) - m.quantile(0.9) for m in laws) + 1e-200
    lows = []
    for m in laws:
        points = m.isf(1 - _CUTS)
        cut = points[np.argmin(_CUTS + (points[-1] - points) / (2 * steps * spread))]
        lows.append(m.support[0] if cut - m.support[0] <= spread else cut)
    return np.array(lows)


def _edges(question: VectorQuestion, steps: int, inner: bool) -> Edges:
    """Per component, equal steps from the lowest useful values, which add up to the threshold."""
    columns = []
    for component in question.components:
        portfolio = component.portfolio
        s = float(component.goal.most if inner else component.goal.least)
        laws = [portfolio.marginals[g] for g in portfolio.groups[portfolio.slots]]
        tops = np.array([m.support[1] for m in laws])
        # A lower value cannot reach the threshold even with all others at their tops.
        useful = [min(s - np.delete(tops, i).sum(), tops[i]) for i in range(len(laws))]
        lows = np.maximum(_lows(laws, steps), useful)
        # More than the check can lose to rounding when it adds up a tuple's edges.
        margin = 1e-13 * len(laws) * (abs(s) + float(np.abs(lows).sum())) + 1e-200
        length = s - float(lows.sum()) + (margin if inner else -margin)
        if length < (least := 1e3 * margin):
            # Even the lowest values reach the threshold, so the lattice moves down to it.
            lows = lows - (least - length) / len(laws)
            length = least
        columns.append([lows[i] + length / steps * np.arange(steps + 1) for i in question.leaders])
    return tuple(zip(*columns, strict=True))


def _lattice(
    incumbents: Incumbents[VectorQuestion], inner: bool, rng: np.random.Generator
) -> Iterator[None]:
    """One end on ever finer lattices, each started from the one before."""
    question = incumbents.question
    k = len(question.s)
    steps = max(round(_FIRST_CELLS ** (1 / k)) - 2, 1)
    last = None

    def enough(mass: float, bound: float) -> bool:
        return bound - mass <= _GAP_SHARE * incumbents.gap

    while len(question.leaders) * (steps + 2) ** k <= MOST_CELLS:
        edges = _edges(question, steps, inner)
        problem = _problem(question, edges, steps, inner)
        seeds, hint = _first_start(problem) if last is None else _carried(problem, *last, rng)
        packed = generate_columns(problem, seeds, 1.0, rng, enough, hint)
        if inner:
            incumbents.offer(_coupling(question, edges, packed), _NAME)
        else:
            prices = problem.split(packed.prices)
            heights = tuple(whole_prices(p).reshape(problem.shape) for p in prices)
            incumbents.offer(LatticeDual(question, edges, heights), _NAME)
        yield
        last = problem, packed
        steps = max(int(steps * _GROWTH), steps + 1)


def _problem(question: VectorQuestion, edges: Edges, steps: int, inner: bool) -> VectorProblem:
    """Each axis has a further cell at either end, for what lies beyond its edges."""
    masses = [mass.ravel() for mass in question.masses(edges, not inner)]
    cells: list[Ints] = [np.arange(len(m)) for m in masses]
    sizes, shape = np.bincount(question.groups), (steps + 2,) * len(question.s)
    floor = 1 if inner else 0
    return VectorProblem(cells, masses, sizes, 0, shape, question.is_minimum, floor)


def _coupling(question: VectorQuestion, edges: Edges, packed: Packed) -> LatticeCoupling:
    """The LP has identical risks side by side, and the witness has them in the question's order."""
    slots = np.argsort(np.argsort(question.groups, kind="stable"))
    held = packed.weights > 0
    flows = tuple(np.split(packed.flows, len(question.leaders)))
    tuples = packed.tuples[slots][:, held]
    return LatticeCoupling(question, edges, tuples, packed.weights[held], flows)


def _positions(problem: VectorProblem) -> Floats:
    """Where each cell lies along each axis, from 0 to 1."""
    return all_tuples(problem.shape, np.arange(math.prod(problem.shape))) / (problem.shape[0] - 1)


def _first_start(problem: VectorProblem) -> tuple[Ints, Floats]:
    """No tuples, and prices that rise evenly."""
    positions = _positions(problem)
    hint = positions.max(axis=0) if problem.some else positions.mean(axis=0)
    return np.zeros((len(problem.groups), 0), dtype=np.int64), np.tile(hint, len(problem.sizes))


def _carried(
    problem: VectorProblem, old: VectorProblem, packed: Packed, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The last lattice's tuples, scattered over the cells that theirs became, and its prices."""
    size, old_size = problem.shape[0], old.shape[0]
    indices = np.rint(_positions(problem) * (old_size - 1)).astype(np.int64)
    nearest = np.ravel_multi_index(tuple(indices), old.shape)
    hint = np.concatenate([p[nearest] for p in old.split(packed.prices)])
    copies = np.tile(packed.tuples[:, packed.weights > 1e-9], _COPIES)
    used = np.array(np.unravel_index(copies, old.shape))
    # The jitter adds to zero over the risks, so that a tuple still about reaches the threshold.
    jitter = rng.random(used.shape)
    jittered = used - 1 + jitter - jitter.mean(axis=1, keepdims=True)
    finer = np.rint(jittered * (size - 2) / (old_size - 2) + 1)
    seeds = np.where(used > 0, np.clip(finer, problem.floor, size - 1), 0).astype(np.int64)
    return np.asarray(np.ravel_multi_index(tuple(seeds), problem.shape)), hint


def _atoms(incumbents: Incumbents[VectorQuestion]) -> None:
    """The exact LP. Where rounding leaves a tie in doubt, each end takes its own safe reading."""
    question = incumbents.question
    sure, possible = question.tables
    coupling, potentials = Transport(sure, dense=False).solve(None)
    incumbents.offer(AtomCoupling(question, coupling), "exact LP")
    if not np.array_equal(sure.table, possible.table):
        _, potentials = Transport(possible, dense=False).solve(None)
        incumbents.exhausted = True
    incumbents.offer(AtomDual(question, TableDual(possible, (None,), potentials[None])), "exact LP")


def answer_vectors(question: VectorQuestion, settings: Settings) -> Bracket:
    small = (
        bool(question.points)
        and math.prod(len(law.probs) for law in question.points) <= _MOST_TUPLES
    )
    if settings.grid is not None or settings.method != "auto":
        raise InputError(
            "With vector risks, the grid and the method are chosen for you. Leave them out."
        )
    if not small and (len(question.laws) < 2 or any(c.portfolio.rule for c in question.components)):
        raise InputError(
            "Vector risks must be two or more, with a psi that reduces to a sum, unless they are "
            f"discrete with at most {_MOST_TUPLES:,} tuples of values."
        )
    incumbents = Incumbents(question, settings)
    incumbents.size = question.size
    incumbents.obstacle = f"a finer lattice would have more than {MOST_CELLS:,} cells"

    def search() -> bool:
        _offer_trivial(incumbents)
        with clock.deadline(settings.deadline):
            if small:
                _atoms(incumbents)
            else:
                _lattices(incumbents)
        return incumbents.converged

    return incumbents.conclude(search)


def _offer_trivial(incumbents: Incumbents[VectorQuestion]) -> None:
    question = incumbents.question
    k, groups = len(question.s), len(question.leaders)
    edges = ((np.zeros(1),) * k,) * groups
    rows = np.zeros((question.n, 0), dtype=np.int64)
    flows = np.zeros(k * 2 ** (k - 1))
    heights = np.zeros((2,) * k, dtype=np.int64)
    incumbents.offer(
        LatticeCoupling(question, edges, rows, np.zeros(0), (flows,) * groups), "trivial"
    )
    incumbents.offer(LatticeDual(question, edges, (heights,) * groups), "trivial")


def _lattices(incumbents: Incumbents[VectorQuestion]) -> None:
    """The end that last gained most goes next. One that waits gains a claim meanwhile."""
    rng = np.random.default_rng(incumbents.settings.seed)
    sides = {_lattice(incumbents, inner, rng): 1.0 for inner in (False, True)}
    while sides and not incumbents.converged:
        side = max(sides, key=lambda each: sides[each])
        gap = incumbents.gap
        if next(side, False) is None:
            sides = {other: claim + _CLAIM * incumbents.gap for other, claim in sides.items()}
            sides[side] = gap - incumbents.gap
        else:
            del sides[side]

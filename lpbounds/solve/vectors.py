"""Brackets for vector risks: the packing LP on a lattice in k dimensions, or on the atoms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.tables import TableDual
from lpbounds.certificates.vectors import (
    MOST_CELLS,
    AtomCoupling,
    AtomDual,
    LatticeCoupling,
    LatticeDual,
    VectorQuestion,
    axis_costs,
    convolve,
    downward_arcs,
)
from lpbounds.discretize.problem import PackingProblem
from lpbounds.errors import InputError
from lpbounds.model import clock
from lpbounds.model.arrays import Floats, Ints, all_tuples
from lpbounds.model.marginal import Marginal
from lpbounds.solve.columns import Packed, generate_columns
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.pricing import PRICE_SCALE, Priced, price, whole_prices
from lpbounds.solve.record import Settings
from lpbounds.solve.transport import Transport

_MOST_TUPLES = 1_000_000
Edges = tuple[tuple[Floats, ...], ...]


@dataclass(frozen=True, eq=False)
class VectorProblem(PackingProblem):
    """Cells of a lattice, in C order, whose indices have to add to the last one.

    That is for every component, or for one if `some`. With a `floor` of 1, the lowest cells have no
    least value and do not count. `tails` holds the cells' own masses.
    """

    shape: tuple[int, ...]
    some: bool
    floor: int

    @cached_property
    def masses(self) -> Floats:
        return np.concatenate(self.pooled_tails)

    @cached_property
    def arcs(self) -> tuple[Ints, Ints]:
        upper, lower = (
            np.add.outer(self.first_rows[:-1], end).ravel() for end in downward_arcs(self.shape)
        )
        return upper, lower

    def rising(self, prices: Floats) -> Floats:
        cube = prices.reshape(-1, *self.shape)
        for axis in range(1, cube.ndim):
            cube = np.maximum.accumulate(cube, axis)
        return cube.ravel()

    def shrinkage(self, tuples: Ints, weights: Floats, capacities: object) -> Floats:
        return np.ones(len(weights))

    def fitted(self, tuples: Ints, slots: Ints) -> Ints:
        """Lower each index in turn by what its component has to spare."""
        indices = np.array(np.unravel_index(tuples, self.shape)) - self.floor
        last = np.array(self.shape)[:, None] - 1 - self.floor
        counted = (indices >= 0).all(axis=1)
        for slot in slots.tolist():
            indices[:, slot] = np.clip(indices[:, slot] + last - indices.sum(axis=1), 0, last)
        if self.some:
            # Only the component that was meant to reach its threshold is kept.
            meant = np.argmax(
                counted * (np.array(np.unravel_index(tuples, self.shape)).sum(axis=1) + 1.0) / last,
                axis=0,
            )
            indices = np.where(
                (np.arange(len(last))[:, None] == meant)[:, None], indices, -self.floor
            )
        return np.asarray(np.ravel_multi_index(tuple(indices + self.floor), self.shape))


@price.register
def _price_vectors(problem: VectorProblem, prices: Floats, most_states: int) -> Priced:
    cubes = [whole_prices(p).reshape(problem.shape) for p in problem.split(prices)]
    return _some(problem, cubes) if problem.some else _every(problem, cubes)


def _some(problem: VectorProblem, cubes: list[Ints]) -> Priced:
    """One component has to reach its threshold, which is the scalar problem along each axis."""
    found = []
    for axis, size in enumerate(problem.shape):
        costs: list[Floats] = [
            axis_costs(cube, axis)[problem.floor :] / PRICE_SCALE for cube in cubes
        ]
        line = PackingProblem(
            [np.arange(len(c)) for c in costs], costs, problem.sizes, size - 1 - problem.floor
        )
        priced = price(line, np.concatenate(costs), 2**20)
        found.append(
            replace(
                priced,
                tuples=(priced.tuples + problem.floor) * math.prod(problem.shape[axis + 1 :]),
            )
        )
    return Priced(np.hstack([p.tuples for p in found]), min(p.least for p in found), True, 0.0)


def _every(problem: VectorProblem, cubes: list[Ints]) -> Priced:
    cubes = [
        np.ascontiguousarray(cube[(slice(problem.floor, None),) * cube.ndim]) for cube in cubes
    ]
    shape, n, found, least = cubes[0].shape, len(problem.groups), [], math.inf
    for span in problem.spans:
        others = [slot for slot in range(n) if slot != span.start]
        indices = np.empty((n, len(shape), cubes[0].size), dtype=np.int64)
        indices[span.start] = all_tuples(shape, np.arange(cubes[0].size))
        need = np.array(shape)[:, None] - 1 - indices[span.start]
        total, steps = cubes[problem.groups[others[0]]], []
        for slot in others[1:]:
            total, picks = convolve(cubes[problem.groups[slot]], total)
            steps.append((slot, picks))
        least = min(
            least, int((cubes[problem.groups[span.start]] + np.flip(total)).min()) / PRICE_SCALE
        )
        for slot, picks in reversed(steps):
            indices[slot] = np.minimum(all_tuples(shape, picks[tuple(need)]), need)
            need = need - indices[slot]
        indices[others[0]] = need
        found.append(
            np.ravel_multi_index(tuple(indices.swapaxes(0, 1) + problem.floor), problem.shape)
        )
    return Priced(np.hstack(found), least, True, 0.0)


def _lows(laws: list[Marginal], steps: int) -> Floats:
    """Where each lattice starts. A long tail is cut where its mass costs as much as a step."""
    cuts = np.geomspace(1e-7, 0.05, 40)
    spread = sum(m.quantile(0.1) - m.quantile(0.9) for m in laws) + 1e-200
    lows = []
    for m in laws:
        points = m.isf(1 - cuts)
        cut = points[np.argmin(cuts + (points[-1] - points) / (2 * steps * spread))]
        lows.append(m.support[0] if cut - m.support[0] <= spread else cut)
    return np.array(lows)


def _edges(question: VectorQuestion, steps: int, inner: bool) -> Edges:
    """Per component, equal steps from the lowest useful values, which add up to the threshold."""
    columns = []
    for component in question.components:
        portfolio, s = (
            component.portfolio,
            float(component.goal.most if inner else component.goal.least),
        )
        laws = [portfolio.marginals[g] for g in portfolio.groups[portfolio.slots]]
        tops = np.array([m.support[1] for m in laws])
        lows = _lows(laws, steps)
        lows = np.maximum(
            lows, [min(s - np.delete(tops, i).sum(), tops[i]) for i in range(len(laws))]
        )
        margin = 1e-13 * len(laws) * (abs(s) + float(np.abs(lows).sum())) + 1e-200
        length = s - float(lows.sum()) + (margin if inner else -margin)
        if length < 1e3 * margin:
            # Even the lowest values reach the threshold, so the lattice moves down to it.
            lows, length = lows - (1e3 * margin - length) / len(laws), 1e3 * margin
        columns.append([lows[i] + length / steps * np.arange(steps + 1) for i in question.leaders])
    return tuple(zip(*columns, strict=True))


def _lattice(
    contest: Incumbents[VectorQuestion], inner: bool, rng: np.random.Generator
) -> Iterator[None]:
    """One end on ever finer lattices, each started from the one before."""
    question = contest.question
    k, sizes, slots = (
        len(question.s),
        np.bincount(question.groups),
        np.argsort(np.argsort(question.groups, kind="stable")),
    )
    steps, last = max(round(100 ** (1 / k)) - 2, 1), None
    while len(sizes) * (steps + 2) ** k <= MOST_CELLS:
        edges, shape = _edges(question, steps, inner), (steps + 2,) * k
        masses = [mass.ravel() for mass in question.masses(edges, not inner)]
        cells: list[Ints] = [np.arange(len(m)) for m in masses]
        problem = VectorProblem(cells, masses, sizes, 0, shape, question.is_minimum, int(inner))
        seeds, hint = _carried(problem, last, rng)
        packed = generate_columns(
            problem, seeds, 1.0, rng, lambda mass, bound: bound - mass <= contest.gap / 32, hint
        )
        if inner:
            held, flows = packed.weights > 0, tuple(np.split(packed.flows, len(sizes)))
            contest.offer(
                LatticeCoupling(
                    question, edges, packed.tuples[slots][:, held], packed.weights[held], flows
                ),
                "lattice LP",
            )
        else:
            heights = tuple(whole_prices(p).reshape(shape) for p in problem.split(packed.prices))
            contest.offer(LatticeDual(question, edges, heights), "lattice LP")
        yield
        steps, last = max(int(steps * 1.5), steps + 1), (problem, packed)


def _carried(
    problem: VectorProblem, last: tuple[VectorProblem, Packed] | None, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Tuples and prices to start from."""
    indices = all_tuples(problem.shape, np.arange(math.prod(problem.shape))) / (
        problem.shape[0] - 1
    )
    if last is None:
        hint = indices.max(axis=0) if problem.some else indices.mean(axis=0)
        return np.zeros((len(problem.groups), 0), dtype=np.int64), np.tile(hint, len(problem.sizes))
    old, packed = last
    nearest = np.ravel_multi_index(
        tuple(np.rint(indices * (old.shape[0] - 1)).astype(np.int64)), old.shape
    )
    hint = np.concatenate([p[nearest] for p in old.split(packed.prices)])
    used = np.array(
        np.unravel_index(np.tile(packed.tuples[:, packed.weights > 1e-9], 4), old.shape)
    )
    jitter = rng.random(used.shape)
    finer = (used - 1 + jitter - jitter.mean(axis=1, keepdims=True)) * (problem.shape[0] - 2) / (
        old.shape[0] - 2
    ) + 1
    seeds = np.where(
        used > 0, np.clip(np.rint(finer), problem.floor, problem.shape[0] - 1), 0
    ).astype(np.int64)
    return np.asarray(np.ravel_multi_index(tuple(seeds), problem.shape)), hint


def _atoms(contest: Incumbents[VectorQuestion]) -> None:
    question = contest.question
    sure, possible = question.tables
    coupling, potentials = Transport(sure, dense=False).solve(None)
    contest.offer(AtomCoupling(question, coupling), "exact LP")
    if not np.array_equal(sure.table, possible.table):
        _, potentials = Transport(possible, dense=False).solve(None)
        contest.exhausted = True
    contest.offer(AtomDual(question, TableDual(possible, (None,), potentials[None])), "exact LP")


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
    contest = Incumbents(question, settings)
    contest.size = question.size
    contest.obstacle = f"a finer lattice would have more than {MOST_CELLS:,} cells"

    def search() -> bool:
        _offer_trivial(contest)
        with clock.deadline(settings.deadline):
            (_atoms if small else _lattices)(contest)
        return contest.converged

    return contest.conclude(search)


def _offer_trivial(contest: Incumbents[VectorQuestion]) -> None:
    question = contest.question
    k, groups = len(question.s), len(question.leaders)
    edges, rows = ((np.zeros(1),) * k,) * groups, np.zeros((question.n, 0), dtype=np.int64)
    flows, heights = np.zeros(k * 2 ** (k - 1)), np.zeros((2,) * k, dtype=np.int64)
    contest.offer(LatticeCoupling(question, edges, rows, np.zeros(0), (flows,) * groups), "trivial")
    contest.offer(LatticeDual(question, edges, (heights,) * groups), "trivial")


def _lattices(contest: Incumbents[VectorQuestion]) -> None:
    """The end that last gained most goes next. One that waits gains a claim meanwhile."""
    rng = np.random.default_rng(contest.settings.seed)
    sides = {_lattice(contest, inner, rng): 1.0 for inner in (False, True)}
    while sides and not contest.converged:
        side, gap = max(sides, key=lambda each: sides[each]), contest.gap
        if next(side, False) is None:
            sides = {other: claim + contest.gap / 24 for other, claim in sides.items()}
            sides[side] = gap - contest.gap
        else:
            del sides[side]

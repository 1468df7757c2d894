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

_MOST_TUPLES = 1_000_000
Edges = tuple[tuple[Floats, ...], ...]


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
    incumbents: Incumbents[VectorQuestion], inner: bool, rng: np.random.Generator
) -> Iterator[None]:
    """One end on ever finer lattices, each started from the one before."""
    question = incumbents.question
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
            problem, seeds, 1.0, rng, lambda mass, bound: bound - mass <= incumbents.gap / 32, hint
        )
        if inner:
            held, flows = packed.weights > 0, tuple(np.split(packed.flows, len(sizes)))
            incumbents.offer(
                LatticeCoupling(
                    question, edges, packed.tuples[slots][:, held], packed.weights[held], flows
                ),
                "lattice LP",
            )
        else:
            heights = tuple(whole_prices(p).reshape(shape) for p in problem.split(packed.prices))
            incumbents.offer(LatticeDual(question, edges, heights), "lattice LP")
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


def _atoms(incumbents: Incumbents[VectorQuestion]) -> None:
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
            (_atoms if small else _lattices)(incumbents)
        return incumbents.converged

    return incumbents.conclude(search)


def _offer_trivial(incumbents: Incumbents[VectorQuestion]) -> None:
    question = incumbents.question
    k, groups = len(question.s), len(question.leaders)
    edges, rows = ((np.zeros(1),) * k,) * groups, np.zeros((question.n, 0), dtype=np.int64)
    flows, heights = np.zeros(k * 2 ** (k - 1)), np.zeros((2,) * k, dtype=np.int64)
    incumbents.offer(
        LatticeCoupling(question, edges, rows, np.zeros(0), (flows,) * groups), "trivial"
    )
    incumbents.offer(LatticeDual(question, edges, (heights,) * groups), "trivial")


def _lattices(incumbents: Incumbents[VectorQuestion]) -> None:
    """The end that last gained most goes next. One that waits gains a claim meanwhile."""
    rng = np.random.default_rng(incumbents.settings.seed)
    sides = {_lattice(incumbents, inner, rng): 1.0 for inner in (False, True)}
    while sides and not incumbents.converged:
        side, gap = max(sides, key=lambda each: sides[each]), incumbents.gap
        if next(side, False) is None:
            sides = {other: claim + incumbents.gap / 24 for other, claim in sides.items()}
            sides[side] = gap - incumbents.gap
        else:
            del sides[side]

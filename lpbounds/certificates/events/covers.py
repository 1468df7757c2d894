"""The outer witness: functions with f1(x1) + ... + fn(xn) >= 1 wherever the sum is large."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

import numpy as np

from lpbounds.certificates.events import monotone
from lpbounds.certificates.events.frontier import NEVER, Halves
from lpbounds.certificates.events.packing import Levels, Nodes
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.errors import VerificationError
from lpbounds.model.aggregates.rules import enclosed
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import BLOCK, EPS, Floats, Ints
from lpbounds.numerics.exact import Exact, Ticks
from lpbounds.numerics.memo import at_nodes
from lpbounds.questions.goals import Goal, Quantile

Heights = Annotated[Ints, Mark.ASCENDING, Mark.NOT_EMPTY]


class Cover(ABC):
    """Non-negative functions, one a slot, that add to at least 1 wherever the sum exceeds `edge`.

    Lemma (weak duality): under every coupling, P(sum > edge) is at most the mean of their total,
    and that is their `expectation` whatever the coupling. Both numbers are rounded up.
    """

    @abstractmethod
    def evaluate(self, slot: int, x: Floats) -> Floats: ...

    @abstractmethod
    def edge(self, portfolio: Portfolio) -> Exact: ...

    @abstractmethod
    def expectation(self, portfolio: Portfolio) -> Exact:
        """An upper bound on the sum of the functions' means."""

    def outer_end(self, portfolio: Portfolio, goal: Goal) -> Exact:
        """What it proves: the sum passes its edge with no more than its expectation."""
        if isinstance(goal, Quantile):
            mass = self.expectation(portfolio)
            too_little = mass <= goal.least if goal.strict else mass < goal.least
            return self.edge(portfolio) if too_little else math.inf
        if self.edge(portfolio) < goal.least:
            return min(self.expectation(portfolio), Fraction(1))
        return Fraction(1)


@dataclass(frozen=True, eq=False)
class ConstantCover(Cover):
    """The trivial covers: everything at cost 1, or nothing at no cost."""

    n: Annotated[int, Within(1)]
    everything: bool

    @classmethod
    def trivial(cls, n: int, goal: Goal) -> "ConstantCover":
        return cls(n, everything=not isinstance(goal, Quantile))

    def evaluate(self, slot: int, x: Floats) -> Floats:
        return np.full(x.shape, math.nextafter(1 / self.n, 1) if self.everything else 0.0)

    def edge(self, portfolio: Portfolio) -> Exact:
        return -math.inf if self.everything else math.inf

    def expectation(self, portfolio: Portfolio) -> Exact:
        return Fraction(self.everything)


@dataclass(frozen=True, eq=False)
class TabulatedCover(Cover):
    """Slot i uses piece p = `pieces[i]`, which is `heights[p] / scale` at its knots, cut at 1.

    Every piece is 0 up to its first knot and 1 beyond its last.
    """

    pieces: Annotated[Ints, Within(0)]
    heights: Annotated[tuple[Heights, ...], Shape("pieces")]
    scale: Annotated[int, Within(1)]

    @abstractmethod
    def _mean(self, piece: int, marginal: Marginal) -> Exact: ...

    def expectation(self, portfolio: Portfolio) -> Exact:
        self._check_shape(portfolio)
        pairs, counts = np.unique(self.pieces * portfolio.n + portfolio.groups, return_counts=True)
        total = Fraction(0)
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            clock.checkpoint()
            piece, group = divmod(pair, portfolio.n)
            mean = self._mean(piece, portfolio.marginals[group])
            if not 0 <= mean < math.inf:
                raise VerificationError("A dual function has no finite mean.")
            total += count * Fraction(mean)
        return total

    def _shares(self) -> list[int]:
        """How many slots use each piece."""
        return list(np.bincount(self.pieces, minlength=len(self.heights)).tolist())

    def _values(self, piece: int) -> Floats:
        return np.minimum(self.heights[piece], self.scale) / self.scale

    def _check_shape(self, portfolio: Portfolio) -> None:
        sound = (
            self.pieces.shape == (portfolio.n,)
            and self.pieces.max() < len(self.heights)
            and all(h[0] == 0 and int(h[-1]) * portfolio.n < NEVER for h in self.heights)
        )
        if not sound:
            raise VerificationError("The dual functions do not rise from zero.")


@dataclass(frozen=True, eq=False)
class StepCover(TabulatedCover):
    """Each piece keeps the height of a knot back to, but not including, the knot before.

    Where the functions add to less than 1, each risk is at most one of its knots, and the heights
    of those knots add to less than `scale`. So the edge is the largest total of such knots, which
    are rounded up. A piece's mean is the sum of its jumps, each times an upper bound on
    P(X > knot). Where those probabilities are known as fractions, the mean is exact.
    """

    knots: Annotated[tuple[Levels, ...], Shape("pieces")]

    @classmethod
    def single(cls, points: Floats, pieces: Ints) -> "StepCover":
        """The indicators of X > point."""
        zero = np.zeros(1, dtype=np.int64)
        return cls(pieces, (zero,) * len(points), 1, tuple(points[:, None]))

    def evaluate(self, slot: int, x: Floats) -> Floats:
        piece = self.pieces[slot]
        return np.append(self._values(piece), 1.0)[np.searchsorted(self.knots[piece], x)]

    def edge(self, portfolio: Portfolio) -> Exact:
        self._check_shape(portfolio)
        if portfolio.rule is not None:
            knots, costs = ([each[p] for p in self.pieces] for each in (self.knots, self.heights))
            return enclosed(monotone.reach(portfolio.rule, knots, costs, self.scale), up=True)
        ticks = Ticks.fitting(self.knots, portfolio.n)
        values = [ticks.up(knots) for knots in self.knots]
        if all(len(knots) == 1 for knots in values):
            return ticks.value(np.concatenate(values)[self.pieces].sum())
        if (stride := self._stride(values)) is not None:
            # Each unit of height then buys one stride, whichever risk takes it.
            firsts, tops = np.array([(x[0], len(x) - 1) for x in values])[self.pieces].sum(axis=0)
            return ticks.value(int(firsts) + stride * min(int(tops), self.scale - 1))
        return ticks.value(Halves.of(values, self.heights, self._shares()).reach(self.scale))

    def _stride(self, values: list[Ints]) -> int | None:
        """The gap between knots, if it is the same throughout and the heights count the knots."""
        gaps = np.concatenate([np.diff(x) for x in values])
        counting = all((np.diff(heights) == 1).all() for heights in self.heights)
        return int(gaps[0]) if counting and (gaps == gaps[0]).all() else None

    def _mean(self, piece: int, marginal: Marginal) -> Exact:
        jumps = np.diff(np.minimum(self.heights[piece], self.scale), append=self.scale)
        knots, jumps = self.knots[piece][jumps > 0], jumps[jumps > 0]
        above = marginal.above(knots)
        rounded = float(above @ jumps) / self.scale * (1 + (len(jumps) + 4) * EPS)
        at_most, total = marginal.negated.certain(-knots)
        # Both are upper bounds. The exact one is slow, and of use only where it is as tight.
        if not np.allclose(above, 1 - at_most / total, rtol=1e-6, atol=0):
            return rounded
        exact = (total - at_most).astype(object) @ jumps.astype(object)
        return min(Fraction(int(exact), total * self.scale), Fraction(rounded))

    def _check_shape(self, portfolio: Portfolio) -> None:
        super()._check_shape(portfolio)
        if not all(
            k.shape == h.shape and (np.isfinite(k) | (portfolio.rule is not None and k > 0)).all()
            for k, h in zip(self.knots, self.heights, strict=True)
        ):
            raise VerificationError("The knots of the dual functions are not in order.")


@dataclass(frozen=True, eq=False)
class LinearCover(TabulatedCover):
    """Each piece is linear between the knots `origins[p] + k * step`.

    Lemma: a plane on which the sum is a lattice value cuts every lattice box in a polytope whose
    vertices are lattice points. The total of the functions is linear in the box, so it is least at
    one of those. If every tuple of knots whose indices add to k or more costs at least 1, so does
    every point with a sum that large.

    The mean of a piece is the integral of P(X > x) against its rise. `nodes` are the points at
    which that is enclosed from above.
    """

    origins: Annotated[Floats, Shape("pieces")]
    step: float
    nodes: Annotated[tuple[Nodes, ...], Shape("pieces")]

    def evaluate(self, slot: int, x: Floats) -> Floats:
        return self._piece(self.pieces[slot], x)

    def _piece(self, piece: int, x: Floats) -> Floats:
        values = self._values(piece)
        # Rounded up, since a larger function stays admissible.
        index = (x - self.origins[piece]) * ((1 + 4 * EPS) / self.step)
        return np.asarray(np.interp(index, np.arange(len(values)), values, right=1.0))

    def edge(self, portfolio: Portfolio) -> Exact:
        self._check_shape(portfolio)
        if all(len(h) == 2 and h[1] >= self.scale for h in self.heights):
            reach = 0
        else:
            indices = [np.arange(len(h)) for h in self.heights]
            reach = Halves.of(indices, self.heights, self._shares()).reach(self.scale)
        origins = self.origins[self.pieces]
        lengths = np.array([len(h) for h in self.heights])[self.pieces]
        # Atoms are read as decimals and evaluated as binary numbers, which differ in the last bit.
        rounding = 4 * EPS * float((np.abs(origins) + lengths * self.step).sum())
        return Fraction(math.fsum(origins)) + (reach + 1) * Fraction(self.step) + Fraction(rounding)

    def _mean(self, piece: int, marginal: Marginal) -> Exact:
        nodes = self.nodes[piece]
        # Between nodes f rises by a known amount, and P(X > x) is at most its value on the left.
        above = at_nodes(marginal.above, nodes)
        total = float(self._piece(piece, nodes[:1])[0])
        for start in range(0, len(nodes), BLOCK):
            stop = start + BLOCK
            heights = self._piece(piece, nodes[start : stop + 1])
            rises = np.diff(heights) if stop < len(nodes) else np.diff(heights, append=1.0)
            total += float((above[start:stop] * rises).sum())
        # The second margin is for the rounding of each height, which a difference magnifies.
        return total * (1 + 1e-12) + 8 * EPS * len(self.heights[piece]) * float(above[0])

    def _check_shape(self, portfolio: Portfolio) -> None:
        super()._check_shape(portfolio)
        if portfolio.rule is not None or self.step <= 0:
            raise VerificationError("Linear dual functions need a sum, and a positive step.")

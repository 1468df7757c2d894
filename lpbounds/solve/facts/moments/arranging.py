"""Ranked rows that meet the facts on second moments, for an event of a given mass."""

import math

import numpy as np

from lpbounds.certificates.facts.moments.limits import limits
from lpbounds.certificates.facts.moments.ranked_rows import RankedRows
from lpbounds.certificates.facts.moments.reserve import require_moments
from lpbounds.errors import VerificationError
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.means import MeanQuestion
from lpbounds.questions.quantity import Quantity
from lpbounds.solve.facts.moments.forces import Forces
from lpbounds.solve.facts.moments.levelling import Levelling, level_event
from lpbounds.solve.facts.moments.matching import Force, Matching
from lpbounds.solve.facts.moments.matrix import Matrix, columns_of
from lpbounds.solve.facts.moments.swapping import swap_towards

# Matching costs the cube of the number of risks in each round.
_MOST_MATCHED = 200
DRIVEN_ROUNDS, _FINAL_ROUNDS = 150, 24
# The force starts at this multiple of the score that the event's rows have at Cantelli's bound.
_STRENGTH = 2.0
# A driven matching starts with this share of the rows outside the event in reserve. If it fails,
# it starts anew with these multiples of the reserve and of the force.
_DRIVEN_SHARE, _DRIVEN_TURNS = 2e-3, ((1, 1.0), (5, 1.0), (30, 1.0), (150, 0.3), (300, 0.05))
# The event gives far less, since that costs width. It gives a lever to risks that vary only there.
_EVENT_SHARE = 1 / 16
# A reserve corrects about a fifth of its own mass, and is given twice what that asks for.
_RESERVE_PER_MISS = 10
_LEAST_SHARE, _MOST_SHARE, _SHARE_GROWTH, _MOST_SHARES = 1e-5, 0.5, 4, 3
# The variance is aimed this far below the cap at first, since the tables are rough.
_FIRST_MARGIN, _MOST_MARGINS = 2e-4, 5


def _is_additive(question: FactQuestion) -> bool:
    return isinstance(question.plain, MeanQuestion) or question.plain.portfolio.rule is None


def is_levelled(question: FactQuestion) -> bool:
    """Whether levelling the sum serves, which is far quicker than matching."""
    plain = question.plain
    is_sum = all(t.g is None for t in plain.transforms) and len(set(question.signs)) == 1
    is_sum &= _is_additive(question)
    return not limits(question).has_pairs and (is_sum or question.n > _MOST_MATCHED)


class Arranging:
    """At one number of rows. A best TVaR has no event, and all its rows have one weight."""

    def __init__(self, question: FactQuestion, rows: int, seed: int) -> None:
        self.question, self._rng = question, np.random.default_rng(seed)
        count = 0 if question.quantity is Quantity.BEST_TVAR else rows // 2
        columns = columns_of(question, shared=is_levelled(question))
        self._matrix = Matrix(question, columns, count, rows - count)
        self._is_event = not isinstance(question.plain, MeanQuestion)

    def rows(self, mass: float) -> RankedRows | None:
        """They have passed the check of the moments."""
        if is_levelled(self.question):
            return self._levelled(mass)
        return self._completed(mass) or self._driven(mass)

    def _checked(self, spare: Floats | None = None) -> RankedRows | None:
        rows, question = self._matrix.rows(spare), self.question
        try:
            once(rows, ("moments", question), lambda: require_moments(rows, question))
        except VerificationError:
            return None
        return rows

    def _levelled(self, mass: float) -> RankedRows | None:
        matrix, cap = self._matrix, limits(self.question).cap
        matrix.start(mass, self._rng)
        levelling, margin = Levelling(matrix, self._rng), _FIRST_MARGIN
        if not matrix.count:
            levelling.flatten()
            return self._checked()
        for _ in range(_MOST_MARGINS):
            if not levelling.lift(cap * (1 - margin)):
                return None
            if self._is_event:
                level_event(matrix, self._rng)
            # Levelling the floors makes the means less level.
            excess = levelling.variance / cap - 1
            if excess < 0 and (rows := self._checked()) is not None:
                return rows
            margin = 2 * (margin + excess) if excess > 0 else 8 * margin
        return None

    def _completed(self, mass: float) -> RankedRows | None:
        """The event as it is without facts, if the other rows can make up the correlations."""
        matrix = self._matrix
        if not matrix.count:
            return None
        matrix.start(mass, self._rng)
        matrix.fix_cells()
        if self._is_event:
            level_event(matrix, self._rng)
        if not self._is_within_reach:
            return None
        return self._finished(0.0, max(_LEAST_SHARE, self._needed / (1 - mass)))

    @property
    def _needed(self) -> float:
        """The mass of the reserve that the errors of the scores call for."""
        errors = [table.error for table in self._matrix.tables if table.error < math.inf]
        return _RESERVE_PER_MISS * sum(errors)

    def _driven(self, mass: float) -> RankedRows | None:
        """All rows move under the question's force, and then the cells stay."""
        matrix = self._matrix
        force, strength = self._force(mass)
        for growth, boldness in _DRIVEN_TURNS:
            in_event, share = self._shares(mass if matrix.count else 0.0, growth)
            matrix.start(mass / (1 - in_event), self._rng)
            matching = Matching(matrix, self._spare(in_event, share))
            matching.run(DRIVEN_ROUNDS, force, strength * boldness)
            matrix.fix_cells()
            if self._is_event:
                driven = matrix.order.copy()
                level_event(matrix, self._rng)
                if self._is_within_reach and (rows := self._finished(in_event, share)):
                    return rows
                matrix.restore(driven)
            if rows := self._finished(in_event, share):
                return rows
        return None

    def _shares(self, mass: float, growth: float) -> tuple[float, float]:
        """The shares of the event's rows, and of the others, that go to the reserve.

        Most of it comes from the likelier kind, in which the risks vary enough to have a lever.
        """
        others = 1 - mass
        reserve = growth * max(self._needed, _DRIVEN_SHARE * others)
        if mass > others:
            in_event, share = reserve / mass, growth * _DRIVEN_SHARE
        else:
            share = reserve / others
            in_event = others * min(share, _MOST_SHARE) * _EVENT_SHARE
        # The event's mass grows by its own spare, for which the other rows must have room.
        return min(in_event, others / 2), min(share, _MOST_SHARE)

    @property
    def _is_within_reach(self) -> bool:
        return Matching(self._matrix, self._spare(0.0, 0.0), self._matrix.rest).is_within_reach

    def _force(self, mass: float) -> tuple[Force, float]:
        forces, strength = Forces(self._matrix), _STRENGTH * math.sqrt((1 - mass) / mass)
        if self._is_event:
            return forces.raise_floor, strength
        return forces.raise_mean if self._matrix.count else forces.lower_tail, strength

    def _spare(self, in_event: float, elsewhere: float) -> Floats:
        """A cap alone is kept with room, and needs no reserve."""
        spare = np.repeat([in_event, elsewhere], [self._matrix.count, len(self._matrix.rest)])
        return spare * limits(self.question).has_pairs

    def _finished(self, in_event: float, share: float) -> RankedRows | None:
        """Match without harm to the event, with ever more of the other rows in reserve."""
        matrix, miss, share = self._matrix, math.inf, min(share, _MOST_SHARE)
        others = float(matrix.masses[matrix.count :].sum())
        for _ in range(_MOST_SHARES):
            matching = Matching(matrix, self._spare(in_event, share), matrix.rest)
            matching.run(_FINAL_ROUNDS)
            if not matching.spare.any():
                return self._checked()
            before, miss = miss, swap_towards(matching, _is_additive(self.question), self._rng)
            if (rows := self._checked(matching.spare)) is not None:
                return rows
            if share == _MOST_SHARE or miss > _SHARE_GROWTH * before:
                return None
            share = min(max(share * _SHARE_GROWTH, _RESERVE_PER_MISS * miss / others), _MOST_SHARE)
        return None

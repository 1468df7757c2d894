"""The total on each tuple of cells, rounded down or up.

Lemma: the total rises with every term, so on a tuple of cells it lies between its values at the
cells' lows and at their highs. That fails only on each risk's `slop`, which has to be paid for.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from lpbounds.model.aggregates.rules import rule_reaching
from lpbounds.model.marginals.cells import Cells
from lpbounds.model.marginals.excess import excess, shortfall
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import EPS, Bools, Floats, Ints, all_tuples, outer_sums
from lpbounds.numerics.exact import Ticks
from lpbounds.questions.facts import FactQuestion

# Values of a survival function that enclose an excess. More would only narrow it.
_NODES = 2**14


def term_ticks(
    question: FactQuestion, cells: Sequence[Cells], s: Fraction, up: bool
) -> tuple[list[Ints], int]:
    """Integers for each cell's term, and a target that their sum reaches if the total reaches s.

    That is so if `up`: the highest terms are rounded up. Otherwise the lowest terms are rounded
    down, and the total reaches s if their sum reaches the target.

    Sums of finite terms lie strictly within `span` of 0, so clipping the target to that range
    changes no comparison. An infinite term counts as twice the span, which decides its tuple on
    the safe side whatever the other terms are. The ticks leave room for n such terms.
    """
    terms = [question.term(i, c.highs if up else c.lows) for i, c in enumerate(cells)]
    ticks = Ticks.fitting(terms, 4 * question.n**2)
    rounded = [
        (ticks.up if up else ticks.down)(np.nan_to_num(x, posinf=0, neginf=0)) for x in terms
    ]
    span = sum(int(np.abs(x).max()) for x in rounded) + 1
    decisive = 2 * span * (1 if up else -1)
    values = [np.where(np.isinf(x), decisive, r) for x, r in zip(terms, rounded, strict=True)]
    return values, min(max(ticks.ceil(s), -span), span)


def reaching(question: FactQuestion, cells: Sequence[Cells], s: Fraction, up: bool) -> Bools:
    """The tuples in which the total can reach s (`up`), or surely does.

    A rule is not evaluated at an infinite term. Such a tuple can reach s, and is not sure to.
    """
    shape, portfolio = [len(c) for c in cells], question.event.portfolio
    if portfolio.rule is None:
        values, target = term_ticks(question, cells, s, up)
        return (outer_sums(values) >= target).reshape(shape)
    tuples = all_tuples(shape, np.arange(math.prod(shape)))
    points = np.array(
        [question.term(i, c.highs if up else c.lows)[tuples[i]] for i, c in enumerate(cells)]
    )
    finite, result = np.isfinite(points).all(axis=0), np.full(math.prod(shape), up)
    result[finite] = rule_reaching(portfolio.rule, points[:, finite], s, up)
    return result.reshape(shape)


def rounded_totals(
    question: FactQuestion, cells: Sequence[Cells], up: bool
) -> tuple[Floats, float]:
    """Finite totals above (or below) the true ones, and the mean of what they fail to bound.

    Lemma, for `up`: let an infinite high be replaced by the term's largest finite one. A term then
    exceeds its cell's value by at most its excess over that point, plus, on the slop, the range of
    the values. The means of those depend on no coupling. They are rounded up and added, with the
    rounding of the totals, which goes by the terms' sizes since they can cancel.
    """
    terms, beyond = [], 0.0
    for i, (own, law) in enumerate(zip(cells, question.terms, strict=True)):
        values = question.term(i, own.highs if up else own.lows)
        if np.isinf(values).any():
            end = _last_finite(values, law, up)
            values = np.where(np.isinf(values), end, values)
            beyond += (excess if up else shortfall)(law, end, _NODES)[1]
        rounding = (question.n + 4) * EPS * float(np.abs(values).max())
        beyond += own.slop * float(np.ptp(values)) + rounding
        terms.append(values)
    return outer_sums(terms).reshape([len(c) for c in cells]), beyond


def _last_finite(values: Floats, law: Marginal, up: bool) -> float:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return law.quantile(0.5)
    return float(finite.max() if up else finite.min())

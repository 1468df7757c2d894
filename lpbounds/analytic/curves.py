"""Whole curves of the standard bound, by the quantile scheme of Williamson and Downs (1990)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates.facts.copula_bounds import union_under
from lpbounds.errors import InputError
from lpbounds.model.aggregates.psi import Psi
from lpbounds.model.aggregates.rules import Declared, Rule
from lpbounds.model.arguments import checked_grid
from lpbounds.model.dependence.facts import Fact
from lpbounds.model.risks.conversion import Risks
from lpbounds.numerics.arrays import Floats, Function
from lpbounds.questions.facts import fact_question
from lpbounds.questions.quantity import Quantity


@dataclass(frozen=True, eq=False)
class QuantileBounds:
    """Under any dependence, psi's quantile at `levels[r]` lies from `lower[r]` to `upper[r]`."""

    levels: Floats
    lower: Floats
    upper: Floats

    def cdf_bounds(self, s: ArrayLike) -> tuple[Floats, Floats]:
        """A lower and an upper bound on P(psi <= s)."""
        s, cells = np.asarray(s, dtype=float), len(self.levels) - 1
        least = np.searchsorted(self.upper[1:], s, side="right")
        return least / cells, np.searchsorted(self.lower[:-1], s, side="right") / cells


def _least_over_splits(
    rule: Rule | None, union: Function | None, first: Floats, second: Floats
) -> Floats:
    """For each level, the least total of two quantiles that both hold with that probability."""
    cells = len(first) - 1
    steps, result = np.arange(cells + 1), np.full(cells + 1, np.inf)
    for k in np.flatnonzero(np.isfinite(first)):
        kept = k + steps - cells
        if union is not None:
            tails = 1 - np.array([np.full(cells + 1, k), steps]) / cells
            kept = np.floor((1 - union(tails)) * cells + 1e-9).astype(np.int64)
        usable = (kept >= 0) & np.isfinite(second)
        pairs = np.array([np.full(usable.sum(), first[k]), second[usable]])
        np.minimum.at(result, kept[usable], pairs.sum(axis=0) if rule is None else rule(pairs))
    return np.minimum.accumulate(result[::-1])[::-1]


def williamson_downs(
    risks: Risks, grid: int = 1000, *, psi: Psi = "sum", given: Sequence[Fact] = ()
) -> QuantileBounds:
    """Both standard bounds at the levels r / grid, with the levels rounded outward.

    Source: Cossette, Denuit and Marceau (2002), (2.9) to (2.14). More than two risks are combined
    one at a time. For two, `given` can hold a bound on the copula that improves the result.

    The quantiles are taken as the risks' own functions give them, and are added in floating point.
    So a value can be on the wrong side by their error. `standard_var` does not rely on them.

    Examples
    --------
    >>> from scipy import stats
    >>> curves = williamson_downs([stats.uniform()] * 2, grid=4)
    >>> curves.lower.round(9).tolist(), curves.upper.round(9).tolist()
    ([0.0, 0.25, 0.5, 0.75, 1.0], [1.0, 1.25, 1.5, 1.75, 2.0])
    """
    levels, sides = np.linspace(0, 1, checked_grid(grid) + 1), []
    for quantity in (Quantity.BEST_VAR, Quantity.WORST_VAR):
        known = fact_question(quantity, risks, 0.5, psi, given)
        question, portfolio = known.event, known.event.portfolio
        union = union_under(known, known.facts[0]) if known.facts else None
        if known.facts and (union is None or portfolio.n != 2 or len(known.facts) > 1):
            raise InputError(
                "The scheme can use one bound on the copula of two risks that improves it."
            )
        if isinstance(portfolio.rule, Declared) and portfolio.n != 2:
            raise InputError("With Monotone, the scheme takes two risks. Use standard_bound.")
        quantiles = [m.isf(np.minimum((1 - levels) * (1 + 1e-14), 1)) for m in portfolio.marginals]
        combine = partial(_least_over_splits, portfolio.rule, union)
        totals = reduce(combine, (quantiles[g] for g in portfolio.groups))
        sides.append(question.reduction.scale(question.sign * totals[:: question.sign]) + 0.0)
    return QuantileBounds(levels, *sides)

"""Whole curves of the standard bound, by the quantile scheme of Williamson and Downs (1990)."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates.question import question_of
from lpbounds.errors import InputError
from lpbounds.model.aggregates import Psi
from lpbounds.model.arguments import checked_grid
from lpbounds.model.arrays import Floats
from lpbounds.model.risks import Risks
from lpbounds.model.rules import Declared, Rule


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


def _least_over_splits(first: Floats, second: Floats, rule: Rule | None) -> Floats:
    """For each r, the least total of the quantiles l and N + r - l."""
    result = np.empty(len(first))
    for r in range(len(first)):
        pairs = np.array([first[r:], second[r:][::-1]])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        result[r] = (pairs.sum(axis=0) if rule is None else rule(pairs)).min(initial=np.inf)
    return np.minimum.accumulate(result[::-1])[::-1]


def williamson_downs(risks: Risks, grid: int = 1000, *, psi: Psi = "sum") -> QuantileBounds:
    """Both standard bounds at the levels r / grid, rounded outward.

    Source: Cossette, Denuit and Marceau (2002), (2.9) to (2.14). More than two risks are combined
    one at a time.

    Examples
    --------
    >>> from scipy import stats
    >>> curves = williamson_downs([stats.uniform()] * 2, grid=4)
    >>> curves.lower.round(9).tolist(), curves.upper.round(9).tolist()
    ([0.0, 0.25, 0.5, 0.75, 1.0], [1.0, 1.25, 1.5, 1.75, 2.0])
    """
    levels, sides = np.linspace(0, 1, checked_grid(grid) + 1), []
    for quantity in ("best_var", "worst_var"):
        question = question_of(quantity, risks, 0.5, psi)
        portfolio = question.portfolio
        if isinstance(portfolio.rule, Declared) and portfolio.n != 2:
            raise InputError("With Monotone, the scheme takes two risks. Use standard_bound.")
        quantiles = [m.isf(np.minimum((1 - levels) * (1 + 1e-14), 1)) for m in portfolio.marginals]
        totals = reduce(
            lambda x, y, rule=portfolio.rule: _least_over_splits(x, y, rule),  # type: ignore[misc]
            (quantiles[g] for g in portfolio.groups),
        )
        sides.append(question.reduction.scale(question.sign * totals[:: question.sign]) + 0.0)
    return QuantileBounds(levels, *sides)

"""Oracles for convex and concave functions and for products: a dense LP, quadrature and samples.

These have no exact fractions behind them, so each allows for its own error.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import optimize, special, stats

import lpbounds as lpb

from .cases import Case, Truth
from .risks import Law
from .source import build

# Normal scores for the quadrature, which is good to about 3e-4 across kinks and jumps.
SCORES = np.linspace(-7.5, 7.5, 20_001)
QUADRATURE, LP = 1e-3, 1e-7


def payoff(case: Case, x: np.ndarray) -> np.ndarray:
    if case.curve == "product":
        return x.prod(axis=1)
    totals = case.psi.totals(x, case.risks)
    return build(case.call().args[1]).g(np.where(totals == 0, 1e-300, totals))


def dense_lp(case: Case) -> Truth:
    atoms, sign = [risk.atoms for risk in case.risks], -1 if case.is_maximum else 1
    places = np.array(list(itertools.product(*(range(len(own)) for own in atoms))))
    costs = payoff(case, np.array(list(itertools.product(*atoms)), dtype=float))
    rows = [places[:, i] == k for i, own in enumerate(atoms) for k in range(len(own))]
    masses = [float(p) for own in atoms for p in own.values()]
    value = sign * optimize.linprog(sign * costs, A_eq=np.array(rows, float), b_eq=masses).fun
    error = LP * (1 + np.abs(costs).max())
    return Truth(value - error, value + error)


def sorted_couplings(case: Case) -> Truth:
    """From each way of letting every risk rise or fall with one uniform variable."""
    masses = stats.norm.pdf(SCORES) * (SCORES[1] - SCORES[0])
    columns = [_quantiles(risk) for risk in case.risks]
    ways = itertools.product([1], *[(1, -1)] * (len(columns) - 1))
    tables = (np.array([x[::s] for x, s in zip(columns, way, strict=True)]).T for way in ways)
    reached = (max if case.is_maximum else min)(float(masses @ payoff(case, x)) for x in tables)
    low, high = reached + QUADRATURE * (1 + abs(reached)) * np.array([-1, 1])
    if len(columns) <= 2 or case.is_maximum != case.is_concave:
        return Truth(low, high)
    return Truth(low, math.inf) if case.is_maximum else Truth(-math.inf, high)


def _quantiles(law: Law) -> np.ndarray:
    levels = special.ndtr(SCORES)
    if not law.p_zero:
        return law.frozen.ppf(levels)
    # The zeros go in between the law's negative values and its others.
    return np.select(
        [
            levels < (start := (1 - law.p_zero) * law.frozen.cdf(-1e-300)),
            levels <= start + law.p_zero,
        ],
        [law.frozen.ppf(levels / (1 - law.p_zero)), 0],
        law.frozen.ppf((levels - law.p_zero) / (1 - law.p_zero)),
    )


def against_scenarios(case: Case, bracket: lpb.Bracket, scenarios: np.ndarray) -> Iterator[str]:
    values = payoff(case, scenarios)
    # A mean that a far tail carries is sampled too low, so the doubt is generous.
    doubt = 8 * values.std() / math.sqrt(len(values)) + QUADRATURE * (1 + abs(bracket.lower))
    is_skewed = np.abs(values).max() > len(values) / 100 * np.abs(values).mean()
    if not (is_skewed or bracket.lower - doubt <= values.mean() <= bracket.upper + doubt):
        yield f"the coupling of {bracket} has a sampled mean of {values.mean()!r}"
    # Unlike the others, these dual functions hold exactly, and so under any other coupling too.
    if "LP on a lattice" in (bracket.lower_method, bracket.upper_method):
        x = np.vstack([scenarios, np.random.default_rng(0).permuted(scenarios, axis=0)])
        values, sign = payoff(case, x), -1 if case.is_maximum else 1
        if (sign * (bracket.dual(x) - values) > LP * (1 + np.abs(values))).any():
            yield f"the dual functions of {bracket} pass g"

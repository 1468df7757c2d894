"""The dual bound of Embrechts and Puccetti (2006), (4.4), and its form for unequal marginals."""

import numpy as np

from lpbounds.analytic.convolution import QuantileTable
from lpbounds.analytic.union import union_bound
from lpbounds.errors import InputError
from lpbounds.heuristics.profile import Curve
from lpbounds.model.aggregates.psi import Psi
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.mesh import mesh
from lpbounds.model.portfolio import Portfolio
from lpbounds.model.risks.conversion import Risks
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.events import EventQuestion, event_question
from lpbounds.questions.goals import Quantile
from lpbounds.questions.quantity import Quantity

# Nodes of the midpoint rule, in all and at least for each law. They give the stated accuracy.
_NODES, _FEWEST_NODES = 2**17, 2**12
# The starts or lengths of the ramps are tried in this many even steps.
_TRIALS = 4096
# A ramp shorter than this share of the longest is nearly a step, and its mean loses its digits.
_SHORTEST_RAMP = 1e-3


def _areas(marginal: Marginal, low: float, high: float, count: int) -> Curve:
    """The running integral of the survival function, by the midpoint rule."""
    x = np.append(mesh(marginal, low, high, count), high)
    return x, np.append(0.0, np.cumsum(marginal.above((x[1:] + x[:-1]) / 2) * np.diff(x)))


def _equal_mass(marginal: Marginal, n: int, s: float) -> float:
    """n times the least mean of the survival function over [r, s - (n - 1) r]."""
    steps = n * float(marginal.above(np.array([s / n - 1e-14 * abs(s) - 1e-290]))[0])
    low = marginal.quantile(min(steps, 1 - 1e-12))
    if not low < s / n:
        return min(steps, 1.0)
    x, areas = _areas(marginal, low, s - (n - 1) * low, _NODES)
    r: Floats = (
        np.concatenate([x, (s - x) / (n - 1), np.linspace(low, s / n, _TRIALS)]) if n > 1 else x
    )
    r = r[(r >= low) & (s / n - r > _SHORTEST_RAMP * (s / n - low))]
    means = (np.interp(s - (n - 1) * r, x, areas) - np.interp(r, x, areas)) / (s - n * r)
    return min(steps, n * float(means.min()), 1.0)


def _equal_threshold(marginal: Marginal, n: int, mass: float) -> float:
    """The threshold at which `_equal_mass` falls to this mass."""
    from scipy.optimize import brentq

    low, high = n * marginal.quantile(mass * (1 + 1e-9)), n * marginal.ceiling(mass / n)
    high += 1e-13 * abs(high) + 1e-290

    def spare(s: float) -> float:
        return mass - _equal_mass(marginal, n, s)

    if spare(low) >= 0 or spare(high) <= 0:
        return high
    root = float(brentq(spare, low, high, xtol=1e-12 * (high - low), rtol=1e-12))
    return min(root + 1e-10 * (abs(root) + high - low), high)


def _convolution(portfolio: Portfolio, target: float, by_mass: bool) -> float:
    """With a ramp for each law: the threshold for a target mass, or the mass for a threshold."""
    table = QuantileTable(portfolio, finer=8 if len(portfolio.sizes) <= 100 else 1)
    mass = target if by_mass else table.mass_at(target, 1e-3)
    if mass is None:
        return np.inf
    split = table.best_split(mass, 1e-4)
    marginals, shares = [portfolio.marginals[g] for g in split.groups], np.bincount(split.pieces)
    pairs = list(zip(marginals, split.starts, strict=True))
    origins = np.array([m.quantile(start + split.width) for m, start in pairs])
    base = float(shares @ origins)
    length = 1.1 * split.length if by_mass else target - base
    if split.width < 1e-4 * mass or not 0 < length < np.inf:
        return np.inf
    count = max(_NODES // len(marginals), _FEWEST_NODES)
    curves = [_areas(m, r, r + length, count) for m, r in zip(marginals, origins, strict=True)]
    lengths = length * np.linspace(0.5, 1, _TRIALS + 1)
    area = shares @ [
        np.interp(r + lengths, *curve) for r, curve in zip(origins, curves, strict=True)
    ]
    if not by_mass:
        return float(area[-1] / length)
    # The mean falls with the length. Where it never gets low enough, there is no bound.
    return base + float(np.interp(-mass, -area / lengths, lengths, right=np.inf))


def dual(question: EventQuestion) -> float:
    portfolio, target = question.portfolio, float(question.goal.least)
    by_mass = isinstance(question.goal, Quantile)
    if portfolio.rule is not None:
        raise InputError(
            "The dual bound needs a psi that reduces to a sum. Use the standard bound."
        )
    if len(portfolio.sizes) == 1 and question.sign > 0:
        solve = _equal_threshold if by_mass else _equal_mass
        return question.outer_end(solve(portfolio.marginals[0], portfolio.n, target))
    return question.outer_end(min(_convolution(portfolio, target, by_mass), union_bound(question)))


def dual_bound(risks: Risks, s: float, *, psi: Psi = "sum") -> float:
    """A lower bound on P(psi < s) under any dependence, from ramps as dual functions.

    For equal marginals it is 1 - n inf_r (integral of 1 - F over [r, s - (n - 1) r]) / (s - n r),
    at a cost that does not depend on n. For unequal ones each risk has its own r, which is the
    convolution bound of Blanchet, Lam, Liu and Wang.

    The integrals are estimates by the midpoint rule, good to about 1e-8 for smooth laws. So the
    result can be on the wrong side by that much. `min_prob_below` gives a proved bound.

    Examples
    --------
    >>> from scipy import stats
    >>> round(dual_bound([stats.lomax(1.5)] * 3, 20), 7)
    0.8729169
    """
    return dual(event_question(Quantity.MIN_PROB_BELOW, risks, s, psi))


def dual_var(risks: Risks, level: float, *, psi: Psi = "sum") -> float:
    """An upper bound on the VaR: the inverse of `dual_bound`, and like it an estimate."""
    return dual(event_question(Quantity.WORST_VAR, risks, level, psi))

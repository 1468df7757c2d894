"""Mutual exclusivity in the tail, and the lower bound on TVaR of Cheung and Lo (2013)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates.coupling import Coupling, draw
from lpbounds.errors import InputError
from lpbounds.heuristics.roots import last_float
from lpbounds.model.arguments import as_number, checked_level
from lpbounds.model.marginals.excess import excess
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.model.risks.conversion import Risks, as_marginals, finite_vector
from lpbounds.numerics.arrays import EPS, Bools, Floats
from lpbounds.sampling.events import at_tails

# Values of the survival functions that enclose the premiums: in all, and at least for each law.
_NODES, _FEWEST_NODES = 2**20, 2**14


def _non_negative(risks: Risks) -> tuple[Marginal, ...]:
    marginals = as_marginals(risks)
    for i, marginal in enumerate(marginals):
        if marginal.support[0] < 0:
            raise InputError(f"Risk {i} can be negative, and this result needs risks that cannot.")
    return marginals


def _premiums(portfolio: Portfolio, d: float) -> tuple[float, float]:
    """Bounds on the sum of E (X_i - d)+."""
    nodes = max(_NODES // len(portfolio.sizes), _FEWEST_NODES)
    low, high = portfolio.sizes @ np.array([excess(m, d, nodes) for m in portfolio.marginals])
    if low < high == np.inf:
        raise InputError("The mean of an unbounded risk is unknown. Pass a SciPy distribution.")
    return float(low), float(high)


def tvar_lower_bound(risks: Risks, level: float) -> float:
    """A lower bound on the TVaR of a sum of non-negative risks, under any dependence.

    It is the largest sum of e_i TVaR_{1 - e_i}(X_i) / (1 - level) with e_1 + ... + e_n = 1 - level
    (Cheung and Lo, 2013). It is sharp at high levels if every risk has an atom at 0.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> round(tvar_lower_bound([lpb.ZeroInflated(0.3, stats.expon())] * 3, 0.99), 6)
    6.347108
    """
    portfolio, tail = Portfolio.of(_non_negative(risks)), 1 - checked_level(level)

    def enough(x: Floats) -> Bools:
        return portfolio.sizes @ np.array([m.at_least(x) for m in portfolio.marginals]) >= tail

    def perhaps_enough(x: Floats) -> Bools:
        return portfolio.sizes @ np.array([m.above(x) for m in portfolio.marginals]) > tail

    # At the optimum, all risks' quantiles are one point.
    point = last_float(enough, 0.0)
    value = point + _premiums(portfolio, point)[0] / tail
    # The value is the least of a convex function of the point. From here to the exact optimum,
    # that function falls no faster than it does here.
    fall = sum(size * m.above(np.array([point]))[0] for m, size in portfolio) / tail - 1
    if fall > 0:
        value -= fall * (math.nextafter(last_float(perhaps_enough, point), math.inf) - point)
    # The level's last digit counts the more, the smaller the tail.
    return float(value * (1 - 4 * EPS / tail))


def _thresholds(marginals: tuple[Marginal, ...], p: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The quantiles at p, the mass above them, and the mass between 0 and them."""
    levels = finite_vector(np.atleast_1d(p), "The levels p")
    if len(levels) not in (1, len(marginals)):
        raise InputError(f"There are {len(marginals)} risks and {len(levels)} levels p.")
    pairs = zip(marginals, np.broadcast_to(levels, len(marginals)), strict=True)
    points = np.array([m.quantile((1 - checked_level(level)) * (1 + 1e-12)) for m, level in pairs])
    tails = np.array([m.above(np.array([x, 0.0])) for m, x in zip(marginals, points, strict=True)])
    return points, tails[:, 0], tails[:, 1] - tails[:, 0]


def tail_exclusive_exists(risks: Risks, p: ArrayLike) -> bool:
    """Whether the risks can be such that, if one exceeds its quantile at p, all others are 0."""
    _, tails, bodies = _thresholds(_non_negative(risks), p)
    return bool(tails.sum() + bodies.max() <= 1 + 1e-9)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class TailExclusive(Coupling):
    """The coupling in which all other risks are 0 whenever one exceeds its quantile at p.

    `p` is one level or one per risk. `sf` and `stop_loss` are those of the sum, and hold from
    `start` on, which is the sum of the quantiles.
    """

    start: float
    _marginals: tuple[Marginal, ...]
    _tails: Floats

    def __init__(self, risks: Risks, p: ArrayLike) -> None:
        marginals = _non_negative(risks)
        if not tail_exclusive_exists(marginals, p):
            raise InputError(
                "The risks cannot be exclusive in the tail at these levels: they have too little "
                "mass at 0. Raise p; it can be done if every risk has an atom at 0."
            )
        points, tails, _ = _thresholds(marginals, p)
        for name, value in (
            ("start", float(points.sum())),
            ("_marginals", marginals),
            ("_tails", tails),
        ):
            object.__setattr__(self, name, value)

    @property
    def n(self) -> int:
        return len(self._marginals)

    def _checked(self, name: str, value: float) -> float:
        if (number := as_number(name, value)) < self.start * (1 - 1e-9):
            raise InputError(
                f"The formula holds from {self.start:.6g} on, and {name} is below that."
            )
        return number

    def sf(self, t: float) -> float:
        """P(sum > t), which is the sum of P(X_i > t)."""
        point = np.array([self._checked("t", t)])
        return float(sum(size * m.above(point)[0] for m, size in Portfolio.of(self._marginals)))

    def stop_loss(self, d: float) -> float:
        """E (sum - d)+, which is the sum of E (X_i - d)+ and the least under any dependence.

        It is an estimate: the middle of an enclosure of that sum.
        """
        return sum(_premiums(Portfolio.of(self._marginals), self._checked("d", d))) / 2


@draw.register
def _draw(coupling: TailExclusive, size: int, rng: np.random.Generator) -> Floats:
    widths = coupling._tails[:, None]
    # The tails lie side by side, right below the stretch on which the bodies are positive.
    bodies = np.array([m.above(np.zeros(1))[0] for m in coupling._marginals]) - coupling._tails
    starts, u = bodies.max() + widths.cumsum(axis=0) - widths, rng.random(size)
    tails = np.where(u < starts, u + widths, np.where(u < starts + widths, u - starts, u))
    return at_tails(coupling._marginals, tails, [1] * coupling.n)

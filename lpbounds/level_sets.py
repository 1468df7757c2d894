"""The lower-orthant and upper-orthant VaR of vector risks, as curves in the plane."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, Unpack

import numpy as np

from lpbounds import bounds
from lpbounds.analytic.multivariate import vector_dual, vector_standard
from lpbounds.errors import InputError
from lpbounds.model.aggregates.psi import as_aggregate
from lpbounds.model.arguments import checked_choice, checked_grid, checked_level
from lpbounds.model.risks.conversion import Risks
from lpbounds.model.vectors import split_kinds
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.quiet import wide_is_expected
from lpbounds.plot.figures import draw_band
from lpbounds.questions.vectors import VectorQuestion


@dataclass(frozen=True, eq=False)
class OrthantVaR:
    """The worst-case level curve passes between `inner` and `outer`, each of shape (rays, 2).

    Every threshold beyond `outer` is safe at the level, under any dependence. An analytic bound
    gives no `inner`. A ray that does not meet the curve gives NaN.
    """

    label: str
    outer: Floats
    inner: Floats | None

    def plot(self, ax: Any = None) -> Any:
        return draw_band(ax, self.outer, self.inner, self.label)


def orthant_var(
    risks: Risks,
    level: float,
    *,
    orthant: Literal["lower", "upper"] = "lower",
    bound: Literal["lp", "standard", "dual"] = "lp",
    rays: int = 9,
    **options: Unpack[bounds.Options],
) -> OrthantVaR:
    """The worst VaR of the sum of risks with two components (Embrechts and Puccetti, 2006, 17).

    Parameters
    ----------
    orthant : {'lower', 'upper'}
        The boundary of the s with inf P(sum < s) >= level, or with sup P(sum >= s) <= 1 - level.
    bound : {'lp', 'standard', 'dual'}
        A band from LP brackets, or the curve of an analytic bound.
    rays : int
        The number of points, which lie on rays from the least values of the totals.
    **options
        For each LP bracket. Here `atol` is (1 - level) / 5 by default.
    """
    _, laws = split_kinds(risks)
    if not laws or len(laws[0].components) != 2 or options.get("psi", "sum") != "sum":
        raise InputError("Level curves are for the sum of vector risks with two components.")
    level, lower = (
        checked_level(level),
        checked_choice("orthant", orthant, ("lower", "upper")) == "lower",
    )
    analytic = {"standard": vector_standard, "dual": vector_dual}.get(
        checked_choice("bound", bound, ("lp", "standard", "dual"))
    )
    quantity = "min_prob_below" if lower else "max_prob_above"
    origin, far = (
        np.sum([[m.quantile(u) for m in law.components] for law in laws], axis=0)
        for u in (1 - 1e-3, 1 - level)
    )
    origin = np.where(np.abs(origin) < 0.05 * (far - origin), 0.0, origin)

    @cache
    def safety(s: tuple[float, ...]) -> tuple[float, float]:
        """Bounds on the probability that has to reach the level."""
        if analytic is not None:
            ends = (analytic(VectorQuestion.of(quantity, s, laws, as_aggregate("sum"))),) * 2
        else:
            with wide_is_expected():
                bracket = getattr(bounds, quantity)(laws, s, **{"atol": (1 - level) / 5, **options})
            ends = bracket.lower, bracket.upper
        return (ends[0], ends[-1]) if lower else (1 - ends[-1], 1 - ends[0])

    def is_safe(direction: Floats, side: int, radius: float) -> bool:
        return safety(tuple(origin + radius * direction))[side] >= level

    curves: list[list[Floats]] = [[], []]
    for angle in np.linspace(0, np.pi / 2, checked_grid(rays) + 2)[1:-1]:
        direction = np.maximum(far - origin, 1e-9) * [np.cos(angle), np.sin(angle)]
        for side in (0,) if analytic else (0, 1):
            radii = _crossing(
                partial(is_safe, direction, side),
                10 if analytic else 6,
            )
            curves[side].append(origin + radii[1 - side] * direction)
    label = f"{orthant}-orthant VaR at {level:g}, {'LP' if bound == 'lp' else bound + ' bound'}"
    return OrthantVaR(label, np.array(curves[0]), None if analytic else np.array(curves[1]))


def _crossing(holds: Callable[[float], bool], halvings: int) -> tuple[float, float]:
    """Radii at which a rising condition was seen to fail and to hold."""
    low, high = 0.0, 2.0
    while not holds(high):
        low, high = high, 2 * high
        if high > 2**12:
            return np.nan, np.nan
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high

"""What SciPy's families tell about their far tails, where monotonicity encloses nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from lpbounds.model.marginal import RELATIVE_ERROR
from lpbounds.model.quiet import no_warnings

Bounds = tuple[float, float]


def _unknown() -> Bounds:
    return np.nan, np.nan


@dataclass(frozen=True)
class Integrals:
    """A law's own moments (NaN if unknown), and E (X - d)+ and E (d - X)+ where they are closed."""

    moments: Callable[[], Bounds] = _unknown
    upper: Callable[[float], Bounds] | None = None
    lower: Callable[[float], Bounds] | None = None
    # Quadrature gives a number even where the mean diverges, so it has to be corroborated.
    from_formula: bool = False

    def mirrored(self) -> "Integrals":
        upper, lower = self.upper, self.lower
        return Integrals(
            lambda: (-self.moments()[0], self.moments()[1]),
            None if lower is None else lambda d: lower(-d),
            None if upper is None else lambda d: upper(-d),
            self.from_formula,
        )


def own_moments(mean: Callable[[], Any], variance: Callable[[], Any]) -> Callable[[], Bounds]:
    @cache
    def moments() -> Bounds:
        with no_warnings():
            try:
                return float(mean()), float(variance())
            except (ArithmeticError, ValueError, RuntimeError):
                return _unknown()

    return moments


def _partial_mean(name: str, shape: float, z: float, standard: Any) -> float:
    """E[Z; Z > z] for z in the support of the family's standard form."""
    from scipy import special

    sf = float(standard.sf(z))
    match name:
        case "expon" | "genpareto":
            return sf * (z + (1 + shape * z) / (1 - shape)) if shape < 1 else np.inf
        case "lomax" | "pareto":
            return sf * (z + (z + (name == "lomax")) / (shape - 1)) if shape > 1 else np.inf
        case "lognorm":
            return np.exp(shape**2 / 2) * special.ndtr(shape - np.log(max(z, 5e-324)) / shape)
        case "gamma":
            return shape * special.gammaincc(shape + 1, z)
        case "norm":
            return standard.pdf(z)
        case "t" if shape > 1:
            return standard.pdf(z) * (1 + (1 + z * z) / (shape - 1))
    return np.inf


_CLOSED = frozenset(
    {"expon", "genpareto", "lomax", "pareto", "lognorm", "gamma", "norm", "t", "cauchy"}
)


def closed_forms(risk: Any, parameters: dict[str, Any]) -> Integrals | None:
    """For a frozen distribution of one of SciPy's own families."""
    family = risk.dist
    if family.name not in _CLOSED:
        return None
    numbers = {key: float(np.ravel(value)[0]) for key, value in parameters.items()}
    loc, scale = numbers.pop("loc", 0.0), numbers.pop("scale", 1.0)
    shapes = list(numbers.values())
    standard = cache(lambda: family(*shapes))
    moments = own_moments(risk.mean, risk.var)

    def upper(d: float) -> Bounds:
        z = (d - loc) / scale
        inside = float(np.clip(z, *standard().support()))
        partial = _partial_mean(family.name, shapes[0] if shapes else 0.0, inside, standard())
        if partial == np.inf:
            return np.inf, np.inf
        sf = float(standard().sf(inside))
        error = RELATIVE_ERROR * (abs(partial) + abs(z) * sf) + 1e-15 * abs(loc) / scale * sf
        return scale * max(partial - z * sf - error, 0.0), scale * (partial - z * sf + error)

    def lower(d: float) -> Bounds:
        if family.name in ("norm", "t", "cauchy"):
            return upper(2 * loc - d)
        (least, most), mean = upper(d), moments()[0]
        error = 1e-13 * (abs(mean) + abs(d))
        # With an infinite mean this says nothing, and the caller encloses the finite range.
        return (
            (max(least + d - mean - error, 0.0), most + d - mean + error)
            if mean < np.inf
            else (0.0, np.inf)
        )

    return Integrals(moments, upper, lower, from_formula=True)

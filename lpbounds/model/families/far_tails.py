"""What is known in closed form about the far tails of SciPy's own families, in standard form.

SciPy's own `mean` and `var` cannot be taken as they come. NaN stands both for an integral that
diverges and for one that was not worked out, some are found by quadrature, and some formulas go
on giving numbers where the moment does not exist. So each family is listed with what is proved.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

import numpy as np

from lpbounds.model.families.formulas import envelope, formula_moments
from lpbounds.model.families.scipy_types import ScipyFamily, Shapes
from lpbounds.model.families.tail_bounds import standard_tail
from lpbounds.model.marginals.integrals import NOTHING, Bounds, Integrals, Moments
from lpbounds.model.marginals.marginal import RELATIVE_ERROR
from lpbounds.numerics.arrays import EPS
from lpbounds.numerics.floats import meant
from lpbounds.numerics.incomplete_gamma import gamma_tail
from lpbounds.numerics.quiet import no_warnings

# A little less than saved proofs allow for, so that their last digits do not matter.
_CLOSED_ERROR = 0.9 * RELATIVE_ERROR
_LIGHT = math.inf
_Index = Fraction | float


def _kappa4(h: Fraction, k: Fraction) -> tuple[_Index, _Index]:
    return -1 / (h * k) if h < 0 < k else _LIGHT, -1 / k if k < 0 else _LIGHT


def _stable(alpha: Fraction, beta: Fraction) -> tuple[_Index, _Index]:
    return alpha if alpha < 2 and beta < 1 else _LIGHT, alpha if alpha < 2 and beta > -1 else _LIGHT


# A tail of index i falls like a constant times x^-i, so that the moments of order i and above are
# infinite, and no others. These give the indices of the lower and the upper tail, from the shapes.
_INDICES: dict[str, Callable[..., tuple[_Index, _Index]]] = {
    "alpha": lambda a: (_LIGHT, 1),
    "betanbinom": lambda n, a, b: (_LIGHT, a),
    "betaprime": lambda a, b: (_LIGHT, b),
    "burr": lambda c, d: (_LIGHT, c),
    "burr12": lambda c, d: (_LIGHT, c * d),
    "cauchy": lambda: (1, 1),
    "crystalball": lambda beta, m: (m - 1, _LIGHT),
    "dpareto_lognorm": lambda u, s, a, b: (_LIGHT, a),
    "f": lambda dfn, dfd: (_LIGHT, dfd / 2),
    "fisk": lambda c: (_LIGHT, c),
    "foldcauchy": lambda c: (_LIGHT, 1),
    "genextreme": lambda c: (_LIGHT, -1 / c if c < 0 else _LIGHT),
    "gengamma": lambda a, c: (_LIGHT, -a * c if c < 0 else _LIGHT),
    "genpareto": lambda c: (_LIGHT, 1 / c if c > 0 else _LIGHT),
    "halfcauchy": lambda: (_LIGHT, 1),
    "invgamma": lambda a: (_LIGHT, a),
    "invweibull": lambda c: (_LIGHT, c),
    "jf_skew_t": lambda a, b: (2 * a, 2 * b),
    "kappa3": lambda a: (_LIGHT, a),
    "kappa4": _kappa4,
    "landau": lambda: (_LIGHT, 1),
    "levy": lambda: (_LIGHT, 0.5),
    "levy_l": lambda: (0.5, _LIGHT),
    "levy_stable": _stable,
    "loglaplace": lambda c: (_LIGHT, c),
    "lomax": lambda c: (_LIGHT, c),
    "mielke": lambda k, s: (_LIGHT, s),
    "ncf": lambda dfn, dfd, nc: (_LIGHT, dfd / 2),
    "nct": lambda df, nc: (df, df),
    "pareto": lambda b: (_LIGHT, b),
    "rel_breitwigner": lambda rho: (_LIGHT, 3),
    "skewcauchy": lambda a: (1, 1),
    "studentized_range": lambda k, df: (_LIGHT, df),
    "t": lambda df: (df, df),
    "truncpareto": lambda b, c: (_LIGHT, b if c == math.inf else _LIGHT),
    "tukeylambda": lambda lam: (-1 / lam, -1 / lam) if lam < 0 else (_LIGHT, _LIGHT),
    "yulesimon": lambda alpha: (_LIGHT, alpha),
    "zipf": lambda a: (_LIGHT, a - 1),
}
_CLOSED = frozenset({"expon", "genpareto", "lomax", "pareto", "lognorm", "gamma", "norm", "t"})


def tail_indices(name: str, shapes: tuple[float, ...]) -> Bounds:
    """Worked out in fractions and rounded up, so that no rounding makes a moment infinite."""
    if name not in _INDICES:
        return _LIGHT, _LIGHT
    exact = _INDICES[name](*(meant(x) if math.isfinite(x) else x for x in shapes))
    near = [float(index) if index < 1e300 else _LIGHT for index in exact]
    lower, upper = (
        math.nextafter(x, math.inf) if x in (1, 2) and x < index else x
        for x, index in zip(near, exact, strict=True)
    )
    return lower, upper


def standard_integrals(family: ScipyFamily, name: str, shapes: Shapes) -> Integrals:
    """`name` is that under which scipy.stats has the family."""
    indices = tail_indices(name, shapes)
    moments = cache(partial(formula_moments, family, name, shapes, min(indices)))
    far = partial(standard_tail, name, shapes)
    known = Integrals(moments, diverging=indices, envelope=envelope(name, shapes), far=far)
    if name not in _CLOSED or indices[1] <= 1:
        return known
    upper = partial(_premium, name, shapes[0] if shapes else 0.0, indices[1])
    if name in ("norm", "t"):
        return replace(known, upper=upper, lower=lambda d: upper(-d))
    return replace(known, upper=upper, lower=lambda d: _by_parity(upper(d), d, moments()))


def _premium(name: str, shape: float, index: float, z: float) -> Bounds:
    """E (Z - z)+, which is E[Z; Z > z] - z P(Z > z)."""
    with no_warnings():
        sf, part = map(float, _upper_part(name, np.float64(shape), np.float64(z)))
    # Near an index of 1, the mean magnifies the last digit of the shape.
    relative = _CLOSED_ERROR + 4 * EPS / (1 - 1 / index)
    value, error = part - z * sf, relative * (abs(part) + abs(z) * sf)
    if not math.isfinite(value + error):
        return NOTHING
    return max(value - error, 0.0), value + error + 1e-300 * (1 + abs(z))


def _upper_part(name: str, shape: np.float64, z: np.float64) -> tuple[float, float]:
    """P(Z > z) and E[Z; Z > z]."""
    from scipy import special

    if name in ("norm", "t"):
        if name == "norm" or shape == np.inf:
            return special.ndtr(-z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        height = special.poch(shape / 2, 0.5) * np.sqrt(shape / np.pi) / (shape - 1)
        fall = np.exp((1 - shape) / 2 * np.log1p(z * z / shape))
        return special.stdtr(shape, -z), height * fall if abs(z) < 1e153 else np.inf
    z = max(z, np.float64(name == "pareto"))
    if name == "lognorm":
        score = np.log(z) / shape
        return special.ndtr(-score), np.exp(shape**2 / 2 + special.log_ndtr(shape - score))
    if name == "gamma":
        return float(gamma_tail(shape, z, True)), shape * float(gamma_tail(shape + 1, z, True))
    if name in ("lomax", "pareto"):
        sf = z**-shape if name == "pareto" else np.exp(-shape * np.log1p(z))
        return sf, sf * (z + (z + (name == "lomax")) / (shape - 1))
    sf = np.exp(-z if shape == 0 else -np.log1p(max(shape * z, -1.0)) / shape)
    return sf, sf * (z + (1 + shape * z) / (1 - shape))


def _by_parity(premium: Bounds, d: float, moments: Moments) -> Bounds:
    """E (d - Z)+ is E (Z - d)+ + d - E Z."""
    if not moments.has_mean or premium == NOTHING:
        return NOTHING
    rest, error = d - moments.mean, moments.mean_error + 1e-13 * (abs(moments.mean) + abs(d))
    return max(premium[0] + rest - error, 0.0), premium[1] + rest + error

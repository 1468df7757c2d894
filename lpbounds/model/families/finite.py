"""The probabilities of SciPy's families of counts with few values, each to its last digits.

SciPy's own lose digits at large parameters, and in 1 - p for a p near 1. Here the ratios
P(k + 1) / P(k) are worked out in fractions, so each probability costs a few roundings a step.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from lpbounds.model.families.scipy_types import Shapes
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.floats import meant

_Ratio = Callable[..., Fraction | float]


def _beta_binomial(k: int, n: Fraction, a: Fraction, b: Fraction) -> Fraction:
    return (n - k) * (k + a) / ((k + 1) * (n - k - 1 + b))


def _hypergeometric(k: int, total: Fraction, n: Fraction, drawn: Fraction) -> Fraction:
    return (n - k) * (drawn - k) / ((k + 1) * (total - n - drawn + k + 1))


_RATIOS: dict[str, _Ratio] = {
    "bernoulli": lambda k, p: p / (1 - p),
    "betabinom": _beta_binomial,
    "binom": lambda k, n, p: (n - k) * p / ((k + 1) * (1 - p)),
    "boltzmann": lambda k, rate, n: math.exp(-rate),
    "hypergeom": _hypergeometric,
    "nchypergeom_fisher": lambda k, total, n, drawn, odds: (
        odds * _hypergeometric(k, total, n, drawn)
    ),
    "nhypergeom": lambda k, total, n, r: _beta_binomial(k, n, r, total - n - r + 1),
    "randint": lambda k, low, high: 1.0,
    "zipfian": lambda k, a, n: math.exp(-a * math.log1p(1 / k)),
}


def finite_pmf(name: str, shapes: Shapes, values: Floats) -> Floats | None:
    """At all the values of the support. None if there is no formula, or the ratios overflow."""
    if name == "poisson_binom":
        pmf = np.ones(1)
        for p in np.ravel(shapes).tolist():
            pmf = np.convolve(pmf, [float(1 - meant(p)), p])
        return pmf
    if name not in _RATIOS:
        return None
    exact = [meant(shape) for shape in shapes]
    try:
        ratios = np.array([float(_RATIOS[name](int(k), *exact)) for k in values[:-1]])
    except ArithmeticError:
        return None
    with np.errstate(all="ignore"):
        mode = int(np.argmax(np.append(0.0, np.cumsum(np.log(ratios)))))
        before, after = np.cumprod(1 / ratios[:mode][::-1])[::-1], np.cumprod(ratios[mode:])
    terms = np.concatenate([before, [1.0], after])
    return terms / terms.sum()

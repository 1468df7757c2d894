"""The families whose tail, density, mode and partial mean are in closed form.

Each is written for its standard form Z, and takes arrays of shapes as well as of points, so that
all risks of one family cost one call. Points lie within the support. Every density is unimodal.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np

from lpbounds.numerics.arrays import Floats

# The relative error that is allowed for in each function, within the ranges of `_NAMES`. The tests
# compare them with mpmath, and find a tenth of this at the most.
ERROR = 1e-11
# Stands in for a shape of 0, at which the generalised Pareto formulas would divide by it.
_NEARLY_ZERO = 1e-100


@cache
def _special() -> ModuleType:
    from scipy import special

    return special


class Family(ABC):
    bottom = 0.0
    is_symmetric = False  # about 0

    @abstractmethod
    def sf(self, z: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, z: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def pdf(self, z: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def isf(self, u: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def ppf(self, u: Floats, shape: Floats) -> Floats: ...

    @abstractmethod
    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        """E[Z; Z > z]. If that is infinite, any function with the same differences."""

    def top(self, shape: float) -> float:
        return math.inf

    def mode(self, shape: float) -> tuple[float, float]:
        """The density never rises from the first point on, and never falls up to the second."""
        return 0.0, 0.0

    def area(self, z: Floats, sf: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """The integral of sf from z[0] to z[1], and the size of the terms that cancel in it."""
        means, corners = self.partial_mean(z, shape), np.where(sf > 0, z * sf, 0.0)
        premiums, sizes = means - corners, np.abs(means) + np.abs(corners)
        return premiums[0] - premiums[1], sizes[0] + sizes[1]


class GeneralisedPareto(Family):
    """P(Z > z) = (1 + c z)^(-1 / c), for c > -1."""

    def _hazard(self, z: Floats, shape: Floats) -> Floats:
        return np.log1p(np.maximum(shape * z, -1.0)) / shape

    def sf(self, z: Floats, shape: Floats) -> Floats:
        return np.exp(-self._hazard(z, shape))

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return -np.expm1(-self._hazard(z, shape))

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        return np.exp(-(1 + shape) * self._hazard(z, shape))

    def isf(self, u: Floats, shape: Floats) -> Floats:
        return np.expm1(-shape * np.log(u)) / shape

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return np.expm1(-shape * np.log1p(-u)) / shape

    def top(self, shape: float) -> float:
        return -1 / shape if shape < 0 else math.inf

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        return self.sf(z, shape) * (z + 1) / (1 - shape)

    def area(self, z: Floats, sf: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """Nothing cancels in this form, which also holds where the mean is infinite."""
        scale = np.maximum(1 + shape * z[0], 1e-300)
        hazard, rate = self._hazard((z[1] - z[0]) / scale, shape), shape - 1 + _NEARLY_ZERO
        area = scale * sf[0] * np.expm1(rate * hazard) / rate
        # Near a shape of 1, a long stretch magnifies the last digit of the shape.
        return area, area * (1 + 1e-4 * np.minimum(hazard, 1 / np.abs(rate)))


class LogNormal(Family):
    def sf(self, z: Floats, shape: Floats) -> Floats:
        return _special().ndtr(np.log(z) / -shape)

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return _special().ndtr(np.log(z) / shape)

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        log = np.log(np.maximum(z, 5e-324))
        return np.exp(-0.5 * (log / shape) ** 2 - log) / (shape * math.sqrt(2 * math.pi))

    def isf(self, u: Floats, shape: Floats) -> Floats:
        return np.exp(-shape * _special().ndtri(u))

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return np.exp(shape * _special().ndtri(u))

    def mode(self, shape: float) -> tuple[float, float]:
        return (math.exp(-shape * shape),) * 2

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        return np.exp(shape * shape / 2) * _special().ndtr(shape - np.log(z) / shape)


class Gamma(Family):
    def sf(self, z: Floats, shape: Floats) -> Floats:
        return _special().gammaincc(shape, z)

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return _special().gammainc(shape, z)

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        z = np.minimum(z, 1e300)
        return np.exp(_special().xlogy(shape - 1, z) - z - _special().gammaln(shape))

    def isf(self, u: Floats, shape: Floats) -> Floats:
        return _special().gammainccinv(shape, u)

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return _special().gammaincinv(shape, u)

    def mode(self, shape: float) -> tuple[float, float]:
        return (max(shape - 1, 0.0),) * 2

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        return shape * _special().gammaincc(shape + 1, z)


class Weibull(Family):
    def sf(self, z: Floats, shape: Floats) -> Floats:
        return np.exp(-(z**shape))

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return -np.expm1(-(z**shape))

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        z = np.minimum(z, 1e300)
        return shape * np.exp(_special().xlogy(shape - 1, z) - z**shape)

    def isf(self, u: Floats, shape: Floats) -> Floats:
        return np.abs(np.log(u)) ** (1 / shape)

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return np.abs(np.log1p(-u)) ** (1 / shape)

    def mode(self, shape: float) -> tuple[float, float]:
        return (max((shape - 1) / shape, 0.0) ** (1 / shape),) * 2

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        order = 1 + 1 / shape
        return _special().gamma(order) * _special().gammaincc(order, z**shape)


class LogLogistic(Family):
    """P(Z > z) = 1 / (1 + z^c), for c > 1."""

    def sf(self, z: Floats, shape: Floats) -> Floats:
        return 1 / (1 + z**shape)

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return 1 / (1 + z**-shape)

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        return shape * self.sf(z, shape) / (z + z ** (1 - shape))

    def isf(self, u: Floats, shape: Floats) -> Floats:
        return ((1 - u) / u) ** (1 / shape)

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return (u / (1 - u)) ** (1 / shape)

    def mode(self, shape: float) -> tuple[float, float]:
        return (((shape - 1) / (shape + 1)) ** (1 / shape),) * 2

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        power, sf = 1 / shape, self.sf(z, shape)
        mean = np.pi * power / np.sin(np.pi * power)
        # Where the tail underflows, the first term of the series is all of it.
        far = z ** (1 - shape) / (1 - power)
        return np.where(sf < 1e-100, far, mean * _special().betainc(1 - power, 1 + power, sf))


class Symmetric(Family):
    bottom, is_symmetric = -math.inf, True

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return self.sf(-z, shape)

    def isf(self, u: Floats, shape: Floats) -> Floats:
        return -self.ppf(u, shape)


class Normal(Symmetric):
    def sf(self, z: Floats, shape: Floats) -> Floats:
        return _special().ndtr(-z)

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return _special().ndtri(u)

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        return self.pdf(z, shape)


class Student(Symmetric):
    """For more than one degree of freedom."""

    def sf(self, z: Floats, shape: Floats) -> Floats:
        return _special().stdtr(shape, -z)

    def _falling(self, z: Floats, shape: Floats, power: Floats) -> Floats:
        """The density at 0, times (1 + z^2 / shape)^(-power / 2)."""
        height = _special().poch(shape / 2, 0.5) / np.sqrt(shape * np.pi)
        ratio = np.abs(z) / np.sqrt(shape)
        log = np.where(ratio < 1e100, np.log1p(ratio * ratio) / 2, np.log(ratio))
        return height * np.exp(-power * log)

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        return self._falling(z, shape, shape + 1)

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        # Far down in the tail, SciPy gives an infinity of the wrong sign.
        return np.copysign(_special().stdtrit(shape, u), u - 0.5)

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        return self._falling(z, shape, shape - 1) * shape / (shape - 1)


class Cauchy(Symmetric):
    def sf(self, z: Floats, shape: Floats) -> Floats:
        return np.arctan2(1.0, z) / np.pi

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        return 1 / (np.pi * (1 + z * z))

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return np.copysign(1 / np.tan(np.pi * np.minimum(u, 1 - u)), u - 0.5)

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        return -(1 + np.log(np.hypot(1.0, z))) / np.pi


class Logistic(Symmetric):
    def sf(self, z: Floats, shape: Floats) -> Floats:
        return _special().expit(-z)

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        return self.sf(z, shape) * self.sf(-z, shape)

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return _special().logit(u)

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        size = np.minimum(np.abs(z), 1e300)
        return size * self.sf(size, shape) + np.log1p(np.exp(-size))


class Laplace(Symmetric):
    def sf(self, z: Floats, shape: Floats) -> Floats:
        return np.where(z > 0, self.pdf(z, shape), 1 - self.pdf(z, shape))

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        return np.exp(-np.abs(z)) / 2

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return np.copysign(np.log(2 * np.minimum(u, 1 - u)), u - 0.5)

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        return (1 + np.minimum(np.abs(z), 1e300)) * self.pdf(z, shape)


class Uniform(Symmetric):
    """On [-1/2, 1/2]."""

    bottom = -0.5

    def sf(self, z: Floats, shape: Floats) -> Floats:
        return 0.5 - z

    def pdf(self, z: Floats, shape: Floats) -> Floats:
        return np.ones_like(z)

    def ppf(self, u: Floats, shape: Floats) -> Floats:
        return u - 0.5

    def top(self, shape: float) -> float:
        return 0.5

    def mode(self, shape: float) -> tuple[float, float]:
        return -0.5, 0.5

    def partial_mean(self, z: Floats, shape: Floats) -> Floats:
        return (0.5 - z) * (0.5 + z) / 2


@dataclass(frozen=True)
class Form:
    """SciPy's standard form of a law is `shift` + `factor` Z."""

    family: Family
    shape: float = 1.0
    shift: float = 0.0
    factor: float = 1.0


_PARETO, _LOG_NORMAL, _GAMMA, _WEIBULL = GeneralisedPareto(), LogNormal(), Gamma(), Weibull()
_LOG_LOGISTIC, _STUDENT, _CAUCHY = LogLogistic(), Student(), Cauchy()

_WITHOUT_SHAPE = {
    "expon": Form(_PARETO, _NEARLY_ZERO),
    "gibrat": Form(_LOG_NORMAL),
    "rayleigh": Form(_WEIBULL, 2.0, factor=math.sqrt(2)),
    "norm": Form(Normal()),
    "cauchy": Form(_CAUCHY),
    "logistic": Form(Logistic()),
    "laplace": Form(Laplace()),
    "uniform": Form(Uniform(), shift=0.5),
}
# For each of SciPy's names: the least and the largest shape at which ERROR holds, and the form.
_NAMES: dict[str, tuple[float, float, Callable[[float], Form]]] = {
    "genpareto": (
        -0.99,
        100,
        lambda c: Form(_PARETO, c if abs(c) > _NEARLY_ZERO else _NEARLY_ZERO),
    ),
    "lomax": (0.01, 1e6, lambda a: Form(_PARETO, 1 / a, factor=1 / a)),
    "pareto": (0.01, 1e6, lambda a: Form(_PARETO, 1 / a, shift=1.0, factor=1 / a)),
    "lognorm": (0.01, 10, lambda s: Form(_LOG_NORMAL, s)),
    "gamma": (0.05, 500, lambda a: Form(_GAMMA, a)),
    "erlang": (1, 500, lambda a: Form(_GAMMA, a)),
    "chi2": (0.1, 1000, lambda df: Form(_GAMMA, df / 2, factor=2.0)),
    "weibull_min": (0.1, 50, lambda c: Form(_WEIBULL, c)),
    "fisk": (1.01, 50, lambda c: Form(_LOG_LOGISTIC, c)),
    "t": (1.01, 500, lambda df: Form(_STUDENT, df)),
}


def form_of(name: str, shapes: tuple[float, ...]) -> Form | None:
    """For one of SciPy's own families, if it is known at this shape."""
    if not shapes or (name, shapes) == ("t", (1,)):
        return _WITHOUT_SHAPE.get("cauchy" if shapes else name)
    if name not in _NAMES:
        return None
    least, most, form = _NAMES[name]
    return form(shapes[0]) if least <= shapes[0] <= most else None

"""The functions psi that combine the risks, each with its reduction to the canonical problem."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.errors import InputError
from lpbounds.model.aggregates.maps import Layer, Logarithm, Transform
from lpbounds.model.aggregates.rules import Declared, Extreme, Rule
from lpbounds.model.aggregates.scales import (
    Blurred,
    Exponential,
    Scale,
    product_spacing,
    zero_stand_in,
)
from lpbounds.model.aggregates.user_function import (
    UserFunction,
    checked_vectorized,
    require_true_values,
)
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.risks.conversion import as_numbers, finite_vector, one_or_more
from lpbounds.model.risks.digits import Lost, lost_digits
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.exact import intended

MOST_MONOTONE_RISKS = 20
# Pairs of points at which each declared sign is tested. The test can only refuse a function.
_SIGN_PROBES = 1000
# In a product, more mass of the other sign than this would leave few brackets of any use.
MOST_OTHER_SIGN = 1e-3


@dataclass(frozen=True)
class Reduction:
    """psi(x) = scale(total of the transformed risks), where the total is the sum or a rule."""

    transforms: tuple[Transform, ...]
    rule: Rule | None = None
    scale: Scale = field(default_factory=Scale)

    def __call__(self, x: Floats) -> Floats:
        """psi at points of shape (n, m), also where a factor has its rarer sign."""
        if not self.scale.stray:
            return self._scaled_total(x)
        signs = np.where(np.array([[t.before] for t in self.transforms]) * x < 0, -1.0, 1.0)
        return np.asarray(signs.prod(axis=0) * self._scaled_total(signs * x))

    def _scaled_total(self, x: Floats) -> Floats:
        parts = np.array([t(row) for t, row in zip(self.transforms, x, strict=True)])
        return self.scale(parts.sum(axis=0) if self.rule is None else self.rule(parts))

    @property
    def is_additive(self) -> bool:
        return self.rule is None and not isinstance(self.scale, Exponential)


class Aggregate(ABC):
    # The names and the numbers of each argument that came as a Series.
    _series: tuple[tuple[tuple[str, ...], list[float]], ...] = ()

    @abstractmethod
    def reduce(self, marginals: Sequence[Marginal]) -> Reduction: ...

    def _note_series(self, *arguments: ArrayLike) -> None:
        series = tuple(
            (tuple(map(str, np.asarray(index))), as_numbers(argument, "The numbers").tolist())
            for argument in arguments
            if hasattr(index := getattr(argument, "index", None), "dtype")
        )
        object.__setattr__(self, "_series", series)

    def require_order_of(self, names: Sequence[str] | None) -> None:
        """Numbers go to the risks by their places, whereas pandas would match them by name."""
        for index, numbers in self._series:
            if names is None or tuple(names) == index or sorted(names) != sorted(index):
                continue
            by_name = dict(zip(index, numbers, strict=True))
            if [by_name[name] for name in names] != numbers:
                raise InputError(
                    "A Series in psi has the risks' names in another order. To match them by "
                    "name, pass series[list(risks)]. To go by place, pass series.to_numpy()."
                )


Psi = str | Aggregate
_T = TypeVar("_T")


def _per_risk(name: str, values: Sequence[_T], n: int) -> Sequence[_T]:
    if len(values) != n:
        raise InputError(f"There are {n} risks and {len(values)} {name}. Give one per risk.")
    return values


def _layer(
    weight: float, start: float = 0.0, least: float = -np.inf, most: float = np.inf
) -> Transform:
    g = Layer(abs(weight), start, least, most) if weight else Layer(1.0, 0.0, 0.0, 0.0)
    return Transform(1, None if g == Layer() else g, -1 if weight < 0 else 1)


@dataclass(frozen=True, init=False)
class WeightedSum(Aggregate):
    """psi(x) = w1 x1 + ... + wn xn, with weights of either sign.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> claims, hedge = [10, 20, 30, 40], [0, 0, 10, 20]
    >>> print(lpb.worst_var([claims, hedge], 0.6, psi=lpb.WeightedSum([1, -0.5])))
    worst_var(0.6) in [30, 30]
    """

    weights: tuple[float, ...]

    def __init__(self, weights: ArrayLike) -> None:
        object.__setattr__(self, "weights", tuple(finite_vector(weights, "The weights").tolist()))
        self._note_series(weights)

    def reduce(self, marginals: Sequence[Marginal]) -> Reduction:
        return Reduction(tuple(map(_layer, _per_risk("weights", self.weights, len(marginals)))))


@dataclass(frozen=True, init=False)
class Layers(Aggregate):
    """psi(x) = the sum of weight * min(max(x - deductible, 0), limit) over the risks.

    Each argument is one number for all risks, or one per risk.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> print(lpb.worst_var([stats.lomax(1)] * 3, 0.99, psi=lpb.Layers(deductibles=5, limits=10)))
    worst_var(0.99) in [30, 30]
    """

    deductibles: tuple[float, ...]
    limits: tuple[float, ...]
    weights: tuple[float, ...]
    _inexact = False  # whether a deductible lost digits as a float

    def __init__(
        self, deductibles: ArrayLike = 0, limits: ArrayLike = np.inf, weights: ArrayLike = 1
    ) -> None:
        tops = np.atleast_1d(as_numbers(limits, "The limits"))
        unlimited = tops == np.inf
        finite = finite_vector(np.where(unlimited, 0, tops), "The limits")
        if (finite < 0).any():
            raise InputError(f"A limit must not be negative, but one is {finite.min():g}.")
        for name, values in (
            ("deductibles", one_or_more(deductibles, "The deductibles")),
            ("limits", np.where(unlimited, np.inf, finite)),
            ("weights", one_or_more(weights, "The weights")),
        ):
            object.__setattr__(self, name, tuple(values.tolist()))
        lost = lost_digits(deductibles, np.array(self.deductibles))
        object.__setattr__(self, "_inexact", lost.inexact)
        self._note_series(deductibles, limits, weights)

    def reduce(self, marginals: Sequence[Marginal]) -> Reduction:
        n = len(marginals)
        columns = (
            values * n if len(values := getattr(self, name)) == 1 else _per_risk(name, values, n)
            for name in ("weights", "deductibles", "limits")
        )
        layers = list(zip(*columns, strict=True))
        # A deductible can cancel all the digits that a float holds.
        require_true_values(
            [m if d else None for m, (_, d, _) in zip(marginals, layers, strict=True)], "a layer"
        )
        transforms = tuple(_layer(w, d, 0.0, top) for w, d, top in layers)
        doubt = sum(
            Fraction(abs(w))
            * (_doubt_at(marginal, d) + _doubt_at(marginal, d + top) + self._cancelled(marginal, d))
            for marginal, (w, d, top) in zip(marginals, layers, strict=True)
        )
        return Reduction(transforms, None, Blurred(Fraction(doubt)) if doubt else Scale())

    def _cancelled(self, marginal: Marginal, deductible: float) -> Fraction:
        """A bound on the lost digits that subtracting the deductible can bring to the front.

        A float is within two spacings of its number, and beyond four deductibles little cancels.
        """
        if not (deductible and (self._inexact or Lost.by(marginal).inexact)):
            return Fraction(0)
        return Fraction(10 * math.ulp(deductible))


def _doubt_at(marginal: Marginal, edge: float) -> Fraction:
    """A long float within rounding of a layer's edge may have been meant to lie on it."""
    if not (isinstance(marginal, Atoms) and math.isfinite(edge)):
        return Fraction(0)
    reach = 4 * math.ulp(edge)
    near = marginal.values[slice(*marginal.values.searchsorted([edge - reach, edge + reach]))]
    return Fraction(2 * reach) * any(x != edge and intended(x) is None for x in near.tolist())


@dataclass(frozen=True, init=False)
class Monotone(Aggregate):
    """Any function that rises or falls in each argument.

    Parameters
    ----------
    func : callable
        Either ``func(x1, ..., xn)`` or ``func(x)``, written for one point or for arrays of them.
    signs : sequence of 1 and -1
        1 where the function is non-decreasing, -1 where it is non-increasing. The bracket rests on
        this claim. It is tested at many points, and a breach that is seen raises `InputError`.
    vectorized : bool, optional
        True says that each argument can be an array of m values, or x an array of shape (n, m),
        and that the m results do not depend on each other. The bracket then rests on that claim.
        False says that it takes one point. By default it is evaluated in a way that is right for
        both kinds, which is fast if it uses only arithmetic and NumPy's common functions.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> margin = lpb.Monotone(lambda x, y: x**2 - y, [1, -1])
    >>> print(lpb.max_prob_above([[1, 2, 3, 4], [0, 5, 10, 20]], 4, psi=margin))
    max_prob_above(4) in [0.75, 0.75]
    """

    func: Callable[..., object]
    signs: tuple[int, ...]
    vectorized: bool | None

    def __init__(
        self, func: Callable[..., object], signs: ArrayLike, *, vectorized: bool | None = None
    ) -> None:
        declared = finite_vector(signs, "The signs")
        if not callable(func) or not (np.abs(declared) == 1).all():
            raise InputError("Monotone takes a function, and for each risk a sign: 1 or -1.")
        if len(declared) > MOST_MONOTONE_RISKS:
            raise InputError(
                f"Monotone takes at most {MOST_MONOTONE_RISKS} risks. For more, write psi as a "
                "sum of functions of single risks, and pass those as the risks."
            )
        object.__setattr__(self, "func", func)
        object.__setattr__(self, "signs", tuple(map(int, declared)))
        object.__setattr__(self, "vectorized", checked_vectorized(vectorized))
        self._note_series(signs)

    def reduce(self, marginals: Sequence[Marginal]) -> Reduction:
        transforms = tuple(Transform(s) for s in _per_risk("signs", self.signs, len(marginals)))
        require_true_values(marginals)
        rng, count = np.random.default_rng(0), _SIGN_PROBES
        tails = 1 / (1 + np.exp(rng.normal(0, 3, (len(marginals), 2 * count))))
        points = np.array(
            [t.law(m).isf(u) for t, m, u in zip(transforms, marginals, tails, strict=True)]
        )
        low, high = np.sort(points.reshape(-1, 2, count), axis=1).transpose(1, 0, 2)
        probes = np.array(self.signs)[:, None] * low[:, : len(marginals) + 3]
        function = UserFunction(self.func, probes, self.vectorized)
        rule = Declared(function, self.signs, tuple(marginal.support for marginal in marginals))
        values = rule.rough(low)
        for i in range(len(marginals)):
            moved = np.where(np.arange(len(low))[:, None] == i, high, low)
            rule.require_order(low, moved, values, rule.rough(moved))
        return Reduction(transforms, rule)


@dataclass(frozen=True)
class Named(Aggregate):
    name: str

    def reduce(self, marginals: Sequence[Marginal]) -> Reduction:
        return _NAMED[self.name](marginals)


def _main_sign(marginal: Marginal) -> tuple[int, float]:
    """With an upper bound on the probability of the other sign."""
    low, high = marginal.support
    if not low < 0 < high:
        return -1 if low < 0 else 1, 0.0
    positive, negative = (float(m.above(np.zeros(1))[0]) for m in (marginal, marginal.negated))
    return (1, negative) if negative <= positive else (-1, positive)


def _quotient(marginals: Sequence[Marginal], powers: Sequence[int]) -> Reduction:
    """The product of the risks to the powers 1 or -1, by logarithms. 0 / 0 counts as 0."""
    found = {marginal: _main_sign(marginal) for marginal in dict.fromkeys(marginals)}
    signs, others = zip(*(found[marginal] for marginal in marginals), strict=True)
    if (stray := sum(map(Fraction, filter(None, others)), Fraction(0))) > MOST_OTHER_SIGN:
        raise InputError(
            f"Risk {np.argmax(others)} takes both signs, so a product or ratio is not monotone in "
            f"the other risks. The rarer signs have a probability of {float(stray):.3g} in all, "
            f"and at most {MOST_OTHER_SIGN:g} is negligible. Use risks of one sign; a ratio "
            "x / y >= s with y > 0 is x - s y >= 0."
        )
    sign = math.prod(signs)
    transforms = tuple(
        Transform(s, Logarithm(zero_stand_in(len(marginals), power)), sign * power)
        for s, power in zip(signs, powers, strict=True)
    )
    scale = Exponential(sign, len(marginals), *product_spacing(marginals, powers), stray)
    return Reduction(transforms, None, scale)


def _ratio(marginals: Sequence[Marginal]) -> Reduction:
    if len(marginals) != 2:
        raise InputError(f"A ratio takes 2 risks, not {len(marginals)}.")
    return _quotient(marginals, (1, -1))


_NAMED: dict[str, Callable[[Sequence[Marginal]], Reduction]] = {
    "sum": lambda marginals: Reduction((Transform(),) * len(marginals)),
    "product": lambda marginals: _quotient(marginals, [1] * len(marginals)),
    "ratio": _ratio,
    "max": lambda marginals: Reduction((Transform(),) * len(marginals), Extreme(largest=True)),
    "min": lambda marginals: Reduction((Transform(),) * len(marginals), Extreme(largest=False)),
}
NAMES = tuple(_NAMED)


def as_aggregate(psi: object) -> Aggregate:
    if isinstance(psi, Aggregate):
        return psi
    if isinstance(psi, str) and psi in _NAMED:
        return Named(psi)
    raise InputError(
        f"psi must be one of {', '.join(map(repr, NAMES))}, or a WeightedSum, Layers or "
        f"Monotone(func, signs), not {psi!r}."
    )

"""The kinds of risk that users pass, and their conversion to marginals."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Number

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.errors import InputError
from lpbounds.model.arguments import as_number
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.derived import zero_inflated
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.observations import law_of_observations
from lpbounds.model.marginals.upper_tail import known_from, law_of_quantiles, refusal
from lpbounds.model.risks.containers import (
    Labels,
    column_labels,
    index_labels,
    is_reordered,
    read_text,
    refuse_lookalike,
    refuse_one_array,
    warn_of_constants,
    warn_of_probabilities,
)
from lpbounds.model.risks.digits import Lost, lost_by_column, lost_digits
from lpbounds.model.risks.noise import SUM_TOLERANCE, without_noise, wrong_total
from lpbounds.model.risks.objects import from_method, from_object
from lpbounds.numerics.arrays import HUGE, Floats
from lpbounds.numerics.floats import Frame, as_float, as_floats, columns_of, is_frame
from lpbounds.numerics.quiet import warn_input

MOST_RISKS = 10_000

# A single risk is typed as an object: that is what a checker makes of a list of several kinds.
Risks = Iterable[object] | Mapping[str, object] | Frame
# A risk with the name that messages call it by.
Labelled = tuple[str, object]


@dataclass(frozen=True, init=False, eq=False)
class Discrete:
    """A risk that takes finitely many values.

    Parameters
    ----------
    values : array_like
        In any order. Repeated values are merged. Shape (m, k) makes a vector risk.
    probs : array_like, optional
        Their probabilities, equal by default. Short decimals and simple fractions are exact.
        Rounding noise, as from an FFT, is taken out with a warning.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> claim = lpb.Discrete([0, 100], [0.9, 0.1])
    >>> print(lpb.max_prob_above([claim, claim], 100))
    max_prob_above(100) in [0.2, 0.2]
    """

    values: Floats
    probs: Floats
    _lost: tuple[Lost, ...] = ()
    _components: Labels | None = None
    _index: object = None  # of the values, if they came as a Series

    def __init__(self, values: ArrayLike, probs: ArrayLike | None = None) -> None:
        nested = len(_shape(values)) == 2
        points = (finite_rows if nested else finite_vector)(values, "Discrete: values")
        weights = np.full(len(points), 1 / len(points))
        if probs is not None:
            weights = without_noise(finite_vector(probs, "Discrete: probs"), probs, "Discrete")
        if len(weights) != len(points):
            raise InputError(
                f"Discrete: {len(points)} values and {len(weights)} probabilities. "
                "Give one probability per value."
            )
        for name, array in (("values", points), ("probs", weights)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "_lost", tuple(lost_by_column(values, points)))
        object.__setattr__(self, "_components", column_labels(values))
        if hasattr(index := getattr(values, "index", None), "equals"):
            object.__setattr__(self, "_index", index)
        if is_reordered(index_labels(values), index_labels(probs)):
            warn_input(
                "Discrete: values and probs have the same index in different orders, and are "
                "paired by place. To pair them by label, pass probs.loc[values.index]. "
                "probs.to_numpy() avoids this warning."
            )


@dataclass(frozen=True)
class ZeroInflated:
    """A risk that is 0 with probability `p_zero`, and otherwise follows `severity`, any risk.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> print(lpb.best_var([lpb.ZeroInflated(0.99, stats.expon())] * 3, 0.99))
    best_var(0.99) in [0, 0]
    """

    p_zero: float
    severity: object

    def __post_init__(self) -> None:
        p_zero = float(self.p_zero) if isinstance(self.p_zero, bool) else self.p_zero
        if not 0 <= as_number("ZeroInflated: p_zero", p_zero) <= 1:
            raise InputError(f"ZeroInflated: p_zero must lie in [0, 1], not {self.p_zero!r}.")


def as_probabilities(weights: Floats, source: object, label: str) -> Floats:
    """Those of a float32 or float16 source add to 1 only as closely as its digits allow."""
    given = np.asarray(source).dtype
    if given.kind == "f" and SUM_TOLERANCE < abs(weights.sum() - 1) <= 4 * np.finfo(given).eps:
        weights = weights / weights.sum()
    return checked_probabilities(weights, label)


def checked_probabilities(probs: Floats, label: str) -> Floats:
    if not (probs >= 0).all():
        raise InputError(f"{label}: the probability {probs.min()} is not in [0, 1].")
    if abs(probs.sum() - 1) > SUM_TOLERANCE:
        raise wrong_total(probs.sum(), label)
    return probs


def as_numbers(data: object, label: str) -> Floats:
    try:
        return as_floats(read_text(data))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{label} must be numbers ({error}).") from error


def finite_vector(data: object, label: str) -> Floats:
    """A private copy of a non-empty list of finite numbers."""
    array = as_numbers(data, label)
    if array.ndim != 1:
        raise InputError(f"{label} must be one-dimensional, not of shape {array.shape}.")
    if not len(array):
        raise InputError(f"{label} are empty. Give at least one number.")
    if not -HUGE <= array.min() <= array.max() <= HUGE:
        first = int(np.argmin(np.abs(array) <= HUGE))
        found = "NaN" if np.isnan(array[first]) else array[first]
        raise InputError(
            f"{label} hold {found} at position {first}. Remove it: they must be finite numbers, "
            f"at most {HUGE:g} in size."
        )
    return array


def one_or_more(data: object, label: str) -> Floats:
    """Like `finite_vector`, but a single number will do."""
    return finite_vector(np.atleast_1d(as_numbers(data, label)), label)


def finite_rows(data: object, label: str) -> Floats:
    """A private copy of a table of finite numbers."""
    if len(_shape(data)) != 2:
        raise InputError(f"{label} must be rows of one length.")
    table = as_numbers(data, label)
    return finite_vector(table.ravel(), label).reshape(table.shape)


def _shape(data: object) -> tuple[int, ...]:
    try:
        return tuple(data.shape if hasattr(data, "shape") else np.asarray(data, dtype=object).shape)
    except ValueError:
        return ()


def as_marginal(risk: object, label: str, tails: bool = False) -> Marginal:
    """With `tails`, it may be known only above some level. The caller sees that this is enough."""
    law = _law_of(risk, label)
    if known_from(law) and not tails:
        raise refusal(law, "This needs the whole law.")
    return law


def _law_of(risk: object, label: str) -> Marginal:
    if isinstance(risk, Marginal):
        return risk
    if isinstance(risk, Discrete) and risk.values.ndim == 1:
        return risk._lost[0].noted_on(Atoms.weighted(risk.values, risk.probs))
    if (found := from_method(risk, label) or from_object(risk, label)) is not None:
        return found
    if isinstance(risk, Discrete) or hasattr(risk, "copula"):
        raise InputError(f"{label} is a vector, and this is for scalar risks.")
    if isinstance(risk, ZeroInflated):
        severity = _law_of(risk.severity, label)
        law = zero_inflated(as_float(risk.p_zero), severity)
        return Lost.by(severity).noted_on(law)
    refuse_lookalike(risk, label)
    if callable(risk):
        return law_of_quantiles(risk, label)
    if isinstance(risk, Number | np.bool_) or getattr(risk, "shape", None) == ():
        risk = [risk]
    if isinstance(risk, str | bytes) or not hasattr(risk, "__len__"):
        raise InputError(
            f"{label}: a {type(risk).__name__} is not a risk. Pass a SciPy distribution, "
            "an object with cdf and ppf, a quantile function, an array of observations, Discrete "
            "or ZeroInflated."
        )
    values = finite_vector(risk, f"{label}: the observations")
    warn_of_probabilities(risk, values, label)
    return lost_digits(risk, values).noted_on(law_of_observations(values))


def _named(risks: object) -> Iterable[tuple[object, object]]:
    if hasattr(type(risks), "collect"):
        raise InputError(
            f"risks is a {type(risks).__name__}, with no data yet. Call its collect()."
        )
    if isinstance(risks, Mapping):
        return risks.items()
    if is_frame(risks):
        return columns_of(risks)
    refuse_one_array(risks)
    if isinstance(risks, str | bytes | os.PathLike):
        raise InputError("risks must be a list of risks. For a file, use read_observations.")
    if not isinstance(risks, Iterable):
        raise InputError("risks must be a list of risks. Write [risk] for a single one.")
    return enumerate(risks)


def labelled(risks: object) -> list[Labelled]:
    """Each risk with the name that messages call it by."""
    pairs = ((f"risk {name!r}", risk) for name, risk in _named(risks))
    found = [pair for pair, _ in zip(pairs, range(MOST_RISKS + 1), strict=False)]
    if not found:
        raise InputError("There are no risks. Pass at least one.")
    warn_of_constants(risks, [risk for _, risk in found])
    return found


def as_marginals(risks: Risks, tails: bool = False) -> tuple[Marginal, ...]:
    """One marginal per risk. Risks with the same law get the same object."""
    return marginals_of(labelled(risks), tails)


def marginals_of(pairs: list[Labelled], tails: bool = False) -> tuple[Marginal, ...]:
    if len(pairs) > MOST_RISKS:
        raise InputError(f"There are more than {MOST_RISKS:,} risks. Combine some of them first.")
    by_identity: dict[int, Marginal] = {}
    by_law: dict[Hashable, Marginal] = {}
    for label, risk in pairs:
        if id(risk) not in by_identity:
            marginal = as_marginal(risk, label, tails)
            shared = by_law.setdefault(marginal.key, marginal)
            by_identity[id(risk)] = Lost.by(marginal).noted_on(shared)
    return tuple(by_identity[id(risk)] for _, risk in pairs)

"""Marginals from SciPy's newer random variables.

A transformed variable does not show whether it uses a formula or quadrature. So it is taken apart,
down to families that are known, and put together again. That reads private attributes: where they
are not as expected, the variable's public methods are used, with the accuracy of quadrature.
"""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.families.stock import (
    LAW_METHODS,
    Stock,
    is_stock,
    parameter,
    shape_names,
    support_of,
)
from lpbounds.model.marginals.distribution import (
    NUMERICAL,
    SUMMED,
    Accuracy,
    Distribution,
    Functions,
)
from lpbounds.model.marginals.integrals import Integrals
from lpbounds.model.marginals.marginal import Marginal, Same
from lpbounds.model.risks import composed
from lpbounds.model.risks.counts import CountLaw
from lpbounds.model.risks.custom import custom_counts, custom_distribution, stated_integrals


def _kinds(variable: Any) -> set[str]:
    return {kind.__name__ for kind in type(variable).__mro__ if _is_scipys(kind)}


def _is_scipys(kind: type) -> bool:
    return kind.__module__.startswith("scipy.stats")


def is_variable(risk: Any) -> bool:
    return bool(_kinds(risk) & {"ContinuousDistribution", "DiscreteDistribution", "Mixture"})


def from_variable(variable: Any, label: str) -> Marginal:
    support_of(variable.support, label)
    key, parameters = Same(variable), _parameters(variable)
    if "DiscreteDistribution" not in _kinds(variable):
        return _continuous(variable, parameters, key, label).checked()
    if _own_kind(variable) == "Binomial":
        return Stock.of("binom", parameters, label).marginal(key, label)
    if (family := _wrapped_family(variable)) is None:
        sf, cdf = (f if _has_formula(variable) else None for f in (variable.ccdf, variable.cdf))
        support = support_of(variable.support, label)
        law = CountLaw(variable.pmf, sf, cdf, support, SUMMED, _stated(variable, support))
        return law.marginal(0.0, key, label)
    if is_stock(family):
        return Stock.of(family.name, parameters, label).marginal(key, label)
    return custom_counts(family, parameters, key, label)


def _parameters(variable: Any) -> dict[str, Any]:
    """A transformed variable holds those of the variables inside it too."""
    return dict(getattr(variable, "_parameters", {}))


def _own_kind(variable: Any) -> str:
    """The name of its class, if that is SciPy's and no method was replaced."""
    plain = _is_scipys(type(variable)) and LAW_METHODS.isdisjoint(vars(variable))
    return type(variable).__name__ if plain else ""


def _wrapped_family(variable: Any) -> Any:
    """The older family from which `make_distribution` made the variable's class, if it did."""
    from scipy import stats

    for name in ("_pdf_formula", "_pmf_formula", "_cdf_formula", "_logpdf_formula"):
        owner = getattr(vars(type(variable)).get(name), "__self__", None)
        if _own_kind(variable) and isinstance(owner, stats.rv_continuous | stats.rv_discrete):
            return owner
    return None


def _continuous(
    variable: Any, parameters: dict[str, Any], key: Hashable, label: str
) -> Distribution:
    try:
        law = _taken_apart(variable, parameters, key, label)
    except (AttributeError, KeyError):
        law = None
    return law or _opaque(variable, key, label)


def _taken_apart(
    variable: Any, parameters: dict[str, Any], key: Hashable, label: str
) -> Distribution | None:
    def numbers(*names: str) -> list[float]:
        return [parameter(parameters[name], label) for name in names]

    def inner() -> Distribution:
        return _continuous(variable._dist, parameters, key, label)

    match _own_kind(variable):
        case "StandardNormal" | "Logistic" as kind:
            return Stock("logistic" if kind == "Logistic" else "norm", ()).continuous(key, label)
        case "Normal":
            mu, sigma = numbers("mu", "sigma")
            return Stock("norm", (), mu, sigma).continuous(key, label)
        case "Uniform":
            low, high = numbers("a", "b")
            return composed.uniform(low, high, key, label)
        case "Mixture":
            parts = [
                _continuous(part, _parameters(part), key, label) for part in variable.components
            ]
            return composed.mixture([parameter(w, label) for w in variable.weights], parts)
        case "ShiftedScaledDistribution":
            loc, scale = numbers("loc", "scale")
            if scale == 0:
                raise InputError(f"{label}: it is multiplied by 0. Pass the constant instead.")
            return composed.scaled(inner(), loc, scale)
        case "FoldedDistribution":
            return composed.folded(inner())
        case "TruncatedDistribution":
            return composed.truncated(inner(), *numbers("lb", "ub"))
        case "OrderStatisticDistribution":
            return composed.order_statistic(inner(), *numbers("r", "n"))
        case "MonotonicTransformedDistribution":
            return _monotone(variable, inner(), parameters, label)
    if (family := _wrapped_family(variable)) is None:
        return None
    shapes = {name: parameters[name] for name in shape_names(family)}
    if is_stock(family):
        return Stock.of(family.name, shapes, label).continuous(key, label)
    return custom_distribution(family, shapes, key, label)


def _monotone(
    variable: Any, base: Distribution, parameters: dict[str, Any], label: str
) -> Distribution:
    law = composed.monotone(base, variable._g, variable._h, variable._increasing)
    kind = _own_kind(variable._dist)
    if variable._g is np.exp and kind in ("Normal", "StandardNormal"):
        given = parameters if kind == "Normal" else {"mu": 0.0, "sigma": 1.0}
        mu, sigma = (parameter(given[name], label) for name in ("mu", "sigma"))
        if abs(mu) < 700:
            return Stock("lognorm", (sigma,), 0.0, math.exp(mu)).continuous(law.key, label)
    return law


def _opaque(variable: Any, key: Hashable, label: str) -> Distribution:
    support, own = support_of(variable.support, label), [variable.ccdf, variable.cdf]
    if "Mixture" not in _kinds(variable):
        own += [variable.iccdf, variable.icdf]
    plain = _kinds(variable).isdisjoint({"Mixture", "TransformedDistribution"})
    accuracy = Accuracy() if plain and _has_formula(variable) else NUMERICAL
    integrals = _stated(variable, support) if plain else Integrals()
    return Distribution(Functions.foreign(label, *own), support, key, label, accuracy, integrals)


def _stated(variable: Any, support: tuple[float, float]) -> Integrals:
    """A user's subclass of one of SciPy's families may inherit the formulas of another law."""
    if _kinds(variable) & {"Normal", "Uniform", "Logistic", "Binomial"} or (
        "CustomDistribution" in _kinds(variable) and not _own_kind(variable)
    ):
        return Integrals()

    def central(order: int) -> Any:
        return variable.moment(2, kind="central", method="formula") if order == 2 else None

    return stated_integrals(
        central, lambda order: variable.moment(order, method="formula"), support
    )


def _has_formula(variable: Any) -> bool:
    """Whether the distribution function comes from a formula, and not from quadrature or sums."""
    point = float(np.clip(0.0, *np.ravel(variable.support())))
    for function in (variable.cdf, variable.ccdf, variable.logcdf):
        try:
            with np.errstate(all="ignore"):
                function(point, method="formula")
        except NotImplementedError:
            continue
        return True
    return False

"""Marginals from SciPy's distributions, frozen or of the newer kind."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats, Function
from lpbounds.model.atoms import Atoms, exact_counts
from lpbounds.model.derived import Shifted
from lpbounds.model.distribution import Counts, Distribution, Functions
from lpbounds.model.families import Integrals, closed_forms, own_moments
from lpbounds.model.foreign import Foreign
from lpbounds.model.marginal import ABSOLUTE_ERROR, Marginal

# Allowed when a distribution function comes from quadrature or an asymptotic series.
NUMERICAL_ERROR = 1e-7
_NUMERICAL_FAMILIES = frozenset(
    {"genhyperbolic", "geninvgauss", "kstwo", "norminvgauss", "studentized_range", "vonmises_line"}
)
_MOST_LISTED_ATOMS = 2000


def is_scipy(risk: Any) -> bool:
    return all(hasattr(risk, name) for name in ("cdf", "support")) and (
        hasattr(risk, "sf") or hasattr(risk, "ccdf")
    )


def from_scipy(risk: Any, label: str) -> Marginal:
    from scipy import stats

    if isinstance(risk, type):
        raise InputError(f"{label}: {risk.__name__} is a class. Call it with its parameters.")
    if isinstance(risk, stats.rv_continuous | stats.rv_discrete):
        if risk.numargs:
            raise InputError(f"{label}: {risk.name} needs parameters: {risk.name}({risk.shapes}).")
        risk = risk()
    frozen = isinstance(getattr(risk, "dist", None), stats.rv_continuous | stats.rv_discrete)
    if not frozen:
        return _with(_modern(risk, label), _modern_integrals(risk))
    marginal = _frozen(risk, label)
    if _is_stock(risk.dist):
        parameters = {name: np.asarray(x).tolist() for name, x in _parameters(risk).items()}
        marginal.scipy_call = risk.dist.name, parameters
    return marginal


def _is_stock(family: Any) -> bool:
    from scipy import stats

    return type(vars(stats).get(family.name)) is type(family)


def stock_families() -> dict[str, Any]:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    return {name: family for name, family in vars(stats).items() if isinstance(family, kinds)}


def _parameters(risk: Any) -> dict[str, Any]:
    shapes = risk.dist.shapes.replace(",", " ").split() if risk.dist.shapes else []
    return dict(zip([*shapes, "loc", "scale"], risk.args, strict=False)) | dict(risk.kwds)


def _with(marginal: Marginal, integrals: Integrals) -> Marginal:
    if isinstance(marginal, Distribution):
        marginal.integrals = integrals
    return marginal


def _modern_integrals(risk: Any) -> Integrals:
    if not (hasattr(risk, "mean") and hasattr(risk, "variance")):
        return Integrals()
    try:
        from_formula = not np.isnan(risk.moment(1, method="formula"))
    except (NotImplementedError, ValueError, TypeError):
        from_formula = False
    formula = from_formula and not hasattr(risk, "components")
    return Integrals(own_moments(risk.mean, risk.variance), from_formula=formula)


def _frozen(risk: Any, label: str) -> Marginal:
    from scipy import stats

    family, parameters = risk.dist, _parameters(risk)
    label = f"{label}, {family.name}({', '.join(f'{k}={v}' for k, v in parameters.items())})"
    support = _support(risk, label)
    key: Hashable = risk
    base = stats.rv_discrete if isinstance(family, stats.rv_discrete) else stats.rv_continuous
    formula = _defines(family, base, "_stats") or _defines(family, base, "_munp")
    integrals = Integrals(own_moments(risk.mean, risk.var), from_formula=formula)
    if _is_stock(family):
        integrals = closed_forms(risk, parameters) or integrals
        key = (family.name, *((k, *np.ravel(v).tolist()) for k, v in sorted(parameters.items())))

    if isinstance(family, stats.rv_discrete):
        shift = float(parameters.pop("loc", 0))
        if hasattr(family, "xk"):
            return Atoms.weighted(np.asarray(family.xk, dtype=float) + shift, family.pk)
        if shift % 1:
            return Shifted(_frozen(family(**parameters), label), shift)
        error = ABSOLUTE_ERROR if _defines(family, stats.rv_discrete, "_sf") else 1e-13
        return _with(_counts(risk, risk.sf, support, key, label, error), integrals)

    closed = _defines(family, stats.rv_continuous, "_cdf")
    numerical = not closed or family.name in _NUMERICAL_FAMILIES
    # SciPy's fallback inverts one point at a time; ours is vectorised.
    invertible = _defines(family, stats.rv_continuous, "_ppf")
    own = (risk.sf, risk.cdf, risk.isf, risk.ppf) if invertible else (risk.sf, risk.cdf)
    error = NUMERICAL_ERROR if numerical else ABSOLUTE_ERROR
    return _with(
        _checked(Distribution(_functions(label, *own), support, key, label, error)), integrals
    )


def _modern(risk: Any, label: str) -> Marginal:
    label = f"{label}, {type(risk).__name__}"
    support = _support(risk, label)
    sf = risk.ccdf if hasattr(risk, "ccdf") else risk.sf
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(risk).__mro__):
        return _counts(risk, sf, support, risk, label, 1e-13)
    invertible = hasattr(risk, "iccdf") and not hasattr(risk, "components")
    own = (sf, risk.cdf, risk.iccdf, risk.icdf) if invertible else (sf, risk.cdf)
    error = ABSOLUTE_ERROR if _has_formula(risk) else NUMERICAL_ERROR
    return _checked(Distribution(_functions(label, *own), support, risk, label, error))


def _has_formula(risk: Any) -> bool:
    """Whether the distribution function comes from a formula and not from quadrature."""
    if hasattr(risk, "components"):
        return all(map(_has_formula, risk.components))
    if not hasattr(risk, "ccdf"):
        return True
    for function in (risk.cdf, risk.ccdf, risk.logcdf):
        try:
            with np.errstate(all="ignore"):
                function(float(np.clip(0.5, *risk.support())), method="formula")
        except NotImplementedError:
            continue
        return True
    return False


def _counts(
    risk: Any, sf: Function, support: tuple[float, float], key: Hashable, label: str, error: float
) -> Marginal:
    if support[1] - support[0] < _MOST_LISTED_ATOMS:
        values = np.arange(support[0], support[1] + 1)
        counts = exact_counts(Foreign(risk.pmf, f"{label}: pmf")(values))
        if counts is not None and counts.all():
            return Atoms(values, counts)

    def stepped(function: Function) -> Function:
        def at_integers(x: Floats) -> Floats:
            distinct, where = np.unique(np.floor(x), return_inverse=True)
            return function(distinct)[where]

        return at_integers

    # Some families' own quantile searches do not return in the far tail.
    functions = _functions(label, stepped(sf), stepped(risk.cdf))
    return _checked(Counts(functions, support, key, label, error))


def _functions(label: str, *own: Function) -> Functions:
    names = ("sf", "cdf", "isf", "ppf")
    sf, cdf, *inverses = (Foreign(f, f"{label}: {n}") for f, n in zip(own, names, strict=False))
    return Functions(sf, cdf, *(inverses or (None, None)))


def _defines(family: Any, base: type, method: str) -> bool:
    return getattr(type(family), method) is not getattr(base, method)


def _support(risk: Any, label: str) -> tuple[float, float]:
    try:
        with np.errstate(all="ignore"):
            low, high = risk.support()
    except (TypeError, ValueError) as error:
        raise InputError(f"{label}: the parameters are not valid ({error}).") from error
    if np.size(low) != 1 or np.size(high) != 1:
        raise InputError(f"{label}: the parameters are arrays. Pass one distribution per risk.")
    low, high = float(np.ravel(low)[0]), float(np.ravel(high)[0])
    if not (low <= high and low < np.inf and high > -np.inf):
        raise InputError(f"{label}: the parameters are not valid. See SciPy's page on this family.")
    return low, high


def _checked(marginal: Distribution) -> Distribution:
    marginal.check()
    return marginal

"""Marginals from other libraries' objects, which are known by their methods alone."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.families.scipy_types import Law
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.distribution import SUMMED, Accuracy, Distribution, Functions
from lpbounds.model.marginals.integrals import Integrals
from lpbounds.model.marginals.marginal import Marginal, Same
from lpbounds.model.marginals.quantile import from_above, support_shown_by
from lpbounds.model.marginals.with_atoms import WithAtoms
from lpbounds.model.risks.from_scipy import from_scipy, is_scipy, is_unchanged
from lpbounds.model.risks.gridded import from_grid, from_steps
from lpbounds.model.risks.stated import attribute_numbers, stated_moments
from lpbounds.model.risks.wrappers import scipy_law_of, wrapped_law
from lpbounds.model.risks.zero_modified import from_zero_modified
from lpbounds.numerics.arrays import Floats, Function
from lpbounds.numerics.casting import casts_batches
from lpbounds.numerics.foreign import Foreign, Pointwise
from lpbounds.numerics.quiet import warn_input

_QUANTILE_METHODS = ("ppf", "icdf", "inv_cdf", "quantile", "q")
_LEVELS = np.array([0.9, 0.01, 0.5, 0.999, 0.25])
# A tail that is 1 less the other is known only to within this.
_NO_MASS = SUMMED.absolute
# Beyond the quantiles at these levels there must be little mass, and this much is not little.
_OUTER_LEVELS, _MUCH = np.array([1e-6, 1 - 1e-6]), 1e-3

Method = Callable[..., object]
_METHODS_ARE_FUNCTIONS: ContextVar[bool] = ContextVar("methods_are_functions", default=False)


@contextmanager
def methods_as_functions() -> Iterator[None]:
    """Files of format 1 were made for `law.ppf` as a function like any other."""
    token = _METHODS_ARE_FUNCTIONS.set(True)
    try:
        yield
    finally:
        _METHODS_ARE_FUNCTIONS.reset(token)


def from_method(function: object, label: str) -> Marginal | None:
    """The law whose quantile method it is, if that says more than the function alone."""
    if _METHODS_ARE_FUNCTIONS.get():
        return None
    if is_scipy(law := scipy_law_of(function)):
        return from_scipy(law, label)
    if not (inspect.ismethod(function) and function.__name__ in _QUANTILE_METHODS):
        return None
    owner = function.__self__
    if is_unchanged(inner := wrapped_law(owner)) and is_scipy(inner):
        return from_scipy(inner, label) if function.__name__ == "ppf" else None
    if function.__name__ == "ppf" and (counts := from_zero_modified(owner, label)) is not None:
        return counts
    atoms = from_grid(owner, f"{label}, {type(owner).__name__}")
    return atoms if atoms is not None and _inverts(function, atoms, label) else None


def _inverts(method: Method, atoms: Atoms, label: str) -> bool:
    """Halfway up some jumps, where a method that interpolates the grid differs."""
    x = atoms.isf(_LEVELS)
    levels = 1 - (atoms.at_least(x) + atoms.above(x)) / 2
    return np.array_equal(Foreign(Pointwise(method), f"{label}: the quantile function")(levels), x)


def from_object(risk: object, label: str) -> Marginal | None:
    """None if it does not have the methods of a distribution."""
    if is_scipy(risk) and not _is_layered(risk):
        grid = None if type(risk).__module__.startswith("scipy.") else from_grid(risk, label)
        return grid or from_scipy(risk, label)
    law = risk if _has_tail(risk) else _model_of(risk)
    if not _has_tail(law):
        return None
    name = f"{label}, {type(law).__name__}"
    if isinstance(law, type):
        raise InputError(f"{label}: {law.__name__} is a class. Call it with its parameters.")
    if (atoms := from_grid(law, name)) is not None:
        return atoms
    if (ppf := _method(law, *_QUANTILE_METHODS)) is None:
        return None
    if _is_layered(law):
        return _of_layer(law, ppf, name)
    if is_unchanged(inner := wrapped_law(law)) and is_scipy(inner):
        return from_scipy(inner, label)
    if (counts := from_zero_modified(law, name)) is not None:
        return counts
    return _by_methods(law, _method(law, "sf", "ccdf"), _method(law, "cdf"), ppf, name)


def _method(owner: object, *names: str) -> Method | None:
    return next(filter(callable, (getattr(owner, name, None) for name in names)), None)


def _has_tail(risk: object) -> bool:
    return _method(risk, "cdf", "sf") is not None


def _model_of(risk: object) -> object:
    """A severity or a frequency of gemact holds its law as `model`, made by `dist` from `par`.

    Anything else with a `model`, such as a policy or a quantile function, may well change it.
    """
    model = getattr(risk, "model", None)
    is_held = type(model) is getattr(risk, "dist", None) and hasattr(risk, "par")
    return model if is_held and not callable(risk) else None


def _is_layered(risk: object) -> bool:
    """A severity of `aggregate` is a layer of the law `fz`.

    It is a subclass of `rv_continuous`, but it has atoms, and finds its moments by quadrature.
    """
    return all(hasattr(risk, name) for name in ("fz", "limit", "attachment"))


def _of_layer(risk: object, ppf: Method, label: str) -> Marginal:
    """Its `cdf` cancels digits, so only `sf` is used."""
    whole, limit, attachment = (getattr(risk, name) for name in ("fz", "limit", "attachment"))
    sf = _method(risk, "sf")
    if getattr(risk, "sev_name", None) in ("dhistogram", "fixed"):
        warn_input(
            f"{label} spreads each of its values over a tiny interval below it, so it never "
            "reaches a threshold by a tie. To keep ties, pass Discrete(values, probs)."
        )
    if (attachment, limit) == (0, np.inf) and is_unchanged(whole) and sf is not None:
        x = np.append(whole.ppf(_LEVELS), whole.isf([1e-15, 1e-100]))
        if whole.support()[0] >= 0 and np.array_equal(np.asarray(sf(x)), whole.sf(x)):
            return from_scipy(whole, label)
    layer = _by_methods(risk, sf, None, ppf, label, (0.0, float(limit)))
    if isinstance(layer, Distribution):
        is_open = limit == np.inf and is_unchanged(whole)
        layer.integrals = (
            _beyond(layer, whole, float(attachment), label) if is_open else Integrals()
        )
    return layer


def _beyond(layer: Distribution, whole: Law, attachment: float, label: str) -> Integrals:
    """An unlimited layer's tail is at most that of the whole law, given that it is reached."""
    base = from_scipy(whole, label)
    reached, x = float(base.at_least(np.array([attachment]))[0]), layer.isf(_LEVELS)
    if not (isinstance(base, Distribution) and reached > 0):
        return Integrals()
    if (layer.at_least(x[x > 0]) * reached > base.above(x[x > 0] + attachment)).any():
        return Integrals()
    return base.integrals.scaled(-attachment, 1.0).dominating(1 / reached)


def _by_methods(
    risk: object,
    own_sf: Method | None,
    own_cdf: Method | None,
    own_ppf: Method,
    label: str,
    ends: tuple[float, float] | None = None,
) -> Marginal:
    """The law is that of `sf` and `cdf`, which must confirm the `ends` that `ppf` shows."""
    ppf = _batched(own_ppf, _LEVELS, f"{label}: ppf")
    points = ppf(_LEVELS)
    points = points[np.isfinite(points)]
    sf, cdf = (
        None if own is None else _batched(own, points, f"{label}: {name}")
        for own, name in ((own_sf, "sf"), (own_cdf, "cdf"))
    )
    functions = Functions(sf or _complement(cdf), cdf or _complement(sf), from_above(ppf), ppf)
    support = _confirmed(ends or support_shown_by(ppf), functions)
    if not np.isfinite(support).all():
        low, high = _confirmed(tuple(attribute_numbers(risk, "support", count=2)), functions)
        support = max(support[0], low), min(support[1], high)
    if (atoms := from_steps(functions.cdf, ppf, support, label)) is not None:
        return atoms
    accuracy = Accuracy() if sf and cdf else SUMMED
    integrals = Integrals(cache(lambda: stated_moments(risk, law)))
    law: WithAtoms = WithAtoms(functions, support, Same(risk), label, accuracy, integrals)
    _require_whole_mass(law, ppf)
    return law.checked()


def _batched(method: Method, points: Floats, description: str) -> Function:
    """It gets whole arrays if it is seen to take them as SciPy's methods do."""
    pointwise = Pointwise(method)
    singly, at_once = Foreign(pointwise, description), Foreign(pointwise.unproved, description)
    expected = singly(points)
    try:
        agree = np.allclose(at_once(points), expected, rtol=1e-12, atol=0, equal_nan=True)
    except InputError:
        return singly
    return at_once if agree and not casts_batches(method) else singly


def _complement(tail: Function | None) -> Function:
    assert tail is not None
    return lambda x: 1 - tail(x)


def _confirmed(ends: tuple[float, float], functions: Functions) -> tuple[float, float]:
    def holds(end: float, tail: Function, side: int) -> bool:
        try:
            beyond = end + side * max(abs(end) * 1e-14, 1e-300)
            return bool(np.isfinite(end) and tail(np.array([beyond]))[0] <= _NO_MASS)
        except InputError:
            # A formula can fail outside its range. If it fails inside, that is met later.
            return True

    low, high = ends
    return (
        low if holds(low, functions.cdf, -1) else -np.inf,
        high if holds(high, functions.sf, 1) else np.inf,
    )


def _require_whole_mass(law: Distribution, ppf: Function) -> None:
    """A cdf that stops short of 0 or 1 would pass for a law with mass at infinity."""
    low, high = np.nan_to_num(ppf(_OUTER_LEVELS), posinf=0.0, neginf=0.0)
    reach = 1e3 * (high - low + abs(low) + abs(high) + 1)
    far = np.array([low - reach, high + reach])
    if law.at_least(far[:1])[0] < 1 - _MUCH or law.above(far[1:])[0] > _MUCH:
        raise InputError(
            f"{law.label}: its cdf does not rise from 0 to 1. Mend the function, or pass "
            "Discrete(values, probs), a quantile function or a sample instead."
        )

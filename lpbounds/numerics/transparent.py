"""Lets `traced` follow a function through library calls that are known to be elementwise.

SciPy's distributions and interpolators begin by making an array of their argument, which ends a
trace. Yet `lambda u: stats.gamma.ppf(u, 2)` is the most common quantile function, and a loop over
it is a thousand times slower. So the trace runs on a copy of the function, in which the names of
such objects stand for wrappers. The function itself is left as it is.
"""

import dis
import inspect
import operator
from collections.abc import Callable
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_METHODS = frozenset({"ppf", "isf", "cdf", "sf", "icdf", "iccdf", "ccdf"})
_INTERPOLATORS = frozenset({"interp1d", "PPoly", "BPoly", "BSpline", "UnivariateSpline"})
_MODULES = frozenset({"numpy", "scipy", "scipy.stats"})
# How far helpers within helpers are followed, and the longest list that is looked into.
_DEPTH, _LONGEST = 4, 64


def is_elementwise(function: Any) -> bool:
    """Whether a library documents that it treats each entry of its argument by itself."""
    if inspect.ismethod(function):
        owner, name = function.__self__, function.__name__
        if not _is_from(function.__func__, "scipy.stats", "pandas"):
            return False
        return is_distribution(owner) if name in _METHODS else _is_series_quantile(owner, name)
    if isinstance(function, np.ufunc):
        return function.signature is None and function.nin == function.nout == 1
    if type(function) is np.vectorize:
        return function.signature is None and not function.excluded
    if type(function) in (np.poly1d, np.polynomial.Polynomial):
        return True
    kinds = {kind.__name__ for kind in type(function).__mro__}
    return _is_from(type(function), "scipy.interpolate") and bool(kinds & _INTERPOLATORS)


def _is_from(thing: Any, *packages: str) -> bool:
    return str(getattr(thing, "__module__", "")).startswith(packages)


def _is_series_quantile(owner: Any, name: str) -> bool:
    return name == "quantile" and type(owner).__name__ == "Series"


def is_distribution(thing: Any) -> bool:
    """One of SciPy's distributions or families, with no array among its parameters."""
    kinds = {kind.__name__ for kind in type(thing).__mro__ if _is_from(kind, "scipy.stats")}
    if "rv_frozen" in kinds:
        return _are_numbers(*thing.args, *thing.kwds.values())
    if kinds & {"ContinuousDistribution", "DiscreteDistribution", "Mixture"}:
        return np.ndim(thing.support()[0]) == 0
    return "rv_generic" in kinds


def _are_numbers(*values: Any) -> bool:
    return all(isinstance(value, int | float | str | np.number) for value in values)


def _is_traced(value: Any) -> bool:
    return type(value).__module__ == "lpbounds.numerics.elementwise"


class _AsUfunc:
    """What a traced value needs to see in order to apply a function to each of its points."""

    signature, nout = None, 1

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __call__(self, data: Any) -> Any:
        return np.asarray(self._function(data.ravel())).reshape(data.shape)


def _lifted(function: Callable[..., Any], tables: int = 0) -> Callable[..., Any]:
    """For a function that is elementwise in the argument after its first few, which are lists."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        before, (point, *after) = arguments[:tables], arguments[tables:] or (None,)
        if not (_is_traced(point) and _are_numbers(*after, *keywords.values())):
            return function(*arguments, **keywords)
        if any(np.asarray(table).ndim != 1 for table in before):
            return function(*arguments, **keywords)
        each = _AsUfunc(lambda data: function(*before, data, *after, **keywords))
        return point.__array_ufunc__(each, "__call__", point)

    return call


def _as_array(make: Callable[..., Any], value: Any, /, *arguments: Any, **keywords: Any) -> Any:
    kinds = [*arguments, *keywords.values()]
    if _is_traced(value) and value.dtype == float and kinds in ([], [float], [np.float64]):
        return value
    return make(value, *arguments, **keywords)


class _View:
    """A module or a distribution, whose members are made transparent as they are named."""

    def __init__(self, original: Any, depth: int) -> None:
        self._held = original, depth

    def __getattribute__(self, name: str) -> Any:
        original, depth = object.__getattribute__(self, "_held")
        return transparent(getattr(original, name), depth)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        original, depth = object.__getattribute__(self, "_held")
        return transparent(original(*arguments, **keywords), depth)


def transparent(value: Any, depth: int = _DEPTH) -> Any:
    """Something that behaves as the value does, and that a trace can follow further."""
    if depth < 0 or isinstance(value, np.ufunc | np.ndarray | int | float):
        return value
    if value is np.asarray or value is np.array or value is np.asanyarray:
        return partial(_as_array, value)
    if value is np.quantile or value is np.percentile or value is np.searchsorted:
        return _lifted(value, tables=1)
    if is_elementwise(value):
        return _lifted(value)
    if is_distribution(value) or (isinstance(value, ModuleType) and value.__name__ in _MODULES):
        return _View(value, depth)
    if type(value) is partial:
        return partial(transparent(value.func, depth - 1), *value.args, **value.keywords)
    if type(value) in (list, tuple) and len(value) <= _LONGEST:
        items = [transparent(item, depth - 1) for item in value]
        return value if all(map(operator.is_, items, value)) else type(value)(items)
    if type(value) is FunctionType and not _is_from(value, "numpy", "scipy", "pandas"):
        return _copy(value, depth - 1)
    return value


def _copy(function: FunctionType, depth: int) -> FunctionType:
    """If the function assigns to a name outside itself, a copy would not behave as it does."""
    if _assigns_outside(function.__code__):
        return function
    scope = function.__globals__
    used = {name: scope[name] for name in _names(function.__code__) if name in scope}
    try:
        held = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:
        return function
    copy = FunctionType(
        function.__code__,
        scope | {name: transparent(value, depth) for name, value in used.items()},
        function.__name__,
        tuple(transparent(value, depth) for value in function.__defaults__ or ()),
        tuple(CellType(transparent(value, depth)) for value in held),
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    vars(copy).update(vars(function))
    return copy


def _nested(code: CodeType) -> list[CodeType]:
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [code, *(part for constant in inner for part in _nested(constant))]


def _names(code: CodeType) -> set[str]:
    return {name for part in _nested(code) for name in part.co_names}


@lru_cache(maxsize=256)
def _assigns_outside(code: CodeType) -> bool:
    return any(
        step.opname == "STORE_GLOBAL"
        or (step.opname == "STORE_DEREF" and step.argval in code.co_freevars)
        for part in _nested(code)
        for step in dis.get_instructions(part)
    )

"""What only stands for a distribution: one of its methods, or an object that passes calls on."""

import functools
import inspect
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from lpbounds.model.risks.from_scipy import is_unchanged
from lpbounds.numerics.foreign import FAILURES
from lpbounds.numerics.quiet import no_warnings

_INVERSES = frozenset({"ppf", "isf", "icdf", "iccdf"})
_LEVELS = np.array([0.001, 0.3, 0.5, 0.9, 0.999999])


def scipy_law_of(function: object) -> object | None:
    """The law of SciPy whose own quantile method this is, with the parameters of a `partial`."""
    keywords: dict[str, object] = {}
    if type(function) is functools.partial and not function.args:
        keywords, function = function.keywords, function.func
    if not (inspect.ismethod(function) and function.__name__ in _INVERSES):
        return None
    law = function.__self__
    if not (function.__func__.__module__.startswith("scipy.stats") and is_unchanged(law)):
        return None
    if not keywords:
        return law
    try:
        return law(**keywords) if hasattr(law, "freeze") and callable(law) else None
    except TypeError:
        return None


class _Spy:
    """Stands in for an object, and notes which of its attributes a method hands its argument to."""

    def __init__(self, method: str) -> None:
        self.__method, self.__is_read = method, False

    def __getattr__(self, name: str) -> object:
        # A second attribute can be a setting, by which the real object takes another branch.
        if self.__is_read:
            raise LookupError(name)
        self.__is_read = True

        def note(*arguments: object, **keywords: object) -> object:
            return name, *arguments, *keywords.values()

        return SimpleNamespace(**{self.__method: note})


def wrapped_law(wrapper: object) -> object | None:
    """The attribute to which the object's `cdf`, `sf` and `ppf` do nothing but pass their call.

    Each is run on an argument that allows no arithmetic and no comparison. It must read no other
    attribute, and return that one's answer untouched. A few true values guard against a branch on
    the argument's type.
    """
    methods = [name for name in ("ppf", "cdf", "sf") if hasattr(wrapper, name)]
    names = {_passed_to(getattr(wrapper, method), method) for method in methods}
    if len(methods) < 2 or len(names) > 1 or (name := names.pop()) is None:
        return None
    try:
        with no_warnings():
            inner = getattr(wrapper, name)
            x = inner.ppf(_LEVELS)
            mine, theirs = (getattr(law, methods[-1])(x) for law in (wrapper, inner))
    except FAILURES:
        return None
    return inner if np.array_equal(mine, theirs) else None


def _passed_to(bound: Callable[..., object], method: str) -> str | None:
    if not inspect.ismethod(bound):
        return None
    # One that names more than an attribute and its method may check the token, and log an error.
    if len(getattr(getattr(bound, "__code__", None), "co_names", ())) > 2:
        return None
    token = object()
    try:
        answer = bound.__func__(_Spy(method), token)
    except Exception:  # Whatever it tried, it did more than pass the call on.
        return None
    is_passed = type(answer) is tuple and len(answer) == 2 and answer[1] is token
    return str(answer[0]) if is_passed else None

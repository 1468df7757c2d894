"""Protection from `np.vectorize`, which casts all its results to the type of the first.

So `np.vectorize(lambda x: 1 if x > 5 else x / 5)` gives whole numbers for a batch that starts above
5. The value that is meant is the one that it gives for each point alone.
"""

from collections.abc import Callable, Sequence

import numpy as np

from lpbounds.numerics.arrays import Floats, Function
from lpbounds.numerics.quiet import no_warnings

# The methods of a family through which a batch of points can reach the user's code.
_BATCHED = [start + name for start in ("", "_") for name in ("cdf", "sf", "pmf", "ppf", "isf")]


def casts_batches(function: Callable[[Floats], object], shape: tuple[int, ...] = (0,)) -> bool:
    """Whether it goes through `np.vectorize` without `otypes`, however deep inside it that is.

    An empty batch has no first result to take the type from, and NumPy's refusal says so.
    """
    try:
        with no_warnings():
            function(np.empty(shape))
    except Exception as error:  # Any other fault is met again, and reported, at a true point.
        return isinstance(error, ValueError) and "otypes" in str(error)
    return False


def family_casts_batches(family: object, shapes: Sequence[object]) -> bool:
    """For a subclass of one of SciPy's families, whose public methods pass no empty batch on."""

    def casts(method: Callable[..., object]) -> bool:
        return casts_batches(lambda x: method(x, *shapes))

    methods = [getattr(family, name) for name in _BATCHED if hasattr(family, name)]
    return any(casts(method) for method in methods if not _is_generic(method))


def _is_generic(method: object) -> bool:
    """SciPy's own fallbacks set `otypes`, and call the user's methods that are listed too."""
    return getattr(method, "__module__", "") == "scipy.stats._distn_infrastructure"


def one_by_one(function: Function) -> Function:
    return lambda x: np.array([np.asarray(function(point)).item() for point in x[:, None]], float)


def uncast(function: Function) -> Function:
    """A function of arrays, which gets one point at a time if it would cast a batch."""
    return one_by_one(function) if casts_batches(function) else function


def unvectorized(function: Function) -> Function:
    """The function inside `np.vectorize`, where the wrapper adds nothing but that cast."""
    if type(function) is np.vectorize and function.otypes is None and function.signature is None:
        return unvectorized(function.pyfunc)
    return function

"""The dual functions, in the user's own coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.errors import InputError
from lpbounds.numerics.arrays import Floats


class DualFunctions(ABC):
    """The functions f1, ..., fn that prove the outer end of a bracket.

    `dual[i]` is f_i, and `dual(x)` is f1(x1) + ... + fn(xn) for scenarios x of shape (..., n).
    """

    @property
    @abstractmethod
    def n(self) -> int: ...

    def __len__(self) -> int:
        return self.n

    @abstractmethod
    def _evaluate(self, risk: int, x: Floats) -> Floats: ...

    def __getitem__(self, risk: int) -> Callable[[ArrayLike], Floats]:
        place = range(len(self))[risk]
        return lambda x: self._evaluate(place, np.asarray(x, dtype=float))

    def __iter__(self) -> Iterator[Callable[[ArrayLike], Floats]]:
        return (self[i] for i in range(len(self)))

    def _scenarios(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, dtype=float)
        if x.shape[-1:] != (len(self),):
            raise InputError(f"Scenarios must have shape (..., {len(self)}), not {x.shape}.")
        return x

    def __call__(self, x: ArrayLike) -> Floats:
        x = self._scenarios(x)
        return np.asarray(sum(f(x[..., i]) for i, f in enumerate(self)))

    def __repr__(self) -> str:
        return f"<DualFunctions of {len(self)} risks>"

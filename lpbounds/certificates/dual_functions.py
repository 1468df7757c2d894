"""The dual functions, in the user's own coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates.duals import Cover
from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats
from lpbounds.model.exact import round_up
from lpbounds.model.maps import Transform
from lpbounds.model.portfolio import Portfolio
from lpbounds.model.scales import Scale


class DualFunctions(ABC):
    """The functions f1, ..., fn that prove the outer end of a bracket.

    `dual[i]` is f_i, and `dual(x)` is f1(x1) + ... + fn(xn) for scenarios x of shape (..., n).
    """

    @abstractmethod
    def __len__(self) -> int: ...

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


@dataclass(frozen=True, eq=False, repr=False)
class EventDual(DualFunctions):
    """For a probability or a VaR.

    The total is never negative, and is at least 1 wherever psi lies beyond `threshold`, on the
    `side` given. So no coupling gives that event more than `expectation`.
    """

    sign: int
    transforms: tuple[Transform, ...]
    scale: Scale
    portfolio: Portfolio
    cover: Cover

    @property
    def side(self) -> str:
        """'above' or 'below'."""
        return "above" if self.sign > 0 else "below"

    @property
    def threshold(self) -> float:
        edge = self.cover.edge(self.portfolio)
        return self.scale.up(edge) if self.sign > 0 else self.scale.down(-edge)

    @property
    def expectation(self) -> float:
        """An upper bound on E f1(X1) + ... + E fn(Xn)."""
        return round_up(self.cover.expectation(self.portfolio))

    def __len__(self) -> int:
        return self.portfolio.n

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        return self.cover.evaluate(int(self.portfolio.slots[risk]), self.transforms[risk](x))

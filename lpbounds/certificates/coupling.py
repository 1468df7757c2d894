"""A joint law with the user's true marginals."""

from abc import ABC, abstractmethod
from functools import singledispatch
from numbers import Integral

import numpy as np

from lpbounds.errors import InputError
from lpbounds.numerics.arrays import Floats

MOST_SAMPLED_VALUES = 10**9


class Coupling(ABC):
    """The dependence that reaches the inner end of a bracket."""

    @property
    @abstractmethod
    def n(self) -> int: ...

    def sample(self, size: int, rng: int | np.random.Generator | None = None) -> Floats:
        """Draw scenarios, as an array of shape (size, n) whose columns have the true marginals.

        For vector risks the shape is (size, n, k).

        Parameters
        ----------
        size : int
            The number of scenarios.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.
        """
        if not isinstance(size, Integral) or not 0 <= size * self.n <= MOST_SAMPLED_VALUES:
            raise InputError(
                f"size must be a whole number from 0 to {MOST_SAMPLED_VALUES // self.n:,}, "
                f"not {size!r}. Draw a larger sample in parts."
            )
        try:
            return draw(self, int(size), np.random.default_rng(rng))
        except MemoryError:
            raise InputError(
                f"{size:,} scenarios do not fit in memory. Draw them in parts."
            ) from None

    def __repr__(self) -> str:
        return f"<Coupling of {self.n} risks>"


@singledispatch
def draw(coupling: Coupling, size: int, rng: np.random.Generator) -> Floats:
    """Each kind of coupling has its sampler in `lpbounds.sampling`. The trivial one has none."""
    raise InputError(
        "No coupling that satisfies the facts was found, or none in the time, so none can be "
        "sampled."
    )

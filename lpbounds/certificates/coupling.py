"""A joint law with the user's true marginals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats
from lpbounds.model.marginal import Marginal

MOST_SAMPLED_VALUES = 10**9


class Coupling(ABC):
    """The dependence that reaches the inner end of a bracket."""

    @property
    @abstractmethod
    def n(self) -> int: ...

    @abstractmethod
    def _draw(self, size: int, rng: np.random.Generator) -> Floats: ...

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
            return self._draw(int(size), np.random.default_rng(rng))
        except MemoryError:
            raise InputError(
                f"{size:,} scenarios do not fit in memory. Draw them in parts."
            ) from None

    def __repr__(self) -> str:
        return f"<Coupling of {self.n} risks>"


def at_tails(marginals: Sequence[Marginal], tails: Floats, signs: Sequence[int]) -> Floats:
    """Scenarios (size, n) from tail probabilities (n, size): lower ones where a sign is -1."""
    scenarios = np.empty(tails.shape[::-1])
    for i, (marginal, sign) in enumerate(zip(marginals, signs, strict=True)):
        oriented = marginal if sign > 0 else marginal.negated
        scenarios[:, i] = sign * oriented.isf(np.clip(tails[i], 1e-300, 1 - 2**-53)) + 0.0
    return scenarios

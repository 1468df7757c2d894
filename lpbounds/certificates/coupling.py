"""A joint law with the user's true marginals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from lpbounds.certificates.packing import Packing
from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats
from lpbounds.model.marginal import Marginal
from lpbounds.model.portfolio import Portfolio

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
        return self._draw(int(size), np.random.default_rng(rng))

    def __repr__(self) -> str:
        return f"<Coupling of {self.n} risks>"


def at_tails(marginals: Sequence[Marginal], tails: Floats, signs: Sequence[int]) -> Floats:
    """Scenarios (size, n) from tail probabilities (n, size): lower ones where a sign is -1."""
    scenarios = np.empty(tails.shape[::-1])
    for i, (marginal, sign) in enumerate(zip(marginals, signs, strict=True)):
        oriented = marginal if sign > 0 else marginal.negated
        scenarios[:, i] = sign * oriented.isf(np.clip(tails[i], 1e-300, 1 - 2**-53)) + 0.0
    return scenarios


@dataclass(frozen=True, eq=False, repr=False)
class PackedCoupling(Coupling):
    """On the event that matters it follows the packing. Elsewhere the risks move together."""

    marginals: tuple[Marginal, ...]
    signs: tuple[int, ...]  # -1 where the packing holds a risk's lower tail
    portfolio: Portfolio
    packing: Packing

    @property
    def n(self) -> int:
        return self.portfolio.n

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        tails = self.tail_probabilities(size, rng)[self.portfolio.slots]
        return at_tails(self.marginals, tails, self.signs)

    def tail_probabilities(self, size: int, rng: np.random.Generator) -> Floats:
        """Per slot, a uniform variable that is small where the risk is large: shape (n, size)."""
        packing, portfolio = self.packing, self.portfolio
        draws = rng.random(size)
        tails = np.tile(draws, (portfolio.n, 1))
        ends = np.cumsum(packing.weights) * float(packing.unit)
        rows = np.searchsorted(ends, draws, side="right")
        packed = rows < len(ends)
        offsets = packing.offsets(int(packed.sum()), rng)
        for group, span in enumerate(portfolio.spans):
            used = packing.usage(portfolio, group)
            cells = packing.cells[span][:, rows[packed]]
            position = np.cumsum(used[::-1])[::-1][cells] - offsets[span] * used[cells]
            share = float(packing.unit / int(portfolio.sizes[group]))
            tails[span, packed] = rng.permuted(position * share, axis=0)
        return tails

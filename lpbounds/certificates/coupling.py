"""A joint law with the user's true marginals."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from lpbounds.certificates.packing import Packing
from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats
from lpbounds.model.marginal import Marginal
from lpbounds.model.portfolio import Portfolio

MOST_SAMPLED_VALUES = 10**9


@dataclass(frozen=True, eq=False, repr=False)
class Coupling:
    """The dependence that reaches the inner end of a bracket.

    On the event that matters it follows the packing, and elsewhere the risks are comonotonic.
    """

    marginals: tuple[Marginal, ...]
    signs: tuple[int, ...]  # -1 where the packing holds a risk's lower tail
    portfolio: Portfolio
    packing: Packing

    def sample(self, size: int, rng: int | np.random.Generator | None = None) -> Floats:
        """Draw scenarios, as an array of shape (size, n) whose columns have the true marginals.

        Parameters
        ----------
        size : int
            The number of scenarios.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.
        """
        if (
            not isinstance(size, Integral)
            or not 0 <= size * self.portfolio.n <= MOST_SAMPLED_VALUES
        ):
            raise InputError(
                f"size must be a whole number from 0 to {MOST_SAMPLED_VALUES // self.portfolio.n:,}"
                f", not {size!r}. Draw a larger sample in parts."
            )
        tails = self._tail_probabilities(int(size), np.random.default_rng(rng))
        np.clip(tails, 1e-300, 1 - 2**-53, out=tails)
        scenarios = np.empty((size, self.portfolio.n))
        for i, (marginal, sign) in enumerate(zip(self.marginals, self.signs, strict=True)):
            oriented = marginal if sign > 0 else marginal.negated
            scenarios[:, i] = sign * oriented.isf(tails[self.portfolio.slots[i]]) + 0.0
        return scenarios

    def _tail_probabilities(self, size: int, rng: np.random.Generator) -> Floats:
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

    def __repr__(self) -> str:
        return f"<Coupling of {self.portfolio.n} risks, {len(self.packing.weights):,} rows>"

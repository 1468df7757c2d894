"""Estimates of the VaR and the TVaR of the total of independent risks."""

import math
from functools import cached_property

import numpy as np

from lpbounds.cases.convolution import Convolution
from lpbounds.cases.effort import Rough, batches, require_enough
from lpbounds.cases.total import Total
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats

# At 0.99 that gives about two digits, in a tenth of a second for a few risks.
_MOST_DRAWS, _MOST_VALUES = 2**18, 2**23


class IndependentTotal:
    """A sum is convolved. Any other total, which has no TVaR here, is simulated."""

    def __init__(self, total: Total, seed: int) -> None:
        self._total, self._seed = total, seed

    @cached_property
    def _convolution(self) -> Convolution:
        return Convolution(self._total.parts)

    def tvar(self, level: float) -> Rough:
        return self._convolution.tvar(level)

    def var(self, level: float) -> Rough:
        if self._total.is_sum:
            return self._convolution.var(level)
        totals = self._simulated
        require_enough(len(totals) * min(level, 1 - level))
        # The number of draws below the true VaR is binomial. The error is two of its deviations.
        reach = 2 * math.sqrt(level * (1 - level) / len(totals))
        levels = [level - reach, level, level + reach]
        low, value, high = np.quantile(totals, levels, method="inverted_cdf").tolist()
        return Rough(value, (high - low) / 2 if high > low else 0.0)

    @cached_property
    def _simulated(self) -> Floats:
        rng, laws = np.random.default_rng(self._seed), self._total.marginals
        totals = [
            self._total(np.column_stack([_draws(law, size, rng) for law in laws]))
            for size in batches(min(_MOST_DRAWS, _MOST_VALUES // len(laws)), len(laws))
        ]
        return np.concatenate(totals)


def _draws(law: Marginal, size: int, rng: np.random.Generator) -> Floats:
    """One from each of `size` equal ranges of levels, in random order."""
    tails = np.clip((rng.permutation(size) + rng.random(size)) / size, 1e-15, 1 - 1e-15)
    return law.profile.at(tails) if law.is_slow else law.isf(tails)

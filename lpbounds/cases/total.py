"""The total of some risks, and each risk's part in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.model.aggregates.maps import laws
from lpbounds.model.aggregates.psi import Aggregate, Reduction
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Floats

_VALUES_PER_BLOCK = 2**20


@dataclass(frozen=True, eq=False)
class Total:
    """In a sum, a risk's part is its term, after weights and layers. Else it is the risk itself."""

    marginals: tuple[Marginal, ...]
    psi: Aggregate

    @cached_property
    def reduction(self) -> Reduction:
        return self.psi.reduce(self.marginals)

    @property
    def is_sum(self) -> bool:
        return self.reduction.is_additive

    @cached_property
    def parts(self) -> Portfolio:
        """The laws of the parts."""
        if self.is_sum:
            return Portfolio.of(laws(self.reduction.transforms, self.marginals))
        return Portfolio.of(self.marginals)

    @cached_property
    def groups(self) -> list[int]:
        """For each risk, the place of its law among the parts."""
        return self.parts.groups[self.parts.slots].tolist()

    @cached_property
    def signs(self) -> list[int]:
        """For each risk, 1 if the total rises with its part, and -1 if it falls."""
        return [1 if self.is_sum else each.sign for each in self.reduction.transforms]

    def parts_in(self, scenarios: Floats) -> Floats:
        """Both have shape (m, n)."""
        if not self.is_sum:
            return scenarios
        pairs = zip(self.reduction.transforms, scenarios.T, strict=True)
        return np.column_stack([transform(column) for transform, column in pairs])

    def __call__(self, scenarios: Floats) -> Floats:
        """psi in each row."""
        rows = max(_VALUES_PER_BLOCK // scenarios.shape[1], 1024)
        starts = range(0, len(scenarios), rows)
        return np.concatenate([self.reduction(scenarios[i : i + rows].T) for i in starts])

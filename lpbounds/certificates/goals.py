"""The canonical problem, sup P(sum >= s), asked with either s or the probability fixed.

A goal turns a checked witness into an end of the bracket. The inner end is always the lower one.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

from lpbounds.certificates.duals import ConstantCover, Cover
from lpbounds.certificates.packing import Packing
from lpbounds.model.exact import Exact
from lpbounds.model.portfolio import Portfolio


@dataclass(frozen=True)
class Probability:
    """The largest P(sum >= s), for a threshold between `least` and `most`."""

    least: Exact
    most: Exact

    def inner(self, portfolio: Portfolio, packing: Packing) -> Exact:
        return packing.mass if packing.floor(portfolio) >= self.most else Fraction(0)

    def outer(self, portfolio: Portfolio, cover: Cover) -> Exact:
        if not cover.edge(portfolio) < self.least:
            return Fraction(1)
        return min(cover.expectation(portfolio), Fraction(1))

    def trivial_cover(self, n: int) -> Cover:
        return ConstantCover(n, everything=True)


@dataclass(frozen=True)
class Quantile:
    """The largest s that the sum reaches with probability p, for p between `least` and `most`.

    If `strict`, the probability must exceed p. That matters where p falls on the edge of an atom.
    """

    least: Fraction
    most: Fraction
    strict: bool

    def inner(self, portfolio: Portfolio, packing: Packing) -> Exact:
        return packing.floor(portfolio) if self.is_enough(packing.mass) else -math.inf

    def outer(self, portfolio: Portfolio, cover: Cover) -> Exact:
        mass = cover.expectation(portfolio)
        too_little = mass <= self.least if self.strict else mass < self.least
        return cover.edge(portfolio) if too_little else math.inf

    def is_enough(self, mass: Fraction) -> bool:
        return mass > self.most if self.strict else mass >= self.most

    @property
    def enough(self) -> Fraction:
        """A mass for inner witnesses to aim at."""
        return min(self.most * (1 + Fraction(self.strict, 10**9)), Fraction(1))

    def trivial_cover(self, n: int) -> Cover:
        return ConstantCover(n, everything=False)


Goal = Probability | Quantile

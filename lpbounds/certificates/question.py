"""The public questions, each reduced to the canonical problem."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.duals import Cover
from lpbounds.certificates.goals import Goal, Probability, Quantile
from lpbounds.certificates.packing import Packing
from lpbounds.errors import VerificationError
from lpbounds.model.exact import Exact, readings, round_down, round_up
from lpbounds.model.marginal import Marginal
from lpbounds.model.portfolio import Portfolio

# These ask how small the sum can be, which is how large the negated sum can be.
_NEGATED = frozenset({"max_prob_below", "min_prob_above", "best_var"})


@dataclass(frozen=True, eq=False)
class Question:
    """A quantity, named as its public function is, at a threshold or a level."""

    quantity: str
    argument: float
    marginals: tuple[Marginal, ...]

    @property
    def sign(self) -> int:
        return -1 if self.quantity in _NEGATED else 1

    @property
    def is_minimum(self) -> bool:
        """Whether the coupling gives the upper end, and the dual functions the lower."""
        return self.quantity.startswith(("min_", "best_"))

    @cached_property
    def portfolio(self) -> Portfolio:
        return Portfolio.of([m if self.sign > 0 else m.negated for m in self.marginals])

    @cached_property
    def goal(self) -> Goal:
        if "prob" in self.quantity:
            return Probability(*readings(self.sign * self.argument))
        least, most = readings(self.argument)
        # VaR is the left quantile: it reaches s when P(sum >= s) > 1 - level, and it is at most s
        # when P(sum <= s) >= level.
        if self.sign > 0:
            return Quantile(1 - most, 1 - least, strict=True)
        return Quantile(least, most, strict=False)

    def ends(self, inner: Exact, outer: Exact) -> tuple[float, float]:
        """The user's bracket, rounded outward, from that of the canonical problem."""
        if not self.is_minimum:
            return round_down(inner), round_up(outer)
        origin = Fraction(isinstance(self.goal, Probability))
        return round_down(origin - outer), round_up(origin - inner)

    def witnesses(self, packing: Packing, cover: Cover) -> tuple[Coupling, DualFunctions]:
        signs = (self.sign,) * len(self.marginals)
        return (
            Coupling(self.marginals, signs, self.portfolio, packing),
            DualFunctions(self.sign, self.portfolio, cover),
        )

    def proved_by(self, coupling: Coupling, dual: DualFunctions) -> tuple[float, float]:
        """The bracket that these witnesses prove, worked out afresh."""
        if coupling.portfolio is not self.portfolio or dual.portfolio is not self.portfolio:
            raise VerificationError("The witnesses belong to another question.")
        if coupling.marginals != self.marginals or {*coupling.signs, dual.sign} != {self.sign}:
            raise VerificationError("The witnesses belong to other risks.")
        coupling.packing.check(self.portfolio)
        return self.ends(
            self.goal.inner(self.portfolio, coupling.packing),
            self.goal.outer(self.portfolio, dual.cover),
        )

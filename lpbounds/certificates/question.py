"""The public questions, each reduced to the canonical problem."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from lpbounds.certificates.coupling import Coupling, PackedCoupling
from lpbounds.certificates.dual_functions import DualFunctions, EventDual
from lpbounds.certificates.duals import Cover
from lpbounds.certificates.goals import Goal, Probability, Quantile
from lpbounds.certificates.packing import Packing
from lpbounds.certificates.witness import Extremum
from lpbounds.errors import VerificationError
from lpbounds.model.aggregates import Aggregate, Named, Psi, Reduction, as_aggregate
from lpbounds.model.arguments import checked_level, checked_threshold
from lpbounds.model.exact import Exact, readings
from lpbounds.model.maps import Transform, laws
from lpbounds.model.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.model.risks import Risks, as_marginals
from lpbounds.model.scales import Scale

_SUM = Named("sum")
# These ask how small the sum can be, which is how large the negated sum can be.
_NEGATED = frozenset({"max_prob_below", "min_prob_above", "best_var"})


@dataclass(frozen=True, eq=False)
class Question(Extremum):
    """A probability or a VaR, named as its public function is, at a threshold or a level."""

    quantity: str
    argument: float
    marginals: tuple[Marginal, ...]
    psi: Aggregate = _SUM

    @property
    def sign(self) -> int:
        return -1 if self.quantity in _NEGATED else 1

    @property
    def title(self) -> str:
        return f"{self.quantity}({self.argument:.15g})"

    @cached_property
    def reduction(self) -> Reduction:
        return self.psi.reduce(self.marginals)

    @property
    def is_plain_sum(self) -> bool:
        return self.reduction.is_additive and set(self.reduction.transforms) == {Transform()}

    @cached_property
    def transforms(self) -> tuple[Transform, ...]:
        """From each risk to the canonical problem's."""
        return tuple(t if self.sign > 0 else t.negated() for t in self.reduction.transforms)

    @cached_property
    def portfolio(self) -> Portfolio:
        rule = self.reduction.rule
        rule = rule if rule is None or self.sign > 0 else rule.negated()
        return Portfolio.of(laws(self.transforms, self.marginals), rule)

    @cached_property
    def goal(self) -> Goal:
        if "prob" in self.quantity:
            return Probability(*self.reduction.scale.threshold(self.argument, self.sign))
        least, most = readings(self.argument)
        # VaR is the left quantile: it reaches s when P(sum >= s) > 1 - level, and it is at most s
        # when P(sum <= s) >= level.
        if self.sign > 0:
            return Quantile(1 - most, 1 - least, strict=True)
        return Quantile(least, most, strict=False)

    def ends(self, inner: Exact, outer: Exact) -> tuple[float, float]:
        """The user's bracket, rounded outward, from that of the canonical problem."""
        probability = isinstance(self.goal, Probability)
        scale, origin = Scale() if probability else self.reduction.scale, Fraction(probability)
        if self.is_minimum:
            return scale.down(origin - outer), scale.up(origin - inner)
        return scale.down(inner), scale.up(outer)

    def at_total(self, total: Fraction) -> "Question":
        """The largest probability that the same canonical total reaches this one."""
        other = Question("max_prob_above", float(total), self.marginals, self.psi)
        shared = {"portfolio": self.portfolio, "reduction": self.reduction}
        vars(other).update(shared, goal=Probability(total, total))
        return other

    def outer_end(self, outer: Exact) -> float:
        return self.ends(outer, outer)[not self.is_minimum]

    def witnesses(self, packing: Packing, cover: Cover) -> tuple[Coupling, DualFunctions]:
        signs = tuple(t.sign for t in self.transforms)
        return (
            PackedCoupling(self.marginals, signs, self.portfolio, packing),
            EventDual(self.sign, self.transforms, self.reduction.scale, self.portfolio, cover),
        )

    def proved_by(self, coupling: Coupling, dual: DualFunctions) -> tuple[float, float]:
        """The bracket that these witnesses prove, worked out afresh."""
        if not (isinstance(coupling, PackedCoupling) and isinstance(dual, EventDual)):
            raise VerificationError("The witnesses belong to another kind of question.")
        own = self.witnesses(coupling.packing, dual.cover)
        if (vars(coupling), vars(dual)) != tuple(map(vars, own)):
            raise VerificationError("The witnesses belong to another question.")
        coupling.packing.check(self.portfolio)
        return self.ends(
            self.goal.inner(self.portfolio, coupling.packing),
            self.goal.outer(self.portfolio, dual.cover),
        )


def question_of(quantity: str, risks: Risks, argument: float, psi: Psi) -> Question:
    """From what a user passed."""
    checked = checked_threshold(argument) if "prob" in quantity else checked_level(argument)
    return Question(quantity, checked, as_marginals(risks), as_aggregate(psi))

"""A bound on the copula, as the lattice witnesses see it."""

from dataclasses import dataclass

from lpbounds.model.dependence.archimedean import Clayton, Composed, Gumbel
from lpbounds.model.dependence.borrowed import Borrowed
from lpbounds.model.dependence.closed_forms import Comonotonic, Frank, Independence, Pareto
from lpbounds.model.dependence.copula import Copula
from lpbounds.model.dependence.elliptical import Gaussian
from lpbounds.model.dependence.facts import Fact, OrthantFact
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.questions.facts import FactQuestion

# Five risks would leave a lattice too few points for each.
RISKS = (2, 3, 4)
MOST_POINTS = 2**19
# The parts of a cell on which a tail is enclosed by monotonicity, which loses one part of a step.
_PARTS, _FEW_PARTS = 1024, 64


@dataclass(frozen=True)
class Bound:
    """P(Z <= z) is at least (sense 1) or at most the copula at the ranks of z.

    Each Z is a term of the canonical total times its direction, which is 1 or -1. The tables of the
    lattice witnesses ascend in Z along every axis.
    """

    copula: Copula
    sense: int
    terms: tuple[Marginal, ...]
    directions: tuple[int, ...]

    @property
    def n(self) -> int:
        return len(self.terms)

    @property
    def reversed_axes(self) -> tuple[int, ...]:
        """Those along which the terms fall."""
        return tuple(i for i, direction in enumerate(self.directions) if direction < 0)

    @property
    def negated(self) -> "Bound":
        """The same bound, for the negated total."""
        terms = tuple(term.negated for term in self.terms)
        return Bound(self.copula, self.sense, terms, tuple(-each for each in self.directions))


def bound_of(question: FactQuestion, fact: Fact) -> Bound | None:
    """None unless the lattice witnesses apply to this fact."""
    fits = question.n in RISKS and question.plain.portfolio.rule is None
    if not (fits and isinstance(fact, OrthantFact) and is_concave(fact.copula)):
        return None
    directions = tuple(-sign if fact.survival else sign for sign in question.signs)
    return Bound(fact.copula, fact.sense, tuple(question.terms), directions)


def is_concave(copula: Copula) -> bool:
    """Whether it is known to be concave in each rank, and symmetric in them.

    The slope in one rank is the chance that the others stay below theirs, given that one. In these
    families the ranks are independent given a frailty. All move the same way with it, and a higher
    rank moves its conditional law that way too, so the chance falls. So it does for two normal
    risks, where the one's conditional mean rises with the other.
    """
    match copula:
        case Borrowed():
            return is_concave(copula.law)
        case Frank():
            return copula.delta >= 0
        case Clayton():
            return copula.theta >= 0
        case Gaussian():
            return copula.rho >= 0
    return isinstance(copula, Independence | Comonotonic | Gumbel | Composed | Pareto)


def parts_of_cell(term: Marginal) -> int:
    return _FEW_PARTS if term.is_slow else _PARTS

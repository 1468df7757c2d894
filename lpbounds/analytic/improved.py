"""The standard bound, improved by a bound on the copula.

As in Embrechts and Puccetti (2006), Theorem 3.1, and Cossette, Denuit and Marceau (2002), 2.4 and
3.3.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache

from lpbounds.analytic.totals import at_total, least_total
from lpbounds.analytic.union import best_points
from lpbounds.certificates.facts.copula_bounds import StandardBound, union_under
from lpbounds.errors import InputError
from lpbounds.model.dependence.facts import OrthantFact
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Quantile

# A VaR is found to this share of the range that it was sought in.
_PRECISION = 1e-9
_MOST_DOUBLINGS = 60
# A rough bound's VaR is usually too high by less than this part of it.
_ROUGH_ERROR = 2e-3

Mass = Callable[[Fraction], float]


def standard_witness(question: FactQuestion, fact: int, s: Fraction) -> StandardBound:
    union = union_under(question, question.facts[fact])
    assert union is not None
    return StandardBound(question, s, fact, best_points(at_total(question.event, s), union))


def improved(question: FactQuestion) -> float:
    helpful = [k for k, fact in enumerate(question.facts) if union_under(question, fact)]
    if not helpful:
        kinds = any(isinstance(fact, OrthantFact) for fact in question.facts)
        raise InputError(
            "This bound on the copula is on the wrong side to improve the standard bound."
            if kinds
            else "The standard bound can use only bounds on the copula."
        )
    return from_masses(
        question.event, lambda s: min(standard_witness(question, k, s).mass() for k in helpful)
    )


def from_masses(
    question: EventQuestion, mass: Mass, precision: float = _PRECISION, rough: Mass | None = None
) -> float:
    """The outer end that follows from upper bounds on the probability of reaching each total.

    A `rough` bound that is quicker, and nearly the same, does most of the search for a VaR.
    """
    goal, portfolio = question.goal, question.portfolio
    if not isinstance(goal, Quantile):
        return question.outer_end(min(mass(Fraction(goal.least)), 1.0))
    from scipy.optimize import brentq

    proved = [math.inf]

    @cache  # The root finder asks for both ends again.
    def spare(s: float, bound: Mass) -> float:
        # The root finder only chooses where to look. A total counts once its mass was seen to fit.
        if (room := float(goal.least) - bound(Fraction(s))) > 0:
            proved.append(s)
        return room

    def search(bound: Mass, low: float, high: float, xtol: float) -> None:
        if spare(high, bound) > 0:
            root = float(brentq(spare, low, high, (bound,), xtol)) if spare(low, bound) < 0 else low
            if min(proved) > root + 2 * xtol:
                spare(root + 2 * xtol, bound)

    # With the mass shared evenly, the union bound holds at the total of the points.
    even = portfolio.quantiles(float(goal.least) / portfolio.n)
    low, high = least_total(portfolio, float(goal.most)), float(portfolio.total(even[:, None])[0])
    step = max(high - low, precision * abs(high), 1e-280)
    low -= precision * (abs(low) + high - low)
    for _ in range(_MOST_DOUBLINGS):
        if spare(high, rough or mass) > 0:
            break
        high, step = high + step, 2 * step
    search(rough or mass, low, high, precision * step)
    if rough is not None and low < (near := min(proved)) < math.inf:
        size = min(step, max(abs(near), precision * step))
        span = _ROUGH_ERROR * size
        while near - span > low and spare(near - span, mass) > 0:
            near, span = near - span, 8 * span
        search(mass, max(near - span, low), near, precision * size)
    return question.outer_end(min(proved))

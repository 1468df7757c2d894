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
from lpbounds.heuristics.roots import Secant
from lpbounds.model.dependence.facts import OrthantFact
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.goals import Quantile

# A VaR is found to this share of the range that it was sought in.
_PRECISION = 1e-9
_MOST_DOUBLINGS = 60
# Secants from the root of a rough bound. The first has its slope, over this share of the range.
_MOST_STEPS, _SLOPE_SPAN = 8, 1e-3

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
    def spare(s: float, bound: Mass = rough or mass) -> float:
        # The root finder only chooses where to look. A total counts once its mass was seen to fit.
        if (room := float(goal.least) - bound(Fraction(s))) > 0:
            proved.append(s)
        return room

    # With the mass shared evenly, the union bound holds at the total of the points.
    even = portfolio.quantiles(float(goal.least) / portfolio.n)
    low, high = least_total(portfolio, float(goal.most)), float(portfolio.total(even[:, None])[0])
    step = max(high - low, precision * abs(high), 1e-280)
    low -= precision * (abs(low) + high - low)
    for _ in range(_MOST_DOUBLINGS):
        if spare(high) > 0:
            xtol = (precision if rough is None else _SLOPE_SPAN / 10) * step
            root = float(brentq(spare, low, high, xtol=xtol)) if spare(low) < 0 else low
            if rough is None:
                spare(root + 2 * xtol)
            else:
                slope = (spare(root + _SLOPE_SPAN * step) - spare(root)) / (_SLOPE_SPAN * step)
                _polish(lambda s: spare(s, mass), root, slope, precision * step)
            break
        high, step = high + step, 2 * step
    return question.outer_end(min(proved))


def _polish(spare: Callable[[float], float], s: float, slope: float, precision: float) -> None:
    """Look just above the root of a rising function, from a point nearby."""
    secant = Secant(slope)
    for _ in range(_MOST_STEPS if slope > 0 else 0):
        root = secant.root(s, -spare(s), 0.0)
        if 0 < s - root < 4 * precision or not math.isfinite(root):
            return
        s = root + 2 * precision

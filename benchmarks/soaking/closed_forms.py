"""Sharp bounds that are known for continuous risks. A form gives None where it does not apply."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import optimize, special, stats

from .aggregates import Aggregate
from .cases import EVENTS, EXPECTATIONS, VARS, Case, Truth
from .drawing_chains import normal_variances, split_deviation
from .risks import Law

# The forms are worked out in floats. This share of the problem's size covers their rounding.
ROUNDING = 1e-9

Curve = Callable[[np.ndarray], np.ndarray]

# E[X; X > q] for a family's standard law, from the tail's mass p, the quantile q and the shapes.
TAIL_INTEGRALS = {
    "uniform": lambda p, q: p * (1 + q) / 2,
    "expon": lambda p, q: p * (1 + q),
    "norm": lambda p, q: stats.norm.pdf(q),
    "lognorm": lambda p, q, s: math.exp(s * s / 2) * special.ndtr(s - math.log(q) / s),
    "lomax": lambda p, q, a: p * (q + (1 + q) / (a - 1)) if a > 1 else math.inf,
    "gamma": lambda p, q, a: a * special.gammaincc(a + 1, q),
    "t": lambda p, q, df: stats.t.pdf(q, df) * (df + q * q) / (df - 1),
    "weibull_min": lambda p, q, c: special.gamma(1 + 1 / c) * special.gammaincc(1 + 1 / c, q**c),
    "beta": lambda p, q, a, b: a / (a + b) * special.betaincc(a + 1, b, q),
}


@dataclass(frozen=True)
class Term:
    """A continuous risk times its weight."""

    law: Law
    weight: float

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.weight * (self.law.frozen.ppf if self.weight > 0 else self.law.frozen.isf)(u)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return (self.law.frozen.sf if self.weight > 0 else self.law.frozen.cdf)(x / self.weight)

    def negated(self) -> "Term":
        return Term(self.law, -self.weight)

    def tvar(self, level: float) -> float:
        law = self.law
        p = 1 - level if self.weight > 0 else level
        q = getattr(stats, law.family).isf(p, *law.shapes)
        above = p * law.loc + law.scale * TAIL_INTEGRALS[law.family](p, q, *law.shapes)
        return self.weight * (above if self.weight > 0 else law.mean - above) / (1 - level)


class LogTerm(Term):
    """The logarithm of a risk whose mass below 0 is too slight to matter, times 1 or -1."""

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.weight * np.log(np.maximum(self.weight * super().quantile(u), 1e-300))

    def sf(self, x: np.ndarray) -> np.ndarray:
        return super().sf(self.weight * np.exp(self.weight * x))

    def negated(self) -> "LogTerm":
        return LogTerm(self.law, -self.weight)


def _of_totals(case: Case) -> Case | None:
    """The same without facts, for disjoint elliptical pairs, whose totals are like them."""
    paired = [i for fact in case.facts for i in fact.indices]
    if not case.psi.is_linear or not paired or len(set(paired)) < len(paired):
        return None
    free = [i for i in range(len(case.risks)) if i not in paired]
    risks, weights = [case.risks[i] for i in free], [case.psi.weight(i) for i in free]
    for fact in case.facts:
        if not (fact.copula and fact.copula.family in ("Gaussian", "Student")):
            return None
        pair = [(case.psi.weight(i), case.risks[i]) for i in fact.indices]
        a, b = (weight * risk.scale for weight, risk in pair)
        scale = Fraction(math.sqrt(a * a + b * b + 2 * fact.copula.parameter * a * b))
        risks.append(replace(pair[0][1], loc=sum(w * risk.loc for w, risk in pair), scale=scale))
        weights.append(Fraction(1))
    return replace(case, risks=tuple(risks), psi=Aggregate("WeightedSum", tuple(weights)), facts=())


def known_bounds(case: Case) -> dict[str, Truth]:
    """What each form that applies says of the case."""
    if not all(isinstance(risk, Law) and risk.is_continuous for risk in case.risks):
        return {}
    if case.argument is None or 0 in case.psi.weights:
        return {}
    case = _of_totals(case) or case
    terms = [Term(risk, float(case.psi.weight(i))) for i, risk in enumerate(case.risks)]
    size = sum(abs(term.weight) * (abs(term.law.loc) + term.law.scale) for term in terms)
    known = {}
    for form in FORMS:
        truth = form(case, terms) if bool(case.facts) == (form is gaussian) else None
        if truth is not None:
            slack = ROUNDING * (1 if case.question in EVENTS else size)
            low, high = (
                end * (1 + side * math.copysign(ROUNDING, end)) + side * slack
                for end, side in zip(truth, (-1, 1), strict=True)
            )
            known[form.__name__] = Truth(low, high)
    return known


def makarov(case: Case, terms: list[Term]) -> Truth | None:
    """Makarov's (1981) bounds on the sum of two risks, which are sharp."""
    if len(terms) != 2 or not case.psi.is_linear or case.question not in (*EVENTS, *VARS):
        return None
    mirrored = case.question in ("best_var", "max_prob_below", "min_prob_above")
    x, y = (term.negated() if mirrored else term for term in terms)
    if case.question in VARS:
        level = float(1 - case.argument if mirrored else case.argument)
        low, high = _least(
            lambda t: x.quantile(level * (1 - t) + t), lambda t: y.quantile(level * t + (1 - t))
        )
        return Truth(-high, -low) if mirrored else Truth(low, high)
    s = float(-case.argument if mirrored else case.argument)
    low, high = np.minimum(_least(lambda t: y.sf(s - x.quantile(t)), lambda t: 1 - t), 1)
    return Truth(low, high) if case.is_maximum else Truth(1 - high, 1 - low)


def logarithms(case: Case, terms: list[Term]) -> Truth | None:
    """The same for a product or a ratio of two positive risks."""
    if case.psi.name not in ("product", "ratio") or len(terms) != 2 or case.argument <= 0:
        return None
    if any(term.law.frozen.cdf(0) > 1e-14 for term in terms):
        return None
    logs = [LogTerm(terms[0].law, 1), LogTerm(terms[1].law, -1 if case.psi.name == "ratio" else 1)]
    argument = case.argument if case.has_level else math.log(case.argument)
    truth = makarov(replace(case, psi=Aggregate(), argument=argument), logs)
    return Truth(*np.exp(truth)) if truth and case.has_level else truth


def _least(rising: Curve, falling: Curve, cells: int = 1000, passes: int = 3) -> Truth:
    """Enclose the least sum on [0, 1], narrowing down to the cells that can hold it."""
    start, stop = 0.0, 1.0
    for _ in range(passes):
        t = np.linspace(start, stop, cells + 1)
        up, down = rising(t), falling(t)
        floors, high = up[:-1] + down[1:], np.min(up + down)
        open_cells = np.flatnonzero(floors <= max(high, floors.min()))
        start, stop = t[open_cells[0]], t[open_cells[-1] + 1]
    return Truth(min(floors.min(), high), high)


def comonotonic(case: Case, terms: list[Term]) -> Truth | None:
    """The worst TVaR and the largest stop-loss premium are those of comonotonic risks."""
    if not case.psi.is_linear or case.question not in ("worst_tvar", "max_expectation"):
        return None
    if any(term.weight < 0 and not math.isfinite(term.law.mean) for term in terms):
        return None
    argument = float(case.argument)
    if case.has_level:
        return _exactly(sum(term.tvar(argument) for term in terms))

    def excess(u: float) -> float:
        return sum(term.quantile(u) for term in terms) - argument

    # Nearer to the ends, the level itself is rounded by more than is allowed for.
    first, last = 1e-5, 1 - 1e-5
    if not excess(first) < 0 < excess(last):
        return None
    level = optimize.brentq(excess, first, last, xtol=1e-14)
    return _exactly((1 - level) * (sum(term.tvar(level) for term in terms) - argument))


def wang(case: Case, terms: list[Term]) -> Truth | None:
    """The VaRs of identical Pareto risks (Wang, Peng and Yang, 2013)."""
    law, n = terms[0].law, len(terms)
    if case.psi.name != "sum" or case.question not in VARS or n < 3:
        return None
    if law.family != "lomax" or law.shapes == (1,) or set(case.risks) != {law}:
        return None
    power, tail = 1 - 1 / law.shapes[0], float(1 - case.argument)

    def mean_total(near: float, far: float) -> float:
        """n times the mean of the quantiles whose tails have masses between these two."""
        return n * ((near**power - far**power) / (power * (near - far)) - 1)

    def mixed_total(log_share: float) -> float:
        far = math.exp(log_share) * tail / n
        return mean_total(tail - (n - 1) * far, far)

    if case.is_maximum:
        options = {"bounds": (-60, -1e-3), "method": "bounded", "options": {"xatol": 1e-9}}
        value = optimize.minimize_scalar(mixed_total, **options).fun
    else:
        value = max(tail ** (power - 1) - 1, mean_total(1, tail))
    return _exactly(n * law.loc + law.scale * value)


def uniforms(case: Case, terms: list[Term]) -> Truth | None:
    """Uniform risks mix to a constant, but for what the widest has over all the others."""
    if not case.psi.is_linear or any(term.law.family != "uniform" for term in terms):
        return None
    bottom, top = (sum(term.quantile(u) for term in terms) for u in (0, 1))
    widest = max(abs(term.weight) * term.law.scale for term in terms)
    slope, middle = max((top - bottom) / 2, widest), (top + bottom) / 2
    unmixed = max(2 * widest - (top - bottom), 0)
    x = float(case.argument)
    above, below = np.clip([(top - x) / slope, (x - bottom) / slope], 0, 1)
    exposed = np.clip(middle + unmixed / 2 - x, 0, unmixed)
    premium = max(middle - unmixed / 2 - x, 0) + (exposed and exposed**2 / (2 * unmixed))
    values = {
        **_probabilities(above, below),
        "worst_var": top - (1 - x) * slope,
        "best_var": bottom + x * slope,
        "best_tvar": middle + x * unmixed / 2,
        "min_expectation": premium,
    }
    return _exactly(values.get(case.question))


def extremes(case: Case, terms: list[Term]) -> Truth | None:
    """Fréchet's bounds, for the largest or the least of the risks."""
    if case.psi.name not in ("max", "min"):
        return None
    x = float(case.argument)
    if case.question in EVENTS:
        tails = np.array([term.sf(x) for term in terms])
        if case.psi.name == "max":
            return _exactly(_probabilities(min(tails.sum(), 1), 1 - tails.max())[case.question])
        return _exactly(_probabilities(tails.min(), min((1 - tails).sum(), 1))[case.question])
    quantiles = [term.quantile(x) for term in terms]
    values = {("best_var", "max"): max(quantiles), ("worst_var", "min"): min(quantiles)}
    return _exactly(values.get((case.question, case.psi.name)))


def gaussian(case: Case, terms: list[Term]) -> Truth | None:
    """Jointly normal risks that meet the facts bound one side: a chain, or one correlation."""
    if not case.psi.is_linear or any(term.law.family != "norm" for term in terms):
        return None
    if case.question in EXPECTATIONS:
        return None
    ranges = [fact.numbers for fact in case.facts if fact.kind == "Correlation"]
    caps = [fact.numbers[0] for fact in case.facts if fact.kind == "VarianceAtMost"]
    scales = np.array([term.law.scale for term in terms])
    weighted = scales * [case.psi.weight(i) for i in range(len(terms))]
    mean = sum(term.weight * term.law.loc for term in terms)
    chained = normal_variances(list(map(float, weighted)), case.facts)
    values = [
        _normal_value(case, mean, math.sqrt(variance)) for variance in chained if variance > 0
    ]
    for r in () if any(fact.copula for fact in case.facts) else {-1, 0, 1}.union(*ranges):
        plain, variance = ((1 - r) * (s**2).sum() + r * s.sum() ** 2 for s in (scales, weighted))
        possible = r * (len(terms) - 1) >= -1 and all(low <= r <= high for low, high in ranges)
        if possible and variance > 0 and all(plain <= cap for cap in caps):
            values.append(_normal_value(case, mean, math.sqrt(variance)))
    if not values:
        return None
    if chained and case.question == "worst_tvar":
        deviation = split_deviation(list(map(float, weighted)), case.facts)
        return Truth(max(values), _normal_value(case, mean, deviation))
    return Truth(max(values), math.inf) if case.is_maximum else Truth(-math.inf, min(values))


def _normal_value(case: Case, mean: float, deviation: float) -> float:
    x = float(case.argument)
    if case.question in EVENTS:
        z = (x - mean) / deviation
        return special.ndtr(-z if case.question.endswith("above") else z)
    z = special.ndtri(x)
    return mean + deviation * (z if case.question in VARS else stats.norm.pdf(z) / (1 - x))


def _probabilities(most_above: float, most_below: float) -> dict[str, float]:
    return {
        "max_prob_above": most_above,
        "min_prob_below": 1 - most_above,
        "max_prob_below": most_below,
        "min_prob_above": 1 - most_below,
    }


def _exactly(value: float | None) -> Truth | None:
    return None if value is None else Truth(float(value), float(value))


FORMS = (makarov, logarithms, comonotonic, wang, uniforms, extremes, gaussian)

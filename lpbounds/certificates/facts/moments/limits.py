"""What the facts say about second moments."""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.model.aggregates.maps import Layer, Transform
from lpbounds.model.dependence.facts import Correlation, VarianceAtMost
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.moments import UNDERFLOW, Moments, moments
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.means import MeanQuestion


@dataclass(frozen=True)
class Limits:
    """The correlations of the oriented risks lie from `low` to `high`, which are infinite where
    nothing is stated, and empty if no correlation is. The sum's variance is at most `cap`."""

    low: Floats
    high: Floats
    cap: float
    are_all: bool  # whether there is no other fact

    @property
    def has_pairs(self) -> bool:
        return self.low.size > 0


def limits(question: FactQuestion) -> Limits:
    return once(question, "limits", lambda: _limits(question))


def _limits(question: FactQuestion) -> Limits:
    pairs = [fact for fact in question.facts if isinstance(fact, Correlation)]
    caps = [fact.v for fact in question.facts if isinstance(fact, VarianceAtMost)]
    size = question.n if pairs else 0
    low, high = np.full((size, size), -np.inf), np.full((size, size), np.inf)
    for fact in pairs:
        i, j = fact.pair
        least = fact.low if fact.low > -1 else -np.inf
        most = fact.high if fact.high < 1 else np.inf
        if question.signs[i] != question.signs[j]:
            least, most = -most, -least
        low[i, j] = low[j, i] = max(low[i, j], least)
        high[i, j] = high[j, i] = min(high[i, j], most)
    are_all = len(pairs) + len(caps) == len(question.facts)
    return Limits(low, high, min(caps, default=math.inf), are_all)


def deviations(marginals: list[Marginal]) -> Floats:
    """Three rows: at most, about and at least each standard deviation."""
    found = np.array([(each.variance, each.variance_error) for each in map(moments, marginals)]).T
    variance = np.where(np.isfinite(found).all(axis=0), found[0], 0.0)
    error = np.where(np.isfinite(found).all(axis=0), found[1], np.inf) + 4 * EPS * variance
    return np.sqrt([np.maximum(variance - error, 0), variance, variance + error])


def quadratic_form(correlations: Floats, spreads: Floats, up: bool) -> float:
    """A bound on a sum's variance, from one on the correlations and the terms' `deviations`."""
    least, _, most = spreads
    if not np.isfinite(most).all():
        return math.inf if up else 0.0
    matrix = np.clip(correlations, -1, 1)
    np.fill_diagonal(matrix, 1)
    terms = matrix * np.where((matrix > 0) == up, np.outer(most, most), np.outer(least, least))
    rounding = 16 * EPS * float(np.abs(terms).sum()) + UNDERFLOW
    return max(math.fsum(terms.ravel()) + (rounding if up else -rounding), 0.0)


@dataclass(frozen=True)
class LinearTotal:
    """A total that is the sum of the oriented risks times positive `weights`, plus a constant.

    Its mean is from `least_mean` to `mean`. The facts keep its variance from `least` to `most`.
    """

    weights: Floats
    least_mean: float
    mean: float
    least: float
    most: float


def linear_total(question: FactQuestion) -> LinearTotal | None:
    """None if the total is not linear, or its mean is not proved."""
    return once(question, "linear total", lambda: _linear_total(question))


def _linear_total(question: FactQuestion) -> LinearTotal | None:
    plain, stated = question.plain, limits(question)
    if not (isinstance(plain, MeanQuestion) or plain.reduction.is_additive):
        return None
    lines = [_line(*pair) for pair in zip(plain.transforms, plain.marginals, strict=True)]
    if not all(weight > 0 and known.has_mean for weight, known in lines):
        return None
    weights = np.array([weight for weight, _ in lines])
    error = math.fsum(known.mean_error + 4 * EPS * abs(known.mean) for _, known in lines)
    mean = math.fsum(known.mean for _, known in lines)
    least, most = 0.0, math.inf
    if stated.has_pairs:
        spreads = weights * deviations(list(plain.marginals))
        least = quadratic_form(stated.low, spreads, up=False)
        most = quadratic_form(stated.high, spreads, up=True)
    if len(set(question.signs)) == len(set(weights.tolist())) == 1:
        weight = float(weights[0])
        most = min(most, weight * (weight * stated.cap) * (1 + 16 * EPS) + UNDERFLOW)
    return LinearTotal(weights, mean - error, mean + error, least, most)


def _line(transform: Transform, marginal: Marginal) -> tuple[float, Moments]:
    """The slope of a term in its oriented risk, and the term's moments. A bent one has slope 0."""
    g, known = transform.g, moments(marginal)
    if g is None:
        return 1.0, known.scaled(0.0, transform.sign)
    if not isinstance(g, Layer) or (g.least, g.most) != (-math.inf, math.inf):
        return 0.0, known
    shifted = known.scaled(-g.start, transform.before)
    return g.weight, shifted.scaled(0.0, transform.after * g.weight)

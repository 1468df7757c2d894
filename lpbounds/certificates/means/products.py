"""Bounds on the mean product of two risks, within rows that hold a slice of each."""

import math

import numpy as np

from lpbounds.certificates.means.far import DEPTHS, log_distance, mean_over_depths, slopes_beyond
from lpbounds.certificates.means.rows import deviations_within
from lpbounds.model.marginals.far_quantiles import far_tail
from lpbounds.model.marginals.slices import Slices
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.questions.expectations import ExpectationQuestion, StandardProduct


def product_bounds(
    question: ExpectationQuestion, masses: Floats, x: Slices, y: Slices
) -> tuple[Floats, Floats]:
    """In each row, where the two move together if the question wants spread, and else oppositely.

    Lemma: it is the product of the means plus a covariance, whose sign is that of the motion
    (Chebyshev). The covariance is at most the product of the deviations, and at most the mean
    product of the distances from one end of each slice.
    """
    shares, known = masses / math.fsum(masses), question.moments
    is_correlation = isinstance(question.measure, StandardProduct)
    origins = [each.mean if is_correlation else 0.0 for each in known]
    means = [_less(own, origin) for own, origin in zip((x, y), origins, strict=True)]
    # A factor that is surely 0 makes the product 0, however large the other.
    corners = np.nan_to_num(means[0][:, None] * means[1], nan=0.0, posinf=np.inf, neginf=-np.inf)
    least, most = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    deviations = deviations_within(x, shares, known[0]) * deviations_within(y, shares, known[1])
    covariance = np.fmin.reduce([deviations, _by_range(x, y), _by_range(y, x)])
    for row in {0, len(masses) - 1}:
        covariance[row] = np.fmin(covariance[row], _far(question, x, y, row, shares[row]))
    covariance = np.where(np.isnan(covariance), np.inf, covariance * (1 + 16 * EPS))
    least, most = least - 8 * EPS * np.abs(least), most + 8 * EPS * np.abs(most)
    least, most = (
        (least, most + covariance) if question.wants_spread else (least - covariance, most)
    )
    if not is_correlation:
        return least, most
    variances = [[k.variance - k.variance_error, k.variance + k.variance_error] for k in known]
    small, large = np.sqrt(variances).prod(axis=0) * [1 - 8 * EPS, 1 + 8 * EPS]
    # The mean product about the rounded means is the covariance plus the product of their errors.
    shift = known[0].mean_error * known[1].mean_error
    least, most = least - shift, most + shift
    return least / np.where(least > 0, large, small), most / np.where(most > 0, small, large)


def _less(own: Slices, origin: float) -> Floats:
    """The bounds on the means, with room for the reading of a value as a decimal."""
    means = np.array([own.least, own.most])
    return means - origin + 2 * EPS * np.abs(means) * np.array([[-1], [1]])


def _by_range(x: Slices, y: Slices) -> Floats:
    span = y.ceilings - y.floors
    return np.where(span > 0, np.fmin(x.most - x.floors, x.ceilings - x.least) * span, 0.0)


def _far(question: ExpectationQuestion, x: Slices, y: Slices, row: int, share: float) -> float:
    """For an end row, where both risks run outward together from the inner ends of their slices."""
    side, depths = 1 if row == 0 else -1, DEPTHS - math.log(share)
    sides = side, side if question.wants_spread else -side
    logs, rates = np.zeros((2, len(depths)))
    for marginal, own, outward in zip(question.marginals, (x, y), sides, strict=True):
        if (tail := far_tail(marginal if outward > 0 else marginal.negated)) is None:
            return math.inf
        reach = tail.log_reach(depths)
        logs += log_distance(tail, own.floors[row] if outward > 0 else -own.ceilings[row], reach)
        rates += slopes_beyond(reach)
    return mean_over_depths(logs, logs, rates)

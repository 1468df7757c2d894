"""The proof that ranked rows, with their reserve, meet the facts on second moments exactly.

The rows alone miss a stated correlation by a little, and that little is itself only enclosed. The
reserve makes it good. Each risk's part of the reserve is cut at its median, and the signs of a
normal vector choose the halves. Signs with mean products t arise from normals with correlations
sin(pi t / 2) (Sheppard, 1899), and a pair's covariance is linear in its t. So the facts can be met
exactly if that matrix is positive semidefinite for every t that the enclosures leave possible.
"""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.facts.moments.limits import Limits, deviations, limits, quadratic_form
from lpbounds.certificates.facts.moments.ranked_rows import RankedRows, in_rows
from lpbounds.certificates.witness import require
from lpbounds.model.marginals.cell_means import (
    Scores,
    cell_scores,
    product_error,
    variance_within,
)
from lpbounds.numerics import budget
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.questions.facts import FactQuestion

_TOO_FAR = "The coupling's correlations are too far from the stated ones for its reserve."
_TOO_LARGE = "The variance of the coupling's sum is not proved to be within the cap."


def require_moments(rows: RankedRows, question: FactQuestion) -> None:
    stated = limits(question)
    require(stated.are_all, "Ranked rows meet only correlations and caps on the variance.")
    if not stated.has_pairs:
        require(not rows.spare.any(), "Without a correlation there is no reserve.")
        require(variance_of_sum(rows, question) <= stated.cap * (1 - 4 * EPS), _TOO_LARGE)
        return
    correction = Correction.of(rows, question)
    require(correction.is_possible, _TOO_FAR)
    if stated.cap < math.inf:
        highest = correction.outcome * np.outer(question.signs, question.signs) + correction.doubt
        variance = quadratic_form(highest, deviations(question.oriented), up=True)
        require(variance <= stated.cap * (1 - 4 * EPS), _TOO_LARGE)


def variance_of_sum(rows: RankedRows, question: FactQuestion) -> float:
    """An upper bound: the variance of the rows' means, plus each risk's variance within its cells.

    The errors of the means add by the triangle inequality. Where they are not known, as for a risk
    that is constant but for rounding, the means count as 0 and are off by its deviation at most.
    """
    _, about, most = deviations(question.oriented)
    if not np.isfinite(most).all():
        return math.inf
    means, error, within = np.zeros(len(rows.weights)), 0.0, 0.0
    for bundle in rows.bundles(question):
        scores, first = cell_scores(bundle.law, rows.weights[bundle.order]), bundle.risks[0]
        size = len(bundle.risks) * about[first]
        means += question.signs[first] * size * in_rows(bundle, scores.values)
        if scores.error == math.inf:
            error += len(bundle.risks) * most[first]
        else:
            error += size * (scores.error + 2 * question.n * EPS * (1 + scores.error))
        share = variance_within(scores, rows.masses[bundle.order])
        within += len(bundle.risks) * most[first] ** 2 * share
    between = (math.sqrt(rows.masses @ means**2) + error) ** 2
    return float(between + within) * (1 + (question.n + len(means) + 16) * EPS)


def halves(reserve: Floats, order: Ints) -> Floats:
    """For each row: 1 if its reserve lies in the risk's upper half, -1 in the lower, or between."""
    own = reserve[order]
    upper = np.clip(own.sum() / 2 - (np.cumsum(own) - own), 0, own)
    signs = np.empty(len(own))
    signs[order] = 2 * upper / np.where(own > 0, own, 1.0) - 1
    return signs


@dataclass(frozen=True)
class Correction:
    """For each pair, the mean product of signs that the reserve needs lies within `sign_doubt` of
    `signs`. The correlation is then within `doubt` of `outcome`."""

    signs: Floats
    sign_doubt: Floats
    outcome: Floats
    doubt: Floats

    @classmethod
    def of(cls, rows: RankedRows, question: FactQuestion) -> "Correction":
        budget.require(question.n, len(rows.weights))
        reserve = rows.masses * rows.spare
        root = math.sqrt(max(reserve.sum(), 1e-300))
        values = np.empty((question.n, len(reserve)))
        errors, levers = np.empty((2, question.n))
        for bundle in rows.bundles(question):
            scores: Scores = cell_scores(bundle.law, rows.weights[bundle.order])
            values[bundle.risks] = own = in_rows(bundle, scores.values)
            errors[bundle.risks] = scores.finite_error
            levers[bundle.risks] = (reserve * halves(reserve, bundle.order)) @ own / root
        # With independent signs, the reserve contributes the products of its means. Averaging over
        # the reserve lengthens neither a score nor an error, so `product_error` still holds.
        means = values @ reserve / root
        found = (values * rows.kept) @ values.T + np.outer(means, means)
        # A running sum misplaces the median by a mass of a few roundings for each row.
        weakest = levers - errors - 4 * math.sqrt(len(reserve) * EPS)
        error = product_error(errors) * (1 + 8 * EPS)
        return cls._needed(limits(question), (found + found.T) / 2, error, levers, weakest)

    @classmethod
    def _needed(
        cls, stated: Limits, found: Floats, error: Floats, levers: Floats, weakest: Floats
    ) -> "Correction":
        """A pair's correlation moves by t times the product of the two risks' `levers`."""
        require((stated.low <= stated.high).all(), "The stated correlations contradict each other.")
        is_off = (found - error < stated.low) | (found + error > stated.high)
        has_lever = weakest > 0
        require(has_lever[is_off.any(axis=0)].all(), _TOO_FAR)
        outcome = np.clip(found, stated.low, stated.high)
        levers, weakest = np.where(has_lever, [levers, weakest], 1.0)
        signs = (outcome - found) / np.outer(levers, levers)
        largest = (np.abs(outcome - found) + error) / np.outer(weakest, weakest) * (1 + 16 * EPS)
        sign_doubt = np.where(is_off, largest - np.abs(signs), 0.0)
        return cls(signs, sign_doubt, outcome, np.where(is_off, 4 * EPS, error))

    @property
    def normal_correlations(self) -> Floats:
        return np.sin(np.pi / 2 * self.signs) + np.eye(len(self.signs))

    @property
    def is_possible(self) -> bool:
        """Whatever the true signs are, their matrix is L L', plus a diagonally dominant one, plus
        one whose Frobenius norm, and so each eigenvalue, is no larger than that dominance."""
        if (np.abs(self.signs) + self.sign_doubt).max() >= 1:
            return False
        matrix, n = self.normal_correlations, len(self.signs)
        doubt = np.pi / 2 * float(np.linalg.norm(self.sign_doubt)) + 16 * n * n * EPS
        try:
            factor = np.linalg.cholesky(matrix - (doubt + 1e-6) * np.eye(n))
        except np.linalg.LinAlgError:
            return False
        rest = matrix - factor @ factor.T
        return bool((2 * np.diag(rest) - np.abs(rest).sum(axis=1) >= doubt).all())

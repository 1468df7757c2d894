"""A risk in standard units, averaged over each of its cells."""

import math
from dataclasses import dataclass

import numpy as np

from lpbounds.model.marginals.cells import Cells
from lpbounds.model.marginals.excess import excess, top_at_least
from lpbounds.model.marginals.moments import Moments, moments
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion

_NODES = 2**13


@dataclass(frozen=True, eq=False)
class Scores:
    """For Z = (X - mean) / deviation, with the true deviation or with the computed one.

    Attributes
    ----------
    values
        Close to the mean of Z in each cell.
    error
        A bound on the root mean square of their errors. It is infinite if the moments are unknown.
    within
        The same for Z itself minus the value of its cell.
    """

    values: Floats
    deviation: float
    error: float
    within: float


def scores_of(question: FactQuestion, risk: int, cells: Cells) -> Scores:
    name = "scores", question.signs[risk], cells.edges.tobytes()
    return once(question.plain.marginals[risk], name, lambda: _scores(question, risk, cells))


def _scores(question: FactQuestion, risk: int, cells: Cells) -> Scores:
    marginal, sign = question.plain.marginals[risk], question.signs[risk]
    known, zeros = moments(marginal), np.zeros(len(cells))
    if marginal.support[0] == marginal.support[1]:
        return Scores(zeros, 0.0, 0.0, 0.0)
    if not (known.variance_error < known.variance / 2 and known.mean_error < math.inf):
        return Scores(zeros, 1.0, math.inf, math.inf)

    deviation = math.sqrt(known.variance)
    means, doubts = (cells.highs, 0.0) if cells.are_atoms else _cell_means(cells, known, sign)
    if not np.isfinite(doubts).all():
        return Scores(zeros, 1.0, math.inf, math.inf)
    values = (sign * means - known.mean) / deviation
    doubts = (doubts + known.mean_error + 2 * EPS * np.abs(means)) / deviation
    scaling = known.variance_error / known.variance + 4 * EPS
    error = math.sqrt(cells.masses @ doubts**2) + scaling
    if cells.are_atoms:
        return Scores(values, deviation, error, error)
    # Z has a mean square of 1. What its cell means do not explain lies within the cells.
    explained = max(math.sqrt(cells.masses @ values**2) * (1 - len(cells) * EPS) - error, 0)
    within = math.sqrt(max(1 - explained**2, 0) + EPS) + error + scaling
    return Scores(values, deviation, error, within)


def _cell_means(cells: Cells, known: Moments, sign: int) -> tuple[Floats, Floats]:
    """With their errors, from the enclosed mean of each upper part of the law."""
    least, most = [0.0], [0.0]
    for mass, x in zip(cells.edges[1:-1].tolist(), cells.highs[1:].tolist(), strict=True):
        clock.checkpoint()
        least.append(top_at_least(cells.marginal, mass, _NODES))
        most.append(mass * x + excess(cells.marginal, x, _NODES)[1] + 2 * EPS * mass * abs(x))
    low = np.append(least, sign * known.mean - known.mean_error)
    high = np.append(most, sign * known.mean + known.mean_error)
    if not np.isfinite([low, high]).all():
        return np.zeros(len(cells)), np.full(len(cells), math.inf)
    middle = (low + high) / 2
    half = np.abs(high - low) / 2 + 2 * EPS * np.abs(middle)
    return np.diff(middle) / cells.masses, (half[1:] + half[:-1]) / cells.masses

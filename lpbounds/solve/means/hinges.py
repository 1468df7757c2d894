"""The search for the hinges that bound the best TVaR or stop-loss premium from below."""

import math

import numpy as np

from lpbounds.analytic.convolution import QuantileTable, Split
from lpbounds.certificates.means.convex import Hinges
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.means import MeanQuestion

# A term's mass below this is the search's way of saying none.
_LEAST_MASS = 1e-13
# Quantiles are asked for no further out than this, so that they are finite.
_FURTHEST = 1e-15


def best_hinges(question: MeanQuestion, nodes: int, rtol: float) -> Hinges:
    tail, retention = question.tail, question.retention
    split = _search(question, rtol)
    masses = split.starts[split.pieces]
    # The masses must add to less than the tail, whatever the rounding.
    shrink = min(tail / max(masses.sum(), 1e-300), 1)
    masses = np.where(masses > _LEAST_MASS, masses, 0) * shrink * (1 - 1e-12)
    lows, highs = _ends(question, split, masses)
    if retention is not None:
        lows -= max(lows.sum() - retention, 0) / len(lows)
        return Hinges(question, nodes, masses, lows, retention, 0.0, 1.0)
    whole = float(masses.sum())
    length = max(float(masses @ (highs - lows)) / max(whole, 1e-300), 0.0)
    slope = (tail - whole) / (1 - whole)
    return Hinges(question, nodes, masses, lows, float(lows.sum()) + length, slope, 1 - slope)


def _search(question: MeanQuestion, rtol: float) -> Split:
    """Outside the event the terms run through a window of their quantiles, as they do for ramps."""
    table, retention = QuantileTable(question.portfolio), question.retention
    # The bound is flat at its optimum, so the split needs only half the digits.
    precision = min(math.sqrt(rtol * question.tail), 0.01) + 1e-5
    if retention is None:
        return table.best_split(1.0, precision, least_width=1 - question.tail)
    # A premium does not tell its tail's mass beforehand, so the precision allows for a small one.
    return table.best_split(1.0, precision / 10, score=lambda v, width: width * (v - retention))


def _ends(question: MeanQuestion, split: Split, masses: Floats) -> tuple[Floats, Floats]:
    """Per slot, the quantiles at the bottom and the top of its window."""
    whole = float(masses.sum())
    first_slots = np.unique(split.pieces, return_index=True)[1]
    lows, highs = [], []
    for g, mass in zip(split.groups, masses[first_slots].tolist(), strict=True):
        marginal = question.portfolio.marginals[g]
        lows.append(-marginal.negated.quantile(max(whole - mass, _FURTHEST)))
        highs.append(marginal.quantile(max(mass, _FURTHEST)))
    return np.array(lows)[split.pieces], np.array(highs)[split.pieces]

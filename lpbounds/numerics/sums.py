"""Sums that are rounded to one side."""

import numpy as np

from lpbounds.numerics.arrays import EPS, Floats, Ints

# The roundings that a term may have had before it is added.
_ROUNDINGS_PER_TERM = 8


def weighted_sum(counts: Ints, terms: Floats, up: bool, plus: float = 0.0) -> float:
    """`plus` and the counts times the terms, moved by more than rounding can cost in any order."""
    size = float(counts @ np.abs(terms)) + abs(plus)
    error = (len(terms) + _ROUNDINGS_PER_TERM) * EPS * size
    return float(counts @ terms) + plus + (error if up else -error)

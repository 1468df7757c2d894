"""Kinds of problems on which the general search needs more than ramps and plain rows."""

import itertools
import math
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpbounds as lpb
from lpbounds.certificates.events.covers import StepCover
from lpbounds.certificates.events.packing import Packing
from lpbounds.questions.events import event_question


def median(n):
    return lpb.Monotone(lambda x: np.median(x, axis=0), [1] * n)


@pytest.mark.parametrize(("n", "p", "loss"), [(10_000, "0.049", 1), (3000, "0.0203", 0.7)])
def test_the_best_var_of_many_policies_is_the_lower_mean_rounded_up(n, p, loss):
    claims = math.ceil(n * (Fraction(p) - Fraction("0.01")) / Fraction("0.99"))
    policy = lpb.Discrete([0, loss], [float(1 - Fraction(p)), float(p)])
    bracket = lpb.best_var([policy] * n, 0.99)
    assert bracket.lower == bracket.upper == round(claims * loss, 6)
    assert bracket.verify()


def test_the_worst_var_of_many_policies_stops_short_of_a_tie():
    bracket = lpb.worst_var([stats.bernoulli(0.0049)] * 2000, 0.99)
    assert bracket.lower == bracket.upper == 979


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 4)), min_size=1, max_size=4),
    st.integers(1, 9),
    st.lists(st.sampled_from([1, 1, 1, 2]), min_size=2, max_size=2),
)
def test_the_edge_of_even_steps_is_the_largest_cheap_total(pieces, scale, strides):
    knots = [first + np.arange(count) * strides[0] ** i for i, (first, count) in enumerate(pieces)]
    heights = tuple(np.arange(len(x)) * strides[1] for x in knots)
    cover = StepCover(np.arange(len(knots)), heights, scale, tuple(x / 1.0 for x in knots))
    portfolio = event_question("worst_var", [[0, 1]] * len(knots), 0.5, "sum").portfolio
    pairs = [list(zip(x, h, strict=True)) for x, h in zip(knots, heights, strict=True)]
    totals = [np.sum(choice, axis=0) for choice in itertools.product(*pairs)]
    assert cover.edge(portfolio) == max(value for value, cost in totals if cost < scale)


@pytest.mark.parametrize("n", [3, 5, 7])
def test_a_median_is_low_when_most_risks_are(n):
    bracket = lpb.max_prob_below([stats.uniform()] * n, 0.03, psi=median(n))
    assert bracket.converged and bracket.lower <= 0.03 * n / (n // 2 + 1) <= bracket.upper


def test_the_worst_var_of_a_median():
    bracket = lpb.worst_var([stats.expon()] * 5, 0.95, psi=median(5))
    assert bracket.converged and bracket.lower <= -math.log(0.05 * 3 / 5) <= bracket.upper


def test_the_comonotonic_end_of_a_function_is_accurate():
    bracket = lpb.max_prob_below([stats.uniform()] * 5, 0.03, psi=median(5), atol=0.5)
    assert bracket.lower_method == "comonotonic" and 0.03 - 1e-9 <= bracket.lower <= 0.03


@pytest.mark.parametrize(("lowest", "fits"), [(0.49, True), (0.51, False)])
def test_known_families_are_checked_together_and_pooled(lowest, fits):
    risks = [stats.uniform(), stats.uniform(), stats.uniform(0, 2)]
    portfolio = event_question("worst_var", risks, 0.5, "sum").portfolio
    levels = np.array([lowest, 0.74]), np.array([0.99, 1.49])
    cells, weights = np.array([[1, 1], [0, 0], [0, 1]]), np.ones(2, dtype=np.int64)
    with nullcontext() if fits else pytest.raises(lpb.VerificationError, match="more mass"):
        Packing(levels, cells, weights, Fraction(1, 4)).check(portfolio)

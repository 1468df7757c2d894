"""Quantile functions: where their support ends, and whether they take batches."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats

import lpbounds as lpb
from lpbounds.model.risks.conversion import as_marginal
from lpbounds.numerics import clock
from lpbounds.numerics.foreign import Pointwise, vectorised

GAMMA = stats.gamma(2)
DATA = np.array([1.0, 2.0, 4.0, 8.0])


@pytest.mark.parametrize(
    "function",
    [
        lambda u: np.tan(np.pi * (u - 0.5)),
        lambda u: math.tan(math.pi * u / 2),
        lambda u: 1e9 + np.tan(np.pi * u / 2) ** 0.1,
        lambda u: -np.log(1 - u + 1e-16),
        lambda u: 1 / (1 - u + 1e-16),
        lambda u: np.log(np.tan(np.pi * u / 2)),
        lambda u: np.nan_to_num(1 / (1 - u)),
        lambda u: np.where(u < 1, 1 / (1 - u), 0),
        lambda u: -1 / np.log(u),
    ],
)
def test_a_finite_value_at_one_need_not_be_the_top(function):
    assert as_marginal(function, "f").support[1] == math.inf
    assert as_marginal(lambda u: -function(np.float64(1 - u)), "f").support[0] == -math.inf
    with pytest.warns(lpb.ConvergenceWarning):
        assert lpb.worst_tvar([function] * 2, 0.99).upper == math.inf


@pytest.mark.parametrize(
    ("function", "support"),
    [
        (lambda u: 2 * u, (0, 2)),
        (lambda u: np.pi + np.sqrt(u), (np.pi, np.pi + 1)),
        (lambda u: float(u > 1 - 1e-12), (0, 1)),
        (stats.beta(2, 50).ppf, (0, 1)),
        (stats.binom(9, 0.5).ppf, (0, 9)),
        (lambda u: stats.beta.ppf(u, 2, 50), (0, 1)),
        (lambda u: np.minimum(-np.log1p(-u), 1000), (0, 1000)),
        (lambda u: np.minimum(1 / (1 - u), 1e6 / 3), (1, 1e6 / 3)),
    ],
)
def test_bounded_functions_keep_their_support(function, support):
    assert as_marginal(function, "f").support == support


def test_bounded_functions_keep_their_tvar():
    assert 1.9 in lpb.worst_tvar([lambda u: 2 * u], 0.9)
    law = stats.beta(2, 3)
    assert law.expect(lb=law.ppf(0.9), conditional=True) in lpb.worst_tvar([law.ppf], 0.9)


def test_the_unit_frechet_law():
    assert -2 / math.log(0.95) in lpb.worst_var(
        [lambda u: -1 / np.log(u)], 0.95, psi=lpb.WeightedSum([2])
    )


@pytest.mark.parametrize(
    "square",
    [
        lambda u: u * np.max(u),
        lambda u: u * np.sum(u),
        lambda u: np.cumsum(u) * u,
        lambda u: np.sort(np.atleast_1d(u)) ** 2,
        lambda u: u * u if np.all(u < 2) and np.size(u) != 7 else u,
        lambda u: u * np.max(stats.uniform.ppf(u)),
        lambda u: u * float(np.mean(u)),
    ],
)
def test_a_function_of_one_level_is_not_given_a_batch(square):
    levels = np.array([0.9, 0.1, 0.5, 0.3, 0.2, 0.8, 0.6])
    assert vectorised(square)(levels) == pytest.approx(levels**2)
    marginal = as_marginal(square, "f")
    assert marginal.at_least(levels**2) == pytest.approx(1 - levels)
    assert marginal.above(levels**2) == pytest.approx(1 - levels)
    assert marginal.negated.above(-(levels**2)) == pytest.approx(levels)
    assert 0.81 in lpb.worst_var([square], 0.9)


@pytest.mark.parametrize("error", [1e-4, -1e-4])
def test_a_batch_that_is_wrong_between_the_probes_decides_nothing(error):
    def function(u):
        return u + error * (np.size(u) == 3) * (np.abs(np.atleast_1d(u) * 2048 % 1 - 0.5) < 0.3)

    x = (np.array([100, 900, 1500]) + 0.5) / 2048
    marginal = as_marginal(function, "f")
    assert (marginal.at_least(x) <= 1 - x).all() and (marginal.above(x) >= 1 - x).all()


class Book:
    shared = stats.expon()

    def __init__(self):
        self.law, self.limit = GAMMA, 3

    def ppf(self, u):
        return self.law.ppf(u)

    def capped(self, u):
        return np.minimum(self.ppf(u) + stats.norm.ppf(u), self.limit) + self.shared.ppf(u)

    def __call__(self, u):
        return stats.gamma.ppf(u, self.limit)


BOOK, BY_NAME = Book(), {"a": GAMMA, "book": Book()}


def helper(u, shape=2):
    return stats.gamma(shape).ppf(np.asarray(u, dtype=float))


@pytest.mark.parametrize(
    "function",
    [
        GAMMA.ppf,
        stats.Normal().icdf,
        np.sqrt,
        pd.Series(DATA).quantile,
        partial(stats.gamma.ppf, a=2),
        partial(np.quantile, DATA),
        interpolate.PchipInterpolator([0, 0.5, 1], [0, 1, 5]),
        lambda u: -np.log1p(-u),
        lambda u: stats.lognorm.ppf(u, 1, scale=2),
        lambda u: np.minimum(GAMMA.isf(1 - u), 3),
        lambda u, law=GAMMA: law.ppf(u),
        lambda u: sum(law.ppf(u) for law in [GAMMA, stats.expon]),
        lambda u: np.quantile(DATA, u, method="inverted_cdf"),
        lambda u: 2 * helper(u),
        lambda u: BY_NAME["a"].ppf(u) + BY_NAME.get("book").law.ppf(u),
        lambda u: stats.lognorm.ppf(q=u, s=1) + np.quantile(DATA, q=u),
        lambda u, *, law=GAMMA: law.ppf(u),
        lambda u: np.piecewise(u, [u > 0.2, u > 0.6], [GAMMA.ppf, lambda v: 9 * v]),
        lambda u: np.piecewise(u, u < 0.5, [-1, lambda v: stats.norm.ppf(v)]),
        lambda u: BOOK.law.ppf(u),
        BOOK,
        BOOK.ppf,
        BOOK.capped,
    ],
)
def test_ordinary_functions_take_whole_batches(function):
    levels, pointwise = np.array([0.9, 0.1, 0.5]), Pointwise(function)
    assert pointwise(levels) == pytest.approx([float(function(u)) for u in levels])
    assert pointwise.is_fast


def test_parameters_that_are_arrays_are_not_paired_with_the_levels():
    levels, shapes = np.array([0.9, 0.1, 0.5]), np.array([1.0, 2.0, 3.0])
    total = vectorised(lambda u: np.sum(stats.gamma.ppf(u, shapes)) + 0 * u)
    assert total(levels) == pytest.approx([stats.gamma.ppf(u, shapes).sum() for u in levels])


def test_a_function_that_needs_an_array():
    def function(u):
        x = np.zeros(len(u))
        x[u > 0.5] = 1
        return x

    def in_place(u):
        np.square(u, out=u)
        return u

    assert 0.5 in lpb.max_prob_above([function], 1)
    assert 0.5 in lpb.max_prob_above([in_place], 0.25)


@dataclass
class Line:
    slope: float

    def __call__(self, u):
        return self.slope * u


class Careless(Line):
    def __eq__(self, other):
        return True

    def __hash__(self):
        return 0


def test_functions_are_pooled_by_identity_alone():
    assert 2.7 in lpb.worst_var([np.poly1d([3, 0])], 0.9)
    assert 10 in lpb.worst_var([Line(1), Line(10)], 0.9)
    assert 10 in lpb.worst_var([Careless(1), Careless(10)], 0.9)
    assert as_marginal(GAMMA.ppf, "f").key == as_marginal(GAMMA.ppf, "g").key


@pytest.mark.parametrize(
    "function",
    [lambda: 1, lambda u: {}[u], lambda u: "high", lambda u: None, lambda u: [u, u], dict],
)
def test_functions_that_fail_are_named(function):
    with pytest.raises(lpb.InputError, match="risk 0: the quantile function"):
        lpb.worst_var([function], 0.9)


def test_objects_keep_their_identity_in_a_batch():
    chosen, levels = {"law": GAMMA, "book": BOOK}, np.array([0.1, 0.2, 0.9])

    def function(u):
        same = chosen["law"] is GAMMA and chosen["book"] == BOOK and BOOK.law is GAMMA
        return np.where(u > 0.5, 7 if same else 8, u)

    assert vectorised(function)(levels).tolist() == [0.1, 0.2, 7]


STEPS = np.vectorize(lambda u: 100 if u > 0.99 else 2.5 if u > 0.5 else 0)


class Stepped(stats.rv_continuous):
    def _ppf(self, u):
        return STEPS(u)


@pytest.mark.parametrize(
    "function",
    [STEPS, lambda u: 1 * STEPS(u), partial(STEPS), Stepped(a=0, b=100).ppf, Stepped(a=0)().ppf],
)
def test_vectorize_does_not_cast_a_batch_to_its_first_result(function):
    assert vectorised(function)(np.array([0.1, 0.7, 0.999])).tolist() == [0, 2.5, 100]
    assert as_marginal(function, "f").above(np.array([2.4]))[0] == pytest.approx(0.5)


def test_brackets_of_vectorized_functions():
    assert 0.5 in lpb.max_prob_above([STEPS], 2.5)
    capped = np.vectorize(lambda u: min(-math.log1p(-u), 5) if u < 1 else 5)
    assert math.log(10) in lpb.worst_var([capped], 0.9)


RAMP = np.vectorize(lambda x: 1 if x > 5 else x / 5 if x > 0 else 0)


class Ramp(stats.rv_continuous):
    def _cdf(self, x):
        return (RAMP(x) + x / 10) / 2


class RampLookalike:
    def support(self):
        return 0, 10

    def cdf(self, x):
        return (RAMP(x) + x / 10) / 2

    def sf(self, x):
        return 1 - self.cdf(x)


@pytest.mark.parametrize("law", [Ramp(a=0, b=10), RampLookalike()])
def test_a_cdf_that_uses_vectorize(law):
    assert as_marginal(law, "x").at_least(np.array([6.0, 2.0])) == pytest.approx([0.2, 0.7])


def test_a_pmf_that_uses_vectorize():
    class Gapped(stats.rv_discrete):
        def _pmf(self, k):
            return np.vectorize(lambda j: 0.5**j if j else 0)(k)

    assert 0.25 in lpb.max_prob_above([Gapped(a=0)], 3)


def test_most_levels_wait_for_the_clock():
    seen = []
    marginal = as_marginal(lambda u: seen.append(u) or float(u), "f")
    assert len(seen) < 40
    with pytest.raises(clock.OutOfTime), clock.deadline(0):
        marginal.quantile(0.5)
    assert marginal.above(np.array([0.25]))[0] == pytest.approx(0.75)


def test_a_dip_between_the_first_levels_is_still_refused():
    with pytest.raises(lpb.InputError, match="decreases"):
        lpb.worst_var([lambda u: u - 0.1 * (0.6 < u < 0.61)], 0.9)


def test_knots_may_reach_a_little_past_the_levels():
    assert 5 in lpb.worst_var([interpolate.interp1d([0, 0.5, 0.9, 1.01], [0, 1, 5, 20])], 0.9)
    assert 9 in lpb.worst_var([interpolate.interp1d([-1, 0, 1, 2], [0, 0, 10, 10])], 0.9)
    with pytest.raises(lpb.InputError, match="not a quantile function"):
        lpb.worst_var([interpolate.interp1d([0, 1, 2], [0, 0.9, 1])], 0.9)

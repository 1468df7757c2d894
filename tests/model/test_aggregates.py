"""Aggregates other than the sum."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import as_risks, assert_marginals, holds, largest_mean, laws, meets, sharp_var
from scipy import stats

import lpbounds as lpb

TENTH = Fraction(1, 10)
WEIGHTS = (3 * TENTH, -2, 0)


def ratio(x):
    return x[0] / x[1] if x[1] else math.inf if x[0] else 0


def layered(x):
    return sum(min(max(v - 3 * TENTH, 0), 8 * TENTH) for v in x)


# psi, its exact counterpart, the number of risks, and their least value in tenths.
AGGREGATES = {
    "weights": (lpb.WeightedSum([0.3, -2, 0]), lambda x: np.dot(WEIGHTS, x), 3, -12),
    "layers": (lpb.Layers(0.3, 0.8), layered, 3, -12),
    "product": ("product", math.prod, 3, 0),
    "ratio": ("ratio", ratio, 2, 0),
    "max": ("max", max, 3, -12),
    "min": ("min", min, 3, -12),
    "monotone": (
        lpb.Monotone(lambda x, y, z: np.round(np.maximum(x, y) - z**3, 9), [1, 1, -1]),
        lambda x: max(x[:2]) - x[2] ** 3,
        3,
        -12,
    ),
}


@pytest.mark.parametrize("name", AGGREGATES)
@settings(max_examples=20)
@given(data=st.data(), method=st.sampled_from(["auto", "auto", "dense", "columns"]))
def test_against_a_dense_lp(name, data, method):
    psi, exact, n, least = AGGREGATES[name]
    portfolio = [data.draw(laws(3, least)) for _ in range(n)]
    risks, options = as_risks(portfolio), {"psi": psi, "method": method}
    s = exact([data.draw(st.sampled_from(values)) for values, _ in portfolio])
    s = Fraction(round(1000 * s), 1000) if s < math.inf else 0
    for function, truth in [
        (lpb.max_prob_above, largest_mean(portfolio, lambda x: exact(x) >= s)),
        (lpb.max_prob_below, largest_mean(portfolio, lambda x: exact(x) <= s)),
    ]:
        bracket = function(risks, float(s), **options)
        assert holds(bracket, truth, 1e-12) and bracket.width < 1e-8 and bracket.verify()
    level = data.draw(st.sampled_from([0.25, 0.5, 0.7]))
    for function, worst in [(lpb.worst_var, True), (lpb.best_var, False)]:
        bracket = function(risks, level, **options)
        assert holds(bracket, float(sharp_var(portfolio, level, worst, exact))) and bracket.verify()


def test_closed_forms():
    product = lpb.min_prob_below([stats.lognorm(1)] * 2, math.e**2, psi="product")
    assert 2 * stats.norm.cdf(1) - 1 in product and product.verify()
    assert 3 / 16 in lpb.max_prob_above([stats.lomax(2)] * 3, 3, psi="max")
    assert 1 / 16 in lpb.max_prob_above([stats.lomax(2)] * 3, 3, psi="min")
    assert math.sqrt(50_000) - 1 in lpb.worst_var([stats.lomax(2)] * 500, 0.99, psi="max")
    assert stats.expon.ppf(0.3) in lpb.best_var([stats.expon()] * 3, 0.9, psi="min")
    assert math.log(10) in lpb.best_var([stats.expon()] * 3, 0.9, psi="max")
    worst = lpb.worst_var([stats.lognorm(1)] * 2, 0.9, psi="ratio")
    assert math.exp(2 * stats.norm.ppf(0.95)) in worst


def test_a_weighted_sum_is_a_sum_of_scaled_risks():
    psi = lpb.WeightedSum([2, -3, 0.1])
    weighted = lpb.worst_var([stats.expon(), stats.uniform(), stats.poisson(4)], 0.9, psi=psi)
    tenths = lpb.Discrete(np.arange(60) / 10, stats.poisson(4).pmf(np.arange(60)))
    plain = lpb.worst_var([stats.expon(scale=2), stats.uniform(-3, 3), tenths], 0.9)
    assert meets(weighted, plain.lower, plain.upper) and weighted.verify()


def test_witnesses_map_back():
    risks, psi = (
        [stats.lomax(2), stats.gamma(2), stats.expon()],
        lpb.Layers(1, [5, np.inf, 2], [1, 2, -1]),
    )
    bracket = lpb.max_prob_above(risks, 6, psi=psi)
    x = bracket.coupling.sample(40_000, rng=0)
    assert_marginals(x, risks)
    total = np.clip(x - 1, 0, [5, np.inf, 2]) @ [1, 2, -1]
    assert (total >= 6).mean() == pytest.approx(bracket.lower, abs=0.01)
    assert bracket.dual(x[total >= 6]).min() >= 1 - 1e-12


def test_zeros_in_a_product_and_a_ratio():
    risk = lpb.ZeroInflated(0.3, stats.lognorm(1))
    assert holds(lpb.max_prob_below([risk] * 2, 0, psi="product"), 0.6)
    assert lpb.best_var([risk] * 2, 0.6, psi="product").upper == 0
    truth = 0.7 * 2 * stats.norm.sf(1)
    assert truth in lpb.max_prob_above([risk] * 2, math.e**2, psi="product")
    assert lpb.worst_var([stats.expon(), risk], 0.8, psi="ratio").lower == np.inf


def test_a_product_of_negative_risks():
    bracket = lpb.max_prob_below(
        [stats.lognorm(1), lambda u: -stats.lognorm.isf(u, 1)], -(math.e**2), psi="product"
    )
    assert 2 * stats.norm.sf(1) in bracket


@pytest.mark.parametrize(
    "func",
    [
        lambda x, y: x * y,
        lambda x: x[0] * x[1],
        lambda x: x.prod(axis=1),
        np.multiply,
        math.prod,
        lambda *x: float(x[0]) * x[1],
    ],
)
def test_monotone_agrees_with_the_reduction(func):
    bracket = lpb.min_prob_below([stats.lognorm(1)] * 2, math.e**2, psi=lpb.Monotone(func, [1, 1]))
    assert 2 * stats.norm.cdf(1) - 1 in bracket and bracket.verify()


def test_monotone_var_of_three_risks():
    psi = lpb.Monotone(lambda x, y, z: x + y - z, [1, 1, -1])
    bracket = lpb.worst_var([stats.uniform()] * 3, 0.5, psi=psi, rtol=0.02)
    assert 1.25 in bracket and bracket.verify()


@pytest.mark.parametrize(
    ("psi", "message"),
    [
        ("product", "Risk 0 takes both signs"),
        ("mean", "psi must be one of"),
        (lpb.WeightedSum([1, 2, 3]), "2 risks and 3 weights"),
        (lpb.Monotone(lambda x, y: x - y, [1, 1]), "breaks its declared signs"),
        (lpb.Monotone(lambda x, y: x * y, [1, 1]), "breaks its declared signs"),
        (lpb.Monotone(lambda x, y: np.log(x) + y, [1, 1]), "NaN"),
    ],
)
def test_what_cannot_be_handled_is_refused(psi, message):
    with pytest.raises(lpb.InputError, match=message):
        lpb.worst_var([stats.norm(), stats.expon()], 0.9, psi=psi)

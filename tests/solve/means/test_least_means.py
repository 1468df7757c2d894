"""The least mean of a convex function, where counts, zeros or an all but constant total make it
hard."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import as_risks, largest_mean, portfolios
from scipy import special, stats

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.means.convolved import Convolved, Polyline, polyline_below
from lpbounds.model.marginals.slices import slices
from lpbounds.model.risks.conversion import marginals_of

CURVES = st.sampled_from([np.square, np.abs, np.exp, lambda s: np.maximum(1.3 - s, 0)])


def question_of(risks, f):
    return lpb.min_expectation(risks, f, atol=1e300).dual.question


def least_variance(risks, **options):
    mean = sum(risk.mean() for risk in risks)
    return lpb.min_expectation(risks, lpb.Convex(lambda s: (s - mean) ** 2), **options)


@given(st.booleans(), CURVES, st.integers(-3, 0), st.integers(0, 999), st.data())
def test_any_values_on_a_lattice_stay_below_the_dense_lp(is_product, g, exponent, seed, data):
    portfolio = data.draw(portfolios(3, 3, least_value=0 if is_product else -12))
    portfolio[0] = ([0, 4], [0.25, 0.75])
    payoff = math.prod if is_product else lambda x: g(float(sum(x)))
    question = question_of(as_risks(portfolio), lpb.Product() if is_product else lpb.Convex(g))
    rng, places = np.random.default_rng(seed), []
    for group in question.portfolio.groups:
        ends = np.maximum(question.term(np.array(question.portfolio.marginals[group].support)), -2)
        low, high = ends / 2.0**exponent
        places.append(np.unique(np.rint(np.append(rng.uniform(low, high, 3), [low, high]))))
    places = tuple(own.astype(np.int64) for own in places)
    values = tuple(rng.normal(size=len(own)) * rng.choice([0.01, 3]) for own in places)
    dual = Convolved(question, exponent, places, values, (rng.random(40) ** 3,) * 3)
    x = np.array(list(itertools.product(*(atoms for atoms, _ in portfolio))), dtype=float)
    assert (dual(x) <= [payoff(row) + 1e-12 for row in x]).all()
    mean = sum(
        f(atoms) @ np.array(p, float) / float(sum(p))
        for f, (atoms, p) in zip(dual, portfolio, strict=True)
    )
    truth = -largest_mean(portfolio, lambda x: -payoff(x))
    assert -math.inf < -dual.proves() <= mean + 1e-9 <= truth + 1e-6 * (1 + abs(truth))


@given(st.integers(0, 999), st.sampled_from([3, 30, 3000]))
def test_the_mean_of_a_polyline_is_bounded_from_below(seed, count):
    rng, points = np.random.default_rng(seed), np.linspace(-2, 2, 9)
    line = Polyline(points, rng.normal(size=9), *rng.normal(size=2))
    bends = np.diff(np.r_[line.left, np.diff(line.values) / 0.5, line.right])
    excesses = stats.norm.pdf(points) - points * special.ndtr(-points)
    truth = line.values[0] - line.left * points[0] + bends @ excesses
    own = slices(marginals_of([("x", stats.norm())])[0], np.full(count, 1 / count))
    with np.errstate(invalid="ignore"):
        bound = line.means_at_least(own).mean()
    assert truth - (30 / count) <= bound <= truth


@pytest.mark.parametrize("g", [lambda s: -np.log(s), lambda s: -np.sqrt(s), lambda s: abs(s - 1.1)])
def test_a_polyline_stays_below_the_curve_on_all_its_support(g):
    curve = question_of([stats.expon()] * 3, lpb.Convex(g)).curve
    x = np.geomspace(1e-9, 1e3, 5000)
    for first in (-3, 2):
        assert (polyline_below(curve, np.arange(first, 12) / 4)(x) <= g(x)).all()


@pytest.mark.parametrize(("exponent", "power"), [(0, 3), (-275, 3), (270, -3)])
def test_tangents_prove_a_constant_total_where_slopes_or_areas_underflow(exponent, power):
    # Three uniforms can add to a constant, so the least mean is g at the mean.
    scale, places = 2.0**exponent, np.arange(64, 129)
    question = question_of([stats.uniform(scale, scale)] * 3, lpb.Convex(lambda s: s**power))
    truth = (4.5 * scale) ** power
    tangent = power * truth / 4.5 * places / 64
    dual = Convolved(question, exponent - 6, (places,) * 3, (tangent,) * 3, (np.ones(4),) * 3)
    assert (0.999 if exponent <= 0 else -math.inf) < -gate.outer_end(question, dual) / truth <= 1


@pytest.mark.parametrize("tenths", [2, 3])
def test_atoms_far_from_0_count_as_their_decimals(tenths):
    far = 10**12
    risk = lpb.Discrete([far + tenths / 10, far + 2 + tenths / 10], [0.5, 0.5])
    places, masses = np.arange(far - 1, far + 5), np.array([0.5 - 1e-8, 2e-8, 0.5 - 1e-8])
    for sign in (1, -1):
        question = question_of([risk] * 3, lpb.Convex(lambda s, k=sign: k * (s - 3 * far)))
        values = sign * (places - float(far))
        dual = Convolved(question, 0, (places,) * 3, (values,) * 3, (masses,) * 3)
        assert 0 <= sign * 3 * (1 + tenths / 10) + gate.outer_end(question, dual) < 0.01


@pytest.fixture(scope="module")
def coarse():
    risks = [stats.uniform(0, 3.25), stats.binom(8, 0.4), stats.nbinom(7, 0.45)]
    return risks, least_variance(risks)


def test_coarse_counts_are_settled_on_a_lattice(coarse):
    risks, bracket = coarse
    assert bracket.converged and bracket.verify() and bracket.lower_method == "LP on a lattice"
    mean, rng = sum(risk.mean() for risk in risks), np.random.default_rng(0)
    x = np.column_stack([rng.uniform(0, 3.25, 9999), rng.integers(0, [9, 200], (9999, 2))])
    assert (bracket.dual(x) <= (x.sum(axis=1) - mean) ** 2).all()
    counts = np.arange(200)
    means = [
        f(counts) @ risk.pmf(counts) for f, risk in list(zip(bracket.dual, risks, strict=True))[1:]
    ]
    total = sum(means) + bracket.dual[0]((np.arange(10**5) + 0.5) * 3.25e-5).mean()
    assert bracket.lower <= total <= bracket.upper


def test_a_lattice_that_does_not_fit_is_refused(coarse):
    dual = coarse[1].dual
    for edit, words in (
        ({"values": tuple(own[1:] for own in dual.values)}, "no value"),
        ({"places": tuple(own * 1000 for own in dual.places)}, "too large"),
        ({"places": tuple(own - 10**6 for own in dual.places)}, "misses the totals"),
    ):
        with pytest.raises(lpb.VerificationError, match=words):
            gate.outer_end(dual.question, replace(dual, **edit))


def test_a_least_variance_of_0_is_accepted_at_the_scale_of_the_risks():
    # Each is symmetric and unimodal about a half, so the three can add to a constant.
    bracket = least_variance([stats.beta(2, 2), stats.uniform(), stats.beta(1.5, 1.5)])
    assert bracket.converged and 0 in bracket and bracket.width < 1e-6 * 3 / 12


def test_a_least_deviation_of_0_ends_early_with_advice():
    risks = [stats.triang(0.25)] * 3
    with pytest.warns(lpb.ConvergenceWarning, match="may be 0.*set atol"):
        bracket = lpb.min_expectation(risks, lpb.Convex(lambda s: abs(s - 1.25)))
    assert 0 in bracket and bracket.width < 1e-3


def test_factors_that_can_always_hold_a_0_have_a_least_product_of_0():
    bracket = lpb.min_expectation([stats.poisson(1.09)] * 3, lpb.Product())
    assert bracket.converged and bracket.lower == 0 and bracket.upper < 1e-290


def test_a_factor_that_is_0_takes_the_others_largest_values():
    # Half the time the others are the lower halves of uniforms, in opposite orders.
    risks = [stats.bernoulli(0.5), stats.uniform(), stats.uniform()]
    bracket = lpb.min_expectation(risks, lpb.Product())
    assert bracket.converged and 1 / 48 in bracket


def test_the_slightest_slice_of_a_count_has_a_mean_near_its_floor():
    own = slices(marginals_of([("x", stats.poisson(2))])[0], np.array([1e-40, 0.5, 0.5]))
    counts = np.arange(200)
    first = counts[stats.poisson(2).sf(counts) <= 1e-40][0]
    assert first + 1 <= own.most[0] <= first + 5

"""Convex and concave functions of the total, products and correlations."""

import math
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from oracles import wide_allowed
from scipy import stats

import lpbounds as lpb
from benchmarks.soaking.checks import Trial
from benchmarks.soaking.drawing_expectations import expectation
from lpbounds.certificates import gate
from lpbounds.certificates.means.expectations import ConstantTotal, SortedDual
from lpbounds.model.marginals.far_quantiles import far_tail, reciprocal_tail
from lpbounds.model.risks.conversion import marginals_of

LEAST, MOST = lpb.min_expectation, lpb.max_expectation
SQUARE, PRODUCT = lpb.Convex(lambda s: s * s), lpb.Product()
EXPON, UNIFORM = stats.expon(), stats.uniform()


@pytest.mark.parametrize(
    ("ask", "risks", "f", "truth"),
    [
        (MOST, [EXPON] * 3, SQUARE, 18),
        (LEAST, [EXPON] * 2, SQUARE, 8 - math.pi**2 / 3),
        (LEAST, [UNIFORM] * 3, SQUARE, 2.25),
        (MOST, [stats.lomax(2.5)] * 3, SQUARE, 24),
        (MOST, [stats.norm()] * 20, lpb.Convex(lambda s: math.exp(s / 2)), math.exp(50)),
        (MOST, [stats.poisson(2)] * 2, lpb.Convex(lambda s: 1.1**s), math.exp(2 * 0.21)),
        (LEAST, [stats.norm(1, k) for k in (1, 2, 2.5)], lpb.Convex(lambda s: (s - 3) ** 2), 0),
        (LEAST, [stats.norm(0, k) for k in (1, 2, 5)], SQUARE, 4),
        (LEAST, [stats.lognorm(1)] * 3, lpb.Concave(np.log), math.log(3)),
        (MOST, [stats.gamma(3)] * 3, lpb.Convex(lambda s: 1 / s), 1 / 6),
        (MOST, [stats.gamma(2)] * 3, lpb.Concave(lambda s: 1 - s), -5),
        (LEAST, [UNIFORM] * 3, PRODUCT, 0.0548032),
        (MOST, [UNIFORM] * 3, PRODUCT, 1 / 4),
        (LEAST, [stats.lognorm(0.5)] * 4, PRODUCT, 1),
        (MOST, [stats.lognorm(1)] * 10, PRODUCT, math.exp(50)),
        (LEAST, [stats.norm(1, 2), stats.norm(3, 4)], PRODUCT, -5),
        (MOST, [stats.t(3)] * 2, PRODUCT, 3),
        (LEAST, [[0, 1], [1, 2, 3], [0, 5]], PRODUCT, 0),
    ],
)
def test_closed_forms(ask, risks, f, truth):
    bracket = ask(risks, f)
    assert bracket.converged and truth in bracket and bracket.verify()


def test_the_least_variance_of_exponentials_is_that_of_the_known_coupling():
    """Wang and Wang (2011): one risk is large and the others small, or else the sum is constant."""
    from scipy import integrate, optimize

    def total(u):
        return -2 * math.log1p(-2 * u) - math.log(u)

    def middle(c):
        return (3 - 3 * integrate.quad(total, 0, c)[0]) / (1 - 3 * c)

    c = optimize.brentq(lambda c: total(c) - middle(c), 0.01, 0.2)
    tails = 3 * integrate.quad(lambda u: (total(u) - 3) ** 2, 0, c)[0]
    bracket = LEAST([EXPON] * 3, lpb.Convex(lambda s: (s - 3) ** 2))
    assert bracket.converged and tails + (1 - 3 * c) * (middle(c) - 3) ** 2 in bracket


def test_a_treatment_effect_is_a_sort():
    treated, control = np.sort(np.random.default_rng(0).lognormal(size=(2, 50_000)))
    for ask, others in ((LEAST, control), (MOST, control[::-1])):
        bracket = ask([treated, control], SQUARE, psi=lpb.WeightedSum([1, -1]))
        assert bracket.converged and np.mean((treated - others) ** 2) in bracket


def test_layers_agree_with_the_stop_loss():
    risks, psi = [stats.lomax(3), EXPON, stats.lognorm(1)], lpb.Layers(1, [5, np.inf, np.inf])
    for ask in (LEAST, MOST):
        ours = ask(risks, lpb.Convex(lambda s: max(s - 2, 0)), psi=psi)
        theirs = ask(risks, lpb.StopLoss(2), psi=psi, rtol=0.01)
        assert ours.converged and ours.lower <= theirs.upper and theirs.lower <= ours.upper


@pytest.mark.parametrize(
    ("x", "y", "least", "most"),
    [
        (EXPON, EXPON, 1 - math.pi**2 / 6, 1),
        (stats.lognorm(2), stats.lognorm(2), -math.exp(-4), 1),
        (stats.norm(1e6), UNIFORM, -math.sqrt(3 / math.pi), math.sqrt(3 / math.pi)),
        (stats.bernoulli(0.1), stats.bernoulli(0.5), -1 / 3, 1 / 3),
        (stats.hypsecant(), stats.hypsecant(), -1, 1),
    ],
)
def test_correlation_range(x, y, least, most):
    low, high = lpb.correlation_range(x, y)
    assert least in low and most in high and low.converged and high.converged


@pytest.mark.parametrize("ask", [LEAST, MOST])
@pytest.mark.parametrize(
    ("risk", "f"),
    [
        (stats.lognorm(0.05), lpb.Convex(lambda s: np.exp(s / 1000))),
        (stats.weibull_min(0.999), lpb.Convex(lambda s: np.exp(s / 100))),
        (stats.lomax(1.5), SQUARE),
        (stats.lomax(2), SQUARE),
        (EXPON, lpb.Convex(lambda s: math.exp(s))),
        (EXPON, lpb.Convex(lambda s: s if s < 1e6 else math.inf)),
        (stats.lomax(3), lpb.Convex(lambda s: s + max(s - 1e60, 0) ** 3)),
    ],
)
def test_an_infinite_mean_gets_no_finite_upper_end(ask, risk, f):
    with pytest.warns(lpb.ConvergenceWarning, match="infinite"):
        assert ask([risk] * 3, f).upper == math.inf


def test_infinite_products_and_poles():
    with wide_allowed():
        assert MOST([stats.lomax(3)] * 3, PRODUCT).upper == math.inf
        assert LEAST([stats.t(2)] * 2, PRODUCT).lower == -math.inf
        assert MOST([EXPON] * 3, lpb.Convex(lambda s: 1 / s)).upper == math.inf


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: MOST([EXPON] * 3, lpb.Convex(np.sqrt)), "not as declared"),
        (lambda: LEAST([EXPON] * 3, lpb.Concave(np.square)), "not as declared"),
        (lambda: MOST([EXPON] * 3, lpb.Convex(lambda s: min(s, 1e5))), "not as declared"),
        (lambda: LEAST([[0, 1, 2]] * 3, lpb.Convex(lambda s: (s - 4) ** 3)), "not as declared"),
        (lambda: MOST([stats.norm(100)] * 2, lpb.Concave(np.log1p)), "NaN"),
        (lambda: MOST([stats.norm()] * 3, PRODUCT), "never negative"),
        (lambda: MOST([EXPON] * 2, SQUARE, psi="max"), "need psi"),
        (lambda: MOST([EXPON] * 2, SQUARE, given=[lpb.VarianceAtMost(2)]), "no facts"),
        (lambda: lpb.Convex(3), "takes a function"),
        (lambda: lpb.correlation_range(EXPON, 5), "y has no correlation"),
        (lambda: lpb.correlation_range(stats.lomax(2), EXPON), "x has no correlation"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(lpb.InputError, match=words):
        call()


@pytest.mark.parametrize("ask", [LEAST, MOST])
def test_the_function_sees_single_totals_within_the_support(ask):
    seen = []

    def g(s):
        seen.append(float(s))
        return math.sqrt(s - 1)

    ask([UNIFORM, stats.uniform(1, 2), [0, 1]], lpb.Concave(g, vectorized=False))
    assert min(seen) >= 1 and max(seen) <= 5


@pytest.mark.parametrize("ask", [LEAST, MOST])
def test_the_witnesses_are_what_they_claim(ask, tmp_path):
    risks, weights = [EXPON, stats.gamma(2), stats.lognorm(0.5)], np.array([3, -1, 1])
    bracket = ask(risks, SQUARE, psi=lpb.WeightedSum(weights))
    x = bracket.coupling.sample(40_000, 0)
    assert all(stats.kstest(own, r.cdf).pvalue > 1e-4 for own, r in zip(x.T, risks, strict=True))
    assert np.mean((x @ weights) ** 2) == pytest.approx(bracket.lower, rel=0.1)
    x = np.column_stack([risk.rvs(1000, random_state=k) for k, risk in enumerate(risks)])
    slack = (bracket.dual(x) - (x @ weights) ** 2) * (1 if ask is MOST else -1)
    assert slack.min() > -0.02 * bracket.lower
    lpb.save_proof(bracket, path := tmp_path / "proof.lpb")
    assert lpb.load_proof(path, f=SQUARE).upper == pytest.approx(bracket.upper)
    with pytest.raises(lpb.InputError, match="f=..."):
        lpb.load_proof(path)
    with pytest.raises(lpb.VerificationError):
        lpb.load_proof(path, f=lpb.Convex(lambda s: 2 * s * s))


def test_witnesses_are_refused_where_their_lemma_fails():
    bracket = LEAST([stats.norm(0, k) for k in (1, 2, 5)], SQUARE)
    question, rows = bracket._question, bracket.coupling
    with pytest.raises(lpb.VerificationError, match="Only two"):
        gate.outer_end(question, SortedDual(question, np.full(4, 0.25)))
    with pytest.raises(lpb.VerificationError, match="outweighs"):
        gate.inner_end(question, ConstantTotal(question))
    with pytest.raises(lpb.VerificationError, match="misses a row"):
        gate.inner_end(question, replace(rows, orders=0 * rows.orders))


@pytest.mark.parametrize(
    "law",
    [
        *(stats.lomax(3, 1, 2), EXPON, stats.lognorm(2), stats.gamma(0.3), stats.gamma(40)),
        *(stats.weibull_min(0.5), stats.fisk(3), stats.t(2.5, 1), stats.cauchy(), stats.norm(5, 2)),
        *(stats.logistic(), stats.laplace(), stats.burr12(2, 3), stats.gumbel_r(1, 2), UNIFORM),
        *(stats.halfnorm(), stats.invgamma(3), stats.invgauss(2), stats.invweibull(3)),
        *(stats.skewnorm(-3, 2), stats.poisson(4), stats.nbinom(3, 0.2), stats.geom(0.1)),
    ],
)
def test_far_quantiles_are_beyond_the_true_ones(law):
    (marginal,), depths = marginals_of([("a risk", law)]), np.geomspace(0.1, 100, 30)
    # SciPy takes the tail of fisk as 1 less the cdf, and a loc takes the digits near the bottom.
    if law.dist.name == "fisk" or law.support()[0] > 0:
        depths = depths[depths < 12]
    tails = far_tail(marginal), far_tail(marginal.negated), reciprocal_tail(marginal)
    beyond = law.sf, lambda x: law.cdf(-x), lambda x: law.cdf(law.support()[0] + 1 / x)
    assert any(tails)
    for tail, probability in zip(tails, beyond, strict=True):
        assert tail is None or (probability(tail(depths)) <= np.exp(-depths)).all()


@pytest.mark.parametrize("seed", range(8))
def test_random_cases_against_a_dense_lp_and_quadrature(seed):
    assert Trial(expectation(Random(seed), {"time_limit": 1, "rtol": 0.01})).first_failure() is None

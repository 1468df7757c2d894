"""Which means are finite, and which laws are the same: by proof, and never by a probe."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats

import lpbounds as lpb
from lpbounds.model.families.far_tails import _INDICES, tail_indices
from lpbounds.model.families.formulas import envelope
from lpbounds.model.families.summed import MOST_CALLS
from lpbounds.model.marginals.excess import excess, shortfall
from lpbounds.model.marginals.moments import moments
from lpbounds.model.risks.conversion import as_marginal

wide = pytest.mark.filterwarnings("ignore::lpbounds.ConvergenceWarning")
NORMAL, UNIFORM = stats.Normal(), stats.Uniform(a=0.0, b=1.0)
LOMAX = stats.make_distribution(stats.lomax)


def marginal(risk):
    return as_marginal(risk, "x")


def test_a_heavy_tail_with_a_finite_mean():
    assert 2165.0098 in lpb.worst_tvar([stats.kappa4(1, -0.96)], 0.99)
    assert 0.01 ** (-1 / 1.01) * 101 - 1 in lpb.worst_tvar([stats.burr12(1, 1.01)], 0.99)


@pytest.mark.parametrize(
    "law",
    [
        *(stats.burr(1, 2), stats.burr12(0.1, 10), stats.invgamma(1), stats.invweibull(0.4)),
        *(stats.halfcauchy(), stats.f(3, 2), stats.betaprime(2, 1), stats.genextreme(-1)),
        *(stats.zipf(2), stats.yulesimon(1), stats.betanbinom(5, 1, 2), stats.gengamma(2, -0.3)),
        *(stats.kappa3(1), stats.kappa4(1, -1), stats.alpha(8), stats.nct(1, 1), stats.t(1)),
        3 - 2 * stats.make_distribution(stats.levy_l)(),
        stats.Mixture([NORMAL, LOMAX(c=1)]),
        stats.truncate(LOMAX(c=0.5), lb=3),
    ],
)
def test_an_infinite_mean_follows_from_the_tail_index(law):
    assert excess(marginal(law), 1.0, 256) == (math.inf, math.inf)
    assert moments(marginal(law)).variance == math.inf


@pytest.mark.parametrize("name", sorted(set(_INDICES) - {"studentized_range", "truncpareto"}))
def test_each_tail_index_is_the_slope_of_the_tail(name):
    special_shapes = {"genextreme": (-0.7,), "gengamma": (2, -0.7), "tukeylambda": (-0.7,)}
    special_shapes |= {"kappa4": (-1.5, 0.6), "levy_stable": (0.8, 0.3), "skewcauchy": (0.3,)}
    special_shapes |= {"betanbinom": (2, 1.3, 2), "dpareto_lognorm": (0, 0.5, 1.3, 2)}
    shapes = special_shapes.get(name, (1.7, 1.9, 1.3, 1.2)[: getattr(stats, name).numargs])
    law, x = marginal(getattr(stats, name)(*shapes)), np.array([2e3, 4e3])
    for side, index in zip((law.negated, law), tail_indices(name, shapes), strict=True):
        near, far = side.above(x) - side.absolute_error
        if index < math.inf:
            assert math.log2(near / far) == pytest.approx(index, rel=0.02)
        else:
            assert far < 1e-13


def first_two(law):
    """By quadrature of the density, which the product never uses."""
    low, high = law.support()
    edges = [low, *law.ppf([0.01, 0.5, 0.99]), high]

    def mean_of(g):
        parts = pairwise(edges)
        with np.errstate(all="ignore"):
            return sum(
                integrate.tanhsinh(lambda x: g(x) * np.nan_to_num(law.pdf(x)), *p).integral
                for p in parts
            )

    mean = mean_of(lambda x: x)
    return mean, mean_of(lambda x: (x - mean) ** 2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "law",
    [
        *(stats.exponweib(2, 0.7, 1, 3), stats.gompertz(1e-4), stats.genexpon(1, 2, 3)),
        *(stats.exponpow(2), stats.powerlognorm(2, 0.5), stats.powernorm(0.3), stats.kstwobign()),
        *(stats.halfgennorm(0.7), stats.kappa3(5), stats.recipinvgauss(0.6), stats.johnsonsb(1, 2)),
        *(stats.kappa4(0.3, -0.1), stats.kappa4(-0.5, 0.2), stats.kappa4(0.4, 0)),
        *(stats.kappa4(0, 0.2), stats.genextreme(1e-6)),
        *(stats.truncnorm(20, np.inf), stats.truncnorm(1, 1.0001), stats.weibull_min(300)),
    ],
)
def test_moments_and_their_errors(law):
    known, (mean, variance) = moments(marginal(law)), first_two(law)
    assert abs(known.mean - mean) <= known.mean_error + 1e-8 < 1e-3 * math.sqrt(variance) + 1e-8
    assert abs(known.variance - variance) <= known.variance_error + 1e-7 * variance < variance / 500
    assert excess(marginal(law), mean, 256)[1] < math.inf
    assert shortfall(marginal(law), mean, 256)[1] < math.inf


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        *(("exponpow", (0.3,)), ("exponweib", (1e4, 0.3)), ("genexpon", (0.01, 5, 0.1))),
        *(("genextreme", (-0.049,)), ("gompertz", (1e-9,)), ("gompertz", (50,)), ("norm", ())),
        *(("powerlognorm", (0.1, 2)), ("powernorm", (0.01,)), ("powernorm", (1e6,))),
        *(("rice", (5,)), ("truncnorm", (-0.1, 50)), ("gamma", (0.1,)), ("gamma", (40,))),
        *(("lognorm", (1,)), ("logistic", ())),
    ],
)
def test_envelopes_lie_above_the_tails(name, shapes):
    law, bound = getattr(stats, name)(*shapes), envelope(name, shapes)
    t = bound.radius * np.geomspace(1, 1e3, 200)
    with np.errstate(all="ignore"):
        outside = law.sf(bound.centre + t) + law.cdf(bound.centre - t)
    assert (outside <= (bound.radius / t) ** bound.power + 1e-15).all()


@pytest.mark.parametrize(
    ("risk", "mean", "variance"),
    [
        (lpb.ZeroInflated(0.75, stats.expon(scale=4)), 1, 7),
        (stats.poisson(2, loc=0.5), 2.5, 2),
        (stats.kappa4(-1, 0), 0, math.pi**2 / 3),
        (stats.Mixture([NORMAL, 2 * NORMAL + 4], weights=[0.75, 0.25]), 1, 4.75),
        (1 - 3 * UNIFORM, -0.5, 0.75),
        (stats.exp(NORMAL), math.exp(0.5), math.e * (math.e - 1)),
        (abs(NORMAL), math.sqrt(2 / math.pi), 1 - 2 / math.pi),
        (stats.truncate(NORMAL, ub=0), -math.sqrt(2 / math.pi), 1 - 2 / math.pi),
        (stats.order_statistic(NORMAL, r=2, n=2), math.pi**-0.5, 1 - 1 / math.pi),
        (UNIFORM**2, 1 / 3, 4 / 45),
        (lambda u: 1e6 + u, 1e6 + 0.5, 1 / 12),
        ([1e9, 1e9 + 1], 1e9 + 0.5, 0.25),
    ],
)
def test_moments_of_composed_laws(risk, mean, variance):
    known = moments(marginal(risk))
    assert abs(known.mean - mean) <= known.mean_error < 1e-3
    assert abs(known.variance - variance) <= known.variance_error < 1e-3


class Pareto(stats.rv_continuous):
    """Its mean is infinite, and it has no formula that says so."""

    def __init__(self, index):
        super().__init__(a=1, name="mine")
        self.index = index

    def _cdf(self, x):
        return 1 - x**-self.index


class Stated(stats.rv_continuous):
    def _cdf(self, x, mean):
        return -np.expm1(-x)

    def _stats(self, mean):
        return mean, None, None, None


class Heavier(type(stats.expon)):
    def _sf(self, x):
        return 1 / (1 + x)

    def _cdf(self, x):
        return x / (1 + x)


@pytest.mark.parametrize(
    "law", [1 / UNIFORM, stats.exp(LOMAX(c=9)), Pareto(1), Heavier(a=0, name="expon")()]
)
def test_neither_quadrature_nor_an_inherited_formula_makes_a_mean_finite(law):
    assert excess(marginal(law), 5.0, 256)[1] == math.inf
    assert not moments(marginal(law)).has_mean


def test_a_users_own_formula_is_used_unless_the_tail_contradicts_it():
    assert 1 + math.log(10) in lpb.worst_tvar([Stated(a=0)(1)], 0.9)
    with pytest.raises(lpb.InputError, match="its mean"):
        lpb.worst_tvar([Stated(a=0)(0.5)], 0.9)


def test_parameters_in_arrays_of_one_number():
    assert 2 in lpb.best_tvar([stats.gamma([2.0])], 1e-9)
    assert 0 in lpb.worst_var([stats.Normal(mu=[0.0], sigma=1.0)], 0.5, atol=1e-6)
    assert 10 in lpb.worst_var([Pareto(1)], 0.9)


def stable(form):
    law = stats.levy_stable(1.5, 0.8)
    law.parameterization = form
    return law


def test_the_parameterization_of_a_stable_law_is_part_of_it(tmp_path):
    laws = [stable("S0"), stable("S1")]
    assert marginal(laws[0]).key != marginal(laws[1]).key
    for law in laws:
        bracket = lpb.max_prob_above([law], 1)
        assert law.sf(1) in bracket
        lpb.save_proof(bracket, tmp_path / "proof.lpb")
        assert lpb.load_proof(tmp_path / "proof.lpb").upper == bracket.upper
    laws[1].parameterization = "S0"
    assert bracket.verify()


def test_a_family_that_was_changed_is_not_the_stock_one():
    capped, patched = type(stats.expon)(a=0, b=1, name="expon")(), stats.expon()
    patched.sf, patched.cdf = stats.expon(scale=2).sf, stats.expon(scale=2).cdf
    laws = [marginal(law) for law in (stats.expon(), capped, patched)]
    assert len({law.key for law in laws}) == 3
    assert [law.scipy_call is None for law in laws] == [False, True, True]
    assert 1 in lpb.worst_tvar([capped], 0.9)
    assert 2 * math.log(10) in lpb.worst_var([patched], 0.9)


class Coin:
    """It looks like a SciPy distribution, has atoms, and cannot be hashed."""

    __hash__ = None

    def support(self):
        return -1, 3

    def cdf(self, x):
        return 0.5 * (x >= 0) + 0.5 * (x >= 2)

    def sf(self, x):
        return 1 - self.cdf(x)


@wide
def test_a_lookalike_may_have_atoms():
    for function, s, truth in [
        (lpb.max_prob_above, 4, 0.5),
        (lpb.max_prob_above, 2, 1),
        (lpb.max_prob_below, 0, 0.5),
        (lpb.min_prob_below, 2, 0),
    ]:
        assert truth in function([Coin()] * 2, s, rtol=10, atol=1)


class Harmonic(stats.rv_discrete):
    """P(X >= k) is 1 / k."""

    largest = 0

    def _pmf(self, k):
        Harmonic.largest = max(Harmonic.largest, k.max())
        return 1 / k / (k + 1)


def test_a_pmf_is_summed_once_and_only_so_far():
    law, x = marginal(Harmonic(a=1)()), np.array([1, 7, MOST_CALLS - 1, MOST_CALLS + 9, 1e12])
    assert (law.at_least(x) <= 1 / x).all() and (law.above(x) >= 1 / (x + 1)).all()
    assert (law.negated.at_least(-x) <= x / (x + 1)).all()
    assert (law.negated.above(-x) >= 1 - 1 / x).all()
    assert law.at_least(x[:3]) == pytest.approx(1 / x[:3], rel=1e-6)
    assert Harmonic.largest <= MOST_CALLS


def test_heavy_counts_are_not_summed_at_all():
    truth = special.zeta(1.5, 1e12) / special.zeta(1.5)
    assert truth in lpb.max_prob_above([stats.zipf(1.5)], 1e12)
    assert lpb.worst_var([stats.zipf(2.5)] * 2, 0.99).converged
    law, k = stats.betanbinom(5, 3, 2), np.arange(100)
    var = law.ppf(0.99)
    truth = var + (law.mean() - var + np.maximum(var - k, 0) @ law.pmf(k)) / 0.01
    assert 2 * truth in lpb.worst_tvar([law] * 2, 0.99)

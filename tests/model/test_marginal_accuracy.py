"""The tails of SciPy's families against mpmath. benchmarks/scipy_sweep.py tries more shapes."""

import math
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from exact_laws import misses, survival
from scipy import stats

import lpbounds as lpb
from lpbounds.model.marginals.distribution import Accuracy
from lpbounds.model.marginals.excess import excess, shortfall
from lpbounds.model.risks.conversion import as_marginal

LEVELS = (1e-12, 1e-6, 0.3)
LAWS = {
    "argus": [(1e-3,)],
    "beta": [(2, 1e9), (1e9, 3e9), (0.01, 0.01)],
    "betabinom": [(100_000, 2, 200_000), (2000, 0.01, 0.01)],
    "betanbinom": [(5, 3, 2), (300, 1e4, 1e3)],
    "betaprime": [(3, 1e9)],
    "binom": [(1e9, 0.3), (1e9, 1e-8)],
    "boltzmann": [(1e-9, 3000)],
    "burr": [(10, 1e7)],
    "burr12": [(1e3, 1e-3)],
    "chi": [(1e7,), (0.1,)],
    "chi2": [(1e9,)],
    "dgamma": [(1e7,)],
    "dpareto_lognorm": [(3, 1e-6, 1.5, 2)],
    "erlang": [(10**7,)],
    "exponnorm": [(1e-6,), (1e3,)],
    "exponweib": [(0.05, 2), (1e7, 2)],
    "f": [(4, 1e9), (1e9, 3e9)],
    "gamma": [(0.01,), (99_999,), (1e5,), (1e13,)],
    "gengamma": [(1e7, -0.5), (0.01, 30)],
    "genexpon": [(9, 1e11, 3)],
    "genlogistic": [(1e9,)],
    "gennorm": [(1000,)],
    "genpareto": [(0,), (1e-12,), (-3,), (5,)],
    "halfgennorm": [(60,)],
    "hypergeom": [(1e12, 1e9, 1e4)],
    "invgamma": [(1e7,)],
    "invgauss": [(1e-6,), (1e4,)],
    "jf_skew_t": [(0.5, 4)],
    "kappa3": [(1e5,)],
    "kappa4": [(1, -0.96)],
    "loggamma": [(1e7,)],
    "lognorm": [(1e-6,), (10,)],
    "logser": [(0.3,)],
    "loguniform": [(1e6, 1e6 + 1)],
    "lomax": [(0.1,), (1e9,)],
    "mielke": [(1e3, 4.6)],
    "nakagami": [(1e7,)],
    "nbinom": [(1e8, 0.3), (5, 1e-8)],
    "ncf": [(3, 1e8, 3)],
    "nchypergeom_fisher": [(1e8, 500, 2e7, 0.3)],
    "nct": [(1e8, 0.5)],
    "ncx2": [(1e8, 10), (2, 200)],
    "nhypergeom": [(1e9, 500, 1e8)],
    "norm": [()],
    "pareto": [(0.1,), (1e9,)],
    "pearson3": [(1e-3,), (-1e-6,), (-2,)],
    "poisson": [(1e-6,), (5e4,), (1e7,), (1e12,)],
    "recipinvgauss": [(1e-6,), (1e3,)],
    "semicircular": [()],
    "skellam": [(300, 3)],
    "skewnorm": [(-1e3,)],
    "t": [(0.5,), (1e11,)],
    "triang": [(0.999999,)],
    "truncexpon": [(1e-6,)],
    "truncnorm": [(-1e-6, 1e-6), (1e3, 1e4)],
    "truncpareto": [(1e-6, 10)],
    "truncweibull_min": [(0.01, 1, 5), (2, 0, 1e-3)],
    "tukeylambda": [(1e-6,), (-0.3,)],
    "weibull_min": [(0.1,), (1e7,)],
    "yulesimon": [(1.5,), (1e4,)],
    "zipf": [(1.5,), (50,)],
    "zipfian": [(0.5, 5000), (1.5, 300)],
}


@pytest.mark.parametrize(("name", "shapes"), [(n, s) for n, each in LAWS.items() for s in each])
def test_the_enclosure_holds_the_true_tail(name, shapes):
    marginal = as_marginal(getattr(stats, name)(*shapes), "x")
    assert misses(marginal, name, shapes, LEVELS) == []


@pytest.mark.parametrize(
    ("name", "shapes", "x"),
    [
        ("levy_stable", (1.5, 0.5), 0.004),
        ("levy_stable", (1.5, 0), 400),
        ("levy_stable", (0.7, -0.5), -3),
        ("levy_stable", (1, 0.5), 30),
        ("vonmises_line", (51,), -0.44),
        ("gausshyper", (50, 80, 1, 0.5), 0.5185),
        ("nchypergeom_wallenius", (500, 200, 100, 3), 70),
    ],
)
def test_laws_that_are_found_numerically(name, shapes, x):
    marginal, at = as_marginal(getattr(stats, name)(*shapes), "x"), np.array([float(x)])
    low, high = marginal.at_least(at + marginal.is_discrete)[0], marginal.above(at)[0]
    assert low <= survival(name, shapes, x) <= high <= low + 3e-5


def test_the_comparison_sees_scipys_own_error():
    marginal = as_marginal(stats.gamma(1e7), "x").checked()
    marginal.functions = replace(marginal.functions, cdf=stats.gamma(1e7).cdf)
    assert marginal.accuracy == Accuracy() and misses(marginal, "gamma", (1e7,), [1e-6])


def test_large_counts_of_both_kinds():
    truth = float(survival("poisson", (1e7,), 10014546))
    assert truth == pytest.approx(2.12318e-6, rel=1e-5)
    assert truth in lpb.max_prob_above([stats.poisson(1e7)], 10014547)
    gamma = stats.make_distribution(stats.gamma)(a=1e7)
    truth = float(1 - survival("gamma", (1e7,), 9985000))
    assert truth in lpb.max_prob_below([gamma], 9985000)
    assert truth in lpb.max_prob_above([5 - 2 * gamma], 5 - 2 * 9985000)
    if hasattr(stats, "Binomial"):
        poisson = stats.make_distribution(stats.poisson)(mu=1e7)
        assert 2.123e-6 < lpb.max_prob_above([poisson], 10014547).lower < 2.124e-6
        truth = float(survival("binom", (1e9, 1e-8), 11))
        assert truth in lpb.max_prob_above([stats.Binomial(n=1e9, p=1e-8)], 12)


def test_the_number_of_successes_in_unequal_trials():
    probs = [0.3] * 3000
    truth = float(survival("binom", (3000, 0.3), 1049))
    assert truth in lpb.max_prob_above([stats.poisson_binom(probs)], 1050)


def test_a_location_that_dwarfs_the_scale():
    for law in (stats.norm(1000000000.1, 1e-5), stats.Normal(mu=1000000000.1, sigma=1e-5)):
        marginal, x = as_marginal(law, "x"), np.array([1000000000.10002])
        assert 0.01 < marginal.at_least(x)[0] < stats.norm.sf(2) < marginal.above(x)[0] < 0.04
    edge = as_marginal(stats.beta(1, 0.01, loc=-1), "x")
    assert edge.above(np.array([-1e-17]))[0] >= 10 ** (-17 * 0.01)
    assert as_marginal(stats.uniform(1, 1e-20), "x").support[1] > 1
    assert as_marginal(stats.uniform(-1000.1, 1000.4), "x").support == (-1000.1, 0.3)


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(1e13, 1e13),
        stats.betabinom(10**8, 2, 3),
        stats.betanbinom(10**7, 3, 2),
        stats.levy_stable(1.0001, 0.5),
    ],
)
def test_what_cannot_be_evaluated_is_refused_by_name(law):
    with pytest.raises(lpb.InputError, match=f"{law.dist.name}.*accurately enough"):
        lpb.worst_var([law], 0.9)


def premium(name, shapes, z):
    """E (Z - z)+, by the textbook formulas."""
    a, z = mp.mpf(shapes[0] if shapes else 0), mp.mpf(z)
    sf = survival(name, shapes, z)
    match name:
        case "norm":
            return mp.npdf(z) - z * sf
        case "t":
            density = mp.gammaprod([(a + 1) / 2], [a / 2]) / mp.sqrt(a * mp.pi)
            return density * (1 + z * z / a) ** (-(a + 1) / 2) * (a + z * z) / (a - 1) - z * sf
        case "gamma":
            return a * survival(name, (a + 1,), z) - z * sf
        case "lognorm":
            return mp.exp(a * a / 2) * mp.ncdf(a - mp.log(z) / a) - z * sf
        case "lomax" | "pareto":
            return sf * (z + (name == "lomax")) / (a - 1)
    return sf * (1 + a * z) / (1 - a)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        *(("norm", ()), ("expon", ()), ("t", (1.001,)), ("t", (1e9,)), ("gamma", (0.1,))),
        *(("gamma", (1e8,)), ("lognorm", (1e-4,)), ("lognorm", (12,)), ("lomax", (1 + 1e-9,))),
        *(
            ("pareto", (1e4,)),
            ("genpareto", (0.999,)),
            ("genpareto", (-2,)),
            ("genpareto", (1e-9,)),
        ),
    ],
)
def test_closed_premiums(name, shapes):
    marginal = as_marginal(getattr(stats, name)(*shapes, loc=-3, scale=4), "x")
    with mp.workdps(50):
        mean = 4 * (premium(name, shapes, 1) + 1 if name == "pareto" else 0) - 3
        for d in marginal.isf(np.array([0.5, 1e-6])).tolist():
            truth = 4 * premium(name, shapes, (mp.mpf(d) + 3) / 4)
            low, high = excess(marginal, d, 256)
            assert low <= truth <= high <= low + 1e-4 * truth + 1e-9
            if name == "pareto":
                low, high = shortfall(marginal, d, 256)
                assert low <= truth + d - mean <= high


def test_a_mean_that_overflows_is_not_infinite():
    assert excess(as_marginal(stats.lognorm(40), "x"), 1.0, 256)[0] < math.inf

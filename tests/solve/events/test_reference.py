"""Published values and closed forms."""

import numpy as np
import pytest
from oracles import PAPER, holds, meets
from scipy import stats

import lpbounds as lpb
from lpbounds.examples import portfolio


@pytest.mark.parametrize(
    ("name", "lower", "upper"),
    [
        ("pareto", 0.866190476, 0.882857143),
        ("lognormal", 0.782915173, 0.799581840),
        ("gamma", 0.285439099, 0.302105765),
    ],
)
def test_the_papers_grid(name, lower, upper):
    law, s = PAPER[name]
    bracket = lpb.min_prob_below([law] * 3, s, grid=180)
    assert (bracket.lower, bracket.upper) == pytest.approx((lower, upper), abs=1e-7)
    assert bracket.converged and bracket.verify()


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("pareto", 0.872916, 0.872919),
        ("lognormal", 0.790098, 0.790104),
        ("gamma", 0.293384, 0.293398),
    ],
)
def test_the_papers_sharp_values(name, low, high):
    law, s = PAPER[name]
    bracket = lpb.min_prob_below([law] * 3, s, rtol=5e-5)
    assert meets(bracket, low, high) and bracket.verify()
    assert bracket.width <= 5e-5 * min(bracket.lower, 1 - bracket.upper)


@pytest.mark.parametrize("n", [2, 3, 8, 56, 648])
def test_pareto_var(n):
    worst, best = (f(portfolio(f"pareto-{n}"), 0.99) for f in (lpb.worst_var, lpb.best_var))
    assert 2 * np.sqrt(n * (n - 1) / 0.01) - n in worst and worst.verify()
    assert holds(best, max(9, 9 * n / 11)) and best.verify()


@pytest.mark.parametrize(
    ("function", "name", "argument", "low", "high"),
    [
        (lpb.worst_var, "oprisk", 0.99, 2556299, 2556326),
        (lpb.best_var, "oprisk", 0.99, 178303.99, 178304.01),
        (lpb.worst_var, "mixed-100", 0.99, 1803.27, 1803.47),
        (lpb.best_var, "mixed-100", 0.99, 113.653, 113.684),
        (lpb.max_prob_above, "bimodal", 13, 0.52836, 0.52839),
        (lpb.max_prob_above, "lognormal-6", 30, 0.08458, 0.08467),
    ],
)
def test_portfolios(function, name, argument, low, high):
    bracket = function(portfolio(name), argument)
    assert meets(bracket, low, high) and bracket.verify()
    assert bracket.width <= 1e-3 * bracket.lower


@pytest.mark.parametrize("level", [0.5, 0.99, 0.9999])
@pytest.mark.parametrize("shape", [0.5, 1, 3, 50])
def test_two_paretos(shape, level):
    """Makarov's bounds: for a falling density the tail is split evenly, and the body not at all."""
    law = stats.lomax(shape)
    assert 2 * law.isf((1 - level) / 2) in lpb.worst_var([law] * 2, level)
    assert law.ppf(level) in lpb.best_var([law] * 2, level)


@pytest.mark.parametrize("law", [stats.norm(), stats.cauchy(), stats.Normal()])
def test_two_symmetric_risks(law):
    quantile = law.ppf if hasattr(law, "ppf") else law.icdf
    assert 2 * quantile(0.975) in lpb.worst_var([law] * 2, 0.95)
    assert 2 * quantile(0.475) in lpb.best_var([law] * 2, 0.95)


@pytest.mark.parametrize("n", [2, 3, 5])
def test_uniforms_mix_completely(n):
    risks = [stats.uniform()] * n
    assert n * 0.95 in lpb.worst_var(risks, 0.9)
    assert n * 0.45 in lpb.best_var(risks, 0.9)
    assert 0.5 in lpb.max_prob_above(risks, 0.75 * n)
    assert 0.5 in lpb.min_prob_below(risks, 0.75 * n)
    assert 0.4 in lpb.max_prob_below(risks, 0.2 * n)
    assert 0.6 in lpb.min_prob_above(risks, 0.2 * n)


def test_scales_far_apart():
    risks = [stats.uniform(0, 1e-6), stats.uniform(0, 1), stats.uniform(0, 1e9)]
    assert holds(lpb.worst_var(risks, 0.9), 0.9e9 + 1, 1e-5)
    assert holds(lpb.best_var(risks, 0.9), 0.9e9, 1e-5)


def test_three_normals_can_always_stay_above():
    bracket = lpb.max_prob_above([stats.norm()] * 3, -1)
    assert bracket.upper == 1 and bracket.lower > 1 - 1e-9 and bracket.verify()

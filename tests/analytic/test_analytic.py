"""The papers' formulas, against closed forms and against the LP."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from oracles import PAPER, as_risks, assert_marginals, holds, largest_mean, portfolios, sharp_var
from scipy import stats

import lpbounds as lpb
from lpbounds import analytic

PARETO = [stats.lomax(2)] * 3


def verdicts(*arguments, **options):
    return {row.bound: row.verdict for row in lpb.compare(*arguments, **options)}


@pytest.mark.parametrize(
    ("name", "value"), [("pareto", 0.8729169), ("lognormal", 0.7900988), ("gamma", 0.2933853)]
)
def test_the_dual_bound_is_sharp_on_the_papers_cases(name, value):
    law, s = PAPER[name]
    bound = analytic.dual_bound([law] * 3, s)
    assert bound == pytest.approx(value, abs=1e-7)
    assert bound in lpb.min_prob_below([law] * 3, s, grid=180)
    assert verdicts([law] * 3, [s]) == {"standard": "valid but not sharp", "dual": "sharp"}
    assert analytic.dual_var([law] * 3, bound) == pytest.approx(s, rel=1e-7)


def test_the_dual_bound_is_not_sharp_on_the_bimodal_case():
    risks = lpb.examples.portfolio("bimodal")
    assert 1 - analytic.dual_bound(risks, 13) == pytest.approx(0.5643, abs=1e-4)
    assert verdicts(risks, 13)["dual"] == "valid but not sharp"


def test_the_dual_bound_for_many_and_for_unequal_risks():
    n = 10_000
    assert analytic.dual_var([stats.lomax(2)] * n, 0.99) == pytest.approx(
        2 * math.sqrt(n * (n - 1) * 100) - n, rel=1e-7
    )
    assert 2556299 <= analytic.dual_var(lpb.examples.portfolio("oprisk"), 0.99) <= 2556327
    assert 0.08458 <= 1 - analytic.dual_bound(lpb.examples.portfolio("lognormal-6"), 30) <= 0.08467


def test_the_standard_bound_in_closed_form():
    risks = [stats.expon(scale=mean) for mean in (1, 2, 5)]
    shift = 8 * math.log(8) - 2 * math.log(2) - 5 * math.log(5)
    assert analytic.standard_bound(risks, 30) == pytest.approx(
        1 - math.exp((shift - 30) / 8), abs=1e-8
    )
    assert analytic.standard_var(risks, 0.9) == pytest.approx(shift + 8 * math.log(10), rel=1e-8)
    assert analytic.standard_upper_bound(risks, 4) == pytest.approx(risks[2].cdf(4), abs=1e-8)
    assert analytic.standard_lower_var(risks, 0.9) == pytest.approx(risks[2].ppf(0.9), rel=1e-8)
    assert analytic.standard_bound([stats.lomax(2)] * 100, 9900) == pytest.approx(0.99, abs=1e-8)


def test_unequal_splits_can_beat_the_equal_one():
    assert analytic.standard_bound([stats.beta(2, 1)] * 3, 2.5) == pytest.approx(0.25, abs=1e-8)


@given(portfolios(2, 2), st.integers(-15, 40), st.sampled_from([0.25, 0.5, 0.7]))
def test_the_standard_bound_is_sharp_for_two_risks(portfolio, tenths, level):
    risks, s = as_risks(portfolio), tenths / 10
    above = largest_mean(portfolio, lambda x: 10 * sum(x) >= tenths)
    below = largest_mean(portfolio, lambda x: 10 * sum(x) <= tenths)
    assert analytic.standard_bound(risks, s) == pytest.approx(1 - above, abs=1e-9)
    assert analytic.standard_upper_bound(risks, s) == pytest.approx(below, abs=1e-9)
    assert analytic.standard_var(risks, level) == pytest.approx(sharp_var(portfolio, level, True))


@given(portfolios(1, 3), st.integers(-15, 40), st.sampled_from(["worst", "best"]))
def test_no_built_in_bound_is_ever_violated(portfolio, tenths, case):
    for points in ({"thresholds": tenths / 10}, {"levels": 0.75}):
        assert "violated" not in verdicts(as_risks(portfolio), case=case, **points).values()


def test_the_coupling_that_attains_the_standard_bound():
    risks = [stats.lomax(2), stats.gamma(3)]
    x = analytic.standard_coupling(risks, 7).sample(50_000, rng=0)
    assert_marginals(x, risks)
    assert (x.sum(axis=1) < 7).mean() == pytest.approx(analytic.standard_bound(risks, 7), abs=0.01)
    assert verdicts(risks, 7)["standard"] == verdicts(risks, levels=0.9)["standard"] == "sharp"
    with pytest.raises(lpb.InputError, match="two risks"):
        analytic.standard_coupling(PARETO, 7)


@pytest.mark.parametrize("psi", ["ratio", "product", lpb.Monotone(lambda x, y: x * y, [1, 1])])
@pytest.mark.parametrize(
    "risks", [[stats.expon(), stats.lomax(4, scale=3)], [stats.expon(scale=20), stats.expon()]]
)
def test_the_examples_of_cossette_denuit_and_marceau(psi, risks):
    curves, exact = (
        analytic.williamson_downs(risks, 500, psi=psi),
        "product" if not isinstance(psi, str) else psi,
    )
    for s in (3, 50):
        low, high = (
            f(risks, s, psi=exact, atol=1e-4) for f in (lpb.min_prob_below, lpb.max_prob_below)
        )
        assert holds(low, analytic.standard_bound(risks, s, psi=psi), 1e-8)
        assert holds(high, analytic.standard_upper_bound(risks, s, psi=psi), 1e-8)
        least, most = curves.cdf_bounds(s)
        assert low.lower - 0.005 <= least <= low.upper and high.lower <= most <= high.upper + 0.005


def test_scenarios():
    uniforms = [stats.uniform(), stats.uniform(0, 3)]
    assert analytic.comonotonic(uniforms, 1) == pytest.approx(0.25)
    assert analytic.countermonotonic(uniforms, 1.5) == pytest.approx(0.25)
    assert analytic.comonotonic_var(uniforms, 0.9, psi=lpb.WeightedSum([1, -1])) == pytest.approx(
        -0.2, abs=1e-5
    )
    assert analytic.comonotonic(
        [stats.expon(scale=20), stats.expon()], 80, psi="product"
    ) == pytest.approx(1 - math.exp(-2))
    for risks, s, truth in [
        ([stats.norm()] * 5, 2, stats.norm.cdf(2 / math.sqrt(5))),
        ([stats.cauchy()] * 2, 2, 0.75),
        ([[0.1, 0.7]] * 2, 0.8, 0.25),
        ([stats.expon()] * 40, 35, stats.gamma(40).cdf(35)),
    ]:
        found = analytic.independent(risks, s)
        assert abs(found.value - truth) <= found.error < 0.01


def test_mutually_exclusive_risks_do_not_make_the_standard_bound_sharp():
    coins = [stats.bernoulli(0.2)] * 3
    assert analytic.mutually_exclusive(coins, 1) == pytest.approx(0.4)
    assert analytic.mutually_exclusive([stats.bernoulli(0.8)] * 3, 3) == pytest.approx(0.6)
    assert analytic.standard_bound(coins, 2) == pytest.approx(0.6) and 0.7 in lpb.min_prob_below(
        coins, 2
    )
    with pytest.raises(lpb.InputError, match="add to 3"):
        analytic.mutually_exclusive(PARETO, 1)


def test_tail_exclusivity():
    risks = [lpb.ZeroInflated(0.3, stats.expon())] * 3
    assert analytic.tail_exclusive_exists(risks, 0.85) and not analytic.tail_exclusive_exists(
        risks, 0.84
    )
    coupling = analytic.TailExclusive(risks, 0.9)
    x = coupling.sample(200_000, rng=0)
    assert ((x > 0).sum(axis=1)[x.max(axis=1) > math.log(7)] == 1).all()
    assert (x > 1).mean(axis=0) == pytest.approx([0.7 / math.e] * 3, abs=0.005)
    assert coupling.sf(6) == pytest.approx(2.1 * math.exp(-6))
    assert holds(lpb.min_expectation(risks, lpb.StopLoss(6)), coupling.stop_loss(6), 1e-9)
    with pytest.raises(lpb.InputError, match="holds from"):
        coupling.sf(1)

    assert 1 + math.log(210) in lpb.best_tvar(risks, 0.99)
    assert analytic.tvar_lower_bound(risks, 0.99) == pytest.approx(1 + math.log(210))
    assert lpb.best_tvar(risks, 0.2).lower > analytic.tvar_lower_bound(risks, 0.2) + 0.05
    with pytest.raises(lpb.InputError, match="negative"):
        analytic.tvar_lower_bound([stats.norm()], 0.9)


def test_a_wrong_formula_is_violated_with_a_counterexample():
    law = stats.lomax(2)
    comparison = lpb.compare([law] * 3, [20], formulas={"=comonotonic": lambda s: law.cdf(s / 3)})
    row = comparison.rows[-1]
    assert row.verdict == "violated" and comparison.rows[0].counterexample is None
    assert (row.counterexample.sample(50_000, rng=0).sum(axis=1) < 20).mean() < row.value - 0.01
    assert "violated" in str(comparison) and '"\'=comonotonic"' in comparison.to_csv()
    assert comparison.to_frame()["verdict"].tolist() == ["valid but not sharp", "sharp", "violated"]
    labels = comparison.plot(Figure().subplots()).get_legend_handles_labels()[1]
    assert {"dual", "independent", "comonotonic", "LP bracket, min_prob_below"} <= set(labels)


def test_a_coarse_grid_leaves_a_bound_undecided():
    assert verdicts(PARETO, 20, grid=200)["dual"] == "undecided"


def test_a_users_dual_functions():
    def ramp(length):
        return lambda x: np.clip((x - 4) / length, 0, 1)

    good, bad = (analytic.check_dual(PARETO, 20, ramp(length)) for length in (8, 8.1))
    assert good.admissible and good.claimed == pytest.approx(1 - 3 * (1 / 5 - 1 / 13) / 8, abs=1e-6)
    assert good.claimed - 1e-3 < good.proved <= good.claimed
    assert bad.admissible is False and bad.counterexample.sum() >= 20
    assert ramp(8.1)(bad.counterexample).sum() < 1
    assert analytic.check_dual(PARETO, 20, lambda x: float(x > 6.6)).admissible
    assert analytic.check_dual(PARETO, 20, lambda x: float(x > 6.7)).admissible is False
    assert "not admissible" in str(lpb.compare(PARETO, 20, duals={"mine": lambda s: ramp(9)}))
    with pytest.raises(lpb.InputError, match="non-decreasing"):
        analytic.check_dual(PARETO, 20, lambda x: np.abs(np.sin(x)))


@pytest.mark.parametrize("s", [0.01, 10, 1e4])
def test_the_star_bounds_are_on_the_safe_side(s):
    # The sum of two comonotonic risks is known, and both formulas give its law.
    law, facts = stats.lomax(2), [lpb.Joint((0, 1), lpb.copulas.Comonotonic())]
    lower, upper = analytic.star_bounds([law] * 2, s, facts)
    truth = law.cdf(s / 2)
    assert lower <= truth <= upper <= lower + 5e-3 * min(truth, 1 - truth)
    lower, upper = analytic.star_var_bounds([law] * 2, truth, facts)
    assert lower <= s <= upper <= lower * 1.005


@pytest.mark.parametrize("s", [0.1, 3, 15])
def test_the_star_bounds_enclose_an_independent_pair(s):
    facts = [lpb.Joint((0, 1), lpb.copulas.Independence())]
    lower, upper = analytic.star_bounds([stats.expon()] * 2, s, facts)
    truth = stats.gamma(2).cdf(s)
    assert lower <= truth <= upper <= lower + 2e-3 * min(truth, 1 - truth)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.999])
def test_the_lower_bound_on_tvar_is_on_the_safe_side(level):
    # For one risk the bound is its TVaR.
    tail = 1 - level
    for risk, truth in [
        (stats.expon(), 1 - math.log(tail)),
        (stats.beta(1, 2), 1 - 2 / 3 * tail**0.5),
        (stats.beta(2, 1), 2 / 3 * (1 - level**1.5) / tail),
        (range(1000), 999.5 - 500 * tail),
    ]:
        assert truth * (1 - 1e-6) <= analytic.tvar_lower_bound([risk], level) <= truth

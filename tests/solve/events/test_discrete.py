"""Discrete problems against a dense LP, and the ties that decide them."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import as_risks, holds, largest_mean, portfolios, sharp_var
from scipy import stats
from scipy.optimize import LinearConstraint, milp

import lpbounds as lpb
from lpbounds.discretize import coupling_lp, dual_lp, quantile_grids

thresholds = st.integers(-15, 40).map(lambda k: Fraction(k, 10))
methods = st.sampled_from(["auto", "dense", "columns"])


def optimum(program):
    sign = 1 if program.sense == "min" else -1
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    return (
        sign
        * milp(sign * program.cost, constraints=rows, bounds=(program.lower, program.upper)).fun
    )


@given(portfolios(most=4), thresholds, methods)
def test_probabilities(portfolio, s, method):
    above = largest_mean(portfolio, lambda x: sum(x) >= s)
    below = largest_mean(portfolio, lambda x: sum(x) <= s)
    for function, truth in [
        (lpb.max_prob_above, above),
        (lpb.min_prob_below, 1 - above),
        (lpb.max_prob_below, below),
        (lpb.min_prob_above, 1 - below),
    ]:
        bracket = function(as_risks(portfolio), float(s), method=method)
        assert holds(bracket, truth, 1e-12) and bracket.width < 1e-8 and bracket.verify()


@given(portfolios(), st.sampled_from([0.2, 0.25, 1 / 3, 0.5, 0.6, 2 / 3, 0.75, 0.9]), methods)
def test_var(portfolio, level, method):
    for function, worst in [(lpb.worst_var, True), (lpb.best_var, False)]:
        bracket = function(as_risks(portfolio), level, method=method)
        assert bracket.lower == bracket.upper == float(sharp_var(portfolio, level, worst))
        assert bracket.verify()


@given(portfolios(), thresholds)
def test_both_programs_have_the_sharp_value(portfolio, s):
    truth = 1 - largest_mean(portfolio, lambda x: sum(x) >= s)
    for build in (coupling_lp, dual_lp):
        assert optimum(build(as_risks(portfolio), float(s), 4)) == pytest.approx(truth, abs=1e-8)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=3), st.integers(1, 9), st.floats(-2, 9))
def test_dense_columns_and_dual_agree_on_grids(picks, cells, s):
    laws = [stats.lomax(1), stats.norm(), stats.uniform(-1, 3), stats.gamma(2), stats.cauchy()]
    risks, s = [laws[k] for k in picks], round(s, 2) + 0.00123
    expected = [optimum(dual_lp(risks, s, cells, rounding=way)) for way in ("up", "down")]
    assert optimum(coupling_lp(risks, s, cells)) == pytest.approx(expected[1], abs=1e-8)
    for method in ("dense", "columns"):
        bracket = lpb.min_prob_below(risks, s, grid=cells, method=method)
        assert [bracket.lower, bracket.upper] == pytest.approx(expected, abs=1e-7)
        assert bracket.verify()


def test_a_grid_gives_its_own_value_also_at_an_atom():
    risks = [lpb.ZeroInflated(0.75, stats.expon())] * 2
    expected = [optimum(coupling_lp(risks, 0.01, 10, rounding=way)) for way in ("up", "down")]
    bracket = lpb.min_prob_below(risks, 0.01, grid=10)
    assert [bracket.lower, bracket.upper] == pytest.approx(expected, abs=1e-7)


def test_grids_have_infinite_ends_and_keep_few_atoms():
    risks = [stats.norm(), lpb.Discrete([3, 1], [0.25, 0.75])]
    down, up = (quantile_grids(risks, 2, rounding=way) for way in ("down", "up"))
    assert down[0].values.tolist() == [-np.inf, 0] and up[0].values.tolist() == [0, np.inf]
    assert up[1].values.tolist() == [1, 3] and up[1].probs.tolist() == [0.75, 0.25]


def test_short_decimals_are_exact():
    bracket = lpb.max_prob_above([[0.1], [0.7]], 0.8)
    assert (bracket.lower, bracket.upper) == (1, 1)
    assert lpb.max_prob_below([[0.1], [0.2]], 0.3).lower == 1
    assert lpb.max_prob_above([[0.1], [0.7]], 0.800000000001).upper == 0


def test_real_doubt_covers_both_readings():
    with pytest.warns(lpb.ConvergenceWarning, match="tie"):
        bracket = lpb.max_prob_above([[1 / 3], [2 / 3]], 1)
    assert (bracket.lower, bracket.upper) == (0, 1)
    with pytest.warns(lpb.ConvergenceWarning, match="tie"):
        bracket = lpb.worst_var([np.arange(1, 101)], 1 - 0.07)
    assert (bracket.lower, bracket.upper) == (93, 94)


@pytest.mark.parametrize("risk", [np.arange(1, 101), stats.randint(1, 101)])
def test_a_level_on_the_edge_of_an_atom(risk):
    for function, n, value in [
        (lpb.worst_var, 1, 95),
        (lpb.best_var, 1, 95),
        (lpb.worst_var, 2, 195),
    ]:
        bracket = function([risk] * n, 0.95)
        assert (bracket.lower, bracket.upper) == (value, value)
    assert 96 in lpb.best_var([risk] * 2, 0.95)


def test_an_atom_at_zero_that_ends_at_the_level():
    risk = lpb.ZeroInflated(0.95, stats.pareto(2))
    assert lpb.worst_var([risk], 0.95).upper == 0
    assert lpb.best_var([risk] * 4, 0.95).upper == 0


def makarov_worst_var(x, y, level):
    tail = len(x) - round(level * len(x)) + 1
    return (np.sort(x)[-tail:] + np.sort(y)[-tail:][::-1]).min()


@pytest.mark.parametrize("size", [200, 200_000])
def test_observations_against_makarov(size):
    x, y = np.random.default_rng(size).lognormal(size=(2, size))
    bracket = lpb.worst_var([x, y], 0.95)
    assert holds(bracket, makarov_worst_var(x, y, 0.95), 1e-12) and bracket.verify()


def test_a_small_tail_is_finished_exactly():
    losses = np.random.default_rng(0).pareto(1.5, size=(3, 400)).round(6)
    bracket = lpb.worst_var(list(losses), 0.95, rtol=0.1)
    assert bracket.width == 0 and bracket.lower_method == bracket.upper_method == "exact LP"


def test_poisson_counts():
    law = stats.poisson(3)
    k = np.arange(0, 12)
    truth = (law.sf(k - 1) + law.sf(10 - k)).min()
    assert holds(lpb.max_prob_above([law] * 2, 10), truth, 1e-12)
    shifted = lpb.worst_var([stats.poisson(3, loc=0.1), law, law], 0.99)
    assert shifted.lower == shifted.upper == round(lpb.worst_var([law] * 3, 0.99).lower + 0.1, 1)

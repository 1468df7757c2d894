"""Correlation matrices and caps on the variance, for many risks."""

import itertools
import math
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import wide_allowed
from scipy import optimize, stats

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.facts.moments.couplings import EventRows
from lpbounds.certificates.facts.moments.flattened import Flattened
from lpbounds.certificates.facts.moments.flattened_tail import FlattenedTail
from lpbounds.certificates.facts.moments.ranked_rows import RankedRows
from lpbounds.certificates.facts.moments.small_cap import CapTooLow, LeastVariance
from lpbounds.certificates.facts.moments.variance import Cantelli, CantelliTailMean
from lpbounds.model.aggregates.psi import Named
from lpbounds.model.risks.conversion import as_marginals
from lpbounds.questions.facts import FactQuestion, fact_question
from lpbounds.questions.means import MeanQuestion
from lpbounds.questions.quantity import Quantity
from lpbounds.solve.facts.moments.arranging import Arranging
from lpbounds.solve.facts.moments.outer import offer_variance_bounds
from lpbounds.solve.facts.moments.small_cap import refuse_small_cap
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.settings import Settings

LINES = lpb.examples.portfolio("lines-8")
MEAN, DEVIATIONS = sum(risk.mean() for risk in LINES), np.array([risk.std() for risk in LINES])


def common(n, rho):
    return rho + (1 - rho) * np.eye(n)


def neighbours(n):
    return common(n, 0.25) + 0.25 * (np.eye(n, k=1) + np.eye(n, k=-1))


def cantelli(mean, variance, level):
    return mean + math.sqrt(variance * level / (1 - level))


def assert_scenarios_fit(scenarios, risks, matrix=None):
    for column, risk in zip(scenarios.T, risks, strict=True):
        assert stats.kstest(column[:20_000], risk.cdf).pvalue > 1e-4
    if matrix is not None:
        assert np.nanmax(abs(np.corrcoef(scenarios.T) - matrix)) < 0.02


def test_a_matrix_that_does_not_bind():
    bracket = lpb.worst_var(LINES, 0.995, given=[lpb.CorrelationMatrix(neighbours(8))])
    assert bracket.converged and bracket.lower <= 414.99 and bracket.upper >= 414.58
    assert bracket.moved is False
    bracket.verify()
    scenarios = bracket.coupling.sample(300_000, rng=1)
    assert_scenarios_fit(scenarios, LINES, neighbours(8))
    assert (scenarios.sum(axis=1) >= bracket.lower).mean() > 0.0046


@pytest.mark.parametrize("is_matrix", [False, True])
@pytest.mark.parametrize("quantity", ["worst_var", "best_var", "worst_tvar"])
def test_facts_that_bind_reach_cantelli(quantity, is_matrix):
    variance = DEVIATIONS @ common(8, 0.1) @ DEVIATIONS
    fact = lpb.CorrelationMatrix(common(8, 0.1)) if is_matrix else lpb.VarianceAtMost(variance)
    bracket = getattr(lpb, quantity)(LINES, 0.95, given=[fact], rtol=0.005)
    assert bracket.converged and bracket.moved
    if quantity == "best_var":
        assert bracket.lower == pytest.approx(MEAN - math.sqrt(variance / 19), rel=1e-8)
    else:
        assert bracket.upper == pytest.approx(cantelli(MEAN, variance, 0.95), rel=1e-8)
    scenarios = bracket.coupling.sample(200_000, rng=2)
    assert_scenarios_fit(scenarios, LINES, common(8, 0.1) if is_matrix else None)
    totals = np.sort(scenarios.sum(axis=1))
    assert totals.var() < 1.03 * variance
    if quantity == "best_var":
        assert (totals <= bracket.upper).mean() > 0.948
    else:
        assert totals[-9600:].mean() >= bracket.lower


@pytest.mark.parametrize("quantity", ["max_prob_above", "min_prob_below"])
def test_a_probability_under_a_cap(quantity):
    bracket = getattr(lpb, quantity)(LINES, 240, given=[lpb.VarianceAtMost(800)], rtol=0.01)
    most = 800 / (800 + (240 - MEAN) ** 2)
    outer = bracket.upper if quantity == "max_prob_above" else 1 - bracket.lower
    assert bracket.converged and outer == pytest.approx(most)


def test_the_best_tvar_is_reached_by_its_scenarios():
    given = [lpb.CorrelationMatrix(neighbours(8))]
    bracket = lpb.best_tvar(LINES, 0.9, given=given, rtol=0.3)
    scenarios = bracket.coupling.sample(200_000, rng=3)
    assert_scenarios_fit(scenarios, LINES, neighbours(8))
    assert np.sort(scenarios.sum(axis=1))[-20_000:].mean() == pytest.approx(bracket.upper, rel=3e-3)


def test_two_uncorrelated_normals():
    given = [lpb.Correlation((0, 1), 0, 0)]
    bracket = lpb.worst_var([stats.norm()] * 2, 0.9, given=given, rtol=0.01)
    assert bracket.converged and 2 * stats.norm.ppf(0.95) in bracket


def test_weights_of_both_signs_and_unknown_entries():
    weights, matrix = np.array([1, 2, -1, 0.5]), common(4, 0.0)
    matrix[0, 2] = matrix[2, 0] = 0.6
    risks, psi = [stats.norm(k, 1) for k in range(4)], lpb.WeightedSum(weights)
    bracket = lpb.worst_var(risks, 0.6, psi=psi, given=[lpb.CorrelationMatrix(matrix)], rtol=0.3)
    assert bracket.upper == pytest.approx(cantelli(1.5, weights @ matrix @ weights, 0.6))
    assert_scenarios_fit(bracket.coupling.sample(100_000, rng=4), risks, matrix)
    matrix[1, 3] = matrix[3, 1] = np.nan
    bracket = lpb.worst_var(risks, 0.6, psi=psi, given=[lpb.CorrelationMatrix(matrix)], rtol=0.3)
    assert_scenarios_fit(bracket.coupling.sample(100_000, rng=4), risks, matrix)


def test_identical_risks_share_columns():
    given = [lpb.VarianceAtMost(8000)]
    bracket = lpb.worst_tvar([stats.expon()] * 600, 0.9, given=given, rtol=0.005)
    assert bracket.converged and cantelli(600, 8000, 0.9) in bracket
    assert len(bracket.coupling.rows.ranks) < 450


def test_unequal_loans():
    rng = np.random.default_rng(0)
    sizes, chances = rng.integers(50, 200, 60), rng.integers(2, 9, 60) / 100
    loans = [lpb.Discrete([0, x], [1 - p, p]) for x, p in zip(sizes, chances, strict=True)]
    bracket = lpb.worst_var(loans, 0.95, given=[lpb.VarianceAtMost(150_000)], rtol=0.05)
    assert bracket.converged
    assert bracket.upper == pytest.approx(cantelli(sizes @ chances, 150_000, 0.95))
    scenarios = bracket.coupling.sample(50_000, rng=5)
    assert abs((scenarios > 0).mean(axis=0) - chances).max() < 0.006
    assert scenarios.sum(axis=1).var() < 1.05 * 150_000


def test_a_few_large_defaults_are_levelled_in_blocks():
    rng = np.random.default_rng(3)
    sizes, chances = rng.integers(1, 100, 150), rng.choice([0.01, 0.03, 0.08], 150)
    loans = [lpb.Discrete([0, x], [1 - p, p]) for x, p in zip(sizes, chances, strict=True)]
    cap = float(8 * sizes**2 @ chances)
    bracket = lpb.best_var(loans, 0.9, given=[lpb.VarianceAtMost(cap)], rtol=0.05)
    assert bracket.lower == pytest.approx(sizes @ chances - math.sqrt(cap / 9))
    assert bracket.converged and len(bracket.coupling.rows.weights) == 2048


def test_a_large_variance_raises_the_best_var():
    bracket = lpb.best_var(LINES, 0.995, given=[lpb.CorrelationMatrix(neighbours(8))], rtol=0.08)
    assert isinstance(bracket.dual, Flattened) and bracket.moved
    scenarios = bracket.coupling.sample(20_000, rng=6)
    assert (bracket.dual(scenarios) >= (scenarios.sum(axis=1) <= bracket.lower)).all()


def test_a_large_variance_raises_the_best_tvar():
    """The comonotonic total, made constant from some level up, has a TVaR of 153.8."""
    bracket = lpb.best_tvar(LINES, 0.95, given=[lpb.CorrelationMatrix(neighbours(8))], rtol=0.12)
    assert isinstance(bracket.dual, FlattenedTail) and 153.5 < bracket.lower < 153.9
    scenarios = bracket.coupling.sample(20_000, rng=6)
    excess = np.maximum(scenarios.sum(axis=1) - bracket.dual.retention, 0)
    assert (bracket.dual(scenarios) <= excess + 1e-9).all()


@pytest.mark.parametrize(
    ("risks", "facts", "least"),
    [
        # The widest risk is offset at most by the other three.
        ([stats.norm(7, 5)] + [stats.norm()] * 3, [lpb.VarianceAtMost(3.5)], 4),
        (
            [stats.norm()] * 8,
            [lpb.CorrelationMatrix(common(8, 0.5), 1), lpb.VarianceAtMost(35)],
            36,
        ),
        # To the nearest six digits, this would be more than is forced.
        (
            [stats.norm()] * 2,
            [lpb.Correlation((0, 1), 1 / 3, 1), lpb.VarianceAtMost(2.5)],
            8 / 3,
        ),
    ],
)
@pytest.mark.parametrize("ask", [lpb.worst_var, lpb.best_tvar])
def test_a_cap_out_of_reach_is_a_contradiction(ask, risks, facts, least):
    psi = lpb.WeightedSum([-1] + [2] * (len(risks) - 1))
    with pytest.raises(lpb.Contradiction, match="Raise the cap") as raised:
        ask(risks, 0.9, given=facts, psi=psi)
    assert raised.value.verify() and repr(raised.value.facts) == repr(tuple(facts))
    assert facts[-1].v < float(re.search(r"at least ([\d.]+)\.", str(raised.value))[1]) <= least
    reachable = [*facts[:-1], lpb.VarianceAtMost(least * 1.001)]
    question = fact_question("worst_var", risks, 0.9, psi, reachable)
    refuse_small_cap(question, Settings())
    with pytest.raises(lpb.VerificationError):
        CapTooLow(LeastVariance(question), None).verify()


def dense_lp(columns, matrix, event):
    """The largest mean of a function of the total, over all tables on equally likely values."""
    places = np.array(list(itertools.product(*map(range, map(len, columns))))).T
    points = np.array([np.take(x, k) for x, k in zip(columns, places, strict=True)])
    scores = stats.zscore(points, axis=1)
    pairs = list(itertools.combinations(range(len(columns)), 2))
    rows = [own == k for own in places for k in np.unique(own)]
    sides = [row.mean() for row in rows] + [matrix[pair] for pair in pairs]
    rows += [scores[i] * scores[j] for i, j in pairs]
    return -optimize.linprog(-1.0 * event(points.sum(axis=0)), A_eq=rows, b_eq=sides).fun


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_no_end_passes_a_dense_lp(seed):
    rng = np.random.default_rng(seed)
    observed = rng.integers(0, 9, 5) + rng.integers(0, 6, (3, 5)) + np.arange(5) / 8
    matrix, s = np.corrcoef(observed), float(rng.integers(10, 35))
    facts = [lpb.CorrelationMatrix(matrix)]
    truth = dense_lp(observed, matrix, lambda totals: totals >= s)
    question = fact_question("max_prob_above", list(observed), s, "sum", facts)
    start, end = s - rng.uniform(0.1, 25), s + rng.uniform(0, 25)
    for dual in (Cantelli(question, Fraction(s)), Flattened(question, Fraction(s), start, end)):
        assert gate.outer_end(question, dual) >= truth - 1e-8
    # The search is told to aim too high, and its rows may prove only what is true.
    if rows := Arranging(question, 256, seed).rows(min(1.02 * truth + 0.01, 0.9)):
        assert gate.inner_end(question, EventRows(question, rows, Fraction(s))) <= truth + 1e-8


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.5, 0.9]))
def test_no_window_passes_the_best_tvar_of_a_dense_lp(seed, level):
    rng = np.random.default_rng(seed)
    observed = rng.integers(0, 6, 4) + rng.integers(0, 3, (3, 4)) + 7 * (np.arange(4) == 0)
    matrix, tail = np.corrcoef(observed), 1 - level
    truth = min(
        d - dense_lp(observed, matrix, lambda totals, d=d: -np.maximum(totals - d, 0)) / tail
        for d in {sum(point) for point in itertools.product(*observed)}
    )
    plain = MeanQuestion(Quantity.BEST_TVAR, level, as_marginals(list(observed)), Named("sum"))
    question = FactQuestion(plain, (lpb.CorrelationMatrix(matrix),))
    incumbents = Incumbents(question, Settings())
    offer_variance_bounds(incumbents)
    assert observed.mean(axis=1).sum() - 0.01 <= incumbents.ends[0] <= truth + 1e-7
    found = incumbents.outer.witness
    moves = rng.uniform(0, 3, (2, len(found.retentions)))
    other = replace(found, starts=found.starts - moves[0], ends=found.ends + moves[1])
    assert -gate.outer_end(question, other) <= truth + 1e-7
    with pytest.raises(lpb.VerificationError, match="does not hold the retention"):
        gate.outer_end(question, replace(found, starts=found.ends))


@pytest.mark.parametrize("rho", [0.02, 0.3])
def test_the_reserve_supplies_what_the_rows_lack(rho):
    """All four rows of two coins are equally likely, so only the reserve correlates them."""
    question = fact_question("max_prob_above", [[0, 1]] * 2, 2, "sum", None)
    question = replace(question, stated=(lpb.Correlation((0, 1), rho, rho),))
    ranks, weights = np.array([[0, 1, 2, 3], [0, 2, 1, 3]]), np.ones(4, dtype=np.int64)

    def coupling(share):
        rows = RankedRows(np.arange(2), ranks, weights, np.full(4, share))
        return EventRows(question, rows, Fraction(2))

    enough = coupling(1.1 * rho)
    assert gate.inner_end(question, enough) == pytest.approx((1 - 1.1 * rho) / 4)
    assert np.corrcoef(enough.sample(400_000, rng=0).T)[0, 1] == pytest.approx(rho, abs=0.005)
    with pytest.raises(lpb.VerificationError, match="too far"):
        gate.inner_end(question, coupling(0.99 * rho))


def test_no_reserve_gives_three_risks_impossible_correlations():
    pairs = [lpb.Correlation(pair, -0.4, -0.4) for pair in [(0, 1), (0, 2), (1, 2)]]
    question = fact_question("max_prob_above", [[0, 1]] * 3, 0, "sum", pairs)
    rows = RankedRows(np.zeros(3, int), np.array([[0, 1]]), np.ones(2, int), np.ones(2))
    with pytest.raises(lpb.VerificationError, match="too far"):
        gate.inner_end(question, EventRows(question, rows, Fraction(0)))


def test_rows_above_the_cap_are_refused():
    bracket = lpb.worst_var(LINES, 0.95, given=[lpb.VarianceAtMost(800)], rtol=0.01)
    tighter = replace(bracket._question, stated=(lpb.VarianceAtMost(795),))
    with pytest.raises(lpb.VerificationError, match="within the cap"):
        gate.inner_end(tighter, replace(bracket.coupling, question=tighter))


def test_a_bent_total_has_no_bound_from_the_variance():
    layers = lpb.Layers([10] * 8, [15] * 8)
    with wide_allowed():
        question = lpb.worst_tvar(
            LINES, 0.9, psi=layers, given=[lpb.VarianceAtMost(800)], time_limit=0
        )._question
    with pytest.raises(lpb.VerificationError, match="not linear"):
        gate.outer_end(question, CantelliTailMean(question))


@pytest.mark.parametrize("scale", [1e-100, 1e90])
def test_any_scale_will_do(scale):
    given = [lpb.CorrelationMatrix(0, common(3, 0.2)), lpb.VarianceAtMost(3.5 * scale**2)]
    bracket = lpb.worst_var([stats.norm(0, scale)] * 3, 0.6, given=given, rtol=0.1)
    assert bracket.upper == pytest.approx(scale * cantelli(0, 3.5, 0.6))


def test_a_variance_that_underflows_leaves_the_bracket_wide():
    given = [lpb.CorrelationMatrix(common(3, 0.2))]
    with wide_allowed():
        bracket = lpb.worst_var([stats.norm(0, 1e-170)] * 3, 0.9, given=given, time_limit=0.3)
    assert 3e-170 in bracket


def test_a_cap_that_only_just_binds():
    """The event has nearly the top of every risk, and hardly follows the level that it is given."""
    losses = lpb.read_observations(Path(__file__).parents[3] / "notebooks" / "losses.csv")
    bracket = lpb.worst_var(losses, 0.95, given=[lpb.VarianceAtMost(3e7)], rtol=0.1)
    assert bracket.converged and bracket.lower_method == "rearrangement to the moments"

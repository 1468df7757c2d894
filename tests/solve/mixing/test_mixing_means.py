"""The best TVaR and the least premium by the mixing theorems."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_marginals, holds
from scipy import integrate, stats

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.mixing.means import MixedMiddle

FALLING = [
    stats.expon(),
    stats.lomax(3, scale=4),
    stats.gamma(0.5, 1),
    stats.uniform(0, 3),
    stats.weibull_min(0.8),
    stats.genpareto(-0.4),
]


def tvar(values, level):
    return np.sort(values)[round(level * len(values)) :].mean()


def rearranged(risks, sign, rows=2000):
    """Totals of cell means. Their law is below some coupling's in convex order."""
    fine = (np.arange(rows * 20) + 0.5) / (rows * 20)
    columns = np.array([np.sort(sign * r.ppf(fine)).reshape(rows, 20).mean(axis=1) for r in risks])
    matrix = np.random.default_rng(0).permuted(columns, axis=1)
    for _ in range(12):
        for i, column in enumerate(columns):
            matrix[i, np.argsort(matrix[i] - matrix.sum(axis=0))] = column
    return matrix.sum(axis=0)


@pytest.mark.parametrize(
    ("risks", "centre"),
    [
        ([stats.norm()] * 3, 0),
        ([stats.t(3, scale=s) for s in (1, 1.5, 2.5)], 0),
        ([stats.uniform(-1, 2)] * 3 + [stats.laplace(0.05, 0.1)] * 2, 0.1),
    ],
)
def test_centred_risks_cancel(risks, centre):
    bracket = lpb.best_tvar(risks, 0.99)
    assert bracket.converged and holds(bracket, centre) and bracket.width < 1e-8
    sample = bracket.coupling.sample(4000, rng=0)
    assert_marginals(sample, risks)
    assert sample.sum(axis=1) == pytest.approx(centre, abs=1e-7)


def test_the_others_move_against_a_larger_risk():
    risks, z = [stats.norm(1, 5), stats.norm(0, 1), stats.norm(0, 2)], stats.norm.ppf(0.975)
    bracket = lpb.best_tvar(risks, 0.975, rtol=1e-8)
    assert bracket.converged and holds(bracket, 1 + 2 * stats.norm.pdf(z) / 0.025)
    premium = lpb.min_expectation(risks, lpb.StopLoss(3), rtol=1e-7)
    assert premium.converged and holds(premium, 2 * (stats.norm.pdf(1) - stats.norm.sf(1)))
    assert bracket.coupling.sample(20_000, rng=0).sum(axis=1).std() == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_two_exponentials_are_countermonotonic(sign):
    # The total is -log(u (1 - u)), which is largest at the ends and least in the middle.
    start = 0.0 if sign > 0 else 0.495
    area = integrate.quad(lambda u: -math.log(u * (1 - u)), start, start + 0.005, epsabs=1e-14)[0]
    risks, psi = [stats.expon()] * 2, lpb.WeightedSum([sign, sign])
    bracket = lpb.best_tvar(risks, 0.99, psi=psi, rtol=1e-7)
    assert bracket.converged and holds(bracket, sign * area / 0.005, slack=1e-10)


@settings(max_examples=20)
@given(
    risks=st.lists(st.sampled_from(FALLING), min_size=2, max_size=5),
    sign=st.sampled_from([1, -1]),
    level=st.sampled_from([0.3, 0.9]),
)
def test_they_agree_with_a_rearrangement(risks, sign, level):
    psi, totals = lpb.WeightedSum([sign] * len(risks)), rearranged(risks, sign)
    bracket = lpb.best_tvar(risks, level, psi=psi)
    assert bracket.converged and holds(bracket, tvar(totals, level), slack=0.03)
    retention = float(np.quantile(totals, level)) + 0.1
    premium = lpb.min_expectation(risks, lpb.StopLoss(retention), psi=psi, atol=1e-5)
    assert holds(premium, np.maximum(totals - retention, 0).mean(), slack=0.01)


@given(st.floats(0.01, 5), st.floats(0.01, 5), st.sampled_from([1, -1]))
def test_any_masses_prove_no_less_than_the_truth(first, second, sign):
    risks, psi = [stats.expon()] * 2 + [stats.lomax(3)], lpb.WeightedSum([sign] * 3)
    bracket = lpb.best_tvar(risks, 0.9, psi=psi, rtol=1e-8)
    masses = np.minimum(bracket.coupling.masses * [first, second], 0.33)
    moved = replace(bracket.coupling, masses=masses, claim=-1e9)
    assert -gate.inner_end(moved.question, moved) >= bracket.lower


@pytest.mark.parametrize(
    ("risk", "mass", "fault"),
    [(stats.gamma(2), 0.01, "monotone"), (stats.expon(), 0.4, "no middle"), (stats.expon(), 0, "")],
)
def test_each_hypothesis_is_checked(risk, mass, fault):
    question = lpb.best_tvar([risk] * 3, 0.9, rtol=0.1).coupling.question
    with pytest.raises(lpb.VerificationError, match=fault or None):
        gate.inner_end(question, MixedMiddle(question, np.full(1, float(mass)), False, 0.0))


def test_windows_stay_below_the_excess_and_must_hold_the_tail():
    risks, psi = [stats.lomax(3)] * 3, lpb.WeightedSum([-1, -1, -2])
    dual = lpb.best_tvar(risks, 0.9, psi=psi).dual
    x = np.random.default_rng(0).exponential(0.5, (5000, 3))
    assert (dual(x) <= np.maximum(x @ [-1, -1, -2] - dual.retention, 0) + 1e-12).all()
    with pytest.raises(lpb.VerificationError, match="less than the tail"):
        gate.outer_end(dual.question, replace(dual, masses=np.full(3, 0.31)))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sample_reaches_the_proved_end(sign):
    risks = [stats.expon(), stats.expon(), stats.lomax(6, scale=4)]
    bracket = lpb.best_tvar(risks, 0.8, psi=lpb.WeightedSum([sign] * 3), rtol=0.01)
    sample = bracket.coupling.sample(100_000, rng=0)
    assert_marginals(sample, risks)
    assert tvar(sign * sample.sum(axis=1), 0.8) <= bracket.upper + 0.03


def test_negative_weights_need_no_theorem():
    # Two log-normals that move against each other add to 2 cosh(Z / 2), which is least at Z = 0.
    middle = stats.norm.ppf(0.505)
    truth = -stats.norm.expect(lambda z: 2 * np.cosh(z / 2), lb=-middle, ub=middle) / 0.01
    bracket = lpb.best_tvar([stats.lognorm(0.5)] * 2, 0.99, psi=lpb.WeightedSum([-1, -1]))
    assert bracket.converged and bracket.lower_method == "windows" and holds(bracket, truth)


def test_observed_returns_cancel_to_their_mean():
    returns = np.random.default_rng(1).standard_t(4, (12, 500)) * 0.01
    bracket = lpb.best_tvar(list(returns), 0.975, rtol=5e-3)
    assert bracket.converged and holds(bracket, returns.mean(axis=1).sum()) and bracket.verify()


def test_an_upper_mass_within_an_atom_proves_nothing_false():
    bracket = lpb.min_expectation(
        [lpb.ZeroInflated(0.9, stats.expon()), stats.expon()], lpb.StopLoss(0.7)
    )
    moved = replace(bracket.coupling, masses=np.array([0.5, 0.4999]), claim=0.0)
    assert -gate.inner_end(moved.question, moved) >= bracket.lower


def test_several_types_far_from_zero_are_still_searched():
    risks = [stats.uniform(0, 0.3)] + [stats.norm(1e6, 0.3)] * 3
    bracket = lpb.min_expectation(risks, lpb.StopLoss(3000000.1))
    assert bracket.converged and holds(bracket, 0.05)


def test_the_largest_premium_of_student_risks():
    truth = 3 * stats.t(10).expect(lambda x: x - 5 / 3, lb=5 / 3)
    bracket = lpb.max_expectation([stats.t(10)] * 3, lpb.StopLoss(5))
    assert bracket.converged and holds(bracket, truth, slack=1e-9)

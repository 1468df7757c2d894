"""TVaR under a bound on the copula."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.facts.concordance import ExtremePair
from lpbounds.certificates.facts.orthants.boxes import Filling
from lpbounds.certificates.facts.orthants.cell_ends import CellEnds
from lpbounds.certificates.facts.orthants.tail_prices import (
    Reading,
    Sheet,
    TailMeanOrthants,
    least_var,
)
from lpbounds.copulas import Clayton, Comonotonic, Frank, Independence
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.orthants.readings import Readings
from lpbounds.solve.facts.orthants.search import Layout
from lpbounds.solve.facts.orthants.tail_mean import boxes_at, sheet_at

EXPON, NORMAL = [stats.expon()] * 3, [stats.norm()] * 3
UNEQUAL = [stats.lomax(4), stats.lognorm(0.5), stats.gamma(2)]
ABOVE, BELOW = lpb.CopulaAtLeast(Independence()), lpb.CopulaAtMost(Independence())
LEVEL = 0.8
# The TVaR of three independent exponential risks.
INDEPENDENT = 3 * stats.gamma(4).sf(stats.gamma(3).ppf(LEVEL)) / (1 - LEVEL)
# The function, the risks, their weights, the fact, and about the VaR.
CASES = {
    "best above": (lpb.best_tvar, EXPON, (1, 1, 1), ABOVE, 4.2),
    "survival": (lpb.best_tvar, UNEQUAL, (1, 2, 1), lpb.SurvivalCopulaAtLeast(Independence()), 6),
    "best below": (lpb.best_tvar, EXPON, (1, 1, 1), BELOW, 3),
    "worst below": (lpb.worst_tvar, UNEQUAL, (1, 1, 1), lpb.CopulaAtMost(Frank(3)), 5),
    "both signs": (lpb.worst_tvar, NORMAL, (1, 1, -1), ABOVE, 1.8),
}


def question_of(function, risks, weights, fact, level=LEVEL):
    plain = function(risks, level, psi=lpb.WeightedSum(weights), rtol=100)._question
    return FactQuestion(plain, (fact,))


def witnesses(question, retention, resolution=6):
    readings = Readings(question, 0)
    readings.add(sheet_at(question, 0, retention, Layout(resolution + 3)))
    return boxes_at(question, retention, Layout(resolution)), readings.witness(0.2)[0]


def ends(coupling, dual):
    question = coupling.question
    return question.ends(gate.inner_end(question, coupling), gate.outer_end(question, dual))


def normal_tvar(level, deviation=1.0):
    return deviation * stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)


@pytest.mark.parametrize("case", CASES)
def test_the_scenarios_meet_the_facts_and_the_dual_is_admissible(case):
    function, risks, weights, fact, retention = CASES[case]
    question = question_of(function, risks, weights, fact)
    coupling, dual = witnesses(question, retention)
    (lower, upper), size = ends(coupling, dual), 25_000
    x, noise, sign = coupling.sample(size, rng=0), 0.014, question.quantity.sign
    ranks = np.array([risk.cdf(own) for risk, own in zip(risks, x.T, strict=True)])
    assert all(stats.kstest(own, "uniform").statistic < noise for own in ranks)
    ranks = 1 - ranks if fact.survival else ranks
    corners = np.random.default_rng(1).beta(0.8, 0.4, (30, 3))
    seen = [(ranks <= u[:, None]).all(axis=0).mean() for u in corners]
    assert (fact.sense * (seen - fact.copula.cdf(corners)) >= -noise).all()
    totals = x @ weights
    assert lower - 0.07 < np.sort(totals)[int(LEVEL * size) :].mean() < upper + 0.07
    assert upper < 1.35 * lower
    on_plane = x - np.outer(totals - dual.retention, weights) / np.dot(weights, weights)
    for points in (x, on_plane, 5 * x):
        excess = np.maximum(points @ weights - dual.retention, 0)
        assert (sign * (dual(points) - excess) >= -1e-9).all()
    implied = dual.retention + dual(x).mean() / (1 - LEVEL)
    assert sign * implied <= sign * (upper if sign > 0 else lower) + 0.15


@pytest.mark.parametrize("case", ["best above", "best below"])
def test_each_box_is_charged_at_least_its_mean_excess(case):
    """The charge is what the terms would cost apart, less the saving. Midpoints only understate."""
    function, risks, weights, fact, retention = CASES[case]
    coupling = boxes_at(question_of(function, risks, weights, fact), retention, Layout(5))
    boxes, shares = coupling.boxes(), (np.arange(8) + 0.5) / 8
    savings = CellEnds(boxes, coupling.axes).savings(coupling.splits)[0][Filling.PLAIN]
    # Splits this high leave each term its whole mean, so the costs apart are known.
    far = CellEnds(boxes, coupling.axes).savings(coupling.splits + 100)[0][Filling.PLAIN]
    edges = boxes.axes[0].edges
    x = risks[0].ppf(edges[:-1, None] + np.diff(edges)[:, None] * shares)
    means = np.add.outer(np.add.outer(x.mean(axis=1), x.mean(axis=1)), x.mean(axis=1))
    excess = np.maximum(np.add.outer(np.add.outer(x, x), x) - retention, 0).mean(axis=(1, 3, 5))
    charged = 300 - retention + means - far
    inside = (slice(1, -1),) * 3
    assert (charged >= excess - 0.01)[inside].all() and (savings <= far).all()
    assert np.median((charged - excess)[inside]) < 0.01


@settings(max_examples=1)
@given(st.floats(0.5, 0.95), st.booleans())
def test_above_comonotonicity_the_best_tvar_is_the_comonotonic_one(level, survival):
    fact = (lpb.SurvivalCopulaAtLeast if survival else lpb.CopulaAtLeast)(Comonotonic())
    question = question_of(lpb.best_tvar, [stats.uniform()] * 3, (1, 1, 1), fact, level)
    lower, upper = ends(*witnesses(question, 3 * level))
    assert -0.25 < lower / (1.5 * (1 + level)) - 1 <= 0 <= upper / (1.5 * (1 + level)) - 1 < 0.15


def test_the_public_question_has_independence_on_its_side_and_survives_a_file(tmp_path):
    bracket = lpb.worst_tvar(EXPON, LEVEL, given=[BELOW], rtol=0.1)
    assert bracket.converged and bracket.upper_method == "lattice LP"
    assert INDEPENDENT < bracket.upper < 0.9 * 3 * (1 - np.log(1 - LEVEL))
    lpb.save_proof(bracket, tmp_path / "p")
    loaded = lpb.load_proof(tmp_path / "p")
    assert (loaded.lower, loaded.upper) == (bracket.lower, bracket.upper)


def test_too_few_readings_or_a_sagging_sheet_prove_less():
    question = question_of(lpb.best_tvar, EXPON, (1, 1, 1), ABOVE)
    _, dual = witnesses(question, 4.2)
    honest, (sheet,) = -gate.outer_end(question, dual), dual.sheets
    assert 4.5 < honest < INDEPENDENT
    assert least_var(question) <= 3 * stats.expon.ppf(LEVEL / 3)
    for readings in (dual.readings[::3], dual.readings[:-2], dual.readings[::-1]):
        assert -gate.outer_end(question, replace(dual, readings=readings)) < honest
    # The excess at the points alone would claim its interpolant, which is too high on the plane.
    values = -np.maximum(np.indices(sheet.weights.shape).sum(axis=0) - sheet.target, 0.0)
    for axis in range(3):
        values = -np.diff(values, axis=axis, append=0)
    sagging = replace(dual, sheets=(replace(sheet, weights=values),))
    assert -gate.outer_end(question, sagging) < honest
    with pytest.raises(lpb.VerificationError, match="do not fit"):
        gate.outer_end(question, replace(dual, readings=(Reading(1, sheet.step),)))


def test_a_step_that_is_written_as_a_whole_number_counts_as_a_float():
    question = question_of(lpb.best_tvar, [stats.uniform(0, 1e9)] * 3, (1, 1, 1), ABOVE)
    sheets = (Sheet(np.zeros(3), 1.0, 2, np.zeros((9, 9, 9))),)
    duals = [TailMeanOrthants(question, 0, sheets, (Reading(0, s),)) for s in (2**61, 2.0**61)]
    whole, real = (-gate.outer_end(question, dual) for dual in duals)
    assert whole == real < 3e9


def test_under_an_upper_bound_even_a_single_scenario_of_the_rest_is_independent():
    coupling = boxes_at(question_of(lpb.best_tvar, EXPON, (1, 1, 1), BELOW), 3, Layout(4))
    (x,) = replace(coupling, masses=0 * coupling.masses).sample(1, rng=0)
    assert np.ptp(x) > 0.01


@pytest.mark.parametrize(
    ("function", "fact", "weight", "correlation"),
    [
        (lpb.best_tvar, lpb.CopulaAtLeast(lpb.copulas.Gaussian(0.5)), 1, 0.5),
        (lpb.worst_tvar, lpb.SurvivalCopulaAtLeast(Independence()), -1, 0),
        (lpb.best_tvar, BELOW, 5, -1),
    ],
)
def test_two_normal_risks_have_the_tvar_of_the_extreme_copula(function, fact, weight, correlation):
    bracket = function(NORMAL[:2], 0.9, psi=lpb.WeightedSum([1, weight]), given=[fact], rtol=0.1)
    deviation = (1 + weight**2 + 2 * weight * correlation) ** 0.5
    assert bracket.converged and normal_tvar(0.9, deviation) in bracket
    x = bracket.coupling.sample(4000, rng=0)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(correlation, abs=0.06)
    excess = np.maximum(x @ [1, weight] - bracket.dual.retention, 0)
    assert (bracket._question.quantity.sign * (bracket.dual(x) - excess) >= -1e-9).all()


def test_a_dual_that_ignores_the_facts_says_what_it_bounds():
    risks, options = EXPON[:2], {"given": [ABOVE], "rtol": 0.01}
    dual = lpb.worst_tvar(risks, LEVEL, **options).dual
    assert dual.retention == pytest.approx(2 * stats.expon.ppf(LEVEL))
    assert not hasattr(dual, "threshold")
    weak = lpb.CopulaAtLeast(Frank(-30))
    dual = lpb.worst_var(risks, 0.99, given=[weak], rtol=0.1).dual
    assert dual.side == "above" and dual.expectation <= 0.01
    assert dual.threshold == pytest.approx(2 * stats.expon.isf(0.005), rel=0.1)


def test_a_survival_bound_on_a_pair_has_the_dependent_tail_on_top():
    risks, copula = [stats.lomax(4)] * 2, Clayton(2)
    bracket = lpb.best_tvar(risks, 0.9, given=[lpb.SurvivalCopulaAtLeast(copula)], rtol=0.06)
    totals = np.sort(risks[0].isf(copula.sample(200_000, 2, np.random.default_rng(0))).sum(axis=1))
    assert bracket.lower - 0.04 < totals[180_000:].mean() < bracket.upper + 0.04
    assert isinstance(bracket.coupling, ExtremePair)
    other = FactQuestion(bracket._question.plain, (lpb.CopulaAtLeast(copula), BELOW))
    with pytest.raises(lpb.VerificationError, match="one bound"):
        gate.inner_end(other, replace(bracket.coupling, question=other))

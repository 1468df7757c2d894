"""The witnesses are what they claim, and the checks can fail."""

import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_marginals, holds, wide_allowed
from scipy import stats

import lpbounds as lpb
from lpbounds.certificates.events.exact_ramps import ExactRamps
from lpbounds.certificates.events.frontier import Frontier, Halves, combine
from lpbounds.numerics.exact import Ticks, round_down, round_up
from lpbounds.printing import interval
from lpbounds.questions.events import event_question
from lpbounds.solve import highs

MIXED = [stats.lomax(2), stats.gamma(3), stats.lomax(2), stats.norm(1, 2)]
BIMODAL = stats.Mixture(
    [stats.Normal(mu=2, sigma=0.6), stats.Normal(mu=8, sigma=0.5)], weights=[0.8, 0.2]
)
CASES = {
    "ramps": (lpb.worst_var, [stats.betaprime(1, 2), *MIXED[1:]], 0.8, {}),  # no known family
    "best": (lpb.best_var, MIXED, 0.7, {"rtol": 5e-3}),
    "grid": (lpb.max_prob_above, MIXED, 14, {"grid": 25}),
    "below": (lpb.max_prob_below, MIXED, 1.5, {}),
    "lattice": (lpb.max_prob_above, [BIMODAL] * 3, 13, {"rtol": 2e-4}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    function, risks, argument, options = CASES[request.param]
    return function(risks, argument, **options), risks, argument


def test_the_lattice_case_uses_the_lattice():
    function, risks, argument, options = CASES["lattice"]
    bracket = function(risks, argument, **options)
    assert bracket.lower_method == bracket.upper_method == "lattice LP"


def test_the_coupling_has_the_marginals_and_reaches_the_inner_end(case):
    bracket, risks, argument = case
    sample = bracket.coupling.sample(40_000, rng=0)
    assert_marginals(sample, risks)
    total = sample.sum(axis=1)
    share, promised = {
        "worst_var": ((total >= bracket.lower).mean(), 1 - argument),
        "best_var": ((total <= bracket.upper).mean(), argument),
        "max_prob_above": ((total >= argument).mean(), bracket.lower),
        "max_prob_below": ((total <= argument).mean(), bracket.lower),
    }[bracket.quantity]
    assert share == pytest.approx(promised, abs=0.01 + bracket.width * ("prob" in bracket.quantity))


def test_the_dual_is_admissible_and_its_mean_is_not_understated(case):
    bracket, risks, _ = case
    dual, rng = bracket.dual, np.random.default_rng(0)
    x = rng.normal(3, 4, size=(100_000, len(risks)))
    x[:, 0] = dual.threshold - x[:, 1:].sum(axis=1) + (1e-9 if dual.side == "above" else -1e-9)
    assert dual(x).min() >= 1 - 1e-12
    u = (np.arange(100_000) + 0.5) / 100_000
    quantiles = {
        id(r): (r.ppf if hasattr(r, "ppf") else r.icdf)(u)
        for r in risks[:1] + risks[1:] * (risks[0] is not BIMODAL)
    }
    mean = sum(f(quantiles[id(r)]).mean() for f, r in zip(dual, risks, strict=True))
    assert mean - 3e-5 <= dual.expectation <= mean + 2e-3


def test_a_narrowed_end_is_rejected(case):
    bracket = case[0]
    for narrowed in (
        replace(bracket, lower=np.nextafter(bracket.lower, np.inf)),
        replace(bracket, upper=np.nextafter(bracket.upper, -np.inf)),
        replace(bracket, lower=np.nan),
    ):
        with pytest.raises(lpb.VerificationError, match="prove only"):
            narrowed.verify()


@pytest.mark.parametrize("change", ["heavier", "higher", "lower", "scrambled", "negative"])
def test_a_tampered_coupling_is_rejected(case, change):
    bracket = case[0]
    packing = bracket.coupling.packing
    changes = {
        "heavier": {"unit": packing.unit * Fraction(1001, 1000)},
        "higher": {"levels": tuple(x + 0.01 for x in packing.levels)},
        "lower": {"levels": tuple(x - 1 for x in packing.levels)},
        "scrambled": {"cells": np.vstack([np.sort(packing.cells[0]), packing.cells[1:]])},
        "negative": {"weights": np.append(-1, packing.weights[1:])},
    }
    coupling = replace(bracket.coupling, packing=replace(packing, **changes[change]))
    with pytest.raises(lpb.VerificationError):
        replace(bracket, coupling=coupling).verify()


@pytest.mark.parametrize("change", ["smaller", "falling", "larger"])
def test_a_tampered_dual_is_rejected(case, change):
    bracket = case[0]
    cover = bracket.dual.cover
    if isinstance(cover, ExactRamps):
        changes = {
            "smaller": {"length": 2 * cover.length},
            "falling": {"length": -cover.length},
            "larger": {"origins": cover.origins - 0.1},
        }
    else:
        changes = {
            "smaller": {"scale": 2 * cover.scale},
            "falling": {"heights": tuple(h[::-1].copy() for h in cover.heights)},
            "larger": {"heights": tuple(h + 1 for h in cover.heights)},
        }
    with pytest.raises(lpb.VerificationError):
        replace(
            bracket, dual=replace(bracket.dual, cover=replace(cover, **changes[change]))
        ).verify()


def test_witnesses_of_other_risks_are_rejected():
    mine, other = (lpb.worst_var([stats.lomax(shape)] * 3, 0.9) for shape in (2, 1))
    with pytest.raises(lpb.VerificationError):
        replace(mine, coupling=other.coupling).verify()


@pytest.mark.parametrize("fault", ["nothing", "noise", "inflated", "zero"])
@pytest.mark.parametrize(
    "options", [{"grid": 12}, {"grid": 6, "method": "dense"}, {"rtol": 1e-5, "time_limit": 0.5}]
)
def test_a_failed_solve_never_gives_a_wrong_bracket(monkeypatch, fault, options):
    run, rng, calls = highs.Model._run, np.random.default_rng(0), []

    def faulty(model):
        calls.append(found := run(model))
        if fault == "nothing" or found is None:
            return None
        primal, dual = {
            "noise": (rng.normal(size=len(found.primal)), rng.normal(size=len(found.dual))),
            "inflated": (3 * found.primal + 0.1, found.dual / 2),
            "zero": (0 * found.primal, 0 * found.dual),
        }[fault]
        return highs.Solution(primal, dual, optimal=True)

    monkeypatch.setattr(highs.Model, "_run", faulty)
    risks = [stats.beta(1, 1)] * 3  # uniform, but not known to be, so that an LP is needed
    with wide_allowed():
        probability, var = (
            lpb.max_prob_above(risks, 2.25, **options),
            lpb.worst_var(risks, 0.5, **options),
        )
    assert calls and holds(probability, 0.5) and holds(var, 2.25)
    assert probability.verify() and var.verify()


def test_import_is_light_and_verification_needs_no_solver():
    code = "import sys, lpbounds; print([*{'scipy', 'highspy', 'pandas'} & set(sys.modules)])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@given(st.integers(0, 10**6), st.sampled_from([3, 90]), st.sampled_from([5, 10**12]))
def test_frontiers_against_brute_force(seed, size, spread):
    rng = np.random.default_rng(seed)
    values, costs = np.sort(rng.integers(0, spread * size, size=(2, 3, size)))
    sums, totals = (x[0, :, None, None] + x[1, :, None] + x[2] for x in (values, costs))
    halves, target, budget = (
        Halves.of(values, costs, [1, 1, 1]),
        int(np.median(sums)),
        int(np.median(totals)) + 1,
    )
    assert halves.least_cost(target) == totals[sums >= target].min()
    assert halves.reach(budget) == sums[totals < budget].max()
    rough = Halves(halves.left, halves.right.relaxed(4))
    assert rough.least_cost(target) <= halves.least_cost(target)
    assert rough.reach(budget) >= halves.reach(budget)
    both, first, second = combine(halves.left, Frontier(halves.right.sums, halves.right.costs))
    assert (both.sums == halves.left.sums[first] + halves.right.sums[second]).all()


@given(st.fractions(-(10**6), 10**6), st.floats(-1e40, 1e40))
def test_rounding_goes_outward(fraction, x):
    for end, sign in ((round_down(fraction), 1), (round_up(fraction), -1)):
        assert (
            sign * Fraction(repr(end)) <= sign * fraction or sign * Fraction(end) <= sign * fraction
        )
    ticks = Ticks.fitting([[x]], 3)
    assert ticks.value(ticks.down(x)) <= Fraction(repr(x)) <= ticks.value(ticks.up(x))


def test_printing_rounds_outward():
    assert interval(0.12345678, 0.23456711) == "[0.123456, 0.234568]"
    assert interval(-2 / 3, -1 / 3) == "[-0.666667, -0.333333]"
    assert interval(2556299.7, np.inf) == "[2556299, inf]"
    assert interval(0.8, 0.8) == "[0.8, 0.8]"


@pytest.mark.parametrize("risk", [lambda u: 2 * u, stats.lomax(2), stats.poisson(1)])
@pytest.mark.parametrize("psi", ["sum", "product", lpb.Layers(0.3, 1.5, 3)])
def test_tails_do_not_depend_on_the_other_points_asked_for(risk, psi):
    (marginal,) = event_question("worst_var", [risk] * 2, 0.5, psi).portfolio.marginals
    x = marginal.isf(np.geomspace(1e-9, 0.9, 25))
    for tail in (marginal.at_least, marginal.above):
        assert tail(x) == pytest.approx([tail(point[None])[0] for point in x], rel=1e-14, abs=0)

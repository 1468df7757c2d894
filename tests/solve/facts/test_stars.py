"""Stars whose leaves' conditional tails are tabulated."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.facts.leaves.tails import Tails
from lpbounds.certificates.facts.stars import star_of
from lpbounds.copulas import Clayton, Frank, Gaussian, Gumbel, Independence, Pareto
from lpbounds.model.dependence.conditional import Slabs
from lpbounds.model.dependence.copula import Pair
from lpbounds.model.risks.conversion import as_marginal
from lpbounds.questions.asking import question_for
from lpbounds.solve.facts.leaves.events import TableSearch
from lpbounds.solve.facts.leaves.grids import Size
from lpbounds.solve.facts.leaves.tail_means import TailMeanSearch
from lpbounds.solve.facts.stars import StarSearch
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.settings import Settings

RHOS = (0.6, 0.5, -0.3)
NORMALS = [stats.norm()] * 4
GAUSSIAN_STAR = [lpb.Joint((0, j), Gaussian(rho)) for j, rho in enumerate(RHOS, 1)]
# Given the centre the leaves are normal, so their sum can be comonotonic, or else constant.
WIDEST = math.hypot(1 + sum(RHOS), sum(math.sqrt(1 - rho**2) for rho in RHOS))
NARROWEST = 1 + sum(RHOS)


def star(copula, n=4):
    return [lpb.Joint((0, j), copula) for j in range(1, n)]


def event_end(question, s, inner, slabs):
    search = TableSearch(question, star_of(question), inner)
    witness, expected = search.attempt(Fraction(s), Size(slabs, question.n - 1, 1))
    end = float((gate.inner_end if inner else gate.outer_end)(question, witness))
    assert end == pytest.approx(min(max(expected, 0), 1))
    return witness, end


def tail_mean(quantity, risks, level, facts, slabs):
    question = question_for(quantity, risks, level, "sum", facts)
    incumbents = Incumbents(question, Settings())
    TailMeanSearch(incumbents, star_of(question)).refine(Size(slabs, len(risks) - 1, 1))
    return incumbents.bracket(False)


def assert_keeps_the_star(x):
    assert np.corrcoef(x.T)[0, 1:] == pytest.approx(RHOS, abs=0.03)
    assert all(stats.kstest(column, "norm").pvalue > 1e-3 for column in x.T)


@pytest.mark.parametrize("inner", [True, False])
def test_three_uniform_leaves_beside_an_independent_centre(inner):
    """Three uniforms reach t >= 1.5 with at most 2 (3 - t) / 3, whose mean here is one half."""
    facts = star(Independence())
    question = question_for("max_prob_above", [stats.uniform()] * 4, 2.75, "sum", facts)
    _, end = event_end(question, 2.75, inner, 130)
    assert 0 <= (0.5 - end if inner else end - 0.5) < 0.012


def test_the_rows_reach_their_mass_and_the_ramps_cover_them():
    question = question_for("max_prob_above", NORMALS, 4, "sum", GAUSSIAN_STAR)
    (rows, low), (ramps, high) = (event_end(question, 4, inner, 100) for inner in (True, False))
    x = rows.sample(10_000, rng=0)
    assert_keeps_the_star(x)
    reached = x.sum(axis=1) >= 4
    assert low - 0.015 < reached.mean() < high + 0.015 and low < high < 1.12 * low
    assert (ramps(x) >= reached).all()
    assert ramps(x).mean() == pytest.approx(high, abs=0.02)
    # Rows that promise more have less mass, and ramps that start later are steeper.
    higher = replace(rows, places=np.minimum(rows.places + 20, min(map(len, rows.nodes)) - 1))
    assert gate.inner_end(question, higher) < low
    assert gate.outer_end(question, replace(ramps, starts=ramps.starts + 0.2)) > high


@pytest.mark.parametrize("n", [3, 4])
def test_a_coupling_keeps_the_slabs_in_which_the_threshold_is_sure(n):
    """Leaves that are independent given the centre already give a normal total."""
    rhos = np.array(RHOS[1 - n :])
    facts = [lpb.Joint((0, j), Gaussian(rho)) for j, rho in enumerate(rhos, 1)]
    question = question_for("max_prob_below", NORMALS[:n], 5, "sum", facts)
    least = stats.norm.cdf(5 / math.sqrt((1 + rhos.sum()) ** 2 + (1 - rhos**2).sum()))
    search = (StarSearch if n == 3 else TableSearch)(question, star_of(question), True)
    for slabs in (40, 64, 110, 200):
        witness, _ = search.attempt(Fraction(-5), slabs if n == 3 else Size(slabs, 3, 3))
        assert gate.inner_end(question, witness) > least - 0.005


def test_a_dual_keeps_the_slabs_in_which_the_threshold_is_out_of_reach():
    """The centre alone passes the threshold there. The paper's bound, 25.01, is sharp."""
    facts = [lpb.Joint((0, j), lpb.copulas.Pareto(1)) for j in (1, 2)]
    bracket = lpb.best_var([stats.lomax(0.9)] * 3, 0.9, given=facts, rtol=0.05)
    assert bracket.converged and bracket.lower < 25.01 < bracket.upper


def test_the_papers_star_bound_is_precise_at_a_low_level():
    """With one leaf, the formulas give the law of the sum."""
    truth = stats.gamma(2).ppf(1e-8)
    found = lpb.analytic.star_var_bounds([stats.expon()] * 2, 1e-8, star(Independence(), 2))
    assert truth * 0.998 < found.lower <= truth <= found.upper


@pytest.mark.parametrize(("quantity", "scale"), [("worst_tvar", WIDEST), ("best_tvar", NARROWEST)])
def test_the_tvar_of_a_gaussian_star(quantity, scale):
    truth = scale * stats.norm.pdf(stats.norm.isf(0.1)) / 0.1
    found = tail_mean(quantity, NORMALS, 0.9, GAUSSIAN_STAR, 150)
    assert truth in found and found.width < 0.05 * truth
    x = found.coupling.sample(10_000, rng=0)
    assert_keeps_the_star(x)
    totals = x.sum(axis=1)
    assert np.sort(totals)[-1000:].mean() == pytest.approx(truth, rel=0.04)
    premiums = found.dual(x)
    if quantity == "worst_tvar":
        assert (premiums >= np.maximum(totals - found.dual.retention, 0) - 1e-9).all()
    else:
        assert (premiums <= np.maximum(totals - found.dual.retention, 0) + 1e-9).all()
    assert premiums.mean() == pytest.approx(0.1 * (truth - scale * stats.norm.isf(0.1)), rel=0.25)


def test_an_event_that_is_less_likely_than_the_tail_is_refused():
    coupling = tail_mean("worst_tvar", NORMALS, 0.9, GAUSSIAN_STAR, 20).coupling
    with pytest.raises(lpb.VerificationError, match="less likely"):
        gate.inner_end(coupling.question, replace(coupling, shares=coupling.shares * 0.99))


@pytest.mark.parametrize("ask", [lpb.worst_tvar, lpb.best_tvar])
def test_a_comonotonic_star_of_heavy_tails_keeps_their_far_means(ask):
    found = ask([stats.lomax(1.2)] * 4, 0.9, given=star(lpb.copulas.Comonotonic()), rtol=0.1)
    assert 4 * (6 * 10 ** (1 / 1.2) - 1) in found


def test_a_far_tail_does_not_pay_for_the_body_of_the_centre():
    found = tail_mean("worst_tvar", [stats.lomax(2)] * 4, 0.9999, star(Frank(3)), 280)
    assert found.width < 0.06 * found.upper


def test_risks_without_a_mean_give_no_witness_for_a_tvar():
    with pytest.raises(lpb.VerificationError, match="finite mean"):
        tail_mean("best_tvar", [stats.cauchy()] * 4, 0.9, star(Frank(3)), 20)


@pytest.mark.parametrize("copula", [Frank(-3), Pareto(1), Gaussian(0.7), Clayton(2), Gumbel(2)])
def test_a_table_is_what_its_slabs_give_one_by_one(copula):
    edges, nodes = np.array([0, 1e-6, 0.2, 0.7, 1]), np.array([0, 0.1, 2, 50, 1e30])
    leaf = as_marginal(stats.lomax(2), "leaf")
    for *flips, first in itertools.product([False, True], repeat=3):
        slabs = Slabs(Pair(copula, tuple(flips), first), edges, True, 0.0)
        expected = slabs.at_most(np.arange(4)[:, None], leaf.above(nodes))
        differences = Tails.of(leaf, slabs, nodes, up=True).table - expected
        assert np.abs(differences * np.diff(edges)[:, None]).max() < 5e-14


@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), delta=st.sampled_from([-6, 2, 10]))
def test_every_end_is_on_its_side_of_a_dense_lp(seed, delta):
    rng, copula = np.random.default_rng(seed), Frank(delta)
    values = np.sort([rng.choice(np.arange(-6.0, 12), 3, replace=False) for _ in range(4)])
    probs = rng.dirichlet([3] * 3, 4)
    tuples = np.array(list(itertools.product(range(3), repeat=4))).T
    totals = np.take_along_axis(values, tuples, axis=1).sum(axis=0)
    ranks = np.column_stack([np.zeros(4), probs.cumsum(axis=1)])
    rows, masses = [], []
    for j in (1, 2, 3):
        cdf = copula.cdf(np.stack(np.meshgrid(ranks[0], ranks[j], indexing="ij"), axis=-1))
        rows += [(tuples[0] == a) & (tuples[j] == b) for a in range(3) for b in range(3)]
        masses += list(np.diff(np.diff(cdf, axis=0), axis=1).ravel())
    rows = np.array(rows, dtype=float)

    def least(payoff):
        return linprog(payoff, A_eq=rows, b_eq=masses).fun

    risks, facts = list(map(lpb.Discrete, values, probs)), star(copula)
    s = float(np.quantile(totals, 0.7)) + 0.25
    question, truth = (
        question_for("max_prob_above", risks, s, "sum", facts),
        -least(-1.0 * (totals >= s)),
    )
    low, high = (event_end(question, s, inner, 20)[1] for inner in (True, False))
    assert low - 1e-7 <= truth <= high + 1e-7
    best = min(d + least(np.maximum(totals - d, 0)) / 0.3 for d in {*totals})
    # For the worst case, each tuple has a part in the tail and a part outside it.
    parts = np.block([[rows, rows], [np.ones(81), np.zeros(81)]])
    worst = -linprog(np.append(-totals, np.zeros(81)), A_eq=parts, b_eq=[*masses, 0.3]).fun / 0.3
    for quantity, truth in (("worst_tvar", worst), ("best_tvar", best)):
        found = tail_mean(quantity, risks, 0.7, facts, 20)
        assert found.lower - 1e-6 <= truth <= found.upper + 1e-6 and math.isfinite(found.width)

"""The TVaR of a chain, against normal totals, a dense LP and its own scenarios."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from chain_cases import assert_pairs, chain, lp_on_all_paths, one_loose_link
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_marginals
from scipy import optimize, stats

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.facts.chains.chain import chain_of
from lpbounds.certificates.facts.chains.paths import Paths
from lpbounds.certificates.facts.chains.sheets import Sheet
from lpbounds.certificates.facts.chains.triangles import Nodes
from lpbounds.copulas import Clayton, Comonotonic, Frank, Gaussian, Gumbel
from lpbounds.questions.asking import question_for
from lpbounds.solve.facts.chains.best_tvar import BestTail
from lpbounds.solve.facts.chains.shortfalls import ShortfallScaling
from lpbounds.solve.facts.chains.worst_tvar import WorstTail

SAVED = Path(__file__).parents[2] / "data" / "proofs-2"


def witnesses(question, cells=64):
    if question.is_minimum:
        search = BestTail(question, chain_of(question))
        dual = search.dual(8)
    else:
        search = WorstTail(question, chain_of(question))
        search.solve(24)
        dual = search.dual(cells)
    return search.coupling(cells), dual


def ends(question, coupling, dual):
    return question.ends(gate.inner_end(question, coupling), gate.outer_end(question, dual))


def normal_tvar(level):
    return stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)


@settings(max_examples=4)
@given(
    st.sampled_from(["worst_tvar", "best_tvar"]),
    st.lists(st.sampled_from([1, -1]), min_size=3, max_size=4),
    st.sampled_from([-0.6, 0.2, 0.8]),
    st.sampled_from([0.1, 0.5, 0.95]),
    st.randoms(),
)
def test_normal_risks_with_one_loose_link_have_a_normal_total(quantity, signs, rho, level, random):
    n, (weights, facts, spread) = len(signs) + 1, one_loose_link(signs, rho, random)
    truth = weights.sum() + spread * normal_tvar(level)
    question = question_for(quantity, [stats.norm(1)] * n, level, lpb.WeightedSum(weights), facts)
    lower, upper = ends(question, *witnesses(question))
    assert lower <= truth <= upper


def test_the_worst_tvar_of_a_gaussian_chain_is_that_of_the_least_sum_of_deviations():
    rhos = [0.5, -0.2, 0.7]

    def deviations(shares):
        links = zip([1, *(1 - shares)], [*shares, 1], rhos, strict=True)
        return sum(math.sqrt(a * a + b * b + 2 * rho * a * b) for a, b, rho in links)

    truth = optimize.minimize(deviations, [0.5, 0.5]).fun * normal_tvar(0.9)
    facts = chain(*map(Gaussian, rhos))
    found = lpb.worst_tvar([stats.norm()] * 4, 0.9, given=facts, rtol=0.05)
    assert found.converged and found.lower <= truth <= found.upper <= 1.02 * truth
    assert (found.lower_method, found.upper_method) == ("relay", "split terms")


@pytest.mark.parametrize("ask", [lpb.worst_tvar, lpb.best_tvar])
def test_two_doubled_exponentials_have_the_tvar_of_a_gamma(ask):
    total, facts = stats.gamma(2, scale=2), chain(Comonotonic(), Gaussian(0), Comonotonic())
    truth = total.expect(lb=total.ppf(0.9), conditional=True)
    found = ask([stats.expon()] * 4, 0.9, given=facts, rtol=0.15)
    assert found.converged and found.lower <= truth <= found.upper and found.verify()


def test_at_a_level_near_0_the_worst_tvar_is_the_mean():
    question = question_for("worst_tvar", [stats.expon()] * 4, 1e-9, "sum", chain(*[Frank(3)] * 3))
    lower, upper = ends(question, *witnesses(question))
    assert lower == pytest.approx(4) and 4 < upper < 4.5


def test_a_long_lower_tail_costs_the_worst_tvar_little():
    total, facts = stats.gamma(2, scale=2), chain(Comonotonic(), Gaussian(0), Comonotonic())
    truth = -total.expect(ub=total.ppf(0.1), conditional=True)
    question = question_for(
        "worst_tvar", [stats.expon()] * 4, 0.9, lpb.WeightedSum([-1] * 4), facts
    )
    coupling, dual = witnesses(question)
    lower, upper = ends(question, coupling, dual)
    far = replace(coupling, floors=np.full(4, math.log(1e-4)))
    assert gate.inner_end(question, far) < lower <= truth <= upper


def test_a_risk_without_a_mean_makes_the_worst_tvar_infinite():
    risks = [stats.expon(), stats.lomax(0.9), stats.norm(), stats.expon()]
    assert lpb.worst_tvar(risks, 0.9, given=chain(*[Frank(3)] * 3)).lower == math.inf


@settings(max_examples=4)
@given(st.lists(st.integers(2, 4), min_size=3, max_size=4), st.integers(0, 99))
def test_the_least_shortfall_agrees_with_the_lp_on_all_paths(sizes, seed):
    target, tables, sums, rows = lp_on_all_paths(sizes, seed)
    short, rooms = np.maximum(target - sums, 0), np.concatenate(tables, axis=None)
    sharp = optimize.linprog(short, A_eq=rows, b_eq=rooms).fun
    scaling = ShortfallScaling(Paths([np.arange(size) for size in sizes], target), tables)
    costs = [scaling.unit * own for own in scaling.solve()]
    scaling.shortfalls.mend(costs, [own >= 0 for own in tables], lower=True)
    costs = np.concatenate(costs, axis=None)
    assert (costs @ rows + short).min() == pytest.approx(0, abs=1e-9)
    assert sharp - 0.05 <= -costs @ rooms <= sharp + 1e-7


@pytest.mark.parametrize(("quantity", "sign"), [("worst_tvar", 1), ("best_tvar", -1)])
def test_scenarios_have_the_laws_and_the_duals_their_mean(quantity, sign):
    risks = [stats.norm(1), stats.lognorm(0.5), stats.gamma(2), stats.expon(), stats.uniform(0, 3)]
    pairs = {(3, 0): Gumbel(1.5), (1, 0): Frank(2), (1, 4): Frank(-4), (2, 4): Clayton(1)}
    weights, size, level = np.array([1, 1, 2, 1, -1]), 30_000, 0.8
    facts = [lpb.Joint(pair, copula) for pair, copula in pairs.items()]
    question = question_for(quantity, risks, level, lpb.WeightedSum(weights), facts)
    coupling, dual = witnesses(question)
    inner, outer = ends(question, coupling, dual)[::sign]
    x = coupling.sample(size, rng=0)
    assert_marginals(x, risks)
    assert_pairs(x, risks, pairs)
    totals, values = x @ weights, dual(x)
    tvar = np.sort(totals)[round(level * size) :].mean()
    assert sign * (tvar - inner) > -0.1 and sign * (outer - tvar) > -0.1
    assert abs(outer / inner - 1) < 0.35
    assert (sign * (values - np.maximum(totals - dual.retention, 0))).min() >= -1e-9
    # The best case's end also pays for the distance between its retentions.
    assert -0.02 < (dual.retention + values.mean() / (1 - level)) / outer - 1 < 0.06 - sign * 0.04
    assert set(map(frozenset, dual.pairs())) == set(map(frozenset, pairs))


@pytest.mark.parametrize("name", ["split-terms", "raised-relay"])
def test_a_coupling_is_refused_beside_another_fact(name):
    coupling = lpb.load_proof(SAVED / f"{name}.lpb").coupling
    stated = (*coupling.question.stated, lpb.Joint((0, 3), Frank(1)))
    more = replace(coupling.question, stated=stated)
    with pytest.raises(lpb.VerificationError, match="all the facts"):
        gate.inner_end(more, replace(coupling, question=more))


def test_an_event_that_is_rarer_than_the_tail_is_refused():
    coupling = lpb.load_proof(SAVED / "split-terms.lpb").coupling
    with pytest.raises(lpb.VerificationError, match="rarer"):
        gate.inner_end(coupling.question, replace(coupling, chances=0.99 * coupling.chances))


def test_a_linear_sheet_has_the_mean_of_what_lies_beyond_its_nodes():
    question = question_for("best_tvar", [stats.norm(1)] * 4, 0.9, "sum", chain(*[Frank(3)] * 3))
    # Each negated term has the nodes -1.3 and -0.8, and only the highest four reach the target.
    nodes = Nodes(np.full(4, -1.3), np.zeros(4, np.int64), np.full(4, 2), steps=4, parts=256)
    second = np.array([[0.0, 1.0], [0.0, 1.0]])
    premium = Sheet(nodes, (second.T + second, second, second)).premium(question, 3.2)
    assert 4 - 3.2 - 4 * 0.5 / 256 < premium < 4 - 3.2


@pytest.mark.parametrize("steps", [0, 290])
def test_a_relay_pays_for_all_that_it_raises(steps):
    question = question_for("best_tvar", [stats.expon()] * 4, 0.5, "sum", chain(*[Frank(3)] * 3))
    coupling, sizes = witnesses(question)[0], np.array([steps + 1, steps + 1, 1, 1])
    lattice = {"origins": np.full(4, -2.9), "sizes": sizes, "step": 0.01}
    relay = replace(coupling.relay, least=2 * steps, most=2 * steps, **lattice)
    # Each risk is cut off at its lattice's highest point, and its mean excess is charged.
    cuts = 2.9 - 0.01 * (sizes - 1)
    bound = cuts.sum() + np.exp(-cuts).sum() / 0.5
    upper = -gate.inner_end(question, replace(coupling, relay=relay))
    assert bound <= upper <= bound + (0.2 if steps else 1e-6)


def test_duals_that_claim_more_prove_no_more():
    split, sheets = (
        lpb.load_proof(SAVED / f"{n}.lpb").dual for n in ("split-terms", "raised-relay")
    )
    lowered = replace(split, firsts=tuple(own - 1 for own in split.firsts))
    assert gate.outer_end(split.question, lowered) > gate.outer_end(split.question, split)
    cheaper = (replace(own, costs=tuple(c - 1 for c in own.costs)) for own in sheets.sheets)
    end = gate.outer_end(sheets.question, sheets)
    shifted = replace(sheets, sheets=tuple(cheaper))
    assert gate.outer_end(sheets.question, shifted) == pytest.approx(end)
    one = replace(sheets, retentions=sheets.retentions[-1:], uses=sheets.uses[-1:])
    assert gate.outer_end(sheets.question, one) > end

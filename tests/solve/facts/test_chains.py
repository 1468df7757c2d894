"""Chains of continuous risks, against closed forms, a dense LP and their own scenarios."""

import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from chain_cases import assert_pairs, chain, lp_on_all_paths, one_loose_link
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_marginals, meets
from scipy import optimize, stats
from statsmodels.distributions.copula.api import IndependenceCopula

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.facts.chains.chain import chain_of, find_chain
from lpbounds.certificates.facts.chains.guides import Guide
from lpbounds.certificates.facts.chains.paths import Paths
from lpbounds.certificates.facts.chains.relays import Relay, RelayCoupling
from lpbounds.certificates.facts.chains.triangles import Nodes, TriangleCover
from lpbounds.copulas import (
    Clayton,
    Comonotonic,
    Frank,
    Gumbel,
    Independence,
    Pareto,
    Student,
)
from lpbounds.questions.facts import fact_question
from lpbounds.solve.facts.chains.covers import cover_at, covering_costs
from lpbounds.solve.facts.chains.relays import Relays, can_relay
from lpbounds.solve.facts.chains.scaling import Scaling
from lpbounds.solve.facts.chains.search import ChainSearch
from lpbounds.solve.facts.refinement import FactState
from lpbounds.solve.settings import Settings

SAVED = Path(__file__).parents[2] / "data" / "proofs-2" / "relay.lpb"


def witnesses(question, nodes=16, cells=100):
    s = Fraction(question.event.goal.most)
    relay = Relays(chain_of(question)).aimed_at(s, 0.1, cells, leeway=0)
    return RelayCoupling(question, s, relay), cover_at(question, s, 0.1, nodes)


@settings(max_examples=6)
@given(st.lists(st.integers(2, 4), min_size=3, max_size=4), st.integers(0, 99))
def test_scaling_agrees_with_the_lp_on_all_paths(sizes, seed):
    target, tables, sums, rows = lp_on_all_paths(sizes, seed)
    reaches, rooms = sums >= target, np.concatenate(tables, axis=None)
    sharp = -optimize.linprog(-1.0 * reaches, A_ub=rows, b_ub=rooms).fun
    paths = Paths([np.arange(size) for size in sizes], target)
    scaling = Scaling(paths, tables)
    costs = covering_costs(paths, scaling.rooms, scaling.solve())
    totals = np.concatenate(costs, axis=None) @ rows
    assert paths.least_cost(costs) == pytest.approx(totals[reaches].min())
    assert totals[reaches].min() >= 1 - 1e-12
    assert sharp - 1e-7 <= np.concatenate(costs, axis=None) @ rooms <= sharp + 0.01


@settings(max_examples=5)
@given(
    st.sampled_from(["max_prob_above", "min_prob_above", "max_prob_below", "min_prob_below"]),
    st.lists(st.sampled_from([1, -1]), min_size=3, max_size=4),
    st.sampled_from([-0.6, 0.2, 0.8]),
    st.floats(-2, 2),
    st.randoms(),
)
def test_normal_risks_with_one_loose_link_have_a_normal_total(quantity, signs, rho, score, random):
    n, (weights, facts, spread) = len(signs) + 1, one_loose_link(signs, rho, random)
    s = round(score * spread, 3) + 0.01
    psi = lpb.WeightedSum(weights)
    question = fact_question(quantity, [stats.norm()] * n, s, psi, random.sample(facts, n - 1))
    coupling, dual = witnesses(question)
    lower, upper = question.ends(gate.inner_end(question, coupling), gate.outer_end(question, dual))
    below = stats.norm.cdf(s / max(spread, 1e-9))
    assert lower <= (below if quantity.endswith("below") else 1 - below) <= upper


@pytest.mark.parametrize(("ask", "rtol"), [(lpb.worst_var, 0.1), (lpb.best_var, 0.15)])
def test_a_chain_with_a_doubled_risk_agrees_with_its_star(ask, rtol):
    ends, middle = [stats.lomax(3), stats.gamma(2)], stats.expon()
    star = [lpb.Joint((0, 1), Frank(3)), lpb.Joint((1, 2), Clayton(1))]
    sharp = ask([ends[0], stats.expon(scale=2), ends[1]], 0.9, given=star, rtol=0.01)
    facts = chain(Frank(3), Comonotonic(), Clayton(1))
    found = ask([ends[0], middle, middle, ends[1]], 0.9, given=facts, rtol=rtol)
    assert meets(found, sharp.lower, sharp.upper) and found.verify()


def test_the_papers_chain_narrows_with_the_square_of_the_step():
    question = fact_question(
        "max_prob_above", [stats.lomax(2)] * 5, 20, "sum", chain(*[Pareto(1)] * 4)
    )
    ends = [[own.mass() for own in witnesses(question, k, k * k // 2)] for k in (12, 24)]
    assert all(lower <= 0.0779 and upper >= 0.0761 for lower, upper in ends)
    assert np.diff(ends[1]) < np.diff(ends[0]) / 2.5


@pytest.mark.parametrize(
    ("quantity", "s", "sign"), [("max_prob_above", 9, 1), ("max_prob_below", 7, -1)]
)
def test_scenarios_have_the_laws_and_the_duals_their_mean(quantity, s, sign):
    risks = [stats.norm(1), stats.lognorm(0.5), stats.gamma(2), stats.t(5), stats.uniform(0, 3)]
    pairs = {(3, 0): Gumbel(1.5), (1, 0): Student(0.4, 4), (1, 4): Frank(-4), (2, 4): Clayton(1)}
    weights, size = np.array([1, 1, 2, 1, -1]), 30_000
    facts = [lpb.Joint(pair, copula) for pair, copula in pairs.items()]
    coupling, dual = witnesses(fact_question(quantity, risks, s, lpb.WeightedSum(weights), facts))
    x = coupling.sample(size, rng=0)
    assert_marginals(x, risks)
    assert_pairs(x, risks, pairs)
    hits, values = sign * (x @ weights - s) >= 0, dual(x)
    assert dual.mass() / 2 < coupling.mass() < hits.mean() + 0.008
    assert values[hits].min() >= 1 - 1e-9 and values.min() >= 0
    assert values.mean() == pytest.approx(dual.mass(), abs=0.01)
    assert set(map(frozenset, dual.pairs())) == set(map(frozenset, pairs))
    assert sum(f(x[0, i], x[0, j]) for (i, j), f in dual.pairs().items()) == pytest.approx(
        values[0]
    )


def test_what_is_no_chain_of_continuous_risks_keeps_the_other_methods():
    def found(risks, facts, psi="sum"):
        return find_chain(fact_question("max_prob_above", risks, 5, psi, facts))

    risks, links = [stats.expon()] * 4, chain(*[Frank(2)] * 3)
    assert found(risks, links).holds_all
    assert not found(risks, [*links, lpb.Joint((3, 0), Independence())]).holds_all
    assert found(risks, links[::2]) is None
    assert found(risks, [lpb.Joint((0, j), Frank(2)) for j in (1, 2, 3)]) is None
    assert found([stats.poisson(1), *risks[1:]], links) is None
    assert found(risks, links, "max") is None


def test_a_threshold_at_the_least_sum_needs_no_lattice():
    risks = [stats.expon(loc) for loc in (0.1, 0.2, 0.3, 0.7)]
    question = fact_question("max_prob_above", risks, 1.3, "sum", chain(*[Frank(2)] * 3))
    for s in (Fraction(1.3), Fraction(math.nextafter(1.3, 2)), Fraction(10**6)):
        assert cover_at(question, s, 0.5, 16) is None


def test_a_copula_without_conditionals_gets_only_the_cover():
    class Own(IndependenceCopula):
        def cdf(self, u, args=()):
            return np.prod(u, axis=-1)

    questions = [
        fact_question("max_prob_above", [stats.expon()] * 4, 9, "sum", chain(*[copula] * 3))
        for copula in (Own(), Independence())
    ]
    assert [can_relay(chain_of(question)) for question in questions] == [False, True]
    own, known = (cover_at(question, Fraction(9), 0.1, 16).mass() for question in questions)
    assert own == pytest.approx(known, rel=1e-4)


def test_witnesses_that_do_not_fit_are_refused():
    bracket = lpb.load_proof(SAVED)
    question, coupling, dual = bracket._question, bracket.coupling, bracket.dual
    more = replace(question, stated=(*question.stated, lpb.Joint((0, 3), Independence())))
    with pytest.raises(lpb.VerificationError, match="all the facts"):
        gate.inner_end(more, replace(coupling, question=more))
    inexact = tuple(np.where(own < 1, own * (1 - 1e-9), 1) for own in coupling.relay.edges)
    with pytest.raises(lpb.VerificationError, match="whole ranks"):
        gate.inner_end(question, replace(coupling, relay=replace(coupling.relay, edges=inexact)))
    with pytest.raises(lpb.VerificationError, match="do not fit"):
        gate.outer_end(question, replace(dual, costs=dual.costs[1:]))
    # Cheaper costs are scaled up again, and without any the cover proves nothing.
    halved = replace(dual, costs=tuple(own / 2 for own in dual.costs))
    assert halved.mass() == pytest.approx(dual.mass())
    assert replace(dual, costs=tuple(0 * own for own in dual.costs)).mass() == 1


def uniform_question(s, psi, copula, scale=1):
    risks = [stats.uniform(0, scale)] * 4
    return fact_question("max_prob_above", risks, s, psi, chain(*[copula] * 3))


def outer_end_of(question, anchor, steps, cost):
    nodes = Nodes(np.full(4, anchor), np.full(4, 0), np.full(4, len(cost)), steps, 4)
    cover = TriangleCover(question, question.event.goal.least, nodes, (cost,) * 3)
    return gate.outer_end(question, cover)


@pytest.mark.parametrize("size", [1, 1e-300, 5e-324])
def test_costs_that_underflow_prove_no_less_than_the_truth(size):
    cost = np.zeros((5, 5))
    cost[3:] = size
    assert outer_end_of(uniform_question(3, "sum", Comonotonic()), 0.0, 12, cost) >= 0.25


def test_a_cover_reads_an_anchor_at_a_limit_as_its_decimal():
    # As floats the limits add to less than 1.2, which the total reaches with probability 0.7.
    question = uniform_question(1.2, lpb.Layers(0, 0.3), Comonotonic())
    with pytest.raises(lpb.VerificationError, match="not positive"):
        outer_end_of(question, 0.3, 1, np.array([[0.0, 1], [1, 1]]))


def one_point_relay(question, origins, nodes=2, labels=1):
    edges, places, ones = np.array([0, 0.5, 1]), np.zeros(2), np.ones((nodes, labels))
    guide = Guide(np.ones((2, labels)), ones, np.ones((2, nodes)), places, places)
    relay = Relay(np.array(origins), np.full(4, 1), 1.0, 0, 0, (edges, edges), (guide,))
    return gate.inner_end(question, RelayCoupling(question, question.event.goal.most, relay))


def test_a_relay_reads_an_origin_at_a_limit_as_its_decimal():
    # Only a first risk below its limit passes -0.3, though the floats of the limits differ by less.
    psi, origins = lpb.Layers(0, [1000.3, 1000, 0, 0], [-1, 1, 1, 1]), [-1000.3, 1000, 0, 0]
    below, above = (
        one_point_relay(uniform_question(s, psi, Independence(), 10**4), origins)
        for s in (-0.300000000000001, -0.299999999999999)
    )
    assert above <= 0.10003 < below


@pytest.mark.parametrize("sizes", [{"nodes": 4097}, {"labels": 2**15}])
def test_a_guide_that_outgrows_the_allowance_for_rounding_is_refused(sizes):
    with pytest.raises(lpb.VerificationError, match="too fine"):
        one_point_relay(uniform_question(3, "sum", Independence()), [0.0] * 4, **sizes)


def test_scenarios_keep_an_inner_pair_where_the_event_has_no_use_for_it():
    risks, facts = [stats.uniform()] * 4, chain(Gumbel(3), Comonotonic(), Gumbel(3))
    coupling, _ = witnesses(fact_question("max_prob_above", risks, 3.8, "sum", facts))
    x = coupling.sample(5000, rng=0)
    assert np.diff(coupling.relay.edges[0]).max() > 0.5
    assert np.abs(x[:, 1] - x[:, 2]).max() < 0.02
    assert 0.02 < coupling.mass() < (x.sum(axis=1) >= 3.8).mean() + 0.01


def test_a_relay_that_aims_too_high_is_tried_again():
    """The first one lacks the mass near its aim, and leaves a width of 30%."""
    risks = [stats.lomax(2.5, 0, 2), stats.lognorm(0.8), stats.gamma(2), stats.lomax(3, 0, 3)]
    links = chain(Frank(3), lpb.copulas.Gaussian(0.5), Frank(5))
    question = fact_question("best_var", risks, 0.99, "sum", links)
    state = FactState(question, Settings(time_limit=None))
    state.begin()
    search = ChainSearch(state, chain_of(question))
    search.cover(16)
    search.relay(100)
    lower, upper = state.ends
    assert upper < 1.2 * lower

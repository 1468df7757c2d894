"""Observed groups beside correlations or a cap, against dense LPs and sampled moments."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import wide_allowed
from scipy import optimize, stats

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.facts.groups.moments import facts_of_totals
from lpbounds.certificates.facts.groups.shuffled import ShuffledRows
from lpbounds.certificates.facts.groups.witnesses import CoupledTotals
from lpbounds.certificates.witness import NoCoupling
from lpbounds.questions.asking import question_for
from lpbounds.solve.facts.groups import shuffling
from lpbounds.solve.facts.groups.moments import moments_beside_groups
from lpbounds.solve.facts.groups.search import ends_beside_moments
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.settings import Settings

GROUPS = [lpb.AsObserved(["a", "b"]), lpb.AsObserved(["c", "d"])]


def frame(rows, seed=0, names="abcde"):
    scores = np.random.default_rng(seed).standard_normal((len(names) + 1, rows))
    return pd.DataFrame(np.exp(0.4 * scores[0] + 0.5 * scores[1:]).T, columns=list(names))


DATA = frame(500)


@pytest.fixture(autouse=True)
def fewer_rows(monkeypatch):
    monkeypatch.setattr(shuffling, "_FEWEST_ROWS", 2**12)


def shuffled(quantity, risks, at, given, **options):
    """The inner end of the shuffled rows alone."""
    question = question_for(quantity, risks, at, options.get("psi", "sum"), given)
    incumbents = Incumbents(question, Settings())
    for _ in shuffling.shuffled_rows(incumbents):
        pass
    return incumbents


def test_the_datas_own_correlations_leave_a_narrow_bracket(tmp_path):
    given = [*GROUPS, lpb.CorrelationMatrix(DATA.corr())]
    bracket = lpb.worst_var(DATA, 0.9, given=given, rtol=0.03)
    assert bracket.converged and isinstance(bracket.coupling, ShuffledRows)
    lpb.save_proof(bracket, tmp_path / "proof")
    assert lpb.load_proof(tmp_path / "proof").lower == bracket.lower
    drawn = bracket.coupling.sample(200_000, rng=0)
    assert np.corrcoef(drawn.T) == pytest.approx(DATA.corr().to_numpy(), abs=0.02)
    assert np.mean(drawn.sum(axis=1) >= bracket.lower) > 0.098
    assert set(map(tuple, drawn[:1000, 2:4])) <= set(map(tuple, DATA[["c", "d"]].to_numpy()))


def test_the_tilt_makes_the_correlations_exact():
    """The reserve's whole joint law is written out, for two units."""
    data = frame(64, names="abc")
    given = [GROUPS[0], lpb.CorrelationMatrix(data.corr())]
    question = question_for("worst_var", data, 0.9, "sum", given)
    orders = shuffling._plain_orders(question, 64, np.random.default_rng(0))
    with pytest.raises(lpb.VerificationError, match="not known to satisfy"):
        gate.inner_end(question, ShuffledRows(question, orders, 0, 0))
    tilt = ShuffledRows(question, orders, 10, 2**10).tilt()
    changes = (data.corr().to_numpy() - tilt.correlations)[:2, 2:] / tilt.mass
    first, second = tilt.levers
    density = 1 + first.values.T @ changes @ second.values
    assert np.abs(density - 1).max() <= tilt.load
    law = np.diag(np.where(np.arange(64) < 10, 1, 1 - tilt.share)) / 64
    law[10:, 10:] += tilt.mass * density / density.size
    z = stats.zscore(data.to_numpy())
    assert z[:, :2].T @ law @ z[:, 2] == pytest.approx(data.corr()["c"][:2].to_numpy(), abs=1e-12)
    assert np.append(law.sum(axis=0), law.sum(axis=1)) == pytest.approx(1 / 64, abs=1e-15)


def dense_bound(data, payoff, correlations=(), cap=None):
    """The largest mean of payoff(total), over all couplings of the rows of ab, cd and e."""
    size = len(data)
    rows = np.array(list(itertools.product(range(size), repeat=3)))[:, [0, 0, 1, 1, 2]]
    x = np.take_along_axis(data.to_numpy(), rows, axis=0)
    z, total = stats.zscore(x), x.sum(axis=1)
    left = [rows[:, k] == r for k in (0, 2, 4) for r in range(size)]
    left += [z[:, i] * z[:, j] for (i, j), _ in correlations]
    right = [1 / size] * (3 * size) + [rho for _, rho in correlations]
    capped = {} if cap is None else {"A_ub": [(total - total.mean()) ** 2], "b_ub": [cap]}
    return -optimize.linprog(-payoff(total), A_eq=np.array(left), b_eq=right, **capped).fun


@pytest.mark.parametrize(("kind", "is_max"), [("matrix", False), ("cap", True)])
def test_no_end_passes_a_dense_lp(kind, is_max):
    data, sign = frame(12, seed=3), 1 if is_max else -1
    s, own = data.sum(axis=1).median() + 1, data.corr().to_numpy()
    between = [((i, j), own[i, j]) for i in range(5) for j in range(i) if i // 2 != j // 2]
    cap = data.sum(axis=1).var() / 4
    fact = lpb.CorrelationMatrix(own) if kind == "matrix" else lpb.VarianceAtMost(cap)
    known = {"correlations": between} if kind == "matrix" else {"cap": cap}
    truth = sign * dense_bound(data, lambda total: sign * (total >= s), **known)
    quantity = "max_prob_above" if is_max else "min_prob_above"
    with wide_allowed():
        bracket = getattr(lpb, quantity)(data, s, given=[*GROUPS, fact], time_limit=0.3)
    assert bracket.lower - 1e-7 <= truth <= bracket.upper + 1e-7 and bracket.verify()
    reached = shuffled(quantity, data, s, [*GROUPS, fact]).ends[not is_max]
    assert -1e-7 <= sign * (truth - reached) < 0.25


@pytest.mark.parametrize("ask", [lpb.worst_tvar, lpb.best_tvar])
def test_a_cap_is_one_on_the_totals(ask, tmp_path):
    totals = [DATA.a + DATA.b, DATA.c + DATA.d, DATA.e]
    cap = lpb.VarianceAtMost(sum(map(np.var, totals)))
    bracket = ask(DATA, 0.8, given=[*GROUPS, cap], rtol=0.1)
    by_hand = ask(totals, 0.8, given=[cap], rtol=0.1)
    assert bracket.converged and bracket.lower <= by_hand.upper and by_hand.lower <= bracket.upper
    lpb.save_proof(bracket, tmp_path / "proof")
    drawn = lpb.load_proof(tmp_path / "proof").coupling.sample(50_000, rng=0)
    assert drawn.sum(axis=1).var() < 1.1 * cap.v
    assert drawn.mean(axis=0) == pytest.approx(DATA.mean().to_numpy(), rel=0.03)
    assert np.isfinite(bracket.dual(drawn[:10])).all()


@pytest.mark.parametrize("is_grouped", [True, False])
def test_a_total_that_is_constant_but_for_rounding_adds_only_its_value(is_grouped):
    cap, hedged = lpb.VarianceAtMost(DATA.c.var() + DATA.d.var()), DATA.assign(b=10 - DATA.a)
    risks, given = hedged[list("abcd")], [GROUPS[0], cap]
    if not is_grouped:
        risks, given = [np.linspace(10, 10 + 1e-14, 20), DATA.c, DATA.d], [cap]
    bracket = lpb.worst_tvar(risks, 0.9, given=given, rtol=0.03)
    rest = lpb.worst_tvar([DATA.c, DATA.d], 0.9, given=[cap], rtol=0.03)
    assert bracket.converged and bracket.verify()
    assert bracket.lower <= 10 + rest.upper + 1e-9 and 10 + rest.lower <= bracket.upper
    assert bracket.coupling.sample(50_000, rng=0).sum(axis=1).var() < 1.05 * cap.v


def test_the_totals_correlations_follow_from_the_entries():
    given = [*GROUPS, lpb.CorrelationMatrix(DATA.corr())]
    question = question_for("best_var", DATA, 0.9, "sum", given)
    outer, _ = ends_beside_moments(Incumbents(question, Settings()))
    reduced = outer.reduced(()).under_moments
    own = np.corrcoef([DATA.a + DATA.b, DATA.c + DATA.d, DATA.e])
    assert len(reduced.facts) == 3
    for fact in reduced.facts:
        assert fact.low <= own[fact.pair] <= fact.high < fact.low + 1e-9
    with pytest.raises(lpb.VerificationError, match="do not settle"):
        facts_of_totals(question, outer.groups, reduced.plain.marginals, inner=True)


def test_a_coupling_of_the_totals_must_keep_to_the_cap():
    free = lpb.worst_tvar(DATA, 0.9, given=GROUPS).coupling
    question = question_for("worst_tvar", DATA, 0.9, "sum", [*GROUPS, lpb.VarianceAtMost(3)])
    with pytest.raises(lpb.VerificationError):
        gate.inner_end(question, CoupledTotals(question, (), free.coupling))


def test_a_search_that_finds_no_coupling_of_the_totals_claims_none():
    """No plain model keeps to this cap, and the first step tries only those."""
    given = [*GROUPS, lpb.VarianceAtMost(DATA.sum(axis=1).var() / 4)]
    incumbents = Incumbents(question_for("max_prob_above", DATA, 9, "sum", given), Settings())
    assert len(list(itertools.islice(moments_beside_groups(incumbents, None), 2))) == 2
    assert isinstance(incumbents.inner.witness, NoCoupling)


def test_entries_that_a_group_fixes_change_nothing_or_are_refused():
    rho, alone = DATA.a.corr(DATA.b), lpb.best_var(DATA, 0.9, given=GROUPS, rtol=0.01)
    for near in (rho, float(np.float32(rho))):
        given = [*GROUPS, lpb.Correlation(("b", "a"), near, near)]
        bracket = lpb.best_var(DATA, 0.9, given=given, rtol=0.01)
        assert (bracket.lower, bracket.upper) == (alone.lower, alone.upper) and bracket.verify()
    with pytest.raises(
        lpb.Contradiction, match=f"'a' and 'b' .* have {str(rho)[:6]}.*NaN"
    ) as error:
        lpb.best_var(DATA, 0.9, given=[*GROUPS, lpb.CorrelationMatrix(DATA.corr().round(3))])
    assert error.value.verify() and len(error.value.facts) == 2


def test_a_cap_below_what_the_groups_allow_is_refused():
    with pytest.raises(lpb.Contradiction, match="groups' totals") as error:
        given = [lpb.AsObserved(list("abcd")), lpb.VarianceAtMost(1)]
        lpb.worst_var(DATA, 0.9, given=given)
    assert error.value.verify()


@pytest.mark.parametrize("quantity", ["best_var", "best_tvar"])
def test_a_distribution_and_weights_can_join_the_rows(quantity):
    risks = {"a": DATA.a, "b": DATA.b, "new": stats.lognorm(0.5)}
    given = [GROUPS[0], lpb.Correlation(("a", "new"), 0.25, 0.25), lpb.VarianceAtMost(3)]
    weights = np.array([1, -2, 1])
    found = shuffled(quantity, risks, 0.8, given, psi=lpb.WeightedSum(weights))
    drawn = found.inner.witness.sample(200_000, rng=0)
    assert np.corrcoef(drawn.T)[0, 2] == pytest.approx(0.25, abs=0.015)
    assert drawn.sum(axis=1).var() < 3.06 and stats.kstest(drawn[:, 2], risks["new"].cdf)[1] > 1e-4
    tail = np.sort(drawn @ weights)[-40_400:]
    assert (tail.min() if quantity == "best_var" else tail.mean()) <= found.ends[1] < np.inf
    twice = found.inner.witness.orders.copy()
    twice[0, 0] = twice[0, 1]
    with pytest.raises(lpb.VerificationError, match="exactly once"):
        gate.inner_end(found.question, replace(found.inner.witness, orders=twice))


def test_independent_groups_fit_ranges_that_hold_zero():
    pair = lpb.Joint((0, 1), lpb.copulas.Clayton(2))
    weights = np.random.default_rng(0).dirichlet(np.ones(len(DATA)))
    risks = [stats.expon(), stats.expon(), *(lpb.Discrete(DATA[k], weights) for k in "ab")]
    given = [pair, lpb.AsObserved([2, 3]), lpb.Correlation((0, 2), 0, 0)]
    bracket = lpb.worst_var(risks, 0.9, given=given, rtol=1)
    assert bracket.converged and "independence, on group totals" in bracket.lower_method
    drawn = bracket.coupling.sample(20_000, rng=0)
    assert abs(np.corrcoef(drawn.T)[0, 2]) < 0.03 and bracket.verify()


@pytest.mark.parametrize("kind", ["mostly zeros", "highly correlated"])
def test_awkward_data_with_their_own_correlations_have_a_finite_end(kind, monkeypatch):
    monkeypatch.setattr(shuffling, "_FEWEST_ROWS", 2**15)
    monkeypatch.setattr(shuffling, "_RETREATS", ())
    data = DATA[list("abcd")]
    if kind == "mostly zeros":
        data = data * (np.random.default_rng(1).random(data.shape) < 0.1)
    else:
        data = (data**0.2).mul(DATA.e**1.5, axis=0)
    found = shuffled("best_var", data, 0.99, [*GROUPS, lpb.CorrelationMatrix(data.corr())])
    assert found.ends[1] <= data.sum(axis=1).max()

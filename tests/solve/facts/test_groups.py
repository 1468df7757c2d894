"""Disjoint groups with known joint laws, against dense LPs, closed forms and simulation."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_marginals, holds, largest_mean, meets, sharp_var, wide_allowed
from scipy import stats

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.facts.groups.group import groups_of
from lpbounds.certificates.facts.groups.mixtures import Mixture
from lpbounds.certificates.facts.groups.row_totals import enclosed_sums
from lpbounds.copulas import (
    Clayton,
    Comonotonic,
    Frank,
    Gaussian,
    Gumbel,
    Independence,
    Pareto,
    Student,
)
from lpbounds.io import archive
from lpbounds.questions.asking import question_for
from lpbounds.solve.facts.groups import search
from lpbounds.solve.facts.groups.enclosing import enclose
from lpbounds.solve.facts.groups.grids import Focus

LOSSES = {"fire": [1, 2, 3, 4], "flood": [4, 3, 2, 1], "theft": [0, 0, 1, 1]}
PAIRS = [lpb.Joint((0, 1), Gaussian(0.5)), lpb.Joint((3, 2), Gaussian(-0.5))]


@st.composite
def observed(draw):
    """Five columns in tenths, and the rows' probabilities."""
    counts = draw(st.lists(st.integers(1, 3), min_size=1, max_size=3))
    column = st.lists(st.integers(-9, 9), min_size=len(counts), max_size=len(counts))
    columns = [[Fraction(x, 10) for x in draw(column)] for _ in range(5)]
    return columns, [Fraction(count, sum(counts)) for count in counts]


@settings(max_examples=6)
@given(observed(), st.sampled_from(["sum", "max", "layers"]), st.sampled_from([0.25, 0.5, 0.9]))
def test_observed_groups_match_the_lp_on_their_totals(table, name, level):
    columns, probs = table
    risks = [lpb.Discrete([*map(float, x)], [*map(float, probs)]) for x in columns]
    psi, combine = name, max if name == "max" else sum
    if name == "layers":
        weights = [1, -2, 1, 3, -1]
        psi = lpb.Layers(0.1, 0.5, weights)
        columns = [
            [w * min(max(x - Fraction(1, 10), 0), Fraction(1, 2)) for x in column]
            for w, column in zip(weights, columns, strict=True)
        ]
    parts = [(0, 3), (4, 1), (2,)]
    totals = [([*map(combine, zip(*(columns[i] for i in p), strict=True))], probs) for p in parts]
    options = {"psi": psi, "given": [lpb.AsObserved(part) for part in parts]}
    for ask, worst in ((lpb.worst_var, True), (lpb.best_var, False)):
        truth, bracket = sharp_var(totals, level, worst, combine), ask(risks, level, **options)
        assert bracket.verify() and float(truth) in bracket
    bracket = lpb.max_prob_above(risks, float(truth), **options)
    assert holds(bracket, largest_mean(totals, lambda x: combine(x) >= truth), 1e-9)


@pytest.mark.parametrize("ask", [lpb.worst_var, lpb.best_var, lpb.worst_tvar, lpb.best_tvar])
def test_long_columns_give_the_bracket_of_their_row_sums(ask, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(size=(500, 5)), columns=list("abcde"))
    facts = [lpb.AsObserved(["a", "c"]), lpb.AsObserved(["b", 4])]
    bracket = ask(frame, 0.9, given=facts, rtol=0.02)
    by_hand = ask([frame.a + frame.c, frame.b + frame.e, frame.d], 0.9, rtol=0.02)
    assert meets(bracket, by_hand.lower - 1e-12, by_hand.upper + 1e-12)
    lpb.save_proof(bracket, tmp_path / "p")
    loaded = lpb.load_proof(tmp_path / "p")
    assert (loaded.lower, loaded.upper) == (bracket.lower, bracket.upper)
    scenarios = loaded.coupling.sample(4000, rng=0)
    for part in ([0, 2], [1, 4]):
        rows = frame.to_numpy()[:, part]
        assert set(map(tuple, scenarios[:, part])) <= set(map(tuple, rows))
        assert stats.ks_2samp(scenarios[:, part].sum(axis=1), rows.sum(axis=1)).pvalue > 0.5


def test_saved_rows_are_checked(tmp_path):
    facts = [lpb.AsObserved(["fire", "flood"])]
    lpb.save_proof(lpb.worst_var(LOSSES, 0.6, given=facts), tmp_path / "p")
    with pytest.raises(lpb.VerificationError):
        lpb.load_proof(tmp_path / "p", risks=LOSSES | {"flood": [1, 2, 3, 4]})
    content = archive.unpacked(tmp_path / "p")
    for flood, error in (([1, 2, 3, 4], lpb.VerificationError), ([4, 3, 2, 2], lpb.InputError)):
        content["problem"]["given"][0]["arguments"][1] = np.array([LOSSES["fire"], flood], float)
        (tmp_path / "p").write_bytes(archive.packed(content))
        with pytest.raises(error):
            lpb.load_proof(tmp_path / "p")


@pytest.mark.parametrize(
    ("risks", "message"),
    [
        ([[1, 2, 3], [1, 2]], "have 3 and 2 values"),
        ([[1, 2], stats.expon()], "risk 1 is not a column"),
        ([[1, 2], lpb.ZeroInflated(0.5, [1, 2])], "risk 1 is not a column"),
        ([[1, 2], lpb.Discrete([1, 2], [0.3, 0.7])], "different probabilities"),
        ([pd.Series([1, 2], [0, 1]), pd.Series([1, 2], [1, 2])], "different rows"),
    ],
)
def test_columns_without_common_rows_are_refused(risks, message):
    with pytest.raises(lpb.InputError, match=message):
        lpb.worst_var(risks, 0.5, given=[lpb.AsObserved([0, 1])])


def test_skipped_blanks_never_pair_the_wrong_rows(tmp_path):
    (tmp_path / "t.csv").write_text("fire,flood,theft\n1.5,,9.5\n,7.5,\n4.5,3.5,2.5\n6.5,1.5,0.5\n")
    risks = lpb.read_observations(tmp_path / "t.csv", blanks="skip")
    with pytest.raises(lpb.InputError, match="'fire' and 'flood' come from different rows"):
        lpb.worst_var(risks, 0.9, given=[lpb.AsObserved(["fire", "flood"])])
    assert 18.5 in lpb.worst_var(risks, 0.9, given=[lpb.AsObserved(["fire", "theft"])])


def test_sweeps_and_comparisons_keep_the_rows():
    facts = [lpb.AsObserved(["fire", "flood"])]
    assert [p.upper for p in lpb.sweep(lpb.worst_var, LOSSES, [0.3, 0.6], given=facts)] == [5, 6]
    assert lpb.compare(LOSSES, levels=[0.6], given=facts).rows[0].bracket.upper == 6


def test_other_facts_and_aggregates_use_the_rows_too():
    opposite, both = lpb.AsObserved(["fire", "flood"]), lpb.AsObserved(["flood", "theft"])
    psi = lpb.Monotone(lambda x, y, z: x**2 * y + z, [1, 1, 1])
    truth = max(x**2 * y + 1 for x, y in zip(LOSSES["fire"], LOSSES["flood"], strict=True))
    assert truth in lpb.worst_var(LOSSES, 0.9, psi=psi, given=[opposite], rtol=0.05)
    rows = np.random.default_rng(0).lognormal(size=(3, 400))
    bracket = lpb.worst_var(
        dict(zip(LOSSES, rows, strict=True)), 0.9, given=[opposite, both], rtol=1
    )
    assert bracket.lower == pytest.approx(np.sort(rows.sum(axis=0))[359]) and bracket.verify()


def test_a_contradiction_names_the_observed_group():
    facts = [lpb.AsObserved(["fire", "flood"]), lpb.Joint((0, 1), Comonotonic())]
    with pytest.raises(lpb.Contradiction, match="AsObserved"):
        lpb.worst_var(LOSSES, 0.5, given=facts)


def makarov(first, second, level, worst):
    u = np.linspace(0, 1, 20_001)[1:-1]
    if worst:
        return (first.isf(u * (1 - level)) + second.isf((1 - u) * (1 - level))).min()
    return (first.ppf(u * level) + second.ppf((1 - u) * level)).max()


@pytest.mark.parametrize("df", [None, 4])
def test_elliptical_pairs_have_totals_in_closed_form(df):
    def law(scale):
        return stats.t(df, scale=scale) if df else stats.norm(scale=scale)

    copulas = [Student(rho, df) if df else Gaussian(rho) for rho in (0.5, -0.5)]
    facts = [lpb.Joint((0, 1), copulas[0]), lpb.Joint((3, 2), copulas[1])]
    options = {"given": facts, "psi": lpb.WeightedSum([1, 1, 2, -1]), "rtol": 0, "atol": 1}
    risks, totals = [law(1)] * 4, [law(3**0.5), law(7**0.5)]
    for ask, worst in ((lpb.worst_var, True), (lpb.best_var, False)):
        truth = makarov(*totals, 0.95, worst)
        assert holds(ask(risks, 0.95, **options), truth, 1e-3)
    tvar = law(1).expect(lb=law(1).ppf(0.95)) / 0.05
    assert (7**0.5 + 3**0.5) * tvar in lpb.worst_tvar(risks, 0.95, **options)
    assert (7**0.5 - 3**0.5) * tvar in lpb.best_tvar(risks, 0.95, **options)
    at = makarov(*totals, 0.95, worst=True)
    assert 0.05 in lpb.max_prob_above(risks, at, **options | {"atol": 0.02})


def test_products_and_maxima_of_groups():
    risks = [stats.lognorm(1)] * 4
    truth = np.exp(makarov(stats.norm(0, 3**0.5), stats.norm(0, 1), 0.9, worst=True))
    assert truth in lpb.worst_var(risks, 0.9, psi="product", given=PAIRS, rtol=0.2)
    # One pair is below its medians with probability 1/3, and the other with 1/6.
    assert 1 / 6 in lpb.max_prob_below(risks, 1, psi="max", given=PAIRS, rtol=0.2)


@pytest.mark.parametrize("copula", [Clayton(-0.3), Gumbel(1.5)])
def test_scenarios_and_duals_of_a_triple(copula):
    risks = [stats.lognorm(0.5), stats.expon(), stats.gamma(2), stats.lomax(3)]
    bracket = lpb.worst_var(risks, 0.9, given=[lpb.Joint((0, 3, 2), copula)], rtol=0.1)
    x = bracket.coupling.sample(20_000, rng=0)
    assert bracket.verify() and (x.sum(axis=1) >= bracket.lower).mean() > 0.093
    assert_marginals(x, risks)
    ranks = np.column_stack([risks[i].cdf(x[:, i]) for i in (0, 3, 2)])
    for corner in itertools.product([0.3, 0.9], repeat=3):
        assert (ranks <= corner).all(axis=1).mean() == pytest.approx(copula.cdf(corner), abs=0.015)
    dual, far = bracket.dual, x * 1.5
    assert dual(x).min() >= 0 and dual(x).mean() <= dual.expectation + 0.007 <= 0.107
    assert (dual(far)[far.sum(axis=1) > dual.threshold] >= 1 - 1e-9).all()


@pytest.mark.parametrize(
    "copula",
    [
        *(Clayton(0.01), Clayton(20), Gumbel(1.01), Gumbel(20), Frank(0.01), Frank(7)),
        *(Pareto(0.5), Independence(), Comonotonic()),
    ],
    ids=repr,
)
def test_a_mixture_over_the_frailty_encloses_the_copula(copula):
    """The largest of five uniforms is at most u with probability C(u, ..., u)."""
    facts = [lpb.Joint(range(5), copula)]
    question = question_for("worst_var", [stats.uniform()] * 5, 0.9, "max", facts)
    for direction in (1, -1):
        (group,) = groups_of(question, question.stated, direction)
        enclosure = enclose(group, 2**14, Focus(0.1, direction > 0, is_mean=False), 5)
        below = copula.cdf(np.tile(direction * enclosure.grid.values[:-1, None], 5))
        spare = enclosure.tails[1:] - (1 - below if direction > 0 else below)
        assert isinstance(enclosure.grid, Mixture) and spare.min() >= 0 and spare.mean() < 0.08


def test_six_independent_risks_have_a_gamma_total():
    risks, facts = [stats.expon()] * 7, [lpb.Joint(range(6), Independence())]
    truth = makarov(stats.gamma(6), stats.expon(), 0.95, worst=True)
    assert truth in lpb.worst_var(risks, 0.95, given=facts, rtol=0.1)


def test_independent_terms_can_have_either_sign():
    psi, facts = lpb.WeightedSum([1, -1, 1, -1, 1]), [lpb.Joint(range(4), Independence())]
    bracket = lpb.best_var([stats.norm()] * 5, 0.95, psi=psi, given=facts, rtol=0.2)
    assert makarov(stats.norm(0, 2), stats.norm(), 0.95, worst=False) in bracket


def test_a_group_without_a_mean_has_an_infinite_worst_tvar():
    risks = [stats.lomax(0.8), *[stats.expon()] * 3]
    assert lpb.worst_tvar(risks, 0.9, given=PAIRS).lower == np.inf


def test_a_wrong_enclosure_or_another_fact_is_refused():
    risks = [stats.expon()] * 4
    bracket = lpb.worst_var(risks, 0.9, given=PAIRS, rtol=0.2)
    question, (first, second) = bracket._question, bracket.dual.enclosures
    thin = replace(first, tails=np.where(first.tails < 1, first.tails * 0.999, 1.0))
    for enclosures in ((thin, second), (second, second), (first,)):
        with pytest.raises(lpb.VerificationError):
            gate.outer_end(question, replace(bracket.dual, enclosures=enclosures))
    with wide_allowed():
        capped = lpb.worst_var(risks, 0.9, given=[*PAIRS, lpb.VarianceAtMost(9)], time_limit=0)
    with pytest.raises(lpb.VerificationError, match="not the joint law"):
        gate.inner_end(capped._question, replace(bracket.coupling, question=capped._question))


def test_the_new_copulas_are_saved_and_parsed(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[[risk]]\nname = "a"\ndistribution = "expon()"\ncount = 3\n'
        '[[fact]]\nkind = "Joint"\nrisks = ["a 1", "a 2"]\ncopula = "Student(0.5, 4)"\n'
    )
    portfolio = lpb.read_portfolio(tmp_path / "p.toml")
    assert portfolio.given[0].law == Student([[1, 0.5], [0.5, 1]], 4)
    for copula in (Student(0.5, 4), Gaussian(0.5), Clayton(2), Gumbel(2)):
        facts = [lpb.Joint((0, 1), copula)]
        bracket = lpb.worst_tvar([stats.expon()] * 3, 0.9, given=facts, rtol=0.2)
        lpb.save_proof(bracket, tmp_path / "p")
        assert lpb.load_proof(tmp_path / "p").upper == bracket.upper
    for refused in (lambda: Gaussian(np.eye(3)), lambda: lpb.Joint((0, 1, 2), Student(0.5, 4))):
        with pytest.raises(lpb.InputError, match="Give pairs as Joint"):
            refused()


@pytest.mark.parametrize("digits", [2, None])
@pytest.mark.parametrize(
    ("ask", "at"),
    [(lpb.worst_var, 0.9), (lpb.best_var, 0.9), (lpb.max_prob_above, 12), (lpb.best_tvar, 0.9)],
)
def test_one_search_on_observed_totals_gives_both_ends(ask, at, digits, monkeypatch):
    columns, searches = np.random.default_rng(1).lognormal(size=(5, 3000)), []
    columns = columns if digits is None else columns.round(digits)
    searched = search._searched
    monkeypatch.setattr(search, "_searched", lambda *a: searches.append(1) or searched(*a))
    given = [lpb.AsObserved([0, 1]), lpb.AsObserved([2, 3])]
    bracket = ask(list(columns), at, given=given, rtol=0.02)
    by_hand = ask([columns[:2].sum(axis=0), columns[2:4].sum(axis=0), columns[4]], at, rtol=0.02)
    assert bracket.converged and bracket.verify() and len(searches) == 1
    assert bracket.lower <= by_hand.upper and by_hand.lower <= bracket.upper


@given(st.lists(st.floats(-1e9, 1e9) | st.integers(-9999, 9999).map(lambda k: k / 100), min_size=1))
def test_row_sums_are_enclosed_however_the_terms_are_read(terms):
    low, high = (Fraction(end[0]) for end in enclosed_sums([np.array([x]) for x in terms]))
    decimals = sum(Fraction(repr(x)) for x in terms)
    if low == high:
        assert low == Fraction(float(decimals))
    else:
        assert all(low <= total <= high for total in (decimals, sum(map(Fraction, terms))))

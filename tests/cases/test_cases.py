"""The figures inside the range, against closed forms and exact enumeration."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lpbounds as lpb
from lpbounds.cases import gathering
from lpbounds.cases.independent import IndependentTotal
from lpbounds.cases.observed import ObservedTotals
from lpbounds.cases.total import Total
from lpbounds.io.observations import JointRows
from lpbounds.model.aggregates.psi import as_aggregate
from lpbounds.model.risks.conversion import as_marginals

pytestmark = pytest.mark.filterwarnings("ignore::lpbounds.InputWarning")
E, P = stats.expon(), stats.lomax(2)


def total_of(risks, psi="sum"):
    return Total(as_marginals(risks), as_aggregate(psi))


def exact_figures(outcomes, level):
    """The left quantile and the mean above it, of pairs of a value and a probability."""
    below, var, area = 0, None, 0
    for value, p in sorted(outcomes):
        below += p
        if below >= level and p:
            var = value if var is None else var
            area += value * min(p, below - level)
    return float(var), float(area / (1 - level))


def worst(risks, level, **options):
    return lpb.report(risks, level, case="worst", **options).records()[0]


def by_risk(record, heading):
    return [value for key, value in record.items() if key.startswith(f"{heading}: ")]


TENTHS = st.integers(-30, 30).map(lambda k: Fraction(k, 10))
LEVELS = st.integers(1, 19).map(lambda k: Fraction(k, 20))


@given(st.lists(st.tuples(TENTHS, TENTHS, st.integers(0, 3)), min_size=1, max_size=6), LEVELS)
def test_observed_with_weights_probabilities_and_ties(rows, level):
    rows = [*rows, (Fraction(1, 10), Fraction(7, 10), 20 - sum(row[2] for row in rows))]
    values, counts = np.array(rows, dtype=float)[:, :2], np.array([row[2] for row in rows])
    total = total_of(list(values.T), lpb.WeightedSum([3, -0.5]))
    var, tvar = exact_figures([(3 * x - y / 2, Fraction(k, 20)) for x, y, k in rows], level)
    for joint in (JointRows(values, counts / 20), JointRows(values.repeat(counts, axis=0))):
        observed = ObservedTotals(total, joint)
        assert observed.var(float(level)) == var
        assert observed.tvar(float(level)) == pytest.approx(tvar, abs=1e-12)


@pytest.mark.parametrize(
    ("psi", "value"),
    [("product", 12), ("ratio", 0.75), ("max", 4), ("min", 2), (lpb.Layers(1, 2), 4)],
)
def test_observed_under_other_aggregates(psi, value):
    frame = pd.DataFrame({"a": [1, 3, 2, 7], "b": [2, 4, 2, 8]})
    level = 0.5 if psi in ("ratio", "min") else 0.75
    assert worst(frame, level, psi=psi)["observed"] == value


def test_only_rows_that_are_joint_are_observed(tmp_path):
    (path := tmp_path / "l.csv").write_text("A,B\n1,40\n2,30\n4,20\n8,5\n")
    losses = lpb.read_observations(path)
    assert worst(losses, 0.75)["observed"] == 32 and worst(dict(losses), 0.75)["observed"] is None
    losses["A"] = losses["A"] * 2
    assert worst(losses, 0.75)["observed"] is None


@given(st.lists(st.lists(TENTHS, min_size=1, max_size=4), min_size=1, max_size=3), LEVELS)
def test_independent_atoms_keep_their_ties(risks, level):
    outcomes = [sum(values) for values in itertools.product(*risks)]
    var, tvar = exact_figures([(x, Fraction(1, len(outcomes))) for x in outcomes], level)
    found = IndependentTotal(total_of([list(map(float, risk)) for risk in risks]), 0)
    assert found.var(float(level)).value == pytest.approx(var, abs=1e-9)
    assert found.tvar(float(level)).value == pytest.approx(tvar, abs=1e-9)


@pytest.mark.parametrize(
    ("risks", "psi", "law", "accuracy"),
    [
        ([E] * 20, "sum", stats.gamma(20), 1e-3),
        ([stats.cauchy()] * 5, "sum", stats.cauchy(0, 5), 2e-3),
        ([stats.levy()] * 3, "sum", stats.levy(0, 9), 2e-3),
        ([stats.norm()] * 10_000, "sum", stats.norm(0, 100), 1e-3),
        ([stats.norm(1e9), stats.norm(5e8)], lpb.WeightedSum([1, -2]), stats.norm(0, 5**0.5), 1e-3),
        ([stats.bernoulli(0.049)] * 100, "sum", stats.binom(100, 0.049), 0),
        ([stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)] * 4, "sum", stats.norm(0, 2), 1e-3),
        ([stats.lognorm(1)] * 2, "product", stats.lognorm(2**0.5), 0.05),
        ([stats.uniform()] * 3, "max", stats.beta(3, 1), 1e-3),
    ],
)
def test_independent_against_closed_forms(risks, psi, law, accuracy):
    found = IndependentTotal(total_of(risks, psi), 0)
    for level in (0.9, 0.999):
        rough = found.var(level)
        assert rough.value == pytest.approx(law.ppf(level), rel=accuracy, abs=0)
        assert abs(rough.value - law.ppf(level)) <= 2 * rough.error


def test_an_independent_tvar_counts_the_far_tail():
    found = IndependentTotal(total_of([stats.lomax(1.1), [2]]), 0).tvar(0.99)
    assert found.value == pytest.approx(11 * 100 ** (1 / 1.1) + 1, rel=1e-5)


def test_each_risk_fills_its_own_tail():
    record = worst([P, E, stats.lomax(0.9)], 0.99, rtol=0.05)
    assert by_risk(record, "stand_alone") == pytest.approx([9, math.log(100), 100 ** (1 / 0.9) - 1])
    assert by_risk(record, "contribution") == pytest.approx([19, 1 + math.log(100), math.inf], 1e-4)
    assert record["estimated"] == "independent contributions"


def test_a_hedge_contributes_its_lower_tail():
    record = worst([stats.uniform()] * 2, 0.9, psi=lpb.WeightedSum([1, -2]), measure="tvar")
    assert by_risk(record, "contribution") == pytest.approx([0.95, -0.1])
    assert by_risk(record, "stand_alone") == pytest.approx([0.95, -0.1])
    ratio = worst([stats.uniform(1)] * 2, 0.9, psi="ratio", rtol=0.05)
    assert by_risk(ratio, "contribution") == pytest.approx([1.95, 1.05], rel=1e-3)


def test_an_atom_on_the_edge_of_the_tail_counts_in_part():
    """The worst 40% are (3, 40) with probability 0.25, and (4, 0) with 0.15."""
    record = worst([[1, 2, 3, 4], [0, 0, 0, 40]], 0.6)
    assert by_risk(record, "stand_alone") == [3, 0]
    assert by_risk(record, "contribution") == pytest.approx([3.375, 25], rel=0.02)


def test_contributions_under_facts():
    """The worst 30% are (1, 1) with probability 0.1, and (0, 1) or (1, 0) with 0.1 each."""
    fact = lpb.Joint((0, 1), [[0.5, 0.2], [0.2, 0.1]])
    record = worst([lpb.Discrete([0, 1], [0.7, 0.3])] * 2, 0.7, given=[fact], measure="tvar")
    assert by_risk(record, "contribution") == pytest.approx([2 / 3, 2 / 3], rel=0.03)
    assert record["comonotonic"] is None


def test_a_mean_that_may_be_infinite_is_unknown():
    page = lpb.report([lambda u: 1 / (1 - u), lambda u: -np.log1p(-u)], 0.9, rtol=0.1, case="worst")
    assert by_risk(page.records()[0], "contribution") == [None, pytest.approx(3.3026, rel=1e-3)]
    assert "unknown" in repr(page)


def test_the_seed_decides_the_estimates():
    first, same, other = (worst([E, E], 0.9, psi="max", seed=seed) for seed in (1, 1, 2))
    assert first == same and first["independent"] != other["independent"]


def test_a_figure_that_fails_leaves_the_brackets(monkeypatch):
    assert "too few" in repr(lpb.report([E, E], 1 - 1e-7, psi="max"))
    monkeypatch.setattr(IndependentTotal, "var", lambda *_: 1 / 0)
    page = lpb.report([[1, 2]] * 2, 0.4)
    assert "ZeroDivisionError" in repr(page) and page.brackets[0].upper == 3


def test_without_time_only_the_observed_figure_is_found(monkeypatch):
    monkeypatch.setattr(gathering, "_MOST_SECONDS", 0)
    page = lpb.report(pd.DataFrame({"a": [1, 5], "b": [7, 2]}), 0.5)
    record = page.records()[0]
    assert (record["observed"], record["independent"]) == (7, None) and "ran out" in repr(page)

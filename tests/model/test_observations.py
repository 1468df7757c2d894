"""Long columns are sorted only in part, and must answer as if they were sorted whole."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpbounds as lpb
from lpbounds.io.proofs import load_proof, save_proof
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.observations import Observations
from lpbounds.model.marginals.order_statistics import OrderStatistics
from lpbounds.model.risks.conversion import as_marginals
from lpbounds.numerics.floats import as_floats

ROWS = 20_000
COLUMNS = {
    "distinct": lambda rng, m: rng.lognormal(size=m),
    "rounded": lambda rng, m: rng.normal(size=m).round(1),
    "mostly zero": lambda rng, m: rng.pareto(2, m) * (rng.random(m) < 0.003),
    "capped": lambda rng, m: np.minimum(rng.pareto(2, m), 3),
    "ascending": lambda rng, m: np.arange(m) - 7.0,
    "constant": lambda rng, m: np.full(m, -0.0),
}


def lazy(column):
    return Observations(OrderStatistics(column.copy()))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(COLUMNS)),
    st.sampled_from([1, 2, 50, 5000]),
    st.lists(
        st.tuples(
            st.sampled_from(["certain", "above", "isf", "atoms", "beyond"]),
            st.sampled_from([1, -1]),
            st.sampled_from([0, 1e-4, 0.003, 0.01, 0.05, 0.3, 0.7, 0.99, 0.999, 1]),
            st.sampled_from([0, 0, 1e-9, -1e-9, math.inf, -math.inf]),
        ),
        min_size=1,
        max_size=6,
    ),
)
def test_any_sequence_of_questions_is_answered_as_by_counting(kind, rows, questions):
    column = COLUMNS[kind](np.random.default_rng(rows), rows)
    upright = lazy(column)
    for name, sign, u, offset in questions:
        law, data = (upright if sign > 0 else upright.negated), sign * column
        quantile = sorted(data, reverse=True)[max(math.ceil(u * rows), 1) - 1]
        x = quantile + offset
        if name == "isf":
            assert law.quantile(u) == quantile
        elif name == "certain":
            counts, total = law.certain(np.array([x]))
            assert (counts[0], total) == ((data >= x).sum(), rows)
        elif name == "above":
            assert law.above(np.array([x]))[0] == pytest.approx((data > x).mean(), rel=1e-15, abs=0)
        elif name == "atoms":
            inside = np.unique(data[(data >= x) & (data <= x + 1)])
            assert np.array_equal(law.atoms(x, x + 1, len(inside)), inside)
            assert law.atoms(x, x + 1, len(inside) - 1) is None
        else:
            values, counts = np.unique(data[data > x], return_counts=True)
            assert np.array_equal(law.beyond(x), [values, counts / rows])


@pytest.mark.parametrize("kind", COLUMNS)
def test_the_law_and_its_key_are_those_of_the_sorted_column(kind):
    column = COLUMNS[kind](np.random.default_rng(0), ROWS)
    for law, data in ((lazy(column), column), (lazy(column).negated, -column)):
        whole = Atoms.observed(data)
        assert len({law.key, whole.key, lazy(data[::-1]).key}) == 1
        assert law.support == whole.support
        assert law.values.tobytes() == whole.values.tobytes()
        assert law.weights.tobytes() == whole.weights.tobytes()


def test_a_misleading_sketch_costs_no_accuracy():
    numbers = OrderStatistics(np.arange(ROWS, dtype=float))
    numbers.sketch[:] = ROWS - 1
    assert numbers.ranked(np.array([1, 200])).tolist() == [ROWS - 1, ROWS - 200]


def test_different_columns_with_one_summary_stay_apart():
    first = np.linspace(1, 1.5, ROWS)
    second = first.copy()
    second[[5, 9]] = np.nextafter(first[[5, 9]], [0, 2])
    one, other, shuffled = as_marginals([first, second, first[::-1]])
    assert one.summary == other.summary
    assert one is not other
    assert one is shuffled


@pytest.mark.parametrize("wrap", [lambda table: list(table.T), pd.DataFrame])
def test_the_columns_are_neither_changed_nor_relied_on(wrap):
    table = np.asfortranarray(np.random.default_rng(0).lognormal(size=(ROWS, 3)))
    before, risks = table.copy(), wrap(table)
    bracket = lpb.worst_var(risks, 0.9)
    assert np.array_equal(table, before)
    table[:] = 0
    if isinstance(risks, pd.DataFrame):
        risks.iloc[:] = 0
    bracket.verify()
    assert np.isin(bracket.coupling.sample(100)[:, 0], before[:, 0]).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e200])
def test_a_bad_number_is_found_in_a_long_column(bad):
    column = np.ones(ROWS)
    column[12_345] = bad
    with pytest.raises(lpb.InputError, match="position 12345"):
        lpb.worst_var([column], 0.99)


def test_the_worst_tvar_is_the_sum_of_the_tail_means():
    columns = [make(np.random.default_rng(1), ROWS) for make in COLUMNS.values()]
    expected = sum(np.sort(column)[-200:].mean() for column in columns)
    bracket = lpb.worst_tvar(columns, 0.99)
    assert bracket.lower <= expected <= bracket.upper <= bracket.lower * (1 + 1e-9)


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("mass", [1e-5, 0.002, 0.01, 0.4, 1])
def test_the_tail_of_the_profile_is_that_of_the_whole(kind, mass):
    column = COLUMNS[kind](np.random.default_rng(0), ROWS)
    whole, u = Atoms.observed(column), mass * np.linspace(0, 1, 50)
    assert np.array_equal(lazy(column).profile.at(u), whole.profile.at(u))
    low, high = whole.quantile(mass), whole.support[1]
    found, expected = (law.profile.roughness(low, high) for law in (lazy(column), whole))
    assert np.allclose(found, expected)


@pytest.mark.parametrize("quantity", [lpb.worst_var, lpb.worst_tvar])
def test_a_tail_question_sorts_only_the_tails(quantity):
    columns = list(np.random.default_rng(0).lognormal(size=(6, ROWS)))
    laws = quantity(columns, 0.99).coupling.question.marginals
    assert all(len(law._numbers._top) < ROWS / 10 for law in laws)


@pytest.mark.parametrize("level", [0.9, 0.99, 0.9999])
def test_two_columns_are_at_their_worst_and_best_in_opposite_orders(level):
    rng = np.random.default_rng(0)
    columns = [rng.pareto(2, ROWS).round(2), rng.lognormal(size=ROWS)]
    x, y = np.sort(columns)
    body = round(level * ROWS)
    worst = (x[body - 1 :] + y[body - 1 :][::-1]).min()
    best = (x[:body] + y[:body][::-1]).max()
    for quantity, truth in ((lpb.worst_var, worst), (lpb.best_var, best)):
        bracket = quantity(columns, level, rtol=0.01)
        assert bracket.converged
        assert bracket.lower - 1e-12 <= truth <= bracket.upper + 1e-12


def test_a_saved_proof_groups_the_columns_as_the_search_did(tmp_path):
    x, y = np.random.default_rng(0).lognormal(size=(2, ROWS))
    bracket = lpb.worst_var([x, y, x[::-1], lpb.Discrete(y)], 0.99, rtol=0.01)
    assert bracket.coupling.question.portfolio.sizes.tolist() == [2, 2]
    save_proof(bracket, tmp_path / "proof")
    loaded = load_proof(tmp_path / "proof")
    assert (loaded.lower, loaded.upper) == (bracket.lower, bracket.upper)


def test_a_long_float32_column_means_what_it_prints():
    column = np.random.default_rng(0).lognormal(size=70_000).astype(np.float32)
    assert np.array_equal(as_floats(column), column.astype(str).astype(float))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("excess", [0, Fraction(1, 10**18), Fraction(1, 10**9), Fraction(1, 7)])
def test_floors_are_reached_with_their_mass_at_the_edges_of_atoms(sign, excess):
    law = Observations(OrderStatistics(np.arange(ROWS, dtype=float)), sign)
    positions, unit = np.arange(1, 301), (1 + excess) / Fraction(3 * ROWS)
    ranks = np.array([math.ceil(int(position) * unit * ROWS) for position in positions])
    assert np.array_equal(law.floors(positions, unit), law.support[1] + 1 - ranks)

"""Facts whose labels say something other than their places do."""

import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from oracles import holds

import lpbounds as lpb

ROWS = pd.DataFrame({"a": [0, 1, 2], "b": [1, 2, 0]})
CROSSED = pd.crosstab(ROWS.a, ROWS.b, normalize=True)


def gap_of_two(table, risks=ROWS):
    """P(a - b >= 2), which is 1/3 in the rows and 0 in their transpose."""
    return lpb.max_prob_above(
        risks, 2, psi=lpb.WeightedSum([1, -1]), given=lpb.Joint((0, 1), table)
    )


@pytest.mark.parametrize(
    "table",
    [
        CROSSED.T,
        CROSSED.T.rename_axis(index=None),
        CROSSED.iloc[::-1],
        CROSSED[[1, 0, 2]],
        CROSSED[[1, 0, 2]].rename(columns=str),
    ],
)
def test_a_joint_table_whose_labels_are_out_of_order_is_refused(table):
    with pytest.raises(lpb.InputError, match="labels are in another order"):
        gap_of_two(table)


def test_the_values_show_a_transposed_table_without_names():
    table = pd.crosstab(ROWS.b.to_numpy() * 10, ROWS.a.to_numpy(), normalize=True)
    with pytest.raises(lpb.InputError, match="labels are in another order"):
        gap_of_two(table, [ROWS.a, ROWS.b * 10])


@pytest.mark.parametrize(
    "table",
    [
        CROSSED,
        CROSSED.to_numpy(),
        CROSSED.loc[[1, 2, 0], [1, 2, 0]],  # the same cells, by label or by place
        pd.DataFrame(CROSSED.to_numpy(), index=list("zyx"), columns=list("zyx")),
    ],
)
def test_a_joint_table_with_one_reading_is_taken(table):
    assert holds(gap_of_two(table), 1 / 3)


@pytest.mark.parametrize("order", list(itertools.permutations("abc")), ids="".join)
def test_a_list_does_not_hide_that_two_series_have_different_rows(order):
    risks = {"a": pd.Series([0, 1, 2]), "b": pd.Series([0, 1, 2], index=[2, 1, 0]), "c": [0, 0, 0]}
    with pytest.raises(lpb.InputError, match=r"'[ab]' and '[ab]' come from different rows"):
        lpb.worst_var(risks, 0.9, given=lpb.AsObserved(order))
    risks["b"] = risks["b"].sort_index()
    assert lpb.worst_var(risks, 0.9, given=lpb.AsObserved(order)).upper == 2


NUMBERED = pd.DataFrame({1: [0, 1], 2: [1, 0], 3: [0, 1]})
OPPOSED = {
    "AsObserved": lpb.AsObserved,
    "Joint": lambda pair: lpb.Joint(pair, [[0, 0.5], [0.5, 0]]),
    "Correlation": lambda pair: lpb.Correlation(pair, -1, -0.9),
    "CorrelationMatrix": lambda pair: lpb.CorrelationMatrix(-1, [[1, -0.9], [-0.9, 1]], pair),
}
each_fact = pytest.mark.parametrize("fact", OPPOSED.values(), ids=OPPOSED)
FIRST_IS_LARGE = lpb.WeightedSum([10, 1, 1])


@each_fact
@pytest.mark.parametrize("risks", [NUMBERED, NUMBERED.rename(columns=str)], ids=["int", "text"])
@pytest.mark.parametrize("pair", [NUMBERED.columns[:2], (2, 3)], ids=["1,2", "2,3"])
def test_numbers_that_could_be_names_or_positions_draw_a_warning(fact, risks, pair):
    expected = pytest.warns(lpb.InputWarning, match=r"names as text, as in \['[12]', '[23]'\]")
    with expected, suppress(lpb.InputError):  # There is no position 3.
        lpb.worst_var(risks, 0.6, given=fact(pair), rtol=0.3)


@each_fact
@pytest.mark.parametrize("mask", [[True, False], NUMBERED.columns < 3, [0, True]])
def test_truth_values_are_not_positions(fact, mask):
    with pytest.raises(lpb.InputError, match="not True and False"):
        fact(mask)


@each_fact
@pytest.mark.parametrize(
    ("columns", "pair"), [([1, 2, 3], ["2", "3"]), ([0, 1, 2], [1, 2]), ([1, 5, 6], [1, 2])]
)
def test_numbers_with_one_reading_are_taken_and_stored(fact, columns, pair, tmp_path):
    risks = NUMBERED.set_axis(columns, axis=1)
    bracket = lpb.worst_var(risks, 0.6, psi=FIRST_IS_LARGE, given=fact(pair), rtol=0.05)
    lpb.save_proof(bracket, tmp_path / "proof.lpb")
    assert bracket.upper == lpb.load_proof(tmp_path / "proof.lpb").upper < 11.9  # not 12
    assert lpb.load_proof(tmp_path / "proof.lpb", risks=risks).upper == bracket.upper


def test_a_portfolio_file_may_have_numbers_for_names(tmp_path):
    risks = "".join(f'[[risk]]\nname = "{i}"\nvalues = [0, 1]\nprobs = [0.5, 0.5]\n' for i in "123")
    fact = '[[fact]]\nkind = "Correlation"\nrisks = ["2", "3"]\nhigh = -0.9\n'
    (tmp_path / "book.toml").write_text(risks + fact)
    book = lpb.read_portfolio(tmp_path / "book.toml")
    assert lpb.worst_var(book.risks, 0.6, **book.options, rtol=0.3).upper < 2.9  # not 3


@pytest.mark.parametrize("labels", [np.float32([0.7, 0.1]), [7 * 0.1, 0.1]])
def test_labels_that_differ_in_their_last_digits_still_show_the_order(labels):
    def both_high(table):
        return lpb.max_prob_above([[0.1, 0.7]] * 2, 1.4, given=lpb.Joint((0, 1), table))

    opposed = pd.DataFrame(np.eye(2) / 2, index=labels, columns=[0.1, 0.7])
    with pytest.raises(lpb.InputError, match="labels are in another order"):
        both_high(opposed)
    assert both_high(opposed.sort_index()).upper < 1e-9


def test_discrete_does_not_hide_that_two_series_have_different_rows():
    def both_high(*columns):
        risks = [lpb.Discrete(column, [0.5, 0.5]) for column in columns]
        return lpb.max_prob_above(risks, 2, given=lpb.AsObserved((0, 1)))

    first, second = pd.Series([0, 1]), pd.Series([0, 1], index=[1, 0])
    with pytest.raises(lpb.InputError, match="come from different rows"):
        both_high(first, second)
    assert both_high(first, second.sort_index()).upper < 1e-9

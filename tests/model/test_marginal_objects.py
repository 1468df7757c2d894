"""Numbers of every type, and objects that look like something they are not."""

import array
import datetime
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, stats

import lpbounds as lpb
from lpbounds.errors import InputWarning
from lpbounds.model.marginals.atoms import exact_counts
from lpbounds.model.risks.conversion import as_marginal
from lpbounds.numerics.exact import Ticks, intended, readings
from lpbounds.numerics.floats import as_float, as_floats, may_print_short

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
wide = pytest.mark.filterwarnings("ignore::lpbounds.ConvergenceWarning")
BIG = 10**17
X = np.arange(1.0, 101)


def ends(bracket):
    return bracket.lower, bracket.upper


@wide
@pytest.mark.parametrize(
    ("risk", "s"),
    [
        ([BIG + 1], BIG),
        (BIG + 1, BIG),
        ([BIG], BIG - 1),
        ([BIG + 2], BIG + 1),
        (np.array([BIG + 1]), BIG),
        (np.array([BIG + 1], dtype=np.uint64), BIG),
        ([10**30 + 1, 2e30], 1e30),
        (pd.Series([BIG + 1], dtype="Int64"), BIG),
        (lpb.Discrete([BIG + 1], [1]), BIG),
        ([Decimal("0.100000000000000000001")], 0.1),
        (Fraction(10**20 + 1, 10**21), Decimal("0.1")),
        (stats.poisson(2, loc=1e-20), 0),
        (stats.bernoulli(0.5, loc=1e-20), 0),
    ],
)
def test_a_number_just_above_the_threshold_is_not_taken_to_be_at_it(risk, s):
    bracket = lpb.max_prob_below([risk], s)
    assert bracket.lower == 0 and bracket.verify()


@wide
def test_long_numbers_elsewhere():
    assert 0 in lpb.max_prob_below([[[BIG + 1, 0]]], [BIG, 0])
    assert 0 in lpb.max_prob_below([[1]], BIG, psi=lpb.WeightedSum([BIG + 1]))
    assert ends(lpb.max_prob_below([[BIG]], BIG)) == (1, 1)
    assert ends(lpb.max_prob_above([Decimal("0.1"), Fraction(7, 10)], 0.8)) == (1, 1)
    assert 2 in lpb.worst_var([[1, 2]], Fraction(10**20 + 1, 2 * 10**20))
    assert as_marginal([BIG + 1], "x").rounded and not as_marginal([BIG, 2**60], "x").rounded
    if np.finfo(np.longdouble).eps < 1e-18:
        assert 0 in lpb.max_prob_below([np.array([1 + np.longdouble(1e-18)])], 1)
        assert as_float(np.longdouble("0.1")) == as_float(np.longdouble(0.1)) == 0.1


@given(st.integers(-(10**6), 10**6), st.integers(-20, 25), st.integers(-3, 3))
def test_a_float_always_reads_as_the_number_given(digits, power, offset):
    number = digits * Fraction(10) ** power * (1 + Fraction(offset, 10**19))
    low, high = readings(as_float(number))
    assert low <= number <= high and (low == high) == (offset * digits == 0)


@given(st.lists(st.floats(-1e150, 1e150), min_size=1, max_size=5), st.integers(1, 10_000))
def test_ticks_enclose_what_a_float_means(values, terms):
    ticks = Ticks.fitting([values], terms)
    for x, down, up in zip(values, ticks.down(values), ticks.up(values), strict=True):
        short = float(f"{x:.15g}") == x
        assert ticks.value(down) <= Fraction(f"{x:.15g}" if short else x) <= ticks.value(up)
        assert may_print_short(np.array([x]))[0] or not short


def test_narrow_floats_mean_what_they_print():
    rng = np.random.default_rng(0)
    singles = rng.integers(0, 2**32, 5000).astype(np.uint32).view(np.float32)
    ordinary = np.float32(rng.lognormal(0, 6, 20_000))
    halves = np.arange(0, 2**16, 3).astype(np.uint16).view(np.float16)
    for narrow in (singles, ordinary, halves, np.float32(2) ** np.arange(-140, 127, dtype="f4")):
        printed = [float(np.format_float_scientific(x)) for x in narrow]
        np.testing.assert_array_equal(as_floats(narrow), printed)


@pytest.mark.parametrize(
    "risks",
    [
        [np.float32([0.1]), np.float32([0.7])],
        [np.float16(0.1), np.array(0.7, dtype=np.float32)],
        [[0.1], [np.float32(0.7), 0.9]],
        pd.DataFrame({"a": [0.1], "b": [0.7]}, dtype="float32"),
        pd.DataFrame({"a": [0.1], "b": [0.7]}, dtype="Float32"),
        pl.DataFrame({"a": [0.1], "b": [0.7]}).cast(pl.Float32),
        pa.table({"a": np.float32([0.1]), "b": np.float32([0.7])}),
        [0.1, lpb.Discrete(np.float32([0.7]))],
        [0.1, stats.uniform(np.float32(0.7))],
        [0.1, stats.rv_discrete(values=([0.1], [1]))(loc=0.6)],
    ],
)
def test_one_tenth_and_seven_tenths_reach_eight_tenths(risks):
    for s in (0.8, np.float32(0.8), pd.Series([0.8], index=[5], dtype="float32"), pl.Series([0.8])):
        assert ends(lpb.max_prob_above(risks, s)) == (1, 1)


def test_narrow_levels_and_probabilities():
    assert ends(lpb.worst_var([X], np.float32(0.99))) == (99, 99)
    for risk in (
        lpb.Discrete([0, 1], np.float32([0.9, 0.1])),
        lpb.ZeroInflated(np.float32(0.9), 1),
        stats.bernoulli(np.float32(0.1)),
    ):
        assert ends(lpb.worst_var([risk], 0.9)) == (0, 0)
    assert 1 / 3 in lpb.max_prob_above([lpb.Discrete([0, 1, 2], np.float32([1, 1, 1]) / 3)], 2)
    frame = pd.DataFrame({"a": np.float32([0.7]), "b": [0.7]})
    assert lpb.max_prob_above([frame, [np.float32([0.1, 0.1])]], [0.8, 0.8]).lower > 0.99


def test_probabilities_are_read_as_they_print_before_any_snap():
    assert exact_counts(np.array([0.333333333333333, 0.666666666666667])).sum() == 10**15
    assert exact_counts(np.array([1 - 0.7, 0.7])).tolist() == [3, 7]
    assert exact_counts(np.array([0.5, 0.5, 1e-20])) is None
    rare = lpb.ZeroInflated(0.999999999999, lpb.Discrete([1, 2], [1 / math.e, 1 - 1 / math.e]))
    assert as_marginal(rare, "x").probs[1] == pytest.approx(1e-12 / math.e, rel=1e-12, abs=0)


@given(
    st.sampled_from([0.1, -2.1234567891, 1e-20, 1 / 3, 0.123456789012345]), st.integers(0, 10**13)
)
def test_shifted_counts_lie_where_they_should(shift, k):
    (x,) = as_marginal(stats.geom(0.5, loc=shift), "x")._moved(np.array([float(k)]))
    low, high = readings(x)
    assert low <= k + intended(shift) <= high


@pytest.mark.parametrize(
    "risks",
    [
        *(pd.Series(X), pd.Series(X, dtype=object), pd.Series(X, dtype="category"), pd.Index(X)),
        *(pd.array(X), pl.Series(X), pa.array(X), pa.chunked_array([X]), array.array("d", X)),
        *(X.astype(object), np.ones((3, 2), dtype=object)),
    ],
)
def test_one_array_is_not_a_list_of_constants(risks):
    with pytest.raises(lpb.InputError, match="ambiguous"):
        lpb.worst_var(risks, 0.95)
    if np.ndim(risks) == 1:
        assert ends(lpb.worst_var([risks], 0.95)) == (95, 95)


def test_containers_of_risks():
    assert 1.9 in lpb.worst_var(pd.Series([stats.uniform()] * 2, index=["columns", "b"]), 0.9)
    assert 6 in lpb.worst_var(pl.Series([[1, 2], [3, 4]]), 0.9)
    with pytest.raises(lpb.InputError, match="collect"):
        lpb.worst_var(pl.LazyFrame({"a": X}), 0.9)


DAYS = pd.date_range("2020-01-01", periods=3)


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        (stats.gaussian_kde(X), "gaussian_kde is a density"),
        (stats.gaussian_kde(X).evaluate, "gaussian_kde is a density"),
        (stats.ecdf(X), "distribution function"),
        (stats.ecdf(X).cdf, "distribution function"),
        (stats.ecdf(X).cdf.evaluate, "distribution function"),
        (stats.norm().cdf, "cdf is not a quantile function"),
        (stats.norm.pdf, "pdf is not a quantile function"),
        (stats.poisson(2).pmf, "pmf is not a quantile function"),
        (stats.Normal().cdf, "cdf is not a quantile function"),
        (interpolate.interp1d(X, X / 100, fill_value="extrapolate"), "from 1 to 100"),
        (interpolate.PchipInterpolator(X, X / 100), "from 1 to 100"),
        (interpolate.make_interp_spline(X, X / 100), "from 1 to 100"),
        (pd.Series(DAYS.tz_localize("UTC")), "must be numbers"),
        (pd.Series(DAYS - DAYS[0]), "must be numbers"),
        (pd.Series(DAYS.to_period()), "must be numbers"),
        (pd.Series(DAYS, dtype="category"), "must be numbers"),
        (pd.Series(["1", "2,000"]), "must be numbers"),
        (pl.Series([datetime.time(1)]), "must be numbers"),
        (np.array(["1_0", 2], dtype=object), "must be numbers"),
        ([np.timedelta64(1, "ns"), 2.0], "must be numbers"),
        (np.timedelta64(1, "ns"), "must be numbers"),
        ([1 + 0j], "must be numbers"),
        ([10**400], "must be numbers"),
        ([1, None], "NaN at position 1"),
        (np.ma.array([1, 2], mask=[0, 1]), "NaN at position 1"),
        ({0: 0.9, 5: 0.1}, "Discrete"),
        ({1, 2}, "repeats"),
    ],
)
def test_what_is_no_risk_is_refused_by_name(risk, message):
    with pytest.raises(lpb.InputError, match=f"risk 0.*{message}"):
        lpb.worst_var([risk], 0.9)


def test_the_ecdf_of_statsmodels_is_refused():
    module = pytest.importorskip("statsmodels.distributions.empirical_distribution")
    with pytest.raises(lpb.InputError, match="ECDF is a distribution function"):
        lpb.worst_var([module.ECDF(X)], 0.9)


@pytest.mark.parametrize(
    ("risks", "message"),
    [
        ([pd.Series([0.9, 0.1], index=[0, 100])], "Discrete"),
        ([pd.Series(stats.poisson(2).pmf(range(25)))], "Discrete"),
        (pd.DataFrame({"p_total": [0.5, 0.3, 0.199]}), "Discrete"),
        ({0: 0.9, 100: 0.1}, "Discrete"),
        (range(1, 101), "plain numbers"),
    ],
)
def test_what_was_probably_meant_otherwise_gets_a_warning(risks, message):
    with pytest.warns(InputWarning, match=message) as caught:
        lpb.worst_var(risks, 0.9)
    assert [warning.filename for warning in caught] == [__file__]


def test_ordinary_series_get_no_warning():
    for series in (pd.Series([0.1, 0.2, 0.3, 0.4]), pd.Series([0.2, 0.4], index=[2020, 2021])):
        assert 0.4 in lpb.worst_var([series], 0.9)


@pytest.mark.parametrize("column", [pd.Series, pl.Series, lambda x: np.array(x, dtype=object)])
def test_a_column_of_plain_numbers_as_text(column):
    assert as_marginal(column(["1.5", " 2", "-3e1"]), "x").values.tolist() == [-30, 1.5, 2]
    assert as_marginal(column([str(BIG + 1), "1e17"]), "x").rounded
    for text in ("1,5", "1 000", "nan", "", "5%", "1e-999999999"):
        with pytest.raises(lpb.InputError, match="must be numbers"):
            as_marginal(column(["1", text]), "x")


@pytest.mark.parametrize("table", [[[0.1, 0.4], [0.4, 0.1]], [[1 / 6, 1 / 3], [1 / 3, 1 / 6]]])
def test_a_joint_table_of_narrow_floats(table):
    fact = lpb.Joint((0, 1), np.float32(table))
    bracket = lpb.max_prob_above([[0, 1]] * 2, 2, given=[fact])
    assert ends(bracket) == pytest.approx((table[1][1],) * 2, rel=1e-6)

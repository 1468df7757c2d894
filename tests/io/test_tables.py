"""Which rows and columns of a real table are losses, and the options for its other shapes."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lpbounds as lpb
from lpbounds.errors import InputWarning
from lpbounds.io.observations import LeftOut

SAMPLES = Path(__file__).parents[1] / "data" / "tables"
YEARS = "Year,Fire,Motor\n2019,10,21\n2020,14,25\n2021,90,22\n"
LOSSES = {"Fire": [10, 14, 90], "Motor": [21, 25, 22]}


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        (tmp_path / "t.csv").write_text(content, encoding="utf-8")
        return lpb.read_observations(tmp_path / "t.csv", *arguments, **options)

    return read


def lists(found):
    return {name: values.tolist() for name, values in found.items()}


@pytest.mark.parametrize(
    ("name", "options", "worst"),
    [
        ("blank-means-zero.csv", {"blanks": "zero"}, 55),
        ("blank-means-zero.csv", {"blanks": "skip"}, 469),
        ("summary-rows.csv", {}, 84),
        ("total-unlabelled.csv", {}, 84),
        ("total-as-category.csv", {}, 970),
        ("probability-column.csv", {"probability": "probability"}, 3),
        ("period-loss-table.csv", {"columns": ["Loss"], "period": "Period", "periods": 20}, 0),
        ("period-loss-table.csv", {"period": "Period"}, 0),
        ("long-form.csv", {"columns": ["Loss"], "by": "Peril", "period": "Year"}, 500),
        ("names-dropped.csv", {}, 755),
        ("percent.csv", {}, 0.033 + 0.012 + 0.3),
        ("currency-code.csv", {}, 9025),
        ("policy-and-yyyymm.csv", {"exclude": ["Limit"]}, 3700),
        ("repeated-sim.csv", {}, 84),
        ("control-all-lines.csv", {}, 124),
        ("r-na.csv", {}, 120),
        ("accounting-dash.csv", {}, 4180),
        ("side-note.xlsx", {}, 160),
        ("readme-sheet.xlsx", {}, 160),
        ("units-row.csv", {}, 115),
    ],
)
def test_the_samples_give_the_right_figure(name, options, worst):
    found = lpb.read_observations(SAMPLES / name, **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*beyond the data")
        bracket = lpb.worst_var(found, 0.8)
    assert (bracket.lower, bracket.upper) == pytest.approx((worst, worst), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("probability-column.csv", {}, r"Fire \(a risk\).*--probability Probability"),
        ("period-loss-table.csv", {}, "--columns Loss --period Period.*--periods"),
        ("policy-and-yyyymm.csv", {}, r"Origin \(a date\).*--columns Loss ALAE"),
        ("formula-one-cell.xlsx", {}, "cell B4.*Open the workbook.*save"),
        ("formula-uncached.xlsx", {}, "cell D2.*Open the workbook.*save"),
        ("years-across.csv", {}, "risks must be columns"),
        ("years-across.csv", {"header_row": 1}, "risks must be columns"),
    ],
)
def test_the_samples_that_are_refused(name, options, message):
    with pytest.raises(lpb.InputError, match=message):
        lpb.read_observations(SAMPLES / name, **options)


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("blank-means-zero.csv", None, "--blanks zero"),
        ("long-form.csv", None, "--by Peril"),
        ("long-form.csv", ["Loss"], "--by Peril"),
        ("probability-column.csv", ["Fire", "Flood"], "--probability Probability"),
        ("period-loss-table.csv", ["Loss"], "--period Period"),
    ],
)
def test_the_samples_that_draw_a_warning(name, columns, message):
    with pytest.warns(InputWarning, match=message):
        lpb.read_observations(SAMPLES / name, columns)


@pytest.mark.parametrize(
    "content",
    [
        YEARS + "Average,38,22.7\n99th percentile,88,25\n1-in-200,120,30\n",
        YEARS + ",114,68\n,38,22.67\n",
        YEARS + "2019-2021,114,68\n",
        YEARS + "\nSource: Annual report, 2021\n* provisional\n",
        YEARS.replace("\n", "\nTotal,114,68\n", 1),
        YEARS.replace("\n", "\n(yyyy),(£000),(£000)\n", 1),
        YEARS.replace("\n", "\nyear,tonnes,tonnes\n", 1),
        YEARS.replace("\n", "\n-,-,[kg]\n", 1),
        "Year,Fire,Motor,,\n2019,10,21,,Max\n2020,14,25,,\n2021,90,22,,Total\n,,,,182\n",
        YEARS.replace("\n", "\n,-,-\n", 1),
        YEARS.replace("2021", "Year,Fire,Motor\n# late\n2021"),
        YEARS.replace("25", "25,checked").replace("22", "22,,Mean,5"),
        "Fire,Motor\nEUR,EUR\n10,21\n14,25\n90,22\nAll figures are invented\n",
        "Area,Fire,Motor\nN,10,21\nS,14,25\nE,90,22\nMittelwert,38,22.7\nMin,10,21\n",
        "Area,Fire,Motor\nA,10,21\nA,14,25\nA total,24,46\nB,90,22\nB total,90,22\nTotal,114,68\n",
        "Kind,Fire,Motor\nPartial,10,21\nPartial,14,25\nTotal loss,90,22\n",
        '"Fire" "Motor"\n"1" 10 21\n"2" 14 25\n"3" 90 22\n',
        '"Fire","Motor"\n"a",10,21\n"b",14,25\n"c",90,22\n',
        ",Unnamed: 0,Fire,Motor\n0,0,10,21\n1,1,14,25\n2,2,90,22\n",
        "PolicyRef,UWY,Fire,Motor\n771204,2019,10,21\n53918,2017,14,25\n118730,2018,90,22\n",
        "Fire,Motor,Property total,Grand total\n10,21,31,31\n14,25,39,39\n90,22,112,112\n",
        "Fire,Motor,Total loss\n10,21,35\n14,25,39\n90,22,150\n",
        "Fire,Motor,\n10,21,31\n14,25,39\n90,22,112\n",
        "Prob,Fire,Motor\n0.333,10,21\n0.333,14,25\n0.333,90,22\n",
    ],
)
def test_only_the_losses_are_read(read, content):
    found = read(content)
    assert lists(found) == LOSSES
    assert found.joint.values.tolist() == [[10, 21], [14, 25], [90, 22]]


@pytest.mark.parametrize(
    "name", ["Total loss", "Index", "Motor NO", "Lead time", "Loss per year", "All risks", "Excess"]
)
def test_a_name_alone_drops_no_risk(read, name):
    found = read(f"Fire,Motor,{name}\n10,21,70.5\n14,25,3\n90,22,35\n12,70,95\n")
    assert found.names == ["Fire", "Motor", name]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Fire,Motor\n10,21\n14,25\n90,22\n114,68\n", "row 5 is the sum"),
        ("Kind,Fire\nPart,1\nPart,2\nPart,3\nTotal,900\n", "row 5.*not the sum"),
        ("Part,Total\n5,0\n9,70\n3,0\n8,0\n", "'Total' may be a total"),
        ("Q,Fire\n0.5,0\n0.3,10\n0.2,500\n", "--probability Q"),
        ("EventId,Rate,Loss\n101,0.01,500\n205,0.002,900\n", "'Rate'"),
        ("Year,Event,Loss\n1,501,10\n1,77,20\n3,12,5\n", "--period Year"),
        ("k,A,B\n1,3,4\n1,5,2\n2,7,7\n3,1,9\n3,2,2\n5,8,1\n", "'k' may be an identifier"),
        ("Loss,Cover\n1,50000\n9,25000\n4,50000\n7,100000\n2,5000\n", "'Cover' may be a limit"),
        ("Year,Earned premium,Fire\n2019,120,7\n2020,131,90\n", "--exclude 'Earned premium'"),
        ("AY,12,24,36\n2019,100,150,170\n2020,110,160,\n2021,120,,\n", "triangle"),
        ("origin,dev,paid\n2019,1,100\n2019,2,150\n2020,1,110\n", "triangle"),
        ("Losses\n\n,2019,2020,2021\nFire,1,2,3\nMotor,4,9,6\n", "risks must be columns"),
        ("Line,Jan 2020,Feb 2020\nFire,1,2\nMotor,4,9\n", "risks must be columns"),
        ("Date,Open,High,Low,Close\n2020-01-01,1.1,1.3,1.0,1.2\n", "prices.*--returns"),
        ("Day,a,b\nMon,about 5,3\nTue,7,4\n", "'about 5' in row 2"),
        ("a,b\n1.2m,3\n500k,4\n", "'1.2m' in row 2"),
        ("a,b\n#REF!,3\n#REF!,4\n", "'#REF!' in row 2"),
        ("a,b\nEUR 1,3\n$5,4\n", "mixes EUR and USD"),
        ('a,b\n1,2\n"3,4\n5,6\n', "quote in row 3"),
        ("Name,Loss\nJones,5\nSmith, J,10\n", "row 3 has 3 cells"),
    ],
)
def test_a_doubt_stops_the_reading(read, content, message):
    with pytest.raises(lpb.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (YEARS + "2022F,9,9\n", "row 5.*unlike the others"),
        (YEARS + "2022,114,68\n", "row 5 is kept, though it is the sum"),
        ("Kind,A,B\nTheft,10,4\nTotal,900,70\nGlass,14,6\n", "row 3.*kept"),
        ("Kind,A,B\nTheft,10,4\nGlass,14,6\nTotal,900,70\n", "row 4.*left out for its label"),
        ("Year,Loss\n1,10\n1,20\n3,5\n7,10\n", "--period Year"),
        ("Year,LOB,Loss\n2019,1,1\n2019,2,2\n2020,1,5\n2020,2,4\n", "--by LOB"),
        ("Year,Line,A,B\n2019,x,1,2\n2019,y,3,1\n2020,x,5,2\n2020,y,1,9\n", "--by Line"),
        ("Equity return,Bonds\n0.01,-0.002\n-0.03,0.001\n", "--returns"),
        ("DAX\n" + "".join(f"{100 + i + 3 * (i % 2)}.5\n" for i in range(99)), "prices"),
    ],
)
def test_what_is_odd_draws_a_warning(read, content, message):
    with pytest.warns(InputWarning, match=message):
        read(content)


@given(st.integers(0, 2**32), st.integers(5, 60), st.integers(1, 8), st.integers(0, 3))
def test_ordinary_losses_are_taken_whole(tmp_path_factory, seed, rows, columns, digits):
    values = np.random.default_rng(seed).lognormal(5, 1.5, (rows, columns)).round(digits)
    frame = pd.DataFrame(
        values, 1960 + np.arange(rows), [f"Risk {c}" for c in "ABCDEFGH"[:columns]]
    )
    frame.to_csv(path := tmp_path_factory.mktemp("t") / "t.csv", index_label="Year")
    assert np.array_equal(lpb.read_observations(path).joint.values, values)


def test_what_is_left_out_is_data(read):
    found = read(YEARS + "Mean,38,22.7\n", exclude="motor")
    assert found.left_out == (
        LeftOut("column", "Year", "a date"),
        LeftOut("column", "Motor", "excluded"),
        LeftOut("row", "Mean", "a statistic", 5),
    )
    with pytest.raises(lpb.InputError, match="no column 'Marine'"):
        read(YEARS, exclude=["Marine"])


def test_joint_rows_are_a_view_in_the_order_asked_for(read):
    found = read(YEARS, ["Motor", "Fire"], returns=True)
    assert found.joint.values.tolist() == [[-21, -10], [-25, -14], [-22, -90]]
    assert np.shares_memory(found.joint.values, found["Fire"]) and found.joint.probs is None
    assert read("a,b\n1,NA\nNA,2\n3,4\n").joint is None
    assert read("a,b\nNA,NA\n3,4\n").joint.values.tolist() == [[3, 4]]


def test_blanks(read):
    table = "Wind,Flood\n12,\n,30\n,\n7,NA\n,\n"
    found = read(table, blanks="zero")
    assert lists(found) == {"Wind": [12, 0, 0, 7], "Flood": [0, 30, 0]}
    assert "1 in Flood" in " ".join(found.notes)
    assert lists(read("a,\n1,\n,see above\n", blanks="zero")) == {"a": [1]}
    assert lists(read(table, blanks="skip")) == {"Wind": [12, 7], "Flood": [30]}


@pytest.mark.parametrize("probs", ["0.9 0.09 0.01", "90% 9% 1%", "90 9 1"])
def test_probabilities(read, probs):
    rows = zip(probs.split(), (0, 10, 500), strict=True)
    found = read("p,Loss\n" + "".join(f"{p},{x}\n" for p, x in rows), probability="p")
    assert found["Loss"].probs.tolist() == found.joint.probs.tolist() == [0.9, 0.09, 0.01]
    assert lpb.worst_var(found, 0.99).upper == 10


def test_long_form_without_periods(read):
    table = "Peril,p,Loss\nWind,0.5,1\nFlood,1,7\n wind,0.5,3\nHail,1,2\n"
    found = read(table, ["Loss"], by="Peril", exclude=["p,hail"])
    assert lists(found) == {"Wind": [1, 3], "Flood": [7]} and found.joint is None
    assert read(table, by="Peril", probability="p")["Wind"].probs.tolist() == [0.5, 0.5]


@given(
    st.lists(
        st.tuples(st.integers(1, 6), st.sampled_from("ABC"), st.integers(-999, 99999)), min_size=1
    )
)
def test_periods_against_pandas(tmp_path_factory, events):
    frame = pd.DataFrame(events, columns=["Sim", "Peril", "Cents"])
    path = tmp_path_factory.mktemp("t") / "t.csv"
    frame.assign(Loss=frame.Cents / 100).to_csv(path, index=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is the sum")
        found = lpb.read_observations(path, ["Loss"], by="Peril", period="Sim", periods=8)
    cents = frame.pivot_table("Cents", "Sim", "Peril", "sum", 0)[found.names]
    expected = cents.reindex(range(1, 9), fill_value=0).to_numpy() / 100
    assert sorted(found.joint.values.tolist()) == sorted(expected.tolist())


def test_a_period_loss_table_with_samples(read):
    rows = ["1,1,1,-1,15", "1,1,1,1,10", "1,1,1,2,20", "1,2,1,2,3", "1,2,2,2,7", "3,9,1,1,4"]
    table = "PeriodWeight,Period,EventId,SummaryId,SampleId,Loss\n"
    found = read(table + "".join(f"0.25,{row}\n" for row in rows), by="SummaryId", period="Period")
    assert found.joint.values.tolist() == [[10, 0], [23, 7], [4, 0]] + [[0, 0]] * 5


def test_periods_of_unequal_weight(read):
    found = read("Period,PeriodWeight,Loss\n1,0.2,15\n1,0.2,3\n3,0.1,7\n", period="Period")
    assert found["Loss"].values.tolist() == [18, 7, 0]
    assert found["Loss"].probs.tolist() == [0.2, 0.1, 0.7]


def test_periods_that_are_not_listed_draw_a_warning(read):
    with pytest.warns(InputWarning, match="are 7, but 2.*--periods"):
        read("Year,Loss\n1,10\n7,5\n", period="Year")


def test_the_total_of_a_long_table_is_no_risk(read):
    rows = "1,Wind,1\n2,Wind,5\n1,Hail,2\n2,Hail,4\n1,All perils,3\n2,All perils,9\n"
    assert read("Year,Peril,Loss\n" + rows, by="Peril", period="Year").names == ["Wind", "Hail"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (YEARS, {"periods": 5}, "needs --period"),
        (YEARS, {"period": "Year", "periods": 2}, "lists 3 periods"),
        (YEARS, {"period": "Year", "periods": 10**12}, "100,000,000"),
        (YEARS, {"period": "Year", "periods": 2.5}, "whole number"),
        (YEARS, {"period": "Year", "by": "year"}, "two options"),
        (YEARS, {"period": "Year", "columns": ["Year"]}, "cannot be a risk"),
        (YEARS, {"by": "Year"}, "which column holds the losses"),
        (YEARS, {"blanks": "none"}, "'zero', 'skip'"),
        (YEARS, {"probability": "Fire"}, "sum to 114"),
        ("p,a\n0.9,1\n0.09,2\n0.009,3\n", {"probability": "p"}, "sum to 0.999"),
        ("p,a\n1.5,1\n-0.5,2\n", {"probability": "p"}, "row 3.*no probability"),
        ("p,a\n0.5,1\n0.5,\n", {"probability": "p"}, "row 3.*--blanks zero"),
        ("Peril,a\nWind,1\n,2\n", {"by": "Peril"}, "row 3 has no Peril"),
        ("Peril,a\nWind,1\n", {"by": "Peril", "exclude": "Hail"}, "no risk 'Hail'"),
        ("Period,SampleType,Loss\n1,1,5\n1,2,6\n", {"period": "Period"}, "rows of one"),
        ("Period,PeriodWeight,Loss\n1,0.1,5\n1,0.2,6\n", {"period": "Period"}, "one probability"),
    ],
)
def test_options_that_do_not_fit(read, content, options, message):
    with pytest.raises(lpb.InputError, match=message):
        read(content, **options)

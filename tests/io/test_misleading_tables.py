"""Tables whose numbers are all valid, and are not all losses."""

import re
import shlex

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpbounds as lpb
from lpbounds.errors import InputError, InputWarning
from lpbounds.io.tables.formats.cell_values import value_of

RANDOM = np.random.default_rng(1)
FIRE, FLOOD, MOTOR = RANDOM.lognormal(7, 1, (3, 24)).round(2)
YEARS = np.arange(2001, 2025)
LOSSES = {"Fire": FIRE, "Flood": FLOOD}


def as_text(columns):
    rows = zip(*columns.values(), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in (columns, *rows))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else as_text(content)
        (path := tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return lpb.read_observations(path, **options)

    return read


def assert_risks(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values)


def advised(error):
    """The options in a message, as keywords."""
    words = shlex.split(re.search(r"(?:as in|set) (--.*?)(?:, |\. |\.$)", str(error.value))[1])
    options = {}
    for word in words:
        if word.startswith("--"):
            values = options[word[2:]] = []
        else:
            values.append(word)
    return {key: v if key in ("columns", "where") else v[0] for key, v in options.items()}


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.200,-", 1200),
        ("1200.-", 1200),
        ("€ 1.200,--", 1200),
        ("1.200,- €", 1200),
        ("Fr. 1'200.\u2013", 1200),
        ("-1.200,-", -1200),
        ("(1.200,-)", -1200),
        ("1.200,50-", -1200.5),
        ("1200-", -1200),
    ],
)
def test_a_dash_for_no_cents(read, cell, value):
    assert read(f"Jahr;Feuer\n2001;{cell}\n2002;7\n")["Feuer"].tolist() == [value, 7]


@settings(max_examples=50, derandomize=True)
@given(st.integers(0, 10**12))
def test_any_whole_amount_with_a_dash(amount):
    assert value_of(f"{amount:,}.-", ".") == amount
    assert value_of(f"{amount:,}".replace(",", ".") + ",-", ",") == amount


@pytest.mark.parametrize(
    "derived",
    [
        (FIRE + FLOOD).cumsum(),
        FLOOD.cumsum() + 5000,
        FIRE[::-1].cumsum()[::-1],
        FIRE.reshape(6, 4).cumsum(axis=1).ravel(),
        FIRE / (FIRE + FLOOD),
        100 * FLOOD / (FIRE + FLOOD),
    ],
)
def test_running_totals_and_ratios_by_value(read, derived):
    assert_risks(read({"Year": YEARS, **LOSSES, "Other": derived.round(2)}), LOSSES)


@pytest.mark.parametrize(
    "key",
    [
        {"t": 2000 + np.arange(24) / 4},
        {"t": (2000 + np.arange(24) / 12).round(3)},
        {"Tag": [f"{day:02}.01" for day in range(3, 27)]},
        {"Mois": [f"{i % 12 + 1:02}.{2020 + i // 12}" for i in range(24)]},
        {"PLZ": RANDOM.integers(10_000, 99_999, 24)},
        {"": range(1, 25), "X": RANDOM.integers(1, 50, 24).cumsum()},
    ],
)
def test_keys_that_are_left_out(read, key):
    assert_risks(read(key | LOSSES), LOSSES)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Occurred", 43_000 + RANDOM.integers(1, 90, 24).cumsum()),
        ("Kans", [2, 3, 5] * 7 + [9, 10, 11]),
        ("Schadenanzahl", RANDOM.integers(50, 99, 24)),
        ("Cumulative", MOTOR.cumsum().round(2)),
    ],
)
def test_doubts_and_their_advice(read, name, values):
    with pytest.raises(InputError, match=f"'{name}' may"):
        read({name: values} | LOSSES)
    assert_risks(read({name: values} | LOSSES, exclude=name), LOSSES)


@pytest.mark.parametrize(
    "other",
    [
        {"Step": np.arange(24) * 2.5},
        {"Police": RANDOM.integers(10**7, 10**8, 24)},
        {"Floors": RANDOM.integers(1, 9, 24)},
    ],
)
def test_a_weak_pattern_only_warns(read, other):
    with pytest.warns(InputWarning, match="is added up as a risk, but may be"):
        assert_risks(read(other | LOSSES), other | LOSSES)
    assert_risks(read(other | LOSSES, columns=[*other, *LOSSES]), other | LOSSES)


def test_advice_names_only_likely_losses(read):
    small = {name: RANDOM.integers(4, 90, 24) for name in ("DrivAge", "VehPower", "BonusMalus")}
    with pytest.raises(InputError) as error:
        read(small | {"ClaimAmount": FIRE, "ALAE": FLOOD})
    assert advised(error) == {"columns": ["ClaimAmount", "ALAE"]}


@pytest.mark.parametrize(
    "risks",
    [
        {"DK": FIRE.round(), "NO": FLOOD.round(), "SE": MOTOR.round()},
        {"ID": FIRE, "CA": FLOOD},
    ],
)
def test_places_are_no_identifiers(read, risks):
    assert_risks(read({"Year": YEARS} | risks), risks)
    assert_risks(read({"NO": range(1, 25), "PD": FIRE, "BI": FLOOD}), {"PD": FIRE, "BI": FLOOD})


@pytest.mark.parametrize(
    "risk",
    [{"ID theft": MOTOR.round()}, {"Motor": RANDOM.integers(1960, 2060, 24)}, {"Second": MOTOR}],
)
def test_a_risk_that_resembles_a_key_stays(read, risk):
    with pytest.warns(InputWarning, match="is added up as a risk"):
        assert_risks(read({"Year": YEARS} | LOSSES | risk), LOSSES | risk)


def test_a_second_year_is_a_date(read):
    built = RANDOM.integers(1950, 2000, 24)
    assert_risks(read({"Year": YEARS, "Built": built} | LOSSES), LOSSES)


def with_subtotals(sizes, count, above=False):
    rows = []
    for i in range(count):
        rows.append(f"p{i},{FIRE[i]},{FLOOD[i]}")
        for size in sizes:
            if (i + 1) % size == 0 or i + 1 == count:
                span = slice(i - i % size, i + 1)
                rows.append(f"s{i} {size},{FIRE[span].sum():.2f},{FLOOD[span].sum():.2f}")
    return "\n".join(["When,Fire,Flood", *(rows[::-1] if above else rows)])


@pytest.mark.parametrize(
    ("sizes", "count"), [([2], 24), ([3], 24), ([4], 24), ([12], 24), ([3, 12], 24), ([4], 22)]
)
@pytest.mark.parametrize("above", [False, True])
def test_recurring_subtotals(read, sizes, count, above):
    expected = {name: x[:count][:: -1 if above else 1] for name, x in LOSSES.items()}
    assert_risks(read(with_subtotals(sizes, count, above)), expected)


def test_subtotals_over_a_gap_and_with_labels_last(read):
    rows = [row.split(",") for row in with_subtotals([4], 24).splitlines()]
    rows[1][1] = "NA"
    text = "\n".join(",".join([*row[1:], row[0]]) for row in rows)
    assert_risks(read(text), {"Fire": FIRE[1:], "Flood": FLOOD})


@pytest.mark.parametrize("row", [6, 16, 31])
def test_a_subtotal_that_does_not_add_up(read, row):
    rows = with_subtotals([4], 24).splitlines()
    rows[row - 1] = "FY,9000,9000"
    with pytest.warns(InputWarning, match=rf"row {row} \('FY'\) is kept"):
        assert len(read("\n".join(rows))["Fire"]) == 25


def test_subtotals_without_labels_only_warn(read):
    with pytest.warns(InputWarning, match="row 4 and 2 more"):
        assert len(read({"Fire": [11, 23, 34, 50, 17, 67, 8, 41, 49]})["Fire"]) == 9


def test_rows_at_the_foot_that_are_no_dates(read):
    text = as_text({"Season": [f"{y}/{y % 100 + 1:02}" for y in YEARS]} | LOSSES)
    last = f"Last 10 years,{FIRE[-10:].sum():.2f},{FLOOD[-10:].sum():.2f}\n"
    assert_risks(read(text + last + "Budget 2025,9000,9000\n"), LOSSES)
    with pytest.warns(InputWarning, match="'Budget 2025'.* looks unlike"):
        read(text + "Budget 2025,9000,9000\n")


@pytest.mark.parametrize("names", [("Fire", "Flood"), ("Earned", "Written")])
@pytest.mark.parametrize("between", ["\n", "Premiums\n", "\nPremiums\n"])
def test_a_second_table(read, names, between):
    second = {"Year": YEARS, names[0]: MOTOR, names[1]: FIRE}
    text = as_text({"Year": YEARS} | LOSSES) + between + as_text(second)
    with pytest.warns(InputWarning, match="Only the first table") as caught:
        assert_risks(read(text), LOSSES)
    row = int(re.search(r"--header-row (\d+)", str(caught[0].message))[1])
    assert_risks(read(text, header_row=row, columns=names), {names[0]: MOTOR, names[1]: FIRE})


def test_a_second_page_is_no_second_table(read):
    whole = {"Year": YEARS} | LOSSES
    pages = [{name: x[span] for name, x in whole.items()} for span in (slice(12), slice(12, 24))]
    assert_risks(read("\nLosses\n".join(map(as_text, pages))), LOSSES)


@pytest.mark.parametrize("order", [np.arange(72), RANDOM.permutation(72)])
@pytest.mark.parametrize("options", [{}, {"period": "Year"}, {"exclude": "All"}])
def test_a_total_among_the_groups(read, order, options):
    table = {
        "Year": np.tile(YEARS, 3)[order],
        "Line": np.repeat(["Fire", "Flood", "All"], 24)[order],
        "Loss": np.concatenate([FIRE, FLOOD, FIRE + FLOOD]).round(2)[order],
    }
    found = read(table, by="Line", **options)
    assert {name: sorted(x) for name, x in found.items()} == {
        name: sorted(x) for name, x in LOSSES.items()
    }
    if "exclude" not in options:
        table["Line"] = np.repeat(["Fire", "Flood", "Konzern"], 24)[order]
        with pytest.warns(InputWarning, match="'Konzern' is kept as a risk"):
            assert len(read(table, by="Line", **options)) == 3


@pytest.mark.parametrize("stem", ["FY", "Sim"])
def test_risks_that_lie_across(read, stem):
    table = {"Line": ["Fire", "Flood"]} | {f"{stem}{11 + i}": [FIRE[i], FLOOD[i]] for i in range(9)}
    with pytest.raises(InputError, match="Transpose"):
        read(table)


@pytest.mark.parametrize("mark", [-99.99, -999, -9999])
def test_a_number_that_marks_a_missing_value(read, mark):
    with pytest.warns(InputWarning, match=f"{mark} is taken as a value of 'A', in 2"):
        read({"A": [mark, 0.3, mark, -0.1]}, returns=True)


@pytest.mark.parametrize("columns", [None, ["Fire", "Flood"]])
def test_a_side_table_that_repeats_the_names(tmp_path, columns):
    book = openpyxl.Workbook()
    book.active.append(["Year", "Fire", "Flood", None, "Statistic", "Fire", "Flood"])
    for i, year in enumerate(YEARS.tolist()):
        book.active.append([year, FIRE[i], FLOOD[i], *[None, "Mean", 1.5, 2.5] * (i < 3)])
    book.save(path := tmp_path / "t.xlsx")
    assert_risks(lpb.read_observations(path, columns), LOSSES)


@pytest.mark.parametrize(
    ("column", "values"), [("Quantile", (0.25, 0.5)), ("SampleType", (1, 2)), ("type", (1, 2))]
)
def test_one_of_several_estimates(read, column, values):
    a, b = values
    text = f"Period,EventId,SummaryId,{column},Loss\n1,7,1,{a},5\n1,7,1,{b},6\n2,9,1,{a},8\n"
    text += f"2,9,1,{b},11\n"
    options = {"columns": ["Loss"], "period": "Period"}
    for more in ({}, {"by": column}):
        with pytest.raises(InputError, match="other estimates") as error:
            read(text, **options, **more)
    assert_risks(read(text, **options, **advised(error)), {"Loss": [6, 11]})


def test_an_event_that_is_listed_twice(read):
    options = {"columns": ["Loss"], "period": "Period"}
    text = "Period,EventId,SummaryId,{},Loss\n1,7,1,1,5\n2,8,1,1,3\n1,7,1,2,6\n"
    with pytest.raises(InputError, match="rows 2 and 4 have the same period"):
        read(text.format("View"), **options)
    with pytest.warns(InputWarning, match="only 1 of the 2 periods"):
        assert_risks(read(text.format("View"), where="View=2", **options), {"Loss": [6]})
    assert_risks(read(text.format("View"), exclude="EventId", **options), {"Loss": [11, 3]})
    assert_risks(read(text.format("Day"), **options), {"Loss": [11, 3]})


def test_the_advice_for_events_keeps_the_perils_apart(read):
    text = "Trial,Event,Peril,Loss\n1,71,Wind,5\n1,32,Hail,2\n2,55,Wind,8\n2,18,Wind,1\n"
    with pytest.raises(InputError) as error:
        read(text)
    assert_risks(read(text, **advised(error)), {"Wind": [5, 9], "Hail": [2, 0]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Percentile,Loss\n50,10\n90,45\n99,170\n", "a curve"),
        ("Return period,Loss\n200,170\n50,45\n10,10\n", "a curve"),
        ("Return period,Loss\n1 in 10,10\n1 in 50,45\n1 in 200,170\n", "a curve"),
        ("EventId,Rate,Loss\n71,0.01,45\n32,0.002,170\n55,0.03,10\n", "annual rates"),
    ],
)
def test_rows_that_are_no_observations(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
    with pytest.warns(InputWarning, match=cause):
        read(text, columns=["Loss"])


def test_where(read, tmp_path):
    text = "Basis,Year,Fire\nGross,2001,9\nNet,2001,4\nGross,2002,7\nnet,2002,3\n"
    assert_risks(read(text, where="basis=NET"), {"Fire": [4, 3]})
    assert_risks(read(text, where=["Basis=Net", "Year=2002"]), {"Fire": [3]})
    (path := tmp_path / "p.toml").write_text('[[risk]]\nfile = "t.csv"\nwhere = "Basis=Gross"\n')
    assert lpb.worst_var(lpb.read_portfolio(path).risks, 0.5).upper == 7
    for where, cause in [
        ("Basis", "COLUMN=VALUE"),
        ("Basis=Ceded", "Gross, Net"),
        ("A=1", "no col"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(text, where=where)

"""Workbooks and Parquet files, whose cells have types."""

import datetime
import decimal
import zipfile

import openpyxl
import pyarrow
import pytest
from pyarrow import parquet

import lpbounds as lpb

TABLE = [["Year", "Fire", "Motor"], [2019, 10, 21], [2020, 14, 25], [2021, 90, 22]]
LOSSES = {"Fire": [10, 14, 90], "Motor": [21, 25, 22]}
USUAL, STRICT = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"


def lists(path, **options):
    return {name: x.tolist() for name, x in lpb.read_observations(path, **options).items()}


@pytest.fixture
def save(tmp_path):
    def save(rows, *replacements):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(draft := tmp_path / "draft.xlsx")
        path, missed = tmp_path / "book.xlsx", {old for old, _ in replacements}
        with zipfile.ZipFile(draft) as source, zipfile.ZipFile(path, "w") as target:
            for name in source.namelist():
                content = source.read(name)
                for old, new in replacements:
                    missed -= {old} if old in content else set()
                    content = content.replace(old, new)
                target.writestr(name, content)
        assert not missed
        return path

    return save


def test_numbers_stay_numbers(save):
    assert lists(save([["a"], [1.234], ["2,5"], [17.375]])) == {"a": [1.234, 2.5, 17.375]}


def test_an_error_value_is_no_comment(save):
    assert lists(save([["a", "b"], ["#N/A", 1], [2, 3]])) == {"a": [2], "b": [1, 3]}
    with pytest.raises(lpb.InputError, match="'#DIV/0!' in row 3"):
        lists(save([["a"], [1], ["#DIV/0!"], [2]]))


def test_dates_notes_and_a_table_that_starts_further_in(save):
    rows = [[None, datetime.date(year, 1, 1), *rest] for year, *rest in TABLE[1:]]
    rows[0] += [None, "Mean", "=AVERAGE(C3:C5)"]
    rows[1] += ["checked", "Rate", 1.1]
    total = [None, "Total", "=SUM(C3:C5)", "=SUM(D3:D5)"]
    assert lists(save([["Report"], [None, "When", "Fire", "Motor"], *rows, total])) == LOSSES


@pytest.mark.parametrize(
    "replacements",
    [
        [
            (USUAL + b"spreadsheetml/2006/main", STRICT + b"spreadsheetml/main"),
            (
                USUAL + b"officeDocument/2006/relationships",
                STRICT + b"officeDocument/relationships",
            ),
            (b"<workbook ", b'<workbook conformance="strict" '),
        ],
        [(b"<fill><patternFill /></fill>", b"<fill/>")],
    ],
)
def test_what_excel_opens_and_openpyxl_does_not(save, replacements):
    assert lists(save(TABLE, *replacements)) == LOSSES


def test_stored_values_of_formulas(save):
    rows = [["a", "b"], ["=1-1", 1], ["=2*3", 2]]
    zero, six = (b"1-1</f><v />", b"1-1</f><v>0</v>"), (b"2*3</f><v />", b"2*3</f><v>6</v>")
    assert lists(save(rows, zero, six))["a"] == [0, 6]
    assert lists(save(rows), exclude=["a"]) == {"b": [1, 2]}
    with pytest.raises(lpb.InputError, match="cell A2 has no stored value"):
        lists(save(rows, (b"</f><v />", b"</f><v>0</v>")))


@pytest.mark.parametrize("damage", [(b"<v>14</v>", b"<v>x</v>"), (b"</sheetData>", b"")])
def test_a_damaged_workbook(save, damage):
    with pytest.raises(lpb.InputError, match="not a whole xlsx"):
        lists(save(TABLE, damage))


def test_a_workbook_gets_no_advice_about_delimiters(save):
    with pytest.raises(lpb.InputError, match="no numbers were found in it.$"):
        lists(save([["only"], ["text"]]))


def test_parquet(tmp_path):
    columns = {
        "When": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
        "Peril": pyarrow.array(["a", "b", "a"]).dictionary_encode(),
        "Tags": [[1], [], [2]],
        "Single": pyarrow.array([0.1, 0.7, None], pyarrow.float32()),
        "Money": [decimal.Decimal(text) for text in ("1.10", "2.35", "9.99")],
        "Double": [1.234, float("nan"), 1e-300],
        "Text": ["1,5", "NA", "3"],
        "__index_level_0__": [7, 3, 9],
    }
    parquet.write_table(pyarrow.table(columns), path := tmp_path / "t.parquet")
    assert lists(path) == {
        "Single": [0.1, 0.7],
        "Money": [1.1, 2.35, 9.99],
        "Double": [1.234, 1e-300],
        "Text": [1.5, 3],
    }
    assert lists(path, columns=["Money"], by="Peril") == {"a": [1.1, 9.99], "b": [2.35]}
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(lpb.InputError, match="not a whole Parquet"):
        lists(path)

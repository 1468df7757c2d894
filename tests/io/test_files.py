"""Files as people save them."""

import openpyxl
import pytest

import lpbounds as lpb

EXPECTED = {"Fire": [1234.5, 0.25, 7.0], "Dégâts": [10.0, 2000000.0]}
PLAIN = "Fire,Dégâts\n1234.5,10\n0.25,2000000\n7,\n"


def read(tmp_path, content, *arguments, **options):
    path = tmp_path / "losses.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    found = lpb.read_observations(path, *arguments, **options)
    return {name: values.tolist() for name, values in found.items()}, " ".join(found.notes)


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Losses by line, 2024\n\n" + PLAIN.replace("\n", "\n,\n"),
        ' Fire , Dégâts \n"1,234.50", 10\n0.25,"2,000,000"\n7\n',
        "Fire;Dégâts\n1.234,5;10\n0,25;2\u00a0000\u00a0000\n7;\n",
        "Claim ID,Date,Fire,Dégâts,Total\n8,2020-01-01,1234.5,10,1\n3,,0.25,2e6,2\n5,,7,,3\n",
        "Line,Fire,Dégâts\na,1234.5,10\nb,0.25,2000000\nc,7,\nTotal,1241.75,2000010\n",
    ],
)
def test_the_same_values_from_every_form(tmp_path, content):
    assert read(tmp_path, content)[0] == EXPECTED
    assert read(tmp_path, content, [" FIRE", "dégâts"])[0] == EXPECTED


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "Title\nLoss\n1,5\n2,25\n")[0] == {"Loss": [1.5, 2.25]}


def test_what_is_not_a_risk_is_left_out_and_said(tmp_path):
    rows = "".join(
        f"{i},{20200101 + 3 * i},{i * i}.5,{9 - i}.25,{i * i + 9 - i}.75\n" for i in range(6)
    )
    values, notes = read(tmp_path, "n,when,a,b,all\n" + rows)
    assert list(values) == ["a", "b"] and "a (6 values)" in notes
    assert "n (an identifier), when (a date), all (a total)" in notes


def test_a_risk_can_be_named_like_a_missing_value(tmp_path):
    assert read(tmp_path, "Losses\nEU,NA\n1,2\n3,NA\n")[0] == {"EU": [1, 3], "NA": [2]}


def test_xlsx(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Report"], [], ["Fire", "Dégâts"], [1234.5, 10], [0.25, 2e6], [7]):
        book.active.append(row)
    book.create_sheet("Notes").append(["text"])
    book.save(path := tmp_path / "book.xlsx")
    assert read(tmp_path, path.read_bytes(), sheet="sheet")[0] == EXPECTED
    assert read(tmp_path, path.read_bytes())[0] == EXPECTED
    book.copy_worksheet(book.active)
    book.save(path)
    with pytest.raises(lpb.InputError, match="Sheet, Notes, Sheet Copy.*--sheet"):
        lpb.read_observations(path)
    with pytest.raises(lpb.InputError, match="not a whole xlsx"):
        read(tmp_path, path.read_bytes()[:500])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2\n3,oops\n", "'oops' in row 3 of column 'b'"),
        ("a\ninf\n1\n", "'inf' in row 2"),
        ("a;b\n1.234;5\n", "row 2.*--decimal"),
        ('a,b\n"1,234",5\n', "row 2.*--decimal"),
        ("a,b\n1,234.5,6\n", "row 2 has 3 cells"),
        ("a,a\n1,2\n", "two columns are named"),
        ("2020,2021\n1.5,2.5\n", "--header-row"),
        ("Date,Total\n2020-01-01,3\n", "no column looks like a risk"),
        ("a\n" + "1.5\n2.5\n" * 6 + "24\n", "sum of the others"),
        (b"\x00\x01\x02binary" * 9, "table of text|no numbers"),
    ],
)
def test_what_cannot_be_read_names_the_cause(tmp_path, content, message):
    with pytest.raises(lpb.InputError, match=message):
        read(tmp_path, content)


def test_an_option_settles_the_doubt(tmp_path):
    assert read(tmp_path, "a;b\n1.234;5\n", decimal=",")[0] == {"a": [1234], "b": [5]}
    assert read(tmp_path, "2020,2021\n1.5,2.5\n", header_row=1)[0] == {"2020": [1.5], "2021": [2.5]}

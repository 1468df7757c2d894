"""Correlation matrices in files, and the facts of the command and of a portfolio file."""

import json

import numpy as np
import pytest
from openpyxl import Workbook

import lpbounds as lpb
from lpbounds.cli.main import main
from lpbounds.io.correlations import read_matrix
from lpbounds.io.tables.options import Format

NAMES = ("A", "B", "C")
LOW = [[1, 0.5, -0.25], [0.5, 1, -1], [-0.25, -1, 1]]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A and B are uncorrelated, and A + C is constant.
    write("A,B,C\n" + "0,0,3\n0,2,3\n1,0,2\n1,2,2\n" * 3, "data.csv")


def write(text, name="matrix.csv"):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return name


def read(text):
    return read_matrix(write(text), Format()).fact()


def run(capsys, command):
    status = main(command.split())
    out, err = capsys.readouterr()
    return status, " ".join(out.split()), err


@pytest.mark.parametrize(
    "text",
    [
        ",A,B,C\nA,1,0.5,-0.25\nB,0.5,1,\nC,-0.25,,1\n",
        "Line,A,B,C\nC,-0.25,NA,1\na,1,0.5,-0.25\nB,0.5,1,NA\n",
        '"A","B","C"\n"A",1,0.5,-0.25\n"B",0.5,1,NA\n"C",-0.25,NA,1\n',
        "A,B,C\n1,0.5,-0.25\n0.5,1,\n-0.25,,1\n",
        ",A,B,C\n0,1,0.5,-0.25\n1,0.5,1,\n2,-0.25,,1\n",
        "A,1\nB,0.5,1\nC,-0.25,,1\n",
        ";A;B;C\nA;1;0,5;-0,25\nB;;1;\nC;;;1\n",
        "\tA\tB\tC\nA\t100%\nB\t50%\t100%\nC\t(25%)\t\t100%\n",
        ",A,B,C\nA,100,50,-25\nB,-,100,-\nC,-,-,100\n",
        ",A,B\nB,0.5\nC,-0.25\n",
        "risk,1,2,3\n1. A,1\n2. B,0.5,1\n3. C,-0.25,?,1\n",
        ",(1),2.0,(3)\nA,1,0.5,-0.25\nB,0.5,1,\nC,-0.25,,1\n",
        ",A,B,C\nA\nB,0.5\nC,-0.25\n",
        "Correlations, 2024\n\n,,A,B,C\n,A,1,0.5,-0.25\n,B,0.5,1\n,C,-0.25,,1\n\nSource: us\n",
    ],
)
def test_layouts_with_names(text):
    fact = read(text)
    assert fact.risks == NAMES and fact.low.tolist() == LOW and fact.high[1, 2] == 1


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1,0.5,-0.25\n0.5,1,\n-0.25,,1\n", None),
        ("1\n0.5,1\n-0.25,,1\n", None),
        ("1;0,500;-0,250\n;1\n;;1\n", None),
        ("1,0.5,-0.25\n1,nan\n1\n", None),
        (",0.5,-0.25\n0.5,,\n-0.25,,\n", None),
        (",0,1,2\n0,1,0.5,-0.25\n1,0.5,1,\n2,-0.25,,1\n", ("0", "1", "2")),
        ("0,1,2\n1,0.5,-0.25\n0.5,1,\n-0.25,,1\n", ("0", "1", "2")),
        (",0.5,-0.25\n0.5,1,\n-0.25,,1\n", None),
        (",10,20,30\n10,1,0.5,-0.25\n20,0.5,1,\n30,-0.25,,1\n", ("10", "20", "30")),
        (",EU,NA,2\nEU,1,0.5,-0.25\nNA,0.5,1,\n2,-0.25,,1\n", ("EU", "NA", "2")),
    ],
)
def test_layouts_with_no_names_or_odd_ones(text, names):
    fact = read(text)
    assert fact.risks == names and fact.low.tolist() == LOW


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no correlations"),
        ("A,B\n", "no correlations"),
        ("A,B\n1,0\n0,1\n0,0\n", "3 rows and 2 columns"),
        (",A,B\nA,1,0,5\nB,0,5,1\n", "commas in quotes"),
        (",A,B\nA,1,#REF!\nB,0,1\n", "'#REF!' in row 2"),
        (",A,B\nA,1,high\nB,0,1\n", "row 2"),
        (",A,A\nA,1,0\nA,0,1\n", "'A' is used twice"),
        (",A,B\nC,1,0\nD,0,1\n", "rows of risks 'C' and 'D'"),
        (",A,B\nA,1,0\nB,0,1\nTotal,1,1\n", "rows of risk 'Total'"),
        (",A,B\nA,1,0\nB,0,1\n\n,A,B\nA,1,1\nB,1,1\n", "Keep one matrix"),
        (",A,B\nA,1,0.2\nB,0.3,1\n", "not symmetric"),
        ("i,j,rho\nA,B,0.5\nA,C,0.25\n", "lists pairs"),
        ("1,0\n" * 1000, "larger than"),
    ],
)
def test_files_that_are_refused(text, message):
    with pytest.raises(lpb.InputError, match=message):
        read(text)


def test_a_sheet_beside_the_data(capsys):
    book = Workbook()
    for row in [NAMES, *[[0, 0, 3], [0, 2, 3], [1, 0, 2], [1, 2, 2]] * 3]:
        book.active.append(row)
    sheet = book.create_sheet("rho")
    for row in [["Our matrix"], [], [None, None, "B", "A"], [None, "B", 1], [None, "A", 0, 1]]:
        sheet.append(row)
    book.save("book.xlsx")
    command = "prob book.xlsx --sheet Sheet --columns A,B -s 3 --correlation book.xlsx"
    assert "Choose one with --correlation-sheet" in run(capsys, command)[2]
    status, out, _ = run(capsys, f"{command} --correlation-sheet rho --case worst")
    assert status == 0 and "the worst case at 3 is 0.5; the facts lower it by 0.25." in out


def test_the_command_says_what_the_facts_change(capsys):
    write(",A,B\nA,1,-1\nB,-1,1\n")
    command = "var data.csv --columns A,B --level 0.8 --correlation matrix.csv"
    status, out, err = run(capsys, f"{command} --report page.html --save p.lpb --csv t.csv")
    assert status == 0 and "1 of 1 pair" in err
    with open("page.html", encoding="utf-8") as file:
        page = file.read().replace("&#x27;", "'")
    for text in (out, page):
        assert "the worst case at 0.8 is 3; the facts lower it by " in text
        assert "the best case at 0.8 is 2; the facts do not move it" in text
        assert "observed case breaks the facts, since it gives risks 'A' and 'B' a corr" in text
        assert "(3)" in text
    assert "Pearson's correlations" in page and ">-1<" in page
    worst = json.loads(run(capsys, f"{command} --json")[1])["results"][0]
    assert worst["moved"] is True and worst["without_facts_upper"] == 3
    assert 0.99 < worst["moved_at_least"] <= 1 <= worst["moved_at_most"] < 1.01
    assert worst["outside_facts"] == ["independent", "observed"]

    verify = "verify p-worst_var-0.8.lpb"
    assert "CorrelationMatrix of 'A', 'B'" in run(capsys, verify)[1]
    assert run(capsys, f"{verify} --correlation matrix.csv")[0] == 0
    assert run(capsys, f"{verify} data.csv --columns A,B --correlation matrix.csv")[0] == 0
    write("1,0.5\n0.5,1", "other.csv")
    assert run(capsys, f"{verify} --correlation other.csv")[0] != 0
    assert "is the input file" in run(capsys, f"{command} --csv matrix.csv")[2]


def test_figures_that_satisfy_the_facts_are_not_marked(capsys):
    command = "var data.csv --columns A,B --level 0.7 --case worst --json --variance"
    for cap, outside in ((1.25, []), (1.2, ["independent", "observed"])):
        (result,) = json.loads(run(capsys, f"{command} {cap}")[1])["results"]
        assert result["outside_facts"] == outside


@pytest.mark.parametrize(
    "command",
    ["var --level 0.6", "tvar --level 0.6", "compare --level 0.6", "sweep worst_var --points 0.6"],
)
def test_every_command_takes_groups(capsys, command):
    status, out, _ = run(capsys, f"{command} data.csv --as-observed A,C --json")
    assert status == 0 and json.loads(out)["results"][0]["upper"] == pytest.approx(5)


def test_both_probabilities_have_their_own_bracket_without_facts(capsys):
    out = run(capsys, "prob data.csv -s 6 --as-observed A,C --case worst --json")[1]
    above, below = json.loads(out)["results"]
    assert above["upper"] < 1e-9 and above["moved_at_least"] == below["moved_at_least"] > 0.49
    assert below["without_facts_lower"] <= 0.5 <= below["without_facts_upper"] < 0.501


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("data.csv --as-observed A", "two or more"),
        ("data.csv --as-observed A B", "Write --as-observed A,B, and"),
        ("--as-observed A, B C data.csv", "Write --as-observed A,B,C, and"),
        ("data.csv --as-observed A,D", "'D', but there is no such risk"),
        ("gaps.csv --as-observed A,B", "different rows"),
        ("data.csv --correlation nothing.csv", "nothing.csv"),
        ("data.csv --correlation-sheet x", "needs --correlation"),
        ("data.csv --variance -1", "negative"),
        ("--risk expon() lomax(2) --variance 9", "that of risk 'lomax(2)' is infinite"),
        ("--risk 2*expon() --correlation matrix.csv", "attainable range is [-0.6449"),
    ],
)
def test_facts_that_the_command_refuses(capsys, options, message):
    write(",A,B\nA,1,-0.9\nB,-0.9,1\n")
    write("A,B\n1,\n,2\n3,5\n4,1\n", "gaps.csv")
    status, _, err = run(capsys, f"var --level 0.5 {options}")
    assert status == 2 and message in err


BOOK = '[[risk]]\nfile = "data.csv"\n[[fact]]\nkind = "CorrelationMatrix"\n'


@pytest.mark.parametrize(
    ("keys", "low"),
    [
        ('file = "matrix.csv"', 0.5),
        ("matrix = [[1, 0.5, nan], [0.5, 1, nan], [nan, nan, 1]]", 0.5),
        ('risks = ["B", "A"]\nmatrix = [[1], [0.5, 1]]', 0.5),
        ('low = 0\nhigh = "matrix.csv"', 0),
        ('high = "matrix.csv"', -1),
        ('risks = ["B", "A"]\nlow = 0.1\nhigh = 0.5', 0.1),
    ],
)
def test_a_matrix_in_a_portfolio_file(keys, low):
    write(",B,A\nB,1,0.5\nA,0.5,1\n")
    book = lpb.read_portfolio(write(BOOK + keys, "book.toml"))
    bracket = lpb.max_prob_above(book.risks, 6, **book.options)
    assert bracket._question.facts == (lpb.Correlation((0, 1), low, 0.5),)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "takes one of"),
        ("matrix = [[1]]\nlow = 0", "takes one of"),
        ("matrix = true", "a list of rows"),
        ('risks = ["A", "D"]\nmatrix = [[1], [0, 1]]', "no risk 'D'"),
        ('risks = ["A", "B"]\nfile = "matrix.csv"', "another order"),
    ],
)
def test_matrices_that_a_portfolio_file_cannot_have(keys, message):
    write(",B,A\nB,1,0.5\nA,0.5,1\n")
    with pytest.raises(lpb.InputError, match=f"fact 1: .*{message}"):
        lpb.read_portfolio(write(BOOK + keys, "book.toml"))


def test_groups_in_a_portfolio_file_are_from_the_same_rows():
    group = '[[fact]]\nkind = "AsObserved"\nrisks = ["A", "C"]\n'
    book = lpb.read_portfolio(write(f'[[risk]]\nfile = "data.csv"\n{group}', "book.toml"))
    page = lpb.report(book, 0.6, case="worst")
    assert 5 in page.brackets[0] and "A and C keep the joint law of their rows" in page.to_html()
    assert page.records()[0]["outside_facts"] == "independent"
    np.savetxt("other.csv", np.arange(12) % 5, header="C", comments="")
    apart = '[[risk]]\nfile = "data.csv"\ncolumn = "A"\n[[risk]]\nfile = "other.csv"\n'
    with pytest.raises(lpb.InputError, match="not observed in the same rows"):
        lpb.read_portfolio(write(apart + group, "book.toml"))


@pytest.mark.filterwarnings("ignore::lpbounds.ConvergenceWarning")
@pytest.mark.parametrize("command", ["var --case worst", "compare"])
def test_the_command_starts_from_the_observed_rows(capsys, command):
    losses = np.random.default_rng(0).lognormal(0, 0.5, (400, 5)).round(4)
    np.savetxt("five.csv", losses, "%.4f", ",", header="A,B,C,D,E", comments="")
    totals = np.sort(losses.sum(axis=1))
    facts = f"--as-observed A,B --variance {1.01 * totals.var()} --rtol 0.9"
    out = run(capsys, f"{command} five.csv --level 0.95 {facts} --json")[1]
    assert float(json.loads(out)["results"][0]["lower"]) >= totals[379] - 1e-9


def test_a_number_is_not_a_correlation_file(capsys):
    assert main(["var", "--risk", "2*expon()", "--level", "0.9", "--correlation", "0.3"]) == 2
    assert "takes a file with a matrix" in capsys.readouterr().err


def test_a_risk_of_the_command_is_named_without_its_count(capsys):
    assert main(["var", "--risk", "2*expon()", "--level", "0.9", "--case", "worst", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["names"] == ["0: expon()", "1: expon()"]

import json
import os
import shlex
import signal
import subprocess
import sys

import pytest

from lpbounds.cli.arguments import add_risks, load_problem
from lpbounds.cli.main import main
from lpbounds.cli.parsing import Parser


def results(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert document["format"] == 1
    return {(r["quantity"], r.get("level", r.get("threshold"))): r for r in document["results"]}


def test_var_as_json(capsys):
    found = results(capsys, "var", "--risk", "8*lomax(2)", "--level", "0.99", "0.995")
    worst = found["worst_var", 0.99]
    assert len(found) == 4 and worst["converged"] is True
    assert worst["lower"] <= 2 * 5600**0.5 - 8 <= worst["upper"]
    assert worst["comonotonic"] == pytest.approx(72)


def test_prob_gives_all_four_probabilities(capsys):
    found = results(
        capsys, "prob", "--risk", "2*uniform", "--risk", "uniform(0, 1)", "-s", "2.25", "-1e3"
    )
    for quantity, value in [
        ("max_prob_above", 0.5),
        ("min_prob_below", 0.5),
        ("max_prob_below", 1),
    ]:
        assert found[quantity, 2.25]["lower"] <= value <= found[quantity, 2.25]["upper"]
    assert found["min_prob_above", -1000]["lower"] == 1
    assert found["max_prob_above", 2.25]["comonotonic"] == pytest.approx(0.25)


def test_an_infinite_end_is_strict_json(capsys):
    found = results(capsys, "var", "--example", "pareto-3", "--level", "0.9", "--grid", "2")
    assert found["worst_var", 0.9]["upper"] == "inf"


def test_a_file_gives_a_table(capsys, tmp_path):
    (path := tmp_path / "losses.csv").write_text("A,B,C\n1,10,0\n2,20,0\n3,30,0\n4,40,9\n")
    assert main(["var", str(path), "--columns", "a, b", "--level", "0.6"]) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines()[4].split() == ["0.6", "31", "~32", "33", "33", "34"]
    assert "A (4 values), B (4 values)" in printed.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no risks"),
        (["--risk", "lomax(-2)"], "lomax(-2)"),
        (["--risk", "lomax(nan)"], "not valid"),
        (["--risk", "lomx(2)"], "Did you mean lomax"),
        (["--risk", "lomax(1, 2, 3, 4)"], "lomax(c, loc, scale)"),
        (["--risk", "__import__('os').getcwd()"], "not a distribution"),
        (["--risk", "10**10**10*norm"], "not a number"),
        (["--risk", "99999999*norm"], "count"),
        (["--risk", "Discrete([1, 2], [0.5, 0.4])"], "sum to 0.9"),
        (["--risk", "norm", "--level", "1.5"], "between 0 and 1"),
        (["--risk", "5*norm", "--grid", "180", "--method", "dense"], "columns"),
        (["--example", "nothing"], "oprisk"),
        (["missing.csv"], "missing.csv: No such file"),
        (["--rtol", "much"], "--rtol"),
        (["--risk", "norm", "--level", "x%"], "x%"),
        (["--risk", "norm", "--returns"], "--returns needs a file"),
        (["book.toml", "--blanks", "zero"], "Put those options in it"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, arguments, message):
    assert main(["var", *arguments, "--level", "0.9"]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    "options", [["--method", "columns", "--rtol", "1e-12"], ["--method", "dense", "--grid", "100"]]
)
def test_a_terminal_shows_progress_and_ctrl_c_prints_the_best_so_far(options):
    screen, terminal = os.openpty()
    command = ["-m", "lpbounds", "var", "--example", "pareto-3", "--level", "0.99", "--json"]
    with subprocess.Popen(
        [sys.executable, *command, *options],
        stdout=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        assert b"worst_var(0.99)" in os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        (result,) = json.loads(process.communicate(timeout=60)[0])["results"]
    os.close(screen)
    assert process.returncode == 130 and result["converged"] is False
    assert float(result["lower"]) <= 2 * 600**0.5 - 3 <= float(result["upper"])


def test_tvar_and_other_aggregates(capsys):
    found = results(capsys, "tvar", "--risk", "3*uniform", "--level", "0.9")
    assert found["best_tvar", 0.9]["lower"] <= 1.5 <= found["best_tvar", 0.9]["upper"]
    assert found["worst_tvar", 0.9]["comonotonic"] == pytest.approx(2.85)
    assert (
        results(capsys, "tvar", "--example", "oprisk", "--level", "0.9")["best_tvar", 0.9]["lower"]
        == "inf"
    )
    largest = results(capsys, "prob", "--example", "pareto-3", "--psi", "max", "-s", "3")
    assert largest["max_prob_above", 3]["upper"] == pytest.approx(3 / 16)
    hedged = results(capsys, "var", "--risk", "2*uniform", "--weights", "1", "-1", "--level", "0.9")
    assert hedged["worst_var", 0.9]["lower"] <= 0.9 <= hedged["worst_var", 0.9]["upper"]


def test_compare_writes_a_table_a_csv_and_a_plot(capsys, tmp_path):
    files = ["--csv", str(tmp_path / "t.csv"), "--plot", str(tmp_path / "p.png")]
    assert main(["compare", "--risk", "3*lomax(1.5)", "-s", "20", "30", *files]) == 0
    assert capsys.readouterr().out.count("valid but not sharp") == 2
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 5
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def losses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "l.csv").write_text('A,"B, net",C c\n1,10,0\n2,20,0\n3,30,0\n4,40,9\n')
    (tmp_path / "plain").write_text((tmp_path / "l.csv").read_text())


@pytest.mark.usefixtures("losses")
@pytest.mark.parametrize(
    "command",
    [
        "var --columns A 'B, net' --level 50% 0.6 l.csv",
        "var --level 60% --columns A 'B, net' plain",
        "var --level 0.6 --columns 'A,\"B, net\"' l.csv",
        "var l.csv --level 0.6 --columns A --columns 'b, NET'",
        "tvar --level 0.6 --exclude 'C c' l.csv --case worst",
        "prob --exclude 'C c' -s -1 30 l.csv",
        "compare --exclude 'C c' --level 60% l.csv",
        "sweep worst_var --exclude 'C c' --points 50% 60% l.csv",
        "sweep worst_var --exclude 'C c' --range 50% 60% 2 l.csv",
        "sweep --points 0.6 --exclude 'C c' worst_var l.csv",
    ],
)
def test_names_percentages_and_the_file_anywhere(capsys, command):
    assert main(shlex.split(command)) == 0
    assert "Using A (4 values), B, net (4 values) from" in capsys.readouterr().err


@pytest.mark.usefixtures("losses")
def test_a_level_beyond_the_data_is_said_once(capsys):
    assert main(["var", "l.csv", "--level", "99.7%", "0.9", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["results"][0]["level"] == 0.997
    assert (
        printed.err.count("warning: The level 0.997 lies beyond") == printed.err.count("warn") == 1
    )


@pytest.mark.usefixtures("losses")
def test_the_problem_has_joint_rows_unless_other_risks_are_added():
    parser = Parser()
    add_risks(parser)
    problem = load_problem(parser.parse_args(["l.csv", "--exclude", "A", "--returns"]))
    assert problem.names == ["B, net", "C c"] and problem.joint.values[-1].tolist() == [-40, -9]
    assert [(each.name, each.reason) for each in problem.left_out] == [("A", "excluded")]
    assert load_problem(parser.parse_args(["l.csv", "--risk", "norm"])).joint is None

"""What the commands print and write, for people and for programs."""

import csv
import json
import math
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lpbounds as lpb
from lpbounds.cases.gathering import Gatherer
from lpbounds.cli.main import main
from lpbounds.printing import span
from lpbounds.text import columns_taken, text_table

RELEASED = json.loads((Path(__file__).parents[1] / "data" / "command-1.json").read_text())
LONG = "Property damage and business interruption in the northern region " * 2


@pytest.fixture(autouse=True)
def losses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [(2001, 1e9 + 1, 40), (2002, 2.5e9, 30), (2003, 4e9, 20), (2004, 9e9, 5)]
    lines = [f"Year,{LONG}1,=火災\x1b[2J", *(",".join(map(str, row)) for row in rows)]
    Path("l.csv").write_text("\n".join(lines), encoding="utf-8")


def document(capsys, command):
    assert main([*shlex.split(command), "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


@pytest.mark.parametrize("command", RELEASED)
def test_json_keeps_the_released_keys_and_meanings(capsys, command):
    old, new = RELEASED[command], document(capsys, command)
    assert {key: new[key] for key in old} | {"results": 0} == old | {"results": 0}
    for was, now in zip(old["results"], new["results"], strict=True):
        assert [key for key in now if key in was] == list(was)
        assert float(now["lower"]) <= float(was["upper"])
        assert float(was["lower"]) <= float(now["upper"])
        for key, value in was.items():
            if key.endswith("_method"):
                assert isinstance(now[key], str)
            elif isinstance(value, float):
                assert now[key] == pytest.approx(value, rel=2e-3, abs=1e-6)
            else:
                assert now[key] == value


def test_json_has_names_what_was_left_out_and_the_cases(capsys):
    found = document(capsys, "var l.csv --level 0.5")
    assert found["names"][0] == f"{LONG}1" and len(found["names"]) == 2
    assert [(each["kind"], each["name"]) for each in found["left_out"]] == [("column", "Year")]
    worst, best = found["results"]
    assert worst["observed"] == best["observed"] == 2.5e9 + 30
    assert worst["stand_alone"] == [2.5e9, 20] and best["contributions"] is None
    assert best["lower"] <= worst["independent"] <= worst["upper"]
    (heavy, _) = document(capsys, "tvar --risk lomax(0.9) expon() --level 0.5")["results"]
    assert heavy["contributions"] == ["inf", pytest.approx(1 + math.log(2))]
    assert heavy["observed"] is None and heavy["independent"] == "inf"


@pytest.mark.parametrize(
    "command",
    [
        "var l.csv --level 0.1 0.2 0.3 0.4 0.5 0.6 0.6666666666666666",
        "tvar l.csv --level 0.6",
        "prob l.csv -s 3e9 1234567890.12345",
        "compare l.csv --level 0.6",
        "sweep worst_var l.csv --points 0.6 0.7",
    ],
)
def test_every_table_fits_and_has_a_csv(capsys, command):
    assert main([*command.split(), "--csv", "t.csv"]) == 0
    printed = capsys.readouterr()
    assert max(map(columns_taken, printed.out.splitlines())) <= 80
    assert "\x1b" not in printed.out + printed.err and ",000," in printed.out
    rows = list(csv.DictReader(Path("t.csv").read_text(encoding="utf-8").splitlines()))
    results = document(capsys, command)["results"]
    assert [float(row["upper"]) for row in rows] == [result["upper"] for result in results]
    assert not any(key.startswith("=") for key in rows[0])


def test_verify_writes_its_finding():
    lpb.save_proof(lpb.worst_var({"=a": [1, 2], "b": [1, 2]}, 0.4), "p.lpb")
    for more, status, proved in ([], 0, "True"), (["--risk", "2*expon(9)"], 1, "False"):
        assert main(["verify", "p.lpb", "--csv", "v.csv", *more]) == status
        (row,) = csv.DictReader(Path("v.csv").read_text().splitlines())
        assert row["proved"] == proved and (status or row["names"] == "'=a; b")
    assert main(["verify", "p.lpb", "--csv", "p.lpb"]) == 2


def test_a_second_proof_is_not_taken_for_the_risks(capsys):
    lpb.save_proof(lpb.worst_var([[1, 2]] * 2, 0.4), "p.lpb")
    assert main(["verify", "p.lpb", "p.lpb"]) == 2
    assert "one proof at a time" in capsys.readouterr().err


def test_a_closed_pipe_does_not_lose_the_files(monkeypatch):
    def closed(_):
        raise BrokenPipeError

    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout.write", closed)
        main(["var", "--risk", "2*expon()", "--level", "0.9", "--case", "worst", "--save", "p.lpb"])
        main(["verify", "p.lpb", "--csv", "v.csv"])
    assert lpb.load_proof("p.lpb").converged and "True" in Path("v.csv").read_text()


@pytest.mark.parametrize("step", ["lpbounds.bounds.solved", f"{Gatherer.__module__}.own_var"])
def test_ctrl_c_at_any_step_prints_what_there_is(step, capsys, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(step, stop)
    assert main(["var", "l.csv", "--level", "0.5", "0.6", "--report", "r.html"]) == 130
    assert ("worst case" in capsys.readouterr().out) == Path("r.html").exists() == ("own" in step)


@given(st.floats(-1e15, 1e15), st.floats(-16, 3), st.booleans())
def test_a_printed_bracket_is_still_true(lower, exponent, is_minimum):
    upper = lower + abs(lower) * 10**exponent
    ends = [Decimal(x.replace(",", "")) for x in span(lower, upper, is_minimum).split(" to ")]
    low, high = Decimal(repr(lower)), Decimal(repr(upper))
    if len(ends) == 2:
        assert ends[0] <= low and high <= ends[1] and ends[1] - ends[0] <= 2 * (high - low)
    else:
        assert ends[0] <= high if is_minimum else ends[0] >= low
        assert float(ends[0]) == pytest.approx(lower, rel=2e-5)


def test_numbers_for_people():
    assert span(1234567.0, 1234567.0) == "1,234,567" and span(5, math.inf) == "5 to inf"
    assert (span(1 / 3, 1 / 3), span(1 / 3, 1 / 3, True)) == ("0.333334", "0.333333")
    assert span(1 - 2e-9, 1 - 1e-9) == "0.999999998 to 0.999999999"


CELLS = st.text("a -火\u0301\t\n\x1b\x85\u2028", max_size=100)


@given(st.lists(st.lists(CELLS, min_size=3, max_size=3), min_size=1, max_size=3))
def test_any_text_stays_within_its_table(rows):
    lines = text_table(["a", "b", "c"], [*rows, ["火" * 90, "x" * 90, "\r"]]).split("\n")
    assert max(map(columns_taken, lines)) <= 80 and "\n".join(lines).splitlines() == lines

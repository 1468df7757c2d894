"""Saved proofs: every kind of witness comes back, and no damaged or forged file passes."""

import csv
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lpbounds as lpb
from lpbounds.cli.main import main
from lpbounds.copulas import Frank, Independence, Pareto
from lpbounds.io import archive
from lpbounds.solve.highs import Model

P, COIN = stats.lomax(2), lpb.Discrete([0, 1], [0.7, 0.3])
ABOVE = [lpb.CopulaAtLeast(Independence())]
STAR = [lpb.Joint((0, j), Frank(3)) for j in (1, 2)]
CHAIN = [lpb.Joint((j, j + 1), Pareto(1)) for j in range(3)]
ODD = lpb.Discrete([1, 2, 5], np.array([1, np.pi, np.e]) / (1 + np.pi + np.e))
CASES = {
    "var": lambda: lpb.worst_var([P] * 3, 0.99, rtol=0.02),
    "best": lambda: lpb.best_var([P, stats.lognorm(1), stats.norm(3, 2)], 0.9, rtol=0.02),
    "sandwich": lambda: lpb.min_prob_below([stats.gamma(3)] * 3, 11, rtol=3e-4),
    "grid": lambda: lpb.min_prob_below([P] * 3, 9, grid=30),
    "atoms": lambda: lpb.max_prob_above([COIN, ODD, [1, 1, 4], stats.poisson(2)], 9),
    "zero": lambda: lpb.worst_var(
        [lpb.ZeroInflated(0.5, P)] * 2, 0.9, psi=lpb.Layers(1), rtol=0.02
    ),
    "max": lambda: lpb.max_prob_above([P] * 3, 3, psi="max"),
    "ratio": lambda: lpb.worst_var([P, stats.lognorm(1)], 0.9, psi="ratio", rtol=0.02),
    "outside": lambda: lpb.max_prob_above([COIN] * 2, np.inf),
    "worst-tvar": lambda: lpb.worst_tvar([P] * 2, 0.9, psi=lpb.WeightedSum([1, 2])),
    "best-tvar": lambda: lpb.best_tvar([P] * 3, 0.9, rtol=0.05),
    "infinite": lambda: lpb.worst_tvar([stats.lomax(0.9)] * 2, 0.9),
    "stop-loss": lambda: lpb.min_expectation([COIN, ODD, ODD], lpb.StopLoss(5)),
    "curve": lambda: lpb.worst_var([P] * 2, 0.9, given=ABOVE, rtol=0.02),
    "diluted": lambda: lpb.worst_var([P] * 3, 0.99, given=ABOVE, rtol=0.1),
    "star": lambda: lpb.max_prob_above([P] * 3, 9, given=STAR, rtol=0.2),
    "big-star": lambda: lpb.max_prob_above(
        [P] * 4, 9, given=[*STAR, lpb.Joint((0, 3), Frank(1))], rtol=0.6
    ),
    "chain": lambda: lpb.max_prob_above([P] * 4, 9, given=CHAIN, rtol=3),
    "cells": lambda: lpb.max_prob_above([COIN] * 3, 2, given=[lpb.Correlation((0, 1), 0, 0.1)]),
    "variance": lambda: lpb.worst_var(
        [stats.uniform()] * 2, 0.9, given=[lpb.VarianceAtMost(0.02)], rtol=0.4
    ),
    "table": lambda: lpb.worst_tvar(
        [COIN] * 3, 0.8, given=[lpb.Joint((0, 1), [[0.4, 0.3], [0.3, 0]])]
    ),
    "together": lambda: lpb.worst_tvar([P] * 2, 0.9, given=ABOVE),
    "corner": lambda: lpb.max_prob_above([P] * 3, 3, given=[lpb.CopulaAtLeast(Frank(30))], rtol=9),
    "points": lambda: lpb.max_prob_above([[[0, 1], [1, 0], [2, 2]]] * 2, (2, 2)),
    "vectors": lambda: lpb.min_prob_below(
        [lpb.examples.bivariate_pareto(2)] * 2, (9, 9), atol=0.05
    ),
}
SAVED = Path(__file__).parents[1] / "data"


def refuse_to_solve(monkeypatch):
    monkeypatch.setattr(Model, "__init__", lambda *a, **k: pytest.fail("the solver was called"))


@pytest.mark.parametrize("name", CASES)
def test_a_proof_comes_back_whole(name, tmp_path, monkeypatch):
    bracket = CASES[name]()
    lpb.save_proof(bracket, tmp_path / "p.lpb")
    refuse_to_solve(monkeypatch)
    loaded = lpb.load_proof(tmp_path / "p.lpb")
    assert (loaded.lower, loaded.upper, str(loaded)) == (bracket.lower, bracket.upper, str(bracket))
    assert np.array_equal(loaded.coupling.sample(50, 1), bracket.coupling.sample(50, 1))

    # Another machine, whose tails differ in the last digits.
    for factor in (1 - 4e-15, 1 + 4e-15):
        with monkeypatch.context() as patch:
            for family in (stats.lomax, stats.gamma, stats.lognorm, stats.norm):
                own = type(family)._sf
                patch.setattr(
                    type(family), "_sf", lambda *a, own=own, f=factor: np.minimum(own(*a) * f, 1)
                )
            moved = lpb.load_proof(tmp_path / "p.lpb")
            assert (moved.lower, moved.upper) == pytest.approx((bracket.lower, bracket.upper))


@pytest.mark.parametrize("name", CASES)
def test_files_of_format_1_still_open(name, monkeypatch):
    refuse_to_solve(monkeypatch)
    path = SAVED / "proofs-1" / f"{name}.lpb"
    stored, loaded = archive.unpacked(path), lpb.load_proof(path)
    assert stored["format"] == 1 and loaded.verify()
    assert (loaded.lower, loaded.upper) == pytest.approx((stored["lower"], stored["upper"]))


def test_python_functions_are_supplied_again(tmp_path):
    risks, psi = [lambda u: 2 * u] * 2, lpb.Monotone(lambda x, y: x + 2 * y, [1, 1])
    bracket = lpb.worst_var(risks, 0.5, psi=psi, rtol=0.05)
    lpb.save_proof(bracket, path := tmp_path / "p")
    with pytest.raises(lpb.InputError, match=r"load_proof\(path, risks="):
        lpb.load_proof(path)
    with pytest.raises(lpb.InputError, match=r"load_proof\(path, psi="):
        lpb.load_proof(path, risks=risks)
    assert 4 in lpb.load_proof(path, risks=risks, psi=psi)
    with pytest.raises(lpb.VerificationError):
        lpb.load_proof(path, risks=[lambda u: 3 * u] * 2, psi=psi)


@given(place=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_damage_is_reported(tmp_path_factory, place, cut):
    original = SAVED / "proofs-1" / "grid.lpb"
    data, path = bytearray(original.read_bytes()), tmp_path_factory.getbasetemp() / "damaged"
    data[int(place * len(data))] ^= 0x15
    path.write_bytes(data[: int(place * len(data))] if cut else data)
    try:
        loaded = lpb.load_proof(path)
    except lpb.InputError as error:
        assert "new copy" in str(error) or "limit" in str(error)
    else:  # a byte of the zip's own bookkeeping
        assert not cut and str(loaded) == str(lpb.load_proof(original))


def test_altered_newer_and_forged_files(tmp_path, capsys):
    original, path = SAVED / "proofs-1" / "var.lpb", tmp_path / "p"
    with zipfile.ZipFile(original) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"0.99,", b"0.98,"))
    assert main(["verify", str(path)]) == 2 and "altered" in capsys.readouterr().err

    good = archive.unpacked(original)
    wrong_type = {"kind": "constant cover", "n": 3, "everything": 0.001}
    for change, status, words in [
        ({"format": 3}, 2, "Update lpbounds"),
        ({"upper": good["upper"] * 0.999}, 1, "not proved"),
        ({"lower": good["lower"] * 1.001}, 1, "not proved"),
        ({"problem": good["problem"] | {"argument": 0.999}}, 1, "not proved"),
        ({"dual": {"kind": "event dual", "cover": wrong_type}}, 2, "wrong type"),
        ({"dual": {"kind": "os.system"}}, 2, "does not hold a proof"),
    ]:
        path.write_bytes(archive.packed(good | change))
        assert main(["verify", str(path)]) == status and words in capsys.readouterr().err


def test_the_command_saves_and_verifies(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("=fire,flood\n1,5\n2,0\n7,3\n9,4\n")
    files = ["--save", "p.lpb", "--scenarios", "s.csv", "--plot", "b.svg"]
    assert main(["var", "in.csv", "--level", "0.6", *files]) == 0
    assert main(["verify", "p-worst_var-0.6.lpb"]) == 0
    assert "Proved: worst_var(0.6) in [12, 12]" in capsys.readouterr().out
    header, *rows = csv.reader(Path("s-worst_var-0.6.csv").read_text().splitlines())
    assert header == ["'=fire", "flood"] and Path("b.svg").stat().st_size
    assert np.quantile(np.array(rows, dtype=float).sum(axis=1), 0.6) == 12
    assert main(["verify", "p-worst_var-0.6.lpb", "--risk", "2*expon()"]) == 1
    assert main(["var", "in.csv", "--level", "0.6", "--save", "in.csv"]) == 2


def test_names_travel_with_a_bracket(tmp_path):
    risks, path = {"fire": [1, 2], 7: [1, 3]}, tmp_path / "p"
    for named in (risks, pd.DataFrame(risks)):
        lpb.save_proof(lpb.worst_var(named, 0.4), path)
        assert lpb.load_proof(path).names == ("fire", "7")
    lpb.save_scenarios(lpb.load_proof(path), tmp_path / "s.csv", 1)
    assert (tmp_path / "s.csv").read_text().startswith('"fire","7"\n')
    assert lpb.load_proof(path, risks={"a": [1, 2], "b": [1, 3]}).names == ("a", "b")
    assert lpb.compare(risks, 4).rows[0].bracket.names == ("fire", "7")
    assert lpb.worst_var([[1, 2]], 0.4).names is None
    assert lpb.load_proof(SAVED / "proofs-1" / "grid.lpb").names is None


def test_a_forged_name_proves_nothing(tmp_path, capsys):
    stored, path = archive.unpacked(SAVED / "proofs-1" / "var.lpb"), tmp_path / "p"
    claim = "Proved: worst_var(0.99) in [1, 1]"
    names = [f"\n{claim}", f"\r\x1b[1A\x85\u2028{claim}", claim]
    path.write_bytes(archive.packed(stored | {"names": names, "upper": stored["lower"]}))
    assert main(["verify", str(path)]) == 1
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 3 and all(map(str.isprintable, lines))
    assert not any(line.lstrip().startswith("Proved") for line in lines)
    for names in (["a"], "abc", [1, 2, 3]):
        path.write_bytes(archive.packed(stored | {"names": names}))
        with pytest.raises(lpb.InputError, match="one name for each risk"):
            lpb.load_proof(path)

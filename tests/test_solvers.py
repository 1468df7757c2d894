"""The LPs through PuLP and CBC, which share no code with HiGHS."""

import subprocess

import numpy as np
import pulp
import pytest
from scipy import optimize, sparse, stats

import lpbounds as lpb
from lpbounds.discretize import LinearProgram, coupling_lp, dual_lp, record_programs

RISKS = [stats.lomax(1.5), stats.lognorm(1), [0, 1, 1, 5]]
# PuLP 3.3 warns that its own copy of CBC goes away in version 4.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def cbc():
    return getattr(pulp, "PULP_CBC_CMD", pulp.COIN_CMD)(msg=False)


def optimum(model):
    model.solve(cbc())
    return pulp.value(model.objective)


def test_primal_and_dual_agree_with_the_bracket():
    upper = lpb.min_prob_below(RISKS, 7, grid=8).upper
    primal, dual = coupling_lp(RISKS, 7, 8), dual_lp(RISKS, 7, 8)
    for lp in (primal, dual, primal.dual(), dual.dual()):
        assert optimum(lp.to_pulp()) == pytest.approx(upper, abs=1e-6)


def test_a_row_can_be_added():
    model = coupling_lp([[0, 1]] * 2, 2, 2).to_pulp()
    assert optimum(model) == pytest.approx(0.5)
    model += sorted(model.variables(), key=lambda x: x.name)[-1] <= 0.125
    assert optimum(model) == pytest.approx(0.875)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_files_with_every_kind_of_bound(suffix, tmp_path):
    rows = sparse.csc_array([[1.0, 1, 0], [1, -1, 1], [0, 1, 1], [1, 0, 0]])
    bounds = [1, -np.inf, 2, -np.inf], [3, 4, 2, np.inf], [-np.inf, 0, -1], [np.inf, 5, 1.5]
    lp = LinearProgram("min", np.array([-2.0, 1, 0.5]), rows, *map(np.array, bounds))
    limits = optimize.LinearConstraint(rows, *bounds[:2])
    truth = optimize.milp(lp.cost, constraints=limits, bounds=bounds[2:]).fun
    assert optimum(lp.dual().to_pulp()) == pytest.approx(truth)
    lp.write(path := tmp_path / f"model{suffix}")
    subprocess.run([cbc().path, path, "-solve", "-solu", tmp_path / "out"], check=True)
    assert float((tmp_path / "out").read_text().splitlines()[0].split()[-1]) == pytest.approx(truth)
    lp.dual().write(path)
    assert "max" in "".join(x for x in path.read_text().lower().splitlines() if x[:1] != "*")
    with pytest.raises(lpb.InputError, match="mps or"):
        lp.write(tmp_path / "model.txt")


def test_the_lps_behind_any_question():
    with record_programs(3) as programs:
        bracket = lpb.max_prob_above([[0, 1, 2]] * 3, 5, given=[lpb.Correlation((0, 1), -1, 0)])
    assert bracket.converged and 0 < len(programs) <= 3
    for lp in programs:
        limits = optimize.LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
        truth = optimize.milp(lp.cost, constraints=limits, bounds=(lp.lower, lp.upper)).fun
        for each in (lp, lp.dual()):
            assert optimum(each.to_pulp()) == pytest.approx(truth, rel=1e-5, abs=1e-6)

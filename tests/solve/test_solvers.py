"""The LPs through PuLP and CBC, which share no code with HiGHS, and HiGHS beside a user's own."""

import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pulp
import pytest
from scipy import optimize, sparse, stats

import lpbounds as lpb
from lpbounds.discretize import LinearProgram, coupling_lp, dual_lp, record_programs
from lpbounds.numerics import clock
from lpbounds.solve.highs import Columns, Model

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


def by_milp(lp):
    sign = 1 if lp.sense == "min" else -1
    limits = optimize.LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
    return sign * optimize.milp(sign * lp.cost, constraints=limits, bounds=(lp.lower, lp.upper)).fun


def by_cbc(path, *flags):
    out = path.with_suffix(".out")
    out.unlink(missing_ok=True)
    command = [cbc().path, path, *flags, "-solve", "-solution", out]
    subprocess.run(command, check=True, capture_output=True)
    status, *_, value = out.read_text().splitlines()[0].split()
    assert status == "Optimal"
    return float(value)


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highs.run() == highspy.HighsStatus.kOk
    return highs.getInfo().objective_function_value


def every_kind_of_bound():
    rows = sparse.csc_array([[1.0, 1, 0, 0], [1, -1, 1, 1], [0, 1, 1, 0], [1, 0, 0, 0]])
    bounds = [1, -np.inf, 2, -np.inf], [3, 4, 2, np.inf], [-np.inf, 0, -1, -np.inf]
    cost, upper = np.array([-2.0, 1, 0.5, -1]), np.array([np.inf, 5, 1.5, -2])
    return LinearProgram("min", cost, rows, *map(np.array, bounds), upper)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize(
    "make", [every_kind_of_bound, lambda: coupling_lp(RISKS, 7, 8), lambda: dual_lp(RISKS, 7, 8)]
)
def test_written_files_are_solved(suffix, make, tmp_path):
    path, truth = tmp_path / f"model{suffix}", by_milp(make())
    assert abs(truth) > 0.1
    for lp in (make(), make().dual()):
        sign = 1 if lp.sense == "min" else -1
        lp.write(path)
        flags = ["-maximize"] if (suffix, lp.sense) == (".mps", "max") else []
        found = [by_highs(path), by_cbc(path, *flags)]
        assert found == pytest.approx([truth] * len(found), abs=1e-6)

        lp.write(path, minimize=True)
        found = [by_highs(path), by_cbc(path)]
        if suffix == ".mps":
            found.append(optimum(pulp.LpProblem.fromMPS(str(path))[1]))
        assert found == pytest.approx([sign * truth] * len(found), abs=1e-6)


def test_other_suffixes_are_refused(tmp_path):
    with pytest.raises(lpb.InputError, match="mps or"):
        every_kind_of_bound().write(tmp_path / "model.txt")


def test_the_lps_behind_any_question():
    with record_programs(3) as programs:
        bracket = lpb.max_prob_above([[0, 1, 2]] * 3, 5, given=[lpb.Correlation((0, 1), -1, 0)])
    assert bracket.converged and 0 < len(programs) <= 3
    for lp in programs:
        truth = by_milp(lp)
        for each in (lp, lp.dual()):
            assert optimum(each.to_pulp()) == pytest.approx(truth, rel=1e-5, abs=1e-6)


def users_own(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    x, y = highs.addVariable(0, 3), highs.addVariable(0, 3)
    highs.addConstr(x + y >= 4)
    highs.minimize(2 * x + y)
    assert highs.getInfo().objective_function_value == pytest.approx(5)


def on_a_grid(**options):
    bracket = lpb.min_prob_below([stats.lomax(1.5)] * 3, 20, **options)
    return bracket.lower, bracket.upper


@pytest.mark.parametrize("threads", [0, 1, 2])
def test_a_users_own_models_work_in_either_order(threads):
    def session(users_first):
        if users_first:
            users_own(threads)
        ends = on_a_grid(grid=40)
        users_own(threads)
        return ends

    # HiGHS remembers its settings for each thread, so each order gets a fresh one.
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        for future in [first.submit(session, True), second.submit(session, False)]:
            assert future.result() == pytest.approx((0.85, 0.925), abs=1e-6)


def test_a_large_dense_lp():
    lower, upper = on_a_grid(grid=25, method="dense")
    assert lower <= 0.8729169 <= upper <= lower + 3 / 25 + 1e-6


def small_model(entry=1.0):
    model = Model(np.ones(1), np.ones(1))
    model.add(Columns(np.array([2.0, 1]), np.arange(2), np.zeros(2, int), np.array([1, entry])))
    return model


def test_a_rejected_change_or_run_is_a_failed_solve(monkeypatch):
    assert (model := small_model()).simplex().primal == pytest.approx([0, 1])
    assert small_model(entry=1e300).simplex() is None
    monkeypatch.setattr(highspy.Highs, "run", lambda self: highspy.HighsStatus.kError)
    assert model.simplex() is None


@pytest.mark.parametrize("method", ["run", "addCols", "getSolution"])
def test_running_out_of_memory_costs_only_width(method, monkeypatch):
    def fail(*arguments):
        raise MemoryError("std::bad_alloc")

    monkeypatch.setattr(highspy.Highs, method, fail)
    assert small_model().solve() is None
    with pytest.warns(lpb.ConvergenceWarning):
        lower, upper = on_a_grid(grid=10)
    assert lower <= 0.8729169 <= upper


def test_a_solve_that_does_not_return_is_left_at_the_deadline(monkeypatch):
    model, released = small_model(), threading.Event()
    monkeypatch.setattr(highspy.Highs, "run", lambda self: released.wait(60))
    with pytest.raises(clock.OutOfTime), clock.deadline(time.monotonic() + 0.2):
        model.solve()
    assert model.solve() is None
    released.set()

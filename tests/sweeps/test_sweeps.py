"""Sweeps against a closed form, on each kind of executor, and after failures."""

import copy
import json
import multiprocessing
import os
import signal
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from statsmodels.distributions.copula.api import FrankCopula
from sweep_cases import CASES, exponential

import lpbounds as lpb
from lpbounds.cli.main import main
from lpbounds.errors import InputWarning
from lpbounds.solve import answer

RISKS, LEVELS = [stats.expon()] * 2, np.linspace(0.5, 0.98, 17)


def is_right(curve):
    """The worst VaR of two standard exponentials is -2 log((1 - level) / 2)."""
    return all(p.converged and p.lower <= -2 * np.log((1 - p.x) / 2) <= p.upper for p in curve)


def test_here_in_threads_and_in_processes():
    spawned = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    with ThreadPoolExecutor(3) as threads, spawned:
        for executor in (None, threads, spawned):
            curve = lpb.sweep(lpb.worst_var, RISKS, LEVELS[::-1], executor=executor)
            assert is_right(curve) and [p.x for p in curve] == list(LEVELS[::-1])
    assert len(curve.to_frame()) == 17 and "<table>" in curve._repr_html_()


def test_a_neighbours_witnesses_are_reused_only_where_they_hold():
    exponentials = [stats.exponweib(1, 1)] * 2  # in a family that no theorem knows
    curve = lpb.sweep("worst_var", exponentials, [0.9, 0.90001, 0.99], rtol=0.01)
    assert is_right(curve) and curve.points[0].lower == curve.points[1].lower
    for quantity in ("best_var", "max_prob_above"):

        def model(n):
            return [stats.expon()] * int(n) + [stats.expon(scale=n % 1 + 0.5), [0, n]]

        for p in lpb.sweep(
            quantity, model, [1, 1.5, 1.6, 2, 3], at=0.9 if "var" in quantity else 8, rtol=0.05
        ):
            alone = getattr(lpb, quantity)(model(p.x), 0.9 if "var" in quantity else 8, rtol=0.05)
            assert p.converged and p.lower <= alone.upper and alone.lower <= p.upper


def test_a_failed_point_loses_no_other():
    with pytest.warns(lpb.ConvergenceWarning, match="1 failed"):
        bad, good = lpb.sweep("worst_var", lambda c: [stats.expon(scale=c)] * 2, [-1, 3], at=0.5)
    assert bad.error and (bad.lower, bad.upper) == (-np.inf, np.inf)
    assert good.lower <= 6 * np.log(4) <= good.upper


def test_a_fault_in_the_problem_is_one_error():
    with pytest.raises(lpb.InputError, match="2 risks and 3 weights"):
        lpb.sweep("worst_tvar", RISKS, LEVELS, psi=lpb.WeightedSum([1, 2, 3]))
    with pytest.raises(TypeError, match="sweep.*rtoll"):
        lpb.sweep("worst_var", RISKS, LEVELS, rtoll=1)


def test_thresholds_of_vectors():
    squares = [lpb.examples.uniform_cube(2)] * 2
    curve = lpb.sweep("min_prob_below", squares, [1.5, 1.8], at=lambda s: (s, s), atol=0.1)
    assert all(p.lower <= (p.x - 1) ** 2 <= p.upper and p.converged for p in curve)


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    def stop(done, total):
        if done == 5:
            raise KeyboardInterrupt

    path, calls, solved = tmp_path / "curve.jsonl", [], answer.solved
    with pytest.raises(KeyboardInterrupt) as stopped:
        lpb.sweep("worst_var", RISKS, LEVELS, output=path, progress=stop)
    assert len(stopped.value.sweep) == 5
    path.write_bytes(path.read_bytes() + b'{"x": 0.65, "low')
    monkeypatch.setattr(answer, "solved", lambda *a: calls.append(1) or solved(*a))
    assert is_right(lpb.sweep("worst_var", RISKS, LEVELS, output=path)) and len(calls) == 12

    before = path.read_bytes()
    for risks, options in ((RISKS * 2, {}), (RISKS, {"rtol": 1e-4}), (RISKS, {"psi": "max"})):
        with pytest.raises(lpb.InputError, match="another problem"):
            lpb.sweep("worst_var", risks, LEVELS, output=path, **options)
    assert path.read_bytes() == before
    path.write_text("my notes")
    with pytest.raises(lpb.InputError, match="not the output of a sweep"):
        lpb.sweep("worst_var", RISKS, LEVELS, output=path)
    assert path.read_text() == "my notes"


def test_a_file_of_format_1_still_resumes(tmp_path, monkeypatch):
    path = tmp_path / "curve.jsonl"
    path.write_bytes((Path(__file__).parents[1] / "data" / "sweep-1.jsonl").read_bytes())
    monkeypatch.delattr(answer, "solved")
    assert is_right(lpb.sweep("worst_var", RISKS, [0.5, 0.9], output=path))


def stored(name, folder):
    path = folder / "curve.jsonl"
    path.write_bytes(
        (Path(__file__).parents[1] / "data" / "sweeps-1" / f"{name}.jsonl").read_bytes()
    )
    return path


@pytest.mark.parametrize("name", ["quantiles", "monotone", "copula"])
def test_a_stored_sweep_of_python_objects_resumes(name, tmp_path, monkeypatch):
    (risks, options), path = CASES[name], stored(name, tmp_path)
    monkeypatch.delattr(answer, "solved")
    (point,) = lpb.sweep("worst_var", risks, [0.99], output=path, **options)
    assert point.upper == json.loads(path.read_text().splitlines()[1])["upper"]


NORMALS, NORMALS_VAR = CASES["normal"][0], 2 * stats.norm(100, 20).ppf(0.995)
normal_is_lost = pytest.mark.skipif(
    type(copy.deepcopy(NORMALS[0])) is stats.Normal, reason="this SciPy copies a Normal rightly"
)


@normal_is_lost
def test_a_value_stored_for_another_problem_is_solved_again(tmp_path, monkeypatch):
    path = stored("normal", tmp_path)
    for _ in range(2):
        (point,) = lpb.sweep("worst_var", NORMALS, [0.99], output=path)
        assert point.converged and point.lower <= NORMALS_VAR <= point.upper
        monkeypatch.setattr(answer, "solved", None)


@normal_is_lost
def test_a_risk_that_changes_in_a_process_pool(tmp_path):
    path, spawn = tmp_path / "curve.jsonl", multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as pool:
        with pytest.warns(InputWarning, match="solved in this process"):
            (point,) = lpb.sweep("worst_var", NORMALS, [0.99], executor=pool, output=path)
        # Those that arrive whole are left to the worker, so there is no warning.
        for risks, options in (CASES["quantiles"], CASES["monotone"], CASES["copula"]):
            (whole,) = lpb.sweep("worst_var", risks, [0.9], executor=pool, **options)
            assert whole.converged
    assert point.converged and point.lower <= NORMALS_VAR <= point.upper
    assert json.loads(path.read_text().splitlines()[1])["lower"] == point.lower


class Copying(Executor):
    """Runs a copy of each task at once, and lets `alter` change the answer."""

    def __init__(self, alter=lambda answer: answer):
        self.alter = alter

    def submit(self, function, *arguments):
        (future := Future()).set_result(self.alter(copy.deepcopy(function)(*arguments)))
        return future


class Forgetful:
    """A function of `extra` and its arguments, whose `extra` is 0 once it has been sent."""

    def __init__(self, function, extra):
        self.function, self.extra = function, extra

    def __call__(self, x):
        return self.function(self.extra, x)

    def __reduce__(self):
        return Forgetful, (self.function, 0)


def slightly_scaled(extra, u):
    return exponential(u) * (1 + extra)


def heavier_far_out(extra, u):
    return exponential(u) + extra * (u > 1 - 1e-12)


def joint(extra, x):
    return [lpb.Joint((0, 1), FrankCopula(x + extra))]


COINS = [[0, 1]] * 2


@pytest.mark.parametrize(
    "problem",
    [
        {"risks": [Forgetful(slightly_scaled, 1e-9)] * 2},
        {"risks": [Forgetful(heavier_far_out, 1)] * 2},
        {"risks": [Forgetful(lambda extra, u: (2 * extra - 1) * u, 1)] * 2},
        {"risks": Forgetful(lambda extra, x: [[0, x + extra]] * 2, 1), "at": 0.9},
        {"risks": COINS, "at": Forgetful(lambda extra, x: 0.2 + extra * x, 0.5)},
        {"risks": COINS, "given": Forgetful(joint, 1e-7), "at": 0.9},
        {"risks": COINS, "psi": lpb.Monotone(Forgetful(lambda e, x: x[0] + e * x[1], 1), [1, 1])},
    ],
)
def test_any_part_that_changes_on_the_way_is_noticed(problem):
    with pytest.warns(InputWarning, match="1 of the points"):
        sent = lpb.sweep("worst_var", points=[0.9], executor=Copying(), **problem)
    assert sent == lpb.sweep("worst_var", points=[0.9], **problem) and sent.points[0].converged


@pytest.mark.parametrize(
    "alter", [lambda answer: ("0.0.1", answer[1]), lambda answer: [e.point for e in answer[1]]]
)
def test_a_worker_of_another_version_is_not_believed(alter):
    with pytest.warns(InputWarning, match="same versions"):
        assert is_right(lpb.sweep("worst_var", RISKS, [0.5, 0.9], executor=Copying(alter)))


def test_a_changed_function_is_solved_again(tmp_path):
    for weight in (1, 2, 1):
        psi = lpb.Monotone(lambda x, y, weight=weight: x + weight * y, [1, 1])
        (point,) = lpb.sweep("worst_var", COINS, [0.9], psi=psi, output=tmp_path / "curve.jsonl")
        assert point.lower == point.upper == 1 + weight
    assert len((tmp_path / "curve.jsonl").read_text().splitlines()) == 3


def test_the_advice_fits_the_cause(tmp_path):
    with pytest.warns(lpb.ConvergenceWarning, match="time_limit"):
        lpb.sweep("worst_var", [stats.invgamma(3)] * 5, [0.5], time_limit=0, rtol=1e-9)
    for _ in range(2):
        with pytest.warns(lpb.ConvergenceWarning, match="1 are wide. At 0.9") as caught:
            lpb.sweep("worst_tvar", [lambda u: (1 - u) ** -0.5], [0.9], output=tmp_path / "curve")
        assert "rtol" not in str(caught[0].message)


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        "lpbounds.cli.sweep.ProcessPoolExecutor", lambda size, _: sizes.append(size) or Copying()
    )
    monkeypatch.setattr("lpbounds.cli.sweep.sys", type(sys)("sys"))
    monkeypatch.setattr("lpbounds.cli.sweep.sys.platform", "win32", raising=False)
    assert main(["sweep", "worst_var", "--risk", "expon()", "--points", "0.5", "--jobs", "99"]) == 0
    assert sizes == [61]


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_survives_the_loss_of_a_worker(capsys):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        workers = list(client.run(os.getpid).values())

        def kill(done, total):
            if done == 1:
                os.kill(workers[0], signal.SIGKILL)

        executor = client.get_executor()
        assert is_right(
            lpb.sweep("worst_var", RISKS, LEVELS, executor=executor, progress=kill, rtol=1e-5)
        )
        client.wait_for_workers(2)
        assert workers[0] not in client.run(os.getpid).values()
        command = ["sweep", "worst_var", "--risk", "2*expon()", "--range", "0.5", "0.9", "3"]
        assert main([*command, "--json", "--scheduler", cluster.scheduler_address]) == 0
    first, *_ = json.loads(capsys.readouterr().out)["results"]
    assert first["lower"] <= 2 * np.log(4) <= first["upper"]


def test_a_sweep_resumes_under_other_names(tmp_path, monkeypatch):
    path = tmp_path / "curve.jsonl"
    first = lpb.sweep("worst_var", COINS, [0.9], output=path)
    monkeypatch.delattr(answer, "solved")
    assert lpb.sweep("worst_var", dict(zip("ab", COINS, strict=True)), [0.9], output=path) == first

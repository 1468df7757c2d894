"""Sweeps against a closed form, on each kind of executor, and after failures."""

import json
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lpbounds as lpb
from lpbounds import bounds
from lpbounds.cli.main import main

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
    curve = lpb.sweep("worst_var", RISKS, [0.9, 0.90001, 0.99], rtol=0.01)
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

    path, calls, solved = tmp_path / "curve.jsonl", [], bounds.solved
    with pytest.raises(KeyboardInterrupt) as stopped:
        lpb.sweep("worst_var", RISKS, LEVELS, output=path, progress=stop)
    assert len(stopped.value.sweep) == 5
    path.write_bytes(path.read_bytes() + b'{"x": 0.65, "low')
    monkeypatch.setattr(bounds, "solved", lambda *a: calls.append(1) or solved(*a))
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
    path.write_bytes((Path(__file__).parent / "data" / "sweep-1.jsonl").read_bytes())
    monkeypatch.delattr(bounds, "solved")
    assert is_right(lpb.sweep("worst_var", RISKS, [0.5, 0.9], output=path))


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

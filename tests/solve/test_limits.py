"""Time and memory run short without a traceback, and the warning fits the cause."""

import itertools
import time

import numpy as np
import pytest
from oracles import wide_allowed
from scipy import stats

import lpbounds as lpb
from lpbounds.numerics import clock
from lpbounds.solve.means import mean_search
from lpbounds.solve.rearrangement import matrix


@pytest.fixture
def ticks(monkeypatch):
    """A clock that moves only when a test moves it."""
    now = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_a_slow_function_is_left_at_the_deadline(ticks):
    calls = itertools.count()

    def slow(x, y, z):
        next(calls)
        ticks[0] += 0.01
        return max(x, y, z)

    with pytest.warns(lpb.ConvergenceWarning, match="time limit") as caught:
        bracket = lpb.max_expectation([range(150)] * 3, slow, time_limit=1)
    assert next(calls) < 250 and bracket.verify() and "rtol" not in str(caught[0].message)
    with pytest.warns(lpb.ConvergenceWarning, match="time limit"):
        bracket = lpb.worst_var(
            [stats.expon()] * 3, 0.9, psi=lpb.Monotone(slow, [1] * 3), time_limit=1
        )
    assert next(calls) < 500 and bracket.verify()


def test_the_first_witnesses_of_a_mean_keep_to_the_deadline(monkeypatch):
    monkeypatch.setattr(mean_search, "last_float", lambda *a: pytest.fail(str(clock.remaining())))
    with pytest.raises(pytest.fail.Exception) as caught:
        lpb.max_expectation([stats.expon()] * 2, lpb.StopLoss(3), time_limit=0)
    assert float(str(caught.value)) <= 1


@pytest.mark.parametrize("function", [lpb.worst_var, lpb.best_var, lpb.best_tvar])
def test_facts_on_many_risks_build_no_huge_table_and_lose_nothing(function):
    risks, options = [stats.norm(1)] * 10, {"rtol": 0.01, "time_limit": None}
    free = function(risks, 0.95, **options)
    with wide_allowed():
        bracket = function(risks, 0.95, given=[lpb.VarianceAtMost(10)], **options)
    if function is lpb.worst_var:
        assert bracket.upper <= min(free.upper, 1.01 * (10 + np.sqrt(190)))
    else:
        assert bracket.lower >= free.lower


def test_a_step_over_the_budget_is_left_out(monkeypatch):
    monkeypatch.setattr(matrix, "MOST_RANKS", 10)
    assert 2 * np.sqrt(600) - 3 in lpb.worst_var([stats.lomax(2)] * 3, 0.99, rtol=0.01)
    with pytest.warns(lpb.ConvergenceWarning, match="too much memory"):
        # Three cosines a third of a turn apart add to a constant, which only a search finds.
        assert 1.5 in lpb.best_tvar([stats.arcsine()] * 3, 0.9)


def test_a_grid_over_the_budget_is_refused():
    with pytest.raises(lpb.InputError, match="smaller grid"):
        lpb.max_prob_above([stats.expon()] * 10_000, 20_000, grid=20_000)


def test_a_tolerance_is_advised_only_where_it_would_help():
    with pytest.warns(lpb.ConvergenceWarning) as caught:
        lpb.worst_tvar([lambda u: -np.log1p(-u)] * 2, 0.9)
        lpb.max_prob_above([[0.1 + 0.2]], 0.1 + 0.2)
        lpb.worst_var([stats.lomax(2), stats.gamma(3), stats.arcsine()], 0.3, time_limit=0)
    unbounded, tie, late = (str(warning.message) for warning in caught)
    assert "tol" not in unbounded and "tol" not in tie and "Raise time_limit" in late

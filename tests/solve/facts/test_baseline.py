"""Whether the facts moved the bound, and by how much."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lpbounds as lpb
from lpbounds.solve.facts import baseline

COINS = [[0, 1]] * 2
UNCORRELATED = [lpb.Correlation((0, 1), 0, 0)]


@pytest.mark.parametrize(
    ("ask", "at", "free", "shift", "words"),
    [
        # Two uncorrelated coins are independent.
        (lpb.max_prob_above, 2, 0.5, 0.25, "; the facts lower it by 0.25"),
        (lpb.min_prob_above, 1, 0, 0.25, "; the facts raise it by 0.25"),
        (lpb.worst_var, 0.6, 2, 1, "; the facts lower it by 1"),
        (lpb.worst_var, 0.9, 2, 0, "; the facts do not move it"),
        (lpb.best_var, 0.9, 1, 1, "; the facts raise it by 1"),
        (lpb.worst_tvar, 0.5, 2, 0.5, "; the facts lower it by 0.5"),
        (lpb.best_tvar, 0.5, 1, 0.5, "; the facts raise it by 0.5"),
    ],
)
def test_the_effect_is_proved_printed_and_saved(ask, at, free, shift, words, tmp_path):
    bracket = ask(COINS, at, given=UNCORRELATED)
    least, most = bracket.moved_by
    assert free in bracket.without_facts and least <= shift <= most <= least + 1e-6
    assert bracket.moved is (shift > 0) and repr(bracket).endswith(words)
    assert words[2:] in bracket._repr_html_()
    lpb.save_proof(bracket, tmp_path / "proof")
    loaded = lpb.load_proof(tmp_path / "proof")
    assert loaded.moved_by == bracket.moved_by and loaded.verify()


def test_without_facts_nothing_is_said():
    bracket = lpb.worst_var(COINS, 0.6, given=[])
    assert (bracket.without_facts, bracket.moved, bracket.moved_by) == (None, None, None)
    assert ";" not in repr(bracket)


def test_facts_that_rule_nothing_out_move_nothing():
    bracket = lpb.worst_var([stats.expon()] * 3, 0.9, given=[lpb.VarianceAtMost(10)])
    assert bracket.moved is False and bracket.moved_by == (0, 0) and bracket.verify()


@pytest.mark.parametrize(
    ("ends", "free", "converged", "moved", "words"),
    [
        ((-math.inf, 9), (9, 9.5), False, None, "whether the facts lower it is undecided"),
        ((5, 9), (9, 9.5), False, None, "is undecided (4.5 at most)"),
        ((-math.inf, 7), (9, 9.5), False, True, "lower it by at least 2"),
        ((6, 7), (9, 9.5), False, True, "lower it by 2 to 3.5"),
        ((9, 9.001), (9, 9.002), True, False, "do not move it, to within 0.002"),
        ((9, 9), (9, 9 + 1e-11), False, False, "do not move it, to within 1e-11"),
        ((6, 7), (math.inf, math.inf), True, True, "make it finite"),
        ((6, math.inf), (math.inf, math.inf), False, None, "undecided"),
        ((math.inf, math.inf), (math.inf, math.inf), True, False, "do not move it"),
    ],
)
def test_only_what_the_ends_prove_is_said(ends, free, converged, moved, words):
    found = lpb.worst_var(COINS, 0.6, given=UNCORRELATED)
    free = replace(found.without_facts, lower=free[0], upper=free[1])
    bracket = replace(found, lower=ends[0], upper=ends[1], converged=converged, without_facts=free)
    assert bracket.moved is moved and repr(bracket).endswith(words)


def test_a_false_bracket_without_facts_is_caught(tmp_path):
    found = lpb.worst_var(COINS, 0.6, given=UNCORRELATED)
    forged = replace(found, without_facts=replace(found.without_facts, lower=3.0, upper=3.0))
    lpb.save_proof(forged, tmp_path / "proof")
    for check in (forged.verify, lambda: lpb.load_proof(tmp_path / "proof")):
        with pytest.raises(lpb.VerificationError):
            check()


def test_a_search_that_left_no_such_bracket_gets_one_and_survives_ctrl_c(monkeypatch):
    # The law of the count settles this without a look at the question without facts.
    assert lpb.worst_var(COINS, 0.6, given=UNCORRELATED).moved_by == (1, 1)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(baseline, "open_search", interrupt)
    with pytest.raises(lpb.Interrupted) as stop:
        lpb.worst_var(COINS, 0.6, given=UNCORRELATED)
    assert stop.value.bracket.upper == 1


@pytest.mark.parametrize("ask", [lpb.worst_var, lpb.best_var, lpb.best_tvar])
def test_the_search_without_facts_runs_once_and_is_that_of_the_plain_call(ask, monkeypatch):
    columns, opened = np.random.default_rng(0).lognormal(size=(3, 200)), []
    for kind in (baseline.EventBaseline, baseline.MeanBaseline):
        monkeypatch.setattr(kind, "_open", lambda b, first=kind._open: opened.append(first(b)))
    found = ask(list(columns), 0.9, given=[lpb.AsObserved([0, 1])], rtol=0.01).without_facts
    plain = ask(list(columns), 0.9, rtol=0.01)
    assert len(opened) == 1 and (found.lower, found.upper) == (plain.lower, plain.upper)


@pytest.mark.parametrize(("ask", "at"), [(lpb.worst_var, 0.99), (lpb.best_tvar, 0.9)])
def test_beside_long_groups_it_waits_until_it_is_read(ask, at, monkeypatch, tmp_path):
    columns = dict(zip("abcd", np.random.default_rng(0).gamma(2, size=(4, 2**15)), strict=True))
    plain, searches, later = ask(columns, at, rtol=0.02), [], baseline._later
    monkeypatch.setattr(baseline, "_USUAL_SECONDS", 60)
    groups = [lpb.AsObserved(["a", "b"]), lpb.AsObserved(["c", "d"])]
    sent = pickle.loads(pickle.dumps(ask(columns, at, given=groups, rtol=0.02)))  # noqa: S301
    monkeypatch.setattr(baseline, "_later", lambda *a: searches.append(1) or later(*a))
    bracket = ask(columns, at, given=groups, rtol=0.02)
    for column in columns.values():
        column[:] = 0
    assert bracket.converged and bracket.verify() and not searches
    lpb.save_proof(bracket, tmp_path / "proof")
    for found in (bracket, sent, lpb.load_proof(tmp_path / "proof")):
        free = found.without_facts
        assert (free.lower, free.upper, free.names) == (plain.lower, plain.upper, tuple("abcd"))
        assert found.moved and found.verify()
    assert len(searches) == 1

"""Brackets that close on a known fraction, compared exactly, so that rounding inward shows."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import lpbounds as lpb
from lpbounds.certificates.facts.stars import star_of
from lpbounds.copulas import Independence
from lpbounds.questions.facts import fact_question
from lpbounds.solve.facts.cell_lp import event_witness
from lpbounds.solve.facts.stars import StarSearch
from lpbounds.solve.facts.trees import tree_witness

COIN, UNIFORM = [0, 0, 1], stats.uniform()
COINS, POINTS = [COIN] * 2, [[[0, 0], [0, 0], [1, 1]]] * 2
ABOVE, PAIR = [lpb.CopulaAtLeast(Independence())], [lpb.Joint((0, 1), Independence())]
SQUARES = lpb.Monotone(lambda x, y: x * x + y * y, [1, 1])
CASES = {
    "atoms, above": (lpb.max_prob_above, COINS, 1, {}, "2/3"),
    "atoms, below": (lpb.min_prob_below, COINS, 1, {}, "1/3"),
    "continuous, above": (lpb.max_prob_above, [UNIFORM] * 2, 0.75, {"psi": "max"}, "1/2"),
    "continuous, below": (lpb.min_prob_below, [UNIFORM] * 2, 0.75, {"psi": "min"}, "3/4"),
    "continuous VaR": (lpb.worst_var, [UNIFORM], 0.75, {"rtol": 1e-8}, "3/4"),
    "product": (lpb.worst_var, [[1, 3]] * 2, 0.75, {"psi": "product"}, "9"),
    "ratio": (lpb.best_var, [[1, 2], [3]], 0.25, {"psi": "ratio"}, "1/3"),
    "monotone": (lpb.max_prob_above, COINS, 1, {"psi": SQUARES}, "2/3"),
    "worst TVaR, atoms": (lpb.worst_tvar, COINS, 0.5, {}, "4/3"),
    "worst TVaR, closed form": (lpb.worst_tvar, [stats.lomax(2)] * 3, 0.75, {}, "9"),
    "best TVaR": (lpb.best_tvar, COINS, 0.25, {}, "8/9"),
    "largest premium": (lpb.max_expectation, COINS, lpb.StopLoss(1), {}, "1/3"),
    "least premium": (lpb.min_expectation, COINS, lpb.StopLoss(0.5), {}, "1/3"),
    "any function": (lpb.max_expectation, COINS, lambda x, y: x * y, {}, "1/3"),
    "copula bound": (lpb.max_prob_above, COINS, 1, {"given": ABOVE}, "5/9"),
    "tree": (lpb.max_prob_above, [COIN] * 3, 3, {"given": PAIR}, "1/9"),
    "cells": (lpb.max_prob_above, COINS, 2, {"given": [lpb.Correlation((0, 1), -1, 0)]}, "1/9"),
    "TVaR on cells": (lpb.worst_tvar, COINS, 0.75, {"given": PAIR}, "13/9"),
    "vectors, above": (lpb.max_prob_above, POINTS, (1, 1), {}, "2/3"),
    "vectors, below": (lpb.min_prob_below, POINTS, (1, 1), {}, "1/3"),
}


@pytest.mark.parametrize("name", CASES)
def test_both_ends_are_rounded_outward(name):
    function, risks, argument, options, truth = CASES[name]
    bracket = function(risks, argument, **options)
    assert Fraction(bracket.lower) <= Fraction(truth) <= Fraction(bracket.upper)
    assert bracket.width < 1e-7


def on_slabs(question, edges, s, inner):
    return StarSearch(question, star_of(question), inner).attempt(s, len(edges[0]))[0]


@pytest.mark.parametrize("make", [event_witness, tree_witness, on_slabs])
def test_coarse_cells_are_rounded_outward(make):
    """Two independent uniforms add to 3/2 or more with probability 1/8."""
    question, edges = (
        fact_question("max_prob_above", [UNIFORM] * 2, 1.5, "sum", PAIR),
        (np.linspace(0, 1, 12),) * 2,
    )
    coupling, dual = (make(question, edges, Fraction(3, 2), inner) for inner in (True, False))
    assert 0 < coupling.proves() <= 1 / 8 <= dual.proves() < 1 / 4
    # The checks round for themselves, so a witness that claims too much gains nothing.
    assert replace(coupling, threshold=Fraction(17, 10)).mass() <= 0.3**2 / 2
    assert replace(dual, threshold=Fraction(14, 10)).mass() >= 0.6**2 / 2


def test_a_level_curve_and_a_lattice_are_rounded_outward():
    assert 7 / 16 in lpb.max_prob_above([UNIFORM] * 2, 1.5, given=ABOVE, rtol=1e-6)
    squares = [lpb.examples.uniform_cube(2)] * 2
    bracket = lpb.max_prob_above(squares, (1.5, 1.25), atol=0.1)
    assert 3 / 8 in bracket
    higher = replace(bracket.coupling.question, s=(1.6, 1.35))
    assert replace(bracket.coupling, question=higher).proves() <= 0.4 * 0.65

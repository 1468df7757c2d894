"""Margins that underflow, or are rounded away, must not let an end pass the truth."""

import math

import numpy as np
import pytest
from scipy import stats

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.means.convex import Comonotonic
from lpbounds.certificates.vectors.lattices import LatticeDual
from lpbounds.model.dependence.closed_forms import Independence
from lpbounds.questions.asking import question_for


@pytest.mark.filterwarnings("ignore::lpbounds.ConvergenceWarning")
def test_a_small_term_beside_a_whole_one_does_not_reach_the_decimal_that_their_sum_prints_as():
    """1 + x is 1.001016378402709961, so both small risks are needed."""
    x, given = 4263 / 2**22, lpb.Joint((1, 2), Independence())
    risks = [[1], [0, x], [0, x]]
    assert 0.25 in lpb.max_prob_above(risks, 1.00101637840271, given=given, time_limit=0.5)


def test_a_lattice_of_vectors_gains_nothing_from_a_step_that_underflows():
    """The event is certain. The first risk's steps of 1.4 of the least float are rounded to 1."""
    risks = [np.array([[0.0, 0.0]]), np.array([[0.0, 1.0]])]
    question = question_for("max_prob_above", risks, (0, -5), "sum", None)
    firsts = np.floor(1.4 * np.arange(11)) - 13, np.arange(1.0, 12)
    edges = tuple((x * math.ulp(0.0), np.array([-9.0, -8.0])) for x in firsts)
    heights = tuple(np.outer(np.arange(12) >= k, np.ones(3, dtype=np.int64)) for k in (11, 1))
    with pytest.raises(lpb.VerificationError, match="below the threshold"):
        gate.outer_end(question, LatticeDual(question, edges, heights))


def test_a_slight_mass_proves_no_premium_beyond_the_largest_total():
    risks, premium = [[0, 3.04e-24]] * 2, lpb.StopLoss(6.1e-24)
    question = question_for("max_expectation", risks, premium, "sum", None)
    assert gate.inner_end(question, Comonotonic(question, 64, 1e-300)) == 0


@pytest.mark.parametrize(
    ("ask", "truth"), [(lpb.min_expectation, 1 / 6), (lpb.max_expectation, 1 / 3)]
)
def test_a_product_keeps_the_covariance_of_a_factor_whose_variance_underflows(ask, truth):
    assert truth * 1e-70 in ask([stats.uniform(0, 1e-170), stats.uniform(0, 1e100)], lpb.Product())


def test_a_curve_whose_slopes_underflow_is_not_taken_for_flat():
    f = lpb.Convex(lambda s: (s / 1e150) ** 2 * 1e-200)
    assert 4e-200 / 3 in lpb.max_expectation([stats.uniform(0, 1e150)] * 2, f)


@pytest.mark.parametrize("first", [1e-8, 1e8])
def test_a_product_of_many_factors_does_not_leave_the_floats_on_the_way(first):
    risks = [[first]] * 50 + [[1 / first]] * 50 + [[1, 2]] * 2
    assert 2 in lpb.min_expectation(risks, lpb.Product(), rtol=1e-12)

"""Facts on second moments, where the total or a variance is too flat for floats."""

import itertools

import pytest
from oracles import holds
from scipy import stats

import lpbounds as lpb

pytestmark = pytest.mark.filterwarnings("ignore::lpbounds.ConvergenceWarning")


def test_layers_that_are_exhausted_in_the_whole_event():
    """Uniform risks that all pass 0.3 together, in over a tenth, can still have a steady sum."""
    risks, cap = [stats.uniform()] * 3, lpb.VarianceAtMost(0.1)
    assert holds(lpb.worst_var(risks, 0.9, psi=lpb.Layers(0, 0.3), given=cap, rtol=1e-2), 0.9)


def test_atoms_whose_variance_underflows():
    """Rising together meets the facts, and gives a median of 3e-170."""
    given = [lpb.Correlation(pair, 0.9, 1) for pair in itertools.combinations(range(3), 2)]
    bracket = lpb.worst_var([[0, 1e-170, 3e-170]] * 3, 0.5, given=given, time_limit=0.5)
    assert bracket.lower == pytest.approx(3e-170, rel=1e-9, abs=0)

"""Inputs that are right but unusual, and warnings that name the fix."""

import numpy as np
import pytest
from scipy import stats

import lpbounds as lpb
from lpbounds.model.dependence.copula import as_copula


def test_a_function_of_small_counts():
    bracket = lpb.max_expectation([stats.binom(5, 0.01)] * 2, lambda x, y: x * y)
    assert bracket.converged and 5 * 0.01 * 0.99 + 0.05**2 in bracket


@pytest.mark.parametrize("vectorized", [None, True])
def test_a_function_that_uses_vectorize(vectorized):
    f = np.vectorize(lambda x, y: 2.5 if x + y == 198 else 0)
    for function in (f, lambda x, y: f(x, y)):
        assert 0.025 in lpb.max_expectation([range(100)] * 2, function, vectorized=vectorized)


def test_a_copula_that_its_library_cannot_sample():
    frank = pytest.importorskip("statsmodels.distributions.copula.api").FrankCopula(-0.5, k_dim=3)
    with pytest.raises(lpb.InputError, match="cannot be sampled"):
        as_copula(frank).sample(3, 3)


def test_the_warning_names_the_fix():
    class Exponential(stats.rv_continuous):
        def _cdf(self, x):
            return -np.expm1(-x)

    with pytest.warns(lpb.ConvergenceWarning, match="_stats or _munp"):
        lpb.worst_tvar([Exponential(a=0)], 0.9)
    with pytest.warns(lpb.ConvergenceWarning, match="np.where"):
        lpb.worst_var([lambda u: u**2 if u > 0.5 else 0.0] * 3, 0.9, time_limit=0)

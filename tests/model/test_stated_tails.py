"""What other libraries' objects state about their tails, and counts that rescale SciPy's."""

import math
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import wide_allowed
from scipy import stats

import lpbounds as lpb

EXPON_TVAR = 1 + math.log(10)


def object_of(law, **stated):
    return SimpleNamespace(cdf=lambda x: law.cdf(x), ppf=lambda u: law.ppf(u), **stated)


@pytest.mark.parametrize(
    ("risk", "tvar"),
    [
        (NormalDist(), stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1),
        (object_of(stats.expon(), mean=lambda: 1.0), EXPON_TVAR),
        (object_of(stats.expon(5), mean=1.0, var=1.0), 5 + EXPON_TVAR),
        (object_of(stats.pareto(1.5), mean=3.0, var=math.inf), 3 * 10 ** (2 / 3)),
    ],
)
def test_stated_moments_bound_the_tail(risk, tvar):
    bracket = lpb.worst_tvar([risk], 0.9, rtol=0.01)
    assert bracket.converged and tvar in bracket


@pytest.mark.parametrize(
    "risk",
    [
        object_of(stats.expon()),
        object_of(stats.expon(), mean=0.9, var=0.5),
        object_of(stats.expon(), mean=lambda: 1 / 0, var=lambda level: 3.0),
        object_of(stats.expon(), support=lambda: (0, 5)),
        # Quadrature gives such numbers for integrals that diverge.
        object_of(stats.pareto(1), mean=28.0, var=1e12),
    ],
)
def test_statements_that_do_not_fit_are_set_aside(risk):
    with pytest.warns(lpb.ConvergenceWarning, match="give your object a method mean"):
        assert lpb.worst_tvar([risk], 0.9).upper == math.inf


@pytest.mark.parametrize("factor", [0.998, 0.99999, 1.00001, 1.002])
def test_estimated_moments_widen_the_bracket(factor):
    with wide_allowed():
        tvar = lpb.worst_tvar([object_of(stats.expon(), mean=factor)], 0.9999, time_limit=0.2)
        risk = object_of(stats.expon(), mean=1.0, var=factor)
        least, _ = lpb.correlation_range(risk, stats.expon(), time_limit=0.3)
    assert 1 + math.log(1e4) in tvar and tvar.upper < math.inf
    assert 1 - math.pi**2 / 6 in least


def test_the_moments_before_a_truncation_are_not_taken_for_those_after_it():
    law = stats.truncnorm(-3.5, np.inf, loc=3.5)
    with wide_allowed():
        square = lpb.max_expectation(
            [object_of(law, mean=3.5, var=1.0)] * 2, lpb.Convex(np.square), time_limit=0.3
        )
        tvar = lpb.worst_tvar([object_of(law, mean=3.5)], 0.9, time_limit=0.2)
    assert 4 * law.moment(2) in square
    assert law.expect(lb=law.isf(0.1), conditional=True) in tvar


def test_a_stated_support_serves_where_the_ppf_shows_none():
    def ppf(u):
        return np.where(u < 1, u, np.inf)

    risk = SimpleNamespace(cdf=lambda x: np.clip(x, 0, 1), ppf=ppf, support=(0, 1))
    assert 0.95 in (bracket := lpb.worst_tvar([risk], 0.9)) and bracket.converged


class ZeroModified:
    """Below 0, its cdf is the formula's constant."""

    def __init__(self, law, p_zero):
        self._dist, self.p_zero = law, p_zero

    def cdf(self, x):
        return 1 - (1 - self.p_zero) * self._dist.sf(np.floor(x)) / self._dist.sf(0)

    def ppf(self, u):
        return self._dist.isf((1 - u) / (1 - self.p_zero) * self._dist.sf(0))


@pytest.mark.parametrize("p_zero", [0, 0.05, 0.6])
@pytest.mark.parametrize("law", [stats.poisson(2), stats.binom(4, 0.5)])
def test_zero_modified_counts(law, p_zero):
    risk, k = ZeroModified(law, p_zero), np.arange(60)
    probs = np.diff(risk.cdf(k), prepend=0)
    tvar = min(d + probs @ np.maximum(k - d, 0) / 0.1 for d in k)
    assert lpb.worst_tvar([risk] * 2, 0.9).upper == pytest.approx(2 * tvar, rel=1e-3)
    square = lpb.max_expectation([risk] * 2, lpb.Convex(np.square))
    assert square.converged and 4 * probs @ k**2 in square
    assert 1 in lpb.correlation_range(risk, risk)[1]


def test_a_count_with_another_cdf_is_not_read_as_the_one_that_it_holds():
    risk = object_of(stats.poisson(3), _dist=stats.poisson(2))
    with wide_allowed():
        assert stats.poisson(3).ppf(0.99) in lpb.worst_var([risk], 0.99)

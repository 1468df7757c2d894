import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats
from statsmodels.distributions.copula.api import ClaytonCopula, FrankCopula, GaussianCopula

import lpbounds as lpb
from lpbounds.copulas import Comonotonic, Countermonotonic, Frank, Independence, Pareto

POINTS = np.random.default_rng(0).random((200, 3))
PAIRS = POINTS[:, :2]


def test_against_statsmodels():
    assert Frank(3).cdf(POINTS) == pytest.approx(FrankCopula(3, k_dim=3).cdf(POINTS), abs=1e-12)
    for delta in (-4, 0.5):
        assert Frank(delta).cdf(PAIRS) == pytest.approx(FrankCopula(delta).cdf(PAIRS), abs=1e-12)
    survival = PAIRS.sum(axis=1) - 1 + ClaytonCopula(2).cdf(1 - PAIRS)
    assert Pareto(0.5).cdf(PAIRS) == pytest.approx(survival, abs=1e-12)


@pytest.mark.parametrize(
    ("copula", "limit"),
    [
        *((c, Comonotonic()) for c in (Frank(1e9), Pareto(1e-9))),
        *((c, Independence()) for c in (Frank(0), Frank(1e-9), Frank(-1e-9), Pareto(1e9))),
        (Frank(-1e9), Countermonotonic()),
    ],
)
def test_extreme_parameters_give_the_limits(copula, limit):
    assert copula.cdf(PAIRS) == pytest.approx(limit.cdf(PAIRS), abs=1e-7)
    assert copula.conditional(*PAIRS.T) == pytest.approx(limit.conditional(*PAIRS.T), abs=1e-7)
    assert stats.kstest(copula.sample(2000, rng=0)[:, 1], "uniform").pvalue > 1e-4


@pytest.mark.parametrize("copula", [Frank(5), Frank(-2), Frank(900), Pareto(0.3), Pareto(0.002)])
def test_conditionals_densities_and_samples_follow_the_cdf(copula):
    u, v = PAIRS.T
    slope = (copula.cdf(np.c_[u + 1e-7, v]) - copula.cdf(np.c_[u - 1e-7, v])) / 2e-7
    assert copula.conditional(v, u) == pytest.approx(slope, abs=1e-6)
    density = (copula.conditional(v + 1e-7, u) - copula.conditional(v - 1e-7, u)) / 2e-7
    assert copula._density(u, v) == pytest.approx(density, abs=1e-5)
    points = PAIRS if getattr(copula, "delta", 1) < 0 else POINTS
    sample = copula.sample(20_000, points.shape[1], rng=0)
    assert (sample[:, None] <= points).all(axis=2).mean(axis=0) == pytest.approx(
        copula.cdf(points), abs=0.012
    )


@pytest.mark.parametrize(
    "borrowed",
    [FrankCopula(3), pv.Bicop.from_family(pv.BicopFamily.frank, parameters=np.array([[3.0]]))],
)
def test_other_libraries_give_the_same_brackets(borrowed):
    for facts in (
        lambda c: [lpb.Joint((0, 1), c), lpb.Joint((2, 0), c)],
        lambda c: [lpb.CopulaAtLeast(c)],
    ):
        risks = [stats.expon()] * (len(facts(borrowed)) + 1)
        theirs, ours = (
            lpb.max_prob_above(risks, 6, given=facts(c), rtol=0.01) for c in (borrowed, Frank(3))
        )
        assert theirs.lower <= ours.upper and ours.lower <= theirs.upper and theirs.verify()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Pareto(-1), "positive"),
        (lambda: Frank(-1).cdf([0.5] * 3), "not a copula of 3"),
        (lambda: Frank(1).cdf([2, 0.5]), "from 0 to 1"),
        (lambda: lpb.CopulaAtLeast("frank"), "not a copula"),
        (lambda: lpb.CopulaAtLeast(GaussianCopula(np.eye(4) / 2 + 0.5, k_dim=4)), "simulation"),
    ],
)
def test_bad_copulas(call, message):
    with pytest.raises(lpb.InputError, match=message):
        call()

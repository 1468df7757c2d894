from dataclasses import dataclass

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats
from statsmodels.distributions.copula import api as sm
from statsmodels.distributions.copula.api import ClaytonCopula, FrankCopula, GaussianCopula

import lpbounds as lpb
from lpbounds.copulas import Comonotonic, Countermonotonic, Frank, Independence, Pareto
from lpbounds.model.dependence.bilinear import Bilinear
from lpbounds.model.dependence.conditional import Conditional, Slabs
from lpbounds.model.dependence.copula import Pair, as_copula
from lpbounds.model.risks.conversion import as_marginal

POINTS = np.random.default_rng(0).random((200, 3))
PAIRS = POINTS[:, :2]


@dataclass
class Farlie:
    """A family that no library here has. Like any plain dataclass, it cannot be hashed."""

    theta: float
    bias: float = 0
    k_dim = 2

    def cdf(self, u):
        return u.prod(axis=1) * (1 + self.theta * (1 - u).prod(axis=1)) + self.bias


class Noisy:
    k_dim = 2

    def cdf(self, u):
        return u.prod(axis=1) + 1e-9 * np.random.default_rng().random(len(u))


def bicop(family, *parameters):
    return pv.Bicop.from_family(family, parameters=np.array(parameters, dtype=float)[:, None])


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


@pytest.mark.parametrize("make", [FrankCopula, lambda delta: bicop(pv.BicopFamily.frank, delta)])
def test_other_libraries_give_the_same_brackets(make):
    borrowed = make(3)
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
        (lambda: as_copula(pv.Vinecop.from_dimension(3)), "Vinecop.*simulation"),
        (lambda: as_copula(sm.StudentTCopula(np.eye(3), 4, k_dim=3)), "simulation"),
        (lambda: as_copula(Noisy()), "Noisy.*simulation"),
        (lambda: as_copula(FrankCopula()), "FrankCopula: its parameters are missing"),
        (lambda: as_copula(GaussianCopula([[2, 1], [1, 2]])), "ones on the diagonal"),
        (lambda: as_copula(sm.StudentTCopula(0.5, 0.2)), "StudentTCopula.*df"),
        (lambda: lpb.Joint((0, 1, 2), ClaytonCopula(-0.6, k_dim=3)), "not a copula of 3"),
        (lambda: lpb.Joint((0, 1, 2), FrankCopula(-0.7, k_dim=3)), "not a copula of 3"),
        (
            lambda: as_copula(sm.ExtremeValueCopula(sm.depfunc_ev.AsymMixed(), (2, 0))),
            "not a copula",
        ),
        (lambda: as_copula(Farlie(1, bias=1e-8)).cdf([0.3, 1]), "accurate to 1e-10"),
        (lambda: Bilinear(np.array([0, 1.0]), np.array([[1, 1], [1, 1.01]])), "marginal densities"),
    ],
)
def test_bad_copulas(call, message):
    with pytest.raises(lpb.InputError, match=message):
        call()


def both_large(copula, p):
    coins = [lpb.Discrete([0, 1], [1 - p, p])] * 2
    return lpb.max_prob_above(coins, 2, given=[lpb.Joint((0, 1), copula)])


@pytest.mark.parametrize("make", [sm.StudentTCopula, lambda *p: bicop(pv.BicopFamily.student, *p)])
def test_fractional_degrees_of_freedom(make):
    law = stats.t(2.5)
    top = law.isf(0.01)
    truth = law.expect(
        lambda x: stats.t(3.5).sf((top - x / 2) / np.sqrt(0.75 * (2.5 + x * x) / 3.5)),
        lb=top,
        epsabs=1e-14,
    )
    bracket = both_large(make(0.5, 2.5), 0.01)
    assert truth == pytest.approx(0.00358544, abs=5e-9)
    assert truth in bracket and bracket.converged and bracket.verify()


@pytest.mark.parametrize("delta", [20, 25, 35])
def test_strong_dependence_in_other_libraries(delta):
    truth = -np.log1p(np.expm1(-delta / 128) ** 2 / np.expm1(-delta)) / delta
    for source in (FrankCopula(delta), bicop(pv.BicopFamily.frank, delta)):
        assert truth in (bracket := both_large(source, 1 / 128)) and bracket.converged


def test_parameters_are_read_when_the_copula_is_passed():
    vine, frank, other = bicop(pv.BicopFamily.frank, 3), FrankCopula(3), Farlie(1)
    before = [as_copula(source) for source in (vine, frank, other)]
    assert before[:2] == [as_copula(vine), as_copula(frank)]
    vine.parameters, frank.args, other.theta = np.array([[-3.0]]), (-3,), -1
    for old, source in zip(before, (vine, frank, other), strict=True):
        new = as_copula(source)
        assert len({old, new}) == 2 and old.cdf([0.5, 0.5]) > 0.25 > new.cdf([0.5, 0.5])


def test_subclasses_count_for_what_they_compute():
    class Named(FrankCopula):
        def __init__(self):
            super().__init__(30)

    class Changed(FrankCopula):
        def cdf(self, u, args=()):
            return Farlie(1).cdf(u)

    assert as_copula(Named()).cdf(PAIRS) == pytest.approx(Frank(30).cdf(PAIRS), abs=1e-14)
    assert as_copula(Changed(30)).cdf(PAIRS) == pytest.approx(Farlie(1).cdf(PAIRS), abs=1e-14)


def test_limits_and_special_cases_of_other_libraries():
    discrete = bicop(pv.BicopFamily.frank, 3)
    discrete.var_types = ["d", "c"]
    for source, same in [
        (discrete, Frank(3)),
        (bicop(pv.BicopFamily.gaussian, 1), Comonotonic()),
        (bicop(pv.BicopFamily.student, -1, 3), Countermonotonic()),
        (GaussianCopula(k_dim=3), Independence()),
        (sm.IndependenceCopula(3), Independence()),
        (FrankCopula(-0.69, k_dim=3), FrankCopula(-0.69, k_dim=3)),
    ]:
        points = POINTS[:, : getattr(source, "k_dim", 2)]
        source = lpb.Joint(range(points.shape[1]), source).law
        assert source.cdf(points) == pytest.approx(same.cdf(points), abs=1e-14)


@pytest.mark.parametrize(
    "source", [ClaytonCopula(2, 3), ClaytonCopula(-0.5, 3), sm.GumbelCopula(2.5, 3)]
)
def test_samples_of_more_than_two_risks(source):
    sample = (copula := as_copula(source)).sample(20_000, 3, rng=0)
    assert (sample[:, None] <= POINTS).all(axis=2).mean(axis=0) == pytest.approx(
        copula.cdf(POINTS), abs=0.012
    )


def test_nothing_is_claimed_of_conditionals_without_a_theorem():
    student = Pair(as_copula(bicop(pv.BicopFamily.student, 0.99, 50)), (False, False))
    unknown = Pair(as_copula(Farlie(1)), (False, False))
    assert not student.copula._is_monotone and not unknown.copula._is_monotone
    slabs, row, b = Slabs(unknown, np.array([0, 0.5, 1]), False, 0.0), np.array(0), np.array(0.5)
    assert (slabs.at_least(row, b), slabs.at_most(row, b)) == (0, 1)
    assert 5 / 16 in both_large(Farlie(1), 0.5)


def test_a_conditional_that_turns_inside_a_slab_is_enclosed():
    pair = Pair(as_copula(sm.StudentTCopula(0, 3)), (False, False))
    slabs, row, b = Slabs(pair, np.array([0, 0.1, 0.9, 1]), False, 0.0), np.array(1), np.array(0.2)
    middle = stats.t(4).cdf(stats.t(3).ppf(0.2) * np.sqrt(4 / 3))
    assert middle - 1e-9 <= slabs.at_least(row, b) <= middle < pair.given(b, np.array(0.1)) - 0.05


def test_conditional_laws_of_different_slabs_are_not_pooled():
    leaf, pair = as_marginal(stats.expon(), "leaf"), Pair(Frank(3), (True, True))
    slabs = [Slabs(pair, np.array([0, 0.5, 1]), averaged, 0.0) for averaged in (True, False)]
    laws = [Conditional(leaf, own, k, True) for own in slabs for k in (0, 1, 1)]
    assert len({law.key for law in laws}) == 4

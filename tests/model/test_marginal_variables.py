"""SciPy's newer random variables, and users' own families, keep their finite TVaRs."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import lpbounds as lpb
from lpbounds.model.risks.conversion import as_marginal

NORMAL, GAMMA = stats.Normal(), stats.make_distribution(stats.gamma)
WEIBULL, CHI2 = stats.make_distribution(stats.weibull_min), stats.make_distribution(stats.chi2)
LOGNORMAL, EXPON = stats.make_distribution(stats.lognorm), stats.make_distribution(stats.expon)
z, gamma_isf = stats.norm.isf, special.gammainccinv

# Each with its quantile at the tail probability u.
VARIABLES = [
    (stats.exp(0.5 * NORMAL + 1), lambda u: math.exp(0.5 * z(u) + 1)),
    (10 ** stats.Normal(mu=0, sigma=0.3), lambda u: 10 ** (0.3 * z(u))),
    (0.5 ** (1 - 2 * NORMAL), lambda u: 0.5 ** (1 - 2 * z(u))),
    (NORMAL**2, lambda u: z(u / 2) ** 2),
    ((3 * NORMAL) ** 2, lambda u: 9 * z(u / 2) ** 2),
    (stats.Normal(mu=1, sigma=2) ** 3, lambda u: (1 + 2 * z(u)) ** 3),
    (GAMMA(a=2.0) ** 2, lambda u: gamma_isf(2, u) ** 2),
    (stats.log(3 * GAMMA(a=2.0)), lambda u: math.log(3 * gamma_isf(2, u))),
    (stats.log(2 * EXPON()), lambda u: math.log(-2 * math.log(u))),
    (stats.log(2 * WEIBULL(c=3.0)), lambda u: math.log(2) + math.log(-math.log(u)) / 3),
    (stats.log(2 * LOGNORMAL(s=3.0)), lambda u: math.log(2) + 3 * z(u)),
    (stats.log(1 + GAMMA(a=2.0)), lambda u: math.log1p(gamma_isf(2, u))),
    (stats.log(abs(NORMAL)), lambda u: math.log(z(u / 2))),
    (1 / GAMMA(a=5.0), lambda u: 1 / special.gammaincinv(5, u)),
    (3 / CHI2(df=9.0), lambda u: 1.5 / special.gammaincinv(4.5, u)),
    (1 / (2 * WEIBULL(c=4.0)), lambda u: 0.5 * (-math.log1p(-u)) ** -0.25),
    (stats.truncate(NORMAL, lb=6), lambda u: z(u * special.ndtr(-6))),
    (stats.truncate(2 * NORMAL + 1, lb=41), lambda u: 1 + 2 * z(u * special.ndtr(-20))),
    (stats.truncate(GAMMA(a=1.0), lb=20), lambda u: 20 - math.log(u)),
]


@pytest.mark.parametrize(("variable", "isf"), VARIABLES)
def test_transformed_variables_have_a_finite_tvar(variable, isf):
    truth = integrate.quad(lambda t: isf(0.01 * math.exp(-t)) * math.exp(-t), 0, 60, epsrel=1e-12)[
        0
    ]
    bracket = lpb.worst_tvar([variable] * 2, 0.99, rtol=0.01)
    assert bracket.converged and 2 * truth in bracket


@pytest.mark.parametrize(
    "variable",
    [NORMAL, 1 - 2 * NORMAL, 2 * stats.Uniform(a=1, b=3), 2 * GAMMA(a=3.0), 2**NORMAL, NORMAL**2],
)
def test_known_families_are_recognised(variable):
    marginal, u = as_marginal(variable, "x"), np.array([0.01, 0.5, 0.9])
    assert marginal.known is not None
    assert marginal.at_least(variable.iccdf(u)) == pytest.approx(u)


def test_a_shift_that_cancels_keeps_its_digits():
    variable = 3 * stats.Normal(mu=1000000.1, sigma=1e-9) - 3000000.3
    assert 0.5 in lpb.max_prob_above([variable], 0)


class Exponential(stats.rv_continuous):
    def _cdf(self, x):
        return -np.expm1(-x)


class Geometric(stats.rv_discrete):
    def _pmf(self, k):
        return 0.5**k


@pytest.mark.parametrize(
    ("family", "start", "mean", "square", "truth"),
    [(Exponential, 0, 1, 2, 1 + math.log(8)), (Geometric, 1, 2, 6, 5)],
)
def test_a_formula_for_the_mean_makes_a_users_tvar_finite(family, start, mean, square, truth):
    with pytest.warns(lpb.ConvergenceWarning):
        assert lpb.worst_tvar([family(a=start)], 0.875).upper == math.inf
    for fix in (
        {"_stats": lambda self: (mean, None, None, None)},
        {"_stats": lambda self: (mean, square - mean**2, None, None)},
        {"_munp": lambda self, n: [1, mean, square][n]},
    ):
        bracket = lpb.worst_tvar([type("Fixed", (family,), fix)(a=start)], 0.875)
        assert bracket.converged and truth in bracket
    bracket = lpb.worst_tvar([family(a=start, b=80)], 0.875)
    assert bracket.converged and truth in bracket

"""Finite means that a heavy tail, a pole or a failing formula could make look infinite."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from oracles import wide_allowed
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.model.families import tail_bounds
from lpbounds.questions.asking import question_for
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.means.rough_rows import offer_rough_rows
from lpbounds.solve.settings import Settings

LEAST, MOST = lpb.min_expectation, lpb.max_expectation
EXPON, UNIFORM, NO_MEAN = stats.expon(), stats.uniform(), stats.lomax(0.9)
LOG, LOG1P, SQUARE = lpb.Concave(np.log), lpb.Concave(np.log1p), lpb.Convex(np.square)
SOFTPLUS = lpb.Convex(lambda s: math.log(1 + math.exp(s)))


def mean_of(of_tail):
    return integrate.quad(lambda t: of_tail(math.exp(-t)) * math.exp(-t), 0, 300, limit=200)[0]


@pytest.mark.parametrize(
    ("ask", "risks", "f", "truth"),
    [
        (LEAST, [NO_MEAN] * 3, LOG1P, mean_of(lambda u: math.log1p(3 * NO_MEAN.isf(u)))),
        (LEAST, [NO_MEAN] * 4, lpb.Concave(np.sqrt), 1.8 * special.beta(1.5, 0.4)),
        (LEAST, [lambda u: -np.log1p(-u)] * 3, lpb.Concave(lambda s: 1 - np.exp(-s)), 3 / 4),
        (MOST, [stats.pareto(1.5), stats.pareto(3.1)], lpb.Product(), 93),
        (MOST, [stats.pareto(3.05)] * 3, lpb.Product(), 61),
        (MOST, [stats.lomax(2.05)] * 3, SQUARE, 18 / 1.05 / 0.05),
        (MOST, [EXPON] * 3, lpb.Convex(lambda s: np.exp(0.32 * s)), 25),
        (MOST, [stats.lomax(3)], SOFTPLUS, mean_of(lambda u: np.logaddexp(0, u ** (-1 / 3) - 1))),
        (MOST, [stats.betaprime(2, 3)] * 3, SQUARE, 27),
        (MOST, [stats.Mixture([stats.Normal(), stats.Normal(mu=3, sigma=2)])] * 3, SQUARE, 63),
        (MOST, [EXPON] * 2, lpb.Convex(lambda s: s * np.log(s)), 2 * math.log(2) + 0.8455687),
        (MOST, [[0, 1]] * 2, lpb.Convex(lambda s: s * math.log(s)), math.log(2)),
        (LEAST, [stats.beta(2, 2)] * 3, LOG, math.log(3) - 5 / 6),
        (LEAST, [stats.uniform(-0.5)] * 2, LOG1P, math.log(2) - 1),
        (LEAST, [UNIFORM] * 2, lpb.Concave(lambda s: math.log(2 - s)), math.log(2) - 1),
        (MOST, [[0, 1, 2]] * 3, LOG, math.log(3)),
        (MOST, [[0, 2], [0, 3]], LOG, math.log(6) / 2),
        (MOST, [NormalDist()] * 3, SQUARE, 9),
        (MOST, [stats.norm(10, 1)] * 3, lpb.Product(), 1030),
        (MOST, [[0, 0, 2], [0, 0, 3], [0, 0, 5]], LOG, math.log(30) / 3),
    ],
)
def test_finite_means_have_finite_ends(ask, risks, f, truth):
    bracket = ask(risks, f, rtol=0.02)
    assert bracket.converged and truth in bracket and bracket.verify()


def test_peels_bound_a_concave_function_of_risks_without_a_mean():
    """With falling densities, one risk is large and the others small, or the total is constant."""
    from scipy import optimize

    def total(u):
        return NO_MEAN.isf(u) + 2 * NO_MEAN.ppf(2 * u)

    def middle(c):
        return 3 * integrate.quad(NO_MEAN.isf, c, 1 - 2 * c)[0] / (1 - 3 * c)

    c = optimize.brentq(lambda c: total(c) - middle(c), 0.01, 0.33)
    truth = 3 * c * mean_of(lambda u: math.log1p(total(c * u))) + (1 - 3 * c) * math.log1p(total(c))
    bracket = MOST([NO_MEAN] * 3, LOG1P, rtol=0.01)
    assert bracket.converged and truth in bracket
    with wide_allowed():
        mirrored = lpb.Concave(lambda s: np.log1p(-s))
        assert truth in MOST([NO_MEAN] * 3, mirrored, psi=lpb.WeightedSum([-1] * 3), rtol=0.01)


@pytest.mark.parametrize(
    ("risks", "f"),
    [
        ([NO_MEAN] * 3, lpb.Concave(lambda s: s**0.9)),
        ([stats.lomax(0.4)] * 2, lpb.Concave(np.sqrt)),
        ([lambda u: 1 / (1 - u)] * 2, LOG1P),
        ([stats.lomax(3)] * 2, lpb.Convex(lambda s: s + np.exp(s - 1e5))),
        ([stats.lomax(3)] * 2, lpb.Convex(lambda s: max(s, 1e-303 * math.exp(s)))),
        ([stats.pareto(1.5), stats.pareto(3)], lpb.Product()),
        ([UNIFORM] * 2, lpb.Convex(lambda s: 1 / (2 - s))),
    ],
)
def test_means_that_are_infinite_or_unknown_get_no_upper_end(risks, f):
    with wide_allowed():
        assert MOST(risks, f, time_limit=0.3).upper == math.inf


@pytest.mark.parametrize(("wealth", "scale"), [(1e3, 1), (1e9, 1e-5), (2e13, 1)])
def test_a_pole_is_not_taken_for_a_limit_in_any_units(wealth, scale):
    utility = lpb.Concave(lambda s: scale * math.log(wealth - s))
    with wide_allowed():
        assert LEAST([[0, wealth / 2]] * 2, utility).lower == -math.inf


@pytest.mark.parametrize(
    ("values", "g", "truth"),
    [
        ([0, 0.5, 1], lambda s: s * math.log(s), math.log(4) / 3),
        ([1e6, 1e6 + 1], lambda s: (s - 2e6) * math.log(s - 2e6), math.log(2)),
        ([0.25, 0.5], lambda s: math.sqrt(1 - s) * math.log(1 - s), -math.log(2) / 8**0.5),
    ],
)
def test_a_limit_lies_in_the_bracket_however_slowly_it_is_reached(values, g, truth):
    bracket = MOST([values] * 2, lpb.Convex(g))
    assert bracket.converged and truth in bracket


def test_a_formula_that_cancels_near_its_limit_is_told_so():
    with pytest.raises(lpb.InputError, match="expm1"):
        MOST([UNIFORM] * 2, lpb.Convex(lambda s: (1 - np.exp(-s)) / s))
    bracket = MOST([[0, 1]] * 2, lpb.Convex(lambda s: -np.expm1(-s) / s))
    assert (3 - math.exp(-2)) / 4 in bracket and bracket.converged


@pytest.mark.parametrize(
    ("risk", "at_least"),
    [([0, 1, 1000], 1000), (stats.uniform(0, 600), 616), (stats.expon(scale=200), 432)],
)
def test_nothing_is_assumed_beyond_an_overflow_among_likely_or_bounded_totals(risk, at_least):
    tower = lpb.Convex(lambda s: np.log(1 + np.exp(s)) + np.maximum(s - 1000, 0))
    with pytest.warns(lpb.ConvergenceWarning, match="overflows beyond the total 709.8"):
        bracket = MOST([risk] * 2, tower)
    assert 0 < bracket.lower <= at_least and bracket.upper == math.inf


@pytest.mark.parametrize(
    ("values", "g", "truth"),
    [
        ([0, 1, 2], lambda s: -np.log(s) - np.log(6 - s), -math.log(9)),
        ([0, 1, 2], lambda s: s * s if s <= 4.5 else math.inf, 9),
        ([-300, 0, 300], np.exp, 1),
    ],
)
def test_infinite_values_that_the_best_coupling_avoids_are_not_refused(values, g, truth):
    with wide_allowed():
        assert truth in LEAST([values] * 3, lpb.Convex(g), time_limit=0.3)


def test_a_pole_that_no_coupling_avoids_leaves_no_lower_end():
    with wide_allowed():
        assert MOST([[0, 0, 0, 1]] * 3, LOG).lower == -math.inf
        assert LEAST([[0, 1, 2]] * 3, LOG).lower == -math.inf
    bracket = MOST([[0, 1, 2]] * 3, LOG)
    together = replace(bracket.coupling, places=np.array([0, 13, 26]), weights=np.full(3, 0.3))
    with pytest.raises(lpb.VerificationError, match="does not avoid"):
        gate.inner_end(bracket._question, together)


def test_a_whole_power_is_not_taken_to_grow_faster():
    with wide_allowed():
        bracket = MOST([stats.lomax(2.01)] * 2, SQUARE, time_limit=0.3)
    assert 8 / 1.01 / 0.01 in bracket and bracket.upper < math.inf


def test_a_rare_negative_factor_counts_into_the_width():
    rare = lpb.Discrete([-1000, 1], [1e-6, 1 - 1e-6])
    with wide_allowed():
        assert 1 - 1001e-6 in MOST([rare, [1], [1]], lpb.Product(), time_limit=0.3)


def test_a_nan_inside_the_range_is_still_refused():
    with pytest.raises(lpb.InputError, match="NaN"):
        MOST([[-1, 0, 1]] * 2, lpb.Convex(lambda s: s * np.log(s)))


@pytest.mark.parametrize("side", ["UPPER", "LOWER", "RECIPROCAL"])
def test_each_listed_family_lies_within_its_far_quantiles(side):
    examples, depths = dict([*distcont, *distdiscrete]), np.geomspace(0.05, 9, 12)
    examples |= {"truncexpon": (4,), "truncnorm": (0, np.inf), "truncpareto": (2, np.inf)}
    examples |= {"tukeylambda": (-0.3,), "triang": (0.3,)}
    for name, bound in getattr(tail_bounds, side).items():
        if name not in examples:
            continue
        family, shapes = getattr(stats, name), examples[name]
        named = dict(zip((family.shapes or "").split(", "), shapes, strict=False))
        tail = bound(**named) if side == "RECIPROCAL" else bound(*shapes)
        x = tail(depths)
        with np.errstate(all="ignore"):
            points = {"LOWER": -x * (1 + 1e-12), "RECIPROCAL": 1 / x}.get(side)
            beyond = family.sf(x, *shapes) if points is None else family.cdf(points, *shapes)
        assert (beyond <= np.exp(-depths) * (1 + 1e-7)).all(), name
        logs = tail.log_reach(np.linspace(1, 300, 50))
        assert (np.diff(np.exp(logs) if tail.is_light else logs, 2) < 1e-7).all(), name


@pytest.mark.parametrize("ask", [LEAST, MOST])
def test_many_risks_have_finite_ends_from_a_few_rows(ask):
    scales = np.linspace(1, 2, 40)
    risks = [law(scale=scale) for scale in scales for law in (stats.norm, stats.expon)]
    risks += [lpb.Discrete([0, scale], [0.75, 0.25]) for scale in scales]
    incumbents = Incumbents(question_for(ask.__name__, risks, SQUARE, "sum", ()), Settings())
    offer_rough_rows(incumbents)
    lower, upper = incumbents.ends

    def total(u):
        return scales.sum() * (stats.norm.isf(u) - math.log(u) + (u < 0.25))

    together = integrate.quad(lambda u: total(u) ** 2, 0, 1, points=[0.25])[0]
    assert together <= upper < 1.3 * together
    reached = together if ask is MOST else (1.25 * scales.sum()) ** 2
    assert 0.8 * reached < lower <= reached

"""Edges at which a guess, a snap to digits or a tolerance would put the truth outside a bracket."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import holds, wide_allowed
from scipy import stats
from statsmodels.distributions.copula.api import GaussianCopula

import lpbounds as lpb
from lpbounds.copulas import Comonotonic, Frank, Independence
from lpbounds.numerics.affine import affine

POISSON = lpb.Discrete(np.arange(26), stats.poisson(2).pmf(np.arange(26)))
COIN = lpb.Discrete([0, 1], [0.7, 0.3])


def contains(bracket, truth):
    assert bracket.verify()
    lower, upper = (x if np.isinf(x) else Fraction(repr(x)) for x in (bracket.lower, bracket.upper))
    return lower <= Fraction(truth) <= upper


@pytest.mark.parametrize("order", [1, -1])
def test_every_bound_on_the_copula_counts(order):
    facts = [lpb.CopulaAtLeast(GaussianCopula(0.2)), lpb.CopulaAtMost(GaussianCopula(0.4))][::order]
    with wide_allowed():
        bracket = lpb.worst_tvar([stats.lognorm(0.5)] * 2, 0.99, given=facts, time_limit=1)
    assert bracket.lower <= 6.45 <= bracket.upper and bracket.verify()


def test_tiny_atoms_do_not_shift_the_cells():
    bracket = lpb.max_prob_above([POISSON] * 2, 4, given=[lpb.Correlation((0, 1), 0.8, 0.9)])
    assert holds(bracket, 0.693994, 1e-6) and bracket.converged and bracket.verify()
    rare = lpb.Discrete([2, 4], [1e-20, 1])
    assert 7 in lpb.worst_var([rare, [3]], 0.9, given=[lpb.Joint((0, 1), Independence())])


@pytest.mark.parametrize("function", [lpb.max_prob_above, lpb.max_prob_below])
@pytest.mark.parametrize("fact", [lpb.Correlation((0, 1), 0, 0), lpb.CopulaAtLeast(Independence())])
def test_tiny_atoms_are_no_contradiction(function, fact):
    k = np.arange(11)
    risk = lpb.Discrete(k, stats.binom(10, 0.01).pmf(k))
    with wide_allowed():
        bracket = function([risk] * 2, 1, given=[fact])
    both = stats.binom(20, 0.01)
    independent = both.sf(0) if function is lpb.max_prob_above else both.cdf(1)
    assert independent <= bracket.upper < independent + 0.02 and bracket.width < 1e-4


def test_a_fact_is_met_exactly():
    with wide_allowed():
        bracket = lpb.max_prob_above([[0, 1, 1e5]] * 2, 1, given=[lpb.Correlation((0, 1), 1, 1)])
    assert contains(bracket, Fraction(2, 3)) and bracket.lower > 0.666


@pytest.mark.parametrize(
    ("risks", "facts", "truth"),
    [
        # P(both) = 0.3 * 0.5 + 0.2 * sqrt(0.21 * 0.25), which no table of fractions gives.
        ([COIN, [0, 1]], [lpb.Correlation((0, 1), 0.2, 0.2)], 0.15 + 0.2 * 0.0525**0.5),
        ([COIN] * 2, [lpb.Correlation((0, 1), 1, 1)], 0.3),
        ([COIN] * 2, [lpb.VarianceAtMost(0.24)], 0),
        ([COIN] * 2, [lpb.CopulaAtLeast(Independence()), lpb.CopulaAtMost(Independence())], 0.09),
        ([COIN] * 3, [lpb.Joint(p, Comonotonic()) for p in [(0, 1), (1, 2), (2, 0)]], 0.3),
        ([[0, 1]] * 3, [lpb.Joint(p, Independence()) for p in [(0, 1), (1, 2), (2, 0)]], 0.25),
        ([COIN] * 3, [lpb.Joint(p, Frank(1e-9)) for p in [(0, 1), (1, 2), (2, 0)]], 0.09),
    ],
)
def test_facts_without_slack_still_converge(risks, facts, truth):
    bracket = lpb.max_prob_above(risks, len(risks), given=facts, atol=1e-8)
    assert holds(bracket, truth, 1e-9) and bracket.verify()


def test_values_that_cancel_are_no_contradiction():
    risks = [[0, 1], [12000000373.41, 12000000737.85]]
    with wide_allowed():
        bracket = lpb.worst_var(risks, 0.5, given=[lpb.VarianceAtMost(33022.1584)])
    assert contains(bracket, "12000000374.41")


def opaque(function):
    """The same function, in a form whose operations cannot be followed."""
    return lambda x: function(np.asarray(x))


@pytest.mark.parametrize("form", [lambda f: f, opaque])
@pytest.mark.parametrize("vectorized", [None, False])
def test_a_function_of_one_point_never_gets_a_batch(form, vectorized):
    def payoff(x):
        return x[0] + np.maximum(x[1:] - 98, 0).sum()

    mean = lpb.max_expectation([range(1, 101)] * 2, form(payoff), vectorized=vectorized)
    assert contains(mean, "50.53") and mean.converged
    psi = lpb.Monotone(
        form(lambda x: np.sort(x)[-1] + np.sort(x)[-2]), [1] * 3, vectorized=vectorized
    )
    two = lpb.max_prob_above([lpb.Discrete([0, 100], [0.99, 0.01])] * 3, 200, psi=psi)
    assert contains(two, "0.015") and two.converged


def test_a_search_that_a_batch_misleads_recovers():
    psi = lpb.Monotone(opaque(lambda x: x[0] + x[1] + np.maximum(x[1] - 0.9999, 0).sum()), [1, 1])
    assert 0.5 in lpb.max_prob_above([stats.uniform()] * 2, 1.5, psi=psi, rtol=0.01)


@pytest.mark.parametrize("vectorized", [None, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: np.column_stack([x, y]).prod(axis=1),
        opaque(lambda x: x[0, :] * x[1, :]),
        opaque(lambda x: x[:, 0] * x[:, 1]),
    ],
)
def test_a_function_of_batches_only(function, vectorized):
    assert 2 in lpb.max_expectation([[1, 2], [0, 2]], function, vectorized=vectorized)


@pytest.mark.parametrize(
    ("function", "vectorized", "message"),
    [
        (lambda x: x[0] + x[1].sum(), True, "not vectorized"),
        (lambda x, y: max(x, y), True, "must take an array"),
        (lambda x: x[:, 0], False, "failed"),
        (lambda x, y: x, "yes", "True, False or None"),
    ],
)
def test_a_false_claim_about_batches_is_refused(function, vectorized, message):
    with pytest.raises(lpb.InputError, match=message):
        lpb.max_expectation([[1, 2], [1, 3]], function, vectorized=vectorized)


def test_a_layer_is_worked_out_in_decimals():
    above = lpb.max_prob_above([[12000000901.23]], 901.23, psi=lpb.Layers(12e9))
    assert (above.lower, above.upper) == (1, 1)
    assert contains(lpb.worst_var([[12000000657.96]], 0.5, psi=lpb.Layers(12e9)), "657.96")
    long = 2.6999999999999997
    assert contains(
        lpb.worst_var([[long]], 0.5, psi=lpb.WeightedSum([1000])), Fraction(long) * 1000
    )
    counts = lpb.max_prob_above(
        [stats.poisson(2, loc=10**9)], 0.3, psi=lpb.Layers(1e9, weights=0.1)
    )
    assert stats.poisson(2).sf(2) in counts


NUMBERS = st.one_of(
    st.builds(lambda k, e: float(f"{k}e{e}"), st.integers(-(10**15), 10**15), st.integers(-20, 3)),
    st.builds(lambda k: k / 100, st.integers(-(10**5), 10**5)),
    st.floats(-1e20, 1e20),
)


@settings(max_examples=300)
@given(st.lists(NUMBERS, min_size=9, max_size=12), NUMBERS, st.one_of(NUMBERS, st.just(1 / 3)))
def test_no_short_decimal_lies_between_a_term_and_its_true_value(values, start, weight):
    def meant(x):
        return Fraction(f"{x:.15g}") if float(f"{x:.15g}") == x else Fraction(x)

    weight = abs(weight) if abs(weight) > 1e-30 else 1.0
    simple = Fraction(weight).limit_denominator(10**6)
    is_simple = meant(weight) == Fraction(weight) and weight <= 1 and float(simple) == weight
    factor = simple if is_simple else meant(weight)
    values = [*values, start, start + 0.25, float(np.nextafter(start, 1e30))]
    for x, y in zip(values, affine(np.array(values), start, weight).tolist(), strict=True):
        truth, short = factor * (meant(x) - meant(start)), Fraction(f"{y:.15g}")
        if 0 < abs(truth) < 1e-290:
            continue
        assert abs(Fraction(y) - truth) <= abs(truth) * Fraction(1, 2**51)
        if float(short) == y:
            assert truth == short
        else:
            assert (truth - short) * (Fraction(y) - short) > 0


def test_the_allowance_for_rounding_goes_by_the_terms():
    risks, psi = [[100000.1, 100000.3], [100000.0, 100000.2]], lpb.WeightedSum([1, -1])
    assert contains(lpb.best_tvar(risks, 0.5, psi=psi), "0.1")
    assert contains(lpb.min_expectation(risks, lpb.StopLoss(0), psi=psi), "0.1")


def test_a_product_of_many_zeros():
    bracket = lpb.max_prob_above([lpb.Discrete([0, 2], [0.99, 0.01])] * 600, 0, psi="product")
    assert (bracket.lower, bracket.upper) == (1, 1)


def test_a_long_float_at_the_edge_of_a_layer_leaves_the_tie_open():
    with wide_allowed():
        bracket = lpb.max_prob_below([[0.1 + 0.2]], 0, psi=lpb.Layers(0.3))
    assert (bracket.lower, bracket.upper) == (0, 1)


@pytest.mark.parametrize("total", [lambda x: x.sum(), lambda x: x @ np.ones(8), np.add.reduce])
def test_a_function_keeps_its_own_last_digit(total):
    truth = 0.5 * (total(np.full(8, 0.1)) >= 0.8)
    assert truth in lpb.max_expectation([[0, 0.1]] * 8, lambda x: 1.0 * (total(x) >= 0.8))


THREE, CURVED = lpb.Discrete([0, 1, 5], [0.7, 0.2, 0.1]), Frank(3)
FEW_CLAIMS = lpb.Discrete(np.arange(16), stats.poisson(2).pmf(np.arange(16)))


@pytest.mark.parametrize(
    ("risks", "s", "facts", "truth"),
    [
        ([THREE] * 3, 6, [lpb.Joint((0, 1), CURVED), lpb.Correlation((1, 2), 0.2, 0.2)], 0.275561),
        (
            [THREE] * 3,
            6,
            [
                lpb.Joint((0, 1), Comonotonic()),
                lpb.Joint((1, 2), CURVED),
                lpb.Joint((0, 2), CURVED),
            ],
            0.134419,
        ),
        ([THREE] * 2, 6, [lpb.Joint((0, 1), CURVED), lpb.CopulaAtLeast(CURVED)], 0.093278),
        ([THREE] * 2, 6, [lpb.CopulaAtMost(CURVED), lpb.CopulaAtLeast(CURVED)], 0.093278),
        (
            [FEW_CLAIMS, FEW_CLAIMS, THREE],
            8,
            [lpb.Joint(pair, Independence()) for pair in [(0, 1), (1, 2), (0, 2)]],
            0.202987,
        ),
    ],
)
def test_curved_copulas_and_tiny_atoms_without_slack(risks, s, facts, truth):
    bracket = lpb.max_prob_above(risks, s, given=facts)
    assert holds(bracket, truth, 1e-6) and bracket.verify()


def test_many_repeats_are_added_without_a_drift():
    rows = np.repeat([[1.0, 1.0], [0.0, 0.0]], [90_000, 10_000], axis=0)
    assert contains(lpb.max_prob_above([rows, rows], (2, 2)), "0.9")
    weights = np.where(rows[:, 0] == 1, np.pi, np.e)
    probs = weights / weights.sum()
    one, zero = Fraction(probs[0]) * 9, Fraction(probs[-1])
    mean = lpb.max_expectation([lpb.Discrete(rows[:, 0], probs)], lambda x: x[0])
    assert contains(mean, one / (one + zero))


def test_numbers_that_floats_do_not_hold():
    with pytest.raises(lpb.InputError, match="no float holds"):
        lpb.max_expectation([[10**17 + 1], [10**17]], lambda x, y: x - y)
    with pytest.raises(lpb.InputError, match="no float holds"):
        lpb.max_expectation([[10**17 + 1]], lpb.StopLoss(1), psi=lpb.Layers(1e17, 2))
    layer = lpb.Layers(np.float32([0.1]), [np.float32(0.7)])
    assert lpb.worst_var([[5]], 0.5, psi=layer).upper == 0.7


def test_a_var_of_zero_converges():
    assert 0 in lpb.worst_var([stats.norm()], 0.5)


def test_a_value_in_doubt_at_the_edge_of_an_idle_layer():
    with pytest.warns(lpb.ConvergenceWarning, match="tie in doubt"):
        bracket = lpb.best_var([[2.6999999999999997]], 0.5, psi=lpb.Layers(2.7, 0.3))
    assert 0 in bracket and bracket.width < 1e-14

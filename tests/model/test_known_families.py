"""The closed forms of the known families, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lpbounds as lpb
from lpbounds.model.families import known
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.questions.events import event_question

# SciPy's name: the survival function and the density, of z and the shape.
LAWS = {
    "genpareto": (lambda z, c: (1 + c * z) ** (-1 / c), lambda z, c: (1 + c * z) ** (-1 / c - 1)),
    "lomax": (lambda z, a: (1 + z) ** -a, lambda z, a: a * (1 + z) ** (-a - 1)),
    "pareto": (lambda z, a: z**-a, lambda z, a: a * z ** (-a - 1)),
    "lognorm": (lambda z, s: mp.ncdf(-mp.log(z) / s), lambda z, s: mp.npdf(mp.log(z), 0, s) / z),
    "gamma": (
        lambda z, a: mp.gammainc(a, z, regularized=True),
        lambda z, a: z ** (a - 1) * mp.exp(-z) / mp.gamma(a),
    ),
    "chi2": (
        lambda z, k: mp.gammainc(k / 2, z / 2, regularized=True),
        lambda z, k: (z / 2) ** (k / 2 - 1) * mp.exp(-z / 2) / mp.gamma(k / 2) / 2,
    ),
    "weibull_min": (lambda z, c: mp.exp(-(z**c)), lambda z, c: c * z ** (c - 1) * mp.exp(-(z**c))),
    "fisk": (lambda z, c: 1 / (1 + z**c), lambda z, c: c * z ** (c - 1) / (1 + z**c) ** 2),
    "t": (
        lambda z, v: (
            (z < 0)
            + mp.sign(z or 1) * mp.betainc(v / 2, 0.5, 0, v / (v + z * z), regularized=True) / 2
        ),
        lambda z, v: (1 + z * z / v) ** (-(v + 1) / 2) / mp.sqrt(v) / mp.beta(v / 2, 0.5),
    ),
    "expon": (lambda z: mp.exp(-z), lambda z: mp.exp(-z)),
    "rayleigh": (lambda z: mp.exp(-z * z / 2), lambda z: z * mp.exp(-z * z / 2)),
    "gibrat": (lambda z: mp.ncdf(-mp.log(z)), lambda z: mp.npdf(mp.log(z)) / z),
    "norm": (lambda z: mp.ncdf(-z), mp.npdf),
    "cauchy": (lambda z: mp.atan2(1, z) / mp.pi, lambda z: 1 / (mp.pi * (1 + z * z))),
    "logistic": (lambda z: 1 / (1 + mp.exp(z)), lambda z: mp.sech(z / 2) ** 2 / 4),
    "laplace": (
        lambda z: (z < 0) + mp.sign(z or 1) * mp.exp(-abs(z)) / 2,
        lambda z: mp.exp(-abs(z)) / 2,
    ),
    "uniform": (lambda z: 1 - z, lambda z: mp.mpf(1)),
}
# E[Z; Z > z], or any function with the same differences.
PARTIAL_MEANS = {
    "genpareto": lambda z, c: (1 + c * z) ** (-1 / c) * (z + 1) / (1 - c),
    "lomax": lambda z, a: (1 + z) ** -a * (a * z + 1) / (a - 1),
    "pareto": lambda z, a: a * z ** (1 - a) / (a - 1),
    "lognorm": lambda z, s: mp.exp(s * s / 2) * mp.ncdf(s - mp.log(z) / s),
    "gamma": lambda z, a: mp.gammainc(a + 1, z) / mp.gamma(a),
    "chi2": lambda z, k: 2 * mp.gammainc(k / 2 + 1, z / 2) / mp.gamma(k / 2),
    "weibull_min": lambda z, c: mp.gammainc(1 + 1 / c, z**c),
    "fisk": lambda z, c: mp.betainc(1 - 1 / c, 1 + 1 / c, 0, 1 / (1 + z**c)),
    "t": lambda z, v: LAWS["t"][1](z, v) * (v + z * z) / (v - 1),
    "expon": lambda z: (1 + z) * mp.exp(-z),
    "rayleigh": lambda z: mp.sqrt(2) * mp.gammainc(1.5, z * z / 2),
    "gibrat": lambda z: mp.exp(0.5) * mp.ncdf(1 - mp.log(z)),
    "norm": mp.npdf,
    "cauchy": lambda z: -mp.log(1 + z * z) / (2 * mp.pi),
    "logistic": lambda z: z / (1 + mp.exp(z)) + mp.log(1 + mp.exp(-z)),
    "laplace": lambda z: (1 + abs(z)) * mp.exp(-abs(z)) / 2,
    "uniform": lambda z: (1 - z * z) / 2,
}
SHAPES = {
    "genpareto": (-0.99, -0.3, 1e-9, 0.999999, 1.39, 100),
    "lomax": (0.01, 1.000001, 2, 1e6),
    "pareto": (0.1, 2.5, 1e6),
    "lognorm": (0.01, 1, 10),
    "gamma": (0.05, 0.9, 3, 47.3, 500),
    "chi2": (0.1, 7),
    "weibull_min": (0.1, 0.8, 3, 50),
    "fisk": (1.01, 3, 50),
    "t": (1.01, 3, 29.5, 500),
}
CASES = [(name, shapes) for name in LAWS for shapes in [(s,) for s in SHAPES.get(name, ())] or [()]]
TAILS = np.array([1 - 1e-9, 0.999, 0.9, 0.55, 0.3, 0.01, 1e-3, 1e-6, 1e-15, 1e-60])


def bulk_of(risks, psi="sum", quantity="worst_var"):
    return event_question(quantity, risks, 0.9, psi).portfolio.bulk


def points_of(bulk):
    x = np.unique(bulk.isf(TAILS[:, None]))
    return x[(x > bulk.bottom) & (x < bulk.top) & (np.abs(x) < 1e150) & (np.abs(x) > 1e-150)]


def misses(name, shapes):
    """The functions of which an enclosure misses the true value at some point."""
    bulk, exact = bulk_of([getattr(stats, name)(*shapes)]), [*map(mp.mpf, shapes)]
    sf, pdf = LAWS[name]
    x = points_of(bulk)[:, None]
    tails = bulk.tail_bounds(x)
    enclosures = {
        "tail": (tails, lambda k: sf(z[k], *exact)),
        "density": (bulk.density_bounds(x), lambda k: pdf(z[k], *exact)),
        "area": (bulk.area_bounds(x[:-1], x[1:], tails[1][:-1]), lambda k: rest(k) - rest(k + 1)),
    }
    z = [*map(mp.mpf, x[:, 0].tolist())]

    def rest(k):
        return PARTIAL_MEANS[name](z[k], *exact) - z[k] * sf(z[k], *exact)

    with mp.workdps(100):
        return {
            what
            for what, ((low, high), true) in enclosures.items()
            for k in range(len(low))
            if (what != "density" or x[k] >= bulk.falls_from)
            and not low[k, 0] <= true(k) <= high[k, 0]
        }


@pytest.mark.parametrize(("name", "shapes"), CASES)
def test_a_tenth_of_the_allowed_error_is_enough(name, shapes, monkeypatch):
    monkeypatch.setattr("lpbounds.model.marginals.bulk.ERROR", known.ERROR / 10)
    assert not misses(name, shapes)


def test_a_wrong_formula_would_be_seen(monkeypatch):
    right = known.Gamma.partial_mean
    monkeypatch.setattr(known.Gamma, "partial_mean", lambda *given: right(*given) * (1 + 1e-8))
    assert misses("gamma", (3,)) == {"area"}


@pytest.mark.parametrize(("name", "shapes"), CASES)
def test_the_density_is_monotone_on_each_side_of_the_mode(name, shapes):
    bulk, exact = bulk_of([getattr(stats, name)(*shapes)]), [*map(mp.mpf, shapes)]
    modes = [
        m * f for m in bulk.falls_from[np.isfinite(bulk.falls_from)] for f in (0.999, 1, 1.001)
    ]
    x = np.union1d(points_of(bulk), [m for m in modes if m > bulk.bottom])
    with mp.workdps(60):
        rises = np.diff([LAWS[name][1](mp.mpf(point), *exact) for point in x.tolist()])
    assert (rises[x[:-1] >= bulk.falls_from] <= 0).all()
    assert (rises[x[1:] <= bulk.rises_until] >= 0).all()


def test_a_shape_beyond_the_tested_range_takes_the_general_path():
    assert bulk_of([stats.gamma(501), stats.expon()]) is None
    assert bulk_of([stats.gamma(500), stats.expon()]) is not None


@given(
    risk=st.sampled_from([stats.lomax(2.5, 1, 3), stats.lognorm(0.7), stats.norm(2, 3)]),
    p_zero=st.sampled_from([0, 0.4]),
    deductible=st.sampled_from([0, 0.5, 2]),
    limit=st.sampled_from([3, np.inf]),
    weight=st.sampled_from([1, 0.3, -2]),
)
def test_layers_and_zeros_agree_with_scipy(risk, p_zero, deductible, limit, weight):
    p_zero *= risk.support()[0] >= 0
    law = lpb.ZeroInflated(p_zero, risk) if p_zero else risk
    bulk: Bulk = bulk_of([law], lpb.Layers(deductible, limit, weight))
    paid = np.array([[0.1], [1.0], [2.9]])
    beyond = (1 - p_zero) * risk.sf(paid + deductible)
    tails = beyond if weight > 0 else 1 - beyond
    assert bulk.at_least(weight * paid) == pytest.approx(tails, rel=1e-9)
    assert (bulk.at_least(weight * paid) <= tails).all()
    assert (bulk.above(weight * paid) >= tails).all()
    if limit < np.inf:
        layer = np.linspace(deductible, deductible + limit, 2001)
        mean = weight * (1 - p_zero) * np.trapezoid(risk.sf(layer), layer)
        assert bulk.bottom + bulk.premium_bounds(bulk.bottom)[1] == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("weight", [1, -1, -1e30])
@pytest.mark.parametrize(("name", "shapes"), CASES)
def test_a_short_area_lies_between_its_rectangles(name, shapes, weight):
    bulk = bulk_of([getattr(stats, name)(*shapes, scale=10)], lpb.WeightedSum([weight]))
    low = np.append(points_of(bulk), bulk.bottom[np.isfinite(bulk.bottom)])[:, None, None]
    high = low + np.maximum(np.abs(low), 1e-240) * np.geomspace(1e-16, 1e-2, 43)[:, None]
    least, most = bulk.area_bounds(low + 0 * high, high, bulk.above(low))
    assert (most >= (high - low) * bulk.at_least(high)).all()
    assert (least <= (high - low) * bulk.above(low)).all()


@pytest.mark.parametrize(("name", "shapes"), CASES)
def test_quantiles_fall_all_the_way(name, shapes):
    tails = np.array([0, 1e-300, 1e-250, 1e-100, *TAILS[::-1], 1])[:, None]
    for quantity in ("worst_var", "best_var"):
        x = bulk_of([getattr(stats, name)(*shapes)], quantity=quantity).isf(tails)
        assert (x[1:] <= x[:-1]).all()

"""The real packages, each of which is tried only if it is installed."""

import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lpbounds as lpb

PAGE = (Path(__file__).parents[2] / "docs" / "qrmtools.md").read_text()


@pytest.fixture(autouse=True)
def only_our_warnings_count(tmp_path, monkeypatch):
    # aggregate writes to the home folder when it is imported.
    monkeypatch.setenv("HOME", str(tmp_path))
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", lpb.ConvergenceWarning)
        yield


def example_of(package, folder):
    pytest.importorskip(package)
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", PAGE, re.S) if f"from {package} " in c)
    (script := folder / "example.py").write_text(code)
    return runpy.run_path(script)


def is_stored(risks, path):
    bracket = lpb.worst_var(risks, 0.99)
    lpb.save_proof(bracket, path / "proof")
    totals = bracket.coupling.sample(5000, 0).sum(axis=1)
    reaches = np.mean(totals >= bracket.lower) > 0.005
    return reaches and bracket.verify() and lpb.load_proof(path / "proof").lower == bracket.lower


def test_gemact(tmp_path):
    made = example_of("gemact", tmp_path)
    model, severity = made["model"], made["severity"]
    for risk in (model, model.ppf, model.dist[0]):
        assert model.ppf(0.99) in lpb.worst_var([risk], 0.99)
    assert severity.model.ppf(0.99) in lpb.worst_var([severity], 0.99)
    assert is_stored([model, severity], tmp_path)


def test_gemacts_own_distributions():
    laws = pytest.importorskip("gemact").distributions
    # Its ppf leaves out the location, and its cdf does not.
    assert 5 + 10 * np.log(100) in lpb.worst_var([laws.Exponential(theta=0.1, loc=5)], 0.99)
    for law in (
        laws.GenBeta(2, 3, 1.5, 10),
        laws.PWL([0, 1, 20], [0, 0.5, 1]),
        laws.ZTPoisson(mu=2),
    ):
        assert float(law.ppf(0.99)) in lpb.worst_var([law], 0.99)
    assert 10 + 10 * np.log(100) in lpb.worst_tvar([laws.Exponential(theta=0.1)], 0.99)
    # Its mean leaves out the location too.
    assert 15 + 10 * np.log(100) in lpb.worst_tvar([laws.Exponential(theta=0.1, loc=5)], 0.99)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Poisson", {"mu": 2}),
        ("Binom", {"n": 10, "p": 0.3}),
        ("Geom", {"p": 0.3}),
        ("NegBinom", {"n": 3, "p": 0.4}),
        ("Logser", {"p": 0.6}),
    ],
)
def test_gemacts_counts_with_another_mass_at_zero(name, parameters):
    laws = pytest.importorskip("gemact").distributions
    counts = [getattr(laws, f"ZM{name}")(**parameters, p0m=p) for p in (0.01, 0.5)]
    counts += [getattr(laws, f"ZT{name}")(**parameters)] if name != "Logser" else []
    for law in counts:
        tails = 1 - law.cdf(np.arange(200))
        tvar = min(d + tails[d:].sum() / 0.01 for d in range(100))
        assert lpb.worst_tvar([law], 0.99).upper == pytest.approx(tvar, rel=1e-4)


def test_aggregate(tmp_path):
    made = example_of("aggregate", tmp_path)
    book, units, build = made["book"], made["units"], made["build"]
    for risk in (book, *units.values()):
        assert risk.q(0.99) in lpb.worst_var([risk], 0.99)
        assert lpb.worst_tvar([risk], 0.99).lower == pytest.approx(risk.tvar(0.99), rel=1e-5)
    assert is_stored([*units.values(), build("sev Whole lognorm 50 cv 1")], tmp_path)
    (layer,) = build("agg Layer 1 claim 100 xs 20 sev lognorm 50 cv 1 fixed").sevs
    assert layer.fz.sf(120) / layer.fz.sf(20) in lpb.max_prob_above([layer], 100)
    (open_layer,) = build("agg Open 1 claim inf xs 20 sev lognorm 50 cv 1 fixed").sevs
    start = float(open_layer.ppf(0.99)) + 20
    assert open_layer.fz.expect(lb=start, conditional=True) - 20 in lpb.worst_tvar(
        [open_layer], 0.99
    )
    assert 1 / 3 in lpb.max_prob_above([build("agg Die dfreq [1] dsev [1:6]")] * 2, 11)


PARETOS = [stats.pareto(2, loc=-1).ppf] * 3
MIXED = [stats.pareto(shape, loc=-1).ppf for shape in (1.5, 1.8, 2, 2.2, 2.5)]


@pytest.mark.parametrize("method", ["lower", "upper"])
@pytest.mark.parametrize(
    ("quant", "psi", "cost", "lower_s", "upper_s"),
    [
        (PARETOS, "sum", np.sum, 1.5, 15),
        (MIXED, "product", np.prod, 0.002, 300),
        (PARETOS, "max", np.max, 3, 3),
    ],
)
def test_the_rearrangement_package(method, quant, psi, cost, lower_s, upper_s):
    peer = pytest.importorskip("rearrangement_algorithm")
    is_upper = method == "upper"
    s, options = upper_s if is_upper else lower_s, {"method": method, "cost_func": cost}
    pairs = [
        (
            (lpb.worst_var if is_upper else lpb.best_var)(quant, 0.85, psi=psi),
            peer.bounds_VaR(0.85, quant, num_steps=1000, **options),
        ),
        (
            (lpb.max_prob_above if is_upper else lpb.min_prob_above)(quant, s, psi=psi),
            peer.bounds_surv_probability(quant, s, num_steps=500, **options),
        ),
    ]
    for ours, ((low, _), (high, _)) in pairs:
        assert 0.98 * low <= ours.upper and ours.lower <= 1.02 * high


@pytest.mark.parametrize("n", [3, 5, 20])
def test_the_rearrangement_packages_products(n):
    peer, quant = pytest.importorskip("rearrangement_algorithm"), [stats.uniform.ppf] * n
    for method, ask in (("lower", lpb.min_expectation), ("upper", lpb.max_expectation)):
        (low, _), (high, _) = peer.bounds_expectation_supermod(
            quant, num_steps=2000, supermod_func=np.prod, method=method
        )
        ours = ask(quant, lpb.Product(), rtol=0.05)
        assert low <= ours.upper and ours.lower <= high

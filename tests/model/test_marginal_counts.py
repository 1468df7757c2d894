"""Counts: their tables, their lists of atoms, and very many trials."""

import math

import numpy as np
import pytest
from scipy import special, stats

import lpbounds as lpb
from lpbounds.model.families import summed
from lpbounds.model.risks.conversion import as_marginal
from lpbounds.model.risks.counts import listed
from lpbounds.numerics import clock


def test_tables_wait_for_the_clock_and_share_a_budget(monkeypatch):
    monkeypatch.setattr(summed, "_STORE", store := summed._Store(12_000))
    sizes = range(5000, 5006)
    laws = [as_marginal(stats.betabinom(n, 1, 1), "x") for n in sizes]
    with pytest.raises(clock.OutOfTime), clock.deadline(0):
        laws[0].quantile(0.5)
    assert not store._tails
    for n, law in [*zip(sizes, laws, strict=True)] * 2:
        assert law.above(np.array([999.0]))[0] == pytest.approx(1 - 1000 / (n + 1))
        assert 1 <= len(store._tails) <= 2


@pytest.mark.parametrize(
    "law",
    [
        stats.binom(5, 0.01),
        stats.binom(100, 0.013, loc=0.5),
        stats.betabinom(30, 0.7, 2.1, loc=-2),
        stats.boltzmann(0.3, 9),
        stats.hypergeom(500, 40, 490),
        stats.nchypergeom_fisher(100, 30, 20, 0.37),
        stats.nhypergeom(100, 30, 20),
        stats.poisson_binom([0.01234, 0.00123, 0.0007]),
        stats.zipfian(1.3, 20),
    ],
)
def test_small_counts_can_be_listed(law):
    atoms, (low, high) = listed(as_marginal(law, "x")), law.support()
    assert atoms.values.tolist() == np.arange(low, high + 1).tolist()
    assert atoms.probs == pytest.approx(law.pmf(atoms.values), rel=1e-10, abs=0)


def test_listed_probabilities_keep_their_digits_or_are_not_listed():
    atoms = listed(as_marginal(lpb.ZeroInflated(0.5, stats.binom(3, 0.999999999, loc=1)), "x"))
    assert atoms.probs[:2] == pytest.approx([0.5, 0.5e-27], rel=1e-13, abs=0)
    for law in (stats.binom(1000, 0.01), stats.poisson(2)):
        assert listed(marginal := as_marginal(law, "x")) is marginal


@pytest.mark.parametrize(("n", "p"), [(10**12, 0.5), (4 * 10**14, 0.375)])
def test_very_many_trials_against_the_edgeworth_series(n, p):
    deviation = math.sqrt(n * p * (1 - p))
    k = np.floor(n * p + deviation * np.linspace(-7, 7, 29))
    z = (k - n * p + 0.5) / deviation
    truth = special.ndtr(-z) + stats.norm.pdf(z) * (1 - 2 * p) / deviation * (z * z - 1) / 6
    assert stats.binom.sf(k, n, p) == pytest.approx(truth, rel=1e-6, abs=0)
    marginal = as_marginal(stats.binom(n, p), "x")
    assert (marginal.at_least(k + 1) <= truth).all() and (truth <= marginal.above(k)).all()
    assert n * p + deviation * special.ndtri(0.99) in lpb.worst_var([stats.binom(n, p)], 0.99)

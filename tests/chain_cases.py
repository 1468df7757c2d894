"""Chains whose answers are known, for the tests of their probabilities and of their TVaR."""

import itertools
import math

import numpy as np
import pytest

import lpbounds as lpb
from lpbounds.copulas import Comonotonic, Countermonotonic, Gaussian


def chain(*copulas):
    return [lpb.Joint((j, j + 1), copula) for j, copula in enumerate(copulas)]


def assert_pairs(x, risks, pairs):
    """In the scenarios x, each of the pairs has its copula."""
    ranks = np.array([risk.cdf(own) for risk, own in zip(risks, x.T, strict=True)]).T
    corners = np.array(list(itertools.product([0.05, 0.3, 0.6, 0.95], repeat=2)))
    for pair, copula in pairs.items():
        seen = (ranks[:, None, pair] <= corners).all(axis=2).mean(axis=0)
        assert seen == pytest.approx(copula.cdf(corners), abs=0.01)


def one_loose_link(signs, rho, random):
    """Weights, facts that fix the law of standard normal risks, and their total's deviation."""
    n = len(signs) + 1
    loose, order = random.randrange(n - 1), random.sample(range(n), n)
    weights = np.array([random.choice([1, 2, -1.5]) for _ in range(n)])
    links = [Comonotonic() if sign > 0 else Countermonotonic() for sign in signs]
    links[loose], signs[loose] = Gaussian(rho), 1
    facts = [lpb.Joint(random.sample(order[k : k + 2], 2), own) for k, own in enumerate(links)]
    loads = weights[order] * np.cumprod([1, *signs])
    a, b = loads[: loose + 1].sum(), loads[loose + 1 :].sum()
    return weights, facts, math.sqrt(a * a + b * b + 2 * rho * a * b)


def lp_on_all_paths(sizes, seed):
    """A target, the links' tables, each path's sum, and a row for each entry of the tables."""
    rng, n = np.random.default_rng(seed), len(sizes)
    law, target = rng.random(sizes) ** 3, int(rng.integers(sum(sizes) - n + 1))
    tables = [np.einsum(law / law.sum(), range(n), [k, k + 1]) for k in range(n - 1)]
    tuples = np.array(list(np.ndindex(*sizes))).T
    rows = [
        (tuples[k] == a) & (tuples[k + 1] == b)
        for k, table in enumerate(tables)
        for a, b in np.ndindex(table.shape)
    ]
    return target, tables, tuples.sum(axis=0), np.array(rows)

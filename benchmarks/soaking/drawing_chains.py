"""Draw continuous risks that known copulas link in a chain, and judge those that are normal."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np
from scipy import optimize

from . import drawing_facts, drawing_risks
from .facts import Copula, Fact
from .risks import Law


def chain(rng: Random) -> tuple[list[Law], tuple[Fact, ...]]:
    """The links are listed along the chain, which takes the risks in any order."""
    n, is_normal = rng.choice([4, 4, 5, 6]), rng.random() < 0.4
    risks = [
        drawing_risks.continuous(rng, Fraction(1), "norm" if is_normal else None) for _ in range(n)
    ]
    facts = []
    for pair in itertools.pairwise(rng.sample(range(n), n)):
        copula = Copula("Gaussian", rng.choice([-0.9, -0.3, 0.2, 0.5, 0.98]))
        if not is_normal and rng.random() < 0.7:
            copula = drawing_facts.copula(rng, 2)
        facts.append(Fact("Joint", pair[:: rng.choice([1, -1])], copula))
    return [replace(risk, form="frozen") for risk in risks], tuple(facts)


def _gaussian_path(scales: Sequence[float], facts: Sequence[Fact]) -> list[float]:
    """The scales along the chain, or nothing if the facts are not Gaussian links in that order."""
    links = [
        set(fact.indices) for fact in facts if fact.copula and fact.copula.family == "Gaussian"
    ]
    if not len(links) == len(facts) == len(scales) - 1 > 1 or len(links[0] - links[1]) != 1:
        return []
    order = list(links[0] - links[1])
    for link in links:
        if link & set(order) != {order[-1]}:
            return []
        order += link - {order[-1]}
    return [scales[i] for i in order]


def split_deviation(scales: Sequence[float], facts: Sequence[Fact]) -> float:
    """A low sum of the Gaussian pairs' deviations, if each inner risk is shared between its two.

    The pairs' totals are normal and add to the whole, so this bounds the worst TVaR.
    """
    if not (path := _gaussian_path(scales, facts)):
        return math.inf
    rhos = np.array([fact.copula.parameter for fact in facts])

    def deviations(shares: np.ndarray) -> float:
        a, b = np.append(1, 1 - shares) * path[:-1], np.append(shares, 1) * path[1:]
        return float(np.hypot(a + rhos * b, np.sqrt(1 - rhos**2) * b).sum())

    return deviations(optimize.minimize(deviations, np.full(len(path) - 2, 0.5), method="Powell").x)


def normal_variances(scales: Sequence[float], facts: Sequence[Fact]) -> list[float]:
    """Of the sum of scales[i] Z_i, in normal laws that meet the facts, if they are Gaussian links.

    Each risk's own part moves with, or against, what the risk before leaves of the sum so far.
    """
    if not (path := _gaussian_path(scales, facts)):
        return []
    # The sum so far is `along` times the last risk's score, plus `across` times an independent one.
    sums = [(path[0], 0.0)]
    for scale, fact in zip(path[1:], facts, strict=True):
        rho = fact.copula.parameter
        spread = math.sqrt(1 - rho * rho)
        sums = [
            (
                along * rho + side * across * spread + scale,
                along * spread - side * across * rho,
            )
            for along, across in sums
            for side in (1, -1)
        ]
    return [along**2 + across**2 for along, across in sums]

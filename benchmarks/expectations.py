"""Convex functions of the total, and products: the cases of the table in docs/performance.md."""

from functools import partial

import numpy as np
from measure import Job, measure, ours, table
from scipy import stats

import lpbounds as lpb

COUNT, OBSERVATIONS = 20, 1_000_000
LOG_NORMALS = [stats.lognorm(0.3 + j / 30) for j in range(COUNT)]
MIXED = [
    risk
    for j in range(1, 5)
    for risk in (
        stats.norm(0, j),
        stats.lognorm(j / 4),
        stats.beta(j, 2, scale=5),
        stats.poisson(2 * j),
        stats.gamma(j),
    )
]
COUNTED = [stats.uniform(0, 3), stats.poisson(5), stats.nbinom(7, 0.5)]


def squared_distance(mean: float, total: float) -> float:
    return (total - mean) ** 2


def variance_of(risks: list) -> tuple[list, lpb.Convex]:
    return risks, lpb.Convex(partial(squared_distance, sum(risk.mean() for risk in risks)))


def premium(total: float) -> float:
    return np.exp(total / 50)


def expectations() -> str:
    columns = list(np.random.default_rng(0).lognormal(size=(2, OBSERVATIONS)))
    cases = {
        "The variance of 20 log-normals": variance_of(LOG_NORMALS),
        "The variance of 20 risks of five families": variance_of(MIXED),
        "The variance of a uniform and two counts": variance_of(COUNTED),
        "exp(S / 50) of 20 gammas": (
            [stats.gamma(1 + j / 4) for j in range(COUNT)],
            lpb.Convex(premium),
        ),
        "log(1 + S) of 20 exponentials": (
            [stats.expon(scale=1 + j) for j in range(COUNT)],
            lpb.Concave(np.log1p),
        ),
        "The product of 20 uniforms": ([stats.uniform()] * COUNT, lpb.Product()),
        "The product of a uniform and two counts": (COUNTED, lpb.Product()),
        "The product of two columns of a million": (columns, lpb.Product()),
    }
    rows = []
    for name, (risks, f) in cases.items():
        for quantity in ("min_expectation", "max_expectation"):
            result = measure(ours, Job(name, quantity, f, {}, risks))
            width = f"{result.width:.1e}" + ", not converged" * (not result.converged)
            cost = f"{result.seconds:.3g} s", f"{result.megabytes:.0f} MB"
            rows.append([name, f"`{quantity}`", width, *cost])
    return table("Mean, Call, Width, Time, Peak memory", rows)

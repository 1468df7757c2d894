"""Correlation matrices and caps on the variance: the cases of the table in docs/performance.md."""

import warnings

import numpy as np
from measure import Job, measure, ours, table
from scipy import stats

import lpbounds as lpb

SCENARIOS, SCENARIOS_OF_LOANS = 200_000, 20_000


def common(n: int, rho: float) -> np.ndarray:
    return rho + (1 - rho) * np.eye(n)


def own_matrix(n: int) -> np.ndarray:
    return common(n, 0.25) + 0.25 * (np.eye(n, k=1) + np.eye(n, k=-1))


def cap(deviations: np.ndarray, rho: float) -> float:
    return float(rho * deviations.sum() ** 2 + (1 - rho) * deviations @ deviations)


def cases() -> list[tuple[str, list, np.ndarray | float, str, float, float]]:
    """A name, the risks, a matrix or a cap, the quantity, the level and the tolerance."""
    lines = {n: lpb.examples.portfolio(f"lines-{n}") for n in (8, 20, 50)}
    found = [
        (f"lines-{n}, its matrix", risks, own_matrix(n), "worst_var", 0.995, 1e-3)
        for n, risks in lines.items()
    ]
    for n, risks in lines.items():
        most = cap(np.array([risk.std() for risk in risks]), 0.1)
        for quantity in ("worst_var", "best_var", "worst_tvar"):
            found.append((f"lines-{n}, a cap of 0.1", risks, most, quantity, 0.95, 5e-3))
    rng = np.random.default_rng(0)
    sizes, chances = rng.lognormal(0, 0.5, 1000).round(3), rng.uniform(0.005, 0.05, 1000).round(4)
    unequal = [lpb.Discrete([0, x], [1 - p, p]) for x, p in zip(sizes, chances, strict=True)]
    unequal_cap = cap(sizes * np.sqrt(chances * (1 - chances)), 0.02)
    equal = [stats.bernoulli(0.049)] * 10_000
    equal_cap = cap(np.full(10_000, equal[0].std()), 0.0157)
    return [
        *found,
        ("lines-8, a matrix of 0.1", lines[8], common(8, 0.1), "worst_var", 0.95, 5e-3),
        ("lines-8, its matrix", lines[8], own_matrix(8), "worst_var", 0.95, 1e-3),
        ("lines-8, its matrix", lines[8], own_matrix(8), "best_var", 0.995, 0.07),
        ("lines-8, its matrix", lines[8], own_matrix(8), "best_tvar", 0.95, 0.1),
        ("10,000 identical loans, a cap of 0.0157", equal, equal_cap, "worst_var", 0.95, 1e-3),
        ("1,000 unequal loans, a cap of 0.02", unequal, unequal_cap, "worst_var", 0.99, 0.01),
        ("two normals, uncorrelated", [stats.norm()] * 2, np.eye(2), "worst_var", 0.9, 1e-3),
    ]


def sampled_miss(job: Job, stated: np.ndarray | float) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpb.ConvergenceWarning)
        bracket = getattr(lpb, job.quantity)(job.risks, job.argument, **job.options)
    bracket.verify()
    parts = (SCENARIOS if len(job.risks) < 1000 else SCENARIOS_OF_LOANS) // 2000
    samples = (bracket.coupling.sample(2000, rng=seed) for seed in range(parts))
    if isinstance(stated, float):
        return max(np.concatenate([part.sum(axis=1) for part in samples]).var() / stated - 1, 0)
    return float(abs(np.corrcoef(np.concatenate(list(samples)).T) - stated).max())


def moments() -> str:
    rows = []
    for name, risks, stated, quantity, level, rtol in cases():
        fact = (lpb.VarianceAtMost if isinstance(stated, float) else lpb.CorrelationMatrix)(stated)
        job = Job(name, quantity, level, {"given": [fact], "rtol": rtol}, risks)
        result = measure(ours, job)
        width = f"{result.width:.1e}" + ", not converged" * (not result.converged)
        costs = f"{result.seconds:.3g} s", f"{result.megabytes:.0f} MB"
        miss = f"{sampled_miss(job, stated):.3f}"
        rows.append([name, f"`{quantity}({level}, rtol={rtol})`", width, *costs, miss])
    return table("Risks and fact, Case, Width, Time, Peak memory, Sampled miss", rows)

"""Groups whose joint laws are known: the cases of the table in docs/performance.md."""

from dataclasses import replace

import numpy as np
from measure import Job, measure, ours, table
from scipy import stats

import lpbounds as lpb
from lpbounds.copulas import Clayton, Gaussian, Gumbel, Student

SIGMAS = (1.0, 0.8, 0.6, 1.2, 1.0, 0.5)
LEVEL = 0.99
COLUMNS, ROWS, GROUPS = 20, 100_000, 4

# Each question with its argument and its tolerance.
OBSERVED = {
    **dict.fromkeys(("worst_var", "best_var", "worst_tvar", "best_tvar"), (LEVEL, 1e-3)),
    "max_prob_above": (150, 1e-2),
    "min_prob_above": (25, 1e-2),
}

COPULAS = {
    "two Gaussian pairs": (2, [Gaussian(0.5), Gaussian(0.3)], 1e-3),
    "two Student pairs": (2, [Student(0.5, 4), Student(0.3, 4)], 5e-3),
    "two Clayton triples": (3, [Clayton(2), Clayton(1)], 0.02),
    "two Gumbel triples": (3, [Gumbel(2), Gumbel(1.5)], 0.02),
}


def log_normals(count: int) -> list[object]:
    return [stats.lognorm(sigma) for sigma in SIGMAS[:count]]


def losses() -> list[np.ndarray]:
    """Log-normal columns with one common factor."""
    scores = np.random.default_rng(0).standard_normal((COLUMNS + 1, ROWS))
    return list(np.exp(0.5 * scores[0] + 0.8 * scores[1:]))


def by_hand(job: Job, columns: list[np.ndarray]) -> tuple[float, float, bool]:
    """What a careful user does without `AsObserved`: add up each group's rows, and then ask."""
    size = COLUMNS // GROUPS
    return ours(job, [sum(columns[k + 1 : k + size], columns[k]) for k in range(0, COLUMNS, size)])


def observed_groups() -> str:
    given, columns = [lpb.AsObserved(p) for p in np.arange(COLUMNS).reshape(GROUPS, -1)], losses()
    totals, rows = list(np.reshape(columns, (GROUPS, -1, ROWS)).sum(axis=1)), []
    for quantity, (argument, rtol) in OBSERVED.items():
        job = Job("observed groups", quantity, argument, {"rtol": rtol}, columns)
        grouped = measure(ours, replace(job, options={"rtol": rtol, "given": given}))
        summed, ready = measure(by_hand, job), measure(ours, replace(job, risks=totals))
        width = f"{grouped.width:.1e}" + ", not converged" * (not grouped.converged)
        times = [f"{result.seconds:.2g} s" for result in (grouped, summed, ready)]
        rows.append([f"`{quantity}({argument}, rtol={rtol})`", width, *times])
    return table("Case, Width, As observed, Added up by hand, The totals alone", rows)


def groups() -> str:
    jobs = []
    for name, (size, copulas, rtol) in COPULAS.items():
        given = [lpb.Joint(range(k * size, (k + 1) * size), c) for k, c in enumerate(copulas)]
        options = {"given": given, "rtol": rtol}
        risks = log_normals(size * len(copulas))
        jobs += [Job(name, q, LEVEL, options, risks) for q in ("worst_var", "best_tvar")]
    rows = []
    for job in jobs:
        result = measure(ours, job)
        width = f"{result.width:.1e}" + ", not converged" * (not result.converged)
        call = f"`{job.quantity}({job.argument}, rtol={job.options.get('rtol', 1e-3)})`"
        rows.append(
            [job.portfolio, call, width, f"{result.seconds:.3g} s", f"{result.megabytes:.0f} MB"]
        )
    heading = f"{COLUMNS} columns of {ROWS:,} losses in {GROUPS} groups as observed take this long:"
    copulas = table("Groups, Case, Width, Time, Peak memory", rows)
    return "\n\n".join([copulas, heading, observed_groups()])

"""Races against the baseline. Both take turns in one process, and each keeps its least time."""

import math
import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import numpy as np
from baseline import var_range
from measure import Job, measure, ours, table

import lpbounds as lpb

LEVEL = 0.99
PORTFOLIOS = ("pareto-8", "oprisk", "pareto-56", "mixed-100", "lognormal-20", "gamma-10")
MANY_ROWS, FEW_ROWS = 16_384, 1_024
ROUNDS = 5


def least_times(*calls: Callable[[], object], rounds: int = ROUNDS) -> list[float]:
    """In milliseconds."""
    times = [math.inf] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            started = time.perf_counter()
            call()
            times[k] = min(times[k], 1e3 * (time.perf_counter() - started))
    return times


def _race(name: str, worst: bool, rows: int, rtol: float | None = None) -> tuple[float, ...]:
    """The baseline's width and time, and our time at `rtol`, which is that width by default."""
    risks, function = lpb.examples.portfolio(name), lpb.worst_var if worst else lpb.best_var
    theirs = partial(var_range, risks, LEVEL, rows, worst)
    low, high = theirs()
    width = (high - low) / low
    mine = partial(function, risks, LEVEL, rtol=rtol or width)
    assert mine().converged
    return width, *least_times(theirs, mine)


def twelve_cases() -> str:
    lines, ratios = [], {MANY_ROWS: [], FEW_ROWS: []}
    for worst in (True, False):
        for name in PORTFOLIOS:
            lines.append([f"{name}, {'worst' if worst else 'best'}"])
            for rows, found in ratios.items():
                width, theirs, mine = _race(name, worst, rows)
                found.append(theirs / mine)
                lines[-1] += [f"{width:.1e}", f"{theirs:.3g}", f"{mine:.3g}", f"{found[-1]:.3g}"]
    columns = "Baseline's ms, Our ms, Times faster"
    header = f"VaR, Width at 16384 rows, {columns}, Width at 1024 rows, {columns}"
    summary = [
        f"At {rows:,} rows the geometric mean is {geometric_mean(found):.2g} times faster, and "
        f"{geometric_mean(found[: len(PORTFOLIOS)]):.2g} for the worst cases. "
        f"The least is {min(found):.2g}."
        for rows, found in ratios.items()
    ]
    return "\n".join([table(header, lines), "", *summary])


def eight_digits() -> str:
    lines = []
    for name in ("pareto-8", "oprisk", "mixed-100"):
        width, theirs, mine = _race(name, True, MANY_ROWS, rtol=1e-8)
        lines.append([name, f"{mine:.3g}", f"{width:.1e}", f"{theirs:.3g}", f"{theirs / mine:.3g}"])
    return table("Worst VaR, Our ms at 1e-8, Baseline's width, Its ms, Times faster", lines)


def many_risks() -> str:
    risks = lpb.examples.portfolio("mixed-10000")
    theirs, mine = least_times(
        partial(var_range, risks, LEVEL, FEW_ROWS, True),
        lambda: lpb.worst_var(risks, LEVEL, rtol=1e-6).verify(),
        rounds=2,
    )
    peak = measure(ours, Job("mixed-10000", "worst_var", LEVEL, {"rtol": 1e-6})).megabytes
    return (
        f"The worst VaR of mixed-10000 at `rtol=1e-6` takes {mine / 1e3:.2g} s, with `verify()`.\n"
        f"That is {theirs / mine:.2g} times faster than the baseline at {FEW_ROWS:,} rows. "
        f"The process peaks at {peak:.0f} MB."
    )


def curve() -> str:
    risks, levels = lpb.examples.portfolio("oprisk"), np.linspace(0.9, 0.999, 100)
    one, all_levels = least_times(
        partial(lpb.worst_var, risks, LEVEL),
        partial(lpb.sweep, lpb.worst_var, risks, levels),
        rounds=20,
    )
    return (
        f"A `sweep` of oprisk's worst VaR over 100 levels takes {all_levels:.0f} ms, which is "
        f"{all_levels / one:.0f} times one call."
    )

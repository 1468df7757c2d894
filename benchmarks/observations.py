"""Columns of simulated losses: CPU time against the baseline, and memory beyond the input.

Run it as `python benchmarks/observations.py`. Each case has a process of its own, in which the
library and the baseline take turns, so a busy machine slows both alike.
"""

import argparse
import multiprocessing
import statistics
import time
import tracemalloc
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from baseline import var_of_losses

import lpbounds as lpb

COLUMNS = 20
LEVEL = 0.99
THRESHOLDS = {"max_prob_above": 600, "max_prob_below": 30}
# A case is repeated until it has taken this many seconds, or has run this many times.
PATIENCE = 4
REPEATS = 5


class Case(NamedTuple):
    quantity: str
    rows: int = 1_000_000
    kind: str = "arrays"


CASES = [
    *(Case("worst_var", kind=k) for k in ("arrays", "DataFrame", "cents", "unequal", "float32")),
    Case("worst_var", 100_000),
    Case("worst_var", 10_000),
    *(Case(quantity) for quantity in ("best_var", "worst_tvar", "best_tvar", *THRESHOLDS)),
]


def losses(case: Case) -> list[np.ndarray]:
    rng, columns = np.random.default_rng(0), []
    for j in range(COLUMNS):
        rows = case.rows - j * (case.rows // 47) if case.kind == "unequal" else case.rows
        column = rng.lognormal(0, 1 + j / 40, rows) if j % 2 else rng.pareto(2 + j / 10, rows)
        column = column.round(2) if case.kind == "cents" else column
        columns.append(column.astype(np.float32) if case.kind == "float32" else column)
    return columns


def seconds(call: Callable[[], object]) -> float:
    started = time.process_time()
    call()
    return time.process_time() - started


def row_of(case: Case) -> str:
    columns = losses(case)
    risks: Any = columns
    if case.kind == "DataFrame":
        import pandas as pd

        risks = pd.DataFrame(dict(enumerate(columns)))
    ours = partial(getattr(lpb, case.quantity), risks, THRESHOLDS.get(case.quantity, LEVEL))
    calls = [ours]
    # The baseline has no other quantities, and needs columns of one length.
    if case.quantity.endswith("_var") and case.kind != "unequal":
        calls.append(partial(var_of_losses, columns, LEVEL, case.quantity == "worst_var"))
    # Imports are left out.
    lpb.worst_var([column[:500] for column in columns], LEVEL)
    rounds: list[list[float]] = []
    while len(rounds) < REPEATS and np.sum(rounds) < PATIENCE:
        rounds.append([seconds(call) for call in calls])
    mine, *theirs = (statistics.median(times) for times in zip(*rounds, strict=True))
    race = f"{theirs[0]:.3g} | {theirs[0] / mine:.2g}" if theirs else " | "
    # NumPy reports its arrays to tracemalloc, which misses only what HiGHS takes.
    tracemalloc.start()
    assert ours().converged
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    name = f"{case.rows:,} | {case.kind} | `{case.quantity}`"
    return f"| {name} | {rounds[0][0]:.3g} | {mine:.3g} | {race} | {megabytes:.0f} |"


def lines(quantities: Collection[str] = ()) -> Iterator[str]:
    yield "| Rows | Input | Quantity | First call, s | Median, s | Baseline, s | Speed-up | MB |"
    yield "| --- " * 8 + "|"
    for case in CASES:
        if not quantities or case.quantity in quantities:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                yield pool.submit(row_of, case).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quantities", nargs="*", help="only the cases of these, such as worst_var")
    for line in lines(parser.parse_args().quantities):
        print(line, flush=True)


if __name__ == "__main__":
    main()

"""The command that computes a curve, on this machine or on a Dask cluster."""

import argparse
import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np

from lpbounds.cli.arguments import add_precision, add_risks, load_problem, precision
from lpbounds.cli.exports import add_plot, add_table_files, check_targets, show
from lpbounds.cli.progress import Progress
from lpbounds.errors import InputError
from lpbounds.io.output import json_document
from lpbounds.plot.figures import save_plot
from lpbounds.reporting.records import problem_record
from lpbounds.sweeps import MOST_POINTS, QUANTITIES, Stopped, sweep
from lpbounds.sweeps.tasks import SweepOptions

TITLE = "One quantity at many levels or thresholds"
SOME_FAILED = 1
_MOST_JOBS = 256
# Python refuses a larger pool there.
_MOST_JOBS_ON_WINDOWS = 61


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "quantity", choices=QUANTITIES, metavar="QUANTITY", help=", ".join(QUANTITIES)
    )
    points = parser.add_mutually_exclusive_group(required=True)
    points.add_argument("--points", nargs="+", type=float, help="levels or thresholds")
    points.add_argument(
        "--range",
        nargs=3,
        type=float,
        metavar=("FIRST", "LAST", "COUNT"),
        help="equally spaced ones",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, default=1, metavar="N", help="processes on this machine")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    parser.add_argument("--output", metavar="FILE", help="keeps each point, and resumes from them")
    add_table_files(parser)
    add_plot(parser)
    add_risks(parser)
    add_precision(parser)
    parser.set_defaults(run=run)


@contextmanager
def _executor(arguments: argparse.Namespace) -> Iterator[Executor | None]:
    if not 1 <= arguments.jobs <= _MOST_JOBS:
        raise InputError(f"--jobs must be from 1 to {_MOST_JOBS}.")
    if arguments.scheduler is not None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask. Run: pip install distributed") from None
        try:
            client = Client(arguments.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers ({error}). Check the address.") from None
        with client:
            yield client.get_executor(pure=False)
    elif arguments.jobs == 1:
        yield None
    else:
        jobs = min(arguments.jobs, _MOST_JOBS_ON_WINDOWS if sys.platform == "win32" else _MOST_JOBS)
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
        try:
            yield pool
        except BaseException:
            # Waiting for the points under way would hold up Ctrl-C for minutes.
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def run(arguments: argparse.Namespace) -> int:
    points = arguments.points
    if arguments.range:
        first, last, count = arguments.range
        if not (1 <= count <= MOST_POINTS and count % 1 == 0 and np.isfinite(last - first)):
            raise InputError(f"--range needs finite ends and a whole count up to {MOST_POINTS:,}.")
        points = [float(f"{x:.14g}") for x in np.linspace(first, last, int(count))]
    problem = load_problem(arguments)
    if problem.components > 1:
        raise InputError("The command sweeps scalar risks. For vectors, use 'lpbounds prob'.")
    check_targets(arguments, "output", "csv", "plot")
    options: SweepOptions = {**problem.options, **precision(arguments)}
    stopped = False
    try:
        with _executor(arguments) as executor, Progress(arguments.quantity) as progress:
            result = sweep(
                arguments.quantity,
                dict(zip(problem.names, problem.as_given, strict=True)),
                points,
                executor=executor,
                output=arguments.output,
                progress=progress.count,
                **options,
            )
    except Stopped as stop:
        result, stopped = stop.sweep, True
    document = json_document(result.records(), **problem_record(problem), interrupted=stopped)
    show(document if arguments.json else result)
    if stopped:
        raise KeyboardInterrupt
    if arguments.csv:
        result.to_csv(arguments.csv)
    if arguments.plot:
        save_plot(arguments.plot, result.plot)
    return SOME_FAILED if any(point.error for point in result) else 0

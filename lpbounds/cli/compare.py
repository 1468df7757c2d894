"""The command that sets the analytic bounds beside the LP bracket."""

import argparse
import sys

from lpbounds.bounds import Options
from lpbounds.cli.arguments import add_precision, add_risks, load_problem, precision
from lpbounds.cli.exports import add_plot, add_table_files, check_targets, show
from lpbounds.cli.progress import Progress
from lpbounds.comparison.comparing import compare
from lpbounds.comparison.result import Comparison
from lpbounds.io.output import json_document
from lpbounds.plot.figures import save_plot
from lpbounds.reporting.records import problem_record
from lpbounds.solve.settings import Interrupted

TITLE = "How sharp the analytic bounds are"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    points = parser.add_mutually_exclusive_group(required=True)
    for flags in (["--threshold", "-s"], ["--level"]):
        points.add_argument(*flags, action="extend", nargs="+", type=float, help="one or more")
    parser.add_argument(
        "--case", choices=["worst", "best"], default="worst", help="(default: worst)"
    )
    add_table_files(parser)
    add_plot(parser)
    add_risks(parser)
    add_precision(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    problem = load_problem(arguments, arguments.level or ())
    options: Options = {**precision(arguments), **problem.options, "progress": None}
    check_targets(arguments, "csv", "plot")
    parts, interrupted = [], False
    try:
        for x in arguments.level or problem.thresholds(arguments.threshold):
            with Progress(f"compare({x})") as progress:
                options["progress"] = progress
                thresholds, levels = ([x], None) if arguments.threshold else (None, [x])
                parts.append(
                    compare(
                        problem.named_risks,
                        thresholds,
                        levels=levels,
                        case=arguments.case,
                        **options,
                    )
                )
    except KeyboardInterrupt as stop:
        if isinstance(stop, Interrupted):
            print(stop.bracket, file=sys.stderr)
        if not parts:
            raise
        interrupted = True
    result = Comparison.joined(parts)
    if arguments.json:
        show(json_document(result.records(), **problem_record(problem), interrupted=interrupted))
    else:
        show(result)
    if arguments.csv:
        result.to_csv(arguments.csv)
    if arguments.plot:
        save_plot(arguments.plot, result.plot)
    if interrupted:
        raise KeyboardInterrupt
    return 0

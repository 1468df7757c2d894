"""The commands that print the best and the worst case of a quantity, and the cases between."""

import argparse
from functools import partial

from lpbounds.bounds import Options
from lpbounds.cli.arguments import add_precision, add_risks, load_problem, precision
from lpbounds.cli.exports import add_exports, add_table_files, check_targets, export, show
from lpbounds.cli.progress import Progress
from lpbounds.errors import InputError
from lpbounds.io.output import json_document
from lpbounds.io.proofs import require_exportable
from lpbounds.model.arguments import checked_level
from lpbounds.reporting.records import problem_record, records
from lpbounds.reporting.study import ORTHANTS, PROBABILITY, TVAR, VAR, Measure, Study
from lpbounds.reporting.terminal import as_text

INTERRUPTED = 130
COMMANDS = {"var": VAR, "prob": PROBABILITY, "tvar": TVAR}


def add_arguments(parser: argparse.ArgumentParser, measure: Measure) -> None:
    parser.add_argument(
        *(["--level"] if measure.takes_level else ["--threshold", "-s"]),
        dest="points",
        action="extend",
        nargs="+",
        type=float,
        required=True,
        metavar=measure.argument.upper(),
        help="one or more, such as 0.99 or 99.5%%" if measure.takes_level else "one or more",
    )
    parser.add_argument("--case", choices=["worst", "best"], help="compute only this one")
    add_table_files(parser)
    add_risks(parser)
    add_precision(parser)
    add_exports(parser, with_report=measure.takes_level)
    parser.set_defaults(run=partial(run, measure), report=None)


def run(measure: Measure, arguments: argparse.Namespace) -> int:
    levels = [checked_level(x) for x in arguments.points] if measure.takes_level else []
    problem = load_problem(arguments, levels)
    points = levels or problem.thresholds(arguments.points)
    check_targets(arguments, "save", "scenarios", "plot", "csv", "report")
    if arguments.scenarios:
        require_exportable(arguments.draws, len(problem.risks) * problem.components)
    if measure is PROBABILITY and problem.components > 1:
        measure = ORTHANTS
        if arguments.case:
            raise InputError("Both probabilities of vectors are worst cases. Leave --case out.")
    options: Options = {**precision(arguments), **problem.options, "progress": None}
    study, interrupted = Study(measure, problem, options, arguments.case), False
    try:
        study.run(
            points,
            Progress,
            keeps_scenarios=bool(arguments.report),
            keeps_witnesses=bool(arguments.save or arguments.scenarios or arguments.plot),
        )
    except KeyboardInterrupt:
        interrupted = True
    if arguments.json:
        show(json_document(records(study), **problem_record(problem), interrupted=interrupted))
    else:
        show(as_text(study))
    export(arguments, study)
    return INTERRUPTED if interrupted else 0

"""The files that a command writes beside its table: proofs, scenarios, pictures and the report."""

import argparse
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

from lpbounds import plot
from lpbounds.bracket import Bracket
from lpbounds.errors import InputError
from lpbounds.files import require_writable
from lpbounds.io.output import csv_text, write_text
from lpbounds.io.proofs import save_proof, save_scenarios
from lpbounds.plot.curves import draw_bands, value_label
from lpbounds.plot.figures import plot_format, save_plot
from lpbounds.plot.ranges import draw_range_bar
from lpbounds.printing import point_text, readable_point
from lpbounds.reporting.records import flat_records
from lpbounds.reporting.report import Report
from lpbounds.reporting.study import Study
from lpbounds.reporting.tables import marks
from lpbounds.text import printable

_PICTURES = {"convergence": plot.convergence, "coupling": plot.coupling, "dual": plot.dual}


def add_table_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--csv", metavar="FILE", help="also write the table to this file")


def add_plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="also draw it, as PNG, PDF or SVG")


def add_exports(parser: argparse.ArgumentParser, with_report: bool) -> None:
    group = parser.add_argument_group("files to write (several brackets get a file each)")
    if with_report:
        group.add_argument("--report", metavar="FILE", help="one HTML page that can be handed on")
    group.add_argument("--save", metavar="FILE", help="the proof, for 'lpbounds verify'")
    group.add_argument("--scenarios", metavar="FILE", help="draws from the coupling, as CSV")
    group.add_argument("--draws", type=int, default=10_000, metavar="N", help="(default: 10000)")
    group.add_argument("--plot", metavar="FILE", help="a picture, as PNG, PDF or SVG")
    group.add_argument(
        "--show", choices=["bounds", *_PICTURES], default="bounds", help="what to draw"
    )


def check_targets(arguments: argparse.Namespace, *names: str) -> None:
    paths = {name: path for name in names if (path := vars(arguments)[name])}
    for path in paths.values():
        for source in (arguments.file, *arguments.correlation):
            require_writable(path, unlike=source)
    if len({Path(path).resolve() for path in paths.values()}) < len(paths):
        raise InputError("Two options name the same file. Give each its own.")
    if "plot" in paths:
        plot_format(paths["plot"])
    if "report" in paths and Path(paths["report"]).suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(
            f"{paths['report']}: the report is a web page, so name it FILE.html. A browser prints "
            "it to PDF."
        )


def export(arguments: argparse.Namespace, study: Study) -> None:
    """Scenarios and pictures come last, since a bracket may have none to give."""
    if not study.brackets:
        return
    if arguments.csv:
        write_text(arguments.csv, csv_text(flat_records(study)))
    proofs = _files(arguments.save, study)
    for path, bracket in proofs.items():
        save_proof(bracket, _announced(path))
    if arguments.report:
        Report(study, None, tuple(proofs)).save(_announced(arguments.report))
    for path, bracket in _files(arguments.scenarios, study).items():
        save_scenarios(bracket, _announced(path), arguments.draws, rng=arguments.seed)
    if arguments.plot and arguments.show == "bounds":
        _save_bounds(arguments.plot, study)
    elif arguments.plot:
        for path, bracket in _files(arguments.plot, study).items():
            save_plot(_announced(path), partial(_PICTURES[arguments.show], bracket))


def _files(given: str | None, study: Study) -> dict[str, Bracket]:
    """A file for each bracket, if the option was given."""
    if not given:
        return {}
    if len(study.brackets) == 1:
        return {given: study.brackets[0][1]}
    path = Path(given)
    return {
        str(path.with_stem(f"{path.stem}-{bracket.quantity}-{point_text(point, '_')}")): bracket
        for point, bracket in study.brackets
    }


def show(answer: object) -> None:
    """A closed pipe, as after `| head`, must not lose the files that are written next."""
    with suppress(BrokenPipeError):
        print(answer)


def _announced(path: str) -> str:
    print(f"Writing {printable(path)}", file=sys.stderr)
    return path


def _save_bounds(path: str, study: Study) -> None:
    """One point gives a range bar, and several give curves."""
    argument, label = study.measure.argument, value_label(study.brackets[0][1].quantity)
    if len(study.rows) == 1:
        (row,) = study.rows
        title = f"The cases at the {argument} {readable_point(row.point)}"
        save_plot(path, lambda ax: draw_range_bar(ax, marks(study, row), title, label))
        return
    brackets: dict[str, list[tuple[float, float, float]]] = {}
    between: dict[str, list[tuple[float, float]]] = {}
    for row in study.rows:
        x = row.point[0] if isinstance(row.point, tuple) else row.point
        for mark in marks(study, row):
            if mark.name in row.brackets:
                brackets.setdefault(mark.name, []).append((x, mark.lower, mark.upper))
            else:
                name = mark.name + " (estimated)" * (mark.name == "independent")
                name += ", ignoring the facts" * (mark.name in study.breaches)
                between.setdefault(name, []).append((x, mark.lower))
    save_plot(path, lambda ax: draw_bands(ax, brackets, between, (argument, label)))

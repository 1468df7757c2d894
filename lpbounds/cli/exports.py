"""The files that a command writes beside its table: proofs, scenarios and pictures."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lpbounds import plot
from lpbounds.bracket import Bracket
from lpbounds.errors import InputError
from lpbounds.files import require_writable
from lpbounds.io.proofs import save_proof, save_scenarios
from lpbounds.plot.figures import draw_range, plot_format, save_plot
from lpbounds.printing import point_text


def add_exports(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("files to write (several brackets get a file each)")
    group.add_argument("--save", metavar="FILE", help="the proof, for 'lpbounds verify'")
    group.add_argument("--scenarios", metavar="FILE", help="draws from the coupling, as CSV")
    group.add_argument("--draws", type=int, default=10_000, metavar="N", help="(default: 10000)")
    group.add_argument("--plot", metavar="FILE", help="a picture, as PNG, PDF or SVG")
    group.add_argument(
        "--show", choices=["bounds", *plot.__all__], default="bounds", help="what to draw"
    )


def add_table_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--csv", metavar="FILE", help="also write the table to this file")
    parser.add_argument("--plot", metavar="FILE", help="also draw it, as PNG, PDF or SVG")


def check_targets(arguments: argparse.Namespace, *names: str) -> None:
    paths = [path for name in names if (path := getattr(arguments, name))]
    for path in paths:
        require_writable(path, unlike=arguments.file)
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("Two options name the same file. Give each its own.")
    if arguments.plot:
        plot_format(arguments.plot)


def export(
    arguments: argparse.Namespace,
    found: Sequence[tuple[Any, Bracket]],
    names: Sequence[str],
    axis: str,
) -> None:
    def path(given: str, point: Any, bracket: Bracket) -> str:
        if len(found) > 1:
            at = point_text(point, "_")
            given = str(Path(given).with_stem(f"{Path(given).stem}-{bracket.quantity}-{at}"))
        print(f"Writing {given}", file=sys.stderr)
        return given

    def curves(ax: Any) -> None:
        for quantity in dict.fromkeys(bracket.quantity for _, bracket in found):
            ends = [
                (x[0] if isinstance(x, tuple) else x, b.lower, b.upper)
                for x, b in found
                if b.quantity == quantity
            ]
            draw_range(ax, sorted(ends), quantity).set_xlabel(axis)

    for point, bracket in found:
        if arguments.save:
            save_proof(bracket, path(arguments.save, point, bracket))
    for point, bracket in found:
        if arguments.scenarios:
            target = path(arguments.scenarios, point, bracket)
            save_scenarios(bracket, target, arguments.draws, names=names, rng=arguments.seed)
        if arguments.plot and arguments.show != "bounds":
            draw = partial(getattr(plot, arguments.show), bracket)
            save_plot(path(arguments.plot, point, bracket), draw)
    if arguments.plot and arguments.show == "bounds" and found:
        save_plot(arguments.plot, curves)

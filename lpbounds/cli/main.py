"""Parsing, error reporting and exit statuses."""

import io
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import NoReturn

from lpbounds.cli import compare, ranges, sweep, verify
from lpbounds.cli.parsing import Parser
from lpbounds.errors import InputError, InputWarning
from lpbounds.text import printable
from lpbounds.version import __version__

BAD_INPUT = 2


def _parser() -> Parser:
    parser = Parser(
        prog="lpbounds",
        description="Proved brackets around sharp risk bounds, when the dependence is unknown.",
        epilog="Try: lpbounds var --example oprisk --level 0.99",
    )
    parser.add_argument("--version", action="version", version=f"lpbounds {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, measure in ranges.COMMANDS.items():
        command = commands.add_parser(name, help=measure.title, description=measure.title)
        ranges.add_arguments(command, measure)
    for name, module in (("compare", compare), ("sweep", sweep), ("verify", verify)):
        module.add_arguments(commands.add_parser(name, help=module.TITLE, description=module.TITLE))
    return parser


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    # The carriage return writes over a progress line.
    start = "\r" * sys.stderr.isatty()
    print(f"{start}lpbounds: warning: {printable(str(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("always", InputWarning)
            arguments = _parser().parse_args(argv)
            status = int(arguments.run(arguments))
    except InputError as error:
        print(f"lpbounds: error: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print(
            "lpbounds: error: The problem does not fit in memory. Use less data.", file=sys.stderr
        )
        return BAD_INPUT
    except KeyboardInterrupt:
        status = ranges.INTERRUPTED
    if status == ranges.INTERRUPTED:
        print("lpbounds: interrupted. Every bracket shown is valid.", file=sys.stderr)
    return status


def run() -> NoReturn:
    # A risk's name may hold letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:
        os._exit(1)
    # An abandoned HiGHS solve would hold up the exit until its presolve ends.
    if threading.active_count() > 1:
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)

"""The options that the commands share, and the risks that they describe."""

import argparse
import csv
import re
import sys
from typing import Any, NoReturn

from lpbounds import examples
from lpbounds.errors import InputError
from lpbounds.io.expressions import parse_risks
from lpbounds.io.observations import read_observations
from lpbounds.model.aggregates import NAMES, WeightedSum
from lpbounds.model.marginal import Marginal
from lpbounds.model.risks import MOST_RISKS, marginals_of
from lpbounds.solve.record import METHODS

_FILE_OPTIONS = ("encoding", "delimiter", "decimal", "sheet", "header_row")


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf$)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def add_risks(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("risks (these can be combined)")
    group.add_argument(
        "file", nargs="?", help="observations in CSV, TSV or xlsx, one risk a column"
    )
    group.add_argument("--columns", help="the columns to use, parted by commas")
    group.add_argument(
        "--risk",
        action="extend",
        nargs="+",
        default=[],
        help='a SciPy distribution, as in "8*lomax(2)"',
    )
    group.add_argument("--example", help=f"one of {', '.join(examples.NAMES)}")
    combining = parser.add_argument_group("how they combine").add_mutually_exclusive_group()
    combining.add_argument("--psi", choices=NAMES, default="sum")
    combining.add_argument("--weights", nargs="+", type=float, metavar="W", help="one per risk")
    group = parser.add_argument_group("reading the file (detected where possible)")
    group.add_argument("--encoding", help="such as utf-8 or cp1250")
    group.add_argument("--delimiter", help="one character, or 'tab'")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    group.add_argument("--sheet", help="the name of the worksheet")
    group.add_argument("--header-row", type=int, metavar="ROW", help="0 if there is none")


def add_precision(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("precision")
    group.add_argument("--rtol", type=float, default=1e-3, help="relative width (default: 1e-3)")
    group.add_argument("--atol", type=float, help="absolute width that is also enough")
    group.add_argument(
        "--time-limit", type=float, default=60, metavar="SECONDS", help="per bracket (default: 60)"
    )
    group.add_argument("--grid", type=int, metavar="N", help="solve the two LPs on N quantiles")
    group.add_argument("--method", choices=METHODS, default="auto")
    group.add_argument("--seed", type=int, default=0)


def precision(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("rtol", "atol", "time_limit", "grid", "method", "seed")
    psi = arguments.psi if arguments.weights is None else WeightedSum(arguments.weights)
    return {name: getattr(arguments, name) for name in names} | {"psi": psi}


def load_risks(arguments: argparse.Namespace) -> tuple[Marginal, ...]:
    labelled: list[tuple[str, Any]] = []
    if arguments.file is not None:
        names = None
        if arguments.columns is not None:
            names = [
                n for n in next(csv.reader([arguments.columns], skipinitialspace=True), []) if n
            ]
        options = {name: getattr(arguments, name) for name in _FILE_OPTIONS}
        observations = read_observations(arguments.file, names or None, **options)
        print(*observations.notes, sep="\n", file=sys.stderr)
        labelled += [(f"column {name!r}", values) for name, values in observations.items()]
    elif arguments.columns is not None:
        raise InputError("--columns needs a file. Name it before the options.")
    if arguments.example is not None:
        labelled += [(arguments.example, risk) for risk in examples.portfolio(arguments.example)]
    for text in arguments.risk:
        labelled += [(f"risk {text[:80]!r}", risk) for risk in parse_risks(text)]
        if len(labelled) > MOST_RISKS:
            break
    if not labelled:
        raise InputError("There are no risks. Give a file, --risk or --example.")
    return marginals_of(labelled)

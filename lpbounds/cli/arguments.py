"""The options that the commands share, and the risks that they describe."""

import argparse
import csv
import re
import sys
from dataclasses import dataclass
from typing import Any, NoReturn

from lpbounds import examples
from lpbounds.errors import InputError
from lpbounds.io.expressions import parse_risks
from lpbounds.io.observations import read_observations
from lpbounds.io.portfolios import read_portfolio
from lpbounds.model.aggregates import NAMES, WeightedSum
from lpbounds.model.arguments import as_number
from lpbounds.model.risks import MOST_RISKS, marginals_of
from lpbounds.model.vectors import VectorLaw, split_labelled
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
        "file", nargs="?", help="observations in CSV, TSV or xlsx, or a portfolio in TOML"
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
    combining.add_argument("--psi", choices=NAMES, help="(default: sum)")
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
    return {name: getattr(arguments, name) for name in names}


@dataclass(frozen=True)
class Problem:
    names: list[str]
    as_given: list[Any]
    risks: tuple[Any, ...]
    options: dict[str, Any]  # psi and given

    @property
    def components(self) -> int:
        return len(self.risks[0].components) if isinstance(self.risks[0], VectorLaw) else 1

    def thresholds(self, numbers: list[float]) -> list[Any]:
        """For vectors of k components, every k numbers make one."""
        k, numbers = self.components, [as_number("The threshold", x) for x in numbers]
        if len(numbers) % k:
            raise InputError(f"The risks have {k} components. Give {k} numbers for each threshold.")
        return numbers if k == 1 else [tuple(numbers[i : i + k]) for i in range(0, len(numbers), k)]


def load_problem(arguments: argparse.Namespace) -> Problem:
    psi = arguments.psi if arguments.weights is None else WeightedSum(arguments.weights)
    options: dict[str, Any] = {"psi": psi or "sum", "given": ()}
    if arguments.file is not None and arguments.file.lower().endswith(".toml"):
        others = [psi, arguments.columns, arguments.example, arguments.risk or None]
        if any(x is not None for x in others + [getattr(arguments, o) for o in _FILE_OPTIONS]):
            raise InputError("A portfolio file holds the whole problem. Put those options in it.")
        portfolio = read_portfolio(arguments.file)
        sys.stderr.writelines(f"{note}\n" for note in portfolio.notes)
        named, options = list(portfolio.risks.items()), portfolio.options
    else:
        named = _named_risks(arguments)
    # Messages call a risk by its name, which several may share.
    scalars, vectors = split_labelled([(f"risk {name!r}", risk) for name, risk in named])
    names = [name for name, _ in named]
    if len(set(names)) < len(names):
        names = [f"{i}: {name}" for i, name in enumerate(names)]
    return Problem(names, [risk for _, risk in named], vectors or marginals_of(scalars), options)


def _named_risks(arguments: argparse.Namespace) -> list[tuple[str, Any]]:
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
        labelled += observations.items()
    elif arguments.columns is not None:
        raise InputError("--columns needs a file. Name it before the options.")
    if arguments.example is not None:
        labelled += [(arguments.example, risk) for risk in examples.portfolio(arguments.example)]
    for text in arguments.risk:
        labelled += [(text[:80], risk) for risk in parse_risks(text)]
        if len(labelled) > MOST_RISKS:
            break
    if not labelled:
        raise InputError("There are no risks. Give a file, --risk or --example.")
    return labelled

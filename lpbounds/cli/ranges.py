"""The commands that print the best, the comonotonic and the worst case of a quantity."""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from lpbounds import analytic, bounds
from lpbounds.bracket import Bracket
from lpbounds.cli.arguments import add_precision, add_risks, load_problem, precision
from lpbounds.cli.exports import add_exports, check_targets, export
from lpbounds.cli.progress import Progress
from lpbounds.errors import InputError
from lpbounds.io.output import json_document, text_table
from lpbounds.io.proofs import require_exportable
from lpbounds.model.aggregates.psi import as_aggregate
from lpbounds.model.arguments import checked_level
from lpbounds.numerics.exact import readings, round_down, round_up
from lpbounds.numerics.quiet import wide_is_expected
from lpbounds.printing import interval, point_text
from lpbounds.solve.settings import Interrupted

INTERRUPTED = 130
_COMPLEMENTS = {"max_prob_above": "min_prob_below", "min_prob_above": "max_prob_below"}


@dataclass(frozen=True)
class Range:
    title: str
    argument: str
    worst: Callable[..., Bracket]
    best: Callable[..., Bracket]
    comonotonic: Callable[..., float]

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        flags = ["--level"] if self.argument == "level" else ["--threshold", "-s"]
        parser.add_argument(
            *flags,
            dest="points",
            action="extend",
            nargs="+",
            type=float,
            required=True,
            metavar=self.argument.upper(),
            help="one or more",
        )
        parser.add_argument("--case", choices=["worst", "best"], help="compute only this one")
        parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
        add_risks(parser)
        add_precision(parser)
        add_exports(parser)
        parser.set_defaults(run=self.run)

    def run(self, arguments: argparse.Namespace) -> int:
        levels = [checked_level(x) for x in arguments.points] if self.argument == "level" else []
        problem = load_problem(arguments, levels)
        points, risks = levels or problem.thresholds(arguments.points), problem.risks
        check_targets(arguments, "save", "scenarios", "plot")
        if arguments.scenarios:
            require_exportable(arguments.draws, len(risks) * problem.components)
        functions = {"worst": self.worst, "best": self.best}
        if vectors := problem.components > 1 and not levels:
            functions = {
                "max_prob_above": bounds.max_prob_above,
                "min_prob_below": bounds.min_prob_below,
            }
            if arguments.case:
                raise InputError("Both probabilities of vectors are worst cases. Leave --case out.")
        # The comonotonic scenario need not satisfy the facts.
        plain = problem.components == 1 and not problem.options["given"]
        options = precision(arguments) | problem.options
        results: dict[tuple[Any, str], dict[str, Any]] = {}
        middles: dict[Any, float] = {}
        found, status = [], 0
        try:
            for point in points:
                middles[point] = (
                    self.comonotonic(risks, point, psi=options["psi"]) if plain else math.nan
                )
                for case in [arguments.case] if arguments.case else functions:
                    function = functions[case]
                    try:
                        with Progress(f"{function.__name__}({point_text(point)})") as progress:
                            bracket = function(risks, point, progress=progress, **options)
                    except Interrupted as stop:
                        bracket, status = stop.bracket, INTERRUPTED
                    results[point, case] = self._record(bracket, point, middles[point])
                    if arguments.save or arguments.scenarios or arguments.plot:
                        found.append((point, bracket))
                    if status:
                        raise KeyboardInterrupt
        except KeyboardInterrupt:
            status = INTERRUPTED
        if arguments.json:
            records = [
                r
                for each in results.values()
                for r in ([each] if vectors else _with_complement(each))
            ]
            print(json_document(records, risks=len(risks), interrupted=bool(status)))
        else:
            print(self._table(len(risks), middles, results, list(functions) if vectors else []))
        export(arguments, found, problem.names, self.argument)
        return status

    def _record(self, bracket: Bracket, point: float, comonotonic: float) -> dict[str, Any]:
        fields = ("lower", "upper", "converged", "lower_method", "upper_method")
        record = {"quantity": bracket.quantity, self.argument: point}
        return (
            record
            | {name: getattr(bracket, name) for name in fields}
            | {"comonotonic": comonotonic}
        )

    def _table(
        self,
        n: int,
        middles: dict[float, float],
        results: dict[tuple[float, str], dict[str, Any]],
        orthants: list[str],
    ) -> str:
        def cell(point: float, case: str) -> str:
            if (result := results.get((point, case))) is None:
                return "-"
            return interval(result["lower"], result["upper"]) + "*" * (not result["converged"])

        header = [self.argument, "best case", "comonotonic", "worst case"]
        rows = [
            [point_text(x), cell(x, "best"), "-" if math.isnan(y) else f"{y:.7g}", cell(x, "worst")]
            for x, y in middles.items()
        ]
        title = self.title
        if orthants:
            title, header = "Probabilities that hold in every component", [self.argument, *orthants]
            rows = [[point_text(x), *(cell(x, name) for name in orthants)] for x in middles]
        lines = [f"{title}, {n} risk{'s' * (n > 1)}", "", text_table(header, rows)]
        if not all(result["converged"] for result in results.values()):
            lines += ["", "* valid, but not converged"]
        return "\n".join(lines)


def _with_complement(record: dict[str, Any]) -> Sequence[dict[str, Any]]:
    if record["quantity"] not in _COMPLEMENTS:
        return [record]
    complement = {
        "quantity": _COMPLEMENTS[record["quantity"]],
        "lower": max(round_down(Fraction(1) - readings(record["upper"])[1]), 0.0),
        "upper": min(round_up(Fraction(1) - readings(record["lower"])[0]), 1.0),
        "lower_method": record["upper_method"],
        "upper_method": record["lower_method"],
        "comonotonic": 1 - record["comonotonic"],
    }
    return [record, record | complement]


def _comonotonic_tvar(risks: Any, level: float, psi: Any) -> float:
    """It is the worst case, unless some terms fall as their risks rise. Then it is not shown."""
    if len({t.sign for t in as_aggregate(psi).reduce(risks).transforms}) > 1:
        return math.nan
    with wide_is_expected():
        bracket = bounds.worst_tvar(risks, level, psi=psi, rtol=1e-6, time_limit=2)
    return (bracket.lower + bracket.upper) / 2 if bracket.converged else math.nan


COMMANDS = {
    "var": Range(
        "Value-at-Risk of the total",
        "level",
        bounds.worst_var,
        bounds.best_var,
        analytic.comonotonic_var,
    ),
    "prob": Range(
        "Probability that the total reaches the threshold (best case: exceeds it)",
        "threshold",
        bounds.max_prob_above,
        bounds.min_prob_above,
        lambda risks, s, psi: 1 - analytic.comonotonic(risks, s, psi=psi),
    ),
    "tvar": Range(
        "Tail Value-at-Risk of the total",
        "level",
        bounds.worst_tvar,
        bounds.best_tvar,
        _comonotonic_tvar,
    ),
}

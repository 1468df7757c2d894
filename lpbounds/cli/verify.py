"""The command that checks saved proofs."""

import argparse
import sys
from collections.abc import Sequence

from lpbounds.bracket import Bracket
from lpbounds.cli.arguments import add_risks, load_problem
from lpbounds.cli.exports import add_table_files, check_targets, show
from lpbounds.cli.facts import stated_facts
from lpbounds.errors import InputError, VerificationError
from lpbounds.files import require_writable
from lpbounds.io import stored_problem
from lpbounds.io.output import Record, csv_text, json_document, write_text
from lpbounds.io.proofs import effect_record, ends_record, read_proof
from lpbounds.model.dependence.correlation_matrix import CorrelationMatrix
from lpbounds.model.dependence.facts import Fact
from lpbounds.model.dependence.observed import ObservedRows
from lpbounds.names import Names
from lpbounds.reporting.matrices import extent, triangle
from lpbounds.text import printable, shortened

TITLE = "Check a saved proof, without solving"
NOT_PROVED = 1
_NAME_WIDTH, _MOST_NAMES = 60, 20
_MOST_MEMBERS = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("proof", help="a file written by --save or save_proof")
    parser.epilog = "Risks that are given replace the proof's, with its psi and facts. So do facts."
    add_table_files(parser)
    add_risks(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    check_targets(arguments, "csv")
    if str(arguments.file).lower().endswith(".lpb"):
        raise InputError("verify checks one proof at a time. Run it once for each file.")
    if arguments.csv:
        require_writable(arguments.csv, unlike=arguments.proof)
    bracket, fault = _checked(arguments)
    if fault is not None:
        print(f"lpbounds: not proved: {printable(fault)}", file=sys.stderr)
    record: Record = {"file": arguments.proof, "proved": fault is None, "fault": fault}
    names = None if bracket is None else bracket.names
    if bracket is not None:
        record |= {"quantity": bracket.quantity, "question": bracket._question.title}
        record |= ends_record(bracket) | effect_record(bracket)
    if arguments.json:
        show(json_document([record], names=names))
    elif bracket is not None:
        show(f"Proved: {bracket}" if fault is None else f"The file shows only: {bracket}")
        show("\n".join(f"  {printable(line)}" for line in _subject(bracket)))
    if arguments.csv:
        write_text(arguments.csv, csv_text([record | {"names": "; ".join(names or ())}]))
    return 0 if fault is None else NOT_PROVED


def _checked(arguments: argparse.Namespace) -> tuple[Bracket | None, str | None]:
    """The bracket that is proved, if any, and why it is not the one that the file claims."""
    supplied: dict[str, object] = {}
    if arguments.file or arguments.risk or arguments.example:
        problem = load_problem(arguments)
        supplied = {"risks": dict(zip(problem.names, problem.risks, strict=True))}
        supplied |= problem.options
    elif stated := stated_facts(arguments)[0]:
        supplied = {"given": stated}
    try:
        return read_proof(arguments.proof, **supplied)
    except VerificationError as error:
        return None, str(error)


def _subject(bracket: Bracket) -> list[str]:
    """What the proof is about. Names are in quotes, so that none can pass for a finding."""
    question = bracket._question
    places: dict[int, list[int]] = {}
    laws = stored_problem.laws_of(question)
    for i, law in enumerate(laws):
        places.setdefault(id(law), []).append(i)
    lines = []
    for group in places.values():
        lines.append(
            f"{len(group)} x " * (len(group) > 1) + stored_problem.law_summary(laws[group[0]])
        )
        if bracket.names is not None:
            names = [repr(shortened(bracket.names[i], _NAME_WIDTH)) for i in group[:_MOST_NAMES]]
            lines[-1] = f"{', '.join(names)}{', ...' * (len(group) > _MOST_NAMES)}: {lines[-1]}"
    lines.append(f"psi: {stored_problem.part_summary(stored_problem.without_facts(question).psi)}")
    for fact in stored_problem.facts_of(question):
        lines += _fact_lines(fact, bracket.names)
    return lines


def _fact_lines(fact: Fact, names: Names | None) -> list[str]:
    def called(places: Sequence[int]) -> str:
        words = [
            str(i) if names is None else repr(shortened(names[i], _NAME_WIDTH)) for i in places
        ]
        return ", ".join(words[:_MOST_MEMBERS]) + ", ..." * (len(words) > _MOST_MEMBERS)

    if isinstance(fact, CorrelationMatrix):
        rows = [f"  {', '.join(row)}" for row in triangle(fact)]
        return [f"given: CorrelationMatrix of {called(fact._places)}: {extent(fact)}", *rows]
    if isinstance(fact, ObservedRows):
        return [f"given: AsObserved({called(fact.indices)}), in {fact.columns.shape[1]:,} rows"]
    return [f"given: {stored_problem.part_summary(fact)}"]

"""The command that checks saved proofs."""

import argparse
import sys
from collections import Counter
from typing import Any

from lpbounds.cli.arguments import add_risks, load_problem
from lpbounds.errors import VerificationError
from lpbounds.io import stored_problem
from lpbounds.io.proofs import read_proof

TITLE = "Check a saved proof, without solving"
NOT_PROVED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("proof", help="a file written by --save or save_proof")
    parser.epilog = "Risks that are given replace those in the proof, with their psi and facts."
    add_risks(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    supplied: dict[str, Any] = {}
    if arguments.file or arguments.risk or arguments.example:
        problem = load_problem(arguments)
        supplied = {"risks": problem.risks, **problem.options}
    try:
        bracket, shortfall = read_proof(arguments.proof, **supplied)
    except VerificationError as error:
        print(f"lpbounds: not proved: {error}", file=sys.stderr)
        return NOT_PROVED
    if shortfall is not None:
        print(f"lpbounds: not proved: {shortfall}", file=sys.stderr)
    stored = stored_problem.describe(bracket._question)
    print(f"Proved: {bracket}" if shortfall is None else f"The file shows only: {bracket}")
    for place, count in Counter(stored["risks"]).items():
        print(f"  {count} x {stored_problem.summary(stored['laws'][place])}")
    for name in ("psi", "given"):
        if stored[name]:
            print(f"  {name}: {stored_problem.summary(stored[name])}")
    return 0 if shortfall is None else NOT_PROVED

"""Saving a bracket with its problem and witnesses, and checking it again from the file."""

import math
import os
from collections.abc import Callable, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from lpbounds.bounds import question_for
from lpbounds.certificates.bracket import Bracket
from lpbounds.errors import InputError, VerificationError
from lpbounds.io import archive, stored_problem, stored_witnesses
from lpbounds.io.output import csv_rows
from lpbounds.model.aggregates import Psi
from lpbounds.model.facts import Fact
from lpbounds.model.files import write_atomically
from lpbounds.model.risks import Risks

# Another machine's special functions differ in their last digits, and so do the ends they prove.
_DRIFT = 1e-9
_MOST_EXPORTED_VALUES = 20_000_000
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


def save_proof(bracket: Bracket, path: str | os.PathLike[str]) -> None:
    """Write the bracket, its problem and both witnesses to one file, for `load_proof`."""
    if not isinstance(bracket, Bracket):
        raise InputError(f"save_proof takes a Bracket and a path, not a {type(bracket).__name__}.")
    names = ("lower", "upper", "converged", "lower_method", "upper_method")
    document = {name: getattr(bracket, name) for name in names} | {
        "problem": stored_problem.describe(bracket._question),
        "coupling": stored_witnesses.describe(bracket.coupling),
        "dual": stored_witnesses.describe(bracket.dual),
    }
    write_atomically(path, archive.packed(document))


def load_proof(
    path: str | os.PathLike[str],
    *,
    risks: Risks = None,
    psi: Psi | None = None,
    given: Sequence[Fact] | None = None,
    f: Callable[..., Any] | None = None,
) -> Bracket:
    """Read a saved proof, check both witnesses without solving, and return its bracket.

    Parameters
    ----------
    risks, psi, given, f : optional
        The arguments of the original call. One is needed if it held a Python function or a foreign
        object. One that is supplied replaces what the file says, so the proof is checked for it.

    Raises
    ------
    InputError
        If the file is damaged, altered or newer, or an argument has to be supplied.
    VerificationError
        If the witnesses do not prove the bracket.
    """
    try:
        document = archive.unpacked(Path(path))
        problem = document["problem"]
        question = question_for(
            problem["quantity"],
            _part("risks", risks, lambda: stored_problem.risks_from(problem)),
            _part("f", f, lambda: stored_problem.value_from(problem["argument"])),
            _part("psi", psi, lambda: stored_problem.value_from(problem["psi"])),
            _part("given", given, lambda: stored_problem.value_from(problem["given"])),
        )
        coupling, dual = (
            stored_witnesses.witness_from(document[name], question) for name in ("coupling", "dual")
        )
        claimed = float(document["lower"]), float(document["upper"])
        methods = str(document["lower_method"]), str(document["upper_method"])
        converged = bool(document["converged"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _MALFORMED as error:
        raise InputError(
            f"{path}: it does not hold a proof of this problem ({error!r:.80}). Get a new copy."
        ) from None
    try:
        proved = question.proved_by(coupling, dual)
    except _MALFORMED as error:
        raise VerificationError(f"The witnesses do not fit the problem ({error!r:.80}).") from None
    lower, upper = (
        wider(old, new) if math.isclose(old, new, rel_tol=_DRIFT, abs_tol=0) else old
        for wider, old, new in zip((min, max), claimed, proved, strict=True)
    )
    bracket = Bracket(lower, upper, converged, coupling, dual, *methods, question)
    bracket._require_proved(*proved)
    return bracket


def _part(name: str, supplied: Any, stored: Callable[[], Any]) -> Any:
    try:
        return stored() if supplied is None else supplied
    except stored_problem.NeedsPython:
        raise InputError(
            f"its {name} came from Python code, which a file does not hold. Supply the same again: "
            f"lpbounds.load_proof(path, {name}=...)."
        ) from None


def require_exportable(size: int, columns: int) -> None:
    most = _MOST_EXPORTED_VALUES // columns
    if not isinstance(size, Integral) or not 1 <= size <= most:
        raise InputError(f"The number of scenarios must be from 1 to {most:,}, not {size!r}.")


def save_scenarios(
    bracket: Bracket,
    path: str | os.PathLike[str],
    size: int = 10_000,
    *,
    names: Sequence[str] | None = None,
    rng: int = 0,
) -> None:
    """Write `size` equally likely draws from the bracket's coupling as CSV, one risk a column."""
    n = bracket.coupling.n
    header = [f"risk {i}" for i in range(n)] if names is None else list(map(str, names))
    if len(header) != n:
        raise InputError(f"There are {len(header)} names for {n} risks. Give one for each.")
    require_exportable(size, n)
    scenarios = bracket.coupling.sample(size, rng)
    if scenarios.ndim == 3:
        header = [f"{name} [{j}]" for name in header for j in range(scenarios.shape[2])]
    rows = scenarios.reshape(size, len(header))
    write_atomically(path, csv_rows(header, (row.tolist() for row in rows)).encode())

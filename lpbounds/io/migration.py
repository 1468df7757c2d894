"""Proofs of format 1, whose witnesses were held to weaker checks when they were written."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from lpbounds.certificates import gate
from lpbounds.certificates.asked import BaseQuestion
from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.fields import Malformed
from lpbounds.certificates.given.tables import Checkerboard
from lpbounds.certificates.witness import NoCoupling, NoDual
from lpbounds.errors import VerificationError
from lpbounds.model.exact import Exact
from lpbounds.solve.given.repair import repaired


def from_format_1(claim: Bracket) -> Bracket:
    """The same claim, with witnesses that pass the gate.

    A table that met the facts only to a tolerance is repaired if it can be, without the solver. A
    witness that is well formed but not valid gives way to the trivial one.
    """
    question = claim._question
    inner_method, outer_method = "lower_method", "upper_method"
    if question.is_minimum:
        inner_method, outer_method = outer_method, inner_method
    changes: dict[str, Any] = {}
    if not _passes(gate.inner_end, question, claim.coupling):
        changes["coupling"] = coupling = _repaired(claim.coupling)
        if not _passes(gate.inner_end, question, coupling):
            changes |= {"coupling": NoCoupling(question), inner_method: "trivial"}
    if not _passes(gate.outer_end, question, claim.dual):
        changes |= {"dual": NoDual(question), outer_method: "trivial"}
    return replace(claim, **changes)


def _passes(
    end: Callable[[BaseQuestion, object], Exact], question: BaseQuestion, witness: object
) -> bool:
    try:
        end(question, witness)
    except Malformed:
        raise
    except VerificationError:
        return False
    return True


def _repaired(coupling: Coupling) -> Coupling:
    if not isinstance(coupling, Checkerboard):
        return coupling
    with suppress(VerificationError, MemoryError):
        cells = coupling.checked_cells()
        if (table := repaired(coupling.question, cells, coupling.table)) is not None:
            return replace(coupling, table=table)
    return coupling

"""The one way from a witness to an end of a bracket, for searches, `verify` and saved proofs."""

import math

import numpy as np

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.fields import Malformed, check_fields
from lpbounds.certificates.means.other_sign import other_sign_margin
from lpbounds.certificates.witness import Witness
from lpbounds.errors import VerificationError
from lpbounds.numerics.exact import Exact
from lpbounds.numerics.memo import once
from lpbounds.questions.question import Question


class Crossed(VerificationError):
    """Each witness passes its check, but the lower end lies above the upper one."""


def inner_end(question: Question, coupling: object) -> Exact:
    """What the coupling proves of the question's canonical form."""
    if not isinstance(coupling, Coupling) or isinstance(coupling, DualFunctions):
        raise Malformed("The witness in the place of the coupling is not a coupling.")
    return _moved(_end(question, coupling), -other_sign_margin(question))


def outer_end(question: Question, dual: object) -> Exact:
    """What the dual functions prove of the question's canonical form."""
    if not isinstance(dual, DualFunctions) or isinstance(dual, Coupling):
        raise Malformed("The witness in the place of the dual functions is not a dual.")
    return _moved(_end(question, dual), other_sign_margin(question))


def bracket_ends(question: Question, inner: Exact, outer: Exact) -> tuple[float, float]:
    """The user's bracket."""
    lower, upper = question.ends(inner, outer)
    if not lower <= upper:
        raise Crossed(f"The witnesses give a lower end of {lower!r}, above the upper, {upper!r}.")
    return lower, upper


def require_proved(
    question: Question, coupling: object, dual: object, lower: float, upper: float
) -> None:
    """Raise unless the witnesses prove this bracket, or a narrower one."""
    least, most = bracket_ends(question, inner_end(question, coupling), outer_end(question, dual))
    if not (lower <= least and most <= upper):
        raise VerificationError(
            f"The witnesses prove only [{least!r}, {most!r}], not [{lower!r}, {upper!r}]."
        )


def _moved(end: Exact, margin: float) -> Exact:
    if not margin:
        return end
    return margin if math.isinf(margin) else math.nextafter(end + margin, margin * math.inf)


def _end(question: Question, witness: object) -> Exact:
    if not isinstance(witness, Witness) or witness.question is not question:
        raise Malformed("The witness belongs to another question.")
    if question.quantity not in witness.answers:
        raise Malformed(f"A witness of this kind says nothing of {question.quantity}.")
    return once(witness, "end", lambda: _checked_end(witness))


def _checked_end(witness: Witness) -> Exact:
    check_fields(witness, {"risks": witness.question.n})
    try:
        # The margins for rounding do not allow for an overflow, so one ends the check.
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            end = witness.proves()
    except ArithmeticError as error:
        raise VerificationError(f"The witness cannot be checked in floats ({error}).") from None
    except MemoryError as error:
        raise VerificationError(f"The witness is too large to be checked ({error}).") from None
    if isinstance(end, float) and math.isnan(end):
        raise VerificationError("The witness proves no number.")
    least, most = witness.question.widest
    return min(max(end, least), most)

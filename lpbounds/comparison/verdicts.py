"""Whether a bound is sharp, loose or violated, as far as a bracket can tell."""

from collections.abc import Callable

from lpbounds.bounds import Options
from lpbounds.bracket import Bracket
from lpbounds.comparison.result import LOOSE, SHARP, UNDECIDED, VIOLATED, Verdict
from lpbounds.model.arguments import checked_size
from lpbounds.numerics.quiet import warn_wide, wide_is_expected
from lpbounds.printing import Point

# A formula is taken to be evaluated this accurately.
_ACCURACY = 1e-8
# The shares of the tolerance to which the bracket is narrowed: at first, and if that leaves doubt.
_SHARES = (1 / 2, 1 / 16)
# An infinite size would make every value sharp.
_LARGEST_SIZE = 1e300


def judge(
    solve: Callable[..., Bracket], x: Point, values: list[tuple[str, float]], options: Options
) -> list[Verdict]:
    """A verdict on each of the named values, from one bracket."""
    rtol, atol = checked_size("rtol", options.get("rtol", 1e-3)), options.get("atol")
    for share in _SHARES:
        finer = {"rtol": rtol * share, "atol": atol and checked_size("atol", atol) * share}
        with wide_is_expected():
            bracket = solve(**{**options, **finer})
        rows = [_verdict(name, x, value, bracket, rtol, atol or 0.0) for name, value in values]
        in_doubt = any(row.verdict == UNDECIDED for row in rows)
        if not (in_doubt and bracket.converged) or options.get("grid"):
            break
    if in_doubt and not bracket.converged:
        warn_wide(f"{bracket}, which leaves a bound undecided: {bracket._shortfall}")
    return rows


def _verdict(
    name: str, x: Point, value: float, bracket: Bracket, rtol: float, atol: float
) -> Verdict:
    quantity = bracket._question.quantity
    # With the sign of a maximum, a valid bound is at least the sharp value.
    sign = -1 if quantity.is_minimum else 1
    inner, outer = sorted((sign * bracket.lower, sign * bracket.upper))
    if quantity.is_probability:
        size, doubt = min(bracket.lower, 1 - bracket.upper), _ACCURACY
    else:
        size = min(abs(inner), abs(outer), _LARGEST_SIZE) * (inner * outer > 0)
        doubt = _ACCURACY * min(abs(inner), _LARGEST_SIZE)
    tolerance = max(rtol * size, atol, doubt)
    gap, beyond = (0.0 if sign * value == end else sign * value - end for end in (inner, outer))
    return Verdict(name, x, value, bracket, gap, _finding(gap, beyond, doubt, tolerance))


def _finding(gap: float, beyond: float, doubt: float, tolerance: float) -> str:
    """The bound lies `gap` past the coupling's end, and `beyond` past the dual functions' end."""
    if gap < -doubt:
        return VIOLATED
    if beyond > tolerance:
        return LOOSE
    return SHARP if gap <= tolerance and beyond >= -tolerance else UNDECIDED

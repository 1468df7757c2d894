"""The public questions."""

from collections.abc import Callable
from typing import Literal, TypedDict, Unpack

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.question import Question
from lpbounds.model.aggregates import Psi, as_aggregate
from lpbounds.model.arguments import checked_level, checked_threshold
from lpbounds.model.risks import Risks, as_marginals
from lpbounds.solve.driver import answer
from lpbounds.solve.record import Settings


class Options(TypedDict, total=False):
    """The keywords that every question takes."""

    rtol: float
    atol: float | None
    time_limit: float | None
    grid: int | None
    method: Literal["auto", "dense", "columns"]
    seed: int
    progress: Callable[[float, float], None] | None


def _ask(quantity: str, risks: Risks, argument: float, psi: Psi, options: Options) -> Bracket:
    settings = Settings(**options)
    return answer(Question(quantity, argument, as_marginals(risks), as_aggregate(psi)), settings)


def min_prob_below(
    risks: Risks, s: float, *, psi: Psi = "sum", **options: Unpack[Options]
) -> Bracket:
    return _ask("min_prob_below", risks, checked_threshold(s), psi, options)


def max_prob_below(
    risks: Risks, s: float, *, psi: Psi = "sum", **options: Unpack[Options]
) -> Bracket:
    return _ask("max_prob_below", risks, checked_threshold(s), psi, options)


def max_prob_above(
    risks: Risks, s: float, *, psi: Psi = "sum", **options: Unpack[Options]
) -> Bracket:
    return _ask("max_prob_above", risks, checked_threshold(s), psi, options)


def min_prob_above(
    risks: Risks, s: float, *, psi: Psi = "sum", **options: Unpack[Options]
) -> Bracket:
    return _ask("min_prob_above", risks, checked_threshold(s), psi, options)


def worst_var(
    risks: Risks, level: float, *, psi: Psi = "sum", **options: Unpack[Options]
) -> Bracket:
    return _ask("worst_var", risks, checked_level(level), psi, options)


def best_var(
    risks: Risks, level: float, *, psi: Psi = "sum", **options: Unpack[Options]
) -> Bracket:
    return _ask("best_var", risks, checked_level(level), psi, options)

"""Simplify a failing case for as long as the same oracle objects to it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from .aggregates import Aggregate
from .cases import Case
from .checks import Failure
from .decimals import is_plain_probability, rounded
from .risks import Finite, Law, Risk

MAX_ATTEMPTS = 150


def shrink(
    case: Case, failure: Failure, judge: Callable[[Case], Failure | None]
) -> tuple[Case, Failure]:
    """`judge` runs a case. Every candidate is strictly simpler, so the search ends."""
    candidates = _simpler(case)
    for _ in range(MAX_ATTEMPTS):
        candidate = next(candidates, None)
        if candidate is None:
            break
        found = judge(candidate)
        if found and found.oracle == failure.oracle:
            case, failure, candidates = candidate, found, _simpler(candidate)
    return case, failure


def _simpler(case: Case) -> Iterator[Case]:
    n = len(case.risks)
    for i in range(len(case.facts)):
        yield replace(case, facts=case.facts[:i] + case.facts[i + 1 :])
    fewest = 1 if case.psi.is_symmetric else 2
    if n // 2 > fewest:
        yield case.taken(range(n // 2))
    if n > fewest:
        yield from (case.taken([j for j in range(n) if j != i]) for i in range(n))
    if case.psi.name != "sum" and case.argument is not None:
        yield replace(case, psi=Aggregate())
    # The time limit stays, or an attempt could take a minute.
    for key in sorted(case.options.keys() - {"time_limit"}):
        yield replace(case, options={k: v for k, v in case.options.items() if k != key})
    yield from _with_simpler_risks(case)
    if case.argument is not None and not case.is_vector:
        for argument in _rounder(case.argument):
            if not case.has_level or argument < 1:
                yield replace(case, argument=argument)


def _with_simpler_risks(case: Case) -> Iterator[Case]:
    # A table is tied to its risks' atoms.
    tabled = {i for fact in case.facts if fact.table is not None for i in fact.indices}
    free = [i for i in range(len(case.risks)) if i not in tabled]
    for risk in dict.fromkeys(case.risks[i] for i in free):
        places = [i for i in free if case.risks[i] == risk]
        for simpler in _simpler_risks(risk):
            risks = tuple(simpler if i in places else r for i, r in enumerate(case.risks))
            yield replace(case, risks=risks)


def _simpler_risks(risk: Risk) -> Iterator[Risk]:
    if isinstance(risk, Law):
        plain = {"form": "frozen", "p_zero": 0.0, "loc": Fraction(0), "scale": Fraction(1)}
        yield from (replace(risk, **{k: v}) for k, v in plain.items() if getattr(risk, k) != v)
    elif isinstance(risk, Finite):
        if risk.origin or risk.form != "list":
            yield replace(risk, form="list", origin=None)
        yield from _simpler_atoms(replace(risk, origin=None))


def _simpler_atoms(risk: Finite) -> Iterator[Finite]:
    values, weights = risk.values, risk.weights
    if weights:
        yield replace(risk, weights=None)
    for i in range(len(values)) if len(values) > 1 else ():
        rest = list(weights[:i] + weights[i + 1 :]) if weights else []
        if rest:
            rest[rest.index(max(rest))] += weights[i]
        if all(map(is_plain_probability, rest)):
            yield replace(risk, values=values[:i] + values[i + 1 :], weights=tuple(rest) or None)
    for i, value in enumerate(values):
        for simpler in () if isinstance(value, tuple) else _rounder(value):
            yield replace(risk, values=(*values[:i], simpler, *values[i + 1 :]))


def _rounder(x: Fraction) -> Iterator[Fraction]:
    for digits in (1, 3):
        if rounded(x, digits) == x:
            return
        yield rounded(x, digits)

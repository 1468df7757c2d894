"""Other cases whose sharp bound follows from that of a given one."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .cases import EVENTS, Case
from .decimals import is_short

FACTOR = Fraction(3, 1000)
SHIFT = Fraction(-73, 10)


class Twin(NamedTuple):
    """The sharp bound of `case` is `factor` times the original's, plus `shift`."""

    case: Case
    factor: Fraction = Fraction(1)
    shift: Fraction = Fraction(0)


def permuted(case: Case) -> Twin | None:
    n = len(case.risks)
    order = [*range(1, n), 0] if case.psi.is_symmetric else list(range(n))
    if order == sorted(order) and len(case.facts) < 2:
        return None
    twin = case.taken(order)
    return Twin(replace(twin, facts=twin.facts[::-1]))


def shifted(case: Case) -> Twin | None:
    """The first risk moves."""
    if not case.psi.is_linear:
        return None
    risks = (case.risks[0].moved(Fraction(1), SHIFT), *case.risks[1:])
    shift = case.psi.weight(0) * SHIFT
    twin = _with_totals_moved(replace(case, risks=risks), Fraction(1), shift)
    return _if_exact(case, Twin(twin, shift=shift if case.has_level else Fraction(0)))


def scaled(case: Case) -> Twin | None:
    if case.psi.is_function:
        return None
    risks = tuple(risk.moved(FACTOR, Fraction(0)) for risk in case.risks)
    deductibles, limits = (
        tuple(FACTOR * x for x in numbers) for numbers in (case.psi.deductibles, case.psi.limits)
    )
    psi = replace(case.psi, deductibles=deductibles, limits=limits)
    facts = tuple(
        replace(f, numbers=(f.numbers[0] * FACTOR**2,)) if f.kind == "VarianceAtMost" else f
        for f in case.facts
    )
    factor = FACTOR ** {"product": len(risks), "ratio": 0}.get(psi.name, 1)
    twin = _with_totals_moved(replace(case, risks=risks, psi=psi, facts=facts), factor, Fraction(0))
    return _if_exact(case, Twin(twin, Fraction(1) if case.question in EVENTS else factor))


def _with_totals_moved(case: Case, factor: Fraction, shift: Fraction) -> Case:
    if case.has_level:
        return case
    if case.is_vector:
        return replace(case, argument=tuple(s * factor + shift for s in case.argument))
    return replace(case, argument=case.argument * factor + shift)


def _if_exact(case: Case, twin: Twin) -> Twin | None:
    """A number that does not fit a float would make the twin a different problem."""
    if None in twin.case.risks:
        return None
    numbers = []
    for each in (case, twin.case):
        numbers += [x for risk in each.risks for x in risk.numbers]
        numbers += [x for fact in each.facts for x in fact.numbers]
        numbers += [*each.psi.deductibles, *each.psi.limits]
        numbers += [] if each.has_level else list(np.ravel(each.argument))
    return twin if all(map(is_short, numbers)) else None


TWINS = (permuted, shifted, scaled)

"""The bounds of Embrechts and Puccetti (2008) for a sum of risks with overlapping marginals."""

from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from lpbounds.analytic.improved import from_masses
from lpbounds.analytic.standard import standard
from lpbounds.certificates.given.question import Informed, informed
from lpbounds.certificates.given.stars import star_of
from lpbounds.certificates.question import Question
from lpbounds.errors import InputError
from lpbounds.model.arrays import outer_sums
from lpbounds.model.atoms import Atoms
from lpbounds.model.cells import cell_edges, has_atoms
from lpbounds.model.facts import Fact, Joint
from lpbounds.model.maps import Layer, Transform
from lpbounds.model.marginal import Marginal
from lpbounds.model.profile import HUGE
from lpbounds.model.risks import Risks

_NODES = 2**14
_TUPLES = 2**19


class Range(NamedTuple):
    lower: float
    upper: float


def star(question: Informed) -> float:
    """Per value of the centre, the best of some simple splits of what the leaves have to add."""
    found, marginals = star_of(question), question.plain.marginals
    if found is None or not found.covers_all or not question.event.is_plain_sum:
        raise InputError(
            "The star bounds need a plain sum, and copulas of one risk with each other."
        )
    if any(m.support[0] < 0 or has_atoms(m) for m in marginals):
        raise InputError("The star bounds need continuous, non-negative risks.")
    centre, sign = question.terms[found.centre], question.signs[0]

    def mass(total: Fraction) -> float:
        # Only a centre below s leaves anything open. The nodes gather at both ends of that range.
        s = sign * float(total)
        below = float(marginals[found.centre].negated.at_least(np.array([-s]))[0])
        edges = below * np.sin(np.linspace(0, np.pi / 2, _NODES + 1)) ** 2
        a = (edges[1:] + edges[:-1]) / 2
        a = 1 - a if sign > 0 else a
        need, leaves = sign * s - centre.isf(a), list(zip(found.leaves, found.pairs, strict=True))
        even, whole = (
            np.array([pair.given(question.terms[i].above(x), a) for i, pair in leaves])
            for x in (need / len(leaves), need)
        )
        best = np.minimum(even.sum(axis=0), 1 if sign > 0 else whole.min(axis=0))
        return float(np.diff(edges) @ best) + (1 - below) * (sign > 0)

    return from_masses(question.event, mass)


def overlap(question: Informed) -> float:
    """The standard bound for the parts of the sum that each known joint law determines."""
    joints = [fact for fact in question.facts if isinstance(fact, Joint)]
    if not joints or not question.event.is_plain_sum:
        raise InputError("The bounds for overlapping marginals need a plain sum, and Joint facts.")
    shares, sign = Counter(i for fact in joints for i in fact.indices), question.signs[0]
    parts = [m for i, m in enumerate(question.terms) if i not in shares]
    parts += [_part(question, fact, shares) for fact in joints]
    marginals = tuple(Transform(sign).law(part) for part in parts)
    return standard(Question(question.quantity, question.event.argument, marginals))


def _part(question: Informed, fact: Joint, shares: Counter[int]) -> Marginal:
    """The law of a fact's share of the canonical total, rounded up on cells."""
    count = max(int(_TUPLES ** (1 / len(fact.indices))), 2)
    odds = np.sinh(np.linspace(-3.5, 3.5, count - 1)) - 2
    edges = [cell_edges(m, 1 / (1 + np.exp(-odds))) for m in question.oriented]
    cells = question.cells(edges)
    shared = [
        Layer(1 / shares[i]).of_atoms(np.minimum(cells[i].highs, HUGE / 1e3)) for i in fact.indices
    ]
    totals = Layer().of_atoms(outer_sums(shared))
    return Atoms.merged(totals, question.masses(fact, cells)[0].ravel())


def _range(
    bound: Callable[[Informed], float], risks: Risks, at: float, given: Sequence[Fact], var: bool
) -> Range:
    quantities = ("best_var", "worst_var") if var else ("min_prob_below", "max_prob_below")
    return Range(*(bound(informed(quantity, risks, at, "sum", given)) for quantity in quantities))


def star_bounds(risks: Risks, s: float, given: Sequence[Fact]) -> Range:
    """Bounds on P(sum < s) when the copula of one risk with each other is known: (3.4) and (4.4).

    The sharp bounds are those of `min_prob_below` and `max_prob_below` with the same facts.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> given = [lpb.Joint((0, j), lpb.copulas.Pareto(0.25)) for j in (1, 2)]
    >>> round(star_bounds([stats.lomax(2)] * 3, 10, given).upper, 5)
    0.95831
    """
    return _range(star, risks, s, given, var=False)


def star_var_bounds(risks: Risks, level: float, given: Sequence[Fact]) -> Range:
    """The inverses of `star_bounds`: bounds on the VaR."""
    return _range(star, risks, level, given, var=True)


def overlap_bounds(risks: Risks, s: float, given: Sequence[Fact]) -> Range:
    """Bounds on P(sum < s) for any system of `Joint` facts: Theorem 5.1 and section 6.

    Each risk is shared evenly among the facts that name it. The laws of the shares are rounded
    outward, which for pairs costs about 1% of the threshold.
    """
    return _range(overlap, risks, s, given, var=False)


def overlap_var_bounds(risks: Risks, level: float, given: Sequence[Fact]) -> Range:
    """The inverses of `overlap_bounds`: bounds on the VaR."""
    return _range(overlap, risks, level, given, var=True)

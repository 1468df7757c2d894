"""The bounds of Embrechts and Puccetti (2008) for a sum of risks with overlapping marginals."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from lpbounds.analytic.improved import from_masses
from lpbounds.analytic.standard import standard
from lpbounds.certificates.facts.stars import Star, star_of
from lpbounds.discretize.edges import cell_edges
from lpbounds.errors import InputError
from lpbounds.heuristics.profile import LOGITS, logit
from lpbounds.model.aggregates.maps import Layer, Transform
from lpbounds.model.dependence.conditional import Slabs
from lpbounds.model.dependence.copula import Copula, Pair, cdf_on_grid
from lpbounds.model.dependence.facts import Fact, Joint
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.risks.conversion import Risks
from lpbounds.numerics.arrays import EPS, HUGE, Floats, outer_sums
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.facts import FactQuestion, fact_question
from lpbounds.questions.quantity import Quantity

# The slabs of each refinement. The last leave a star bound about 1e-4 of its tail too wide.
_SLABS = (2**10, 2**13)
# An average over a slab is close enough if its allowance for rounding is below this part of it.
_NEGLIGIBLE = 1e-6
# So a VaR from them gains nothing from more digits than these.
_STAR_PRECISION = 1e-6
# The cells of one fact. For a pair, their rounding costs about 1% of the threshold.
_TUPLES = 2**19
# Their totals are rounded up to atoms: one in so many of them, and even steps between those.
_TUPLES_PER_SAMPLE, _ATOMS_PER_SAMPLE = 97, 16
_PROBABILITIES = Quantity.MIN_PROB_BELOW, Quantity.MAX_PROB_BELOW
_VARS = Quantity.BEST_VAR, Quantity.WORST_VAR


class Range(NamedTuple):
    lower: float
    upper: float


def star(question: FactQuestion) -> float:
    """Per value of the centre, the best of some simple splits of what the leaves have to add."""
    found, marginals = star_of(question), question.plain.marginals
    if found is None or not found.covers_all or not question.event.is_plain_sum:
        raise InputError(
            "The star bounds need a plain sum, and copulas of one risk with each other."
        )
    if any(m.support[0] < 0 or m.shows_atoms for m in marginals):
        raise InputError("The star bounds need continuous, non-negative risks.")
    fine, rough = _StarMass(question, found, _SLABS), _StarMass(question, found, _SLABS[:1])
    return from_masses(question.event, fine, _STAR_PRECISION, rough)


@dataclass(frozen=True)
class _StarMass:
    """An upper bound on the probability that the canonical total reaches a value.

    If the leaves add to what the centre leaves to do, one of them reaches an even share of it. If
    none can be positive, each reaches all of it. On a slab of the centre's tail probabilities, the
    need is taken at the centre's highest value, and each conditional probability at its bound.
    """

    question: FactQuestion
    star: Star
    refinements: tuple[int, ...]

    def __call__(self, total: Fraction) -> float:
        s = math.nextafter(float(total), -math.inf)
        edges, values = self._on_slabs(s, LOGITS)
        for count in self.refinements:
            edges, values = self._on_slabs(s, _refined(edges, values, count))
        # The factor covers the rounding of this sum of positive terms.
        return min(float(np.diff(edges) @ values) * (1 + len(edges) * EPS), 1.0)

    def _on_slabs(self, s: float, odds: Floats) -> tuple[Floats, Floats]:
        centre, terms = self.question.terms[self.star.centre], self.question.terms
        points = np.append(centre.support[1], centre.isf(1 / (1 + np.exp(-odds))))
        # Beyond a bound on P(centre > x), the centre is at most x.
        starts = np.maximum.accumulate(centre.above(points))
        kept = np.diff(starts, append=1.0) > 0
        edges, highest = np.append(starts[kept], 1.0), np.clip(points[kept], -HUGE, HUGE)
        need = s - highest - 4 * EPS * (abs(s) + np.abs(highest)) - 1e-290
        leaves = Counter(zip((terms[i] for i in self.star.leaves), self.star.pairs, strict=True))
        even, whole = np.zeros(len(need)), np.ones(len(need))
        for (leaf, pair), size in leaves.items():
            even += size * _within(pair, edges, leaf.above(need / len(self.star.leaves)))
            if self.question.signs[0] < 0:
                whole = np.minimum(whole, _within(pair, edges, leaf.above(need)))
        return edges, np.minimum(even, whole)


def _within(pair: Pair, edges: Floats, b: Floats) -> Floats:
    """At least P(B <= b) on each slab. The average is the closer bound, unless the slab is thin."""
    bounds = Slabs(pair, edges, True, 0.0).at_most(np.arange(len(b)), b)
    masses = np.diff(edges) * np.minimum(bounds, 1 - bounds)
    thin = np.flatnonzero(_NEGLIGIBLE * masses < pair.copula._error)
    bounds[thin] = np.minimum(bounds[thin], Slabs(pair, edges, False, 0.0).at_most(thin, b[thin]))
    return bounds


def _refined(edges: Floats, values: Floats, count: int) -> Floats:
    """Log-odds of new edges. A slab costs about its mass times the change across it."""
    steps = np.abs(np.diff(np.pad(values, 1, mode="edge")))
    cost = np.sqrt(np.diff(edges) * (steps[1:] + steps[:-1]))
    running = np.append(0, np.cumsum(cost + 1e-3 * cost.mean() + 1e-300))
    return np.interp(np.linspace(0, running[-1], count), running, logit(edges))


def overlap(question: FactQuestion) -> float:
    """The standard bound for the parts of the sum that each known joint law determines."""
    joints = [fact for fact in question.facts if isinstance(fact, Joint)]
    if not joints or not question.event.is_plain_sum:
        raise InputError("The bounds for overlapping marginals need a plain sum, and Joint facts.")
    shares, sign = Counter(i for fact in joints for i in fact.indices), question.signs[0]
    parts = [m for i, m in enumerate(question.terms) if i not in shares]
    # Facts that differ only in which of some equal risks they name have one law of their share.
    known: dict[Hashable, Marginal] = {}
    for fact in joints:
        law = fact.law if isinstance(fact.law, Copula) else id(fact)
        key = (law, *((question.oriented[i], shares[i]) for i in fact.indices))
        if key not in known:
            known[key] = _part(question, fact, shares)
        parts.append(known[key])
    marginals = tuple(Transform(sign).law(part) for part in parts)
    return standard(EventQuestion(question.quantity, question.event.argument, marginals))


def _part(question: FactQuestion, fact: Joint, shares: Counter[int]) -> Marginal:
    """The law of a fact's share of the canonical total, rounded up on cells."""
    count = max(int(_TUPLES ** (1 / len(fact.indices))), 2)
    # The log-odds are densest in the upper part of the body, and reach out into both tails.
    odds = np.sinh(np.linspace(-3.5, 3.5, count - 1)) - 2
    edges = [cell_edges(m, 1 / (1 + np.exp(-odds))) for m in question.oriented]
    cells = question.cells(edges)
    highs = {i: np.minimum(cells[i].highs, HUGE / 1e3) for i in fact.indices}
    has_atoms = any(question.oriented[i].shows_atoms for i in fact.indices)
    if has_atoms or not isinstance(fact.law, Copula):
        # As short decimals, which settles ties.
        shared = [Layer(1 / shares[i]).of_atoms(x) for i, x in highs.items()]
        totals = Layer().of_atoms(outer_sums(shared))
        return Atoms.merged(totals, question.masses(fact, cells)[0].ravel())
    totals = outer_sums([x / shares[i] for i, x in highs.items()])
    ranks = [1 - cells[i].edges if question.signs[i] > 0 else cells[i].edges for i in fact.indices]
    masses = cdf_on_grid(fact.law, ranks)
    for axis, i in enumerate(fact.indices):
        masses = np.diff(masses, axis=axis) * -question.signs[i]
    sample = np.unique(np.append(totals[::_TUPLES_PER_SAMPLE], [totals.min(), totals.max()]))
    between = np.linspace(sample[:-1], sample[1:], _ATOMS_PER_SAMPLE, endpoint=False)
    atoms = np.unique(np.append(between, sample[-1]))
    weights = np.bincount(atoms.searchsorted(totals), masses.ravel(), len(atoms))
    return Atoms.merged(atoms, np.maximum(weights, 0))


def _range(
    bound: Callable[[FactQuestion], float],
    risks: Risks,
    at: float,
    given: Sequence[Fact],
    quantities: tuple[Quantity, Quantity],
) -> Range:
    return Range(
        *(bound(fact_question(quantity, risks, at, "sum", given)) for quantity in quantities)
    )


def star_bounds(risks: Risks, s: float, given: Sequence[Fact]) -> Range:
    """Bounds on P(sum < s) when the copula of one risk with each other is known: (3.4) and (4.4).

    The integrals are enclosed, so each end is a true bound, a little outside the formula's value.
    The sharp bounds are those of `min_prob_below` and `max_prob_below` with the same facts.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> given = [lpb.Joint((0, j), lpb.copulas.Pareto(0.25)) for j in (1, 2)]
    >>> round(star_bounds([stats.lomax(2)] * 3, 10, given).upper, 4)
    0.9583
    """
    return _range(star, risks, s, given, _PROBABILITIES)


def star_var_bounds(risks: Risks, level: float, given: Sequence[Fact]) -> Range:
    """The inverses of `star_bounds`: bounds on the VaR."""
    return _range(star, risks, level, given, _VARS)


def overlap_bounds(risks: Risks, s: float, given: Sequence[Fact]) -> Range:
    """Bounds on P(sum < s) for any system of `Joint` facts: Theorem 5.1 and section 6.

    Each risk is shared evenly among the facts that name it. The laws of the shares are rounded
    outward, which for pairs costs about 1% of the threshold. The cells' probabilities are taken as
    computed, so an end can be on the wrong side by their rounding errors, about 1e-10 in all.
    """
    return _range(overlap, risks, s, given, _PROBABILITIES)


def overlap_var_bounds(risks: Risks, level: float, given: Sequence[Fact]) -> Range:
    """The inverses of `overlap_bounds`: bounds on the VaR."""
    return _range(overlap, risks, level, given, _VARS)

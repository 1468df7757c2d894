"""Plain models as inner ends. They are seldom sharp, but they fit many facts for many risks."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.fact_witness import FactCoupling
from lpbounds.certificates.facts.groups.moments import is_on_moments
from lpbounds.certificates.facts.plain import models
from lpbounds.certificates.facts.plain.blocks import blocks_of
from lpbounds.certificates.facts.plain.minorants import Minorant, event_end, totals_below
from lpbounds.certificates.facts.plain.shares import fitting_shares
from lpbounds.certificates.facts.plain.terms import Terms
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.model.dependence.facts import Correlation, Fact, VarianceAtMost
from lpbounds.model.dependence.observed import ObservedRows
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.exact import Exact
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import EVENTS, TVARS

Cut = Annotated[float, Within(1e-18, 0.01)]


@dataclass(frozen=True, eq=False, repr=False)
class PlainMixture(FactCoupling):
    """With probability `share` the risks are comonotonic, and else they form independent blocks.

    `below` and `above` say where the tails are cut off, which costs only width.
    """

    share: Fraction
    below: Cut
    above: Cut
    answers = EVENTS | TVARS

    def proves(self) -> Exact:
        question, cuts = self.question, (self.below, self.above)
        least, most = fitting_shares(question)
        require(least <= self.share <= most, "The mixture is not known to satisfy the facts.")
        terms, parts = Terms(question, *cuts), []
        if self.share > 0:
            together = once(question, ("together", cuts), lambda: models.comonotonic(terms))
            parts.append((float(self.share), together))
        if self.share < 1:
            blocks = blocks_of(question) or []
            apart = once(
                question, ("apart", cuts), lambda: models.independent_blocks(terms, blocks)
            )
            parts.append((float(1 - self.share), apart))
        return Minorant.mixed(parts).end(question)


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(FactCoupling):
    """Equally likely scenarios, in which each risk has exactly its own observations."""

    rows: Annotated[Floats, Shape("risks", None), Mark.NOT_EMPTY]
    answers = EVENTS | TVARS

    def proves(self) -> Exact:
        question, rows = self.question, self.rows
        require(satisfies_facts(question, rows), "The rows are not known to satisfy the facts.")
        for law, own in zip(question.plain.marginals, rows, strict=True):
            clock.checkpoint()
            require(Atoms.observed(own).key == law.key, "The rows do not have the risks' laws.")
        terms = Terms(question, 0.0, 0.0)
        values = np.array([t(x) for t, x in zip(question.plain.transforms, rows, strict=True)])
        totals = totals_below(-values if terms.is_negated else values, terms.rule)
        require(np.isfinite(totals).all(), "The total is not finite in some row.")
        if question.quantity in EVENTS:
            return event_end(
                question, np.sort(totals)[::-1], np.arange(len(totals)) + 1, len(totals)
            )
        return Minorant(totals, np.full(len(totals), 1 / len(totals))).end(question)


def _is_own(fact: Fact, rows: Floats) -> bool:
    """Whether it says that some of these very columns keep their rows."""
    if not isinstance(fact, ObservedRows) or fact.probs is not None:
        return False
    return np.array_equal(rows[list(fact.indices)], fact.columns)


def satisfies_facts(question: FactQuestion, rows: Floats) -> bool:
    """Whether the rows' variance and correlations are within the facts by more than rounding.

    Each centred value is off by less than its risk's `noise`, the doubt about its digits included.
    That moves a deviation by no more, and the direction of a risk by twice its share of that.
    """
    if not all(_is_own(fact, rows) or is_on_moments(fact) for fact in question.stated):
        return False
    n, count = rows.shape
    centred = rows - rows.mean(axis=1, keepdims=True)
    centred -= centred.mean(axis=1, keepdims=True)
    rounding = 4 * (count + n) * EPS
    noise = 8 * EPS * np.abs(rows).max(axis=1) + rounding * np.abs(centred).max(axis=1) + 1e-150
    deviation = float(centred.sum(axis=0).std()) * (1 + rounding) + float(noise.sum())
    if any(isinstance(f, VarianceAtMost) and deviation**2 > f.v for f in question.facts):
        return False
    if not (pairs := [fact for fact in question.facts if isinstance(fact, Correlation)]):
        return True
    deviations = np.maximum(np.sqrt((centred**2).mean(axis=1)), noise)
    scores, turns = centred / deviations[:, None], 4 * noise / deviations + rounding
    found, errors = scores @ scores.T / count, turns[:, None] + turns
    low, high = np.maximum(found - errors, -1), np.minimum(found + errors, 1)
    return all(fact.low <= low[fact.pair] and high[fact.pair] <= fact.high for fact in pairs)

"""The totals of a group's rows, which are added up once for both ends."""

from collections.abc import Sequence

import numpy as np

from lpbounds.certificates.facts.groups.group import Group, Rows
from lpbounds.model.aggregates.maps import Transform
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.observations import law_of_observations
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.exact import LARGEST_EXACT_POWER, Ticks
from lpbounds.numerics.memo import once


def enclosed_sums(terms: Sequence[Floats]) -> tuple[Floats, Floats]:
    """At most and at least each row's sum. Where all terms are short decimals, both are exact."""
    sums, sizes = np.zeros((2, len(terms[0])))
    for x in terms:
        sums += x
        sizes += np.abs(x)
    ticks = Ticks.fitting([sizes.max(initial=0)], 1)
    # The margin covers the additions, and reading each term and the sum as short decimals.
    sizes *= (len(terms) + 4) * EPS
    low, high = sums - sizes, sums + sizes
    if not 0 <= ticks.digits <= LARGEST_EXACT_POWER:
        return low, high
    # Computed losses are seldom short decimals, so few rows are left after the first term.
    power, rows, counts = 10.0**ticks.digits, np.arange(len(sums)), np.zeros(len(sums))
    for x in terms:
        own = x[rows] if len(rows) < len(x) else x
        whole = np.rint(own * power)
        counts += whole
        if not (is_short := whole / power == own).all():
            rows, counts = rows[is_short], counts[is_short]
    low[rows] = high[rows] = counts / power
    return low, high


def total_above(group: Group, terms: Sequence[Floats]) -> Floats:
    """At least the total of these finite terms, rounded as the group's own law has it."""
    is_summed = isinstance(group.law, Rows) and group.rule is None
    return enclosed_sums(terms)[1] if is_summed else group.total(terms)


def enclosed_totals(group: Group) -> tuple[Floats, Floats]:
    """At most and at least the totals of the group's rows, without its direction."""
    rows = group.law
    assert isinstance(rows, Rows)
    if group.rule is not None:
        exact = group.direction * group.total(group.terms_at(rows.columns))
        return exact, exact
    transforms = tuple(t if group.direction > 0 else t.negated() for t in group.transforms)

    def compute() -> tuple[Floats, Floats]:
        pairs = zip(transforms, rows.columns, strict=True)
        return enclosed_sums([x if t == Transform() else t(x) for t, x in pairs])

    return once(rows.columns, transforms, compute)


def row_totals(group: Group) -> Floats:
    """At least each row's total, with the group's direction."""
    low, high = enclosed_totals(group)
    return high if group.direction > 0 else -low


def law_of_totals(group: Group) -> Atoms:
    """The law of the `row_totals`."""
    rows = group.law
    assert isinstance(rows, Rows)

    def compute() -> Atoms:
        if not (rows.weights == 1).all():
            return Atoms.merged(row_totals(group), rows.weights)
        # A long column is sorted from the top, where most questions lie, so it keeps its sign.
        law = law_of_observations(enclosed_totals(group)[group.direction > 0])
        signed = law if group.direction > 0 else law.negated
        assert isinstance(signed, Atoms)
        return signed

    return once(rows.columns, ("law", group.transforms, group.rule, group.direction), compute)

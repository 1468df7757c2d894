"""Columns that nothing else speaks against, and that are unlike the losses beside them.

Losses can have each of these patterns, so most of them only draw a warning.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpbounds.numerics.arrays import Floats
from lpbounds.screening import column_names as names
from lpbounds.screening.findings import Finding, Role, suspected
from lpbounds.screening.value_patterns import (
    FEW,
    SAMPLE,
    SEVERAL,
    SPREADSHEET_DAYS,
    are_codes,
    is_evenly_spaced,
    is_ordered,
    is_whole,
    within,
)

# Columns whose sizes differ by this factor may well be in other units.
_OTHER_SCALE = 10
# Counts, ages and classes stay below the first, and postcodes start from it.
_SMALL = 1000
# A total for the year to date falls once in four rows at most.
_MOSTLY_RISING = 0.74
_R_ROW_NAMES = re.compile(r"x( \d)?")


@dataclass(frozen=True)
class _Company:
    """What the columns are like, taken together."""

    cents: bool  # whether any has fractions as a rule
    named_loss: bool  # whether one of those is named as a loss
    shuffled: bool  # whether any is in no order
    least_top: float  # the least and the greatest of their maxima
    greatest_top: float


def find_odd(
    titles: Sequence[str], samples: Sequence[Floats], after_row_names: bool
) -> dict[int, Finding]:
    """By place. `samples` hold finite values, and none is empty."""
    found = _named_as_running(titles, samples)
    if len(samples) < 2:
        return found
    with_cents = [title for title, x in zip(titles, samples, strict=True) if _has_cents(x)]
    tops = [float(np.abs(values).max()) for values in samples]
    company = _Company(
        cents=bool(with_cents),
        named_loss=any(map(names.LOSS.search, with_cents)),
        shuffled=any(np.ptp(values) > 0 and not is_ordered(values) for values in samples),
        least_top=min(tops),
        greatest_top=max(tops),
    )
    for place, (title, values) in enumerate(zip(titles, samples, strict=True)):
        if place in found or names.LOSS.search(title):
            continue
        finding = _percentages(values, company)
        if not finding and len(values) >= SEVERAL:
            row_names = after_row_names and bool(_R_ROW_NAMES.fullmatch(title))
            finding = _sorted_key(values, company, row_names) if place == 0 else None
            finding = finding or _code_or_count(values, company)
        if finding:
            found[place] = finding
    return found


def _has_cents(values: Floats) -> bool:
    return bool(2 * np.count_nonzero(values % 1) > np.count_nonzero(values))


def _named_as_running(titles: Sequence[str], samples: Sequence[Floats]) -> dict[int, Finding]:
    named = [i for i, title in enumerate(titles) if names.RUNNING.search(title)]
    found = {}
    for place in named:
        steps = np.diff(samples[place])
        rises = len(steps) >= FEW and np.mean(steps > 0) > _MOSTLY_RISING
        stops = rises and len(named) < len(titles)
        found[place] = Finding(Role.RUNNING_TOTAL, clear=False, warns=not stops)
    return found


def _percentages(values: Floats, company: _Company) -> Finding | None:
    if not 1 < len(values) < SAMPLE or values.min() <= 0 or values.max() >= 100:
        return None
    if abs(values.sum() - 100) > 1e-6:
        return None
    dwarfed, enough = _OTHER_SCALE * values.max() < company.greatest_top, len(values) >= SEVERAL
    if dwarfed and enough:
        return Finding(Role.PROBABILITY, clear=False, named=False)
    return suspected(Role.PROBABILITY) if dwarfed or enough else None


def _sorted_key(values: Floats, company: _Company, row_names: bool) -> Finding | None:
    """For the first column, if it alone decides the order of the rows."""
    if not (company.shuffled and is_ordered(values)):
        return None
    alone_whole = company.cents and is_whole(values)
    if is_whole(values) and within(values, *SPREADSHEET_DAYS):
        return Finding(Role.DATE, clear=False, named=False, warns=not alone_whole)
    if alone_whole and row_names:
        return Finding(Role.IDENTIFIER)
    if is_evenly_spaced(values) or (alone_whole and np.diff(values).all()):
        return suspected(Role.IDENTIFIER)
    return None


def _code_or_count(values: Floats, company: _Company) -> Finding | None:
    if not is_whole(values) or not np.ptp(values):
        return None
    towers = values.min() > _OTHER_SCALE * company.least_top
    if are_codes(values, _SMALL) and (company.cents or (towers and are_codes(values))):
        return suspected(Role.IDENTIFIER)
    dwarfed = company.cents and _OTHER_SCALE**2 * values.max() < company.greatest_top
    small = within(values, 0, _SMALL) and np.median(values) > 0
    return suspected(Role.TERM) if small and (company.named_loss or dwarfed) else None

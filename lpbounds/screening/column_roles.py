"""Which numeric columns of a table are not risks, by their names and their values together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import combinations

import numpy as np

from lpbounds.numerics.arrays import Floats
from lpbounds.screening import column_names as names

# A pattern that holds in this many rows is no accident, so no more are looked at.
SAMPLE = 2000
# In fewer rows than this, losses often form a pattern by chance.
_FEW = 5
_MANY = 20
# The search for subtotals takes the square of the number of columns, or its power of two.
_MOST_FOR_RUNS = 60
_MOST_FOR_SUBSETS = 10
# Totals are often rounded, or mended by hand in a few rows.
_TOTAL_TOLERANCE = 0.01
_SUBTOTAL_TOLERANCE = 0.001
_MOST_ROWS = 0.95
# Codes and limits dwarf the losses beside them, as other losses seldom do.
_FAR_ABOVE = 3
# A group whose sum over all rows is further off than this cannot agree with a subtotal row by row.
_SUBTOTAL_SLACK = 0.1
# A column that is below one of its parts in more of the rows than this is not their total.
_REFUTING_ROWS = 0.25
# Codes have six digits or more. Limits and premiums are round, as losses seldom are.
_LEAST_CODE, _ROUND_SUM, _ROUND_LIMIT = 1e5, 1000, 5000
# Without a name to go by, only recent dates are taken for dates: from about 1950, 1968 and 1985.
_RECENT_YEARS, _SPREADSHEET_DAYS, _UNIX_SECONDS = (1950, 2100), (25_000, 60_000), (5e8, 3e9)
_LARGEST_IN_CALENDAR = {"month": 12, "quarter": 4, "week": 53, "day": 31, "hour": 24}


class Role(Enum):
    DATE = "a date"
    IDENTIFIER = "an identifier"
    TOTAL = "a total"
    PROBABILITY = "probabilities"
    TERM = "a limit, exposure, count or flag"


@dataclass(frozen=True)
class Finding:
    role: Role
    clear: bool = True  # otherwise the column could be a risk after all
    named: bool = True  # otherwise only the values speak for it


def find_roles(headers: Sequence[str], columns: Sequence[Floats]) -> dict[int, Finding]:
    """The columns that do not look like risks, by place. Values that are not finite are gaps."""
    titles = [names.words(header) for header in headers]
    samples = [_sample(column) for column in columns]
    losses = {i: x for i, x in enumerate(samples) if len(x) and names.LOSS.search(titles[i])}
    largest_loss = max((float(values.max()) for values in losses.values()), default=np.inf)
    # Beside reserve or market risk, "premium" is a module of a capital model.
    capital = not losses and any(title.startswith(("reserv", "market")) for title in titles)
    found: dict[int, Finding] = {}
    for place, (title, column) in enumerate(zip(titles, columns, strict=True)):
        if not len(values := samples[place]):
            continue
        finding = _date(title, values) or _identifier(title, values)
        if not finding and len(titles) > 1:
            finding = _probability(title, column, values)
        is_loss = place in losses
        if not finding and len(titles) > 1 and not (capital and title == "premium"):
            finding = _term(title, values, beside_a_loss=len(losses) > is_loss)
        leading = len(found) == place and len(titles) > place + 1
        if not finding and not is_loss:
            finding = _pattern(values, leading)
        if not finding and not is_loss and np.median(values) > _FAR_ABOVE * largest_loss:
            finding = _code_or_limit(values, leading)
        if finding:
            found[place] = finding
    rest = [place for place in range(len(titles)) if place not in found]
    totals = find_totals([headers[i] for i in rest], [columns[i] for i in rest])
    return found | {rest[i]: finding for i, finding in totals.items()}


def _sample(column: Floats) -> Floats:
    head = column[:SAMPLE]
    if np.isfinite(head).sum() < _MANY:
        head = column
    return head[np.isfinite(head)][:SAMPLE]


def is_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def _within(values: Floats, low: float, high: float) -> bool:
    return bool(low <= values.min() and values.max() <= high)


def _is_ordered(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def are_years(values: Floats) -> bool:
    return is_whole(values) and _within(values, 1800, 2100)


def are_packed_dates(values: Floats) -> bool:
    """Like 20211, 202101 or 20210131."""
    if not is_whole(values):
        return False
    if _within(values, 19500, 21000):
        return _within(values % 10, 1, 4)
    if _within(values, 19e6, 21e6) and _within(values % 100, 1, 31):
        values = values // 100
    return _within(values, 19e4, 21e4) and _within(values % 100, 1, 12)


def _date(title: str, values: Floats) -> Finding | None:
    if names.DATE.search(title):
        return Finding(Role.DATE)
    if not names.MAYBE_DATE.search(title):
        return None
    largest = _LARGEST_IN_CALENDAR.get(title.split()[-1], -1)
    if are_years(values) or are_packed_dates(values):
        return Finding(Role.DATE)
    if is_whole(values) and _within(values, 0, largest):
        return Finding(Role.DATE)
    if len(values) > 2 and _is_ordered(values):
        even = np.ptp(np.diff(values)) <= 1e-3 * np.ptp(values)
        return Finding(Role.DATE, clear=bool(even) or len(values) >= _MANY)
    return None


def _identifier(title: str, values: Floats) -> Finding | None:
    whole = is_whole(values)
    if not title or title.startswith("unnamed"):
        return Finding(Role.IDENTIFIER, clear=whole and len(np.unique(values)) == len(values))
    if names.IDENTIFIER.search(title) or (whole and names.NUMBERING.search(title)):
        return Finding(Role.IDENTIFIER)
    if not whole:
        coded = title.split()[-1] in ("id", "code", "key", "number")
        return Finding(Role.IDENTIFIER, clear=False) if coded else None
    if names.CATEGORY.search(title) and 2 * len(np.unique(values)) <= len(values):
        return Finding(Role.IDENTIFIER, clear=_within(values, 0, 99))
    if names.MAYBE_NUMBERING.search(title) and len(values) > 2 and (np.diff(values) == 1).all():
        return Finding(Role.IDENTIFIER)
    if names.RECORD.search(title) or title == "index":
        rising = bool((np.diff(values) >= 0).all()) and len(values) >= _FEW
        return Finding(Role.IDENTIFIER, clear=rising or _are_codes(values))
    if title == "claim" and len(values) >= _FEW and _are_codes(values):
        return Finding(Role.IDENTIFIER, clear=False)
    return None


def _are_codes(values: Floats) -> bool:
    """Long whole numbers of one length, which are not round."""
    if values.min() < _LEAST_CODE or not (values % 10).any():
        return False
    return len(f"{values.min():.0f}") == len(f"{values.max():.0f}")


def _probability(title: str, column: Floats, values: Floats) -> Finding | None:
    named = bool(names.PROBABILITY.search(title))
    hinted = named or bool(names.MAYBE_PROBABILITY.search(title))
    if not _within(values, 0, 100 if hinted else 1):
        return None
    total = column.sum(where=np.isfinite(column))
    if hinted and (abs(total - 1) <= 0.01 or abs(total - 100) <= 1):
        return Finding(Role.PROBABILITY)
    if named or (_within(values, 0, 1) and (hinted or names.RATE.search(title))):
        return Finding(Role.PROBABILITY, clear=False)
    if len(values) > 2 and values.min() > 0 and abs(total - 1) <= 1e-6:
        return Finding(Role.PROBABILITY, clear=False, named=False)
    return None


def _term(title: str, values: Floats, beside_a_loss: bool) -> Finding | None:
    doubt = Finding(Role.TERM, clear=False)
    if values.min() < 0 and not title.startswith(("lat", "lon")):
        return None
    if names.TERM.search(title) or title == "return period":
        return doubt
    if names.FLAG.search(title) and np.isin(values, (0, 1)).all():
        return doubt
    if names.MAYBE_TERM.search(title) or title == "weight":
        small_counts = is_whole(values) and title.startswith(("number of", "no of", "count"))
        round_sums = values.min() > 0 and not (values % _ROUND_SUM).any()
        if beside_a_loss or small_counts or round_sums or title.endswith("count"):
            return doubt
    return None


def _pattern(values: Floats, leading: bool) -> Finding | None:
    """What the values alone show. Keys usually stand before the risks, in the leading columns."""
    if len(values) < 3 or not is_whole(values):
        return None
    steps, enough = np.diff(values), len(values) >= _FEW
    date = Finding(Role.DATE, named=False)
    if _within(values, *_RECENT_YEARS) and (enough or (np.abs(steps) == 1).all()):
        return date
    if are_packed_dates(values) and (enough or _is_ordered(values)):
        return date
    if enough and (steps == 1).all():
        return Finding(Role.IDENTIFIER, named=False)
    if not (enough and leading):
        return None
    spreadsheet_days = _within(values, *_SPREADSHEET_DAYS) and _within(steps, 0, 31) and steps.any()
    unix_seconds = _within(values, *_UNIX_SECONDS) and _within(steps, 1, 32 * 86_400)
    if spreadsheet_days or unix_seconds:
        return date
    if _counts_with_repeats(values) or (len(values) >= 2 * _MANY and _are_serial_numbers(values)):
        return Finding(Role.IDENTIFIER, clear=False, named=False)
    return None


def _code_or_limit(values: Floats, leading: bool) -> Finding | None:
    """For a column far above those that are named as losses, which needs less to be doubted."""
    if len(values) < _FEW:
        return None
    if leading and is_whole(values) and _are_codes(values):
        return Finding(Role.IDENTIFIER, clear=False, named=False)
    if values.min() > 0 and not (values % _ROUND_LIMIT).any():
        return Finding(Role.TERM, clear=False, named=False)
    return None


def _counts_with_repeats(values: Floats) -> bool:
    """Like 1, 1, 2, 3, 3, 5, or like 1, 2, 3, 1, 2, 3."""
    steps = np.diff(values)
    if values[0] != 1 or values.max() < 3:
        return False
    if ((steps == 1) | (values[1:] == 1)).all() and (steps != 0).all():
        return True
    rises = steps[steps > 0]
    return _within(steps, 0, _FEW) and len(rises) >= 3 and not steps.all() and np.median(rises) == 1


def _are_serial_numbers(values: Floats) -> bool:
    return _are_codes(values) and bool((np.diff(values) > 0).all())


def find_totals(headers: Sequence[str], columns: Sequence[Floats]) -> dict[int, Finding]:
    """The columns that add up others, by place."""
    if not len(columns):
        return {}
    titles = [names.words(header) for header in headers]
    table = _rows_with_losses(columns)
    named = [i for i, title in enumerate(titles) if names.TOTAL.search(title)]
    found: dict[int, Finding] = {}
    if len(table) <= _MOST_FOR_RUNS:
        # Small sums first, so that a grand total meets only the columns that it is made of.
        for place in np.argsort(np.abs(table).sum(axis=1), kind="stable").tolist():
            others = [i for i in range(len(table)) if i != place and i not in found]
            if place not in found and _is_subtotal(table, place, others, place in named):
                found[place] = Finding(Role.TOTAL, named=place in named)
    rest = [i for i in range(len(table)) if i not in found]
    everything, used = table[rest].sum(axis=0), int(table[rest].any(axis=1).sum())
    # Where gains offset losses, each column can be the sum of the others up to signs.
    for place in sorted(rest, key=lambda i: i not in named) if used > 2 else []:
        if _agree(table[place], everything - table[place], _TOTAL_TOLERANCE, 3):
            found[place] = Finding(Role.TOTAL, named=place in named)
            break
    for place in named:
        others = [i for i in range(len(table)) if i not in found and i not in named]
        if place not in found and (finding := _covers(titles, table, place, others)):
            found[place] = finding
    return found


def _rows_with_losses(columns: Sequence[Floats]) -> Floats:
    """A sample of the rows, of shape (n, m), from all over the table and with 0 for gaps."""
    step = len(columns[0]) // SAMPLE + 1
    table = np.array([column[::step] for column in columns], dtype=float)
    table[~np.isfinite(table)] = 0
    # Sums of the largest floats must not overflow.
    return table[:, table.any(axis=0)] / max(np.abs(table).max(initial=0), 1)


def _agree(total: Floats, parts: Floats, tolerance: float, fewest: int) -> bool:
    held = (total != 0) | (parts != 0)
    close = np.abs(total - parts)[held] <= tolerance * np.abs(total[held])
    return len(close) >= fewest and bool(close.mean() >= _MOST_ROWS)


def _is_subtotal(table: Floats, place: int, others: list[int], named: bool) -> bool:
    others = [i for i in others if table[i].any()]
    tolerance, fewest = (_TOTAL_TOLERANCE, 2) if named else (_SUBTOTAL_TOLERANCE, _FEW)
    sums, own = table.sum(axis=1).tolist(), float(table[place].sum())
    # Most groups are ruled out by their sum over all rows, which is quick.
    slack = _SUBTOTAL_SLACK * float(np.abs(table[place]).sum())
    return any(
        _agree(table[place], table[list(group)].sum(axis=0), tolerance, fewest)
        for group in _groups(others, place, named)
        if abs(sum(sums[i] for i in group) - own) <= slack
    )


def _groups(others: list[int], place: int, named: bool) -> Iterator[Sequence[int]]:
    """The sets of columns that one at this place may add up: its neighbours, or any if so named."""
    before, after = [i for i in others if i < place], [i for i in others if i > place]
    yield from (before[-size:] for size in range(2, len(before) + 1))
    yield from (after[:size] for size in range(2, len(after) + 1))
    if named and len(others) <= _MOST_FOR_SUBSETS:
        for size in range(2, len(others) + 1):
            yield from combinations(others, size)
    elif named:
        for first, last in combinations(range(len(others)), 2):
            yield others[first : last + 1]


def _covers(titles: list[str], table: Floats, place: int, others: list[int]) -> Finding | None:
    """For a column that is named as a total, and is not the sum of any others."""
    title = titles[place]
    subject = set(names.GENERAL_WORDS.sub(" ", title).split())
    parts = table[[i for i in others if subject <= set(titles[i].split())]]
    only_total = bool(names.ONLY_TOTAL.search(title))
    if not parts.size:
        return Finding(Role.TOTAL) if only_total else None
    # Some of its parts may not be listed.
    if (table[place] >= parts.sum(axis=0) * (1 - _TOTAL_TOLERANCE)).mean() >= _MOST_ROWS:
        return Finding(Role.TOTAL, clear=not subject)
    # A sum of losses is never less than one of them.
    refuted = parts.min() >= 0 and (table[place] < parts.max(axis=0)).mean() > _REFUTING_ROWS
    if only_total:
        return Finding(Role.TOTAL, clear=not refuted or table.shape[1] < _FEW - 1)
    return None if subject or refuted else Finding(Role.TOTAL, clear=False)

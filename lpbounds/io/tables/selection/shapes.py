"""Tables that are not one risk a column and one observation a row, and how to tell them."""

import re
from itertools import pairwise

import numpy as np

from lpbounds.errors import InputError
from lpbounds.io.tables.options import Selection
from lpbounds.io.tables.reading.labels import Labels
from lpbounds.io.tables.reading.table import Table
from lpbounds.io.tables.selection.choice import Choice, as_typed, find_column, listing, sums_to_one
from lpbounds.io.tables.selection.model_results import check_model_results
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.screening import column_names as names
from lpbounds.screening.column_roles import find_roles
from lpbounds.screening.findings import Role
from lpbounds.screening.value_patterns import SAMPLE, are_years, is_whole

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_POINT_IN_TIME = re.compile(
    rf"(x|[acfu]y|uwy|year|[qh][1-4])? ?(19|20)\d\d(([ /]?[qhm]?\d\d?){{1,2}}( 00 00 00)?|[aef])?"
    r"|([acfu]y|uwy|[qh][1-4]) ?'?\d\d([ /]\d\d|[aef])?|[1-4]q ?\d\d(\d\d)?"
    rf"|({_MONTHS})[a-z]*( ?\d\d(\d\d)?)?|q[1-4]|\d\d?[ /]\d\d?[ /]\d\d(\d\d)?"
)
_DEVELOPMENT = re.compile(r"(x|dev\w*|lag|dy|d|month|year)? ?\d+ ?(m|months?)?")
_NUMBERED = re.compile(r"(\D+?) ?\d+")
_OUTCOME = re.compile(r"sim\w*|scen\w*|trial|run|iter\w*|path|draw|sample|obs\w*|year|yr|period")
_PRICE_NAMES = {"open", "high", "low", "close"}
_MOST_CATEGORIES = 100
# Larger numbers are codes rather than periods, and from the second on they can be packed dates.
_MOST_PERIODS, _FIRST_PACKED_DATE = 1e7, 19e3
# From one day to the next a price moves by little of its range, and a loss by much of it.
_FEWEST_PRICES = 30
_LARGEST_PRICE_MOVE = 0.35
_LEAST_SHARE_EACH_WAY = 0.2


def check_shape(table: Table, choice: Choice, selection: Selection) -> None:
    """Refuse or warn. Where the user has named the risks, a warning is enough."""
    if selection.columns is None:
        _refuse_other_layouts(table, choice)
        _check_numbered_columns(table, choice)
    _check_development(table, choice, selection)
    check_model_results(table, choice, selection)
    if selection.period is None:
        _check_events(table, choice, selection)
    if selection.by is None:
        _check_long_form(table, choice, selection)
    if selection.columns is not None and selection.probability is None and not selection.period:
        _check_probabilities(table, choice)
    if selection.by is None and selection.period is None:
        _check_market_data(table, choice, selection)


def _numbers(table: Table, place: int) -> Floats:
    return table.column(place)[np.isfinite(table.column(place))]


def _refuse_other_layouts(table: Table, choice: Choice) -> None:
    places = sorted([*choice.risks, *choice.doubts])
    titles = [names.words(table.header.names[place]) for place in places]
    if len(places) < 2 or not table.header.last_line or places[0] == table.header.first:
        return
    if len(places) > 2 and all(map(_DEVELOPMENT.fullmatch, titles)):
        lengths = [np.count_nonzero(np.nan_to_num(table.column(i), posinf=0)) for i in places]
        if all(a > b for a, b in pairwise(lengths)):
            raise InputError(
                "it looks like a development triangle, whose columns are ages of the same claims. "
                "Each risk must be a column, such as one line's ultimate losses by year. If these "
                "columns are risks, name them with --columns."
            )
    dated = sum(bool(_POINT_IN_TIME.fullmatch(title)) for title in titles)
    if dated > 1 and 2 * dated > len(titles) and table.labels:
        raise InputError(
            f"its columns are points in time ({listing(table.header.title(i) for i in places)}), "
            "but risks must be columns, with one observation a row. Transpose the table. If these "
            "columns are risks, name them with --columns."
        )


def _check_numbered_columns(table: Table, choice: Choice) -> None:
    """A few named rows under Sim1, Sim2, ... are risks that lie across the table."""
    header, places = table.header, sorted([*choice.risks, *choice.doubts])
    if header.first not in table.labels or len(places) <= max(len(table.lines), 2):
        return
    corner = names.words(header.names[header.first])
    found = [_NUMBERED.fullmatch(names.words(header.names[place])) for place in places]
    stems = {match[1] for match in found if match}
    if not all(found) or len(stems) > 1 or _OUTCOME.match(corner) or names.DATE.search(corner):
        return
    cause = (
        f"its columns {header.title(places[0])} to {header.title(places[-1])} look like "
        "observations, but risks must be columns, with one observation a row. Transpose the "
        "table. If these columns are risks, name them with --columns."
    )
    if _OUTCOME.fullmatch(stems.pop()):
        raise InputError(cause)
    if len(places) > 2 * len(table.lines):
        table.remarks.warnings.append(cause)


def _check_development(table: Table, choice: Choice, selection: Selection) -> None:
    """A triangle in long form has a row for each age of the same claims."""
    age = find_column(table, choice, names.DEVELOPMENT)
    if age is None or not 1 < len(np.unique(ages := _numbers(table, age))) < len(ages):
        return
    cause = f"its rows look like a development triangle, by {table.header.title(age)}"
    fix = f"Keep one row for each year of origin, or set --exclude {as_typed(table, [age])}."
    if selection.columns is None:
        raise InputError(f"{cause}. {choice.understood(table)} {fix}")
    table.remarks.warnings.append(f"{cause}. {fix}")


def _check_events(table: Table, choice: Choice, selection: Selection) -> None:
    """In a catastrophe model's table a row is an event, and a period has any number of them."""
    period = find_column(table, choice, re.compile("^period$"))
    for pattern in (names.SIMULATION, names.PERIOD):
        period = find_column(table, choice, pattern) if period is None else period
    if period is None or not len(values := _numbers(table, period)) or not is_whole(values):
        return
    distinct = np.unique(values)
    repeats, calendar = len(distinct) < len(values), are_years(distinct)
    gaps = not calendar and distinct[-1] < _MOST_PERIODS and np.ptp(distinct) >= len(distinct)
    titles = [names.words(name) for name in table.header.names]
    weighted = any(map(names.PERIOD_WEIGHT.search, titles))
    events = weighted or any(map(names.EVENT.search, titles))
    if not (repeats or (gaps and (events or distinct[-1] < _FIRST_PACKED_DATE)) or weighted):
        return
    options = _options_for_events(table, choice, selection, period)
    fix = f"To add up each period's losses, set {options}, and --periods to the number of periods."
    if events and not calendar and selection.columns is None:
        raise InputError(f"it looks like a table of events. {choice.understood(table)} {fix}")
    simulated_years = not calendar and names.PERIOD.search(titles[period]) and selection.by is None
    message = f"Each row is one observation, whatever its {table.header.title(period)}. {fix}"
    if events or (simulated_years and distinct[-1] < _FIRST_PACKED_DATE):
        table.remarks.warnings.append(message)
    elif repeats and selection.columns is None:
        table.remarks.notes.append(message)


def _options_for_events(table: Table, choice: Choice, selection: Selection, period: int) -> str:
    risks = choice.likely_risks
    losses = [i for i in risks if names.LOSS.search(names.words(table.header.names[i]))]
    chosen = (losses or risks) if selection.columns is None else risks
    options = f"--columns {as_typed(table, chosen)} --period {as_typed(table, [period])}"
    groups = [table.header.place(selection.by)] if selection.by else []
    if not groups and len(chosen) == 1:
        groups = list(_categories(table, choice))[:1]
    return options + f" --by {as_typed(table, groups)}" * len(groups)


def _categories(table: Table, choice: Choice) -> dict[int, Ints]:
    """The columns that sort the rows into a few groups, with a code for each row."""
    found = {}
    for place in sorted({*table.labels, *table.slots} - {*choice.risks, *choice.settled}):
        title = names.words(table.header.names[place])
        if names.MAYBE_DATE.search(title) or names.EVENT.search(title):
            continue
        if place in table.labels:
            labels = table.labels[place]
            codes, samples = labels.codes, labels.names[2:12]
            if (codes == Labels.OTHER).any() or any(map(_is_dated, samples)):
                continue
        elif names.CATEGORY.search(re.sub(" ?(id|code|no)$", "", title)) or "summary" in title:
            codes = np.unique(table.column(place), return_inverse=True)[1] + 1
        else:
            continue
        sizes = np.bincount(codes)[1:]
        groups = np.count_nonzero(sizes)
        if 1 < groups <= _MOST_CATEGORIES and sizes.sum() >= 1.5 * groups:
            found[place] = codes
    return found


def _is_dated(label: str) -> bool:
    return bool(_POINT_IN_TIME.fullmatch(names.words(label)))


def _check_long_form(table: Table, choice: Choice, selection: Selection) -> None:
    dated = [i for i, reason in choice.reasons.items() if reason == Role.DATE.value]
    dates: list[Floats | Ints] = [table.column(i) for i in dated if i in table.slots]
    dates += [table.labels[i].codes for i in dated if i in table.labels]
    for place, codes in _categories(table, choice).items():
        if len(choice.risks) == 1 or any(_once_a_date(each, codes) for each in dates):
            message = (
                f"The rows of every {table.header.title(place)} are pooled. If each is a risk of "
                f"its own, set --by {as_typed(table, [place])}. If not, --exclude it."
            )
            table.remarks.warnings.append(message)
            return


def _once_a_date(dates: Floats | Ints, codes: Ints) -> bool:
    pairs = set(zip(dates[:SAMPLE].tolist(), codes[:SAMPLE].tolist(), strict=True))
    return len(pairs) == len(codes[:SAMPLE]) >= 1.5 * len(np.unique(dates[:SAMPLE]))


def _check_probabilities(table: Table, choice: Choice) -> None:
    free = [i for i in table.slots if i not in choice.settled and i not in choice.risks]
    for place in free:
        places = [place, *choice.risks[:1]]
        titles = [table.header.names[i] for i in places]
        finding = find_roles(titles, [table.column(i) for i in places]).get(0)
        if names.RATE.search(names.words(titles[0])) and not sums_to_one(table.column(place)):
            continue
        if finding and finding.role is Role.PROBABILITY and np.ptp(_numbers(table, place)):
            table.remarks.warnings.append(
                f"The rows are taken as equally likely. If {titles[0]!r} holds their "
                f"probabilities, set --probability {as_typed(table, [place])}. If not, "
                "--exclude it."
            )


def _check_market_data(table: Table, choice: Choice, selection: Selection) -> None:
    titles = {place: names.words(table.header.title(place)) for place in choice.risks}
    if selection.columns is None and len(_PRICE_NAMES & set(titles.values())) > 2:
        raise InputError(
            f"it looks like the prices of one security. {choice.understood(table)} Work out the "
            "returns, one security a column, and set --returns."
        )
    if prices := [i for i in choice.risks if _are_prices(table.column(i)[:SAMPLE])]:
        table.remarks.warnings.append(
            f"{listing(map(table.header.title, prices))}: each value is close to the one before, "
            "as prices or running totals are. A risk is a loss: pass the changes instead, with "
            "--returns if they are gains."
        )
    gains = [i for i, title in titles.items() if names.GAIN.search(title)]
    if gains and not selection.returns:
        table.remarks.warnings.append(
            f"Large values of {listing(map(table.header.title, gains))} are taken as bad. If they "
            "are gains, set --returns."
        )


def _are_prices(column: Floats) -> bool:
    values = column[np.isfinite(column)]
    if len(values) < _FEWEST_PRICES or values.min() <= 0:
        return False
    steps = np.diff(logs := np.log(values))
    # Sorted losses move in small steps too, but all in one direction.
    both_ways = min(np.mean(steps > 0), np.mean(steps < 0)) > _LEAST_SHARE_EACH_WAY
    return bool(both_ways and steps.std() < _LARGEST_PRICE_MOVE * logs.std())

"""Results of a catastrophe model whose rows are neither observations nor losses to add up."""

import re
import shlex

import numpy as np

from lpbounds.errors import InputError
from lpbounds.io.tables.options import Selection
from lpbounds.io.tables.reading.table import Table
from lpbounds.io.tables.selection.choice import Choice, as_typed, find_column, listing, sums_to_one
from lpbounds.io.tables.selection.conditions import distinct_values
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.screening import column_names as names
from lpbounds.screening.value_patterns import SAMPLE

# In the older tables of Oasis, type 1 is the analytical mean and type 2 that of the samples.
_OLDER_ESTIMATE = re.compile("^type$")
# A table may hold several curves, and the steps from one to the next can go either way.
_MOST_STEPS = 0.9


def check_model_results(table: Table, choice: Choice, selection: Selection) -> None:
    has_events = bool(_named(table, names.EVENT))
    if has_events or selection.period is not None:
        _check_estimates(table, choice, selection)
    if selection.period is not None:
        _refuse_repeated_events(table, choice)
    elif has_events:
        _check_rates(table, choice, selection)
    else:
        _check_curve(table, choice, selection)


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    places = sorted({*table.slots, *table.labels})
    return [i for i in places if pattern.search(names.words(table.header.names[i]))]


def _object(table: Table, selection: Selection, message: str) -> None:
    """Where the user has named the risks and nothing else, a warning is enough."""
    if selection.columns is None or selection.probability or selection.period:
        raise InputError(message)
    table.remarks.warnings.append(message)


def _check_estimates(table: Table, choice: Choice, selection: Selection) -> None:
    places = _named(table, names.ESTIMATE)
    if _named(table, names.SUMMARY):
        older = _named(table, _OLDER_ESTIMATE)
        places += [i for i in older if set(distinct_values(table, i)) == {"1", "2"}]
    for place in places:
        values, title = distinct_values(table, place), table.header.title(place)
        if len(values) < 2 or place in choice.risks or choice.reasons.get(place) == "excluded":
            continue
        if choice.reasons.get(place) == "used for --by" and selection.exclude:
            continue
        example = shlex.quote(f"{title}={values[len(values) // 2]}")
        _object(
            table,
            selection,
            f"the rows of each {title} ({listing(values)}) are other estimates of the same losses, "
            f"and must not be added up. Keep the rows of one, as in --where {example}. If each row "
            f"is a loss of its own, set --exclude {as_typed(table, [place])}.",
        )


def _refuse_repeated_events(table: Table, choice: Choice) -> None:
    """A period loss table has one row for each period, event, summary and sample."""
    event = next((i for i in _named(table, names.EVENT) if i not in choice.settled), None)
    if event is None or not _named(table, names.SUMMARY):
        return
    keys: list[Floats | Ints] = [labels.codes for labels in table.labels.values()]
    keys += [
        table.column(i)
        for i in table.slots
        if names.is_key(title := table.header.names[i])
        or names.MAYBE_DATE.search(names.words(title))
        or choice.reasons.get(i) == "used for --period"
    ]
    keys = [key for key in keys if (key != key[0]).any()] or keys
    order = np.lexsort(keys)
    same = np.ones(len(order) - 1, bool)
    for key in keys:
        same &= key[order[1:]] == key[order[:-1]]
    if same.any():
        first, second = table.lines[order[same.argmax() :][:2]]
        raise InputError(
            f"rows {first} and {second} have the same period, event, summary and sample, so one "
            "loss would count twice. Keep one with --where COLUMN=VALUE. If they are separate "
            f"losses, set --exclude {as_typed(table, [event])}."
        )


def _check_rates(table: Table, choice: Choice, selection: Selection) -> None:
    """An event loss table gives the mean number of times that each event occurs in a year."""
    place = find_column(table, choice, names.EVENT_RATE)
    if selection.probability is not None:
        given = table.header.place(selection.probability)
        place = given if given in _named(table, names.EVENT_RATE) else None
    if place is None or sums_to_one(table.column(place)) or _named(table, names.PERIOD):
        return
    _object(
        table,
        selection,
        f"it looks like an event loss table, and {table.header.title(place)!r} like annual rates. "
        "Its rows are neither equally likely nor alternatives, since a year can have several "
        "events or none. Use the model's year or period loss table, with --period.",
    )


def _check_curve(table: Table, choice: Choice, selection: Selection) -> None:
    losses = [i for i in choice.risks if names.LOSS.search(names.words(table.header.names[i]))]
    for place in _named(table, names.CURVE):
        used = choice.reasons.get(place) == "used for --probability"
        if place in choice.settled and not used:
            continue
        # With probabilities of its own for the rows, the curve has become a distribution.
        if selection.probability is not None and (not used or sums_to_one(table.column(place))):
            continue
        levels = table.column(place) if place in table.slots else table.lines
        risks = [i for i in losses or choice.risks if i != place]
        if risks and all(_move_together(levels, table.column(i)) for i in risks):
            _object(
                table,
                selection,
                f"it looks like a curve of losses by {table.header.title(place)}, whose rows are "
                "not equally likely. Use the simulated years that it was made from. Or add a "
                "column with the probability of each row, from its level to the next, and set "
                "--probability. If the rows are equally likely, set --exclude "
                f"{as_typed(table, [place])}.",
            )


def _move_together(levels: Floats | Ints, losses: Floats) -> bool:
    present = np.isfinite(levels[:SAMPLE]) & np.isfinite(losses[:SAMPLE])
    with np.errstate(over="ignore"):
        level_steps, loss_steps = (np.sign(np.diff(x[:SAMPLE][present])) for x in (levels, losses))
    signs = (level_steps * loss_steps)[level_steps * loss_steps != 0]
    return len(signs) > 1 and max(np.mean(signs > 0), np.mean(signs < 0)) >= _MOST_STEPS

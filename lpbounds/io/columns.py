"""Which columns of a table are risks."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.arrays import Floats

_DATE = re.compile(r"\b(date|datum|dato|time|timestamp|year|month|day|quarter|week|period|jahr)$")
_IDENTIFIER = re.compile(r"^$|^unnamed|^#$|\b(id|no|nr|num|number|index|key|code|row|zip)$|^id\b")
TOTAL = re.compile(r"\b(totals?|subtotal|sum|summe|gesamt|aggregate)\b")


def plain(name: str) -> str:
    """A name without regard to case, spacing or the way its accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> str:
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.:-]", " ", name))


def find_columns(header: Sequence[str], wanted: Sequence[str]) -> list[int]:
    places = []
    for name in wanted:
        found = [i for i, h in enumerate(header) if h.strip() == name.strip()]
        found = found or [i for i, h in enumerate(header) if plain(h) == plain(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        if not found:
            names = ", ".join(repr(h.strip()) for h in header[:30])
            garbled = not all(map(str.isascii, [*header, name]))
            hint = " If these names look garbled, set --encoding." * garbled
            raise InputError(f"there is no column {name!r}. The columns are {names}.{hint}")
        if found[0] in places:
            raise InputError(f"the column {name!r} is asked for twice. Name each column once.")
        places.append(found[0])
    return places


def named_reason(name: str) -> str | None:
    """What a column's name shows it to be, if not a risk."""
    kinds = ((_DATE, "a date"), (_IDENTIFIER, "an identifier"), (TOTAL, "a total"))
    return next((kind for pattern, kind in kinds if pattern.search(words(name))), None)


def numeric_reason(values: Floats) -> str | None:
    """What a column's values show it to be, if not a risk."""
    if len(values) < 5 or not (values == np.rint(values)).all():
        return None
    if (np.diff(values) == 1).all():
        return "an identifier"
    days, months = values % 100, values // 100 % 100
    is_day = (values > 19e6) & (values < 21e6) & (days >= 1) & (days <= 31) & (months <= 12)
    is_year = (values >= 1950) & (values <= 2100)
    return "a date" if is_day.all() or is_year.all() else None


def total_column(table: dict[int, Floats]) -> int | None:
    """The column that is the sum of all the others, up to their printed digits."""
    if len(table) < 3:
        return None
    heads = {place: np.nan_to_num(values[:1000]) for place, values in table.items()}
    everything = np.sum(list(heads.values()), axis=0)
    for place, values in heads.items():
        held = everything != 0
        close = np.abs(everything - 2 * values)[held] <= 0.01 * np.abs(values[held])
        if held.sum() >= 3 and close.mean() >= 0.95:
            return place
    return None

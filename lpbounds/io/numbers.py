"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata

_DECORATION = re.compile(r"^[$€£¥]\s*|\s*[$€£¥]$")
_SPACES = str.maketrans(dict.fromkeys("'\u2019", " ") | {"\u2212": "-"})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # The second grouping is the Indian one, 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(
        rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, decimal: str) -> float | None:
    """The finite number in a cell, with `decimal` as its decimal mark, or None."""
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", text).strip().translate(_SPACES))
    sign = 1.0
    if text[:1] == "(" and text[-1:] == ")":
        sign, text = -1.0, text[1:-1]
    elif text[:1] in ("-", "+"):
        sign, text = float(text[0] + "1"), text[1:]
    elif text[-1:] == "-":
        sign, text = -1.0, text[:-1]
    text = _DECORATION.sub("", text)
    if len(text) > 400 or not _PATTERNS[decimal].fullmatch(text):
        return None
    group = "," if decimal == "." else "."
    value = sign * float(text.replace(" ", "").replace(group, "").replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    return any(parse_number(text, decimal) is not None for decimal in ".,")

"""An argument parser that takes percentages, and the file wherever it stands."""

import argparse
import os
import re
import shlex
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import takewhile
from typing import Any, NoReturn

from lpbounds.errors import InputError

_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet", ".toml")
_NEGATIVE_NUMBER = re.compile(r"-(\d|\.\d|inf$)")


def number(text: str) -> float:
    """99.5% is the same float as 0.995."""
    if not (bare := text.strip()).endswith("%"):
        return float(text)
    try:
        return float(Decimal(bare[:-1]).scaleb(-2))
    except ArithmeticError:
        raise ValueError(text) from None


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = _NEGATIVE_NUMBER
        self.register("type", float, number)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        """An option that takes several values would swallow the file that follows them."""
        if args is None or not any(a.dest == "file" and a.nargs == "?" for a in self._actions):
            return super().parse_known_args(args, namespace)
        words = self._with_choice_first(list(args))
        _refuse_spaced_group([word for word in words if word not in self._choices])
        files = [i for i, last in self._later_values(words) if last and _is_file(words[i])]
        if files:
            at = max(files, key=lambda i: (words[i].lower().endswith(_DATA_SUFFIXES), i))
            found, extras = super().parse_known_args(words[:at] + words[at + 1 :], namespace)
            if found.file is None and not extras:
                found.file = words[at]
                return found, extras
        found, extras = super().parse_known_args(words, namespace)
        # Before Python 3.12, an optional file is settled along with the positional before it.
        if found.file is None and len(extras) == 1 and not extras[0].startswith("-"):
            found.file = extras.pop()
        return found, extras

    def _later_values(self, words: list[str]) -> Iterator[tuple[int, bool]]:
        """The places that such an option would take after its first, and whether each is last."""
        greedy = {flag for a in self._actions if a.nargs == "+" for flag in a.option_strings}
        flags = [i for i, word in enumerate(words) if _is_flag(word)]
        for start, end in zip(flags, [*flags[1:], len(words)], strict=False):
            if words[start] in greedy:
                yield from ((i, i == end - 1) for i in range(start + 2, end))

    @property
    def _choices(self) -> set[str]:
        return {c for a in self._actions if not a.option_strings for c in a.choices or ()}

    def _with_choice_first(self, words: list[str]) -> list[str]:
        """The quantity of a sweep can follow `--columns A,B` as well."""
        found = [i for i, word in enumerate(words) if word in self._choices]
        if len(found) == 1 and found[0] in dict(self._later_values(words)):
            words.insert(0, words.pop(found[0]))
        return words


def _refuse_spaced_group(words: list[str]) -> None:
    for start in (i for i, word in enumerate(words) if word == "--as-observed"):
        values = list(takewhile(lambda w: not (_is_flag(w) or _is_file(w)), words[start + 1 :]))
        if len(values) > 1:
            group = ",".join(filter(None, (value.strip(", ") for value in values)))
            raise InputError(
                "--as-observed takes its columns with commas between, and no spaces. "
                f"Write --as-observed {shlex.quote(group)}, and repeat the option for each group."
            )


def _is_flag(word: str) -> bool:
    return word.startswith("-") and " " not in word and not _NEGATIVE_NUMBER.match(word)


def _is_file(word: str) -> bool:
    try:
        number(word)
    except ValueError:
        return word.lower().endswith(_DATA_SUFFIXES) or os.path.isfile(word)
    return False

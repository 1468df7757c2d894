"""What the user says about a file: how it is written, and what to take from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

from lpbounds.errors import InputError
from lpbounds.model.arguments import checked_choice

BLANKS = ("zero", "skip")
MOST_VALUES = 100_000_000


def _require_count(name: str, value: object, least: int) -> None:
    if value is None:
        return
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")


def _require_text(**options: object) -> None:
    for name, value in options.items():
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be text, not {value!r}.")


def as_names(names: Iterable[object] | None) -> tuple[str, ...] | None:
    if names is None:
        return None
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(map(str, names if several else [names]))


@dataclass(frozen=True)
class Format:
    """None stands for what is to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        _require_text(encoding=self.encoding, delimiter=self.delimiter, sheet=self.sheet)
        _require_count("The header row", self.header_row, 0)


@dataclass(frozen=True)
class Selection:
    columns: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    blanks: str | None = None  # None skips them too, but with a warning for gaps
    probability: str | None = None
    by: str | None = None
    period: str | None = None
    periods: int | None = None
    returns: bool = False
    where: tuple[str, ...] = ()  # each is COLUMN=VALUE

    def __post_init__(self) -> None:
        if self.blanks is not None:
            checked_choice("blanks", self.blanks, BLANKS)
        _require_text(probability=self.probability, by=self.by, period=self.period)
        _require_count("The number of periods", self.periods, 1)
        if self.periods is not None and self.period is None:
            raise InputError("--periods needs --period, the column that says when each loss fell.")
        if self.returns not in (True, False):
            raise InputError(f"returns must be True or False, not {self.returns!r}.")
        for condition in self.where:
            if not all(map(str.strip, condition.partition("="))):
                raise InputError(f"--where takes COLUMN=VALUE, not {condition!r}.")

    @property
    def conditions(self) -> list[tuple[str, str]]:
        """The column and the value of each `where`."""
        parts = (condition.partition("=") for condition in self.where)
        return [(name.strip(), value.strip()) for name, _, value in parts]

    @property
    def keys(self) -> list[str]:
        """The columns that arrange the values."""
        named = [name for name in (self.probability, self.by, self.period) if name is not None]
        return named + [name for name, _ in self.conditions]

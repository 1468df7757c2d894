"""Tables for people, JSON and CSV for programs, and picture files."""

import csv
import io
import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from lpbounds.errors import InputError
from lpbounds.files import write_atomically

JSON_FORMAT = 1


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def strict(value: Any) -> Any:
    """Strict JSON has no infinity, so one is written as the text "inf" or "-inf"."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def json_document(results: Sequence[dict[str, Any]], **more: Any) -> str:
    records = [{key: strict(value) for key, value in result.items()} for result in results]
    return json.dumps(
        {"format": JSON_FORMAT, **more, "results": records}, indent=2, allow_nan=False
    )


class Tabular(ABC):
    """A result with rows."""

    @abstractmethod
    def records(self) -> list[dict[str, Any]]: ...

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise InputError("A DataFrame needs pandas. Run: pip install pandas") from None
        return pandas.DataFrame(self.records())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The rows as CSV, also written to `path` if one is given."""
        text = csv_text(self.records())
        if path is not None:
            write_atomically(path, text.encode())
        return text


def csv_text(records: Sequence[dict[str, Any]]) -> str:
    return csv_rows(records[0], (record.values() for record in records))


def csv_rows(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(inert, header))
    writer.writerows(map(inert, row) for row in rows)
    return text.getvalue()

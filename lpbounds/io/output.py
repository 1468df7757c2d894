"""Tables for people, JSON and CSV for programs, and picture files."""

import csv
import importlib.util
import io
import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from lpbounds.errors import InputError
from lpbounds.model.files import write_atomically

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


def plot_format(path: str) -> str:
    """Raises if no picture can be written there, which is worth knowing before a long run."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("Plots need Matplotlib. Run: pip install matplotlib")
    kind = Path(path).suffix.lower().lstrip(".") or "png"
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a plot is written as .png, .pdf or .svg.")
    return kind


def save_plot(path: str, draw: Callable[[Any], Any]) -> None:
    kind = plot_format(path)
    from matplotlib.figure import Figure

    figure, picture = Figure(layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(picture, format=kind, dpi=130)
    write_atomically(path, picture.getvalue())

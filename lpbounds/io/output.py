"""Tables for people, JSON and CSV for programs, and files that are never half written."""

import csv
import io
import json
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lpbounds.errors import InputError

JSON_FORMAT = 1


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def json_document(results: Sequence[dict[str, Any]], **more: Any) -> str:
    """Strict JSON has no infinity, so one is written as the text "inf" or "-inf"."""

    def strict(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    records = [{key: strict(value) for key, value in result.items()} for result in results]
    return json.dumps(
        {"format": JSON_FORMAT, **more, "results": records}, indent=2, allow_nan=False
    )


def csv_text(records: Sequence[dict[str, Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([map(inert, row) for row in (records[0], *(r.values() for r in records))])
    return text.getvalue()


def require_writable(path: str | os.PathLike[str], unlike: str | None = None) -> None:
    """Fail before a long computation rather than after it."""
    target = Path(path)
    if unlike is not None and target.resolve() == Path(unlike).resolve():
        raise InputError(f"{path} is the input file. Write to another one.")
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(f"{path} cannot be written. Name a file in a folder that exists.")


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """The file holds either what it held before or all of the content."""
    require_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def save_plot(path: str, draw: Callable[[Any], Any]) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("Plots need Matplotlib. Run: pip install matplotlib") from None
    kind = Path(path).suffix.lower().lstrip(".") or "png"
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a plot is written as .png, .pdf or .svg.")
    figure, picture = Figure(layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(picture, format=kind, dpi=130)
    write_atomically(path, picture.getvalue())

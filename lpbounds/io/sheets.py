"""Rows of text from a CSV, TSV or xlsx file."""

import codecs
import csv
import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from lpbounds.errors import InputError
from lpbounds.io.numbers import is_number

MOST_BYTES = 2 * 2**30
_LONGEST_LINE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# The number that an editor shows for the row, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]  # without the empty ones; each call starts afresh
    # Whether "1.234" must be a fraction here, as it is wherever commas part the cells.
    point_is_decimal: bool


def open_sheet(path: Path, encoding: str | None, delimiter: str | None, sheet: str | None) -> Sheet:
    if path.is_dir():
        raise InputError("it is a folder. Name a file in it.")
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file. Save the data to one first.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"it is larger than {MOST_BYTES >> 30} GB. Save only the columns needed.")
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK\x03\x04"):
        return Sheet(lambda: _workbook_rows(path, sheet), point_is_decimal=True)
    if head.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF")):
        raise InputError(
            "it is not a CSV, TSV or xlsx file. Unpack it, or save it as one of these."
        )
    codec = _codec(head, encoding)
    separator = _separator(list(islice(_lines(path, codec), 200)), delimiter)
    return Sheet(lambda: _text_rows(path, codec, separator), separator in ",\0")


def decoded(content: bytes) -> str:
    """A small text file in any of the encodings that tables come in, with plain line ends."""
    try:
        text = content.decode(_codec(content[:4096], None))
    except UnicodeError:
        text = content.decode("cp1252")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _codec(head: bytes, encoding: str | None) -> str:
    if encoding is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding)
        except LookupError:
            raise InputError(f"there is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
        return encoding
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _lines(path: Path, codec: str) -> Iterator[str]:
    with path.open(encoding=codec, errors="surrogateescape") as file:
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE or "\0" in line:
                raise InputError("it does not look like a table of text. Save it as CSV or xlsx.")
            if not line.isascii():
                line = _mended(line).lstrip("\ufeff")
            yield line.rstrip("\x1a")


def _mended(line: str) -> str:
    """What is not UTF-8 is read as Windows-1252. Digits are the same in every code page."""
    raw = line.encode("utf-8", "surrogateescape")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _separator(lines: list[str], given: str | None) -> str:
    """The delimiter that leaves most of the text in numbers. NUL stands for a single column."""
    if given is not None:
        given = {"tab": "\t", "\\t": "\t"}.get(given, given)
        if len(given) != 1 or given in '"\r\n':
            raise InputError(f"the delimiter must be one character or 'tab', not {given!r}.")
        return given
    if lines and lines[0].lower().startswith("sep=") and len(lines[0].rstrip("\n")) == 5:
        return lines[0][4]
    scores = {}
    for separator in "\t;|,\0":
        rows = [[cell for cell in row[:50] if cell.strip()] for row in _reader(lines, separator)]
        numeric = [sum(len(c.strip()) + 1 for c in row if is_number(c)) for row in rows]
        titles = [len(row) for row, size in zip(rows, numeric, strict=True) if row and not size]
        parted = sum(separator in line for line in lines) > 0
        # Under a header of one name, the commas are within the numbers.
        single = (
            separator == ","
            and titles
            and max(titles) == 1
            and not any("," in line for line, size in zip(lines, numeric, strict=False) if not size)
        )
        scores[separator] = sum(numeric) if (parted and not single) or separator == "\0" else -1
    return max(scores, key=lambda separator: scores[separator])


def _reader(lines: Any, separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _text_rows(path: Path, codec: str, separator: str) -> Iterator[Row]:
    reader = _reader(_lines(path, codec), separator)
    for cells in reader:
        if any(map(str.strip, cells)):
            yield reader.line_num, cells


def _workbook_rows(path: Path, name: str | None) -> Iterator[Row]:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading xlsx needs openpyxl. Run: pip install openpyxl") from None
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"it unpacks to over {MOST_BYTES >> 30} GB. Save less of it.")
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for number, cells in enumerate(_worksheet(book, name).iter_rows(values_only=True), 1):
                texts = ["" if cell is None else str(cell) for cell in cells]
                if any(map(str.strip, texts)):
                    yield number, texts
    except (zipfile.BadZipFile, KeyError, SyntaxError, OSError, EOFError) as error:
        raise InputError(f"it is not a whole xlsx file ({error}). Save it again.") from None


def _worksheet(book: Any, name: str | None) -> Any:
    for sheet in book.worksheets:
        # The size that a file states for a sheet is often wrong.
        sheet.reset_dimensions()
    if name is None:
        found = [s for s in book.worksheets if any(map(any, islice(s.values, 100)))] or [
            book.active
        ]
    else:
        found = [
            s for s in book.worksheets if s.title.strip().casefold() == name.strip().casefold()
        ]
    if len(found) != 1:
        raise InputError(f"its sheets are {', '.join(book.sheetnames)}. Choose one with --sheet.")
    return found[0]

"""Telling the kinds of file apart, by their first bytes."""

from pathlib import Path

from lpbounds.errors import InputError
from lpbounds.io.tables.formats.blocks import MOST_BYTES, Source
from lpbounds.io.tables.formats.delimited import open_text
from lpbounds.io.tables.formats.encodings import detect_codec
from lpbounds.io.tables.formats.parquet import open_parquet
from lpbounds.io.tables.formats.workbook import open_workbook
from lpbounds.io.tables.options import Format

# Old or encrypted Excel, gzip, PDF and Feather.
_UNREADABLE = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"ARROW1")


def open_source(path: Path, form: Format) -> Source:
    if path.is_dir():
        raise InputError("it is a folder. Name a file in it.")
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file. Save the data to one first.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"it is larger than {MOST_BYTES >> 30} GB. Save only the columns needed.")
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK\x03\x04"):
        return open_workbook(path, form.sheet)
    # A header can begin with the name PAR1, but then no control character follows.
    if head.startswith(b"PAR1") and head[4:5] not in b"\t\r\n" and head[4:5] < b" ":
        return open_parquet(path)
    if head.startswith(_UNREADABLE):
        raise InputError(
            "it is not a CSV, TSV, xlsx or Parquet file. Unpack it, or save it as one of these."
        )
    return open_text(path, detect_codec(head, form.encoding), form.delimiter)

"""Files that are never half written."""

import os
from pathlib import Path

from lpbounds.errors import InputError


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

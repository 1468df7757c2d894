"""The numbers in a block of text, without a step in Python for each.

Bare numbers, such as -1.5e3, are recognised from the bytes between their digits. Any other cell
is reduced to its shape, such as ($1,111.11), and `cells.dissect` judges each shape once. What is
left of the numbers goes to SciPy's compiled parser, which rounds correctly.
"""

import io
import sys
import threading
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lpbounds.io.tables.formats.cell_values import BLANK, TEXT, dissect, value_of
from lpbounds.io.tables.formats.encodings import as_text
from lpbounds.numerics.arrays import Bools, Floats, Ints

Bytes = NDArray[np.uint8]

_ONES = bytes.maketrans(b"023456789", b"1" * 9)
# It takes no leading plus, and passes over empty lines. In a bare number these change nothing.
_FOR_THE_PARSER = bytes.maketrans(b",+ \t", b".0\n\n")
_ONE_THREAD = threading.Lock()

# The kinds of mark. A token is twice the kind, plus 1 if digits come just before the mark.
_END, _SPACE, _SIGN, _POINT, _EXPONENT, _EXPONENT_SIGN, _OTHER = range(7)
_TOKENS = 16


@dataclass(frozen=True)
class Cells:
    """Text that ends with a cell. Its marks are the bytes that are not digits."""

    text: bytes
    at: Ints  # where each mark is
    marks: Bytes
    closers: Ints  # the mark that ends each cell

    @cached_property
    def ends(self) -> Ints:
        return self.at[self.closers]

    @cached_property
    def starts(self) -> Ints:
        return np.concatenate([[0], self.ends[:-1] + 1])

    @cached_property
    def mark_counts(self) -> Ints:
        """The closer counts too."""
        return np.diff(self.closers, prepend=-1)

    @cached_property
    def has_digits(self) -> Bools:
        return self.ends - self.starts >= self.mark_counts

    @cached_property
    def filled(self) -> Bools:
        if not (~self.has_digits & (self.mark_counts > 1)).any():
            return self.has_digits
        visible = self.marks > ord(" ")
        visible[self.closers] = False
        return self.has_digits | self.any_of(visible)

    @cached_property
    def shapes(self) -> bytes:
        """Every digit as 1, but for leading zeros: 0,123 has no thousands separator."""
        data = np.frombuffer(self.text, np.uint8)
        shapes = np.frombuffer(self.text.translate(_ONES), np.uint8).copy()
        leading = np.append(0, self.at[:-1] + 1)
        shapes[leading[data[leading] == ord("0")]] = ord("0")
        return shapes.tobytes()

    def any_of(self, marks: Bools) -> Bools:
        """Whether each cell has one of these marks."""
        return np.diff(np.cumsum(marks, dtype=np.int32)[self.closers], prepend=0) > 0

    def slices(self, text: bytes, cells: Ints) -> list[bytes]:
        bounds = zip(self.starts[cells].tolist(), self.ends[cells].tolist(), strict=True)
        return [text[start:end] for start, end in bounds]

    def cell(self, index: int) -> str:
        return as_text(self.text[self.starts[index] : self.ends[index]])


def telling_cells(cells: Cells, wanted: Callable[[], Ints]) -> Iterator[int]:
    """Of the wanted cells, the first of each shape that has a point or a comma."""
    marked = (cells.marks == ord(".")) | (cells.marks == ord(","))
    marked[cells.closers] = False
    if not marked.any():
        return
    among = wanted()
    among = among[cells.any_of(marked)[among]]
    # Often every number is like 12.345, and then two say as much as all: one of either mark.
    last = cells.closers[among] - 1
    alike = (cells.mark_counts[among] == 2) & (cells.ends[among] - cells.at[last] == 4)
    alike &= np.isin(cells.at[last] - cells.starts[among], (1, 2, 3))
    alike &= np.frombuffer(cells.text, np.uint8)[cells.starts[among]] != ord("0")
    alike[np.flatnonzero(alike)[np.unique(cells.marks[last[alike]], return_index=True)[1]]] = False
    among = among[~alike]
    seen = set()
    # The caller usually stops at one of the first.
    for part in np.split(among, [100]) if len(among) else ():
        for cell, shape in zip(part.tolist(), cells.slices(cells.shapes, part), strict=True):
            if shape not in seen:
                seen.add(shape)
                yield cell


@cache
def _kinds(decimal: str) -> bytes:
    kinds = dict.fromkeys(b" \t", _SPACE) | dict.fromkeys(b"+-", _SIGN)
    kinds |= dict.fromkeys(b"eE", _EXPONENT) | {ord(decimal): _POINT}
    return bytes(kinds.get(byte, _OTHER) for byte in range(256))


@cache
def _breaks() -> bytes:
    """For each pair of tokens, 1 if the second cannot follow the first in a bare number."""
    opening = [2 * _END, 2 * _END + 1, 2 * _SPACE]
    whole = [*opening, 2 * _SIGN]
    mantissa = [*whole, 2 * _POINT, 2 * _POINT + 1]
    number = [*mantissa, 2 * _EXPONENT + 1, 2 * _EXPONENT_SIGN]
    follows = {
        2 * _SPACE: opening,
        2 * _SIGN: opening,
        2 * _POINT: whole,
        2 * _POINT + 1: whole,
        2 * _EXPONENT + 1: mantissa,
        2 * _EXPONENT_SIGN: [2 * _EXPONENT + 1],
        2 * _SPACE + 1: number,
        2 * _END + 1: number,
        2 * _END: [*opening, 2 * _SPACE + 1],
    }
    return bytes(pair // _TOKENS not in follows.get(pair % _TOKENS, ()) for pair in range(256))


def _are_bare(cells: Cells, decimal: str) -> Bools:
    """Whether each cell is empty or a bare number, with any spaces before it and one after."""
    kinds = np.frombuffer(cells.marks.tobytes().translate(_kinds(decimal)), np.uint8).copy()
    kinds[cells.closers] = _END
    kinds[1:][(kinds[1:] == _SIGN) & (kinds[:-1] == _EXPONENT)] = _EXPONENT_SIGN
    tokens = 2 * kinds + (np.diff(cells.at, prepend=-1) > 1)
    pairs = np.roll(tokens, 1) * _TOKENS + tokens
    breaks = np.frombuffer(pairs.tobytes().translate(_breaks()), bool)
    return ~cells.any_of(breaks) if breaks.any() else np.ones(len(cells.closers), bool)


class _Meaning(NamedTuple):
    """Of all cells of one shape."""

    sign: float = 0.0  # of the number that their digits make, or 0 if they make none
    constant: float = BLANK  # their value in that case
    singly: bool = False  # whether each has to be read on its own
    currency: str = ""


@lru_cache(maxsize=2**12)
def _meaning(shape: bytes, decimal: str) -> _Meaning:
    text = as_text(shape)
    if not (number := dissect(text, decimal)) or not any(map(str.isdigit, text)):
        return _Meaning(constant=value_of(text, decimal))
    # Removing the decoration must leave the digits, the decimal mark and the percent sign.
    kept = "".join(c for c in text if c in f"01%{decimal}").replace(decimal, ".")
    unusual = unicodedata.normalize("NFKC", text).split() != text.split()
    singly = unusual or kept != number.digits + "%" * number.percent
    return _Meaning(-1.0 if number.negative else 1.0, BLANK, singly, number.currency)


def convert(cells: Cells, wanted: Bools, decimal: str) -> tuple[Floats, dict[str, Ints]]:
    """The value of each wanted cell, and the cells that name each currency."""
    bare = _are_bare(cells, decimal)
    others = np.flatnonzero(wanted & ~bare)
    shapes = cells.slices(cells.shapes, others) if len(others) else []
    numbering = {shape: i for i, shape in enumerate(dict.fromkeys(shapes))}
    which = np.fromiter(map(numbering.__getitem__, shapes), int, len(shapes))
    meanings = [_meaning(shape, decimal) for shape in numbering]
    signs = np.array([m.sign * (not m.singly) for m in meanings])[which]

    values = np.full(len(bare), BLANK)
    if count := int(np.count_nonzero(cells.has_digits)):
        values[cells.has_digits] = _parse(
            _stripped(cells, bare, others[signs != 0], decimal), count
        )
    values[np.isinf(values)] = TEXT
    decorated, constants = values[others], np.array([m.constant for m in meanings])[which]
    np.multiply(decorated, signs, out=decorated, where=np.isfinite(decorated))
    values[others] = np.where(signs != 0, decorated, constants)
    for cell in others[np.array([m.singly for m in meanings], bool)[which]].tolist():
        values[cell] = value_of(cells.cell(cell), decimal)
    currencies = {m.currency for m in meanings if m.currency}
    return values, {
        name: others[np.array([m.currency == name for m in meanings])[which]] for name in currencies
    }


def _stripped(cells: Cells, bare: Bools, decorated: Ints, decimal: str) -> bytes:
    """One line a cell, with its number. Of a cell that has none, only its digits are left."""
    marks = np.frombuffer(cells.marks.tobytes().translate(_FOR_THE_PARSER), np.uint8).copy()
    if not bare.all():
        numeric = np.zeros(len(bare), bool)
        numeric[decorated] = True
        needed = (cells.marks == ord(decimal)) | (cells.marks == ord("%"))
        needed &= np.repeat(numeric, cells.mark_counts)
        marks *= needed | np.repeat(bare, cells.mark_counts)
    marks[cells.closers] = ord("\n")
    data = np.frombuffer(cells.text, np.uint8).copy()
    data[cells.at] = marks
    return data.tobytes().replace(b"\0", b"").replace(b"%", b"e-2")


def _parse(lines: bytes, count: int) -> Floats:
    """This many valid numbers, one a line, with any empty lines between them.

    That is a Matrix Market file but for its header. SciPy reads one with the fast_float library,
    four to five times as fast as `np.loadtxt`.
    """
    from scipy.io import mmread

    file = io.BytesIO(b"%%MatrixMarket matrix array real general\n" + b"%d 1\n" % count + lines)
    # By default it starts a thread for every core, and their stacks can exceed a memory cap.
    settings = vars(sys.modules[mmread.__module__])
    with _ONE_THREAD:
        threads, settings["PARALLELISM"] = settings.get("PARALLELISM", 0), 1
        try:
            return mmread(file).ravel()
        finally:
            settings["PARALLELISM"] = threads

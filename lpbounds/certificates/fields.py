"""What the fields of a witness may hold, as its annotations declare it.

A plain annotation is strict. `Floats` is a vector of finite float64, `Ints` a vector of int64 whose
sums have room, and `float` a finite number. `Annotated[..., Shape(...), Within(...)]` says more.
Tuples and dataclasses within a witness are checked in the same way.
"""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, cached_property
from types import UnionType
from typing import Annotated, get_args, get_origin, get_type_hints

import numpy as np

from lpbounds.errors import VerificationError
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.numerics.budget import MOST_NUMBERS
from lpbounds.questions.question import Question

_LARGEST_INTEGER = 2**62
_WRONG_TYPE = "has the wrong type."


class Malformed(VerificationError):
    """The witness is not of a form that any search gives for this question."""


class WrongType(Malformed):
    pass


class Shape:
    """A name for each axis of an array, or for the length of a tuple.

    Axes of one name have one length throughout a dataclass. In a witness, "risks" is the number of
    risks. None stands for any length, and `Shape(...)` for any number of axes.
    """

    def __init__(self, *axes: object) -> None:
        self.axes = axes


@dataclass(frozen=True)
class Within:
    least: float = -math.inf
    most: float = math.inf


@dataclass(frozen=True)
class MostTuples:
    """For a tuple of arrays of edges: the table of all tuples of cells has at most this size."""

    most: int


class Mark(Enum):
    ASCENDING = auto()
    NOT_EMPTY = auto()
    MAY_BE_INFINITE = auto()
    ANY_WIDTH = auto()  # integers that only index, so that a narrow type cannot wrap around
    NO_SUBCLASS = auto()


Lengths = dict[object, int]


class _Declared:
    """An annotation, taken apart once."""

    def __init__(self, hint: object) -> None:
        self.marks: tuple[object, ...] = ()
        if get_origin(hint) is Annotated:
            hint, self.marks = get_args(hint)[0], get_args(hint)[1:]
        self.hint = next((kind for kind in (Floats, Ints) if hint == kind), hint)
        self.origin = get_origin(hint)

    @cached_property
    def inner(self) -> "_Declared":
        return _Declared(get_args(self.hint)[0])


def check_fields(value: object, lengths: Lengths) -> None:
    """Raise unless the dataclass holds what it declares. `lengths` has the axes known already."""
    kind: type = type(value)
    for name, declared in _declared(kind).items():
        try:
            _check(held := getattr(value, name), declared, lengths)
        except Malformed as error:
            raise type(error)(f"{type(value).__name__}.{name} {error}") from None
        if isinstance(held, int) and declared.hint in (float, float | None):
            # JSON may write a float as a whole number, whose products with integers would wrap.
            object.__setattr__(value, name, float(held))


@cache
def _declared(kind: type) -> dict[str, _Declared]:
    hints = get_type_hints(kind, include_extras=True)
    return {field.name: _Declared(hints[field.name]) for field in dataclasses.fields(kind)}


def _check(value: object, declared: _Declared, lengths: Lengths) -> None:
    hint, marks = declared.hint, declared.marks
    if declared.origin is UnionType:  # only `X | None`
        if value is not None:
            _check(value, declared.inner, lengths)
    elif hint is Floats or hint is Ints:
        _check_array(value, hint is Floats, marks, lengths)
    elif declared.origin is tuple:
        _check_tuple(value, declared.inner, marks, lengths)
    elif not isinstance(hint, type):
        raise TypeError(f"A witness cannot declare {hint}.")
    elif hint in (int, float):
        _check_number(value, hint, marks)
    else:
        exact = Mark.NO_SUBCLASS in marks
        _require_type(type(value) is hint if exact else isinstance(value, hint))
        # A witness within a witness passes the gate when it is used, for a question of its own.
        is_part = not (isinstance(value, Question) or hasattr(value, "question"))
        if is_part and dataclasses.is_dataclass(value):
            check_fields(value, {})


def _check_number(value: object, hint: type, marks: tuple[object, ...]) -> None:
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise WrongType(_WRONG_TYPE)
    _require_type(isinstance(value, int | hint))
    largest = _LARGEST_INTEGER if isinstance(value, int) else math.inf
    _check_range(value, value, largest, marks)


def _check_array(value: object, floats: bool, marks: tuple[object, ...], lengths: Lengths) -> None:
    if type(value) is not np.ndarray:
        raise WrongType(_WRONG_TYPE)
    if Mark.ANY_WIDTH in marks:
        _require_type(value.dtype.kind in "iu")
    else:
        _require_type(value.dtype == (np.float64 if floats else np.int64))
    _check_shape(value.shape, marks, lengths)
    if value.size:
        largest = math.inf if floats else _LARGEST_INTEGER
        _check_range(value.min().item(), value.max().item(), largest, marks)
    if Mark.ASCENDING in marks:
        _require((value[1:] >= value[:-1]).all(), "does not ascend")


def _check_tuple(
    value: object, items: _Declared, marks: tuple[object, ...], lengths: Lengths
) -> None:
    if type(value) is not tuple:
        raise WrongType(_WRONG_TYPE)
    _check_shape((len(value),), marks, lengths)
    for item in value:
        _check(item, items, lengths)
    for mark in marks:
        if isinstance(mark, MostTuples):
            size = math.prod(max(len(edges) - 1, 1) for edges in value)
            _require(size <= mark.most, f"makes more than {mark.most:,} tuples of cells")


def _check_shape(shape: tuple[int, ...], marks: Iterable[object], lengths: Lengths) -> None:
    _require(math.prod(shape) <= MOST_NUMBERS, f"has more than {MOST_NUMBERS:,} entries")
    _require(math.prod(shape) > 0 or Mark.NOT_EMPTY not in marks, "is empty")
    axes = next((mark.axes for mark in marks if isinstance(mark, Shape)), (None,))
    if axes == (...,):
        return
    fits = len(axes) == len(shape) and all(
        axis is None or lengths.setdefault(axis, length) == length
        for axis, length in zip(axes, shape, strict=True)
    )
    _require(fits, f"has the wrong shape, {shape}")


def _check_range(least: float, most: float, largest: float, marks: tuple[object, ...]) -> None:
    """Every comparison is one that NaN fails."""
    if Mark.MAY_BE_INFINITE in marks:
        _require(least <= most, "is not a number")
    else:
        _require(-largest < least and most < largest, "is too large, or not a number")
    for mark in marks:
        if isinstance(mark, Within):
            inside = mark.least <= least and most <= mark.most
            _require(inside, f"is not from {mark.least:g} to {mark.most:g}")


def _require_type(holds: bool) -> None:
    if not holds:
        raise WrongType(_WRONG_TYPE)


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise Malformed(f"{fault}.")

"""Warnings, and silence for those that are not the user's concern. Threads can share both."""

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from lpbounds.errors import ConvergenceWarning, InputWarning

# Python's warning filters are global, so two threads must not swap them at once.
_FILTERS = threading.RLock()
_WIDE_IS_EXPECTED: ContextVar[bool] = ContextVar("wide_is_expected", default=False)


@contextmanager
def no_warnings() -> Iterator[None]:
    with _FILTERS, np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextmanager
def wide_is_expected() -> Iterator[None]:
    """The caller looks at `converged` itself."""
    token = _WIDE_IS_EXPECTED.set(True)
    try:
        yield
    finally:
        _WIDE_IS_EXPECTED.reset(token)


def warn_wide(message: str) -> None:
    if not _WIDE_IS_EXPECTED.get():
        _warn(message, ConvergenceWarning)


def warn_input(message: str) -> None:
    _warn(message, InputWarning)


def _warn(message: str, category: type[Warning]) -> None:
    """The warning points at the user's own call, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lpbounds."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

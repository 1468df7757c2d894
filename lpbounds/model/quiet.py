"""Silence for warnings that are not the user's concern, in a way that threads can share."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

# Python's warning filters are global, so two threads must not swap them at once.
_FILTERS = threading.RLock()
WIDE_IS_EXPECTED: ContextVar[bool] = ContextVar("wide_is_expected", default=False)


@contextmanager
def no_warnings() -> Iterator[None]:
    with _FILTERS, np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextmanager
def wide_is_expected() -> Iterator[None]:
    """The caller looks at `converged` itself."""
    token = WIDE_IS_EXPECTED.set(True)
    try:
        yield
    finally:
        WIDE_IS_EXPECTED.reset(token)

"""Calls into functions that the user supplied: interruptible, quiet, and blamed by name."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model import clock
from lpbounds.model.arrays import Floats, Function
from lpbounds.model.quiet import no_warnings

_SECONDS_PER_CHUNK = 0.1


@dataclass
class Foreign:
    """A vectorised function, called in chunks short enough to notice the deadline."""

    function: Function
    description: str
    chunk: int = 16
    largest: int = 2**16

    def __call__(self, x: Floats) -> Floats:
        result = np.empty(len(x))
        done = 0
        while done < len(x):
            clock.checkpoint()
            part = x[done : done + self.chunk]
            started = time.perf_counter()
            result[done : done + len(part)] = self._call(part)
            seconds = max(time.perf_counter() - started, 1e-9)
            # Some functions are slow at some points only, so growth is gradual and slowness is
            # remembered.
            fitting = max(int(len(part) * _SECONDS_PER_CHUNK / seconds), 4)
            if seconds > _SECONDS_PER_CHUNK:
                self.largest = fitting
            self.chunk = min(max(min(fitting, 16 * len(part)), self.chunk), self.largest)
            done += len(part)
        return result

    def _call(self, x: Floats) -> Floats:
        try:
            # Far tails overflow harmlessly; the callers check the values instead.
            with no_warnings():
                return np.asarray(self.function(x), dtype=float).reshape(x.shape)
        except (ArithmeticError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self.description} failed: {error}") from error


def vectorised(function: Callable[[Any], Any]) -> Function:
    """The function itself if it maps arrays; else a loop over it."""
    try:
        if np.shape(function(np.array([0.25, 0.5, 0.75]))) == (3,):
            return function
    except (TypeError, ValueError):
        pass
    return lambda u: np.array([function(level) for level in u.tolist()])

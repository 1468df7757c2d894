"""A line on the terminal that shows the bracket narrowing."""

import sys
import threading
import time
from types import TracebackType

from lpbounds.printing import interval


class Progress:
    """Silent for short runs, and when standard error is not a terminal."""

    def __init__(self, title: str) -> None:
        self._title, self._state = title, "starting"
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __call__(self, lower: float, upper: float) -> None:
        self._state = interval(lower, upper)

    def count(self, done: int, total: int) -> None:
        self._state = f"{done} of {total} points"

    def __enter__(self) -> "Progress":
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *error: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._finished.set()
        if self._thread.is_alive():
            self._thread.join()

    def _show(self) -> None:
        started, width = time.monotonic(), 0
        while not self._finished.wait(0.5):
            line = f"{self._title} {self._state} {time.monotonic() - started:.0f} s"
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)

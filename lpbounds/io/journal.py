"""The output file of a sweep: JSON lines, to which each point is added as soon as it is solved."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpbounds.errors import InputError
from lpbounds.io import archive, stored_problem
from lpbounds.io.output import strict
from lpbounds.model.files import require_writable, write_atomically

FORMAT = 1
_MOST_BYTES = 2**27


@dataclass(frozen=True)
class Point:
    x: float
    lower: float
    upper: float
    converged: bool
    error: str | None = None


def fingerprint(question: Any, tolerances: list[Any]) -> str:
    """A digest of the problem. A risk that only Python code defines counts by some quantiles."""
    problem, plain = stored_problem.describe(question), getattr(question, "plain", question)
    laws = getattr(plain, "marginals", None) or [m for v in plain.laws for m in v.components]
    probes = [
        f"{x:.6g}"
        for m in {id(m): m for m in laws}.values()
        if stored_problem.needs_python(m)
        for x in m.isf(np.array([1e-4, 0.01, 0.1, 0.3, 0.6, 0.9]))
    ]
    numbers = [x if x is None else float(x) for x in tolerances]
    return archive.digest([problem, probes, numbers])[:24]


class Journal:
    """`points` holds what need not be solved again. Without a path, nothing is kept."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        problem: Callable[[float], str],
        time_limit: float | None,
    ) -> None:
        self._path, self._problem = None if path is None else Path(path), problem
        self._time_limit = np.inf if time_limit is None else float(time_limit)
        self.points: dict[float, Point] = {}
        if self._path is None:
            return
        require_writable(self._path)
        content = json.dumps({"lpbounds_sweep": FORMAT}).encode() + b"\n"
        if self._path.exists() and self._path.stat().st_size:
            try:
                content = self._read(self._path)
            except (InputError, OSError) as error:
                raise InputError(f"{path}: {error}") from None
            except (ValueError, LookupError, TypeError, RecursionError):
                raise InputError(
                    f"{path}: it is not the output of a sweep, or is damaged. Name another file."
                ) from None
        write_atomically(self._path, content)

    def _read(self, path: Path) -> bytes:
        """Returns the content without a last line that was cut short."""
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError("too large")
        header, *lines = filter(bytes.strip, path.read_bytes().splitlines())
        if (version := json.loads(header)["lpbounds_sweep"]) > FORMAT:
            raise InputError(
                f"it has format {version}; this reads up to {FORMAT}. Update lpbounds."
            )
        if lines and not lines[-1].rstrip().endswith(b"}"):
            lines.pop()
        for record in map(json.loads, lines):
            if record["error"] is not None:
                continue
            ends = (float(record[key]) for key in ("x", "lower", "upper"))
            point = Point(next(ends), next(ends), next(ends), bool(record["converged"]))
            if record["problem"] != self._problem(point.x):
                raise InputError(
                    "it holds a sweep of another problem or tolerance. Name another file."
                )
            if point.converged or float(record["time_limit"]) >= self._time_limit:
                self.points[point.x] = point
        return b"\n".join([header, *lines, b""])

    def add(self, point: Point) -> None:
        if self._path is None:
            return
        problem = None if point.error else self._problem(point.x)
        record = asdict(point) | {"time_limit": self._time_limit, "problem": problem}
        with self._path.open("a", encoding="utf-8", newline="\n") as file:
            print(json.dumps({key: strict(value) for key, value in record.items()}), file=file)
            file.flush()
            os.fsync(file.fileno())

"""One question at many thresholds, levels or model parameters."""

import math
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from lpbounds import bounds
from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.printing import html_table, interval
from lpbounds.drawing import draw_range
from lpbounds.errors import InputError
from lpbounds.io.journal import Journal, Point, fingerprint
from lpbounds.io.output import Tabular, text_table
from lpbounds.model.arguments import checked_choice
from lpbounds.model.quiet import warn_wide, wide_is_expected
from lpbounds.model.risks import Risks, finite_vector
from lpbounds.model.vectors import prepared
from lpbounds.solve.record import Settings

QUANTITIES = tuple(name for name in bounds.QUANTITIES if "expectation" not in name)
MOST_POINTS = 100_000
# Neighbours share work within a task, but a task that is lost takes all its points along.
_POINTS_PER_TASK = 4


@dataclass(frozen=True, repr=False)
class Sweep(Tabular):
    """Iterates over its points, each with `x`, `lower`, `upper`, `converged` and `error`.

    A point that failed has the ends -inf and inf, and the reason in `error`.
    """

    quantity: str
    points: tuple[Point, ...]

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def records(self) -> list[dict[str, Any]]:
        return [{"quantity": self.quantity} | asdict(point) for point in self]

    def plot(self, ax: Any = None, label: str | None = None) -> Any:
        """Draw the brackets as a band."""
        ends = sorted((p.x, p.lower, p.upper) for p in self)
        return draw_range(ax, ends, label or self.quantity)

    def _table(self) -> tuple[list[str], list[list[str]]]:
        return ["at", self.quantity, "note"], [
            [
                f"{p.x:.10g}",
                interval(p.lower, p.upper),
                p.error or "not converged" * (not p.converged),
            ]
            for p in self
        ]

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


class Stopped(KeyboardInterrupt):
    """Ctrl-C during a sweep. `sweep` holds the points that were done by then."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(f"after {len(sweep)} points")
        self.sweep = sweep


@dataclass(frozen=True)
class _Task:
    """All that a worker needs. It holds the user's own objects, which an executor can send."""

    quantity: str
    risks: Any
    at: Any
    options: dict[str, Any]

    def ready(self) -> "_Task":
        """With risks whose tables of values are shared by all points."""
        return self if callable(self.risks) else replace(self, risks=prepared(self.risks))

    def question(self, x: float) -> Any:
        risks, given, at = (
            part(x) if callable(part) else part
            for part in (self.risks, self.options.get("given"), self.at)
        )
        argument, psi = x if at is None else at, self.options.get("psi", "sum")
        return bounds.question_for(self.quantity, risks, argument, psi, given)

    def settings(self) -> Settings:
        return Settings(**{k: v for k, v in self.options.items() if k not in ("psi", "given")})

    def problem(self, x: float) -> str:
        settings = self.settings()
        return fingerprint(self.question(x), [settings.rtol, settings.atol, settings.grid])

    def solve(self, points: Sequence[float]) -> Generator[Point, None, None]:
        task, last = self.ready(), None
        for x in points:
            try:
                with wide_is_expected():
                    last = bounds.solved(task.question(x), task.settings(), last)
                point = Point(x, last.lower, last.upper, last.converged)
            except Exception as error:
                point = _failed(x, error)
            yield point

    def solve_all(self, points: Sequence[float]) -> list[Point]:
        return list(self.solve(points))

    def spread(self, points: list[float], executor: Executor) -> Generator[Point, None, None]:
        size = min(max(len(points) // 8, 1), _POINTS_PER_TASK)
        parts = [points[i : i + size] for i in range(0, len(points), size)]
        futures = {executor.submit(self.solve_all, part): part for part in parts}
        try:
            for future in as_completed(futures):
                try:
                    found = future.result()
                except Exception as error:
                    lost = InputError(f"The executor failed ({error!r}). Try again, or without it.")
                    found = [_failed(x, lost) for x in futures[future]]
                yield from found
        finally:
            for future in futures:
                future.cancel()


def _failed(x: float, error: Exception) -> Point:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Point(x, -math.inf, math.inf, False, reason)


def sweep(
    function: Callable[..., Bracket] | str,
    risks: Risks,
    points: ArrayLike,
    *,
    at: ArrayLike | Callable[[float], ArrayLike] | None = None,
    executor: Executor | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Sweep:
    """The brackets of one question along a curve. A point that fails does not stop the others.

    Parameters
    ----------
    function : function or str
        A probability, VaR or TVaR function, such as `worst_var`, or its name.
    risks : risks, or a function of a parameter that returns them
    points : array_like
        The thresholds or levels. With `at`, the values of the parameter.
    at : float, array_like or callable, optional
        The threshold or level, when `risks`, `given` or `at` itself is a function of a parameter.
    executor : concurrent.futures.Executor, optional
        Where to solve. For Dask, pass ``client.get_executor()``.
    output : path, optional
        Each point is added to this file once it is solved, and those already there are kept.
    progress : callable, optional
        Called with the number of points done and their total.
    **options
        For each bracket.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> [point.upper for point in lpb.sweep(lpb.worst_var, [[1, 2, 3, 4]] * 2, [0.3, 0.6])]
    [6.0, 7.0]
    """
    quantity = checked_choice("function", getattr(function, "__name__", function), QUANTITIES)
    xs = finite_vector(points, "The points").tolist()
    if len(xs) > MOST_POINTS:
        raise InputError(f"A sweep has at most {MOST_POINTS:,} points. Split it.")
    if (at is not None) != any(map(callable, (risks, options.get("given"), at))):
        raise InputError(
            "For a sweep over a parameter, make risks or given a function of it, and set at to the "
            "threshold or level. For one over thresholds or levels, do neither."
        )
    bounds.require_known("sweep", options)
    risks = list(risks) if isinstance(risks, Iterator) else risks
    task = _Task(quantity, risks, at, options)
    local, limit = task.ready(), task.settings().time_limit
    if at is None:
        # A fault in the problem itself is one error, and not a failure at every point.
        question = local.question(0.5)
        question = getattr(question, "plain", question)
        question.psi.reduce(question.marginals)
    journal = Journal(output, local.problem, limit)
    done = {x: journal.points[x] for x in xs if x in journal.points}
    todo, total = sorted(set(xs) - set(done)), len(set(xs))

    with closing(local.solve(todo) if executor is None else task.spread(todo, executor)) as found:
        try:
            for point in found:
                journal.add(point)
                done[point.x] = point
                if progress is not None:
                    progress(len(done), total)
        except KeyboardInterrupt:
            raise Stopped(Sweep(quantity, tuple(done[x] for x in xs if x in done))) from None
    if short := [p for p in done.values() if not p.converged]:
        failed = [p for p in short if p.error]
        first = (
            f" At {failed[0].x:g}: {failed[0].error}" if failed else " Raise time_limit or rtol."
        )
        message = (
            f"Of {total} points, {len(failed)} failed and {len(short) - len(failed)} are wide."
        )
        warn_wide(message + first)
    return Sweep(quantity, tuple(done[x] for x in xs))

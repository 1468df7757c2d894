"""One question at many thresholds, levels or model parameters."""

import copy
import math
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

import lpbounds
from lpbounds import bounds
from lpbounds.bracket import Bracket
from lpbounds.errors import InputError
from lpbounds.io.fingerprints import Fingerprint, fingerprint
from lpbounds.io.journal import Entry, Journal, Point
from lpbounds.io.output import Tabular, text_table
from lpbounds.model.arguments import checked_choice
from lpbounds.model.risks.conversion import Risks, finite_vector
from lpbounds.model.vectors import prepared
from lpbounds.numerics.quiet import warn_input, warn_wide, wide_is_expected
from lpbounds.plot.figures import draw_range
from lpbounds.printing import html_table, interval
from lpbounds.questions.asking import question_for
from lpbounds.questions.quantity import EXPECTATIONS, Quantity
from lpbounds.screening.data_warnings import warn_about_data
from lpbounds.solve import answer
from lpbounds.solve.settings import Settings

QUANTITIES = tuple(quantity.value for quantity in Quantity if quantity not in EXPECTATIONS)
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

    def fixed_at(self, x: float) -> "_Task":
        """With the functions of the parameter evaluated."""
        risks, given, at = (
            part(x) if callable(part) else part
            for part in (self.risks, self.options.get("given"), self.at)
        )
        return _Task(self.quantity, risks, x if at is None else at, self.options | {"given": given})

    def question(self, x: float) -> Any:
        task, psi = self.fixed_at(x), self.options.get("psi", "sum")
        return question_for(self.quantity, task.risks, task.at, psi, task.options["given"])

    def settings(self) -> Settings:
        return Settings(**{k: v for k, v in self.options.items() if k not in ("psi", "given")})

    def _fingerprint(self, question: Any) -> Fingerprint:
        settings = self.settings()
        return fingerprint(question, [settings.rtol, settings.atol, settings.grid])

    def problem(self, x: float) -> Fingerprint:
        return self._fingerprint(self.question(x))

    def travels(self, x: float) -> bool:
        """Whether the problem arrives unchanged. A deep copy rebuilds objects as sending does."""
        task = self.fixed_at(x)
        copies: dict[int, Any] = {}
        try:
            arrived = copy.deepcopy(task, copies)
        except Exception:
            return True  # No worker can have solved it.
        # A copy keeps bound methods that sending looks up anew, which can hide a change of class.
        originals = copies[id(copies)]
        if any(type(copies[id(part)]) is not type(part) for part in originals):
            return False
        try:
            return arrived.problem(x) == task.problem(x)
        except InputError:
            return False

    def solve(self, points: Sequence[float], signed: bool) -> Generator[Entry, None, None]:
        """If `signed`, each entry has the fingerprint of the very question that was solved."""
        task, last = self.ready(), None
        for x in points:
            problem = None
            try:
                question = task.question(x)
                problem = task._fingerprint(question) if signed else None
                with wide_is_expected():
                    last = answer.solved(question, task.settings(), last)
                point = Point(x, last.lower, last.upper, last.converged)
                entry = Entry(point, problem, last._shortfall)
            except Exception as error:
                entry = Entry(_failed(x, error), problem)
            yield entry

    def solve_all(self, points: Sequence[float]) -> tuple[str, list[Entry]]:
        """What a worker runs. It answers with its version."""
        try:
            return lpbounds.__version__, list(self.solve(points, signed=True))
        except InputError as error:
            # The sender's risks were valid, so it will find that these are not the same.
            return lpbounds.__version__, [Entry(_failed(x, error), None) for x in points]


class _Dispatch:
    """Sends points to workers. One whose worker does not show the same problem is solved here."""

    def __init__(self, task: _Task, local: _Task, executor: Executor) -> None:
        self._task, self._local, self._executor = task, local, executor
        self.taken_back: list[float] = []

    def solve(self, points: list[float]) -> Generator[Entry, None, None]:
        size = min(max(len(points) // 8, 1), _POINTS_PER_TASK)
        parts = [points[i : i + size] for i in range(0, len(points), size)]
        futures = {self._executor.submit(self._task.solve_all, part): part for part in parts}
        try:
            for future in as_completed(futures):
                try:
                    answer = future.result()
                except Exception as error:
                    lost = InputError(f"The executor failed ({error!r}). Try again, or without it.")
                    yield from (Entry(_failed(x, lost), None) for x in futures[future])
                else:
                    yield from self._checked(futures[future], answer)
        finally:
            for future in futures:
                future.cancel()

    def _checked(self, points: list[float], answer: Any) -> Iterator[Entry]:
        same_version = isinstance(answer, tuple) and answer[0] == lpbounds.__version__
        received = {entry.point.x: entry for entry in answer[1]} if same_version else {}
        for x in points:
            try:
                sent = self._local.problem(x)
            except Exception as error:
                yield Entry(_failed(x, error), None)
                continue
            if x in received and sent.fine is not None and received[x].problem == sent:
                yield received[x]
            else:
                self.taken_back.append(x)
                yield from self._local.solve([x], signed=True)

    def report(self) -> None:
        if self.taken_back:
            warn_input(
                f"{len(self.taken_back)} of the points, such as {self.taken_back[0]:g}, were "
                "solved in this process, since their workers did not show the problem that was "
                "sent. Give the workers the same versions of lpbounds and its libraries. Replace "
                "an object that changes when it is pickled, such as SciPy's Normal, with one that "
                "does not, such as norm."
            )


def _failed(x: float, error: Exception) -> Point:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Point(x, -math.inf, math.inf, False, reason)


def _warn_of_shortfalls(entries: list[Entry]) -> None:
    failed = [entry.point for entry in entries if entry.point.error]
    wide = [entry for entry in entries if not (entry.point.converged or entry.point.error)]
    if not (failed or wide):
        return
    # One point stands for each kind of advice.
    causes = {point.error: point.x for point in failed[:1]}
    causes |= {entry.advice: entry.point.x for entry in reversed(wide) if entry.advice}
    examples = "".join(f" At {x:g}: {cause}" for cause, x in causes.items())
    warn_wide(f"Of {len(entries)} points, {len(failed)} failed and {len(wide)} are wide.{examples}")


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
    if not callable(risks):
        warn_about_data(risks, max(xs) if at is None and Quantity(quantity).takes_level else None)
    task = _Task(quantity, risks, at, options)
    local, limit = task.ready(), task.settings().time_limit
    if at is None:
        # A fault in the problem itself is one error, and not a failure at every point.
        question = local.question(0.5)
        question = getattr(question, "plain", question)
        question.psi.reduce(question.marginals)
    journal = Journal(output, local.problem, task.travels, limit)
    done = {x: journal.entries[x] for x in xs if x in journal.entries}
    todo, total = sorted(set(xs) - set(done)), len(set(xs))

    dispatch = None if executor is None else _Dispatch(task, local, executor)
    found = dispatch.solve(todo) if dispatch else local.solve(todo, signed=output is not None)
    with closing(found):
        try:
            for entry in found:
                journal.add(entry)
                done[entry.point.x] = entry
                if progress is not None:
                    progress(len(done), total)
        except KeyboardInterrupt:
            raise Stopped(Sweep(quantity, tuple(done[x].point for x in xs if x in done))) from None
    if dispatch:
        dispatch.report()
    _warn_of_shortfalls([done[x] for x in sorted(done)])
    return Sweep(quantity, tuple(done[x].point for x in xs))

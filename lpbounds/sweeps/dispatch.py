"""Points that are solved by an executor's workers, whose answers are checked."""

from collections.abc import Generator, Iterator
from concurrent.futures import Executor, as_completed

from lpbounds.errors import InputError
from lpbounds.io.journal import Entry
from lpbounds.numerics.quiet import warn_input
from lpbounds.sweeps.tasks import Task, failed_point
from lpbounds.version import __version__

# Neighbours share work within a task, but a task that is lost takes all its points along.
_POINTS_PER_TASK = 4


class Dispatch:
    """Sends points to workers. One whose worker does not show the same problem is solved here."""

    def __init__(self, task: Task, local: Task, executor: Executor) -> None:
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
                    yield from (Entry(failed_point(x, lost), None) for x in futures[future])
                else:
                    yield from self._checked(futures[future], answer)
        finally:
            for future in futures:
                future.cancel()

    def _checked(self, points: list[float], answer: object) -> Iterator[Entry]:
        received: dict[float, Entry] = {}
        if isinstance(answer, tuple) and answer[0] == __version__:
            received = {entry.point.x: entry for entry in answer[1]}
        for x in points:
            try:
                sent = self._local.problem(x)
            except Exception as error:
                yield Entry(failed_point(x, error), None)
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

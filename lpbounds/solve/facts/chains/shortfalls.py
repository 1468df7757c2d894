"""The law on paths that has every link's table and falls short of the target by the least."""

from collections.abc import Sequence

import numpy as np

from lpbounds.certificates.facts.chains.paths import Paths, least_sums
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Bools, Floats, Ints
from lpbounds.solve.facts.chains.scaling import NEGLIGIBLE, Scaling


class Shortfalls:
    """A partial sum that cannot reach the target is raised until it just can. Along a path, those
    raises add up to its shortfall. Tables are as in `Paths`, and the first risk's is here too."""

    def __init__(self, paths: Paths) -> None:
        self.paths, self.raises, self._columns = paths, list[Ints](), list[Ints]()
        for values, before, after in zip(
            paths.values, [range(1), *paths.sums], paths.sums, strict=False
        ):
            sums = np.add.outer(values, before) - after.start
            self.raises.append(np.maximum(-sums, 0))
            self._columns.append(
                np.clip(sums, 0, len(after) - 1) + len(after) * np.arange(len(values))[:, None]
            )

    def behind(self, risk: int, table: Floats) -> Floats:
        """A table of the risk, by the partial sums before it is added."""
        return table.take(self._columns[risk])

    def ahead(self, risk: int, table: Floats, absent: float, merge: np.ufunc) -> Floats:
        """The reverse of `behind`."""
        found = np.full((len(table), len(self.paths.sums[risk])), absent)
        merge.at(found.reshape(-1), self._columns[risk].ravel(), table.ravel())
        return found

    def mend(self, costs: list[Floats], chosen: Sequence[Bools], lower: bool) -> None:
        """Give the chosen entries what they need. No path may cost less than minus its raises."""
        rights = [1.0 * self.raises[-1]]
        for k in reversed(range(1, len(costs))):
            rights.append(self.behind(k, least_sums(costs[k], rights[-1])) + self.raises[k])
        left = self.ahead(0, 1.0 * self.raises[0], np.inf, np.minimum)
        for k, right in enumerate(reversed(rights)):
            needed = -least_sums(left, right.T)
            costs[k] = np.where(
                chosen[k], needed if lower else np.maximum(needed, costs[k]), costs[k]
            )
            left = least_sums(costs[k].T, left) + self.raises[k + 1]
            left = self.ahead(k + 1, left, np.inf, np.minimum)


class ShortfallScaling(Scaling):
    """A path's weight has the factor exp(-sharpness * shortfall / unit). Within a row of a table
    the weights then differ by at most exp(sharpness), so only each row's size needs a logarithm."""

    # With more, weights that count would be negligible. A short last rise gives the best prices.
    _sharpness = (0, 4, 8, 16, 32, 64, 128, 256, 320)
    _sweeps = 25

    def __init__(self, paths: Paths, masses: Sequence[Floats]) -> None:
        super().__init__(paths, masses)
        self.shortfalls = Shortfalls(paths)
        self.unit = max(*map(len, paths.sums), *(int(own.max()) for own in paths.values))
        self.shares = [np.ones(room.shape) for room in self.rooms]
        self._logs = [np.log(own) for own in self._markov]
        self._factors: dict[float, list[Floats]] = {}

    def _sweep(self, tolls: Sequence[Floats], sharpness: float) -> list[Floats]:
        clock.checkpoint()
        steps = self.shortfalls
        if sharpness not in self._factors:
            self._factors = {
                sharpness: [np.exp(-sharpness / self.unit * own) for own in steps.raises]
            }
        factors = self._factors[sharpness]
        rights = [_by_rows(factors[-1], 0.0)]
        for k in reversed(range(1, len(tolls))):
            table, sizes = _product(self._logs[k] - tolls[k], *rights[-1])
            rights.append(_by_rows(steps.behind(k, table) * factors[k], sizes))
        rights.reverse()
        self.rights, self.lefts, found = [table for table, _ in rights], [], []
        left, sizes = _by_rows(steps.ahead(0, factors[0], 0.0, np.add), 0.0)
        for k, (right, onward) in enumerate(rights):
            logs = np.log(self.rooms[k] / (left @ right.T)) - sizes[:, None] - onward
            found.append(self._logs[k] - logs)
            self.lefts.append(left)
            if k + 1 < len(tolls):
                table, sizes = _product(logs.T, left, sizes)
                left, sizes = _by_rows(
                    steps.ahead(k + 1, table * factors[k + 1], 0.0, np.add), sizes
                )
        return found

    def binding(self) -> list[Floats]:
        """For each risk, the law of its node on the paths that do not pass the target."""
        steps, paths = self.shortfalls, self.paths
        passing, laws = np.zeros((paths.sizes[-1], 1)), []
        for k in reversed(range(len(self.rooms))):
            # The chance of passing, given the link's second node and the partial sum before it.
            has_passed = np.add.outer(paths.values[k + 1], paths.sums[k]) > paths.target
            passing = np.where(
                has_passed, 1.0, steps.behind(k + 1, passing) * (steps.raises[k + 1] == 0)
            )
            left, right = self.lefts[k], self.rights[k]
            weights = self.rooms[k] / (left @ right.T)
            joint = weights * (left @ (right * (1 - passing)).T)
            laws.append(joint / max(joint.sum(), 1e-300))
            passing = np.minimum(weights @ (right * passing) / (weights @ right), 1)
        return [laws[-1].sum(axis=1), *(own.sum(axis=0) for own in reversed(laws))]


def _by_rows(table: Floats, sizes: Floats | float) -> tuple[Floats, Floats]:
    """Each row over its largest entry, whose logarithm is added to the row's size."""
    largest = table.max(axis=1)
    return table / largest[:, None] + NEGLIGIBLE, sizes + np.log(largest)


def _product(logs: Floats, table: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Of exp(logs) and a table whose rows have these sizes."""
    logs = logs + sizes
    largest = logs.max(axis=1)
    return (np.exp(logs - largest[:, None]) + NEGLIGIBLE) @ table, largest

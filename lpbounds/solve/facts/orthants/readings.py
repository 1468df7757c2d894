"""Where to read the sheets of a TVaR's outer end. A reading costs far less than an LP."""

import math
from dataclasses import dataclass, field

import numpy as np

from lpbounds.certificates.facts.orthants.prices import LEAST_STEP
from lpbounds.certificates.facts.orthants.tail_prices import (
    MOST_READINGS,
    MOST_SHEETS,
    Reader,
    Reading,
    TailMeanOrthants,
    least_var,
)
from lpbounds.questions.facts import FactQuestion

# Besides the newest sheet, so many of those nearest to a retention are read there.
_NEAREST = 2
# A worst case is also read this many steps to either side, which moves its retention.
_ASIDE = (-1.0, -0.3, 0.3, 1.0)


@dataclass
class _Point:
    """The best reading so far at one retention. The share is its premium over the tail."""

    retention: float
    share: float
    reader: Reader | None = None
    step: float = math.nan
    tried: set[Reader] = field(default_factory=set)

    @property
    def bound(self) -> float:
        return self.retention + self.share


class Readings:
    def __init__(self, question: FactQuestion, place: int) -> None:
        self._question, self._place, self._sign = question, place, question.quantity.sign
        self._readers: list[Reader] = []
        self._points: dict[float, _Point] = {}

    def add(self, reader: Reader) -> float:
        """Returns the retention plus its premium over the tail."""
        sheet = reader.sheet
        d = sheet.retention(sheet.step)
        self._read(self._at(d), reader, sheet.step)
        self._readers.append(reader)
        return d + reader.premium(sheet.step) / self._question.mean.tail

    def _at(self, d: float) -> _Point:
        return self._points.setdefault(d, _Point(d, self._sign * math.inf))

    def _read(self, point: _Point, reader: Reader, step: float | None = None) -> None:
        point.tried.add(reader)
        if step is None:
            step = (point.retention - reader.sheet.retention(0.0)) / reader.sheet.target
        if step >= LEAST_STEP:
            share = reader.premium(step) / self._question.mean.tail
            if self._sign * share < self._sign * point.share:
                point.share, point.reader, point.step = share, reader, step

    def witness(self, apart: float) -> tuple[TailMeanOrthants, float]:
        """And the retention where its bound is least. A best case loses up to `apart`."""
        points = self._least() if self._sign > 0 else self._covering(apart)
        used = [(point.reader, point.step) for point in points if point.reader is not None]
        readers = list(dict.fromkeys(reader for reader, _ in used))
        readings = tuple(Reading(readers.index(reader), step) for reader, step in used)
        sheets = tuple(reader.sheet for reader in readers)
        least = min(self._points.values(), key=lambda point: point.retention + max(point.share, 0))
        return TailMeanOrthants(self._question, self._place, sheets, readings), least.retention

    def _least(self) -> list[_Point]:
        sheet = self._readers[-1].sheet
        for steps in _ASIDE:
            self._read(
                self._at(sheet.retention(sheet.step) + steps * sheet.step), self._readers[-1]
            )
        return [min(self._points.values(), key=lambda point: point.bound)]

    def _covering(self, apart: float) -> list[_Point]:
        """Branch and bound: the weakest stretch is read with another sheet, or else halved."""
        floor = least_var(self._question)
        for _ in range(2 * MOST_READINGS):
            points = [self._points[d] for d in sorted(self._points)]
            starts = np.array([floor, *(point.retention for point in points)])
            bounds = starts + np.maximum([*(point.share for point in points), 0], 0)
            if (k := int(np.argmin(bounds))) == len(points):
                self._at(float(starts[-1] + max(bounds[:-1].min() - starts[-1], apart)))
            elif (reader := self._untried(points[k])) is not None:
                self._read(points[k], reader)
            elif apart < starts[k + 1] - starts[k] < math.inf and len(points) < MOST_READINGS:
                self._at(float(starts[k] + starts[k + 1]) / 2)
            else:
                break
        return _needed(points, floor, float(bounds.min()))

    def _untried(self, point: _Point) -> Reader | None:
        readers = self._readers[-MOST_SHEETS:]

        def distance(reader: Reader) -> float:
            return abs(reader.sheet.retention(reader.sheet.step) - point.retention)

        likely = [readers[-1], *sorted(readers, key=distance)[:_NEAREST]]
        return next((reader for reader in likely if reader not in point.tried), None)


def _needed(points: list[_Point], floor: float, bound: float) -> list[_Point]:
    """As few of the points as prove this bound, since every check reads them again."""
    kept: list[_Point] = []
    start, left = floor, points
    while left and (start < bound or not kept):
        last = max(
            (k for k, point in enumerate(left) if start + max(point.share, 0) >= bound), default=0
        )
        kept.append(left[last])
        start, left = left[last].retention, left[last + 1 :]
    return kept

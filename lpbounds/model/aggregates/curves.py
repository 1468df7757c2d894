"""Convex and concave functions of the total, and what is seen of them."""

import math
from collections.abc import Callable, Container
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.aggregates.completion import ACCURACY, NEARLY_OVERFLOWING, Completed
from lpbounds.model.aggregates.user_function import UserFunction, checked_vectorized
from lpbounds.numerics.arrays import HUGE, Floats, Function
from lpbounds.numerics.foreign import FAILURES
from lpbounds.numerics.memo import once

# A bend the wrong way is put down to rounding up to this many times the accuracy.
_LENIENCE = 1e3
# Distances from the middle of the total at which it is looked at, in units of its spread.
_DISTANCES = np.append(np.arange(1, 256) / 32, 8 * 2 ** (np.arange(4000) / 4))
_PROBES_PER_CALL = 128
# Growth is measured over this many probes. Further out it may be faster by this factor, but a
# power is not taken to pass the next whole number.
_SPAN, _FASTER = 4, 1.01
# Nearer than this share of its size, too few digits tell a total from an end of its range.
_NEAR_END = 1e-9
_NO_VALUE = (
    " g has no value at that end, and its formula may lose its digits nearby. If so, write it with "
    "expm1 or log1p."
)


@dataclass(frozen=True)
class _OfTotal:
    g: Callable[..., object]
    _: KW_ONLY
    vectorized: bool | None = None

    def __post_init__(self) -> None:
        if not callable(self.g):
            raise InputError(f"{type(self).__name__} takes a function of one number, the total.")
        object.__setattr__(self, "vectorized", checked_vectorized(self.vectorized))


class Convex(_OfTotal):
    """f(x) = g(total) for a convex g, for `min_expectation` and `max_expectation`.

    The bracket rests on the claim that g is convex between the least and the largest possible
    total. It is tested at many points, and a breach that is seen raises `InputError`. g is never
    called outside that range. Where it has no value at an end of the range, as s log s has none at
    0, it takes its limit.

    Where the total is unbounded, g is followed out to 1e150, or until its formula overflows. It is
    assumed to go on as it is last seen to: not rising, or rising like a power, or like an
    exponential, with an exponent at most 1% larger. If the risks' tails are not proved light enough
    for that growth, one end is infinite. The same goes for a g that is infinite at an end of the
    range, as -log is at 0, with powers of 1 over the distance to that end. How fast g falls is
    assumed, in the same way, only where a risk has no proved mean. Elsewhere tangents bound that.

    A bend beyond an overflow cannot be seen, so prefer `np.logaddexp(0, s)` to `log(1 + exp(s))`.
    If the formula overflows for a bounded total, or short of the far tail, one end is infinite.

    Parameters
    ----------
    g : callable
        A function of one number.
    vectorized : bool, optional
        Whether g takes an array of totals, as for `Monotone`.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 9 in lpb.max_expectation([stats.expon()] * 3, lpb.Convex(lambda s: (s - 3) ** 2))
    True
    """


class Concave(_OfTotal):
    """f(x) = g(total) for a concave g. All that `Convex` says holds for -g.

    Examples
    --------
    >>> import numpy as np
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> np.log(2) in lpb.max_expectation([stats.uniform()] * 2, lpb.Concave(np.log1p))
    True
    """


@dataclass(frozen=True)
class Growth:
    """At a distance d >= 1 from the middle, in units of the spread, the function has risen by at
    most exp(log_factor) times d^exponent, or times exp(exponent d) if it `is_exponential`.

    It was seen up to the distance exp(`log_last`). From there on, `far_factor` serves as well.
    """

    log_factor: float
    exponent: float
    is_exponential: bool
    log_last: float = math.inf
    far_factor: float = math.inf

    def log_rise(self, log_distances: Floats) -> Floats:
        logs = np.maximum(log_distances, 0)
        factors = np.where(logs >= self.log_last, self.far_factor, self.log_factor)
        return factors + self.exponent * (np.exp(logs) if self.is_exponential else logs)


NO_GROWTH = Growth(-math.inf, 0.0, False)


class Curve:
    """A convex function on the `support` of a total that is about `middle` +- `spread`.

    Its size is taken at three `typical` totals, of which the second is the middle. Beyond the
    `edges`, its values are only lower bounds. Nothing is assumed of it beyond the `early_edges`,
    which lie within the `reach` of all totals but those in a far, unbounded tail.
    """

    edges = (-math.inf, math.inf)
    _doubt = 0.0
    _limits: Container[float] = ()

    def __init__(
        self,
        formula: Function,
        overflows: Callable[[float], bool],
        support: tuple[float, float],
        middle: float,
        spread: float,
        typical: Floats,
        reach: Callable[[], Floats],
    ) -> None:
        self.support, self.spread = support, spread
        completed = Completed(formula, overflows, support, middle, spread)
        self._function: Function = completed
        self.edges, usual = completed.edges, self(typical)
        if middle in support and np.isinf(usual[1]):
            # Most of each risk can lie on an atom at a pole, which a coupling may still avoid.
            step = min(spread, (support[1] - support[0]) / 2)
            middle += step if middle == support[0] else -step
            completed = self._function = Completed(formula, overflows, support, middle, spread)
            self.edges, usual = completed.edges, self(middle + step * np.array([-0.5, 0, 0.5]))
        self.middle, self._doubt, self._limits = middle, completed.doubt, completed.limits
        self.early_edges = {
            side: edge
            for place, (side, edge) in enumerate(zip((-1, 1), self.edges, strict=True))
            if math.isfinite(edge) and side * edge < side * reach()[place]
        }
        if not np.isfinite(usual[1]):
            raise InputError(f"g is infinite at the typical total {middle:g}. Rescale it.")
        usual = usual[np.isfinite(usual)]
        self.size, self.slope = float(np.abs(usual).max()), float(np.ptp(usual)) / spread

    def __call__(self, totals: Floats) -> Floats:
        """Infinite at an infinite total."""
        totals = np.clip(totals, *self.support)
        values, is_finite = np.full(totals.shape, np.inf), np.isfinite(totals)
        values[is_finite] = self._function(totals[is_finite])
        return values

    def error(self, values: Floats) -> Floats:
        return ACCURACY * (np.abs(values) + self.size) + self._doubt

    def at_least(self, totals: Floats) -> Floats:
        """NaN where the value is infinite, which proves nothing."""
        values = self(totals)
        return np.where(np.isfinite(values), values - self.error(values), np.nan)

    def at_most(self, totals: Floats, values: Floats | None = None) -> Floats:
        """The `values` there save a call."""
        values = self(totals) if values is None else values
        bounds, totals = values + self.error(values), np.clip(totals, *self.support)
        for side, edge in zip((-1, 1), self.edges, strict=True):
            if (beyond := np.isfinite(totals) & (side * totals > side * edge)).any():
                bounds[beyond] = self._beyond(side, edge, totals[beyond])
        return bounds

    def _beyond(self, side: int, edge: float, totals: Floats) -> Floats | float:
        """The rise from the middle to the edge goes on by the assumed growth."""
        if (growth := self.growth(side)) is None:
            return math.inf
        base, last = self.at_most(np.array([self.middle, edge]))
        first, distances = (np.abs(x - self.middle) / self.spread for x in (edge, totals))
        further = distances - first if growth.is_exponential else np.log(distances / first)
        with np.errstate(over="ignore"):
            return np.asarray(last + max(last - base, 0) * np.expm1(growth.exponent * further))

    def require_convex(self, totals: Floats, values: Floats) -> None:
        """For ascending triples along the first axis."""
        (a, b, c), (left, value, right) = totals, values
        with np.errstate(all="ignore"):
            chord = left * ((c - b) / (c - a)) + right * ((b - a) / (c - a))
            # A formula whose terms cancel is as noisy as those terms are large.
            noise = self.error(values).sum(axis=0) + ACCURACY * self.slope * np.abs(totals).max(0)
            noise += ACCURACY * np.abs((right - left) / (c - a) * b)
            bent = (a < b) & (b < c) & (value > chord + _LENIENCE * noise)
            bent &= (self.edges[0] <= a) & (c <= self.edges[1])
        if (bent := bent | np.isneginf(values).any(axis=0)).any():
            triple = totals[:, np.argmax(bent)].tolist()
            points = ", ".join(f"{x:.6g}" for x in triple)
            hint = _NO_VALUE if any(x in self._limits for x in triple) else ""
            raise InputError(
                f"g is not as declared: it bends the other way at the totals {points}. Convex and "
                f"Concave must hold from the least possible total to the largest.{hint}"
            )

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        """Ascending totals that span the support, and the values there."""
        (lows, below), (highs, above) = self._outward(-1), self._outward(1)
        middle = np.array([self.middle])
        totals, first = np.unique(np.concatenate([lows, middle, highs]), return_index=True)
        values = np.concatenate([below, self(middle), above])[first]
        for step in (1, 16):
            triples = np.arange(len(totals) - 2 * step) + step * np.arange(3)[:, None]
            self.require_convex(totals[triples], values[triples])
        return totals, values

    def _outward(self, side: int) -> tuple[Floats, Floats]:
        """Up to the end of the support, to an edge, or to the first infinite value."""
        distances = self.spread * _DISTANCES[HUGE / max(self.spread, 1 / HUGE) > _DISTANCES]
        ends = np.clip(self.edges, *self.support)
        totals = np.unique(np.clip(self.middle + side * distances, *ends))[::side]
        values: Floats = np.zeros(0)
        step = _PROBES_PER_CALL
        while len(values) < len(totals) and np.isfinite(values).all():
            try:
                values = np.append(values, self(totals[len(values) : len(values) + step]))
            except InputError:
                # Past an overflow, a formula can give NaN.
                if step == 1:
                    raise
                step = 1
        count = _until_infinite(values)
        return totals[:count], values[:count]

    @cached_property
    def turns(self) -> tuple[float, float]:
        """The function surely falls up to the first point, and rises from the second on."""
        totals, values = self._probes
        with np.errstate(invalid="ignore"):
            rises, noise = np.diff(values), self.error(values[1:]) + self.error(values[:-1])
        falling, rising = totals[:-1][rises < -noise], totals[1:][rises > noise]
        # By convexity, a function that never rises towards an unbounded end never falls from it.
        if self.support[0] == -math.inf and self.growth(-1) is NO_GROWTH:
            return -math.inf, -math.inf
        if self.support[1] == math.inf and self.growth(1) is NO_GROWTH:
            return math.inf, math.inf
        return float(falling.max(initial=-math.inf)), float(rising.min(initial=math.inf))

    def growth(self, side: int) -> Growth | None:
        """Towards an unbounded end, or beyond an edge."""
        return None if side in self.early_edges else self._growth(*self._rises(side))

    def decline(self, side: int) -> Growth | None:
        """The growth of minus the function, towards an unbounded end to which it never rises."""
        if self.growth(side) is not NO_GROWTH:
            return None
        distances, rises = self._rises(side)
        error = float(self.error(rises[-1]))
        if rises[-1 - _SPAN] - rises[-1] <= error:
            return Growth(math.log(3 * error - min(rises.min(), 0) + 1e-300), 0.0, False)
        return self._growth(distances, -rises)

    def _rises(self, side: int) -> tuple[Floats, Floats]:
        """The probes' distances from the middle, and how far the function has risen there."""
        totals, values = (x[::side] for x in self._probes)
        distances, base = side * (totals - self.middle) / self.spread, values[totals == self.middle]
        return distances[distances > 0], (values - base)[distances > 0]

    def pole(self, side: int) -> Growth | None:
        """Towards a bounded end. The distance is the middle's from that end over the total's."""
        return once(self, ("pole", side), lambda: self._pole(self.support[side > 0]))

    def _pole(self, end: float) -> Growth | None:
        if not 0 < (gap := abs(self.middle - end)) < math.inf:
            return None
        distances = _DISTANCES[(_DISTANCES >= 1) & (_DISTANCES < HUGE)]
        totals = end + (self.middle - end) / distances[gap / distances > _NEAR_END * abs(end)]
        values, triples = self(totals), np.arange(len(totals) - 2) + np.arange(3)[:, None]
        ascending = triples[:: 1 if end > self.middle else -1]
        self.require_convex(totals[ascending], values[ascending])
        count = _until_infinite(values)
        return self._growth(gap / np.abs(totals[:count] - end), values[:count] - values[:1])

    def _growth(self, distances: Floats, rises: Floats) -> Growth | None:
        """None if it is faster than any exponential."""
        if len(rises) and np.isinf(rises[-1]):
            distances, rises = distances[:-1], rises[:-1]
            if not rises.max(initial=0.0) > NEARLY_OVERFLOWING:
                return None
        if len(rises) <= 2 * _SPAN:
            return None
        if rises[-1] <= rises[-1 - _SPAN]:
            return NO_GROWTH if (rises <= self.error(rises)).all() else None
        # Over a short span, an exponential would pass for a power.
        wide = np.searchsorted(distances, distances[-1] * np.array([0.249, 0.499, 1]))
        spans = (False, np.log(distances), wide), (True, distances, _SPAN * np.arange(-2, 1) - 1)
        with np.errstate(all="ignore"):
            logs = np.log(np.maximum(rises, 0) + self.error(rises))
            for is_exponential, scale, last in spans:
                before, exponent = np.diff(logs[last]) / np.diff(scale[last])
                # The very last stretch can be too short to show in a whole span.
                room = _FASTER * exponent * (scale[-1] - scale[-2]) + _LENIENCE * ACCURACY
                if 0 <= exponent <= _FASTER * before and logs[-1] - logs[-2] <= room:
                    whole = max(math.ceil(exponent - _LENIENCE * ACCURACY), 1)
                    exponent = min(_FASTER * exponent, math.inf if is_exponential else whole)
                    # Each probe's value bounds the rise from the probe before it on.
                    starts = np.maximum(np.append(scale[0], scale[:-1]), is_exponential)
                    factors = (logs - exponent * starts).max(), logs[-1] - exponent * scale[-1]
                    log_last = math.log(distances[-1])
                    return Growth(factors[0], exponent, is_exponential, log_last, factors[1])
        return None


def _until_infinite(values: Floats) -> int:
    """How many there are, up to and with the first infinite one."""
    return min(int(np.argmin(np.append(np.isfinite(values), False))) + 1, len(values))


class Exponential(Curve):
    """exp, which turns a total of logarithms into a product. Nothing has to be assumed of it."""

    def __init__(self, support: tuple[float, float], middle: float) -> None:
        self._function, self.support, self.middle, self.spread = _exp, support, middle, 1.0
        self.size = self.slope = 0.0
        self.turns = (-math.inf, -math.inf)

    def growth(self, side: int) -> Growth:
        return Growth(self.middle, 1.0, True) if side > 0 else NO_GROWTH

    def decline(self, side: int) -> Growth | None:
        return Growth(self.middle, 0.0, False) if side < 0 else None

    def error(self, values: Floats) -> Floats:
        return super().error(values) + 1e-300


def _exp(totals: Floats) -> Floats:
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(totals)


def convex_form(f: Convex | Concave, probes: Floats, ends: tuple[float, float]) -> UserFunction:
    """g or -g, for points of shape (1, m). It is first tried at the totals in `probes`."""
    sign = 1 if isinstance(f, Convex) else -1

    def function(point: Floats) -> object:
        try:
            return sign * f.g(point[0])  # type: ignore[operator]
        except OverflowError:
            return math.inf
        except (ValueError, ZeroDivisionError):
            # math.log refuses 0. At an end of the range, the limit takes the value's place.
            if np.ndim(point[0]) == 0 and point[0] in ends:
                return math.nan
            raise

    return UserFunction(function, probes[None], f.vectorized)


def overflows(f: Convex | Concave, total: float) -> bool:
    """Whether some step of the formula does so."""
    try:
        with np.errstate(all="ignore", over="raise"):
            f.g(np.array([total]) if f.vectorized else np.float64(total))
    except (OverflowError, FloatingPointError):
        return True
    except FAILURES:
        pass
    return False

"""Marginals built from another marginal."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.known_law import KnownLaw
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.exact import readings
from lpbounds.numerics.floats import may_print_short, meant, nearest

# Whole numbers below this have at most 15 digits.
_FAR = 1e15


def zero_inflated(p_zero: float, severity: Marginal) -> Marginal:
    """The law that is 0 with probability `p_zero`, and else follows `severity`."""
    if p_zero == 0:
        return severity
    if p_zero == 1:
        return Atoms.observed(np.zeros(1))
    if not isinstance(severity, Atoms):
        return WithZero(p_zero, severity)
    values = np.append(severity.values, 0.0)
    zero, other = readings(p_zero)
    total = int(severity.total) if severity.exact else 0
    if zero == other and 0 < total * zero.denominator < 2**53:
        rest = severity.weights * (zero.denominator - zero.numerator)
        return Atoms.merged(values, np.append(rest, zero.numerator * total))
    return Atoms.merged(values, np.append(severity.probs * float(1 - meant(p_zero)), p_zero))


class WithZero(Marginal):
    def __init__(self, p_zero: float, severity: Marginal) -> None:
        self.p_zero, self.severity = p_zero, severity
        least, most = readings(p_zero)
        self._exact = least if least == most else None
        self.p_rest = float(1 - (least + most) / 2)
        self.support = (min(severity.support[0], 0.0), max(severity.support[1], 0.0))
        self.key = ("zero", p_zero, severity.key)
        self.absolute_error = 2 * severity.absolute_error
        self.relative_error = severity.relative_error

    def at_least(self, x: Floats) -> Floats:
        p = self.p_zero * (x <= 0) + self.p_rest * self.severity.at_least(x)
        return np.maximum(p - self._doubt(p), 0.0)

    def above(self, x: Floats) -> Floats:
        p = self.p_zero * (x < 0) + self.p_rest * self.severity.above(x)
        return np.where(x >= self.support[1], 0.0, np.minimum(p + self._doubt(p), 1.0))

    def _doubt(self, p: Floats) -> Floats:
        return 4 * EPS * (p + (self._exact is None))

    def certain(self, x: Floats) -> tuple[Ints, int]:
        counts, total = self.severity.certain(x)
        if self._exact is None or total * self._exact.denominator > 2**53:
            return super().certain(x)
        zero, whole = self._exact.as_integer_ratio()
        return (x <= 0) * zero * total + counts * (whole - zero), whole * total

    @cached_property
    def _p_positive(self) -> float:
        return self.p_rest * float(self.severity.above(np.zeros(1))[0])

    def isf(self, u: Floats) -> Floats:
        x = np.zeros(len(u))
        upper, lower = u <= self._p_positive, u > self._p_positive + self.p_zero
        x[upper] = np.maximum(self.severity.isf(u[upper] / self.p_rest), 0.0)
        deep = 1 - (1 - u[lower]) / self.p_rest
        x[lower] = np.minimum(self.severity.isf(deep), 0.0)
        return x

    def floors(self, positions: Ints, unit: Fraction) -> Floats:
        x = super().floors(positions, unit)
        # Probabilities are exact at zero and where the severity starts, so edges there are kept.
        for point in (0.0, self.severity.support[0]):
            fits = positions <= self.capacity(np.array([point]), unit)
            x[fits] = np.maximum(x[fits], point)
        return x

    def atoms(self, low: float, high: float, most: int) -> Floats | None:
        atoms = self.severity.atoms(low, high, most)
        return np.union1d(atoms, [0.0]) if atoms is not None and low <= 0 <= high else atoms

    @property
    def known(self) -> KnownLaw | None:
        if self.support[0] < 0 == self.support[1] and (other := self.negated.known) is not None:
            return other.mirrored()
        law = self.severity.known
        return None if law is None else law.with_zero(self.p_rest)

    def _negate(self) -> "WithZero":
        return WithZero(self.p_zero, self.severity.negated)


class Shifted(Marginal):
    """A law on the integers, moved by a fraction."""

    def __init__(self, counts: Marginal, shift: float) -> None:
        self.counts, self.shift, self._meant = counts, shift, meant(shift)
        low, high = self._moved(np.array(counts.support)).tolist()
        self.support, self.key = (low, high), ("shifted", shift, counts.key)
        self.absolute_error, self.relative_error = counts.absolute_error, counts.relative_error

    def _moved(self, k: Floats) -> Floats:
        """Floats that mean k + shift, so that 2 + 0.1 is 2.1, and 2 + 1e-20 is more than 2."""
        top, bottom = self._meant.as_integer_ratio()
        x, settled = k + self.shift, ~(np.abs(k) < _FAR)
        if (power := next((10**d for d in range(16) if 10**d % bottom == 0), None)) is not None:
            # The whole numbers are exact, and one division rounds correctly.
            ticks = k * power + top * (power // bottom)
            short = (np.abs(ticks) < _FAR) & (np.abs(k) * power < 8 * _FAR)
            x, settled = np.where(short, ticks / power, x), settled | short
        doubtful = np.flatnonzero(~settled)
        doubtful = doubtful[may_print_short(x[doubtful])]
        x[doubtful] = [nearest(int(count) + self._meant) for count in k[doubtful]]
        return x

    def at_least(self, x: Floats) -> Floats:
        k = np.rint(x - self.shift)
        return self.counts.at_least(k + (self._moved(k) < x))

    def above(self, x: Floats) -> Floats:
        k = np.rint(x - self.shift)
        return self.counts.above(k - (self._moved(k) > x))

    def isf(self, u: Floats) -> Floats:
        return self._moved(self.counts.isf(u))

    def atoms(self, low: float, high: float, most: int) -> Floats | None:
        near = self.counts.atoms(low - self.shift - 1, high - self.shift + 1, most + 2)
        if near is None:
            return None
        moved = self._moved(near)
        return moved[(moved >= low) & (moved <= high)]

    def _negate(self) -> "Shifted":
        return Shifted(self.counts.negated, -self.shift)

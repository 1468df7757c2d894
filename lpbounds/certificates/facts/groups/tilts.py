"""The moments of shuffled rows, and the tilt of their reserve that makes them exact.

Lemma: in the reserve, let each unit g have a function f_g of its entry, with mean 0 and a length of
at most L_g, and let B_g be the covariances of its scores with f_g. Against independent units, take
the density 1 + sum over g < h of f_g' A_gh f_h. It leaves every unit's law as it is, and adds
B_g A_gh B_h' to the covariances of g and h. So if B_g is within e_g of the identity, any changes
E_gh can be had for which the sum of |E_gh| L_g L_h / (1 - e_g) (1 - e_h) is at most 1, since the
density is then not negative. Only that sum is computed, and it is rounded up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from lpbounds.certificates.facts.groups.moments import open_moments
from lpbounds.certificates.facts.groups.units import Unit
from lpbounds.certificates.facts.moments.limits import deviations, quadratic_form
from lpbounds.model.dependence.facts import Correlation
from lpbounds.model.marginals.cell_means import product_error
from lpbounds.numerics.arrays import EPS, Bools, Floats, Ints
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion


@dataclass(frozen=True)
class Wanted:
    """The ranges of the correlations, which are infinite where nothing is left to meet, and the cap
    on the variance. `spreads` are the risks' `deviations`."""

    low: Floats
    high: Floats
    cap: float
    spreads: Floats

    @classmethod
    def of(cls, question: FactQuestion) -> "Wanted":
        return once(question, "wanted", lambda: cls._of(question))

    @classmethod
    def _of(cls, question: FactQuestion) -> "Wanted":
        high, cap = np.full((question.n, question.n), np.inf), math.inf
        low = -high
        for fact in open_moments(question):
            if isinstance(fact, Correlation):
                i, j = fact.pair
                low[i, j] = low[j, i] = max(low[i, j], fact.low if fact.low > -1 else -np.inf)
                high[i, j] = high[j, i] = min(high[i, j], fact.high if fact.high < 1 else np.inf)
            else:
                cap = min(cap, fact.v * (1 - 2 * EPS))
        return cls(low, high, cap, deviations(list(question.plain.marginals)))

    @property
    def matter(self) -> Bools:
        """The risks whose covariances count."""
        is_stated = (np.isfinite(self.low) | np.isfinite(self.high)).any(axis=0)
        return np.asarray(is_stated | ((self.cap < math.inf) & (self.spreads[1] > 0)))


@dataclass(frozen=True)
class Lever:
    """The lemma's f at a unit's entries in the reserve, for some `risks`, and its L / (1 - e)."""

    risks: list[int]
    values: Floats
    reach: float


@dataclass(frozen=True, eq=False)
class Tilt:
    """Row r has the entry `orders[g, r]` of unit g. From row `whole` on, this `share` of each row
    goes to the reserve."""

    wanted: Wanted
    units: Sequence[Unit]
    orders: Ints
    whole: int
    share: float

    @cached_property
    def scores(self) -> Floats:
        scores = np.empty((len(self.wanted.low), self.orders.shape[1]))
        for unit, order in zip(self.units, self.orders, strict=True):
            scores[unit.risks] = unit.scores[:, order]
        return scores

    @property
    def mass(self) -> float:
        return self.share * (1 - self.whole / self.orders.shape[1])

    @cached_property
    def are_apart(self) -> Bools:
        apart = np.ones(self.wanted.low.shape, dtype=bool)
        for unit in self.units:
            apart[np.ix_(unit.risks, unit.risks)] = False
        return apart

    @cached_property
    def errors(self) -> Floats:
        errors = np.empty(len(self.wanted.low))
        for unit in self.units:
            errors[unit.risks] = unit.errors
        return errors

    @cached_property
    def correlations(self) -> Floats:
        """Before the tilt, when the units are independent in the reserve."""
        count, spared = self.orders.shape[1], self.scores[:, self.whole :]
        found: Floats = self.scores @ self.scores.T / count
        if self.mass:
            centred = spared - spared.mean(axis=1, keepdims=True)
            found -= self.are_apart * (centred @ centred.T) * (self.share / count)
        return found

    @cached_property
    def doubt(self) -> Floats:
        return product_error(self.errors) + 8 * (self.orders.shape[1] + 16) * EPS

    @cached_property
    def levers(self) -> list[Lever]:
        matter, spread = self.wanted.matter, math.sqrt(self.share / self.mass)
        levers = []
        for unit in self.units:
            risks = [i for i in unit.risks if matter[i]]
            error = spread * float(np.linalg.norm(self.errors[risks]))
            levers.append(_lever(risks, self.scores[risks, self.whole :], error))
        return levers

    @cached_property
    def load(self) -> float:
        """The lemma's sum, for the changes that bring each correlation to its range."""
        found, wanted = self.correlations, self.wanted
        needed = np.maximum(np.maximum(wanted.low - found, found - wanted.high) + self.doubt, 0)
        if (wanted.low > wanted.high).any() or needed[~self.are_apart].any():
            return math.inf
        if not (needed.any() and self.mass):
            return math.inf if needed.any() else 0.0
        loads = [
            size * a.reach * b.reach
            for a, b in combinations(self.levers, 2)
            if (size := float(np.linalg.norm(needed[np.ix_(a.risks, b.risks)])))
        ]
        return math.fsum(loads) / self.mass * (1 + 1e-6)

    @property
    def meets_facts(self) -> bool:
        wanted = self.wanted
        most = np.clip(self.correlations + self.doubt, wanted.low, wanted.high)
        is_capped = (
            wanted.cap == math.inf or quadratic_form(most, wanted.spreads, True) <= wanted.cap
        )
        return is_capped and self.load <= 1


def _lever(risks: list[int], scores: Floats, error: float) -> Lever:
    """The directions of the whitened scores are short for the covariance that they have.

    Any f would do, so only the last few lines matter. `error` is the scores' root mean square one.
    """
    count = scores.shape[1]
    if not risks:
        return Lever(risks, scores, math.inf)
    centred = scores - scores.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / count)
    white = (axes / np.sqrt(np.maximum(variances, 1e-30))).T @ centred
    directions = white / np.maximum(np.linalg.norm(white, axis=0), 1e-30)
    directions -= directions.mean(axis=1, keepdims=True)
    values = np.linalg.pinv(centred @ directions.T / count).T @ directions

    rounding = 4 * (count + 16) * EPS * len(risks)
    longest = float(np.linalg.norm(values, axis=0).max())
    drift = float(np.linalg.norm(values.mean(axis=1))) + rounding * longest
    size = float(np.linalg.norm(centred)) / math.sqrt(count)
    miss = float(np.linalg.norm(centred @ values.T / count - np.eye(len(risks))))
    miss += size * (drift + rounding * longest) + error * (longest + drift)
    return Lever(risks, values, (longest + drift) / (1 - miss) if miss < 0.5 else math.inf)

"""Discrete terms whose total has an end at which a convex function is infinite, as -log is at 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lpbounds.model.aggregates.completion import just_inside
from lpbounds.model.aggregates.curves import Curve
from lpbounds.model.aggregates.maps import Transform
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import RELATIVE_ERROR
from lpbounds.numerics.arrays import EPS, Bools, Floats, Ints


@dataclass(frozen=True)
class Pole:
    """The total is at the pole just where each term is at its own one of the `ends`.

    Every other total lies within `others`. The terms' probabilities of being off their ends add to
    at least 1 + `slack`. The `stand_in` is at most the function's value at the pole.
    """

    ends: Floats
    others: Floats
    slack: Fraction
    stand_in: float

    @classmethod
    def of(
        cls, curve: Curve, risks: Sequence[Atoms], transforms: Sequence[Transform]
    ) -> "Pole | None":
        """None unless there is just one."""
        others = np.array(curve.support)
        if (is_pole := np.isposinf(curve(others))).sum() != 1:
            return None
        side, end = (-1, others[0]) if is_pole[0] else (1, others[1])
        terms = [t(risk.values) for t, risk in zip(transforms, risks, strict=True)]
        ends = np.array([side * (side * term).max() for term in terms])
        gaps = [np.abs(term - own) for term, own in zip(terms, ends, strict=True)]
        others[is_pole] -= side * min(gap.min(where=gap > 0, initial=np.inf) for gap in gaps)
        slack = sum((_mass(risk, gap > 0) for risk, gap in zip(risks, gaps, strict=True)), start=-1)
        # Any tuple with two terms off their ends can then trade one with the pole's, at a gain.
        values = curve(np.linspace(others[0], others[1], 65))
        enough = values.max() + 2 * np.ptp(values) + curve.size
        with np.errstate(all="ignore"):
            inside = curve.at_least(np.array([just_inside(end, side)]))[0]
        return cls(ends, others, Fraction(slack), float(np.fmin(enough, inside)))

    def departures(self, terms: Floats) -> Ints:
        """How many terms are off their ends, for a shape of (n, m)."""
        return np.asarray((terms != self.ends[:, None]).sum(axis=0))

    def share_to_keep(self, departures: Ints, weights: Floats) -> float:
        """Of a part of a coupling, so that the rest can avoid the pole. Negative if no share can.

        Lemma: the rest avoids it if its terms' departures have together at least its own mass, by
        taking turns. A tuple with k departures uses up k - 1 times its weight of the slack.
        """
        if self.slack < 0 or not departures[weights > 0].all():
            return -1.0
        used = float(weights @ (departures - 1)) * (1 + (len(weights) + 8) * EPS)
        return min(float(self.slack) / used, 1.0) if used else 1.0


def _mass(risk: Atoms, chosen: Bools) -> Fraction:
    """A lower bound, which is exact where the weights are."""
    if risk.exact:
        return Fraction(int(risk.weights[chosen].sum()), int(risk.total))
    return Fraction(risk.probs[chosen].sum() * (1 - RELATIVE_ERROR))

"""Scenarios in which symmetric risks cancel."""

import numpy as np

from lpbounds.certificates.coupling import draw
from lpbounds.certificates.mixing.symmetric import Cancelling, kins_of
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.means import MeanQuestion
from lpbounds.sampling.events import at_tails

# Each halves the range of a radius's logarithm, which is at most 150 at first.
_BISECTIONS = 56


@draw.register
def _cancelling(coupling: Cancelling, size: int, rng: np.random.Generator) -> Floats:
    question, portfolio = coupling.question, coupling.portfolio
    assert portfolio.bulk is not None and isinstance(question, EventQuestion | MeanQuestion)
    scales = np.array([law.scale for law in portfolio.bulk.laws])[portfolio.groups]
    tails, together = np.empty((portfolio.n, size)), rng.random(size)
    for kin in kins_of(portfolio):
        slots = np.flatnonzero(np.isin(portfolio.groups, kin.groups))
        if kin.rest:
            tails[slots] = 1 - together
            tails[slots[np.argmax(scales[slots])]] = together
        else:
            values = _radii(kin.standard, rng.random(size)) * _uniforms(scales[slots], size, rng)
            tails[slots] = kin.standard.sf(values[..., None])[..., 0]
    return at_tails(
        question.marginals, tails[portfolio.slots], [t.sign for t in question.transforms]
    )


def _radii(standard: Bulk, tails: Floats) -> Floats:
    """R with Z = R U, from P(R > r) = 2 (P(Z > r) + r f(r))."""
    low, high = np.full(len(tails), 1e-30), np.full(len(tails), min(standard.top[0], 1e30))
    for _ in range(_BISECTIONS):
        r = np.sqrt(low * high)[:, None]
        is_short = 2 * (standard.sf(r) + r * standard.pdf(r))[:, 0] > tails
        low, high = np.where(is_short, r[:, 0], low), np.where(is_short, high, r[:, 0])
    return high


def _uniforms(scales: Floats, size: int, rng: np.random.Generator) -> Floats:
    """On [-1, 1], with a sum of 0 when weighted by the scales: shape (len(scales), size).

    The scales go into three bins, whose totals are the sides of a triangle.
    """
    sides, bins = np.zeros(3), np.empty(len(scales), dtype=int)
    for i in np.argsort(-scales):
        bins[i] = np.argmin(sides)
        sides[bins[i]] += scales[i] / scales.max()
    a, b, c = sides
    angle = np.arccos(np.clip((c * c - a * a - b * b) / (2 * a * b), -1, 1))
    first = rng.uniform(-1, 1, size)
    across = np.sqrt(1 - first**2) * np.cos(rng.uniform(0, 2 * np.pi, size))
    second = np.cos(angle) * first + np.sin(angle) * across
    third = np.clip(-(a * first + b * second) / max(c, 1e-300), -1, 1)
    return np.array([first, second, third])[bins]

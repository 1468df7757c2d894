"""Nodes at which a survival function is evaluated, to enclose it by monotonicity."""

import numpy as np

from lpbounds.heuristics.profile import Curve
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats

MOST_NODES = 2**25


def spread(points: Floats, measure: Floats, count: int) -> Floats:
    """About `count` ascending nodes, even in `measure`, that include the end points."""
    # A stretch without mass still needs nodes at its ends.
    flat = np.diff(measure) < measure[-1] / count / 64
    borders = points[1:-1][flat[1:] != flat[:-1]]
    even = np.interp(np.linspace(0, measure[-1], count + 1), measure, points)
    return np.sort(np.concatenate([points[:1], even[1:-1], borders, points[-1:]]), kind="stable")


def mesh(
    marginal: Marginal, low: float, high: float, count: int, prices: Curve | None = None
) -> Floats:
    """Nodes from low to high. If they can be the atoms, the enclosure is exact."""
    top = max(min(high, marginal.support[1]), low)
    inner = marginal.atoms(low, top, 4 * count + 4096)
    if inner is None:
        inner = spread(*marginal.profile.importance(low, top, prices), count)
    return np.concatenate([[low], inner, [top]]) if marginal.is_discrete else inner


def mesh_with_tails(marginal: Marginal, low: float, high: float, count: int) -> Floats:
    """Nodes from low to high, which go on in growing steps past where the profile ends."""
    far = min(max(marginal.quantile(1e-13), low), high)
    beyond = far + (high - far) * np.geomspace(1e-9, 1, 64) if far < high else np.zeros(0)
    return np.append(mesh(marginal, low, far, count), beyond)

"""A few heavy slices of many marginals at once: less exact than `slices`, and far quicker."""

import math
from collections.abc import Sequence

import numpy as np

from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.bulk import Bulk
from lpbounds.model.marginals.known_law import KnownLaw
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.slices import Slices, slices
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats

# Each edge is taken to be off by this mass, and each integral by this share of its terms. That is
# far more than the errors of any probability here, and than all rounding.
_DOUBT = 1e-9


def rough_slices(marginals: Sequence[Marginal], masses: Floats) -> Slices:
    """With a first axis for the marginals. The masses add to 1, up to rounding."""
    table, edges = np.empty((4, len(marginals), len(masses))), np.append(0, masses.cumsum())
    laws: dict[int, KnownLaw] = {}
    for place, marginal in enumerate(marginals):
        clock.checkpoint()
        low, high = marginal.support
        if isinstance(marginal, Atoms):
            table[:, place] = _of_atoms(marginal, edges, masses)
        elif (law := marginal.known) is not None:
            laws[place] = law
        elif math.isfinite(high - low):
            table[:, place] = [[low], [low], [high], [high]]
        else:
            own = slices(marginal, masses, _DOUBT)
            table[:, place] = own.floors, own.least, own.most, own.ceilings
    if laws:
        table[:, list(laws)] = _of_known(list(laws.values()), edges, masses).transpose(0, 2, 1)
    floors, least, most, ceilings = table
    return Slices(floors, np.fmax(least, floors), np.fmin(most, ceilings), ceilings)


def _of_atoms(atoms: Atoms, edges: Floats, masses: Floats) -> tuple[Floats, ...]:
    values, probs = atoms.values[::-1], atoms.probs[::-1]
    tails, doubt = probs.cumsum(), _DOUBT + 1e-15 * len(values)
    floors = values.take(tails.searchsorted(edges[1:] + doubt), mode="clip")
    ceilings = values.take(tails.searchsorted(edges[:-1] - doubt), mode="clip")
    # The integral of the quantile from each edge down to the end of the atom that it lies in.
    places = tails.searchsorted(edges).clip(max=len(values) - 1)
    integrals = (probs * values).cumsum()[places] - (tails[places] - edges) * values[places]
    rises, error = integrals[1:] - integrals[:-1], 8 * doubt * max(values[0], -values[-1])
    return floors, (rises - error) / masses, (rises + error) / masses, ceilings


def _of_known(laws: Sequence[KnownLaw], edges: Floats, masses: Floats) -> Floats:
    """Of shape (4, slices, laws). The last slice is the first of the negated laws."""
    bulk, mirrored = Bulk(laws), Bulk([law.mirrored() for law in laws])
    floors, ceilings, lows, highs = _upper_parts(bulk, edges[1:-1])
    last_low, last_high = _upper_parts(mirrored, masses[-1:])[2:]
    with np.errstate(invalid="ignore"):
        least = np.vstack([lows[:1], lows[1:] - highs[:-1], -last_high]) / masses[:, None]
        most = np.vstack([highs[:1], highs[1:] - lows[:-1], -last_low]) / masses[:, None]
    floors, ceilings = np.vstack([floors, bulk.bottom]), np.vstack([bulk.top, ceilings])
    return np.array([floors, least, most, ceilings])


def _upper_parts(bulk: Bulk, tails: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Bounds on the quantiles q at tail probabilities u, and on the integrals up to there.

    Lemma: the integral is u q + E (X - q)+, which is also the least value of that over all q. At a
    floor it is larger by no more than the distance to q times the probability beyond the floor.
    """
    u = tails[:, None]
    floors = bulk.floors(np.minimum(u + _DOUBT, 1))
    clock.checkpoint()
    ceilings = bulk.ceilings(np.maximum(u - _DOUBT, 0))
    clock.checkpoint()
    with np.errstate(invalid="ignore"):
        least, most = bulk.premium_bounds(floors)
        error = _DOUBT * (np.abs(floors) + np.abs(ceilings) + least)
        lows = u * floors + least - (ceilings - floors) - error
        return floors, ceilings, lows, u * floors + most + error

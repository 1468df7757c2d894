"""Where to cut a marginal into cells."""

import numpy as np

from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.cells import atom_edges
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats

# A cell has at least this mass, and this part of its tail probability, or rounding would swamp it.
_LEAST_MASS = 1e-11
_LEAST_SHARE = 1e-8
# Near 1 a tail probability has fewer digits left, so the bottom cell is larger.
_LEAST_BOTTOM = 1e-9


def cell_edges(marginal: Marginal, wanted: Floats, least: float = _LEAST_MASS) -> Floats:
    """Tail probabilities that rise from 0 to 1, near those wanted. Atoms stay whole.

    A few atoms stay apart, unless one has less than the `least` mass for a cell.
    """
    if isinstance(marginal, Atoms):
        edges = atom_edges(marginal)
        if len(edges) > len(wanted) + 2:
            wanted = edges[np.minimum(edges.searchsorted(wanted), len(edges) - 1)]
        elif marginal.probs.min() >= least:
            return edges
        else:
            wanted = edges
    elif marginal.shows_atoms:
        # An edge that falls within an atom moves to both of its ends.
        x = marginal.isf(np.clip(wanted, 1e-12, 1 - 1e-12))
        wanted = np.append(marginal.above(x), marginal.at_least(x))
    inner = np.unique(wanted[(wanted > least) & (wanted < 1 - max(least, _LEAST_BOTTOM))])
    apart = np.diff(inner, prepend=0.0) > np.maximum(_LEAST_SHARE * inner, least)
    return np.concatenate([[0.0], inner[apart], [1.0]])

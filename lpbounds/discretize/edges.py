"""Where to cut a marginal into cells."""

import numpy as np

from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.cells import atom_edges
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats


def cell_edges(marginal: Marginal, wanted: Floats, least: float = 1e-11) -> Floats:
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
        x = marginal.isf(np.clip(wanted, 1e-12, 1 - 1e-12))
        wanted = np.append(marginal.above(x), marginal.at_least(x))
    inner = np.unique(wanted[(wanted > least) & (wanted < 1 - max(least, 1e-9))])
    apart = np.diff(inner, prepend=0.0) > np.maximum(1e-8 * inner, least)
    return np.concatenate([[0.0], inner[apart], [1.0]])

"""Where to cut a risk of a chain into cells, which run from the top down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpbounds.certificates.facts.chains.chain import Chain
from lpbounds.certificates.facts.chains.relays import whole_ranks
from lpbounds.model.dependence.copula import Pair
from lpbounds.model.marginals.marginal import SPARE, Marginal
from lpbounds.numerics.arrays import Floats

# The weight of a length in normal scores, beside one among the points.
_SCORES = 0.2
# Cells go where the binding paths do. This much weight is spread over all levels of both tails.
_EVEN_WEIGHT = 0.1
# Nothing is known in the two outermost cells, which hold this share of the mass that decides.
_OUTERMOST = 1e-4
# Tail probabilities to choose from, for each cell.
_CANDIDATES = 8


@dataclass(frozen=True)
class Binding:
    """A risk's cells, with their masses on the paths that only just reach the threshold."""

    edges: Floats
    masses: Floats


def cut(
    term: Marginal, points: Floats, binding: Binding | None, rare: float, cells: int, raised: bool
) -> Floats:
    """The edges of about so many cells, for a term that is rounded down to the points.

    A cell loses by its length among the points, and by its length in normal scores, which moves its
    neighbours' laws. The loss counts with its weight, so all cells share its root equally. Below
    the lowest point one cell is enough, unless the term is `raised` and its neighbours count there.
    """
    from scipy import special

    tails = np.minimum.accumulate(term.at_least(points))[::-1]
    tails = np.where(tails < 1, np.maximum(tails * (1 - SPARE) - term.absolute_error, 0), 1)
    far = -special.ndtri(_OUTERMOST * rare)
    by_score = special.ndtr(np.linspace(-far, far, _CANDIDATES * cells))
    ranks = np.union1d(by_score, tails[(tails > by_score[0]) & (tails < by_score[-1])])
    even = np.diff(ranks) / (np.minimum(ranks, 1 - ranks)[1:] + rare)
    weights = _EVEN_WEIGHT * even / even.sum()
    if binding is not None:
        weights += np.diff(np.interp(ranks, binding.edges, np.append(0, binding.masses.cumsum())))
    lengths = np.interp(ranks, tails, np.linspace(0, 1, len(tails)))
    lengths += _SCORES * special.ndtri(ranks) / (2 * far)
    running = np.append(0, np.cumsum(np.sqrt(np.maximum(weights * np.diff(lengths), 0))))
    chosen = ranks[np.searchsorted(running, np.linspace(0, running[-1], cells - 1))]
    # An edge at one of the points loses nothing to the rounding of its cell's value.
    near = tails[np.minimum(np.searchsorted(tails, chosen), len(tails) - 1)]
    moves = (near < np.append(chosen[1:], 0)) & ((near >= chosen) | (not raised))
    chosen = np.where(moves, near, chosen)
    return np.unique(whole_ranks(np.concatenate([[0, 1], chosen])))


def middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def places_among(fine: Floats, coarse: Floats) -> Floats:
    """For a guide, whose nodes are the coarse cells."""
    return np.maximum.accumulate(np.interp(middles(fine), middles(coarse), range(len(coarse) - 1)))


def cell_masses(chain: Chain, edges: Sequence[Floats]) -> list[Floats]:
    """For each link, the mass of every pair of cells."""
    links = zip(chain.pairs, edges, edges[1:], strict=False)
    return [np.diff(np.diff(Pair.joint_on_grid(*link), axis=0), axis=1) for link in links]

"""The block rearrangement of Bernard and McLeish (2016), for sums that can be nearly constant."""

import numpy as np

from lpbounds.numerics import clock
from lpbounds.solve.rearrangement.matrix import Arrangement


def oppose_blocks(arrangement: Arrangement, moves: int, rng: np.random.Generator) -> None:
    """Each move orders the sum of a random half of the slots against that of the others.

    That evens out the sums where single columns are stuck. The rows must have equal weights.
    """
    groups, ranks, sums = arrangement.portfolio.groups, arrangement.ranks, arrangement.sums
    tables, sources = arrangement.tables, np.empty(len(sums), dtype=np.intp)
    for _ in range(moves):
        clock.checkpoint()
        block = rng.permutation(len(groups))[: rng.integers(2, len(groups) // 2 + 1)]
        part = np.sum([tables[groups[slot]].take(ranks[slot]) for slot in block], axis=0)
        sums -= part
        sources[sums.argsort()] = part.argsort()[::-1]
        ranks[block] = ranks[block].take(sources, axis=1)
        sums += part.take(sources)

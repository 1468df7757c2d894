"""A coupling of totals that were rounded one way, for the same totals rounded the other way."""

from dataclasses import replace

import numpy as np

from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.events.packing import Packing
from lpbounds.certificates.events.witnesses import PackedCoupling
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.events import EventQuestion
from lpbounds.questions.means import MeanQuestion


def carried_over(coupling: Coupling, question: EventQuestion | MeanQuestion) -> Coupling:
    """Only a packing promises values, which have to move. The gate tells whether that worked."""
    if not (isinstance(coupling, PackedCoupling) and type(coupling.packing) is Packing):
        return coupling
    assert isinstance(question, EventQuestion)
    before, after = coupling.question.portfolio, question.portfolio
    if not np.array_equal(before.groups, after.groups):
        return coupling
    moves = zip(coupling.packing.levels, before.marginals, after.marginals, strict=True)
    levels = tuple(_at_same_ranks(*move) for move in moves)
    return PackedCoupling(question, replace(coupling.packing, levels=levels))


def _at_same_ranks(levels: Floats, before: Marginal, after: Marginal) -> Floats:
    if before is after or not isinstance(before, Atoms):
        return levels
    counts, total = before.certain(levels)
    return np.minimum(levels, after.isf((counts - 0.5) / total))

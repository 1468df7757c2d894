"""What the witnesses for vector risks have in common."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from lpbounds.certificates.dual_functions import DualFunctions
from lpbounds.certificates.fields import Mark, Shape
from lpbounds.certificates.witness import Witness, require
from lpbounds.numerics import budget
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.means import MeanQuestion
from lpbounds.questions.quantity import PROBABILITIES
from lpbounds.questions.vectors import VectorQuestion

MOST_CELLS = 150_000

# Per group and component, the inner edges of the cells.
Edges = Annotated[tuple[tuple[Annotated[Floats, Mark.NOT_EMPTY], ...], ...], Shape("groups")]


@dataclass(frozen=True, eq=False, repr=False)
class VectorWitness(Witness):
    question: VectorQuestion
    answers = PROBABILITIES

    def _discrete(self, possible: bool) -> MeanQuestion:
        require(self.question.points, "The witness is for discrete vectors.")
        return self.question.tables[possible]

    def _check_lattice(self, edges: Edges) -> tuple[int, ...]:
        """The number of cells of each component, which is the same in every group."""
        shapes = {tuple(len(x) + 1 for x in own) for own in edges}
        sound = (
            len(edges) == len(self.question.leaders)
            and [len(shape) for shape in shapes] == [len(self.question.s)]
            and all((np.diff(x) > 0).all() for own in edges for x in own)
        )
        require(sound, "The edges do not make one lattice for every group.")
        budget.require(*(shape := shapes.pop()), most=MOST_CELLS)
        return shape


class VectorDual(VectorWitness, DualFunctions):
    """`dual[i]` takes points of shape (..., k), and `dual` scenarios of shape (..., n, k)."""

    def __call__(self, x: ArrayLike) -> Floats:
        return np.asarray(sum(f(np.asarray(x)[..., i, :]) for i, f in enumerate(self)))

"""The proof that no coupling satisfies the facts."""

import numpy as np

from lpbounds.certificates.facts.table.checkerboards import Multipliers, largest_mean
from lpbounds.certificates.facts.table.rows import rows_of
from lpbounds.certificates.witness import require
from lpbounds.errors import InputError
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion


class Contradiction(InputError):
    """No joint distribution satisfies the `facts` together. `verify` checks the proof again."""

    def __init__(
        self, question: FactQuestion, edges: tuple[Floats, ...], multipliers: Multipliers
    ) -> None:
        self.facts, self._proof = question.facts, (question, edges, multipliers)
        names = ", ".join(map(repr, self.facts))
        super().__init__(
            f"No joint distribution of these risks satisfies {names}. Drop or weaken one."
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InputError, self.args

    def verify(self) -> bool:
        """Farkas' lemma: the facts would make the mean of the function 0 negative."""
        question, edges, multipliers = self._proof
        rows = rows_of(question, question.cells(edges), inner=False)
        negative = largest_mean(rows, multipliers, np.zeros(1)) < 0
        require(negative, "The multipliers do not prove a contradiction.")
        return True

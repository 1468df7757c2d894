"""Witnesses for discrete vectors, from a table on the numbers of their atoms."""

from dataclasses import dataclass

import numpy as np

from lpbounds.certificates import gate
from lpbounds.certificates.coupling import Coupling
from lpbounds.certificates.means.tables import TableCoupling, TableDual
from lpbounds.certificates.vectors.vector_witness import VectorDual, VectorWitness
from lpbounds.numerics.arrays import Floats
from lpbounds.numerics.exact import Exact


@dataclass(frozen=True, eq=False, repr=False)
class AtomCoupling(VectorWitness, Coupling):
    """For discrete vectors: a table on the atoms' numbers, paid where the event surely holds."""

    table: TableCoupling

    def proves(self) -> Exact:
        return gate.inner_end(self._discrete(possible=False), self.table)


@dataclass(frozen=True, eq=False, repr=False)
class AtomDual(VectorDual):
    """For discrete vectors: potentials that cover every tuple on which the event can hold."""

    table: TableDual

    def _evaluate(self, risk: int, x: Floats) -> Floats:
        same = (x[..., None, :] == self.question.points[risk].values).all(axis=-1)
        return self.table[risk](np.where(same.any(axis=-1), same.argmax(axis=-1), -1))

    def proves(self) -> Exact:
        return gate.outer_end(self._discrete(possible=True), self.table)

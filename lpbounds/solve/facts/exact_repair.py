"""From an LP's table, which meets its rows to a tolerance, to one that passes the exact check."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from lpbounds.certificates.facts.table.checkerboards import kept_part
from lpbounds.certificates.facts.table.completion import kept_by_slack
from lpbounds.certificates.facts.table.rows import Rows, rows_of
from lpbounds.model.marginals.cells import Cells
from lpbounds.numerics.arrays import Floats
from lpbounds.questions.facts import FactQuestion

# Shares of a table with slack that are mixed in. A share costs about that part of the result.
_SHARES = 10.0 ** np.arange(-12, -1)
# A share this small is taken at once, without looking for a better table to mix in.
_NEGLIGIBLE_SHARE = 1e-8

# Gives a table with slack in every row that can have any, if the rows can be met.
Centre = Callable[[Sequence[Rows]], Floats | None]


def repaired(
    question: FactQuestion, cells: Sequence[Cells], table: Floats, centre: Centre | None = None
) -> Floats | None:
    """The table, or one near it, that is proved to satisfy the facts."""
    rows = rows_of(question, cells, inner=True)
    if kept_by_slack(rows, table) is not None:
        return table
    mixtures: dict[float, Floats] = {}
    for roomy in _tables_with_slack(cells, rows, centre):
        if (share := _least_share(rows, table, roomy)) is not None:
            mixtures[share] = (1 - share) * table + share * roomy
            if share <= _NEGLIGIBLE_SHARE:
                return mixtures[share]
    independent = reduce(np.multiply.outer, (own.masses for own in cells))
    # An exact solution uses only the table's tuples, so the second try has them all.
    for start in (_with_every_cell(cells, table), table + _SHARES[0] * independent):
        if kept_part(question, cells, start) is not None:
            return start
    return mixtures[min(mixtures)] if mixtures else None


def plain_tables(cells: Sequence[Cells]) -> Iterator[Floats]:
    """Comonotonic and independent risks, and for two also countermonotonic ones."""
    masses = [own.masses for own in cells]
    yield _comonotonic(masses)
    yield reduce(np.multiply.outer, masses)
    if len(cells) == 2:
        yield _comonotonic([masses[0], masses[1][::-1]])[:, ::-1].copy()


def _comonotonic(masses: Sequence[Floats]) -> Floats:
    running = [np.cumsum(own)[:-1].clip(max=1) for own in masses]
    edges = np.unique(np.concatenate([[0.0, 1.0], *running]))
    middles = (edges[1:] + edges[:-1]) / 2
    table = np.zeros([len(own) for own in masses])
    np.add.at(table, tuple(own.searchsorted(middles) for own in running), np.diff(edges))
    return table


def _tables_with_slack(
    cells: Sequence[Cells], rows: Sequence[Rows], centre: Centre | None
) -> Iterator[Floats]:
    yield from plain_tables(cells)
    if centre is not None and (found := centre(rows)) is not None:
        yield found


def _least_share(rows: Sequence[Rows], table: Floats, roomy: Floats) -> float | None:
    """By bisection, the least share of the roomy table with which the mixture passes."""

    def passes(k: int) -> bool:
        return kept_by_slack(rows, (1 - _SHARES[k]) * table + _SHARES[k] * roomy) is not None

    failing, passing = -1, len(_SHARES) - 1
    if not passes(passing):
        return None
    while passing - failing > 1:
        middle = (failing + passing) // 2
        failing, passing = (failing, middle) if passes(middle) else (middle, passing)
    return float(_SHARES[passing])


def _with_every_cell(cells: Sequence[Cells], table: Floats) -> Floats:
    """A solver leaves out atoms below its tolerance. Each gets a tuple beside the heaviest one."""
    table = table.copy()
    heaviest = np.unravel_index(np.argmax(table), table.shape)
    for axis, own in enumerate(cells):
        unused = ~np.moveaxis(table, axis, 0).reshape(len(own), -1).any(axis=1)
        table[*heaviest[:axis], unused, *heaviest[axis + 1 :]] = own.masses[unused]
    return table

"""The cost model: about how many seconds each kind of step takes.

The searches choose between steps by these nominal seconds and never by the clock, so that the same
call takes the same steps on any machine. The coefficients are rough, and only their ratios matter.
"""

import math

# Setting up one packing LP and seeding it, however small it is.
LP_SETUP = 2e-3
# Any step that asks each distinct marginal for values, however few.
_PER_GROUP = 1e-3
# Closed forms under facts, at one threshold. The last is for the coarsest level curve.
STANDARD_BOUND = 0.05
CANTELLI = 0.001
LEVEL_CURVE = 0.002


def enclosure(nodes: float) -> float:
    """Evaluating survival functions at so many nodes, and checking a witness on them."""
    return 2e-7 * nodes


def ramps(nodes: float, groups: int) -> float:
    return enclosure(nodes) + _PER_GROUP * groups


def split_search(groups: int) -> float:
    return 0.02 + _PER_GROUP * groups


def rearrangement(rows: int, n: int, groups: int) -> float:
    """Tabulating a matrix and sweeping it until it settles. A column's overhead is 500 rows'."""
    return 4e-7 * n * (rows + 500) + _PER_GROUP * groups


def sloped_rows(rows: int, n: int) -> float:
    """The same for known families, which are evaluated together, and cells with a width."""
    return 6e-7 * n * (rows + 300)


def packing_lp(rows: int, n: int) -> float:
    """A forecast for a whole column generation. Once one has run, its parts are counted instead."""
    return float(0.005 + 2e-4 * n + 3e-6 * math.sqrt(n) * rows**1.7)


def simplex(pivots: int, rows: int) -> float:
    return pivots * (1e-5 + 1e-7 * rows)


def interior_point(rows: int, columns: int) -> float:
    return float(6e-8 * rows**1.5 * columns**0.5)


def pricing_of_sum(stages: int, pairs: int) -> float:
    """Dynamic programming, which forms so many pairs of a partial sum and a cell."""
    return 5e-4 + 1e-4 * stages + 2e-8 * pairs


def pricing_of_rule(tuples: int, axes: int) -> float:
    """A scan along each axis of a table of tuples."""
    return 2e-3 + 5e-8 * tuples * axes


def tree_lp(pairs: int) -> float:
    """Column generation along a tree whose links have so many pairs of cells."""
    return float(0.01 + 2e-5 * pairs**1.5)


def triangles(n: int, nodes: int) -> float:
    """A cover for a chain of n risks, at the few thresholds that it takes."""
    return (n - 1) * (0.02 + 1e-7 * nodes**3)


def relay(n: int, cells: int, nodes: int) -> float:
    """The same for its coupling, with guides on so many nodes."""
    return (n - 1) * (0.02 + cells**2 * (1e-7 + 3e-9 * nodes))


def cell_lp(tuples: int, most_tuples: int) -> float:
    """The LP on all tuples. The facts set `most_tuples` so that the largest takes about 100 s."""
    return float(0.01 + 100 * (tuples / most_tuples) ** 1.5)


def slabs(count: int, closed_form: bool) -> float:
    """Conditioning on a star's centre. Without a closed form, each slab is a search of its own."""
    return count * (1e-4 if closed_form else 0.02)


def ranking(rows: int, columns: int, rounds: int) -> float:
    """Sorting every column of a matrix in each round. A column's overhead is 500 rows'."""
    return 6e-8 * rounds * columns * (rows + 500)


def flattened(n: int) -> float:
    """A share of enclosing the comonotonic total, which serves every threshold."""
    return 2e-3 + 1e-3 * n


def star_tables(entries: int, places: int, ramps: int) -> float:
    """The same on tables with so many entries, for rows with so many nodes or for so many ramps."""
    return 0.02 + 5e-8 * entries + 3e-7 * places + 5e-5 * ramps


def orthant_lp(variables: int, n: int, inner: bool) -> float:
    """A lattice LP under a bound on the copula. The inner one has a row for each risk and point."""
    return float(0.05 + (5e-6 if inner else 2.5e-6) * variables**1.5 * 4 ** (n - 3))

"""Draw risks in disjoint groups whose joint laws are known, with free risks beside them."""

from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np

from . import drawing_facts, drawing_risks
from .facts import Copula, Fact
from .risks import Finite, Law

Grouped = tuple[list[Finite | Law], tuple[Fact, ...]]

SIZES = ((2, 1), (2, 1), (2, 2), (3, 1), (3,), (2, 1, 1))


def finite(rng: Random) -> Grouped:
    """Each group is observed, or has a table or a copula. Now and then other facts join them."""
    sizes, palette = rng.choice(SIZES), rng.choice(drawing_risks.ANY)
    most, risks, facts = 6 - sum(sizes) + (rng.random() < 0.5), [], []
    for size in sizes:
        indices = tuple(range(len(risks), len(risks) + size))
        if size > 1 and rng.random() < 0.6:
            columns, table = _rows(rng, palette, size, most)
            facts.append(Fact("AsObserved", indices, table=table))
        else:
            columns = [drawing_risks.finite(rng, palette, most, least=2) for _ in indices]
            if size > 1:
                fact = drawing_facts.joint(rng, columns)
                facts.append(replace(fact, indices=tuple(indices[i] for i in fact.indices)))
        risks += columns
    if rng.random() < 0.25:
        facts.append(drawing_facts.several(rng, risks)[0])
    elif rng.random() < 0.4:
        facts += _moments(rng, risks, facts)
    return risks, tuple(facts)


def _moments(rng: Random, risks: list[Finite], groups: list[Fact]) -> list[Fact]:
    """A cap, or correlations between the groups, since those within them are seldom met."""
    stated = drawing_facts.second_moments(rng, risks)
    inside = [set(group.indices) for group in groups]
    return [f for f in stated if not (f.indices and any(set(f.indices) <= own for own in inside))]


def _rows(
    rng: Random, palette: drawing_risks.Palette, size: int, most: int
) -> tuple[list[Finite], np.ndarray]:
    """Columns with repeated values, and the table of their rows over the atoms."""
    count = rng.randint(2, 7)
    weights = drawing_risks.weights(rng, count) if rng.random() < 0.4 else None
    pools = [[palette(rng) for _ in range(most)] for _ in range(size)]
    columns = [Finite(tuple(rng.choices(pool, k=count)), weights) for pool in pools]
    table = np.full([len(column.atoms) for column in columns], Fraction(0), dtype=object)
    shares = weights or (Fraction(1),) * count
    for row, share in enumerate(shares):
        table[tuple(list(c.atoms).index(c.values[row]) for c in columns)] += share / sum(shares)
    return columns, table


def continuous(rng: Random) -> Grouped:
    """Elliptical pairs have totals of a known law. Other groups are judged by their scenarios."""
    sizes, df = rng.choice(SIZES), rng.choice([None, None, 3])
    is_elliptical = max(sizes) == 2 and rng.random() < 0.7
    risks, facts = [], []
    for size in sizes:
        indices = tuple(range(len(risks), len(risks) + size))
        if is_elliptical:
            scales = (Fraction(rng.choice([1, 2, 5])) for _ in indices)
            risks += [Law("t", (df,), scale=s) if df else Law("norm", scale=s) for s in scales]
            rho = rng.choice([-0.9, -0.3, 0.2, 0.5, 0.98])
            copula = Copula("Student", rho, df) if df else Copula("Gaussian", rho)
        else:
            risks += [drawing_risks.any_scalar(rng) for _ in indices]
            copula = drawing_facts.copula(rng, size)
        if size > 1:
            facts.append(Fact("Joint", indices, copula))
    return risks, tuple(facts)

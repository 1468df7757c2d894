"""The rearrangement algorithm as a careful user would write it in NumPy.

It follows Embrechts, Puccetti and Rüschendorf (2013), with quantiles in closed form, a matrix that
is rounded down and one that is rounded up, and a stop once a sweep gains less than 1e-4.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

GAIN = 1e-4
QUANTILES = {
    "lomax": lambda u, a: np.expm1(np.log1p(-u) * (-1 / a)),
    "genpareto": lambda u, c: np.expm1(np.log1p(-u) * -c) / c,
    "gamma": lambda u, a: special.gammaincinv(a, u),
}


def quantiles(risks: Sequence[Any], u: np.ndarray) -> np.ndarray:
    """One row a risk. Equal risks are evaluated once, and so are the normal scores."""
    table, known, scores = np.empty((len(risks), len(u))), {}, None
    for row, risk in zip(table, risks, strict=True):
        if id(risk) not in known:
            (shape,), scale = risk.args, risk.kwds.get("scale", 1)
            if risk.dist.name == "lognorm":
                scores = special.ndtri(u) if scores is None else scores
                known[id(risk)] = scale * np.exp(shape * scores)
            else:
                known[id(risk)] = scale * QUANTILES[risk.dist.name](u, shape)
        row[:] = known[id(risk)]
    return table


def rearranged(ascending: np.ndarray, rng: np.random.Generator) -> float:
    """The least row sum, once each risk is ordered against the sum of the others."""
    matrix, falling = rng.permuted(ascending, axis=1), ascending[:, ::-1]
    sums = matrix.sum(axis=0)
    least = sums.min()
    while True:
        for column, values in zip(matrix, falling, strict=True):
            sums -= column
            column[sums.argsort()] = values
            sums += column
        last, least = least, sums.min()
        if least - last <= GAIN * abs(least):
            return float(least)


def var_range(risks: Sequence[Any], level: float, rows: int, worst: bool) -> tuple[float, float]:
    rng = np.random.default_rng(0)
    if worst:
        u = np.linspace(level, 1, rows + 1)
        u[-1] -= (1 - level) / (2 * rows)
        table = quantiles(risks, u)
    else:
        table = -quantiles(risks, np.linspace(0, level, rows + 1))[:, ::-1]
    ends = [rearranged(part, rng) * (1 if worst else -1) for part in (table[:, :-1], table[:, 1:])]
    return min(ends), max(ends)


def var_of_losses(columns: Sequence[np.ndarray], level: float, worst: bool) -> float:
    """Observations need no rounding, so one matrix will do: the rows of the tail, or the others."""
    rng, body = np.random.default_rng(0), round(level * len(columns[0]))
    if worst:
        return rearranged(
            np.array([np.sort(np.partition(x, body - 1)[body - 1 :]) for x in columns]), rng
        )
    return -rearranged(np.array([-np.sort(x)[:body][::-1] for x in columns]), rng)

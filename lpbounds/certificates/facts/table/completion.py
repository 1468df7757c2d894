"""From a table that nearly meets its rows, to a coupling that meets them exactly.

No tolerance is safe: a residual of 1e-9 in a correlation can be worth a third of a probability. So
a table counts only through a part of it, `kept`, that is proved to lie below an exact solution.
Whoever uses it charges the rest, of mass 1 - sum(kept), at the worst.
"""

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from lpbounds.certificates.facts.table.rows import Margin, Moment, Orthants, Rows
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Floats

# A table stands for its exact solution when it is sampled, so it has to be this near to one.
_MOST_REST = 1e-4


def kept_by_slack(rows: Sequence[Rows], table: Floats) -> Floats | None:
    """The part that can be kept if the margins are made exact and all other rows have room."""
    margins = [block for block in rows if isinstance(block, Margin)]
    if not all(_agree(*pair) for pair in itertools.combinations(margins[table.ndim :], 2)):
        return None
    joinable = is_acyclic([set(block.risks) for block in margins])
    kept = _below_margins(margins, table) if joinable else _less_correction(margins, table)
    if kept is None or not (rest := rest_of(kept)) <= _MOST_REST or table.sum() > 1 + _MOST_REST:
        return None
    rests = [
        (block.upper * (1 + 4 * EPS) - _enclosed_sums(block, kept)[0]).ravel()
        for block in margins[: table.ndim]
    ]
    for block in rows:
        clock.checkpoint()
        if isinstance(block, Orthants) and not _orthants_hold(block, kept, rest):
            return None
        if isinstance(block, Moment) and not _moment_holds(block, kept, rests):
            return None
    return kept


def _agree(first: Margin, second: Margin) -> bool:
    """Whether two known laws give their shared risks one joint law, as far as their errors show.

    Both lemmas below assume that they do. If they did not, no coupling would satisfy the facts.
    """
    shared = tuple(i for i in first.risks if i in second.risks)
    if len(shared) < 2:
        return True
    others = tuple(i for i in range(first.lower.ndim) if i not in shared)
    one, other = (block.lower.sum(axis=others) for block in (first, second))
    doubt = sum((b.error + EPS) * (b.lower.size // one.size + 8) for b in (first, second))
    return bool((np.abs(one - other) <= doubt).all())


def rest_of(kept: Floats) -> float:
    """At least the mass that is not kept."""
    return 1 - math.fsum(kept[kept > 0]) + EPS


def is_acyclic(scopes: list[set[int]]) -> bool:
    """Graham's test: drop risks that only one scope has, and scopes that another one holds."""
    while len(scopes) > 1:
        for k, scope in enumerate(scopes):
            others = scopes[:k] + scopes[k + 1 :]
            shared = scope & set().union(*others)
            if any(shared <= other for other in others):
                scopes = others
                break
        else:
            return False
    return True


def _enclosed_sums(block: Margin, table: Floats) -> tuple[Floats, Floats]:
    terms = min(table.size // block.lower.size, int(np.count_nonzero(table)))
    sums, rounding = block.measure(table), (terms + 8) * EPS
    return sums * (1 - rounding), sums * (1 + rounding)


def _below_margins(margins: Sequence[Margin], table: Floats) -> Floats:
    """Scaled down until no margin is overdrawn.

    Lemma (Vorob'ev, 1962): what is then left of the margins still agrees where they overlap, and
    without a cycle such laws always have a common joint law. That supplies the rest.
    """
    factors = np.ones(table.shape)
    for block in margins:
        used = _enclosed_sums(block, table)[1]
        room = np.maximum(block.lower * (1 - (2 * table.ndim + 4) * EPS) - block.error, 0)
        share = np.divide(room, used, out=np.ones(used.shape), where=used > room)
        factors = np.minimum(factors, share)
    return table * factors


def _less_correction(margins: Sequence[Margin], table: Floats) -> Floats | None:
    """The table, less a bound on a signed table whose margins are the residuals.

    Lemma: let Q be the independent table, and r the residual of a margin on k risks, with
    |r| <= rho Q there. Split r / Q into its interactions, one for each subset of the k risks. The
    sum of all distinct interactions, times Q, has the residuals as its margins, and each margin
    adds at most 3^k rho Q to it. So a table that is large enough everywhere can be corrected.
    """
    laws = [block.lower for block in margins[: table.ndim]]
    share = 0.0
    for block in margins:
        low, high = _enclosed_sums(block, table)
        doubt = block.error + (2 * table.ndim + 4) * EPS * block.lower
        residual = np.maximum(high - block.lower, block.lower - low) + doubt
        independent = reduce(np.multiply, (laws[i] for i in block.risks))
        if not (residual < independent).all():
            return None
        share += 3 ** len(block.risks) * float((residual / independent).max())
    kept = table * (1 - 2 * EPS) - 1.01 * share * reduce(np.multiply, laws)
    return kept if (kept > 0).all() else None


def _orthants_hold(block: Orthants, kept: Floats, rest: float) -> bool:
    sums, rounding = block.measure(kept), (sum(kept.shape) + 4) * EPS
    enough = sums * (1 - rounding) >= block.lower + block.error
    room = sums * (1 + rounding) + rest <= block.upper - block.error
    return bool(((enough & room) | block.implied).all())


def _moment_holds(block: Moment, kept: Floats, rests: Sequence[Floats]) -> bool:
    """The rest has known margins, so the envelopes bound what it can add or take away."""
    unknown = sum(float(rests[i] @ envelope) for i, envelope in block.envelopes.items())
    found, doubt = block.measure(kept), block.error + 1.01 * unknown
    return bool(((found - doubt >= block.lower) & (found + doubt <= block.upper)).all())

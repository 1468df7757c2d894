"""Scenarios from a packing."""

from collections.abc import Sequence

import numpy as np

from lpbounds.certificates.coupling import draw
from lpbounds.certificates.events.packing import BoxPacking, Packing
from lpbounds.certificates.events.sloped import SlopedPacking
from lpbounds.certificates.events.witnesses import PackedCoupling
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import Floats, Ints


@draw.register
def _packed(coupling: PackedCoupling, size: int, rng: np.random.Generator) -> Floats:
    question = coupling.question
    tails = draw_tails(coupling.packing, question.portfolio, size, rng)
    return at_tails(question.marginals, tails, [t.sign for t in question.transforms])


def at_tails(marginals: Sequence[Marginal], tails: Floats, signs: Sequence[int]) -> Floats:
    """Scenarios (size, n) from tail probabilities (n, size): lower ones where a sign is -1."""
    scenarios = np.empty(tails.shape[::-1])
    for i, (marginal, sign) in enumerate(zip(marginals, signs, strict=True)):
        oriented = marginal if sign > 0 else marginal.negated
        scenarios[:, i] = sign * oriented.isf(np.clip(tails[i], 1e-300, 1 - 2**-53)) + 0.0
    return scenarios


def draw_tails(
    packing: Packing, portfolio: Portfolio, size: int, rng: np.random.Generator
) -> Floats:
    """Per risk, a uniform variable that is small where the risk is large: shape (n, size).

    With the packing's mass they follow its rows. Elsewhere the risks move together.
    """
    draws = rng.random(size)
    tails = np.tile(draws, (portfolio.n, 1))
    ends = np.cumsum(packing.weights) * float(packing.unit)
    rows = np.searchsorted(ends, draws, side="right")
    packed = rows < len(ends)
    if isinstance(packing, SlopedPacking):
        tails[:, packed] = _sloped_tails(packing, portfolio, rows[packed], rng)
        return tails[portfolio.slots]
    offsets = offsets_in_cells(packing, int(packed.sum()), rng)
    for group, span in enumerate(portfolio.spans):
        used = packing.usage(portfolio, group)
        cells = packing.cells[span][:, rows[packed]]
        position = np.cumsum(used[::-1])[::-1][cells] - offsets[span] * used[cells]
        share = float(packing.unit / int(portfolio.sizes[group]))
        tails[span, packed] = rng.permuted(position * share, axis=0)
    return tails[portfolio.slots]


def offsets_in_cells(packing: Packing, count: int, rng: np.random.Generator) -> Floats:
    """Where in its cell each slot lies, from 0 to 1, for `count` draws: shape (n, count).

    In a packing of boxes they add to n / 2: in opposed pairs, and one triple if n is odd.
    """
    n, u = len(packing.cells), rng.random(count)
    if not isinstance(packing, BoxPacking):
        return np.broadcast_to(u, (n, count))
    offsets = np.where(np.arange(n)[:, None] % 2, u, 1 - u)
    if n % 2 and n > 1:
        turned = (u + 0.5) % 1
        offsets[-3:] = u, turned, 1.5 - u - turned
    return offsets


def _sloped_tails(
    packing: SlopedPacking, portfolio: Portfolio, rows: Ints, rng: np.random.Generator
) -> Floats:
    stacks = packing.stacks(portfolio)
    depths, widths = (stacks.by_row(each)[rows].T for each in (stacks.depths, stacks.widths))
    return (depths - mixing_offsets(widths, rng) * packing.weights[rows]) * float(packing.unit)


def mixing_offsets(widths: Floats, rng: np.random.Generator) -> Floats:
    """Standard uniforms whose sum, weighted by `widths` (n, count), is as steady as it can be.

    The slot at which the running width passes half is one side of a triangle, and the slots before
    and after it are the others. If that one is too long, the triangle is flat.
    """
    shares = widths / np.maximum(widths.sum(axis=0), 1e-300)
    slots, middle = np.arange(len(widths))[:, None], np.argmax(shares.cumsum(axis=0) >= 0.5, axis=0)
    sides = np.sign(slots - middle)
    before, own, after = ((shares * (sides == side)).sum(axis=0) for side in (-1, 0, 1))
    squares = np.where(sides < 0, before**2 - after**2, after**2 - before**2) + own**2
    products = 2 * own * np.where(sides < 0, before, after)
    cosines = np.clip(squares / np.maximum(products, 1e-300), -1.0, 1.0)
    along = rng.uniform(-1, 1, len(own))
    across = np.sqrt(1 - along**2) * np.cos(rng.uniform(0, 2 * np.pi, len(own)))
    projections = sides * np.sqrt(1 - cosines**2) * across - cosines * along
    return np.asarray((1 + np.where(sides == 0, along, projections)) / 2)

"""The risks of a question in the order in which known copulas link them."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from lpbounds.certificates.witness import require
from lpbounds.errors import VerificationError
from lpbounds.model.dependence.copula import Copula, Pair
from lpbounds.model.dependence.facts import Joint
from lpbounds.model.marginals.cell_means import MOST_WEIGHT
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.numerics.arrays import EPS, Floats, Ints
from lpbounds.numerics.floats import meant
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import Quantity

# Values of a survival function that enclose a mean excess, where it has no closed form.
EXCESS_NODES = 2**13


@dataclass(frozen=True)
class Chain:
    """Link k joins the risks `order[k]` and `order[k + 1]`, and `pairs[k]` is seen from the first.

    The risks have no atoms, so their tail probabilities have exactly the pairs' laws. For the best
    TVaR the terms are negated, so that a large sum is always what the question is after.
    """

    order: list[int]
    terms: list[Marginal]
    pairs: list[Pair]
    holds_all: bool  # whether there is no other fact
    sign: int = 1  # -1 if the terms are negated


def find_chain(question: FactQuestion) -> Chain | None:
    """If a sum of four or more continuous risks has pairs that form a path through them all."""
    laws = {
        fact.indices: fact.law
        for fact in question.facts
        if isinstance(fact, Joint) and len(fact.indices) == 2 and isinstance(fact.law, Copula)
    }
    ends = [i for i in range(question.n) if sum(i in pair for pair in laws) == 1]
    if question.n < 4 or question.plain.portfolio.rule is not None:
        return None
    order, pairs = ends[:1] or [0], []
    while onward := [own for own in laws if order[-1] in own and not set(own) <= set(order)]:
        pairs.append(question.pair(laws[onward[0]], onward[0], order[-1]))
        order.append(sum(onward[0]) - order[-1])
    if len(order) < question.n or not all(risk.is_continuous for risk in question.oriented):
        return None
    terms, holds_all = [question.terms[i] for i in order], len(pairs) == len(question.facts)
    if question.quantity is not Quantity.BEST_TVAR:
        return Chain(order, terms, pairs, holds_all)
    pairs = [replace(pair, flips=(not pair.flips[0], not pair.flips[1])) for pair in pairs]
    return Chain(order, [term.negated for term in terms], pairs, holds_all, -1)


def chain_of(question: FactQuestion) -> Chain:
    chain = find_chain(question)
    if chain is None:
        raise VerificationError("The facts are not a chain of continuous risks.")
    return chain


def total_of(anchors: Floats) -> Fraction:
    """Each is read as a law reads it, so that an anchor at a limit of 0.3 lies on that atom."""
    return sum(map(meant, anchors.tolist()), Fraction(0))


def lattice_points(anchor: float, step: float, counts: Floats, side: int) -> Floats:
    """anchor + step * counts, rounded down or up (side 1), for a step that was rounded once.

    The doubt also covers the reading of the anchor, which is itself left as it is.
    """
    offsets = step * counts
    doubt = 4 * EPS * (abs(anchor) + np.abs(offsets)) + 1e-300
    return anchor + offsets + side * doubt * (counts != 0)


def cell_weights(edges: Floats) -> Ints:
    """The masses between the edges, as the whole numbers that `cell_means` takes."""
    depths = (edges * MOST_WEIGHT).astype(np.int64)
    divides = edges[0] == 0 and edges[-1] == 1 and (np.diff(depths) > 0).all()
    require(divides and (depths / MOST_WEIGHT == edges).all(), "The cells are not whole ranks.")
    return np.diff(depths)


def turned(pair: Pair) -> Pair:
    """The same law, seen from the other risk."""
    return Pair(pair.copula, pair.flips[::-1], not pair.first)

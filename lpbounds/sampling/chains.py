"""Scenarios from the coupling of a chain.

The marginals are exact, and so is the law of a pair without a guide. Each other pair has its exact
mass on every pair of the relay's cells, and is spread evenly within them. The relay's bounds hold
for such averages too, and for any parts of the cells. So wide cells are divided first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lpbounds.certificates.coupling import draw
from lpbounds.certificates.facts.chains.chain import Chain, chain_of, turned
from lpbounds.certificates.facts.chains.guides import Enclosure, Guide, between, demands, split
from lpbounds.certificates.facts.chains.relays import RelayCoupling, Stage
from lpbounds.certificates.facts.chains.tail_relays import RaisedRelay, RelayedEvent
from lpbounds.model.dependence.copula import Pair
from lpbounds.numerics.arrays import Floats, Ints
from lpbounds.numerics.budget import OverBudget
from lpbounds.questions.facts import FactQuestion
from lpbounds.sampling.copulas import draw_partner
from lpbounds.sampling.events import at_tails
from lpbounds.sampling.facts import choose

# A pair's distribution function is then within 0.002 of its copula. Powers of 2 give whole ranks.
_LEAST_CELLS = 128


@draw.register(RelayCoupling)
@draw.register(RaisedRelay)
def _relayed(coupling: RelayCoupling | RaisedRelay, size: int, rng: np.random.Generator) -> Floats:
    relay = coupling.relay
    try:
        edges, guides, _ = _divided(relay.edges, relay.guides)
        finer = replace(coupling, relay=replace(relay, edges=edges, guides=guides))
        return _scenarios(finer, size, rng)
    except OverBudget:
        return _scenarios(coupling, size, rng)


@draw.register
def _with_event(coupling: RelayedEvent, size: int, rng: np.random.Generator) -> Floats:
    """The ranks are small on the event."""
    edges, guides, parents = _divided(coupling.edges, coupling.guides)
    finer = replace(coupling, chances=coupling.chances[parents[0]], edges=edges, guides=guides)
    chain, (first, ranks) = chain_of(coupling.question), rng.random((2, size))
    stages = finer.stages(chain, _averaged)
    tails, *_ = _along(chain.pairs, edges, guides, stages, first, ranks, rng)
    return _in_order(coupling.question, chain, tails)


def _divided(
    cuts: Sequence[Floats], guides: Sequence[Guide]
) -> tuple[tuple[Floats, ...], tuple[Guide, ...], list[Ints]]:
    """One cell can hold most of a risk, if the event has no use for those values."""
    even, edges, parents = np.linspace(0, 1, _LEAST_CELLS + 1)[:-1], [], list[Ints]()
    for own in cuts:
        is_wide = np.diff(own)[own.searchsorted(even, side="right") - 1] > 1 / _LEAST_CELLS
        edges.append(np.union1d(own, even[is_wide]))
        parents.append(own.searchsorted(edges[-1][:-1], side="right") - 1)
    finer = (
        replace(guide, first_places=guide.first_places[a], second_places=guide.second_places[b])
        for guide, a, b in zip(guides, parents, parents[1:], strict=False)
    )
    return tuple(edges), tuple(finer), parents


def _scenarios(
    coupling: RelayCoupling | RaisedRelay, size: int, rng: np.random.Generator
) -> Floats:
    """`ranks` are uniform given the latest risk, and small where the sum before it is large."""
    chain, relay = chain_of(coupling.question), coupling.relay
    second, ranks = rng.random((2, size))
    first = draw_partner(turned(chain.pairs[0]), second, ranks)
    stages = relay.stages(chain, _averaged, raised=isinstance(coupling, RaisedRelay))
    inner, stage, cells, ranks = _along(
        chain.pairs[1:-1], relay.edges, relay.guides, stages, second, ranks, rng
    )
    if isinstance(coupling, RaisedRelay):
        opposed = 1 - ranks
    else:
        chances = relay.chances(chain, stage, coupling.threshold)[cells]
        opposed = np.where(ranks < chances, chances - ranks, ranks)
    last = draw_partner(chain.pairs[-1], inner[-1], opposed)
    return _in_order(coupling.question, chain, [first, *inner, last])


def _along(
    pairs: Sequence[Pair],
    edges: Sequence[Floats],
    guides: Sequence[Guide],
    stages: Iterator[Stage],
    first: Floats,
    ranks: Floats,
    rng: np.random.Generator,
) -> tuple[list[Floats], Stage, Ints, Floats]:
    """The tail probabilities of the risks that have cells, and the last one's state."""
    cells: Ints = edges[0][1:-1].searchsorted(first, side="right")
    tails, stage = [first], next(stages)
    for k, (guide, stage) in enumerate(zip(guides, stages, strict=True)):
        before, own = edges[k : k + 2]
        cells, ranks = _pass_on(
            guide, _averaged(pairs[k], before, own[1:-1]), stage, cells, ranks, rng
        )
        tails.append(own[cells] + np.diff(own)[cells] * rng.random(len(cells)))
    return tails, stage, cells, ranks


def _in_order(question: FactQuestion, chain: Chain, tails: Sequence[Floats]) -> Floats:
    signs = [chain.sign * sign for sign in question.signs]
    return at_tails(question.plain.marginals, np.array(tails)[np.argsort(chain.order)], signs)


def _averaged(pair: Pair, edges: Floats, b: Floats) -> Enclosure:
    means = np.diff(pair.joint_on_grid(edges, b), axis=0) / np.diff(edges)[:, None]
    means = np.maximum.accumulate(np.clip(means, 0, 1), axis=1)
    return means, means


def _pass_on(
    guide: Guide,
    onward: Enclosure,
    stage: Stage,
    cells: Ints,
    ranks: Floats,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """The cells and the ranks one link further on. A rank gives the label, and that the cell."""
    assert stage.labels is not None
    laws = guide.laws()
    demand, masses = demands(guide, laws, onward), np.diff(onward[0], prepend=0.0, append=1.0)
    following, reached = np.empty((2, len(cells)), dtype=np.int64)
    for cell in np.unique(cells):
        drawn = np.flatnonzero(cells == cell)
        labels = np.interp(ranks[drawn], demand[cell], np.arange(laws.shape[2]))
        reached[drawn] = np.searchsorted(-stage.labels[cell], -labels)
        (node,), (weight,) = split(guide.first_places[[cell]], laws.shape[1])
        densities = np.diff((1 - weight) * laws[:, node] + weight * laws[:, node + 1])
        wholes, which = np.unique(split(labels, laws.shape[2])[0], return_inverse=True)
        weights = between(densities[:, wholes], guide.second_places).T * masses[cell]
        following[drawn] = choose(weights, which, rng)
    most = np.where(reached > 0, stage.tails[following, reached - 1], 1.0)
    least = stage.tails[following, reached]
    # Nothing is known of the sum where the risk lies below its lattice.
    lost = stage.levels[following] < 0
    return following, rng.uniform(least, np.where(lost, 1.0, most))

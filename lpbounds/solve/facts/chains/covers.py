"""Covers of a chain: from prices that nearly cover every path, to cheap costs that do."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from lpbounds.certificates.facts.chains.chain import Chain, chain_of
from lpbounds.certificates.facts.chains.paths import Paths, least_sums
from lpbounds.certificates.facts.chains.sheets import Sheet
from lpbounds.certificates.facts.chains.triangles import Nodes, TriangleCover
from lpbounds.numerics.arrays import Bools, Floats
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.chains.nodes import nodes_for
from lpbounds.solve.facts.chains.scaling import Scaling, levelled
from lpbounds.solve.facts.chains.shortfalls import ShortfallScaling

# Over the square of the nodes, the share that cutting off the tails may cost. A step costs more.
_CUT = 16
# The shares of a table's mass that lie in the entries that one pass may raise, or must not lower.
_RAISED, _SPARED = (1e-6, 1e-4, 1e-3, 1e-2, 0.1, 2.0), (0.1, 0.0)
# The prices of a shortfall need more mending, and smaller passes save a third of its cost.
_RAISED_SLOWLY = (*np.geomspace(1e-7, 0.5, 16).tolist(), 2.0)

_Mender = Callable[[list[Floats], Sequence[Bools], bool], None]


def cover_at(question: FactQuestion, s: Fraction, mass: float, count: int) -> TriangleCover | None:
    """With about `count` nodes for each risk, and for an event of roughly this mass."""
    chain = chain_of(question)
    if (nodes := nodes_for(chain, float(s), mass, count, _CUT / count**2)) is None:
        return None
    scaling = Scaling(paths := nodes.paths(), _node_masses(chain, nodes, s))
    if (prices := scaling.solve()) is None:
        return None
    return TriangleCover(question, s, nodes, tuple(covering_costs(paths, scaling.rooms, prices)))


def sheet_at(chain: Chain, s: Fraction, mass: float, count: int) -> Sheet | None:
    """The same for the shortfall of negated terms."""
    if (nodes := nodes_for(chain, float(s), mass, count, _CUT / count**2)) is None:
        return None
    scaling = ShortfallScaling(nodes.paths(), _node_masses(chain, nodes, s))
    if (prices := scaling.solve()) is None:
        return None
    costs = [scaling.unit * own for own in prices]
    return Sheet(
        nodes, tuple(_mended(scaling.shortfalls.mend, scaling.rooms, costs, _RAISED_SLOWLY))
    )


def _node_masses(chain: Chain, nodes: Nodes, s: Fraction) -> list[Floats]:
    survivals = nodes.survivals(chain, nodes.tails(chain, s))
    return [np.diff(np.diff(own, axis=0, append=0.0), axis=1, append=0.0) for own in survivals]


def covering_costs(paths: Paths, rooms: Sequence[Floats], prices: Sequence[Floats]) -> list[Floats]:
    """A path has to cost 1 if it reaches the target, and 0 otherwise."""
    return [np.clip(own, 0, 1) for own in _mended(partial(_mend, paths), rooms, prices, _RAISED)]


def _mended(
    mend: _Mender, rooms: Sequence[Floats], prices: Sequence[Floats], raised: Sequence[float]
) -> list[Floats]:
    """A path that is too cheap is mended at its rarest pair of nodes, where that adds least."""
    costs, ranks = list(prices), [_mass_below(room) for room in rooms]
    for share in raised:
        mend(costs, [rank <= share for rank in ranks], False)
    for share in _SPARED:
        mend(costs, [rank >= share for rank in ranks], True)
    return levelled(costs)


def _mass_below(room: Floats) -> Floats:
    """For each entry, the mass in it and in the smaller entries."""
    order, ranks = np.argsort(room, axis=None), np.empty(room.size)
    ranks[order] = np.cumsum(room.ravel()[order])
    return ranks.reshape(room.shape)


def _mend(paths: Paths, costs: list[Floats], chosen: Sequence[Bools], lower: bool) -> None:
    """Give the chosen entries what the cheapest paths through them need, link by link."""
    any_rights = [np.zeros(paths.sizes[-1])]
    for own in costs[:0:-1]:
        any_rights.append((own + any_rights[-1]).min(axis=1))
    left, any_left = paths.first(0.0, np.inf), np.zeros((paths.sizes[0], 1))
    for k, right in enumerate(paths.onward_costs(costs)):
        needed = np.maximum(1 - least_sums(left, right.T), -any_left - any_rights[-1 - k])
        costs[k] = np.where(chosen[k], needed if lower else np.maximum(needed, costs[k]), costs[k])
        left = paths.ahead(k, least_sums(costs[k].T, left), np.inf, np.minimum)
        any_left = (any_left + costs[k]).min(axis=0)[:, None]

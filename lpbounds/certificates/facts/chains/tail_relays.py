"""The inner end of a TVaR for a chain: couplings that are built link by link, as a relay is."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.chains.chain import (
    EXCESS_NODES,
    Chain,
    cell_weights,
    chain_of,
    lattice_points,
    total_of,
)
from lpbounds.certificates.facts.chains.guides import ROUNDING, Guide
from lpbounds.certificates.facts.chains.relays import (
    Conditionals,
    Relay,
    Stage,
    enclosed,
    falling,
    passed_on,
    require_cells,
)
from lpbounds.certificates.facts.fact_witness import Edges, FactCoupling
from lpbounds.certificates.facts.plain.minorants import Minorant
from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.model.marginals.cell_means import cell_means
from lpbounds.model.marginals.excess import excess, shortfall
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import EPS, Floats
from lpbounds.numerics.exact import Exact
from lpbounds.questions.quantity import Quantity


@dataclass(frozen=True, eq=False, repr=False)
class RelayedEvent(FactCoupling):
    """An event that has these `chances` on the first risk's cells, and is passed along the chain.

    Lemma: a TVaR is at least the total's mean on any event that holds the tail's mass or more. The
    event's indicator passes each link as a relay's partial sum does, which bounds its chance at
    every point of each cell from below. On the event, a term adds its floor, at least its cells'
    mean excesses over the floor times those chances, and at worst its whole shortfall. If
    one term has an infinite mean and none can offset it, so has the total.
    """

    chances: Annotated[Floats, Within(0, 1)]
    floors: Annotated[Floats, Shape("risks")]
    edges: Annotated[tuple[Edges, ...], Shape("risks")]
    guides: tuple[Guide, ...]
    answers = frozenset({Quantity.WORST_TVAR})

    def stages(self, chain: Chain, given: Conditionals = enclosed) -> Iterator[Stage]:
        """For each risk in turn. The event is the only point of its table."""
        tails, labels = self.chances[:, None], None
        for k in range(self.n):
            if k > 0:
                pair, both = chain.pairs[k - 1], self.edges[k - 1 : k + 1]
                tails, labels = passed_on(pair, self.guides[k - 1], both, tails, given)
            stage = Stage(np.zeros(len(tails), dtype=np.int64), range(1), falling(tails), labels)
            tails = stage.tails[:, :1]
            yield stage

    def proves(self) -> float:
        chain, mean = chain_of(self.question), self.question.mean
        require(chain.holds_all, "The chain does not hold all the facts.")
        require_cells(self.edges, self.guides)
        require(len(self.chances) + 1 == len(self.edges[0]), "The chances do not fit the cells.")
        mass = float(np.diff(self.edges[0]) @ self.chances)
        least, most = mass * (1 - ROUNDING), mass * (1 + ROUNDING)
        require(least >= mean.tail + 2 * EPS, "The event is rarer than the tail.")
        parts = []
        for k, stage in enumerate(self.stages(chain)):
            term, floor, widths = chain.terms[k], float(self.floors[k]), np.diff(self.edges[k])
            means, errors = cell_means(term, cell_weights(self.edges[k]))
            gains = np.maximum(means - floor - errors - 2 * EPS * np.abs(means), 0)
            gain = float((widths * stage.tails[:, 0]) @ gains) * (1 - ROUNDING)
            parts += [floor, gain / most, -shortfall(term, floor, EXCESS_NODES)[1] / least]
            if errors[0] == math.inf and excess(term, floor, EXCESS_NODES)[0] == math.inf:
                parts.append(math.inf)
        return mean.outward(parts, up=False)


@dataclass(frozen=True, eq=False, repr=False)
class RaisedRelay(FactCoupling):
    """A relay of the negated terms, in which the last risk is countermonotonic to the earlier sum.

    Lemma: a term or a partial sum that lies below its lowest point is raised to it, and the mean of
    all that raising is the spill of a `Minorant`. The relay bounds the law of the raised sum given
    the last inner risk, and the last pair that of the last term. Opposing two variables opposes
    their bounds too, so the total of those is the minorant.
    """

    relay: Relay
    answers = frozenset({Quantity.BEST_TVAR})

    def proves(self) -> Exact:
        chain, relay = chain_of(self.question), self.relay
        require(chain.holds_all, "The chain does not hold all the facts.")
        relay.require_fit(chain)
        spans, spill = relay.spans, self._shortfalls(chain)
        for k, stage in enumerate(relay.stages(chain, raised=True), start=1):
            # The last inner risk is added without any raising.
            if k < self.n - 2:
                points = range(spans[k - 1].start + 1, spans[k].start + 1)
                budget.require(len(stage.levels), len(points), 4)
                short = 1 - stage.with_own(points)
                spill += relay.step * float(np.diff(relay.edges[k - 1]) @ short.sum(axis=1))
        masses = self._opposed(chain, stage)
        origin = np.nextafter(float(total_of(relay.origins)), -np.inf)
        counts = np.arange(len(masses), dtype=float) + stage.sums.start
        values = lattice_points(origin, relay.step, counts, -1)
        # Each of these sums has fewer than 2**17 terms, of one sign.
        more = 1 + 8 * ROUNDING
        return Minorant(values, masses * more, spill=spill * more).end(self.question)

    def _shortfalls(self, chain: Chain) -> float:
        """The mean by which the terms themselves are raised. An origin is read as a decimal."""
        relay, total = self.relay, 0.0
        for k, (term, origin) in enumerate(zip(chain.terms, relay.origins, strict=True)):
            lowest = np.array([0.0 if k else relay.spans[0].start])
            point = float(lattice_points(origin, relay.step, lowest, +1)[0])
            total += shortfall(term, point, EXCESS_NODES)[1] + 2 * EPS * abs(origin)
        return total

    def _opposed(self, chain: Chain, last: Stage) -> Floats:
        """The masses of the total's points. As a uniform variable rises, the earlier sum falls by a
        point at each of its tails, and the last term rises at the complement of each of its own."""
        relay, edges = self.relay, self.relay.edges[-1]
        ranks = relay.reached(chain, self.n - 1, range(relay.sizes[-1]))
        own = np.clip(enclosed(chain.pairs[-1], edges, ranks)[0][:, 1:], 0, 1)
        falls, rises = len(last.sums) - 1, own.shape[1]
        moves = np.repeat([-1, 1], [falls, rises])
        masses = np.zeros(falls + rises + last.levels.max() + 1)
        for width, level, tails, given in zip(
            np.diff(edges), last.levels, last.tails, own, strict=True
        ):
            clock.checkpoint()
            breaks = np.concatenate([tails[falls:0:-1], 1 - given])
            order = np.argsort(breaks, kind="stable")
            points = level + falls + np.append(0, np.cumsum(moves[order]))
            lengths = np.diff(breaks[order], prepend=0.0, append=1.0)
            masses += width * np.bincount(points, lengths, len(masses))
        return masses

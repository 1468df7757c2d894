"""The inner end for a chain: a coupling that is built link by link, with bounds on its sums."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.chains.chain import (
    Chain,
    chain_of,
    lattice_points,
    total_of,
    turned,
)
from lpbounds.certificates.facts.chains.guides import (
    ROUNDING,
    Enclosure,
    Guide,
    demands,
    served,
    supplies,
)
from lpbounds.certificates.facts.chains.paths import windows
from lpbounds.certificates.facts.fact_witness import AtThreshold, Edges, FactCoupling
from lpbounds.certificates.fields import Shape, Within
from lpbounds.certificates.witness import require
from lpbounds.model.dependence.copula import Pair
from lpbounds.numerics import budget, clock
from lpbounds.numerics.arrays import BLOCK, EPS, Floats, Ints
from lpbounds.numerics.memo import once

# The allowance for rounding counts on the first. The second bounds the time of a check.
MOST_CELLS, _MOST_POINTS = 4096, 2**15

# P(B <= b | A), for A in each cell between the edges, at each b.
Conditionals = Callable[[Pair, Floats, Floats], Enclosure]


def whole_ranks(tails: Floats) -> Floats:
    """Rounded down, so that taking them from 1 is exact."""
    return np.floor(tails / EPS) * EPS


def enclosed(pair: Pair, edges: Floats, b: Floats) -> Enclosure:
    """At every point of each cell, for whole ranks. A monotone function is extreme at the edges."""
    budget.require(len(edges), len(b), 8)
    low, high = np.empty((2, len(edges) - 1, len(b)))
    rows, error = BLOCK // len(b) + 8, pair.copula._conditional_error
    for start in range(0, len(low), rows):
        clock.checkpoint()
        own, block = edges[start : start + rows + 1, None], slice(start, start + rows)
        if pair.copula._is_monotone:
            at = pair.given(b, own)
            low[block] = np.minimum(at[1:], at[:-1]) - error
            high[block] = np.maximum(at[1:], at[:-1]) + error
        else:
            low[block], high[block] = (pair.given_bound(b, own[:-1], own[1:], k) for k in (-1, 1))
    return low - ROUNDING, high + ROUNDING


def require_cells(edges: Sequence[Floats], guides: Sequence[Guide]) -> None:
    """Of some neighbouring risks, with a guide for each link between them."""
    counts = [len(own) - 1 for own in edges]
    places = [(len(own.first_places), len(own.second_places)) for own in guides]
    fits = places == list(itertools.pairwise(counts))
    require(fits and 2 <= min(counts) <= max(counts) <= MOST_CELLS, "The cells do not fit.")
    for own in edges:
        divides = own[0] == 0 and own[-1] == 1 and (np.diff(own) > 0).all()
        require(divides and (own == whole_ranks(own)).all(), "The cells are not whole ranks.")


def passed_on(
    pair: Pair, guide: Guide, edges: Sequence[Floats], tails: Floats, given: Conditionals
) -> tuple[Floats, Floats]:
    """From a table of tails at the pair's first risk: that at its second, and the served labels."""
    (first, second), laws = edges, guide.laws()
    labels = served(tails, demands(guide, laws, given(pair, first, second[1:-1])))
    return supplies(guide, laws, labels, given(turned(pair), second, first[1:-1])), labels


@dataclass(frozen=True, eq=False)
class Stage:
    """The bounds at one of the inner risks, and how they came from those at the risk before."""

    levels: Ints  # the point of the lattice that each cell surely reaches, or -1
    sums: range  # the points of the earlier risks' sum
    tails: Floats  # as in `guides`, with a last column of zeros
    labels: Floats | None

    def with_own(self, sums: range) -> Floats:
        """The tails at these points, once the risk itself is added."""
        places = np.array(sums, dtype=np.int64) - self.sums.start - self.levels[:, None]
        return np.take_along_axis(self.tails, np.clip(places, 0, len(self.sums)), axis=1)


@dataclass(frozen=True, eq=False)
class Relay:
    """Risk k of the chain has a lattice of `sizes[k]` points, from its origin on.

    Partial sums are followed as far as they can decide a sum of from `least` to `most` steps. The
    inner risks are cut into cells, and each link between two of them has a guide.
    """

    origins: Annotated[Floats, Shape("chain")]
    sizes: Annotated[Ints, Shape("chain"), Within(1, _MOST_POINTS)]
    step: Annotated[float, Within(1e-290)]
    least: Annotated[int, Within(0)]
    most: Annotated[int, Within(0)]
    edges: tuple[Edges, ...]
    guides: tuple[Guide, ...]

    def require_fit(self, chain: Chain) -> None:
        n = len(chain.order)
        require((len(self.sizes), len(self.edges)) == (n, n - 2), "The cells do not fit.")
        require_cells(self.edges, self.guides)
        require(self.least <= min(self.most, (self.sizes - 1).sum()), "No sum is followed.")

    def reached(self, chain: Chain, k: int, points: range) -> Floats:
        """Tail probabilities up to which term k surely reaches these points."""
        at = lattice_points(self.origins[k], self.step, np.array(points, dtype=float), +1)
        return np.minimum.accumulate(whole_ranks(chain.terms[k].at_least(at)))

    @property
    def spans(self) -> list[range]:
        return windows((self.sizes - 1).tolist(), self.least, self.most)

    def stages(
        self, chain: Chain, given: Conditionals = enclosed, raised: bool = False
    ) -> Iterator[Stage]:
        """For each inner risk in turn. `given` serves the links that have guides.

        A term or a partial sum below its lowest point is lost, or else `raised` to that point.
        """
        last = None
        for k, (edges, sums) in enumerate(zip(self.edges, self.spans, strict=False), start=1):
            budget.require(max(map(len, self.edges)), len(sums), 12)
            pair, labels = chain.pairs[k - 1], None
            if last is None:
                tails = enclosed(turned(pair), edges, self.reached(chain, 0, sums))[0]
            else:
                tails = last.with_own(sums)
                if raised:
                    tails[:, 0] = 1
                both = self.edges[k - 2 : k]
                tails, labels = passed_on(pair, self.guides[k - 2], both, tails, given)
            reached = self.reached(chain, k, range(self.sizes[k]))
            levels = np.searchsorted(-reached, -edges[1:], side="right") - 1
            if raised:
                levels, tails[:, 0] = np.maximum(levels, 0), 1
            yield (last := Stage(levels, sums, falling(tails * (levels >= 0)[:, None]), labels))

    def chances(self, chain: Chain, last: Stage, threshold: Fraction) -> Floats:
        """For each cell of the last inner risk, a lower bound on the chance of the threshold.

        Lemma (Makarov; Rüschendorf): two variables can be coupled so that T + Y >= r with the least
        of the probabilities P(T > t) + P(Y >= r - t), by opposing their tails of that mass.
        """
        rest = threshold - total_of(self.origins[:-1])
        levels, sums = np.maximum(last.levels, 0), last.sums
        totals = np.arange(sums.start, sums.stop + levels.max(), dtype=float)
        needed = lattice_points(np.nextafter(float(rest), np.inf), self.step, -totals, +1)
        ranks, places = np.unique(
            whole_ranks(chain.terms[-1].at_least(needed)), return_inverse=True
        )
        own = np.maximum(enclosed(chain.pairs[-1], self.edges[-1], ranks)[0], 0)
        found = last.tails[:, 0].copy()
        for i, level in enumerate(levels):
            helped = np.maximum.accumulate(own[i, places[level : level + len(sums)]])
            found[i] = (last.tails[i, 1:] + helped).min(initial=found[i])
        return found


def falling(tails: Floats) -> Floats:
    """A lower bound on a tail also holds at every lower point."""
    padded = np.pad(np.clip(tails, 0, 1), ((0, 0), (0, 1)))
    return np.maximum.accumulate(padded[:, ::-1], axis=1)[:, ::-1]


@dataclass(frozen=True, eq=False, repr=False)
class RelayCoupling(AtThreshold, FactCoupling):
    """Each risk is drawn by its pair's law from the one before, so the facts hold exactly.

    That leaves free how it depends on the earlier sum, given the risk before. Lemma: draw a label
    for the pair by the guide, and couple the earlier sum with the label alone. Lower bounds on the
    sum's tail, at every point of each cell, then give such bounds one link further on. The last
    risk is opposed to the earlier sum, which evens out what the guides' coarse lattice has blurred.

    Terms are rounded down to a fine lattice, and each bound is lowered by more than its rounding.
    """

    relay: Relay

    def mass(self) -> float:
        return once(self, "mass", self._mass)

    def _mass(self) -> float:
        chain, relay = chain_of(self.question), self.relay
        require(chain.holds_all, "The chain does not hold all the facts.")
        relay.require_fit(chain)

        def last_stage() -> Stage:
            for stage in relay.stages(chain):
                last = stage
            return last

        # A search tries several thresholds with one relay.
        last = once(relay, self.question, last_stage)
        chances = relay.chances(chain, last, self.threshold)
        return float(np.diff(relay.edges[-1]) @ chances) * (1 - ROUNDING)

"""The outer end of a chain's best TVaR: functions on triangles below the total's excess."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Annotated

import numpy as np

from lpbounds.certificates.facts.chains.chain import EXCESS_NODES, chain_of, lattice_points
from lpbounds.certificates.facts.chains.paths import Paths
from lpbounds.certificates.facts.chains.triangles import Nodes, interpolant
from lpbounds.certificates.facts.fact_witness import OnPairs, PairDual
from lpbounds.certificates.fields import Mark, Shape, Within
from lpbounds.certificates.means.triples import least_over_intervals
from lpbounds.certificates.witness import require
from lpbounds.model.marginals.excess import excess, mean_at_least, top_at_least
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import EPS, Bools, Floats, Ints
from lpbounds.numerics.memo import once
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import Quantity

# In steps. No useful cost is nearly as large.
MOST_COST = 2.0**24


@dataclass(frozen=True, eq=False)
class Sheet:
    """Costs, in steps, that are shifted to add to at least minus the shortfall on every path.

    The chain's terms are negated, so the total's excess over a retention is by how much their sum
    falls short of a threshold. Lemma: round the partial sums as `TriangleCover` does. The shortfall
    bends only at a node, so that rounding keeps its mean, and the costs' interpolants bound it
    everywhere. The threshold only sets the step, so one sheet serves every retention.

    Terms are rounded up and cut off at their highest nodes, and the mean of what is cut off is
    charged. That is free if the highest node alone reaches the target. If no path through the
    lowest node passes the target, what is raised to that node counts in full, and is credited.
    No path has nodes of both these kinds.
    """

    nodes: Nodes
    costs: tuple[Annotated[Floats, Shape(None, None), Within(-MOST_COST, MOST_COST)], ...]

    def slack(self, n: int) -> float:
        """The least by which the costs exceed minus the shortfall, rounded down."""
        nodes = self.nodes
        nodes.require_fit(n, self.costs)
        above = nodes.paths()
        tops, target = nodes.sizes - 1, nodes.target
        below = Paths([own[::-1] for own in above.values], int(tops.sum()) - target)
        less = [cost - values for cost, values in zip(self.costs, above.values[1:], strict=True)]
        less[0] = less[0] - above.values[0][:, None]
        least = min(below.least_cost(less) + target, above.least_cost(self.costs))
        size = sum(float(np.abs(own).max()) for own in self.costs) + 2 * int(tops.sum())
        return least - 4 * n * EPS * size

    def ends(self) -> tuple[Bools, Bools]:
        """The terms that are credited below their lowest node, and charged above their highest."""
        tops, target = self.nodes.sizes - 1, self.nodes.target
        return tops.sum() - tops <= target, tops < target

    def premium(self, question: FactQuestion, retention: float) -> float:
        """A lower bound on E (total - retention)+."""
        return once(self, (question, retention), lambda: self._premium(question, retention))

    def _premium(self, question: FactQuestion, retention: float) -> float:
        chain, nodes = chain_of(question), self.nodes
        slack = once(self, question, lambda: self.slack(question.n))
        threshold = -Fraction(retention)
        tails, step = nodes.tails(chain, threshold), float(nodes.step(threshold))
        parts = [step * nodes.mean(chain, tails, self.costs), -step * slack]
        for k, (is_credited, is_charged) in enumerate(zip(*self.ends(), strict=True)):
            clock.checkpoint()
            term, counts = chain.terms[k], nodes.firsts[k] + np.array([0, nodes.sizes[k] - 1.0])
            low, top = lattice_points(nodes.anchors[k], step, counts, -1).tolist()
            if is_credited:
                raised = float(1 - tails[k][0]) * (1 - EPS)
                parts += [-raised * low, -top_at_least(term.negated, raised, EXCESS_NODES)]
            if is_charged:
                parts.append(excess(term, top, EXCESS_NODES)[1])
            # An anchor is read as a decimal.
            parts.append(2 * EPS * abs(nodes.anchors[k]))
        require(np.isfinite(parts).all(), "A risk has no proved mean.")
        return -question.mean.outward(parts, up=True)


def least_mean(question: FactQuestion) -> float:
    """A lower bound on the mean of the total."""

    def compute() -> float:
        means = [mean_at_least(term, EXCESS_NODES) for term in question.terms]
        return question.mean.outward(means, up=False)

    return once(question, "least mean", compute)


@dataclass(frozen=True, eq=False, repr=False)
class TriangleExcesses(PairDual):
    """A bound on the premium at each of the retentions, from the sheet that it `uses`.

    A TVaR is the least over d of d + premium(d) / tail. `least_over_intervals` bounds that,
    and is lowered by more than its rounding. The functions are those of the retention that binds.
    """

    sheets: Annotated[tuple[Sheet, ...], Mark.NOT_EMPTY]
    retentions: Annotated[Floats, Shape("retentions"), Mark.ASCENDING, Mark.NOT_EMPTY]
    uses: Annotated[Ints, Shape("retentions"), Within(0)]
    answers = frozenset({Quantity.BEST_TVAR})

    def _premiums(self) -> Floats:
        require(self.uses.max() < len(self.sheets), "A retention has no sheet.")
        pairs = zip(self.uses.tolist(), self.retentions.tolist(), strict=True)
        return np.array([self.sheets[k].premium(self.question, d) for k, d in pairs])

    def proves(self) -> float:
        mean, premiums = self.question.mean, self._premiums()
        centre = least_mean(self.question)
        require(centre > -math.inf, "A risk has no proved mean.")
        least = least_over_intervals(centre, self.retentions, premiums, mean.tail).min()
        size = abs(centre) + np.abs(self.retentions).max() + np.abs(premiums).max()
        return -mean.outward([least, -8 * EPS * size / mean.tail], up=False)

    @cached_property
    def _binding(self) -> int:
        return int(np.argmin(self.retentions + self._premiums() / self.question.mean.tail))

    @property
    def retention(self) -> float:
        return float(self.retentions[self._binding])

    def _on_pairs(self) -> OnPairs:
        chain, sheet = chain_of(self.question), self.sheets[self.uses[self._binding]]
        nodes, threshold = sheet.nodes, -Fraction(self.retention)
        step, slack = float(nodes.step(threshold)), sheet.slack(self.n)
        credited, charged = sheet.ends()

        def place(k: int, oriented: Floats) -> tuple[Floats, Floats]:
            """Among the nodes, and the steps that count beyond them."""
            term, top = -self.question.term(chain.order[k], oriented), nodes.sizes[k] - 1
            exact = (term - nodes.anchors[k]) / step - nodes.firsts[k]
            beyond = credited[k] * np.minimum(exact, 0) + charged[k] * np.maximum(exact - top, 0)
            return np.clip(nodes.places(k, term, threshold), 0, top), beyond

        def cost(link: int, x: Floats, y: Floats) -> Floats:
            (a, beyond_a), (b, beyond_b) = place(link, x), place(link + 1, y)
            steps = interpolant(sheet.costs[link], a, b) + beyond_b
            return np.asarray(-step * (steps + (beyond_a - slack) * (link == 0)))

        return {pair: partial(cost, k) for k, pair in enumerate(itertools.pairwise(chain.order))}

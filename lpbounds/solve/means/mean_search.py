"""TVaR and stop-loss premiums of a sum: comonotonic at worst, hinges and rearrangement at best."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from lpbounds.analytic.convolution import QuantileTable
from lpbounds.bracket import Bracket
from lpbounds.certificates.events.packing import Packing
from lpbounds.certificates.means.convex import Capped, Comonotonic, Excesses, Hinges
from lpbounds.certificates.means.tvar import tvar_terms
from lpbounds.errors import InputError
from lpbounds.heuristics.roots import last_float
from lpbounds.model.aggregates.user_function import VECTORIZED_HINT
from lpbounds.model.marginals.quantile import slow_hint
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import HUGE, Floats
from lpbounds.questions.means import MOST_TUPLES, MeanQuestion
from lpbounds.solve.events.state import Window
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.means.transport import offer_first_tables, solve_tables
from lpbounds.solve.mixing.means import offer_by_theorems
from lpbounds.solve.rearrangement.layouts import Steepness
from lpbounds.solve.rearrangement.matrix import Arrangement
from lpbounds.solve.settings import Settings

_FIRST_NODES = 2**8
_MOST_NODES = 2**24
_MOST_ENTRIES = 2**24
_FEW_TUPLES, _MANY_TUPLES = 2000, 300_000


def answer_mean(question: MeanQuestion, settings: Settings) -> Bracket:
    if settings.grid is not None:
        raise InputError(f"{question.quantity} takes no grid. Leave it out, and set rtol.")
    incumbents = Incumbents(question, settings)

    def search() -> bool:
        if settings.is_automatic:
            offer_by_theorems(incumbents)
        if incumbents.converged or incumbents.exhausted:
            return incumbents.converged
        return search_mean(incumbents)

    return incumbents.conclude(search)


def search_mean(incumbents: Incumbents[MeanQuestion]) -> bool:
    """Run the methods that suit any risks, and tell whether they converged."""
    offer_first_means(incumbents)
    with clock.deadline(incumbents.settings.deadline):
        refine_mean(incumbents)
    return incumbents.converged


def offer_first_means(incumbents: Incumbents[MeanQuestion]) -> None:
    question = incumbents.question
    incumbents.hint = slow_hint(question.marginals)
    if not callable(question.measure):
        incumbents.size = question.size
        (_first_best if question.is_minimum else _worst)(incumbents, _FIRST_NODES)
        return
    if question.tuples <= MOST_TUPLES and question.function.is_slow:
        incumbents.hint = VECTORIZED_HINT
    incumbents.size = question.size
    offer_first_tables(incumbents)


def refine_mean(incumbents: Incumbents[MeanQuestion]) -> None:
    question, settings = incumbents.question, incumbents.settings
    asks_for_lp = settings.method != "auto" and question.is_minimum
    if callable(question.measure) or asks_for_lp:
        solve_tables(incumbents, exactly=True)
    elif incumbents.gap == math.inf:
        incumbents.obstacle = (
            "the mean of an unbounded tail is unknown or infinite. If it is finite, give your "
            "subclass of rv_continuous or rv_discrete a _stats or _munp method, bound its support "
            "with a and b, or pass one of SciPy's own families or a sample"
        )
        if question.is_minimum and not incumbents.converged:
            _offer_hinges(incumbents, _FIRST_NODES * 64)
    elif question.is_minimum:
        _best(incumbents, np.random.default_rng(settings.seed))
    else:
        nodes = _FIRST_NODES
        while not incumbents.converged and (nodes := 4 * nodes) <= _MOST_NODES:
            _worst(incumbents, nodes)


def _worst(incumbents: Incumbents[MeanQuestion], nodes: int) -> None:
    question, portfolio = incumbents.question, incumbents.question.portfolio
    mass, retention = question.tail, question.retention
    if retention is None:
        points = portfolio.quantiles(mass)
    else:

        def at(u: Floats) -> Floats:
            return np.clip([m.isf(u) for m in portfolio.marginals], -HUGE, HUGE)

        mass = last_float(lambda u: portfolio.sizes @ at(u) >= retention, 0.0, 1.0)
        # Between the quantiles on both sides of a jump, the points can add to the retention.
        high, low = at(np.array([mass, min(mass * (1 + 1e-9) + 1e-300, 1.0)])).T
        jump = float(portfolio.sizes @ (high - low))
        share = np.clip((retention - portfolio.sizes @ low) / jump, 0, 1) if jump > 0 else 0.0
        points, mass = low + share * (high - low), mass * (mass > 1e-14)
    incumbents.offer(Comonotonic(question, nodes, mass), "comonotonic")
    incumbents.offer(Excesses(question, nodes, np.clip(points, -HUGE, HUGE)), "sum of excesses")


def _first_best(incumbents: Incumbents[MeanQuestion], nodes: int) -> None:
    question, portfolio = incumbents.question, incumbents.question.portfolio
    caps = portfolio.quantiles(question.tail if question.retention is None else 0.5)
    cells, one = np.zeros((portfolio.n, 1), dtype=np.int64), np.ones(1, dtype=np.int64)
    incumbents.offer(
        Capped(question, nodes, Packing(tuple(-caps[:, None]), cells, one, Fraction(1))),
        "comonotonic",
    )
    _offer_mean(incumbents, nodes)


def _offer_mean(incumbents: Incumbents[MeanQuestion], nodes: int) -> None:
    question = incumbents.question
    zeros, retention = np.zeros(question.portfolio.n), question.retention or 0.0
    incumbents.offer(Hinges(question, nodes, zeros, zeros, retention, 1.0, 0.0), "mean")


def _offer_hinges(incumbents: Incumbents[MeanQuestion], nodes: int) -> tuple[float, float]:
    """Returns the bound, and the retention at which it binds."""
    question, portfolio = incumbents.question, incumbents.question.portfolio
    table, tail, retention = QuantileTable(portfolio), question.tail, question.retention
    precision = min(math.sqrt(incumbents.settings.rtol * tail), 0.01) + 1e-5
    # Outside the event the terms run through a window of their quantiles, as they do for ramps.
    if retention is None:
        split = table.best_split(1.0, precision, least_width=1 - tail)
    else:
        split = table.best_split(
            1.0, precision / 10, score=lambda v, width: width * (v - retention)
        )
    masses = split.starts[split.pieces]
    masses = (
        np.where(masses > 1e-13, masses, 0) * min(tail / max(masses.sum(), 1e-300), 1) * (1 - 1e-12)
    )
    whole, marginals = float(masses.sum()), [portfolio.marginals[g] for g in split.groups]
    own = masses[np.unique(split.pieces, return_index=True)[1]]
    pairs = list(zip(marginals, own.tolist(), strict=True))
    lows = np.array([-m.negated.quantile(max(whole - mass, 1e-15)) for m, mass in pairs])[
        split.pieces
    ]
    if retention is None:
        highs = np.array([m.quantile(max(mass, 1e-15)) for m, mass in pairs])[split.pieces]
        length = max(float(masses @ (highs - lows)) / max(whole, 1e-300), 0.0)
        slope = (tail - whole) / (1 - whole)
        hinges = Hinges(question, nodes, masses, lows, float(lows.sum()) + length, slope, 1 - slope)
    else:
        lows -= max(lows.sum() - retention, 0) / len(lows)
        hinges = Hinges(question, nodes, masses, lows, retention, 0.0, 1.0)
    return -float(incumbents.offer(hinges, "hinges")), hinges.retention


def _best(incumbents: Incumbents[MeanQuestion], rng: np.random.Generator) -> None:
    question, nodes = incumbents.question, 16 * _FIRST_NODES
    if question.tuples <= _FEW_TUPLES:
        solve_tables(incumbents, exactly=True)
    if incumbents.converged:
        return
    bound, retention = _offer_hinges(incumbents, nodes)
    searches = [_Rearranging(incumbents, rng, retention, even) for even in (False, True)]
    tables_left, gain = question.tuples <= _MANY_TUPLES, math.inf
    while not incumbents.converged and (searches or tables_left):
        if tables_left and (
            not searches or min(s.spent for s in searches) > 16 * question.tuples + 2**17
        ):
            solve_tables(incumbents, exactly=False)
            tables_left = False
        elif gain > incumbents.gap / 8 and nodes * len(question.portfolio.sizes) < _MOST_NODES:
            nodes, before = 4 * nodes, incumbents.ends[0]
            _offer_mean(incumbents, nodes)
            last, bound = bound, _offer_hinges(incumbents, nodes)[0]
            gain = max(bound - last, incumbents.ends[0] - before)
        elif searches:
            search = min(searches, key=lambda s: s.spent * (s.value - incumbents.ends[0]) ** 2)
            if not search.step(nodes):
                searches.remove(search)


class _Rearranging:
    """Ever more rows over the whole of each marginal, up to a cap that the retention sets."""

    def __init__(
        self,
        incumbents: Incumbents[MeanQuestion],
        rng: np.random.Generator,
        retention: float,
        even: bool,
    ) -> None:
        self.incumbents, self.rng, self.retention, self.even = incumbents, rng, retention, even
        self.spent, self.value = 0, incumbents.ends[1]
        self._levels = self._arrangements()

    def _window(self) -> Window:
        portfolio, slight = self.incumbents.question.portfolio, 1e-8 * self.incumbents.question.tail
        bottoms = np.array([-m.negated.quantile(slight) for m in portfolio.marginals])
        # Beyond its cap, a term takes the total past the retention whatever the others are.
        room = max(self.retention - float(portfolio.sizes @ bottoms), 0) * 1.05
        tops = np.where(np.isfinite(portfolio.tops), portfolio.tops, portfolio.quantiles(slight))
        return Window(1.0, -np.minimum(bottoms + room, tops), -bottoms)

    def _arrangements(self) -> Iterator[Arrangement]:
        negated = self.incumbents.question.negated
        rows = max(1024, 32 * negated.n * (not self.even))
        if self.even:
            arrangement = Arrangement.shuffled(negated, rows, self.rng)
        else:
            layout = Steepness(negated, self._window()).layout(
                min(rows, _MOST_ENTRIES // negated.n)
            )
            arrangement = Arrangement.weighted(negated, layout, self.rng)
        while True:
            yield arrangement
            rows = len(arrangement.weights)
            if (4 if self.even else 2) * rows * negated.n > _MOST_ENTRIES or rows > 2**21:
                return
            arrangement = (
                arrangement.divided(4, self.rng)
                if self.even
                else arrangement.focused(rows, self.rng, self._importance)
            )

    def _importance(self, sums: Floats, losses: Floats) -> Floats:
        """A row beyond the retention counts in the excess, and one at it holds the retention up."""
        beyond = -sums - self.retention
        return np.where(
            beyond > losses, 1 / self.incumbents.question.tail, beyond > -losses - np.median(losses)
        )

    def step(self, nodes: int) -> bool:
        question = self.incumbents.question
        if (arrangement := next(self._levels, None)) is None:
            return False
        window = self._window()
        arrangement.tabulate(Fraction(1), np.full(len(window.lows), np.inf), window.lows)
        probs, value = arrangement.weights / arrangement.whole, math.inf
        for _ in range(4 + 60 // question.portfolio.n):
            arrangement.sweep(self.rng.permutation(question.portfolio.n))
            if question.retention is None:
                self.retention, rest = tvar_terms(-arrangement.sums, probs, question.tail)
                last, value = value, self.retention + rest
            else:
                last, value = (
                    value,
                    float(probs @ np.maximum(-arrangement.sums - self.retention, 0)),
                )
            if last - value < self.incumbents.gap / 200:
                break
        name = "rearrangement" if self.even else "focused rearrangement"
        self.value = -float(
            self.incumbents.offer(Capped(question, nodes, arrangement.packing()), name)
        )
        self.spent += arrangement.ranks.size * (1 if self.even else 4)
        return True

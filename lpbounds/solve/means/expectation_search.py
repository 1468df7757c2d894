"""The mean of a convex function of the total or of a product: by sorting, or else by rearranged
rows against a path of peels."""

import math

import numpy as np

from lpbounds.bracket import Bracket
from lpbounds.certificates.means.convolved import Convolved
from lpbounds.certificates.means.expectations import (
    ConstantTotal,
    SortedCoupling,
    SortedDual,
    TupleCoupling,
    TupleDual,
)
from lpbounds.errors import InputError, VerificationError
from lpbounds.model.aggregates.user_function import VECTORIZED_HINT
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import HUGE, Floats
from lpbounds.questions.expectations import ExpectationQuestion
from lpbounds.solve.hints import slow_hint
from lpbounds.solve.incumbents import ROUNDING_FLOOR, Incumbents
from lpbounds.solve.means.lattice_lp import MOST_TERMS, LatticeLP
from lpbounds.solve.means.mean_search import NEAR_ZERO, is_near_zero
from lpbounds.solve.means.peel_paths import Paths
from lpbounds.solve.means.quantile_tables import QuantileTables, least_tail, masses_at_jumps
from lpbounds.solve.means.rough_rows import offer_rough_rows
from lpbounds.solve.means.transport import Transport
from lpbounds.solve.means.weighted_rows import WeightedRows, split
from lpbounds.solve.mixing.slack import tolerance_of
from lpbounds.solve.settings import Settings

# The first rows have to be quick. The limits are for memory.
_FIRST_ROWS, _FIRST_TAIL = 256, 1e-4
_MOST_ROWS, _MOST_ENTRIES = 2**22, 2**22
# A table of so few tuples is solved at once, and one of so many when rows have become as dear.
_FEW_TUPLES, _MANY_TUPLES, _TUPLES_PER_ENTRY = 2000, 1_000_000, 16
# The steps of the first path of peels and of the finest.
_FIRST_STEP, _LEAST_STEP = 0.2, 1e-3
# A path that changes sides must gain this part of the tolerance on one that does not.
_FREE_GAIN = 1e-2
# A path costs about as much as this many rows, over its step.
_ROWS_PER_PATH = 40
# The LP on a lattice is for a gap this many times what rows and peels may still gain. It is tried
# with each of these efforts, once there are enough rows to start it.
_STUCK, _EFFORTS, _ROWS_PER_EFFORT = 3, (1, 2, 4), 500
# Within this many tolerances finer rows often suffice, so it waits for so many times as many.
_NEARLY, _LONGER = 1.5, 16
# Its first effort is content with an error of this part of the gap.
_OF_GAP = 1 / 4
# A bracket around 0 is given up no sooner than with this many entries.
_FIRST_LOOK = 2**16
# Rows that stay unbounded after so many rounds are taken to stay so for ever.
_HOPELESS_ROUNDS = 4
# A round that leaves this much of the doubt has met the accuracy of the laws or of g.
_STALLED, _MOST_STALLS, _IDLE_ROUNDS = 0.98, 40, 8
# A product of 0 is proved to be less than this.
_UNDERFLOW = 1e-299
_UNBOUNDED = (
    "the expectation is infinite, or no bound is known on g or on a risk at an end of its range. "
    "If it is finite, use SciPy's families, objects that state their mean and var, bounded risks "
    "or samples"
)


def answer_expectation(question: ExpectationQuestion, settings: Settings) -> Bracket:
    if not settings.is_automatic:
        raise InputError(f"{question.title} takes no grid and no method. Leave them out.")
    incumbents = Incumbents(question, settings)

    def search() -> bool:
        incumbents.size, incumbents.hint = question.size, slow_hint(question.marginals)
        if not (question.is_bilinear or question.is_logarithmic) and question.function.is_slow:
            incumbents.hint = VECTORIZED_HINT
        offer_rough_rows(incumbents)
        if question.wants_spread or question.n <= 2:
            _sort(incumbents)
            _avoid_pole(incumbents)
        else:
            _even_out(incumbents)
        if incumbents.gap == math.inf:
            incumbents.obstacle = _why_unbounded(question)
        return incumbents.converged

    return incumbents.conclude(search)


def _doubts(masses: Floats, enclosure: tuple[Floats, Floats]) -> Floats:
    with np.errstate(all="ignore"):
        return masses * (enclosure[1] - enclosure[0])


def _least_mass(question: ExpectationQuestion) -> float:
    """Slices go as deep as some unbounded law is known."""
    marginals = question.portfolio.marginals
    unbounded = [m for m in marginals if math.isinf(m.support[1] - m.support[0])]
    return 2 * min(map(least_tail, unbounded or marginals))


def _sort(incumbents: Incumbents[ExpectationQuestion]) -> None:
    question = incumbents.question
    masses = masses_at_jumps(question.portfolio.marginals, _FIRST_ROWS, _FIRST_TAIL)
    name = "comonotonic" if question.wants_spread else "countermonotonic"

    _offer_constant(incumbents)

    def offer(masses: Floats) -> Floats:
        incumbents.offer(coupling := SortedCoupling(question, masses), name)
        incumbents.offer(SortedDual(question, masses), name)
        return _doubts(masses, coupling.enclosure())

    doubts, stalls = offer(masses), 0
    with clock.deadline(incumbents.settings.deadline):
        while not incumbents.converged and len(masses) < _MOST_ROWS:
            ends, gap = np.zeros(len(masses), dtype=int), incumbents.gap
            ends[0], ends[-1] = 1, -1
            finer = split(masses, doubts, ends, _least_mass(question))[0]
            if len(finer) == len(masses) or stalls > _MOST_STALLS:
                return
            # While a tail still grows, only its rows are split, so those rounds cost little.
            cost = 1 if len(finer) < 1.1 * len(masses) else _MOST_STALLS // _HOPELESS_ROUNDS
            masses, doubts = finer, offer(finer)
            stalls = 0 if incumbents.gap < _STALLED * gap else stalls + cost


def _avoid_pole(incumbents: Incumbents[ExpectationQuestion]) -> None:
    """Where two discrete terms only just avoid a pole, no rows can tell, and exact weights can."""
    question = incumbents.question
    if incumbents.gap < math.inf or question.wants_spread or question.is_bilinear:
        return
    if _tuples(question) <= _MANY_TUPLES and question.pole is not None:
        with clock.deadline(incumbents.settings.deadline):
            _solve_table(incumbents)


def _offer_constant(incumbents: Incumbents[ExpectationQuestion]) -> None:
    """The gate tells whether the theorem applies."""
    if not (incumbents.question.wants_spread or incumbents.question.is_bilinear):
        incumbents.offer(ConstantTotal(incumbents.question), "symmetric mixing")


def _tuples(question: ExpectationQuestion) -> float:
    """Those of the exact LP. It has no place for an infinite value, apart from a single pole."""
    tuples = question.on_tuples.tuples
    if tuples > _MANY_TUPLES or question.is_logarithmic:
        return tuples
    ends = np.array(question.curve.support) if question.pole is None else question.pole.others
    return tuples if (question.curve(ends) <= HUGE**2).all() else math.inf


def _solve_table(incumbents: Incumbents[ExpectationQuestion]) -> None:
    question = incumbents.question
    coupling, potentials = Transport(question.on_tuples, dense=False).solve(None)
    incumbents.offer(TupleCoupling(question, coupling.places, coupling.weights), "exact LP")
    incumbents.offer(TupleDual(question, potentials), "exact LP")


class _Peeling:
    """Paths with ever finer steps."""

    def __init__(self, incumbents: Incumbents[ExpectationQuestion], tables: QuantileTables) -> None:
        self.incumbents, self.paths = incumbents, Paths(incumbents.question, tables)
        self.step, self.sides, self.gain = 2 * _FIRST_STEP, [0, 1, -1], math.inf
        incumbents.offer(self.paths.mean(self.step), "mean")

    def is_due(self, rows: int, doubt: float) -> bool:
        """If the last path gained much, or the rows have grown and cannot account for the gap."""
        gap = self.incumbents.gap
        is_affordable = _ROWS_PER_PATH / self.step < rows
        is_wanted = self.gain >= gap / 4 or (is_affordable and 2 * doubt < gap)
        is_passed = isinstance(self.incumbents.outer.witness, Convolved)
        return self.step > _LEAST_STEP and is_wanted and not is_passed

    def refine(self, least_row: float) -> None:
        incumbents, before = self.incumbents, self.incumbents.high
        self.step /= 2
        # A path starts well beyond the rows, since its first peel has no say in its side.
        deepest = max(1e-6 * self.step**4 * least_row**1.5, _least_mass(incumbents.question))
        ends: dict[int, float] = {}
        for side in self.sides:
            if side not in ends and not incumbents.converged:
                path = self.paths.path(self.step, deepest, side)
                # A free path that keeps to one side is that side's path.
                followed = int(path.sides[-1]) if len(set(path.sides)) == 1 else 0
                ends[followed if side == 0 else side] = float(
                    incumbents.offer(path, "peels" if len(path.sides) else "mean")
                )
        # A free path takes longer, so it has to gain. Only those that may yet be best are followed.
        margin = _FREE_GAIN * tolerance_of(incumbents)
        ranked = sorted(ends, key=lambda side: ends[side] + margin * (side == 0))
        is_close = len(ranked) > 1 and margin < ends[ranked[1]] - ends[ranked[0]] < incumbents.gap
        self.sides = ranked[: 1 + (is_close and self.step == _FIRST_STEP)]
        self.gain = before - incumbents.high if before < math.inf else 0.0


def _solve_lattice(
    incumbents: Incumbents[ExpectationQuestion], rows: WeightedRows, effort: int
) -> bool:
    """Offers the LP's dual, and tells whether the rows start again from the LP's."""
    gap, before, dual = incumbents.gap, incumbents.high, incumbents.outer.witness
    tolerance = max(tolerance_of(incumbents), _OF_GAP * gap / effort)
    try:
        with np.errstate(all="ignore"):
            lp = LatticeLP(incumbents.question, rows.tables, tolerance, effort)
            lp.solve(rows.values(), gap, dual if isinstance(dual, Convolved) else None)
            is_close = incumbents.offer(lp.dual(), "LP on a lattice") < before + gap
    except VerificationError:
        return False
    if incumbents.converged or not is_close or (found := lp.rows(gap)) is None:
        return False
    rows.restart(*found)
    return True


def _offer_rows(incumbents: Incumbents[ExpectationQuestion], rows: WeightedRows) -> Floats:
    """Returns each row's part in the doubt."""
    rows.settle()
    witness, parents = rows.witness()
    incumbents.offer(witness, "rearrangement")
    lows, highs = witness.enclosure()
    # A far row's lower bound can be hopeless, which no split mends and no end needs.
    lows = np.maximum(lows, -np.abs(highs) - incumbents.question.size)
    doubts = np.bincount(parents, _doubts(witness.masses, (lows, highs)), len(rows.masses))
    # What a cut has cost is in doubt too, since a finer row would lose less by it.
    is_cut = np.bincount(parents, minlength=len(rows.masses)) > 1
    with np.errstate(all="ignore"):
        uncut = rows.masses[is_cut] * incumbents.question.curve(
            rows.values()[:, is_cut].sum(axis=0)
        )
        costs = np.bincount(parents, witness.masses * highs, len(rows.masses))[is_cut] - uncut
    doubts[is_cut] = np.fmax(doubts[is_cut], costs)
    return doubts.astype(float)


def _negligible(question: ExpectationQuestion, rtol: float) -> float:
    """A width that is enough by default, since a total that is all but constant can make it 0.

    It is what g gains from a noise of `rtol` times the total's spread, but no more than a variance
    would. A product is 0 only through its factors, and is then known up to underflow.
    """
    if question.is_logarithmic:
        return _UNDERFLOW
    curve, share = question.curve, min(rtol, Settings.rtol)
    values = curve(curve.middle + share * curve.spread * np.array([-1, 0, 1]))
    return float(np.fmin(values[0] / 2 + values[2] / 2 - values[1], share**2 * question.size))


def _even_out(incumbents: Incumbents[ExpectationQuestion]) -> None:
    """In turns: finer rows, a finer path of peels, and an LP for few tuples or few terms."""
    question, settings = incumbents.question, incumbents.settings
    incumbents.size = max(incumbents.size, _negligible(question, settings.rtol) / ROUNDING_FLOOR)
    _offer_constant(incumbents)
    tables, tuples = QuantileTables(question), _tuples(question)
    peeling = _Peeling(incumbents, tables)
    if incumbents.converged:
        return
    rows = WeightedRows(question, tables, _FIRST_ROWS, settings.seed)

    doubts, gaps = _offer_rows(incumbents, rows), [math.inf] * _IDLE_ROUNDS
    efforts = list(_EFFORTS) if question.n <= MOST_TERMS else []
    with clock.deadline(settings.deadline):
        while not incumbents.converged or tuples <= _FEW_TUPLES:
            if tuples <= min(max(_FEW_TUPLES, _TUPLES_PER_ENTRY * rows.orders.size), _MANY_TUPLES):
                _solve_table(incumbents)
                return
            if peeling.is_due(len(rows.masses), float(doubts.sum())):
                peeling.refine(float(rows.masses.min()))
            if incumbents.converged or rows.orders.size > _MOST_ENTRIES:
                return
            is_stuck = _STUCK * max(doubts.sum(), peeling.gain) < incumbents.gap < math.inf
            # With an infinite outer end, the tolerance is infinite too.
            excess = incumbents.gap / min(max(tolerance_of(incumbents), _UNDERFLOW), HUGE**2)
            wait = _ROWS_PER_EFFORT * (_LONGER if excess < _NEARLY else 1)
            if is_stuck and efforts and len(rows.masses) > wait * efforts[0]:
                if _solve_lattice(incumbents, rows, efforts.pop(0)):
                    doubts = _offer_rows(incumbents, rows)
                continue
            gaps.append(incumbents.gap)
            if obstacle := _obstacle(incumbents, gaps, float(doubts.sum()), rows.orders.size):
                incumbents.obstacle = obstacle
                return
            if not rows.refine(doubts, _least_mass(question), excess):
                return
            doubts = _offer_rows(incumbents, rows)


def _why_unbounded(question: ExpectationQuestion) -> str:
    if question.is_bilinear or question.is_logarithmic or not question.curve.early_edges:
        return _UNBOUNDED
    edge = max(question.curve.early_edges.values())
    return (
        f"the formula of g overflows beyond the total {edge:.4g}. Write it so that it does not, "
        "such as with np.logaddexp(0, s) for log(1 + exp(s))"
    )


def _obstacle(
    incumbents: Incumbents[ExpectationQuestion], gaps: list[float], doubt: float, entries: int
) -> str:
    """Why finer rows are of no use, if they are not. Each of their rounds has left a gap."""
    gap = gaps[-1]
    if gap == math.inf:
        return _UNBOUNDED * (len(gaps) > _IDLE_ROUNDS + _HOPELESS_ROUNDS)
    # Where finer rows cannot account for the gap, it is that of the methods themselves.
    if gap >= _STALLED * gaps[-_IDLE_ROUNDS] and not doubt > gap / 16:
        return incumbents.obstacle
    if entries < _FIRST_LOOK or not is_near_zero(incumbents):
        return ""
    # The rows about double in a round, so this is where their pace leads before memory ends them.
    last = gap * (gap / gaps[-3]) ** (math.log2(_MOST_ENTRIES / entries) / 2 + 1)
    return NEAR_ZERO * (last > incumbents.atol)

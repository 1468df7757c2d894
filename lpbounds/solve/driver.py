"""Chooses the method for a probability or a VaR."""

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.events import EventDual, PackedCoupling
from lpbounds.certificates.question import Question
from lpbounds.model import clock
from lpbounds.model.rules import Declared
from lpbounds.model.user_function import VECTORIZED_HINT
from lpbounds.solve.fixed import refine_grid, solve_grid
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.record import Settings
from lpbounds.solve.refine import refine
from lpbounds.solve.simple import offer_simple_witnesses


def answer(question: Question, settings: Settings, neighbour: Bracket | None = None) -> Bracket:
    """A `neighbour` answers a similar question. Its witnesses count if they hold for this one."""
    ledger = Ledger(question, settings)
    return ledger.conclude(lambda: search(ledger, neighbour))


def _reuse(ledger: Ledger, neighbour: Bracket) -> None:
    coupling, dual = neighbour.coupling, neighbour.dual
    if not (isinstance(coupling, PackedCoupling) and isinstance(dual, EventDual)):
        return
    if np.array_equal(coupling.question.portfolio.sizes, ledger.portfolio.sizes):
        methods = [neighbour.lower_method, neighbour.upper_method]
        inner, outer = methods[::-1] if ledger.question.is_minimum else methods
        ledger.offer_packing(coupling.packing, inner)
        ledger.offer_cover(dual.cover, outer)


def search(ledger: Ledger, neighbour: Bracket | None = None) -> bool:
    settings, rule = ledger.settings, ledger.portfolio.rule
    rng, dense = np.random.default_rng(settings.seed), settings.method == "dense"
    if isinstance(rule, Declared) and rule.function.is_slow:
        ledger.hint = VECTORIZED_HINT
    if neighbour is not None and settings.grid is None:
        _reuse(ledger, neighbour)
    if settings.grid is None and settings.method == "auto":
        offer_simple_witnesses(ledger)
    else:
        ledger.begin()
    with clock.deadline(settings.deadline):
        if settings.grid is not None:
            return solve_grid(ledger, settings.grid, dense, rng)
        if settings.method == "auto":
            refine(ledger, rng)
        else:
            refine_grid(ledger, dense, rng)
    return ledger.converged

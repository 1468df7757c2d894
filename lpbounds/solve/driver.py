"""Chooses the method for a probability or a VaR."""

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.coupling import PackedCoupling
from lpbounds.certificates.dual_functions import EventDual
from lpbounds.certificates.question import Question
from lpbounds.model import clock
from lpbounds.model.enclosure import remembering
from lpbounds.solve.fixed import refine_grid, solve_grid
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.record import Settings
from lpbounds.solve.refine import refine
from lpbounds.solve.simple import offer_simple_witnesses


def answer(question: Question, settings: Settings, neighbour: Bracket | None = None) -> Bracket:
    """A `neighbour` answers a similar question. Its witnesses count if they hold for this one."""
    ledger = Ledger(question, settings)
    if neighbour is not None and settings.grid is None:
        _reuse(ledger, neighbour)
    return ledger.conclude(lambda: search(ledger))


def _reuse(ledger: Ledger, neighbour: Bracket) -> None:
    coupling, dual = neighbour.coupling, neighbour.dual
    if not (isinstance(coupling, PackedCoupling) and isinstance(dual, EventDual)):
        return
    if np.array_equal(coupling.portfolio.sizes, ledger.portfolio.sizes):
        methods = [neighbour.lower_method, neighbour.upper_method]
        inner, outer = methods[::-1] if ledger.question.is_minimum else methods
        ledger.offer_packing(coupling.packing, inner)
        ledger.offer_cover(dual.cover, outer)


def search(ledger: Ledger) -> bool:
    settings = ledger.settings
    rng, dense = np.random.default_rng(settings.seed), settings.method == "dense"
    if settings.grid is None and settings.method == "auto":
        with clock.deadline(settings.grace):
            offer_simple_witnesses(ledger)
    with clock.deadline(settings.deadline), remembering():
        if settings.grid is not None:
            return solve_grid(ledger, settings.grid, dense, rng)
        if settings.method == "auto":
            refine(ledger, rng)
        else:
            refine_grid(ledger, dense, rng)
    return ledger.converged

"""Chooses the method for a probability or a VaR."""

import numpy as np

from lpbounds.certificates.bracket import Bracket
from lpbounds.certificates.question import Question
from lpbounds.model import clock
from lpbounds.model.enclosure import remembering
from lpbounds.solve.fixed import refine_grid, solve_grid
from lpbounds.solve.ledger import Ledger
from lpbounds.solve.record import Settings
from lpbounds.solve.refine import refine
from lpbounds.solve.simple import offer_simple_witnesses


def answer(question: Question, settings: Settings) -> Bracket:
    ledger = Ledger(question, settings)
    return ledger.conclude(lambda: search(ledger))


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

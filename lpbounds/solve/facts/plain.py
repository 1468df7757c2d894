"""The first inner ends under facts: whichever plain models satisfy them."""

from fractions import Fraction

import numpy as np

from lpbounds.certificates.facts.plain.blocks import blocks_of
from lpbounds.certificates.facts.plain.shares import fitting_shares
from lpbounds.certificates.facts.plain.witnesses import PlainMixture, Scenarios
from lpbounds.numerics import clock
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import TVARS
from lpbounds.solve.incumbents import Incumbents

# The tails that are cut off, as shares of the mass that decides the question. A shorter range has a
# finer lattice. Cutting off the low end loses that mass, so it is done only where that end is long.
_LONG_END, _SHORT_END, _TOP = 3e-3, 1e-4, 5e-3
# The mass that decides a probability is not known beforehand.
_RAREST, _COMMONEST = 1e-12, 1e-2


def offer_plain_models(incumbents: Incumbents[FactQuestion]) -> None:
    question = incumbents.question
    with clock.share_of_time(1 / 3):
        if question.observed is not None:
            incumbents.offer(Scenarios(question, np.array(question.observed)), "observed rows")
        least, most = fitting_shares(question)
        for share in dict.fromkeys([most, least] if least <= most else []):
            incumbents.offer(
                PlainMixture(question, share, *_cuts(incumbents)), _name(question, share)
            )


def _cuts(incumbents: Incumbents[FactQuestion]) -> tuple[float, float]:
    question = incumbents.question
    if question.quantity.is_probability:
        rare = min(incumbents.high, _COMMONEST)
    else:
        mass = question.mean.tail if question.quantity in TVARS else float(question.event.goal.most)
        rare = min(mass, 1 - mass)
    rare = max(rare, _RAREST)
    return rare * (_LONG_END if question.quantity.sign < 0 else _SHORT_END), rare * _TOP


def _name(question: FactQuestion, share: Fraction) -> str:
    if share == 1:
        return "comonotonic"
    if share > 0:
        return "independence mixed with comonotonicity"
    return "conditional independence" if blocks_of(question) else "independence"

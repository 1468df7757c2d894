"""The first ends of an expectation of many risks, from a few rows in which all rise together."""

import numpy as np

from lpbounds.certificates.means.expectations import (
    OrderedRows,
    PeelPath,
    SortedCoupling,
    SortedDual,
)
from lpbounds.questions.expectations import FEW_ROWS, MANY_TERMS, ExpectationQuestion
from lpbounds.solve.incumbents import Incumbents

# The masses double from both ends to the middle.
_HALF = 2.0 ** np.arange(FEW_ROWS // 2)
_MASSES = np.append(_HALF, _HALF[::-1]) / (2 * _HALF.sum())


def offer_rough_rows(incumbents: Incumbents[ExpectationQuestion]) -> None:
    question = incumbents.question
    if question.n <= MANY_TERMS:
        return
    if question.wants_spread:
        incumbents.offer(SortedCoupling(question, _MASSES), "comonotonic")
        incumbents.offer(SortedDual(question, _MASSES), "comonotonic")
        return
    no_peels = np.zeros((0, len(question.portfolio.sizes))), np.zeros(0, dtype=np.int64)
    incumbents.offer(PeelPath(question, *no_peels, _MASSES), "mean")
    orders = np.tile(np.arange(FEW_ROWS, dtype=np.int32), (question.n, 1))
    incumbents.offer(OrderedRows(question, _MASSES, orders), "comonotonic")

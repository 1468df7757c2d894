"""The hypotheses of a coupling on a lattice."""

import numpy as np
import pytest

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.vectors.lattices import LatticeCoupling
from lpbounds.questions.asking import question_for


def high_then_low(psi):
    """All mass on one tuple, which two fair coins can supply only if they are shuffled."""
    coins = [[[0, 0], [1, 1]]] * 2
    question = question_for("max_prob_above", coins, (1, 1), psi, None)
    edges = ((np.array([0.0, 1.0]),) * 2,)
    coupling = LatticeCoupling(question, edges, np.array([[8], [4]]), np.ones(1), (np.zeros(12),))
    return gate.inner_end(question, coupling)


def test_shuffling_keeps_a_sum():
    assert 1 - 1e-12 < high_then_low("sum") <= 1


def test_an_aggregate_that_shuffling_changes_is_refused():
    """The first coin alone reaches 1 with probability 1/2, and not with the tuple's weight."""
    with pytest.raises(lpb.VerificationError, match="needs a sum"):
        high_then_low(lpb.Monotone(lambda x, y: x + 0 * y, [1, 1]))

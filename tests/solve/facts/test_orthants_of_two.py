"""The lattices for two risks, at the ends of their range."""

import math
from fractions import Fraction

import pytest
from scipy import stats

import lpbounds as lpb
from lpbounds.certificates.facts.orthants.bound import bound_of
from lpbounds.certificates.facts.orthants.prices import MOST_PER_AXIS
from lpbounds.copulas import Gaussian
from lpbounds.questions.facts import fact_question
from lpbounds.solve.facts.orthants.cells import axes_in
from lpbounds.solve.facts.orthants.outer import lattice_in
from lpbounds.solve.facts.orthants.sizes import resolution_at, sizes
from lpbounds.solve.facts.orthants.windows import Window

BELOW_GAUSSIAN = lpb.CopulaAtMost(Gaussian(0.5))


def test_the_chance_of_no_loss_is_held_to_the_bound_at_the_atoms():
    """Two normal risks are both below their medians with the chance 1/4 + asin(rho) / (2 pi)."""
    risks = [lpb.ZeroInflated(0.5, stats.expon())] * 2
    bracket = lpb.max_prob_below(risks, 0, given=[BELOW_GAUSSIAN], atol=0.34)
    assert 1 / 4 + math.asin(0.5) / (2 * math.pi) in bracket and bracket.upper <= 0.34


@pytest.mark.parametrize("inner", [False, True])
def test_every_size_has_more_points_than_the_last_and_fits_the_checks(inner):
    question = fact_question("max_prob_above", [stats.expon()] * 2, 4, "sum", [BELOW_GAUSSIAN])
    bound, s, counts = bound_of(question, BELOW_GAUSSIAN), Fraction(4), []
    for size in sizes(bound, lambda size: resolution_at(bound, size, inner)):
        window = Window.of(bound, 4.0, 0.27, resolution_at(bound, size, inner), 0.0)
        if inner:
            counts.append(len(axes_in(bound, window, s, False)[0].edges))
        else:
            counts.append(lattice_in(bound, window, s).shape[0])
    assert counts == sorted(set(counts)) and 250 < counts[-1] <= MOST_PER_AXIS

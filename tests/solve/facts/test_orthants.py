"""The lattice witnesses under a bound on the copula, and the lemmas that they rest on."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

import lpbounds as lpb
from lpbounds.certificates import gate
from lpbounds.certificates.facts.orthants.below import ALIGNED_CHARGES
from lpbounds.certificates.facts.orthants.bound import bound_of
from lpbounds.certificates.facts.orthants.boxes import EVEN_CHARGES, Filling
from lpbounds.certificates.facts.orthants.envelopes import Minorant, allowances, most_means
from lpbounds.certificates.facts.orthants.prices import control_points
from lpbounds.copulas import Clayton, Comonotonic, Frank, Gaussian, Gumbel, Independence, Pareto
from lpbounds.numerics.memo import remembering
from lpbounds.questions.facts import fact_question
from lpbounds.solve.facts.orthants import search
from lpbounds.solve.facts.orthants.search import Layout, at_layout

LOMAX = [stats.lomax(2)] * 3
UNEQUAL = [stats.lomax(2), stats.lognorm(0.8), stats.gamma(2)]
ABOVE_INDEPENDENCE = lpb.CopulaAtLeast(Independence())
BELOW_INDEPENDENCE = lpb.CopulaAtMost(Independence())
COPULAS = [Independence(), Frank(3), Frank(20), Clayton(2), Gumbel(2), Pareto(1), Comonotonic()]
# Risks, weights, whether the total is to be large, the threshold, the fact, and about the mass.
CASES = {
    "independence": (LOMAX, (1, 1, 1), True, 10, ABOVE_INDEPENDENCE, 0.14),
    "best case": (LOMAX, (1, 1, 1), False, 2.5, lpb.CopulaAtLeast(Frank(3)), 0.9),
    "survival": (UNEQUAL, (1, 2, 1), True, 12, lpb.SurvivalCopulaAtLeast(Clayton(1)), 0.3),
    "both signs": ([stats.norm()] * 3, (1, 1, -1), True, 1, lpb.CopulaAtLeast(Gumbel(1.5)), 0.3),
    "atom": (
        [lpb.ZeroInflated(0.3, stats.expon())] * 3,
        (1, 1, 1),
        True,
        4,
        ABOVE_INDEPENDENCE,
        0.3,
    ),
    "below": (UNEQUAL, (1, 1, 1), True, 7, lpb.CopulaAtMost(Frank(3)), 0.25),
    "below, both signs": ([stats.norm()] * 3, (1, 1, -1), False, -1, BELOW_INDEPENDENCE, 0.5),
    "two": (UNEQUAL[:2], (1, -1), True, 0, lpb.CopulaAtLeast(Gaussian(0.5)), 0.5),
    "two, below": (UNEQUAL[1:], (1, 1), True, 5, lpb.CopulaAtMost(Gaussian(0.5)), 0.25),
    "four": ([stats.uniform()] * 4, (1, 1, 1, 1), True, 2.8, ABOVE_INDEPENDENCE, 0.5),
}


def witness(case, inner, resolution=7, graded=False):
    risks, weights, large, s, fact, mass = CASES[case] if isinstance(case, str) else case
    quantity = "max_prob_above" if large else "max_prob_below"
    question = fact_question(quantity, risks, s, lpb.WeightedSum(weights), [fact])
    threshold = Fraction(question.event.goal.most if inner else question.event.goal.least)
    return at_layout(question, 0, inner, threshold, mass, Layout(resolution, 0.0, graded))[0]


def proved(found):
    end = gate.inner_end if hasattr(found, "sample") else gate.outer_end
    return float(end(found.question, found))


def in_event(case, x):
    _, weights, large, s, *_ = CASES[case]
    return x @ weights >= s if large else x @ weights <= s


@pytest.mark.parametrize("case", CASES)
def test_the_scenarios_have_the_marginals_meet_the_bound_and_reach_the_end(case):
    risks, _, _, _, fact, _ = CASES[case]
    coupling, size = witness(case, True, 4 if case == "four" else 7, case == "best case"), 100_000
    x, noise = coupling.sample(size, rng=0), 4.5 * 0.5 / math.sqrt(size)
    assert in_event(case, x).mean() >= proved(coupling) - noise > 0.05
    assert coupling.masses[Filling.PLAIN + 1 :].sum() > 0
    if case == "atom":
        assert np.allclose((x == 0).mean(axis=0), 0.3, atol=noise)
        return
    ranks = np.array(
        [risk.sf(c) if fact.survival else risk.cdf(c) for risk, c in zip(risks, x.T, strict=True)]
    )
    assert all(stats.kstest(own, "uniform").statistic < noise for own in ranks)
    corners = np.random.default_rng(1).beta(0.8, 0.4, (40, len(risks)))
    seen = [(ranks <= u[:, None]).all(axis=0).mean() for u in corners]
    assert (fact.sense * (seen - fact.copula.cdf(corners)) >= -noise).all()


@pytest.mark.parametrize("case", CASES)
def test_the_dual_is_admissible_between_the_points_and_has_the_mean_that_it_claims(case):
    _, weights, _, s, *_ = CASES[case]
    dual, rng = witness(case, False, 4 if case == "four" else 7), np.random.default_rng(0)
    inner = witness(case, True, 4 if case == "four" else 7)
    x = inner.sample(50_000, rng)
    on_plane = x.copy()
    on_plane[:, 0] += (s - x @ weights) / weights[0]
    on_plane = on_plane[on_plane[:, 0] >= x[:, 0].min()]
    assert dual(on_plane).min() >= 1 - 1e-12
    values = dual(x)
    assert (values >= in_event(case, x) - 1e-12).all()
    assert proved(inner) <= proved(dual)
    assert values.mean() <= proved(dual) + 4.5 * values.std() / math.sqrt(len(x))


@settings(max_examples=2)
@given(st.floats(1.6, 2.8), st.booleans())
def test_above_comonotonicity_both_ends_hold_the_comonotonic_probability(s, survival):
    fact = (lpb.SurvivalCopulaAtLeast if survival else lpb.CopulaAtLeast)(Comonotonic())
    case = ([stats.uniform()] * 3, (1, 1, 1), True, s, fact, 1 - s / 3)
    low, high = (proved(witness(case, inner)) for inner in (True, False))
    assert 1 - s / 3 - 0.2 < low <= 1 - s / 3 <= high < 1 - s / 3 + 0.1


def test_an_upper_bound_on_the_copula_lowers_the_outer_end_but_not_below_independence():
    case = ([stats.expon()] * 3, (1, 1, 1), False, 1.5, lpb.CopulaAtMost(Independence()), 0.4)
    free = lpb.max_prob_below([stats.expon()] * 3, 1.5, rtol=0.01)
    assert stats.gamma(3).cdf(1.5) <= proved(witness(case, False, 10)) < free.lower - 0.05


def test_under_an_upper_bound_the_ends_close_in_and_a_coupling_that_passes_it_is_refused():
    case = (LOMAX, (1, 1, 1), True, 10, BELOW_INDEPENDENCE, 0.07)
    coupling, dual = witness(case, True, 12), witness(case, False, 12)
    assert proved(coupling) < proved(dual) < 1.2 * proved(coupling)
    widths = np.diff(coupling.boxes().axes[0].edges)
    together, at_ends = np.zeros(coupling.masses.shape), coupling.masses.copy()
    together[(Filling.PLAIN, *[np.arange(len(widths))] * 3)] = widths * (1 - 1e-9)
    at_ends[:, -1] = np.roll(at_ends[:, -1], 1, axis=0)
    all_mixed = coupling.masses.copy()
    inside = (slice(None), *[slice(1, -1)] * 3)
    all_mixed[inside] = np.roll(all_mixed[inside], 1, axis=0)
    for masses in (together, together / 2, at_ends, all_mixed):
        with pytest.raises(lpb.VerificationError, match="rises above"):
            proved(replace(coupling, masses=masses))


def test_a_var_takes_about_one_lp_for_each_lattice(monkeypatch):
    layouts = []

    def counted(question, place, inner, s, mass, layout):
        layouts.append((inner, layout))
        return at_layout(question, place, inner, s, mass, layout)

    monkeypatch.setattr(search, "at_layout", counted)
    bracket = lpb.worst_var(LOMAX, 0.9, given=[ABOVE_INDEPENDENCE], rtol=0.04)
    assert bracket.converged and bracket.lower_method == "lattice LP"
    assert len(layouts) <= 2.5 * len(set(layouts))


def test_the_width_falls_with_about_the_square_of_the_step():
    coarse, fine = (
        proved(witness("independence", False, k)) - proved(witness("independence", True, k))
        for k in (7, 14)
    )
    assert 0 < fine < coarse / 3


def test_the_public_question_uses_the_lattice_and_survives_a_file(tmp_path):
    bracket = lpb.min_prob_below(LOMAX, 10, given=[ABOVE_INDEPENDENCE], rtol=0.06)
    assert bracket.upper_method == "lattice LP"
    # A separate LP, with sampled integrals and 28 steps, puts the tail in [0.1359, 0.1378].
    assert 1 - bracket.upper <= 0.1378 and 1 - bracket.lower >= 0.1359
    lpb.save_proof(bracket, tmp_path / "p")
    loaded = lpb.load_proof(tmp_path / "p")
    assert (loaded.lower, loaded.upper) == (bracket.lower, bracket.upper)


def test_the_parts_of_a_dual_add_up_to_it():
    dual = witness("independence", False)
    parts, places = dual.parts(), (2, 0, 5)
    x = [points[k] for points, k in zip(parts.points, places, strict=True)]
    own = sum(values[k] for values, k in zip(parts.own, places, strict=True))
    assert own + parts.orthants[2:, 0:, 5:].sum() == pytest.approx(dual([x])[0], abs=1e-9)
    assert (parts.orthants <= 0).all() and parts.orthants.sum() < 0


def test_edited_couplings_are_refused():
    honest = witness("independence", True)
    first = honest.axes[0]
    mixed = np.roll(honest.masses, 1, axis=0)
    edits = {
        "promises more": replace(
            honest, axes=(replace(first, lows=first.lows + 0.01), *honest.axes[1:])
        ),
        "overdraw": replace(honest, masses=honest.masses * 1.01),
        "below its bound": replace(honest, masses=mixed),
        "do not fit": replace(honest, masses=honest.masses[:2]),
    }
    for message, edited in edits.items():
        with pytest.raises(lpb.VerificationError, match=message):
            proved(edited)
    for facts in ([lpb.CopulaAtLeast(Frank(3))], [ABOVE_INDEPENDENCE, lpb.CopulaAtMost(Frank(3))]):
        other = fact_question("max_prob_above", LOMAX, 10, "sum", facts)
        with pytest.raises(lpb.VerificationError):
            proved(replace(honest, question=other))


@pytest.mark.parametrize(("s", "resolution"), [(8.5, 7), (10, 11)])
def test_a_gap_in_a_support_leaves_no_cell_that_a_fresh_check_refuses(s, resolution):
    risk = stats.rv_histogram(([7, 0, 0, 2, 0, 0, 1], np.arange(8.0)), density=False)()
    case = ([risk] * 3, (1, 1, 1), True, s, lpb.CopulaAtLeast(Frank(3)), 0.3)
    with remembering():
        coupling = witness(case, True, resolution)
        in_search = proved(coupling)
    assert proved(coupling) == in_search > risk.sf(s / 3) / 2
    assert np.diff(coupling.axes[0].edges).min() > 1e-12


def test_what_a_search_hands_over_is_checked_as_a_file_is(monkeypatch):
    coupling, dual = witness("independence", True), witness("independence", False)
    with pytest.raises(lpb.VerificationError, match="another witness"):
        coupling.mass_in(replace(coupling.boxes(), threshold=Fraction(5)))
    with pytest.raises(lpb.VerificationError, match="another witness"):
        dual.mass_on(replace(dual.lattice(), step=2 * dual.step))
    first, *others = coupling.axes
    later = replace(first, edges=np.append(1.01 * first.edges[0], first.edges[1:]))
    monkeypatch.setattr(search, "axes_in", lambda *_: (later, *others))
    with remembering(), pytest.raises(lpb.VerificationError, match="do not fit"):
        proved(witness("independence", True))


def test_a_dual_that_sags_between_the_points_pays_for_it():
    honest = witness("independence", False)
    values = 1.0 * (honest.lattice().sums() >= honest.lattice().target(honest.threshold))
    for axis in range(3):
        values = -np.diff(values, axis=axis, append=0)
    assert proved(replace(honest, weights=values)) > 2 * proved(honest)


def test_a_copula_that_is_not_concave_is_left_to_the_other_methods():
    question = fact_question("max_prob_above", LOMAX, 10, "sum", [lpb.CopulaAtLeast(Clayton(-0.3))])
    assert bound_of(question, question.facts[0]) is None


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_the_allowances_lie_below_what_the_copula_leaves(copula):
    edges = np.array([1e-4, 0.02, 0.3, 0.45, 0.8, 0.95, 0.999, 1])
    rng = np.random.default_rng(0)
    u = np.interp(rng.uniform(0, 7, (20_000, 3)), np.arange(8), edges)
    u[:5000, 2] = 1
    for i, values in enumerate(allowances(copula, [edges] * 3)):
        allowed, room = RegularGridInterpolator([edges] * 3, values)(u), u[:, i] - copula.cdf(u)
        assert (allowed >= 0).all() and (allowed <= room + 1e-15).all()
        assert allowed.sum() > 0.3 * room.sum()


@pytest.mark.parametrize("copula", COPULAS[:-1], ids=repr)
def test_the_means_of_a_copula_are_enclosed(copula):
    ranks = np.linspace(0, 1, 60).reshape(6, 10)
    exact = copula.cdf(np.stack(np.meshgrid(*[ranks.ravel()] * 3, indexing="ij"), axis=-1))
    means = exact.reshape((6, 10) * 3).mean(axis=(1, 3, 5))
    least = Minorant(copula, [ranks] * 3).means([ranks] * 3)
    most = most_means(copula, [ranks] * 3)
    assert (least <= means).all() and (means <= most).all() and (means - least).max() < 0.01


@pytest.mark.parametrize(("n", "height"), [(3, 1), (3, 2), (4, 1), (4, 2), (4, 3)])
def test_the_control_points_bound_a_multilinear_function_on_a_slice(n, height):
    rng, corners = np.random.default_rng(0), np.array(list(np.ndindex((2,) * n)))
    vertices = corners[corners.sum(axis=1) == height]
    points = rng.dirichlet(np.ones(len(vertices)), 500) @ vertices
    weights = np.where(corners, points[:, None], 1 - points[:, None]).prod(axis=2)
    values = rng.normal(size=(2**n, 200))
    assert (
        (weights @ values).min(axis=0) >= (control_points(n, height) @ values).min(axis=0)
    ).all()


def sphere_below(signs, cells):
    """A lower bound on the even filling's distribution function, at the corners of a grid.

    The first share is the height on the sphere. Given it, the angle is uniform, and either other
    share is below a level on an arc. The arcs are taken at their shortest within thin bands.
    """
    bands = np.linspace(-1, 1, 10 * cells + 1)
    levels, ends = np.linspace(-1, 1, cells + 1), np.array([bands[:-1], bands[1:]])[:, :, None]
    radii = np.sqrt(0.75 * (1 - ends**2)) + 1e-300
    # The others are -z / 2 + r cos(angle) and -z / 2 - r cos(angle), for z and r in their ranges.
    heights = signs[0] * ends
    shares = []
    for sign in signs[1:]:
        room = (levels + sign * heights / 2).min(axis=0)
        shares.append(1 - np.arccos(np.clip((room / radii).min(axis=0), -1, 1)) / np.pi)
    total, found = np.zeros((cells + 1, cells + 1)), [np.zeros((cells + 1, cells + 1))]
    for k, (a, b) in enumerate(zip(*shares, strict=True), 1):
        opposed = signs[1] == signs[2]
        total += np.maximum(np.add.outer(a, b) - 1, 0) if opposed else np.minimum.outer(a, b)
        if k % 10 == 0:
            found.append(total / (len(bands) - 1))
    return np.array(found)


@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1)])
def test_the_charges_cover_what_the_even_filling_lacks(signs):
    """Reflecting all shares changes nothing, so these are all cases, in some order."""
    below, t = sphere_below(signs, 160), np.linspace(0, 1, 161)
    # In a cell the product is at most that at its top, and the rest at least that at its bottom.
    lacking = np.einsum("i,j,k", t[1:], t[1:], t[1:]) - below[:-1, :-1, :-1]
    sums = np.add.outer(np.add.outer(t[:-1], t[:-1]), t[:-1])
    assert (lacking - EVEN_CHARGES[2] * sums).max() <= EVEN_CHARGES[3]
    for pair in (below[:, :, -1], below[-1]):
        assert (np.outer(t[1:], t[1:]) - pair[:-1, :-1]).max() <= EVEN_CHARGES[2]
    assert below[80, 80, -1] == pytest.approx(1 / 6 if signs[0] > 0 else 1 / 3, abs=0.002)


@pytest.mark.parametrize("is_aligned", [True, False])
def test_the_charges_cover_what_the_even_filling_has_too_much(is_aligned):
    """Reflecting the first share turns a lower bound into an upper one."""
    aligned, opposed = sphere_below((1, 1, 1), 160), sphere_below((-1, 1, 1), 160)
    t, charges = np.linspace(0, 1, 161), ALIGNED_CHARGES if is_aligned else EVEN_CHARGES
    reflected = (opposed if is_aligned else aligned)[::-1]
    excess = (t - reflected[:, :, -1])[1:, 1:] - np.outer(t[:-1], t[:-1])
    assert excess.max() <= charges[2]
    above = (t - opposed[::-1, :, -1]) - reflected
    excess = above[1:, 1:, 1:] - np.einsum("i,j,k", t[:-1], t[:-1], t[:-1])
    sums = np.add.outer(np.add.outer(t[:-1], t[:-1]), t[:-1])
    assert (excess - charges[2] * sums).max() <= charges[3]


def test_two_risks_under_a_bound_that_the_formula_cannot_use():
    """Both must pass 1/2, which below independence has a chance of 1/4 at most. There they can be
    countermonotonic, and independent elsewhere."""
    bracket = lpb.max_prob_above([stats.uniform()] * 2, 1.5, given=[BELOW_INDEPENDENCE], rtol=0.05)
    assert 0.25 in bracket and bracket.converged and bracket.lower_method == "lattice LP"

"""Every kind of dual under facts can be drawn, and the picture shows that dual."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import lpbounds as lpb

DATA = Path(__file__).parents[1] / "data"
OF_PAIRS = ["1/star", "1/big-star", "1/chain", "2/relay"]


@cache
def saved(name):
    return lpb.load_proof(DATA / f"proofs-{name}.lpb")


def drawn(bracket, **options):
    ax = lpb.plot.dual(bracket, Figure().subplots(), **options)
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_legend().get_texts()
    return ax


def shades(ax):
    """The middle of each shaded cell, and its height."""
    corners = ax.collections[0].get_coordinates().data
    middles = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return middles[..., 0], middles[..., 1], ax.collections[0].get_array().data


@pytest.mark.parametrize("name", OF_PAIRS)
def test_the_functions_of_pairs_cover_the_event(name):
    bracket = saved(name)
    x = np.random.default_rng(0).exponential(2.5, (500, len(bracket.dual)))
    total = sum(f(x[:, i], x[:, j]) for (i, j), f in bracket.dual.pairs().items())
    reached = x.sum(axis=1) >= bracket.dual.threshold
    assert reached.any() and (total >= reached - 1e-9).all() and total.min() < 1
    assert total == pytest.approx(bracket.dual(x))


@pytest.mark.parametrize("name", OF_PAIRS)
def test_a_chosen_pair_is_shaded(name):
    *_, ((i, j), function) = saved(name).dual.pairs().items()
    ax = drawn(saved(name), pair=(j, i))
    x, y, heights = shades(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (f"value of risk {i}", f"value of risk {j}")
    assert np.isclose(heights, function(x, y)).mean() > 0.97


def test_a_new_figure_has_a_panel_for_each_pair():
    figure = lpb.plot.dual(saved("2/relay")).figure
    pyplot.close(figure)
    assert [ax.get_xlabel()[-1] for ax in figure.axes if ax.get_legend()] == ["0", "1", "2"]


@pytest.mark.parametrize(
    "name",
    [
        "1/cells",
        "1/table",
        "1/corner",
        "2/two-above-frank",
        "2/orthants",
        "2/orthants-best-tvar",
        "2/orthants-worst-tvar",
        "2/extreme-pair",
    ],
)
def test_other_duals_are_sliced_at_the_medians(name):
    bracket = saved(name)
    x, y, heights = shades(drawn(bracket))
    rest = [law.quantile(0.5) for law in bracket._question.plain.marginals[2:]]
    whole = bracket.dual(np.stack(np.broadcast_arrays(x, y, *rest), axis=-1))
    assert np.isclose(heights, whole).mean() > 0.97 and np.ptp(heights) > 0


@pytest.mark.parametrize("name", ["2/cantelli", "2/ranked-rows", "2/worst-tail-rows"])
def test_a_function_of_the_total_touches_what_it_bounds(name):
    function, payoff = (line.get_ydata() for line in drawn(saved(name)).lines)
    assert np.ptp(payoff) > 0 and -1e-9 <= (function - payoff).min() < 0.01


def test_a_function_of_the_count():
    bracket = saved("2/count-var")
    counts, heights = drawn(bracket).lines[0].get_data()
    n, (low, high) = len(bracket.dual), bracket._question.plain.marginals[0].support
    assert heights == pytest.approx(
        bracket.dual(np.where(np.arange(n) < counts[:, None], high, low))
    )


@pytest.mark.parametrize("ask", [lpb.worst_var, lpb.best_var])
def test_a_group_is_drawn_against_its_own_total(ask):
    losses = {"fire": [1, 2, 3, 9], "flood": [9, 3, 4, 2], "theft": [0, 1, 2, 3]}
    bracket = ask(losses, 0.6, given=[lpb.AsObserved(["fire", "flood"])])
    group, free = drawn(bracket).lines
    assert (group.get_label(), free.get_label()) == ("total of fire, flood", "theft")
    assert sorted(group.get_xdata()) == pytest.approx([5, 7, 10, 11])


@pytest.mark.parametrize("name", ["1/curve", "2/least-correlation"])
def test_functions_of_one_risk_stay_curves(name):
    x, y = drawn(saved(name)).lines[0].get_data()
    assert np.array_equal(y, saved(name).dual[0](x)) and np.ptp(y) > 0
    with pytest.raises(lpb.InputError, match="Leave pair out"):
        drawn(saved(name), pair=(0, 1))


@pytest.mark.parametrize("pair", [(0, 0), (0, 9), ("a", "b")])
def test_a_pair_has_two_of_the_risks(pair):
    with pytest.raises(lpb.InputError, match="pair must name two"):
        drawn(saved("1/star"), pair=pair)


def test_a_comparison_of_tvars():
    """At 0.9 the tails fit side by side, so the least TVaR is 1 + log(15)."""
    risks, mine = [lpb.ZeroInflated(0.5, stats.expon())] * 3, {"mine": lambda level: 3.8}
    found = lpb.compare(risks, levels=[0.05, 0.9], quantity="best_tvar", formulas=mine, rtol=0.01)
    assert [row.verdict for row in found] == [
        "valid but not sharp",
        "violated",
        "sharp",
        "violated",
    ]
    assert found.rows[2].value == pytest.approx(1 + np.log(15), rel=1e-5)
    assert found.plot(Figure().subplots()).get_ylabel() == "TVaR of the total"
    with pytest.raises(lpb.InputError, match="at levels"):
        lpb.compare(risks, [3], quantity="best_tvar")


def test_the_dual_of_a_mean_is_drawn_where_the_risks_have_their_mass():
    bracket = lpb.min_expectation([stats.expon()] * 3, lpb.Convex(np.square), rtol=0.05)
    ax = lpb.plot.dual(bracket)
    (line,) = ax.get_lines()
    assert ax.get_xscale() == "linear" and 4 < line.get_xdata().max() < 5
    assert line.get_label() == "risk 0 (and 2 more alike)"


@pytest.mark.parametrize("name", ["2/split-terms", "2/raised-relay"])
def test_a_chains_tvar_has_a_plane_for_each_link(name):
    panels = [ax for ax in lpb.plot.dual(saved(name)).figure.axes if ax.get_xlabel()]
    assert len(panels) == 3
    assert all(np.ptp(ax.collections[0].get_array()) > 0 for ax in panels)

"""What the plots and the notebook tables show."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import lpbounds as lpb
from lpbounds.cli.main import main


def test_the_plots_of_a_bracket():
    bracket = lpb.worst_var([stats.expon()] * 2, 0.9)
    first, second, third = Figure().subplots(3)
    assert lpb.plot.coupling(bracket, first, above=0.91) is first
    # Two risks are at their worst when their tails move in opposite directions.
    assert first.lines[0].get_xydata().sum(axis=1) == pytest.approx(1.9, abs=0.03)
    x, y = lpb.plot.dual(bracket, second).lines[0].get_data()
    assert np.array_equal(y, bracket.dual[0](x)) and y[0] == 0 < y[-1]
    widths = lpb.plot.convergence(bracket, third).lines[0].get_ydata()
    assert (np.diff(widths) <= 0).all() and widths[-1] == bracket.width
    with pytest.raises(lpb.InputError, match="two of the risks"):
        lpb.plot.coupling(bracket, first, pair=(0, 2))


@pytest.mark.parametrize("show", ["bounds", "coupling", "dual", "convergence"])
@pytest.mark.parametrize("command", ["var", "tvar"])
def test_the_command_draws(command, show, tmp_path):
    words = [command, "--risk", "2*binom(3, 0.5)", "--level", "0.8", "--case", "worst"]
    assert main([*words, "--plot", str(tmp_path / "a.png"), "--show", show]) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_tables_escape_names():
    result = lpb.compare([[0, 1]] * 2, [2], formulas={"<script>": lambda s: 0.1})
    assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()
    assert "<td>0.5</td>" in result.rows[0].bracket._repr_html_()


def drawn(draw):
    """Rendered, since Matplotlib reads its labels only then."""
    ax = draw(Figure().subplots())
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_legend().get_texts()
    return ax


E, NAMES = stats.expon(), [r"$\nothing$", "_hidden"]
NAMED = dict(zip(NAMES, [E, stats.expon(scale=2)], strict=True))


@pytest.mark.parametrize(
    ("solve", "view"),
    [
        (lambda: lpb.worst_var(NAMED, 0.999999), [0.999999, 1] * 2),
        (lambda: lpb.best_var(NAMED, 0.2), [0, 0.2] * 2),
        (lambda: lpb.worst_tvar(NAMED, 0.9, psi=lpb.WeightedSum([1, -1])), [0.9, 1, 0, 0.1]),
        (lambda: lpb.max_prob_above([E, E], -2 * np.log(0.05)), [0.9, 1] * 2),
        (lambda: lpb.max_prob_above([[0, 1]] * 2, 5), [0, 1] * 2),
    ],
)
def test_the_coupling_zooms_to_what_decides(solve, view):
    bracket = solve()
    ax = drawn(lambda ax: lpb.plot.coupling(bracket, ax))
    width = view[1] - view[0]
    assert [*ax.get_xlim(), *ax.get_ylim()] == pytest.approx(view, abs=width / 100)
    assert len(ax.lines[0].get_xdata()) > 1000
    assert drawn(lambda ax: lpb.plot.coupling(bracket, ax, above=0)).get_xlim() == (0, 1)


def test_the_coupling_under_facts_marks_its_tail():
    above = [lpb.CopulaAtLeast(lpb.copulas.Independence())]
    bracket = lpb.worst_tvar(NAMED, 0.95, given=above)
    ax = drawn(lambda ax: lpb.plot.coupling(bracket, ax, pair=NAMES[::-1]))
    assert 0.9 < ax.get_xlim()[0] < 0.952 and "_hidden" in ax.get_xlabel()


@pytest.mark.parametrize("method", ["auto", "columns"])
def test_a_theorem_and_rows_give_the_same_view(method):
    bracket = lpb.worst_var([stats.lomax(2)] * 3, 0.9999, rtol=0.05, method=method)
    ax = drawn(lambda ax: lpb.plot.coupling(bracket, ax))
    assert ax.get_xlim() == pytest.approx((0.9999, 1)) and len(ax.lines[0].get_xdata()) > 1000


def test_names_are_shown_as_they_are():
    bracket = lpb.worst_var(NAMED, 0.9)
    legend = drawn(lambda ax: lpb.plot.dual(bracket, ax)).get_legend().get_texts()
    assert [text.get_text().strip() for text in legend] == [r"\$\nothing\$", "_hidden"]
    drawn(lambda ax: lpb.plot.convergence(bracket, ax))


@pytest.mark.parametrize("levels", [[0.99], [0.01, 0.999]])
def test_an_axis_of_levels_ends_by_1(levels):
    risks = [[1, 2, 5]] * 2
    for result in (lpb.sweep("worst_var", risks, levels), lpb.compare(risks, levels=levels)):
        ax = drawn(result.plot)
        assert 0 <= ax.get_xlim()[0] < ax.get_xlim()[1] <= 1 and ax.get_xlabel() == "level"


def test_one_level_gives_a_range_bar(monkeypatch):
    pictures = []
    monkeypatch.setattr("lpbounds.cli.exports.save_plot", lambda _, f: pictures.append(drawn(f)))
    for levels in (["0.99"], ["0.9", "0.99"]):
        assert (
            main(["var", "--risk", "2*binom(9, 0.5)", "--level", *levels, "--plot", "a.png"]) == 0
        )
    bar, curves = pictures
    cases = [label.get_text() for label in bar.get_yticklabels()]
    assert cases == ["best case", "independent", "comonotonic", "worst case"]
    assert curves.get_xlim()[1] <= 1 and len(curves.get_legend().get_texts()) == 4

"""What the plots and the notebook tables show."""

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
    assert "[0.5, 0.5]" in result.rows[0].bracket._repr_html_()

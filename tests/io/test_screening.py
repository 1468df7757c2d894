"""The warnings about observations that are passed in Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import lpbounds as lpb
from lpbounds.errors import InputWarning
from lpbounds.screening.data_warnings import warn_about_data

SAMPLES = Path(__file__).parents[1] / "data" / "tables"
TWELVE = np.random.default_rng(0).lognormal(size=12)


@pytest.mark.parametrize(
    "risks",
    [
        [TWELVE],
        {"a": stats.expon(), "b": pd.Series(TWELVE)},
        pd.DataFrame({"a": TWELVE}),
        pl.DataFrame({"a": TWELVE}),
    ],
)
def test_a_level_beyond_the_data(risks):
    with pytest.warns(InputWarning, match="0.995 lies beyond the data.* 200 .* has 12"):
        warn_about_data(risks, 0.995)
    warn_about_data(risks, 11 / 12)
    warn_about_data(risks, None)


@pytest.mark.parametrize("library", [pd, pl])
def test_columns_that_are_not_risks(library):
    with pytest.warns(InputWarning, match="'Year' looks like a date, 'All lines' looks like a tot"):
        warn_about_data(library.read_csv(SAMPLES / "control-all-lines.csv"), 0.8)
    frame = library.DataFrame(
        {"k": range(12), "a": TWELVE, "b": TWELVE**2, "c": TWELVE + TWELVE**2}
    )
    with pytest.warns(InputWarning, match="'k' looks like an identifier, 'c' looks like a total"):
        warn_about_data(frame, None)


def test_exact_distributions_and_plain_losses_draw_no_warning(recwarn):
    for risks in (
        [[1, 2, 3, 4]] * 2,
        [range(7), lpb.Discrete(TWELVE), np.array([5.0]), np.float64(3)],
        pd.DataFrame({"a": [1, 2, 3, 4], "b": [1, 2, 3, 4], "c": [2, 4, 6, 8]}),
        pd.DataFrame({"a": range(100), "b": range(0, 1000, 10)}),
        pd.DataFrame(np.random.default_rng(0).poisson(3, (50, 4))),
        {"Year": np.arange(1990, 2020)},
    ):
        warn_about_data(risks, 0.9)
    warn_about_data(lpb.read_observations(SAMPLES / "names-dropped.csv"), 0.8)
    warn_about_data(pd.read_csv(SAMPLES / "names-dropped.csv").drop(columns="Year"), 0.8)
    assert not recwarn.list


def test_it_leaves_bad_input_to_others(recwarn):
    risks = iter([TWELVE])
    twice = pd.DataFrame([[1, "x"]], columns=["a", "a"])
    for bad in (None, "text", 3, TWELVE, risks, pd.DataFrame(), twice):
        warn_about_data(bad, 0.999)
    for level in ("high", float("nan"), 1.0, (1, 2)):
        warn_about_data([TWELVE], level)
    assert next(risks) is TWELVE and not recwarn.list

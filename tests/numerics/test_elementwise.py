"""One call for many points gives what a loop gives, or nothing."""

import math

import numpy as np
import pytest
from scipy import special, stats

from lpbounds.numerics.elementwise import traced

POINTS = np.random.default_rng(0).random((3, 3)) + 0.1  # square, so that a wrong axis still fits
WEIGHTS = np.array([1.0, 2, 4])


def accumulating(x):
    total = x[0]
    for value in x[1:]:
        total += value
    return total + x[0]


def changing_an_alias(x):
    y = x
    y += 1
    return x.sum()


def swallowing(x):
    try:
        return math.log(x[0]) + x[1]
    except BaseException:
        return x[1]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] + np.maximum(x[1:] - 0.5, 0).sum(),
        lambda x: np.sort(x)[-1] + np.sort(x)[-2],
        lambda x: x @ WEIGHTS + np.dot(WEIGHTS, x) + (WEIGHTS * x).max() + x.dot(x),
        lambda x: np.median(x) + x.mean(axis=0) + np.cumsum(x)[1] + sum(x) + len(x),
        lambda x: np.where(x > 0.5, x, 0).sum() + np.clip(x[0], 0.2, x[1]) + x[[0, 2]].prod(),
        lambda x: special.ndtri(x[0] / 2) + np.interp(x[1], [0, 2], [1, 5]) + np.round(x[2], 1),
        lambda x: x[None, :].sum(axis=1),
        lambda x: (x[:, None] * x).sum(axis=0)[1] + np.sum(x[0]),
        lambda x: (x[0] * WEIGHTS)[2] + np.polyval([1, 2], x[1]),
        lambda x: x[0] > x[1],
        accumulating,
    ],
)
def test_it_agrees_with_a_loop(function):
    expected = 1.0 * np.ravel([function(point) for point in POINTS])
    assert traced(function, POINTS) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: max(x),
        lambda x: x[0] if x[1] > 0.5 else x[2],
        lambda x: math.sqrt(x[0]),
        lambda x: np.asarray(x).sum(axis=0),
        lambda x: np.max([x[0], x[1]], axis=0),
        lambda x: stats.norm.cdf(x[0]),
        lambda x: x[x > 0.5].sum(),
        lambda x: x.sum(axis=1),
        lambda x: x.std(ddof=1),
        lambda x: x,
        lambda x: 1.0,
        changing_an_alias,
        swallowing,
    ],
)
def test_it_gives_nothing_for_what_it_cannot_follow(function):
    assert traced(function, POINTS) is None


def test_separate_arguments_are_single_numbers():
    x, y = POINTS[:2]
    assert traced(lambda a, b: a + np.sum(b), x, y) == pytest.approx(x + y)

"""Sweeps of problems that hold Python objects. Their outputs of format 1 are in data/sweeps-1."""

import numpy as np
from scipy import stats
from statsmodels.distributions.copula.api import FrankCopula

import lpbounds as lpb


def exponential(u):
    return -np.log1p(-u)


def margin(x, y):
    return x * x - y


CASES = {
    "quantiles": ([exponential] * 2, {}),
    "monotone": ([[1, 2, 3, 4], [0, 5, 10, 20]], {"psi": lpb.Monotone(margin, [1, -1])}),
    "copula": ([[0, 1, 2]] * 2, {"given": [lpb.Joint((0, 1), FrankCopula(3))]}),
    # This one went through a process pool, and its file holds the value for standard normals.
    "normal": ([stats.Normal(mu=100, sigma=20)] * 2, {}),
}

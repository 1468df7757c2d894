"""Logarithms of sums and differences that neither overflow nor cancel."""

import numpy as np

from lpbounds.numerics.arrays import Floats

# exp(-40) is lost beside 1, so beyond it the first term of a series is exact.
_NEGLIGIBLE = 40


def log1mexp(x: Floats) -> Floats:
    """log(1 - exp(-x))."""
    return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def log_psi(x: Floats) -> Floats:
    """The logarithm of psi(x) = -log(1 - exp(-x)), which is its own inverse."""
    return np.where(x > _NEGLIGIBLE, -x, np.log(-log1mexp(x)))


def psi_of_exp(y: Floats) -> Floats:
    return np.where(y < -_NEGLIGIBLE, -y, -log1mexp(np.exp(y)))


def log_log1p_exp(y: Floats) -> Floats:
    """log(log(1 + exp(y)))."""
    return np.where(y < -_NEGLIGIBLE, y, np.log(np.logaddexp(0, y)))


def log_expm1_exp(y: Floats) -> Floats:
    """log(exp(exp(y)) - 1), the inverse of `log_log1p_exp`."""
    return np.exp(y) - psi_of_exp(y)


def log_sum(logs: Floats) -> Floats:
    """The logarithm of the sum of exponentials, along the first axis."""
    top = logs.max(axis=0)
    return np.where(np.isfinite(top), top + np.log(np.exp(logs - top).sum(axis=0)), top)

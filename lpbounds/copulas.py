"""Copulas, for facts on the dependence and for vector risks.

Each has `cdf`, `conditional` and `sample`. For other families, pass a copula of statsmodels or a
`Bicop` of pyvinecopulib wherever one of these is taken.
"""

from lpbounds.model.dependence.closed_forms import (
    Comonotonic,
    Countermonotonic,
    Frank,
    Independence,
    Pareto,
)

__all__ = ["Comonotonic", "Countermonotonic", "Frank", "Independence", "Pareto"]

"""The rows of risks that were passed as columns of observations."""

from collections.abc import Mapping, Sequence

import numpy as np

from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.risks.conversion import Risks, finite_vector
from lpbounds.numerics.arrays import Floats

# They are only a first guess, which is not worth more memory than this, nor a second to check.
_MOST_VALUES = 2**22


class _WithRows:
    """Laws that stand for risks, and keep the rows that a law by itself has lost."""

    rows: Floats | None = None


class _Laws(list[object], _WithRows):
    pass


class _NamedLaws(dict[str, object], _WithRows):
    pass


def with_rows(laws: Mapping[str, object] | Sequence[object], rows: Floats | None) -> Risks:
    """The same laws, for which `observed_rows` gives these rows."""
    kept = _NamedLaws(laws) if isinstance(laws, Mapping) else _Laws(laws)
    kept.rows = rows
    return kept


def observed_rows(
    risks: object, pairs: Sequence[tuple[str, object]], marginals: Sequence[Marginal]
) -> Floats | None:
    """Of shape (n, rows), if all the labelled risks are observations, and as many of each."""
    columns = observed_columns(risks, pairs, marginals)
    return None if columns is None else np.array(columns)


def observed_columns(
    risks: object, pairs: Sequence[tuple[str, object]], marginals: Sequence[Marginal]
) -> list[Floats] | None:
    """The same without copies, so they may be the user's own arrays."""
    if isinstance(risks, _WithRows):
        return None if risks.rows is None else list(risks.rows)
    lengths = set()
    for (_, risk), law in zip(pairs, marginals, strict=False):
        if not (isinstance(law, Atoms) and hasattr(risk, "__len__") and law.total > 1):
            return None
        lengths.add(law.total)
    if len(lengths) != 1 or len(marginals) * lengths.pop() > _MOST_VALUES:
        return None
    return [observations_of(risk, label) for label, risk in pairs]


def observations_of(risk: object, label: str) -> Floats:
    """Those of a column that has been converted, and so checked. It may be the user's own array."""
    if getattr(risk, "dtype", None) is np.dtype(float):
        return np.asarray(risk)
    return finite_vector(risk, f"{label}: the observations")

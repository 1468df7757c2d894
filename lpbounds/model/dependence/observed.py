"""Columns of observations that keep the joint law of their rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.dependence.facts import Fact, Joint
from lpbounds.model.dependence.roster import Member, Roster, checked_members
from lpbounds.model.marginals.atoms import Atoms, exact_counts
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.risks.conversion import (
    Discrete,
    checked_probabilities,
    finite_rows,
    finite_vector,
)
from lpbounds.model.risks.rows import observations_of
from lpbounds.numerics.arrays import Floats, Ints

# With more cells than this, no LP could hold the rows' table beside another risk.
_MOST_CELLS = 100_000
# Constant columns add no cells, but an array has only so many axes.
_MOST_AXES = 16
# The first rows usually show that the table is too large, without sorting all of them.
_GLANCE = 1000
# Sums of the same probabilities agree to this, which is far within what `Atoms` allows for.
_SAME_PROBABILITY = 1e-12


@dataclass(frozen=True, init=False, eq=False, repr=False)
class AsObserved(Fact):
    """These columns keep the joint law of their rows.

    Parameters
    ----------
    risks : sequence of str or int
        Their names, or their positions from 0. They must be observations of one length, or each
        a `Discrete` with the same probabilities in the same order.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> losses = {"fire": [1, 2, 3, 4], "flood": [4, 3, 2, 1], "theft": [0, 0, 1, 1]}
    >>> lpb.worst_var(losses, 0.6, given=[lpb.AsObserved(["fire", "flood"])]).upper
    6.0
    """

    indices: tuple[int, ...]

    def __init__(self, risks: Sequence[Member]) -> None:
        object.__setattr__(self, "indices", checked_members("AsObserved", risks, least=1))

    def __repr__(self) -> str:
        return f"AsObserved({self.indices})"

    def constrains(self, marginals: Sequence[Marginal]) -> bool:
        return len(self.indices) > 1

    def placed(self, roster: Roster) -> "ObservedRows":
        places = roster.places(self, self.indices)
        if not roster.holds_data(places):
            raise InputError(
                f"{self!r} needs the rows, and has only the risks' laws. Pass the observations "
                "themselves as the risks."
            )
        columns, probs = zip(*(self._column(roster, i) for i in places), strict=True)
        # A plain list pairs with any rows, so the others are held against one that has an index.
        first, indexed = places[0], max(places, key=roster.has_index)
        for i, column, own in zip(places[1:], columns[1:], probs[1:], strict=True):
            if len(column) != len(columns[0]):
                fault = f"have {len(columns[0]):,} and {len(column):,} values"
            elif not np.array_equal(own, probs[0]):
                fault = "give their values different probabilities"
            elif not roster.share_rows(indexed, i):
                first, fault = indexed, "come from different rows of their table"
            else:
                continue
            raise InputError(
                f"{self!r}: {roster.called(first, i)} {fault}, so they cannot be paired row by "
                "row. Keep only the rows in which all of them have a value, or if a blank means "
                "no loss, fill it with 0."
            )
        return ObservedRows._of_checked(places, np.array(columns), probs[0])

    def _column(self, roster: Roster, place: int) -> tuple[Floats, Floats | None]:
        """A risk's values in the order of its rows, with their probabilities if those differ."""
        risk, label = roster.pairs[place][1], roster.called(place)
        if isinstance(risk, Discrete):
            return risk.values, risk.probs if np.ptp(risk.probs) else None
        if not (isinstance(roster.marginals[place], Atoms) and hasattr(risk, "__len__")):
            raise InputError(
                f"{self!r}: {label} is not a column of observations, so it has no rows. For the "
                "joint law of distributions, use Joint."
            )
        return observations_of(risk, label), None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ObservedRows(AsObserved):
    """The fact with its rows. `columns` has shape (risks, rows). No `probs` means equal ones."""

    columns: Floats
    probs: Floats | None

    def __init__(self, risks: Sequence[int], columns: Floats, probs: Floats | None) -> None:
        super().__init__(risks)
        columns = finite_rows(columns, "The observed rows")
        if probs is not None:
            probs = checked_probabilities(finite_vector(probs, "The rows' weights"), "AsObserved")
        if columns.shape != (len(risks), len(columns.T if probs is None else probs)):
            raise InputError("The observed rows do not fit their risks or their probabilities.")
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "probs", probs)

    @classmethod
    def _of_checked(
        cls, risks: tuple[int, ...], columns: Floats, probs: Floats | None
    ) -> "ObservedRows":
        """Takes over the arrays. Copies would take longer than most questions do."""
        made = cls.__new__(cls)
        vars(made).update(indices=risks, columns=columns, probs=probs)
        return made

    @cached_property
    def weights(self) -> Floats | Ints:
        """Whole numbers where the probabilities allow, as for a `Discrete`."""
        if self.probs is None:
            return np.ones(self.columns.shape[1], dtype=np.int64)
        counts = exact_counts(self.probs)
        return self.probs if counts is None else counts

    def placed(self, roster: Roster) -> "ObservedRows":
        """Risks that come with rows of their own keep those. Others must have these rows' laws."""
        places = roster.places(self, self.indices)
        if roster.holds_data(places):
            return super().placed(roster)
        for i, column in zip(places, self.columns, strict=True):
            own = Atoms.observed(column) if self.probs is None else self._law(column)
            if not is_same_law(own, roster.marginals[i]):
                raise InputError(f"{self!r}: the rows do not have the law of {roster.called(i)}.")
        return self

    def _law(self, column: Floats) -> Atoms:
        return Atoms.merged(column, self.weights)

    @cached_property
    def parts(self) -> tuple[Fact, ...]:
        """A table over the atoms if that is small, which the LPs can use beside any other fact."""
        used = self.weights > 0
        for rows in (slice(_GLANCE), slice(None)):
            found = [np.unique(x[rows][used[rows]], return_inverse=True) for x in self.columns]
            if math.prod(len(atoms) for atoms, _ in found) > _MOST_CELLS or len(found) > _MOST_AXES:
                return (self,)
        table = np.zeros([len(atoms) for atoms, _ in found], dtype=self.weights.dtype)
        np.add.at(table, tuple(cells for _, cells in found), self.weights[used])
        return (_ObservedTable(self.indices, table / table.sum()),)


class _ObservedTable(Joint):
    """Messages call it what the user stated."""

    def __repr__(self) -> str:
        return f"AsObserved({self.indices})"


def is_same_law(first: Atoms, second: Marginal) -> bool:
    """Exactly so if both have whole weights, and else up to rounding."""
    if not (isinstance(second, Atoms) and np.array_equal(first.values, second.values)):
        return False
    if first.exact and second.exact:
        ours, theirs = (w // np.gcd.reduce(w) for w in (first.weights, second.weights))
        return np.array_equal(ours, theirs)
    return np.allclose(first.probs, second.probs, rtol=_SAME_PROBABILITY, atol=0)

"""Marginals on the integers."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.families.summed import RunningSums
from lpbounds.model.marginals.atoms import Atoms, exact_counts
from lpbounds.model.marginals.derived import Shifted, WithZero, zero_inflated
from lpbounds.model.marginals.distribution import SUMMED, Accuracy, Counts, Functions
from lpbounds.model.marginals.integrals import Integrals
from lpbounds.model.marginals.marginal import RELATIVE_ERROR, Marginal
from lpbounds.numerics.arrays import Floats, Function
from lpbounds.numerics.floats import moved
from lpbounds.numerics.foreign import Foreign

_MOST_LISTED_ATOMS = 2000
# Below this, floats begin to lose digits.
_LEAST_PROBABILITY = 1e-300
# Up to here, floats tell the integers and the points halfway between them apart.
_FARTHEST_START = 1e15


@dataclass(frozen=True)
class CountLaw:
    """Functions of whole numbers. A missing tail is 1 less the other, or is summed from the pmf."""

    pmf: Function
    sf: Function | None
    cdf: Function | None
    support: tuple[float, float]
    accuracy: Accuracy
    integrals: Integrals
    # The pmf at all values of a small support, if `pmf` is not accurate to its last digits.
    listing: Callable[[Floats], Floats | None] | None = None

    def marginal(self, loc: float, key: Hashable, label: str) -> Marginal:
        """The law moved by `loc`."""
        low, high = self.support
        if max(low, -high, 0) + abs(loc) >= _FARTHEST_START:
            raise InputError(
                f"{label}: its counts lie beyond {_FARTHEST_START:g}, where floats cannot tell "
                "them apart. Subtract a constant from the risk and from the threshold."
            )
        if any(np.isfinite(end) and end % 1 for end in self.support):
            raise InputError(f"{label}: its ends a and b must be whole numbers. Move it with loc.")
        if (exact := self._exact_atoms(label)) is not None:
            return Atoms.merged(moved(exact.values, loc), exact.weights)
        if loc % 1:
            return Shifted(self._counts(0.0, ("unshifted", key), label), loc)
        return self._counts(loc, key, label)

    def _exact_atoms(self, label: str) -> Atoms | None:
        low, high = self.support
        if high - low >= _MOST_LISTED_ATOMS:
            return None
        pmf, values = Foreign(self.pmf, f"{label}: pmf"), np.arange(low, high + 1)
        # Whole weights have a total of at most 2^53, so a lighter end saves the whole pmf.
        if not pmf(values[[0, -1]]).min() >= 2.0**-54:
            return None
        probs = pmf(values)
        if not ((probs > 0).all() and abs(probs.sum() - 1) <= 1e-12):
            return None
        counts = exact_counts(probs)
        return None if counts is None else Atoms(values, counts)

    def _as_atoms(self, loc: float, label: str) -> Atoms | None:
        """Its probabilities need not be exact, but none may have underflowed."""
        low, high = self.support
        if high - low >= _MOST_LISTED_ATOMS:
            return None
        values = np.arange(low, high + 1)
        if self.listing is None:
            probs = Foreign(self.pmf, f"{label}: pmf")(values)
            values, probs = values[probs != 0], probs[probs != 0]
        elif (listing := self.listing(values)) is not None:
            probs = listing
        else:
            return None
        if not ((probs >= _LEAST_PROBABILITY).all() and abs(probs.sum() - 1) <= RELATIVE_ERROR):
            return None
        return Atoms.weighted(values + loc, probs)

    def _counts(self, loc: float, key: Hashable, label: str) -> Counts:
        (low, high), accuracy, last = self.support, self.accuracy, np.inf
        sf, cdf = self.sf, self.cdf
        if sf is None:
            accuracy = replace(accuracy, absolute=max(accuracy.absolute, SUMMED.absolute))
        if cdf is None and sf is not None:
            cdf = _complement(sf)
        if cdf is None:
            if low == -np.inf:
                raise InputError(
                    f"{label}: a pmf with no least value cannot be summed. Give a cdf."
                )
            sums = RunningSums(Foreign(self.pmf, f"{label}: pmf"), low, high, label)
            cdf, last = sums.cdf, sums.last if sums.last < high else np.inf

        def stepped(function: Function) -> Function:
            def at_integers(x: Floats) -> Floats:
                distinct, where = np.unique(np.floor(x) - loc, return_inverse=True)
                return function(distinct)[where]

            return at_integers

        # Some families' own quantile searches do not return in the far tail, so none is passed on.
        functions = Functions.foreign(label, stepped(sf or _complement(cdf)), stepped(cdf))
        integrals = self.integrals.scaled(loc, 1.0)
        counts = Counts(functions, (low + loc, high + loc), key, label, accuracy, integrals)
        counts.listed = partial(self._as_atoms, loc, label)
        counts.evaluated = (-np.inf, last + loc + 0.5)
        # Tails that are summed agree with each other as they are, and a check would sum them all.
        return counts if self.sf is None and self.cdf is None else counts.checked_on_first_use()


def listed(marginal: Marginal) -> Marginal:
    """The same law as a list of atoms, if it is a count with few values. Else the marginal."""
    match marginal:
        case Counts() if marginal.listed is not None:
            return marginal.listed() or marginal
        case Shifted() if isinstance(atoms := listed(marginal.counts), Atoms):
            return Atoms.merged(moved(atoms.values, marginal.shift), atoms.weights)
        case WithZero() if isinstance(atoms := listed(marginal.severity), Atoms):
            return zero_inflated(marginal.p_zero, atoms)
    return marginal


def _complement(function: Function) -> Function:
    return lambda k: 1 - function(k)

"""Tails of counts that have no closed form.

SciPy adds up the pmf afresh for each point asked, however far out, from terms that lose their
digits at large parameters. Here the sums are made once, and never grow past a stated size.
"""

import math
import random
import threading
import weakref
from collections.abc import Callable, Sequence

import numpy as np

from lpbounds.errors import InputError
from lpbounds.numerics import clock
from lpbounds.numerics.arrays import Floats, Function
from lpbounds.numerics.exact import split_exactly

# The most terms in a table: 32 MB, and a few tenths of a second.
MOST_TERMS = 2**22
# A pmf of the user's is slower, so fewer of its terms are summed.
MOST_CALLS = 2**20
# The most terms in all tables together: 512 MB for their two tails.
_MOST_KEPT = 2**25
_FIRST_BLOCK = 256
_ENTRIES = 2**18


class _Store:
    """The tails of all tables, within one budget. Those that are dropped are worked out again."""

    def __init__(self, most: int) -> None:
        self._most, self._lock, self._random = most, threading.Lock(), random.Random(0)
        self._tails: weakref.WeakKeyDictionary[Table, Floats] = weakref.WeakKeyDictionary()
        self._at_most = 0  # an upper bound on the terms held, since tables also go by themselves

    def get(self, table: "Table") -> Floats | None:
        return self._tails.get(table)

    def keep(self, table: "Table", tails: Floats) -> None:
        with self._lock:
            self._at_most += tails.shape[1]
            if self._at_most > self._most:
                self._make_room(tails.shape[1])
            self._tails[table] = tails

    def _make_room(self, terms: int) -> None:
        held = list(self._tails.items())
        # A search visits the risks in turn, so the one unused for longest is the next to be needed.
        self._random.shuffle(held)
        self._at_most = terms + sum(tails.shape[1] for _, tails in held)
        while held and self._at_most > self._most:
            table, tails = held.pop()
            del self._tails[table]
            self._at_most -= tails.shape[1]


_STORE = _Store(_MOST_KEPT)


class Table:
    """A law on the integers from `low` on. Its terms are worked out when they are first needed."""

    def __init__(self, terms: Callable[[], Floats], low: float) -> None:
        self._terms, self._low = terms, low

    @classmethod
    def of_ratios(cls, ratio: Function, low: float, high: float) -> "Table":
        """From P(k + 1) / P(k). Each ratio costs a few roundings."""

        def terms() -> Floats:
            steps = np.log(ratio(np.arange(low, high)))
            # Summed outward from the mode, the logarithms are small wherever the terms matter.
            mode = int(np.argmax(np.append(0.0, np.cumsum(steps))))
            before, after = -np.cumsum(steps[:mode][::-1])[::-1], np.cumsum(steps[mode:])
            return np.exp(np.concatenate([before, [0.0], after]))

        return cls(terms, low)

    def _tails(self) -> Floats:
        """P(X <= k) in the first row, and P(X > k) in the second."""
        if (tails := _STORE.get(self)) is None:
            clock.checkpoint()
            terms = self._terms()
            terms /= terms.sum()
            tails = np.zeros((2, len(terms)))
            np.cumsum(terms, out=tails[0])
            tails[1, :-1] = np.cumsum(terms[:0:-1])[::-1]
            _STORE.keep(self, tails)
        return tails

    def tail(self, k: Floats, upper: bool) -> Floats:
        tails = self._tails()[int(upper)]
        places = np.clip(k - self._low, 0, len(tails) - 1).astype(np.intp)
        return np.where(k < self._low, float(upper), tails[places])


def successes_pmf(probs: Sequence[float]) -> Floats:
    """The pmf of the number of successes in independent trials."""
    pmf = np.ones(1)
    for p in probs:
        clock.checkpoint()
        pmf = np.convolve(pmf, [1 - p, p])
    return pmf


def power_sums(k: Floats, n: float, a: float) -> Floats:
    """The sums of j^-a from k + 1 to n: the first terms as they are, then by Euler-Maclaurin."""
    from scipy import special

    head = int(min(n, _FIRST_BLOCK))
    sums = np.append(np.cumsum(np.arange(float(head), 0, -1) ** -a)[::-1], 0.0)
    first = np.maximum(k, head) + 1

    def edge(x: Floats | float, side: int) -> Floats | float:
        return x**-a * (0.5 + side * a / x * (1 / 12 - (a + 1) * (a + 2) / (720 * x * x)))

    span = np.log1p(np.maximum(n - first, 0) / first)
    rest = first ** (1 - a) * span * special.exprel((1 - a) * span) + edge(first, 1) + edge(n, -1)
    return sums[np.minimum(k, head).astype(np.intp)] + np.where(first <= n, rest, 0.0)


def hypergeometric_range(
    total: float, n: float, drawn: float, odds: float = 1.0
) -> tuple[float, float]:
    """The counts outside which there is less mass than the least float.

    The count is a sum of independent Bernoulli variables (Vatutin and Mikhailov, 1982), so
    Bernstein's inequality applies.
    """
    low, high = max(n + drawn - total, 0.0), min(n, drawn)
    if odds != 1 or low >= high:
        return low, high
    mean = n * drawn / total
    reach = 40 * math.sqrt(mean * (1 - n / total)) + 800
    return max(low, math.floor(mean - reach)), min(high, math.ceil(mean + reach))


class RunningSums:
    """The cdf of a pmf from `low` up to `last`, summed as far as it is asked for."""

    def __init__(self, pmf: Function, low: float, high: float, label: str) -> None:
        self._pmf, self._low, self._label = pmf, low, label
        self.last = min(high, low + MOST_CALLS - 1)
        self._sums: Floats = np.zeros(1)

    def cdf(self, k: Floats) -> Floats:
        places = (np.clip(k, self._low - 1, self.last) - self._low + 1).astype(np.intp)
        sums = self._sums
        while len(sums) <= places.max(initial=0):
            # The blocks are always the same, so the sums do not depend on what was asked before.
            first, size = self._low + len(sums) - 1, max(len(sums) - 1, _FIRST_BLOCK)
            terms = self._pmf(np.arange(first, min(first + size, self.last + 1)))
            if not (terms >= 0).all():
                raise InputError(
                    f"{self._label}: its pmf gives {terms[~(terms >= 0)][0]}, which is not a "
                    "probability. Mend the function, or pass Discrete(values, probs) instead."
                )
            coarse, fine = split_exactly(terms)
            self._sums = sums = np.append(sums, sums[-1] + (np.cumsum(coarse) + np.cumsum(fine)))
        return sums[places]


def log_rising(x: Floats | float, a: float) -> Floats:
    """log(Gamma(x + a) / Gamma(x)), without the cancellation of two large logarithms."""
    from scipy import special

    def stirling(y: Floats) -> Floats:
        return (1 / 12 - (1 / 360 - 1 / (1260 * y * y)) / (y * y)) / y

    near, far = np.minimum(x, 100.0), np.maximum(x, 100.0)
    main = (far - 0.5) * np.log1p(a / far) + a * (np.log(far + a) - 1)
    plain = special.gammaln(near + a) - special.gammaln(near)
    return np.where(far > 100, main + stirling(far + a) - stirling(far), plain)


def beta_negative_binomial_sf(n: float, a: float, b: float) -> Callable[[Floats], Floats]:
    """There are more than k failures if n + k trials have fewer than n successes: n terms."""
    j = np.arange(n - 1)

    def sf(k: Floats) -> Floats:
        result, rows = np.empty(len(k)), max(_ENTRIES // int(n), 1)
        for first in range(0, len(k), rows):
            clock.checkpoint()
            trials = n + k[first : first + rows, None]
            none = log_rising(b, a) - log_rising(b + trials, a)
            steps = np.log((trials - j) / (trials - j - 1 + b) * ((a + j) / (j + 1)))
            logs = np.hstack([none, none + np.cumsum(steps, axis=1)])
            result[first : first + rows] = np.exp(logs).sum(axis=1)
        return result

    return sf

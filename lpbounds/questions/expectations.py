"""Questions about the mean of a convex or concave function of the total, or of a product."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.aggregates.curves import (
    Concave,
    Convex,
    Curve,
    Exponential,
    convex_form,
    overflows,
)
from lpbounds.model.aggregates.maps import Transform, laws
from lpbounds.model.aggregates.psi import MOST_OTHER_SIGN, Aggregate, Named
from lpbounds.model.aggregates.scales import zero_stand_in
from lpbounds.model.aggregates.user_function import UserFunction, require_true_values
from lpbounds.model.marginals.atoms import Atoms
from lpbounds.model.marginals.derived import WithZero
from lpbounds.model.marginals.distribution import Counts, Distribution
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.marginals.moments import Moments, moments
from lpbounds.model.marginals.rough_slices import rough_slices
from lpbounds.model.marginals.slices import Slices, slices
from lpbounds.model.portfolio import Portfolio
from lpbounds.numerics.arrays import EPS, HUGE, Floats, Ints
from lpbounds.numerics.floats import meant
from lpbounds.numerics.memo import once
from lpbounds.questions.means import MeanQuestion, StopLoss
from lpbounds.questions.poles import Pole
from lpbounds.questions.quantity import EXPECTATIONS, Quantity
from lpbounds.questions.question import Question

# So few rows of more than so many laws are only a start, and are bounded roughly.
FEW_ROWS, MANY_TERMS = 16, 64
# A total's far tail starts where all its terms are at the quantiles that leave this probability.
_FAR = 1e-3


@dataclass(frozen=True)
class Product:
    """f(x) = x1 x2 ... xn, for `min_expectation` and `max_expectation`.

    Unless there are just two, the risks may be negative only with a probability of 0.001 together.
    What that can change counts into the bracket's width.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 0.0548032 in lpb.min_expectation([stats.uniform()] * 3, lpb.Product())
    True
    """


@dataclass(frozen=True)
class StandardProduct:
    """The product of two risks' standard scores, whose mean is their correlation."""


Integrand = Convex | Concave | Product | StandardProduct


@dataclass(frozen=True, eq=False)
class ExpectationQuestion(Question):
    """The mean of a convex `curve` of the total of some terms, or of the product of two terms.

    A concave function is negated, and more than two factors are added as logarithms. The canonical
    form is that mean if the question `wants_spread`, and else its negative.
    """

    quantity: Quantity
    measure: Integrand
    marginals: tuple[Marginal, ...]
    psi: Aggregate

    def __post_init__(self) -> None:
        if self.quantity not in EXPECTATIONS:
            raise InputError(f"{self.quantity} takes no function.")
        if isinstance(self.measure, Convex | Concave):
            return
        if self.psi != Named("sum"):
            raise InputError("Product multiplies the risks themselves. Leave psi out.")
        if isinstance(self.measure, StandardProduct) and self.n != 2:
            raise InputError("A correlation is between two risks.")
        if self.negative_mass > MOST_OTHER_SIGN:
            raise InputError(
                "Product takes any two risks, or more that are never negative, or are so with a "
                f"probability of at most {MOST_OTHER_SIGN:g} together. Negate a risk that is never "
                "positive, and cut off one that takes both signs."
            )

    @cached_property
    def negative_mass(self) -> float:
        """Under logarithms, an upper bound on the probability that some factor is negative."""
        signed = [m for m in self.marginals if self.is_logarithmic and m.support[0] < 0]
        masses = {m: float(m.negated.above(np.zeros(1))[0]) for m in set(signed)}
        return math.fsum(masses[m] for m in signed) * (1 + 4 * EPS)

    @property
    def n(self) -> int:
        return len(self.marginals)

    @property
    def title(self) -> str:
        if isinstance(self.measure, StandardProduct):
            return f"{'least' if self.is_minimum else 'largest'} correlation"
        argument = "" if isinstance(self.measure, Product) else "g"
        return f"{self.quantity}({type(self.measure).__name__}({argument}))"

    @property
    def wants_spread(self) -> bool:
        """Whether the extreme is where the terms rise together."""
        return self.is_minimum == isinstance(self.measure, Concave)

    @property
    def is_bilinear(self) -> bool:
        return self.n == 2 and isinstance(self.measure, Product | StandardProduct)

    @property
    def is_logarithmic(self) -> bool:
        return self.n > 2 and isinstance(self.measure, Product)

    @property
    def widest(self) -> tuple[float, float]:
        if isinstance(self.measure, StandardProduct):
            return 0.0, 1.0
        if isinstance(self.measure, Product) and min(m.support[0] for m in self.marginals) >= 0:
            return (0.0, math.inf) if self.wants_spread else (-math.inf, 0.0)
        return -math.inf, math.inf

    @cached_property
    def size(self) -> float:
        if isinstance(self.measure, StandardProduct):
            return 1.0
        if self.is_bilinear:
            quartiles = np.abs(self.portfolio.table(np.array([0.25, 0.75]))).max(axis=1)
            return float(np.prod(np.minimum(quartiles, HUGE)[self.portfolio.groups]))
        if self.is_logarithmic:
            return math.exp(min(self.curve.middle - self.n / 2, math.log(HUGE)))
        return self.curve.size

    @cached_property
    def transforms(self) -> tuple[Transform, ...]:
        reduction = self.psi.reduce(self.marginals)
        if not reduction.is_additive:
            raise InputError("Convex and Concave need psi to be a sum, a WeightedSum or Layers.")
        return reduction.transforms

    @cached_property
    def portfolio(self) -> Portfolio:
        """The terms, before any logarithm."""
        require_true_values(self.marginals)
        return Portfolio.of(laws(self.transforms, self.marginals))

    def term(self, x: Floats) -> Floats:
        """Takes the logarithm, if the question does."""
        if not self.is_logarithmic:
            return x
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(np.maximum(x, 0)), self._zero)

    @property
    def _zero(self) -> float:
        return zero_stand_in(self.n, 1)

    def slices(self, group: int, masses: Floats, doubt: float = 0.0) -> Slices:
        """Of a term, for masses in any proportion."""
        shares = masses / math.fsum(masses)
        found = slices(self.portfolio.marginals[group], shares, 2 * doubt + 2 * EPS)
        return found.logarithms(self._zero) if self.is_logarithmic else found

    def all_slices(self, masses: Floats) -> Slices | None:
        """Those of every group, along a first axis, if there are many groups and few masses."""
        marginals = self.portfolio.marginals
        if not (1 < len(masses) <= FEW_ROWS and len(marginals) > MANY_TERMS):
            return None

        def compute() -> Slices:
            found = rough_slices(marginals, masses / math.fsum(masses))
            return found.logarithms(self._zero) if self.is_logarithmic else found

        return once(self, ("slices", masses.tobytes()), compute)

    @cached_property
    def _range(self) -> tuple[tuple[float, float], float, float, Floats]:
        """The total's support, roughly its middle and its spread, and some usual totals."""
        portfolio, sizes = self.portfolio, self.portfolio.sizes
        ends = self.term(np.array([m.support for m in portfolio.marginals]))
        support = _total(ends[:, 0], sizes), _total(ends[:, 1], sizes)
        for tail in (0.25, 1e-3, 1e-12):
            table = self.term(portfolio.table(np.array([tail, 0.5, 1 - tail])))
            high, middle, low = np.clip(table, -HUGE, HUGE).T
            if spread := math.hypot(*(np.sqrt(sizes) * (high - low) / 2).tolist()):
                break
        centre = float(np.clip(sizes @ middle, *support))
        # A skewed total may all but never lie a spread to one side, where g can be huge.
        reach = (sizes @ low, sizes @ high) if spread else support
        spread = max(spread or 1.0, 1e-12 * abs(centre))
        usual = np.clip(centre + spread * np.linspace(-1, 1, 3), *reach)
        return support, centre, spread, usual

    @property
    def _of_total(self) -> Convex | Concave:
        return self.measure if isinstance(self.measure, Convex | Concave) else Convex(lambda s: s)

    @cached_property
    def function(self) -> UserFunction:
        support, middle, spread, _ = self._range
        probes = np.clip(middle + spread * np.linspace(-1, 1, 7), *support)
        return convex_form(self._of_total, probes, support)

    @cached_property
    def curve(self) -> Curve:
        if self.is_logarithmic:
            return Exponential((-math.inf, math.inf), self._range[1])
        too_large = partial(overflows, self._of_total)
        return Curve(lambda s: self.function(s[None]), too_large, *self._range, self._reach)

    def _reach(self) -> Floats:
        """Where the total's far tails start, or else its ends."""
        support, far = self._range[0], self.portfolio.table(np.array([1 - _FAR, _FAR]))
        return np.where(np.isinf(support), self.portfolio.sizes @ far.clip(-HUGE, HUGE), support)

    @cached_property
    def is_whole(self) -> bool:
        """Whether the total is a whole number."""
        return not self.is_logarithmic and all(map(_is_whole, self.portfolio.marginals))

    @cached_property
    def moments(self) -> list[Moments]:
        """Of each risk. A correlation needs them."""
        known = [moments(marginal) for marginal in self.marginals]
        for name, each in zip("xy", known, strict=False):
            is_positive = each.has_variance and each.variance > each.variance_error
            if isinstance(self.measure, StandardProduct) and not is_positive:
                raise InputError(
                    f"{name} has no correlation: its variance is 0, infinite or unknown. Pass one "
                    "of SciPy's families with a finite variance, a bounded law or a sample."
                )
        return known

    @cached_property
    def fallback_moments(self) -> list[Moments]:
        """Those of each group, if nothing but its moments bounds the tail of some term."""
        terms = () if self.is_logarithmic else self.portfolio.marginals
        return [moments(law) for law in terms] if any(map(_lacks_far_tail, terms)) else []

    @cached_property
    def as_premium(self) -> MeanQuestion:
        """A question about the same total, for the witnesses that make it constant."""
        return MeanQuestion(Quantity.MIN_EXPECTATION, StopLoss(0), self.marginals, self.psi)

    @cached_property
    def pole(self) -> Pole | None:
        """For discrete risks, the tuples at an end of the total where the curve is infinite."""
        atoms = self.as_premium.atoms
        if self.is_logarithmic or not atoms:
            return None
        return Pole.of(self.curve, atoms, self.transforms)

    @cached_property
    def on_tuples(self) -> MeanQuestion:
        """For discrete risks, the least mean of the curve as a function of all the risks. At a
        pole, the function is only a lower bound."""

        def payoff(x: Floats) -> Floats:
            if self.is_logarithmic:
                return _product(x)
            terms = np.array([t(row) for t, row in zip(self.transforms, x, strict=True)])
            values = self.curve(terms.sum(axis=0))
            if self.pole is None:
                return values
            return np.where(self.pole.departures(terms) > 0, values, self.pole.stand_in)

        return MeanQuestion(Quantity.MIN_EXPECTATION, payoff, self.marginals, Named("sum"), True)


def _total(values: Floats, counts: Ints) -> float:
    """Of the decimals that they mean. g can be so steep at an end that the last digit matters."""
    if not np.isfinite(values).all():
        return float(values[~np.isfinite(values)][0])
    return float(sum(k * meant(x) for x, k in zip(values.tolist(), counts.tolist(), strict=True)))


def _lacks_far_tail(law: Marginal) -> bool:
    if law.known is not None or not isinstance(law, Distribution):
        return False
    ends = zip((-1, 1), law.support, strict=True)
    return any(math.isinf(end) and law.integrals.far(side) is None for side, end in ends)


def _product(factors: Floats) -> Floats:
    """Along the first axis. The exponents are kept apart, so that no part underflows on the way."""
    mantissas, exponents = np.frexp(factors)
    product, power = mantissas[0], exponents.sum(axis=0)
    for mantissa in mantissas[1:]:
        product, shift = np.frexp(product * mantissa)
        power = power + shift
    return np.asarray(np.ldexp(product, power))


def _is_whole(marginal: Marginal) -> bool:
    if isinstance(marginal, WithZero):
        return _is_whole(marginal.severity)
    if isinstance(marginal, Atoms):
        return bool((marginal.values % 1 == 0).all() and np.abs(marginal.support).max() < 1e12)
    return isinstance(marginal, Counts)

"""The Gaussian and Student copulas of two risks."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.arguments import as_number
from lpbounds.model.dependence.copula import Copula, in_blocks
from lpbounds.model.risks.conversion import as_numbers
from lpbounds.numerics.arrays import Floats

# How far rounding can leave a computed correlation matrix from symmetry and a unit diagonal.
MATRIX_ROUNDING = 1e-14
# These stand in for a score of 0, which has no sign, and for an infinite one.
_TINY_SCORE, _HUGE_SCORE = 1e-100, 1e150
# Student's wedge integrand is analytic and at most about 1 within pi / 4 of the real line. On
# panels of this length, the error of this Gauss-Legendre rule is then below 1e-15.
_PANEL, _NODES = 1.5, 20
_NEGLIGIBLE_MASS = 1e-17
# Up to this correlation, Mehler's series has at most 750 terms and is quicker than the wedges.
_MOST_SERIES_RHO = 0.95
# It keeps every term of every rank, which stays within the memory budget for so many ranks.
_MOST_SERIES_RANKS = 2**17
_ONLY_PAIRS = (
    "For more, its distribution function cannot be evaluated as accurately as the proofs need. "
    "Give pairs as Joint, or use Clayton, Gumbel or Frank. Or simulate the group, and give its "
    "columns as the risks, with AsObserved"
)


def _off_diagonal(name: str, matrix: object) -> float:
    cells = as_numbers(matrix, f"{name}: rho")
    if cells.ndim == 2 and cells.shape[0] == cells.shape[1] > 2:
        raise InputError(f"{name} is a copula of two risks, not of {len(cells)}. {_ONLY_PAIRS}.")
    if cells.shape != (2, 2) or not np.allclose(
        cells, [[1, cells[1, 0]], [cells[1, 0], 1]], rtol=0, atol=MATRIX_ROUNDING
    ):
        raise InputError(f"{name}: rho must be a number, or the correlation matrix of two risks.")
    return float(cells[1, 0])


@dataclass(frozen=True)
class _Elliptical(Copula):
    """The scores, which are the quantiles of the ranks, are a linear image of a spherical law."""

    rho: float

    def __post_init__(self) -> None:
        name = type(self).__name__
        if isinstance(self.rho, list | tuple) or len(getattr(self.rho, "shape", ())):
            object.__setattr__(self, "rho", _off_diagonal(name, self.rho))
        if not -1 < (rho := as_number(f"{name}: rho", self.rho)) < 1:
            raise InputError(
                f"{name}: rho must lie between -1 and 1, not at {rho:g}. For the two ends, use "
                "Countermonotonic or Comonotonic."
            )
        object.__setattr__(self, "rho", rho)
        # A conditional divides the scores' rounding errors by the spread.
        object.__setattr__(self, "_conditional_error", Copula._conditional_error / self._spread)

    @property
    def _spread(self) -> float:
        return math.sqrt((1 - self.rho) * (1 + self.rho))

    @abstractmethod
    def _depth(self, tail: Floats) -> Floats:
        """The score that is exceeded with this probability, which is at most 1/2."""

    @abstractmethod
    def _wedge(self, h: Floats, slope: Floats) -> Floats:
        """P(X > |h|, 0 < Y < slope X) for the spherical law, with the sign of the slope."""

    def _fits(self, dim: int) -> bool:
        return dim == 2

    def _require(self, dim: int) -> None:
        if dim > 2:
            raise InputError(f"{self!r} is not a copula of {dim} risks, but of two. {_ONLY_PAIRS}.")
        super()._require(dim)

    def _scores(self, u: Floats) -> Floats:
        depth = np.clip(self._depth(np.minimum(u, 1 - u)), _TINY_SCORE, _HUGE_SCORE)
        return np.where(u < 0.5, -depth, depth)

    def _residual(self, y: Floats, x: Floats) -> Floats:
        """(y - rho x) / spread, without cancellation when rho is close to 1 or -1."""
        nearest = round(self.rho)
        return ((y - nearest * x) + (nearest - self.rho) * x) / self._spread

    def _cdf(self, u: Floats) -> Floats:
        """Owen's (1956) division of an orthant into wedges holds for every spherical law."""
        # A copula moves by no more than its arguments do, so the clip is far within the error.
        u = np.clip(u, _NEGLIGIBLE_MASS, 1 - 2**-53)
        x, y = self._scores(u)
        wedges = self._wedge(x, self._residual(y, x) / x) + self._wedge(y, self._residual(x, y) / y)
        return (u.sum(axis=0) - ((x < 0) != (y < 0))) / 2 - wedges


@dataclass(frozen=True)
class Gaussian(_Elliptical):
    """The copula of two normal risks with the correlation rho.

    Examples
    --------
    >>> Gaussian(0.5).cdf([0.5, 0.5]).round(6).item()
    0.333333
    """

    # The conditional is Phi((y - rho x) / spread), which is monotone in x.
    _is_monotone = True

    def _depth(self, tail: Floats) -> Floats:
        from scipy import special

        return -special.ndtri(tail)

    def _wedge(self, h: Floats, slope: Floats) -> Floats:
        from scipy import special

        return special.owens_t(h, slope)

    def _cdf_on_grid(self, axes: Sequence[Floats]) -> Floats:
        """Mehler's series: C(u, v) = u v + the sum over k >= 1 of rho^k g_k(x) g_k(y) / k.

        Here g_k is the normal density times the orthonormal Hermite polynomial of degree k - 1.
        It is below 0.44 in size by Cramér's inequality, so the terms left out are negligible.
        """
        if not 0 < abs(self.rho) <= _MOST_SERIES_RHO or sum(map(len, axes)) > _MOST_SERIES_RANKS:
            return super()._cdf_on_grid(axes)
        terms = math.ceil(math.log(_NEGLIGIBLE_MASS) / math.log(abs(self.rho)))
        x, orders = self._scores(np.concatenate(axes)), np.arange(1, terms + 1)
        g = np.zeros((terms + 1, len(x)))
        g[1] = np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
        for k in range(1, terms):
            g[k + 1] = (x * g[k] - math.sqrt(k - 1) * g[k - 1]) / math.sqrt(k)
        first, second = np.split(g[1:], [len(axes[0])], axis=1)
        return np.multiply.outer(*axes) + (first.T * (self.rho**orders / orders)) @ second

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        from scipy import special

        return special.ndtr(self._residual(self._scores(v), self._scores(u)))


@dataclass(frozen=True)
class Student(_Elliptical):
    """The copula of Student's bivariate t law, with df degrees of freedom, whole or not.

    Examples
    --------
    >>> Student(0.5, 2.5).cdf([0.01, 0.01]).round(8).item()
    0.00358544
    """

    df: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= (df := as_number("Student: df", self.df)) <= 1e6:
            raise InputError(f"Student: df must be from 1 to 1e6, not {df:g}.")
        object.__setattr__(self, "df", df)

    def _depth(self, tail: Floats) -> Floats:
        """By the beta law of w = df / (df + x^2), inverted for the smaller of w and 1 - w."""
        from scipy import special

        # Grids repeat their coordinates, and an inversion is dear.
        mass, places = np.unique(2 * tail.ravel(), return_inverse=True)
        far = mass < special.betainc(self.df / 2, 0.5, 0.5)
        w = special.betaincinv(self.df / 2, 0.5, mass[far])
        rest = special.betainccinv(0.5, self.df / 2, mass[~far])
        with np.errstate(divide="ignore", over="ignore"):
            odds = np.concatenate([(1 - w) / w, rest / (1 - rest)])
        return np.sqrt(self.df * odds)[places].reshape(tail.shape)

    def _beyond(self, radius: Floats) -> Floats:
        """The probability that the spherical law lies outside this radius."""
        return np.exp(-self.df / 2 * np.log1p(radius**2 / self.df))

    def _wedge(self, h: Floats, slope: Floats) -> Floats:
        """The integral of beyond(h cosh t) / cosh t from 0 to asinh(slope), over 2 pi."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)

        def integral(columns: Floats) -> Floats:
            depths, ends = columns
            total, rows, start = np.zeros(len(ends)), np.arange(len(ends)), 0.0
            while len(rows):
                half = np.minimum(ends[rows] - start, _PANEL) / 2
                cosh = np.cosh(start + half[:, None] * (nodes + 1))
                values = self._beyond(depths[rows, None] * cosh) / cosh
                total[rows] += half * (values @ weights)
                start += _PANEL
                # What remains of the integral is at most twice the integrand.
                rows = rows[(ends[rows] > start) & (values[:, -1] > _NEGLIGIBLE_MASS)]
            return total

        area = in_blocks(integral, np.array([h, np.arcsinh(np.abs(slope))]))
        return np.sign(slope) * area / (2 * np.pi)

    def _at_scores(self, y: Floats, x: Floats) -> Floats:
        from scipy import special

        scale = np.hypot(math.sqrt(self.df), x) / math.sqrt(self.df + 1)
        return special.stdtr(self.df + 1, self._residual(y, x) / scale)

    def _conditional(self, v: Floats, u: Floats, first: bool) -> Floats:
        return self._at_scores(self._scores(v), self._scores(u))

    def _conditional_bound(
        self, v: Floats, low: Floats, high: Floats, first: bool, side: int
    ) -> Floats:
        """As a function of x, (y - rho x) / sqrt(df + x^2) turns only at x = -rho df / y."""
        # A score must stay far from its stand-in, so a level too small to matter moves outward.
        v = np.where((v > 0) & (v < _NEGLIGIBLE_MASS), _NEGLIGIBLE_MASS * (side > 0), v)
        y, ends = self._scores(v), (self._scores(low), self._scores(high))
        turn = np.clip(-self.rho * self.df / y, *ends)
        values = np.broadcast_arrays(*(side * self._at_scores(y, x) for x in (*ends, turn)))
        extreme = np.where((v <= 0) | (v >= 1), side * v, np.max(values, axis=0))
        return side * (extreme + self._conditional_error)

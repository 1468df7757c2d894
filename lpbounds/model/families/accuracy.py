"""The error that is allowed for in the tails of SciPy's own families, and where they are refused.

The allowances lie well above the errors that a comparison with mpmath finds, out to extreme shapes.
"""

import math

from lpbounds.errors import InputError
from lpbounds.model.families import stable
from lpbounds.model.families.scipy_types import Shapes
from lpbounds.model.families.summed import MOST_TERMS, hypergeometric_range
from lpbounds.model.marginals.distribution import NUMERICAL, SUMMED, Accuracy
from lpbounds.model.marginals.marginal import ABSOLUTE_ERROR, RELATIVE_ERROR
from lpbounds.numerics.arrays import EPS

# Their distribution functions come from quadrature or from an asymptotic series.
NUMERICAL_FAMILIES = frozenset({
    "gausshyper", "genhyperbolic", "geninvgauss", "kstwo", "levy_stable", "nchypergeom_wallenius",
    "norminvgauss", "studentized_range", "vonmises", "vonmises_line",
})  # fmt: skip
# Where SciPy changes to an approximation with about five digits.
_APPROXIMATED = 1e-5
# With a larger error than this, brackets would be too wide to be of use.
_MOST_ERROR = 1e-4
# Up to here, a binomial tail is within 1e-7 of its Edgeworth series, eight deviations out.
_MOST_TRIALS = 1e15
# Each point of betanbinom's tail takes n terms.
_MOST_SUCCESSES = 100_000


def accuracy_of(name: str, shapes: Shapes, label: str) -> Accuracy:
    """Raises InputError where no accurate evaluation is known."""
    floor = NUMERICAL.absolute if name in NUMERICAL_FAMILIES else ABSOLUTE_ERROR
    relative, absolute = _relative(name, shapes), _absolute(name, shapes)
    limit = _broken_limit(name, shapes)
    if limit is None and max(relative, absolute) <= _MOST_ERROR:
        return Accuracy(max(relative, RELATIVE_ERROR), max(absolute, floor))
    raise InputError(
        f"{label} cannot be evaluated accurately enough for a proof: it needs "
        f"{limit or 'less extreme shapes'}. Pass the law that it is close to, or a sample."
    )


def _broken_limit(name: str, shapes: Shapes) -> str | None:
    if _terms(name, shapes) > MOST_TERMS:
        return f"to have at most {MOST_TERMS:,} values that matter"
    match name, shapes:
        case "betanbinom", (n, _, _) if n > _MOST_SUCCESSES:
            return f"n of at most {_MOST_SUCCESSES:,}"
        case "levy_stable", (1, beta) if 0 < abs(beta) < stable.LEAST_GAP:
            return f"beta to be 0, or at least {stable.LEAST_GAP} from it, if alpha is 1"
        case "levy_stable", (alpha, _) if 0 < abs(alpha - 1) < stable.LEAST_GAP:
            return f"alpha to be 1, or at least {stable.LEAST_GAP} from it"
    return None


def _terms(name: str, shapes: Shapes) -> float:
    """The length of the family's table of ratios, if it has one."""
    match name, shapes:
        case ("betabinom", (n, _, _)) | ("nhypergeom", (_, n, _)):
            return float(n)
        case "hypergeom" | "nchypergeom_fisher", _:
            low, high = hypergeometric_range(*shapes)
            return high - low
    return 0.0


def _relative(name: str, shapes: Shapes) -> float:
    match name, shapes:
        case "beta" | "betaprime" | "jf_skew_t" | "rdist", _:
            return _of_incomplete_beta(min(shapes), max(shapes))
        case "binom", (n, p):
            error = _of_incomplete_beta(n * min(p, 1 - p), n)
            return min(error, _MOST_ERROR) if n <= _MOST_TRIALS else error
        case "nbinom", (n, p):  # The other shape is the count, which matters up to 40 means.
            mean = (n + 1) * (1 - p) / p
            return _of_incomplete_beta(min(n, mean), max(n, 40 * mean))
        case "f" | "ncf", (dfn, dfd, *_):
            return _of_incomplete_beta(min(dfn, dfd), max(dfn, dfd))
    return 4 * EPS * _terms(name, shapes)


def _of_incomplete_beta(smaller: float, larger: float) -> float:
    """Boost loses a rounding for each unit of a whole shape below 2^31, or of two large ones."""
    return 2 * EPS * max(min(larger, 2.0**31), smaller)


def _absolute(name: str, shapes: Shapes) -> float:
    match name, shapes:
        case "argus" | "tukeylambda", (shape,):
            # Tukey's law is found by bisection, and taken to be logistic for a shape below 1e-4.
            return 2e-14 + abs(shape) * (name == "tukeylambda" and abs(shape) < 1e-4)
        case "betanbinom", (n, a, b):
            return max(8 * EPS * (n + a) * math.log(2 + n + a + b), SUMMED.absolute)
        case "gausshyper", (a, b, _, _) if a + b > 40:
            return _APPROXIMATED
        case "genexpon", (a, b, c) if b > 100 * max(a, c):
            return 16 * EPS * min(b / a, math.sqrt(b / c))
        case "ksone", (n,) if n > 1e6:
            return NUMERICAL.absolute
        case "kstwo", (n,) if n > 140:
            return _APPROXIMATED
        case "nchypergeom_wallenius", (total, *_) if total > 1e6:
            return _APPROXIMATED
        case "nct", (df, nc) if df > 100 or abs(nc) > 10:
            return 1e-12 + EPS * (16 * nc * nc + (df if df < math.inf else 0))
        case "rel_breitwigner", (rho,) if rho > 1e4:
            return 4 * EPS * rho
        case "rice", (b,) if b > 10:
            return 16 * EPS * b
        case "skellam", (up, down) if up + down > 100:
            return 16 * EPS * math.sqrt(up + down)
        case "truncnorm", (a, b) if b - a < 0.5:
            return 8 * EPS * (1 + abs(a)) / (b - a)
        case "vonmises" | "vonmises_line", (kappa,) if kappa >= 50:
            return _APPROXIMATED
        # Their cdf is 1 - sf, which matters only if the first atom is light.
        case "yulesimon" | "zipf", (a,) if a - (name == "zipf") < 0.01:
            return SUMMED.absolute
        case "zipfian", (a, n) if a < 1.01 and n > 1e4:
            return SUMMED.absolute
    return 0.0

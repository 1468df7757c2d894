"""The public questions."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, TypedDict, TypeVar, Unpack, cast

from numpy.typing import ArrayLike

from lpbounds.bracket import Bracket
from lpbounds.model.aggregates.curves import Concave, Convex
from lpbounds.model.aggregates.psi import Psi
from lpbounds.model.arguments import checked_level
from lpbounds.model.dependence.facts import Fact
from lpbounds.model.risks.conversion import Risks
from lpbounds.names import names_of
from lpbounds.questions.asking import question_for
from lpbounds.questions.expectations import ExpectationQuestion, Product, StandardProduct
from lpbounds.questions.means import StopLoss
from lpbounds.questions.quantity import Quantity
from lpbounds.screening.data_warnings import warn_about_data
from lpbounds.solve.answer import solved
from lpbounds.solve.settings import Interrupted, Settings


class Combining(TypedDict, total=False):
    """The keywords that are part of the question."""

    psi: Psi
    given: Sequence[Fact] | None


class Precision(TypedDict, total=False):
    """The keywords that say how narrow a bracket is wanted, and how to search for it."""

    rtol: float
    atol: float | None
    time_limit: float | None
    grid: int | None
    method: Literal["auto", "dense", "columns"]
    seed: int


class Options(Combining, Precision, total=False):
    """The keywords that every question takes."""

    progress: Callable[[float, float], None] | None


_RISKS = """Parameters
----------
risks : sequence, mapping or DataFrame
    Each a SciPy distribution, a quantile function, an array of observations, a `Discrete` or
    a `ZeroInflated`. The bracket keeps the names of a mapping's or a DataFrame's risks.
"""
_SHARED = """Other Parameters
----------------
psi : str or aggregate, default 'sum'
    How the risks combine: 'sum', 'product', 'ratio', 'max', 'min', or a `WeightedSum`, `Layers`
    or `Monotone`.
given : list of facts, optional
    What is known of the dependence: `CorrelationMatrix`, `Correlation`, `VarianceAtMost`,
    `AsObserved`, `Joint`, `CopulaAtLeast`, `CopulaAtMost` or `SurvivalCopulaAtLeast`. Not with
    `grid` or `method`.
rtol : float, default 1e-3
    Refine until the width is within this, relative to the value. For a probability p it is
    relative to min(p, 1 - p).
atol : float, optional
    A width that is enough whatever the value. By default, 1e-9 of the problem's own scale, and up
    to 1e-6 of it for the least mean of a `Convex` function or the largest of a `Concave` one.
time_limit : float or None, default 60
    Seconds. When they run out, the bracket is valid but wide, and a warning says so.
grid : int, optional
    Do not refine: solve the two LPs on this many quantiles, which for a VaR all lie in the tail.
method : {'auto', 'dense', 'columns'}
    'dense' solves the LP with all its variables, and 'columns' by column generation.
seed : int, default 0
    The same call gives the same bracket, unless time runs out.
progress : callable, optional
    Called with the lower and the upper end whenever one improves.

Returns
-------
Bracket

Examples
"""
_F = TypeVar("_F", bound=Callable[..., Bracket])


def _documented(function: _F) -> _F:
    """Adds what all questions share: their first parameter, and their keywords."""
    text = (inspect.getdoc(function) or "").replace("Parameters\n----------\n", _RISKS, 1)
    function.__doc__ = text.replace("Examples\n", _SHARED, 1)
    return function


def require_known(function: str, options: Iterable[str]) -> None:
    if unknown := set(options) - set(Options.__annotations__):
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown.pop()!r}")


def settings_of(options: Precision) -> Settings:
    """The options that concern the search, and not the question."""
    search = {key: x for key, x in options.items() if key not in Combining.__annotations__}
    return Settings(**cast(Precision, search))


def _ask(
    quantity: str, risks: Risks, argument: object, options: Options, vectorized: bool | None = None
) -> Bracket:
    require_known(quantity, options)
    settings, psi, given = settings_of(options), options.get("psi", "sum"), options.get("given")
    question = question_for(quantity, risks, argument, psi, given, vectorized)
    warn_about_data(risks, checked_level(argument) if question.quantity.takes_level else None)
    try:
        bracket = solved(question, replace(settings, compares=True))
        if given and question.plain is question:
            bracket = replace(bracket, without_facts=bracket)  # The facts rule nothing out.
        return bracket._named(names_of(risks))
    except Interrupted as stop:
        stop.bracket = stop.bracket._named(names_of(risks))
        raise


@_documented
def min_prob_below(risks: Risks, s: ArrayLike, **options: Unpack[Options]) -> Bracket:
    """inf P(psi < s) over all couplings: the m(s) of Embrechts and Puccetti (2006).

    Parameters
    ----------
    s : float or array_like
        The threshold. For vector risks it is a vector, and the inequality is in every component.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 0.872917 in lpb.min_prob_below([stats.lomax(1.5)] * 3, 20)
    True
    """
    return _ask("min_prob_below", risks, s, options)


@_documented
def max_prob_below(risks: Risks, s: ArrayLike, **options: Unpack[Options]) -> Bracket:
    """sup P(psi <= s) over all couplings.

    Parameters
    ----------
    s : float or array_like
        The threshold. For vector risks it is a vector, and the inequality is in every component.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 0.4 in lpb.max_prob_below([stats.uniform()] * 3, 0.6)
    True
    """
    return _ask("max_prob_below", risks, s, options)


@_documented
def max_prob_above(risks: Risks, s: ArrayLike, **options: Unpack[Options]) -> Bracket:
    """sup P(psi >= s) over all couplings.

    Parameters
    ----------
    s : float or array_like
        The threshold. For vector risks it is a vector, and the inequality is in every component.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 3 / 16 in lpb.max_prob_above([stats.lomax(2)] * 3, 3, psi="max")
    True
    """
    return _ask("max_prob_above", risks, s, options)


@_documented
def min_prob_above(risks: Risks, s: ArrayLike, **options: Unpack[Options]) -> Bracket:
    """inf P(psi > s) over all couplings.

    Parameters
    ----------
    s : float or array_like
        The threshold. For vector risks it is a vector, and the inequality is in every component.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 0.6 in lpb.min_prob_above([stats.uniform()] * 3, 0.6)
    True
    """
    return _ask("min_prob_above", risks, s, options)


@_documented
def worst_var(risks: Risks, level: float, **options: Unpack[Options]) -> Bracket:
    """The largest VaR over all couplings, where VaR = inf{x : P(psi <= x) >= level}.

    Parameters
    ----------
    level : float
        Strictly between 0 and 1.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 141.666295 in lpb.worst_var([stats.lomax(2)] * 8, 0.99)
    True
    """
    return _ask("worst_var", risks, level, options)


@_documented
def best_var(risks: Risks, level: float, **options: Unpack[Options]) -> Bracket:
    """The least VaR over all couplings, where VaR = inf{x : P(psi <= x) >= level}.

    Parameters
    ----------
    level : float
        Strictly between 0 and 1.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 9 in lpb.best_var([stats.lomax(2)] * 8, 0.99)
    True
    """
    return _ask("best_var", risks, level, options)


@_documented
def worst_tvar(risks: Risks, level: float, **options: Unpack[Options]) -> Bracket:
    """The largest TVaR over all couplings: the mean of the VaRs above the level.

    It is the sum of the risks' own TVaRs, and infinite if one has an infinite mean. psi must be
    a sum, a `WeightedSum` or `Layers`, and there is no `grid`.

    Parameters
    ----------
    level : float
        Strictly between 0 and 1.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 57 in lpb.worst_tvar([stats.lomax(2)] * 3, 0.99)
    True
    """
    return _ask("worst_tvar", risks, level, options)


@_documented
def best_tvar(risks: Risks, level: float, **options: Unpack[Options]) -> Bracket:
    """The least TVaR over all couplings: the mean of the VaRs above the level.

    psi must be a sum, a `WeightedSum` or `Layers`, and there is no `grid`.

    Parameters
    ----------
    level : float
        Strictly between 0 and 1.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 1.5 in lpb.best_tvar([stats.uniform()] * 3, 0.9)
    True
    """
    return _ask("best_tvar", risks, level, options)


@_documented
def min_expectation(
    risks: Risks,
    f: StopLoss | Convex | Concave | Product | Callable[..., object],
    *,
    vectorized: bool | None = None,
    **options: Unpack[Options],
) -> Bracket:
    """inf E f(X) over all couplings. There is no `grid`.

    Parameters
    ----------
    f : StopLoss, Convex, Concave, Product or callable
        A function of the total, or the product, for any risks. Or, for discrete risks with at most
        4,000,000 tuples of values, any function ``f(x1, ..., xn)`` or ``f(x)``.
    vectorized : bool, optional
        Whether f takes arrays of points, as for `Monotone`.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 0.5 in lpb.min_expectation([stats.uniform()] * 3, lpb.StopLoss(1))
    True
    """
    return _ask("min_expectation", risks, f, options, vectorized)


@_documented
def max_expectation(
    risks: Risks,
    f: StopLoss | Convex | Concave | Product | Callable[..., object],
    *,
    vectorized: bool | None = None,
    **options: Unpack[Options],
) -> Bracket:
    """sup E f(X) over all couplings. There is no `grid`.

    Parameters
    ----------
    f : StopLoss, Convex, Concave, Product or callable
        A function of the total, or the product, for any risks. Or, for discrete risks with at most
        4,000,000 tuples of values, any function ``f(x1, ..., xn)`` or ``f(x)``.
    vectorized : bool, optional
        Whether f takes arrays of points, as for `Monotone`.

    Examples
    --------
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> 2 in lpb.max_expectation([stats.randint(1, 3), [0, 2]], lambda x, y: x * y)
    True
    """
    return _ask("max_expectation", risks, f, options, vectorized)


def correlation_range(
    x: object, y: object, **options: Unpack[Precision]
) -> tuple[Bracket, Bracket]:
    """The least and the largest correlation that two risks can have. All between are attained.

    Parameters
    ----------
    x, y : risk
        As in `worst_var`. Each needs a finite variance that is not 0.
    **options
        `rtol`, `atol` and `time_limit`, as in `worst_var`. The time is for both brackets together.

    Examples
    --------
    >>> import math
    >>> import lpbounds as lpb
    >>> from scipy import stats
    >>> least, largest = lpb.correlation_range(stats.expon(), stats.expon())
    >>> 1 - math.pi**2 / 6 in least, 1 in largest
    (True, True)
    """
    require_known("correlation_range", options)
    settings, risks = settings_of(options), [x, y]
    psi, given = options.get("psi", "sum"), options.get("given")
    question = question_for("min_expectation", risks, StandardProduct(), psi, given)
    assert isinstance(question, ExpectationQuestion)
    half = None if settings.time_limit is None else settings.time_limit / 2
    least = solved(question, replace(settings, time_limit=half))
    return least, solved(replace(question, quantity=Quantity.MAX_EXPECTATION), settings)


# The questions that take a level or a threshold.
BY_QUANTITY: dict[Quantity, Callable[..., Bracket]] = {
    Quantity.WORST_VAR: worst_var,
    Quantity.BEST_VAR: best_var,
    Quantity.WORST_TVAR: worst_tvar,
    Quantity.BEST_TVAR: best_tvar,
    Quantity.MIN_PROB_BELOW: min_prob_below,
    Quantity.MAX_PROB_BELOW: max_prob_below,
    Quantity.MIN_PROB_ABOVE: min_prob_above,
    Quantity.MAX_PROB_ABOVE: max_prob_above,
}

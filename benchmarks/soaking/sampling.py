"""Do a coupling's scenarios have the true marginals, meet the facts and reach the inner end?

Each function yields its complaints.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import stats

from .cases import EVENTS, VARS, Case
from .facts import Fact
from .risks import Finite, Law

SIZE = 10_000
# The chance that one comparison fails by bad luck. A case makes fewer than a thousand of them.
FALSE_ALARM = 1e-10
# Hoeffding's bound for a mean in [0, 1], and Massart's for a whole distribution function.
NOISE = math.sqrt(math.log(2 / FALSE_ALARM) / (2 * SIZE))
# The share of its size by which a scenario may be off: more than the rounding of a float32.
ROUNDING = 2e-7
LEVELS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)


def complaints(case: Case, scenarios: np.ndarray, inner: float | None) -> Iterator[str]:
    components = (len(case.argument),) if case.is_vector else ()
    if scenarios.shape != (SIZE, len(case.risks), *components) or np.isnan(scenarios).any():
        yield f"the scenarios have the shape {scenarios.shape}, or hold NaN"
        return
    for i, risk in enumerate(case.risks):
        laws = [risk.component(k) for k in range(*components)] if components else [risk]
        for law, draws in zip(laws, scenarios[:, i].reshape(SIZE, -1).T, strict=True):
            yield from (f"risk {i} {problem}" for problem in _marginal(law, draws))
    for fact in case.facts:
        check = _orthants if fact.kind not in ("Correlation", "VarianceAtMost") else _moments
        yield from (f"{fact.kind} fails: {problem}" for problem in check(case, fact, scenarios))
    if inner is not None and math.isfinite(inner):
        yield from _reach(case, scenarios, inner)


def _marginal(law: Finite | Law, draws: np.ndarray) -> Iterator[str]:
    ordered = np.sort(draws)
    x = ordered[np.linspace(0, SIZE - 1, 101).astype(int)]
    x = x[np.isfinite(x)]
    slack = ROUNDING * abs(x)
    too_many = np.searchsorted(ordered, x, "right") / SIZE - law.cdf(x + slack)
    too_few = law.cdf(np.nextafter(x - slack, -np.inf)) - np.searchsorted(ordered, x) / SIZE
    if (gap := max(too_many.max(), too_few.max())) > NOISE:
        yield f"has a distribution function that is off by {gap:.3f}"
    if isinstance(law, Finite):
        values = np.array(law.numbers, dtype=float)
        if not np.isclose(np.unique(draws)[:, None], values, ROUNDING, 0).any(axis=1).all():
            yield "takes a value that it does not have"


def _orthants(case: Case, fact: Fact, scenarios: np.ndarray) -> Iterator[str]:
    indices = list(fact.indices or range(len(case.risks)))
    risks, draws = [case.risks[i] for i in indices], scenarios[:, indices]
    rng = np.random.default_rng(0)
    for levels in rng.choice(LEVELS, (12, len(indices))):
        corner = np.array([np.quantile(x, u) for x, u in zip(draws.T, levels, strict=True)])
        corner += 2 * ROUNDING * abs(corner)
        u = [Fraction(min(float(risk.cdf(x)), 1)) for risk, x in zip(risks, corner, strict=True)]
        inside = draws <= corner
        if fact.kind == "SurvivalCopulaAtLeast":
            inside, u = ~inside, [1 - level for level in u]
        if fact.copula:
            stated = float(fact.copula.cdf(u)[0])
        else:
            counts = [sum(v <= x for v in r.atoms) for r, x in zip(risks, corner, strict=True)]
            stated = float(fact.table[tuple(map(slice, counts))].sum())
        gap = inside.all(axis=1).mean() - stated
        if (fact.bounds_below and gap < -NOISE) or (fact.bounds_above and gap > NOISE):
            yield f"an orthant at {corner.tolist()} is off by {gap:.3f}"


def _moments(case: Case, fact: Fact, scenarios: np.ndarray) -> Iterator[str]:
    """Only bounded risks are checked, since Hoeffding's bound needs a range."""
    indices = list(fact.indices or range(len(case.risks)))
    risks = [case.risks[i] for i in indices]
    ends = np.array([risk.support for risk in risks])
    if not np.isfinite(ends).all():
        return
    means = np.array([float(risk.mean) for risk in risks])
    centred = scenarios[:, indices] - means
    reach = abs(ends - means[:, None]).max(axis=1) + ROUNDING * abs(ends).max(axis=1) / NOISE
    if fact.kind == "VarianceAtMost":
        seen, noise = np.mean(centred.sum(axis=1) ** 2), 2 * NOISE * reach.sum() ** 2
        low, high = 0, fact.numbers[0]
    else:
        seen, noise = centred.prod(axis=1).mean(), 3 * NOISE * reach.prod()
        low, high = (r * math.sqrt(risks[0].variance * risks[1].variance) for r in fact.numbers)
    if not low - noise <= seen <= high + noise:
        yield f"the moment is {seen:.6g}, outside [{float(low):.6g}, {float(high):.6g}]"


def _reach(case: Case, scenarios: np.ndarray, inner: float) -> Iterator[str]:
    totals = case.psi.totals(scenarios, case.risks)
    size = np.where(np.isfinite(totals), abs(totals), 0) * len(case.risks)
    if case.psi.name not in ("product", "ratio"):
        size += sum(
            abs(float(case.psi.weight(i)) * scenarios[:, i]) for i in range(len(case.risks))
        )
    # Rounding is given the benefit of the doubt, in the direction that the coupling seeks.
    upward = case.is_maximum != case.question.endswith("below")
    totals = totals + (ROUNDING if upward else -ROUNDING) * size
    if case.question in EVENTS:
        hits = case.in_event(totals, np.array(case.argument, dtype=float))
        successes, chance = (hits, inner) if case.is_maximum else (~hits, 1 - inner)
    elif case.question in VARS:
        successes = totals >= inner if case.is_maximum else totals <= inner
        chance = float(1 - case.argument if case.is_maximum else case.argument)
    else:
        yield from _reach_mean(case, totals, inner)
        return
    # A probability near 1 is itself rounded.
    if stats.binom.cdf(successes.sum(), SIZE, chance * (1 - ROUNDING)) < FALSE_ALARM:
        yield f"a share {successes.mean()} of the scenarios reach the inner end, not {chance:.6g}"


def _reach_mean(case: Case, totals: np.ndarray, inner: float) -> Iterator[str]:
    """The true quantile at u is at least the sample's at u - NOISE, which bounds a mean below.

    An upper bound needs the top of the range, so a maximum is left to the other oracles.
    """
    if case.is_maximum or case.argument is None:
        return
    if case.has_level:
        first, last = (math.floor((float(u) - NOISE) * SIZE) - 1 for u in (case.argument, 1))
        if first < 0:
            return
        least = np.sort(totals)[first:last].mean()
    else:
        excess = np.sort(np.maximum(totals - float(case.argument), 0))
        least = excess[: math.floor((1 - NOISE) * SIZE)].sum() / SIZE
    if least > inner + ROUNDING * abs(inner):
        yield f"the scenarios give at least {least:.6g}, above the inner end"

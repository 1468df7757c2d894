"""Draw cases. Each kind is a function of a random generator, listed in `KINDS`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from random import Random

import numpy as np

from . import (
    drawing_chains,
    drawing_expectations,
    drawing_facts,
    drawing_groups,
    drawing_risks,
    functions,
    many_risks,
)
from .aggregates import Aggregate
from .cases import EVENTS, EXPECTATIONS, TVARS, VARS, Case
from .decimals import is_plain_probability, read, rounded, written
from .drawing_risks import ANY, SHORT, SMALL, continuous, finite
from .facts import Fact
from .risks import Finite, Law, Risk, Value, Vector

TAIL_QUESTIONS = (*EVENTS, *VARS, *VARS)
LEVELS = ("0.05", "0.5", "0.75", "0.9", "0.95", "0.99", "0.9999")
WEIGHTS = ("1", "1", "-1", "-1", "0.1", "-0.3", "2.5", "1000", "0")
# Seconds. Most cases end well before the longest limit, and the tiny ones cut a search short.
TIME_LIMITS = (0.3,) * 8 + (0.02, 1e-4)


def finite_sums(rng: Random) -> Case:
    risks = _finite_risks(rng, rng.choice(ANY), rng.choice([1, 2, 2, 3, 3, 4]))
    return _asked(rng, risks, _additive(rng, risks))


def finite_products(rng: Random) -> Case:
    name = rng.choice(["product", "product", "ratio", "ratio", "max", "min"])
    risks = _finite_risks(rng, rng.choice(ANY), 2 if name == "ratio" else rng.randint(1, 4))
    if name in ("product", "ratio"):
        risks = [drawing_risks.one_signed(rng, risk) for risk in risks]
    return _asked(rng, risks, Aggregate(name))


def finite_functions(rng: Random) -> Case:
    risks = _finite_risks(rng, rng.choice(SHORT), rng.randint(2, 3))
    # The manual does not say which float64 a function is handed for a float32.
    risks = [replace(risk, form="array") if risk.form == "float32" else risk for risk in risks]
    psi = Aggregate(rng.choice(functions.RISING + functions.FIRST_RISING + functions.NOT_MONOTONE))
    if psi.name in functions.NOT_MONOTONE or rng.random() < 0.2:
        return Case(rng.choice(EXPECTATIONS), tuple(risks), None, psi, options=_options(rng))
    return _asked(rng, risks, psi)


def finite_facts(rng: Random) -> Case:
    n, palette = rng.choice([2, 2, 3]), rng.choice(SHORT)
    risks = _repeated(rng, n, lambda: finite(rng, palette, most=6 - n, least=2))
    psi = rng.choice([Aggregate(), _additive(rng, risks), Aggregate(rng.choice(["max", "min"]))])
    return _asked(rng, risks, psi, drawing_facts.several(rng, risks))


def finite_vectors(rng: Random) -> Case:
    palette, components = rng.choice(SHORT), rng.choice([2, 2, 3])
    n = rng.randint(2, 3)
    risks = _repeated(rng, n, lambda: drawing_risks.finite_vector(rng, palette, components))
    psi, options = rng.choice([Aggregate(), _weighted(rng, n)]), _options(rng)
    if any(risk.origin for risk in risks):
        # A VectorRisk goes on a lattice, which takes only sums and needs an atol.
        options["atol"] = 0.3
    elif rng.random() < 0.4:
        psi = Aggregate(rng.choice(["max", "min"]))
    threshold = _threshold(rng, risks, psi)
    return Case(rng.choice(list(EVENTS)), tuple(risks), threshold, psi, options=options)


def continuous_sums(rng: Random) -> Case:
    unit, n = drawing_risks.unit(rng), rng.choice([2, 2, 2, 3, 5])
    family = rng.choice([None, None, "uniform"])
    risks = _repeated(rng, n, lambda: continuous(rng, unit, family))
    return _asked(rng, risks, rng.choice([Aggregate(), _weighted(rng, n)]))


def paretos(rng: Random) -> Case:
    risks = [continuous(rng, drawing_risks.unit(rng), "lomax")] * rng.choice([3, 4, 8, 30])
    return Case(rng.choice(VARS), tuple(risks), _level(rng, risks), options=_options(rng))


def known_families(rng: Random) -> Case:
    """Where the mixing theorems apply, or nearly do."""
    families = rng.choice(drawing_risks.KINDRED)
    risks = _repeated(rng, rng.choice([2, 3, 3, 4, 8]), lambda: drawing_risks.known(rng, families))
    sign = rng.choice([1, 1, -1])
    weights = tuple(sign * Fraction(rng.choice(["1", "1", "0.3", "2.5"])) for _ in risks)
    psi = rng.choice([Aggregate(), Aggregate("WeightedSum", weights), _additive(rng, risks)])
    return _asked(rng, risks, psi)


def continuous_aggregates(rng: Random) -> Case:
    name = rng.choice(["max", "min", "product", "ratio", "batch_margin", "arguments_capped"])
    n = rng.randint(2, 5) if name in ("max", "min") else 2
    family = rng.choice(["lognorm", "uniform", "expon"]) if name in ("product", "ratio") else None
    risks = _repeated(rng, n, lambda: continuous(rng, Fraction(1), family))
    if family:
        risks = [replace(risk, loc=abs(risk.loc)) for risk in risks]
    return _asked(rng, risks, Aggregate(name))


def mixed_sums(rng: Random) -> Case:
    risks = _repeated(rng, rng.randint(2, 4), lambda: drawing_risks.any_scalar(rng))
    return _asked(rng, risks, _additive(rng, risks))


def continuous_facts(rng: Random) -> Case:
    n, family = rng.choice([2, 2, 3]), rng.choice([None, "norm", "norm", "uniform"])
    risks = _repeated(rng, n, lambda: replace(continuous(rng, Fraction(1), family), form="frozen"))
    psi = rng.choice([Aggregate(), Aggregate(), _weighted(rng, n)])
    case = _asked(rng, risks, psi, drawing_facts.several(rng, risks))
    return replace(case, options={**case.options, "rtol": 0.1})


def bounded_copulas(rng: Random) -> Case:
    """Three or four continuous risks under one bound on the copula."""
    n, unit = rng.choice([3, 3, 3, 4]), drawing_risks.unit(rng)
    risks = _repeated(rng, n, lambda: continuous(rng, unit))
    facts = (drawing_facts.copula_bound(rng, risks),)
    case = _asked(rng, risks, rng.choice([Aggregate(), _additive(rng, risks)]), facts)
    return replace(case, options={**case.options, "rtol": 0.1})


def bounded_tail_means(rng: Random) -> Case:
    """A TVaR under one bound on the copula. Its first lattices take longer than the usual limit."""
    n, family = rng.choice([2, 3, 3, 3, 4]), rng.choice([None, None, "norm", "uniform"])
    risks = _repeated(rng, n, lambda: continuous(rng, Fraction(1), family))
    psi, facts = (
        rng.choice([Aggregate(), _additive(rng, risks)]),
        drawing_facts.copula_bound(rng, risks),
    )
    options = _options(rng)
    options |= {"rtol": 0.1, "time_limit": 10 * options["time_limit"]}
    return Case(rng.choice(TVARS), tuple(risks), _level(rng, risks), psi, (facts,), options)


def stars(rng: Random) -> Case:
    """Any risk can be the centre, and can stand first or second in a pair."""
    n, unit = rng.choice([3, 4, 4, 5]), drawing_risks.unit(rng)
    risks = _repeated(rng, n, lambda: continuous(rng, unit))
    centre, *leaves = rng.sample(range(n), n)
    facts = tuple(
        Fact("Joint", tuple(rng.sample([centre, j], 2)), drawing_facts.copula(rng, 2))
        for j in leaves
    )
    case = _asked(rng, risks, rng.choice([Aggregate(), _additive(rng, risks)]), facts)
    seconds = 3 * case.options["time_limit"]
    return replace(case, options={**case.options, "rtol": 0.1, "time_limit": seconds})


def pools(rng: Random) -> Case:
    return _asked(rng, *many_risks.pool(rng))


def plain_models(rng: Random) -> Case:
    n, family = rng.choice([4, 6, 12, 30]), rng.choice(["norm", "norm", "uniform", "lognorm", ""])
    if family:
        risks = _repeated(
            rng, n, lambda: replace(continuous(rng, Fraction(1), family), form="frozen")
        )
    else:
        risks = _repeated(rng, n, lambda: finite(rng, SMALL[0], most=4, least=2))
    psi = rng.choice([Aggregate(), Aggregate(), _additive(rng, risks), Aggregate("max")])
    case = _asked(rng, risks, psi, many_risks.plainly_fitted(rng, risks))
    return replace(case, options={**case.options, "rtol": 0.1})


def correlated(rng: Random) -> Case:
    n = rng.choice([3, 5, 9])
    laws = [
        lambda: replace(continuous(rng, Fraction(1), "norm"), form="frozen"),
        lambda: replace(continuous(rng, Fraction(1)), form="frozen"),
        lambda: finite(rng, SMALL[0], most=7, least=5),
    ]
    risks = _repeated(rng, n, rng.choice(laws))
    psi = rng.choice([Aggregate(), Aggregate(), _additive(rng, risks), Aggregate("max")])
    case = _asked(rng, risks, psi, drawing_facts.second_moments(rng, risks))
    return replace(case, options={**case.options, "rtol": 0.1, "time_limit": 2})


def finite_groups(rng: Random) -> Case:
    risks, facts = drawing_groups.finite(rng)
    psi = rng.choice([Aggregate(), _additive(rng, risks), Aggregate(rng.choice(["max", "min"]))])
    return _asked(rng, risks, psi, facts)


def continuous_groups(rng: Random) -> Case:
    risks, facts = drawing_groups.continuous(rng)
    case = _asked(rng, risks, rng.choice([Aggregate(), _additive(rng, risks)]), facts)
    return replace(case, options={**case.options, "rtol": 0.1})


def chains(rng: Random) -> Case:
    """Their first lattices take longer than the usual time limit."""
    risks, facts = drawing_chains.chain(rng)
    case = _asked(rng, risks, rng.choice([Aggregate(), _additive(rng, risks)]), facts)
    seconds = 10 * case.options["time_limit"]
    return replace(case, options={**case.options, "rtol": 0.1, "time_limit": seconds})


def continuous_vectors(rng: Random) -> Case:
    n, k = rng.choice([(2, 2), (2, 2), (3, 2), (3, 2), (4, 2), (2, 3)])

    def vector() -> Vector:
        families = rng.choice([("uniform", "beta"), tuple(drawing_risks.SHAPES)])
        laws = [drawing_risks.known(rng, families) for _ in range(k)]
        return Vector(tuple(laws), drawing_facts.copula(rng, k).node())

    risks = _repeated(rng, n, vector)
    psi = rng.choice([Aggregate(), _weighted(rng, n)])
    threshold = _threshold(rng, risks, psi)
    options = {**_options(rng), "atol": 0.15 if n + k > 4 else 0.03}
    return Case(rng.choice(list(EVENTS)), tuple(risks), threshold, psi, options=options)


def expectations(rng: Random) -> Case:
    return drawing_expectations.expectation(rng, _options(rng))


def fitted_tails(rng: Random) -> Case:
    """Mostly questions that the tails settle. The others must be refused, or else be right."""
    unit, n = drawing_risks.unit(rng), rng.choice([1, 2, 2, 2, 3])
    forms = ["tail", "tail", "tail", "frozen"]
    risks = _repeated(rng, n, lambda: replace(continuous(rng, unit), form=rng.choice(forms)))
    case = _asked(rng, risks, rng.choice([Aggregate(), Aggregate(), Aggregate("max")]))
    if rng.random() < 0.6:
        level = Fraction(rng.choice(["0.9", "0.95", "0.9999"]))
        return replace(case, question="worst_var", argument=level)
    return case


def nearly_signed(rng: Random) -> Case:
    """A product or a ratio of risks whose other sign has a negligible mass."""

    def normal() -> Law:
        scale = Fraction(rng.choice(["1", "0.3", "50"]))
        return Law("norm", (), scale * rng.choice([8, 10, 10, 40, -10]), scale)

    name = rng.choice(["product", "ratio"])
    others = [rng.choice([normal(), Law("lognorm", (0.25,))]) for _ in range(rng.choice([1, 1, 2]))]
    risks = [normal(), *others][: 2 if name == "ratio" else None]
    rng.shuffle(risks)
    return _asked(rng, risks, Aggregate(name))


def noisy_grids(rng: Random) -> Case:
    risks = _repeated(rng, rng.choice([1, 2, 2]), lambda: drawing_risks.from_fft(rng))
    return _asked(rng, risks, _additive(rng, risks))


# A kind that is listed twice is drawn twice as often.
KINDS: tuple[Callable[[Random], Case], ...] = (
    finite_sums,
    finite_facts,
    continuous_sums,
    finite_products,
    finite_functions,
    mixed_sums,
    finite_facts,
    finite_vectors,
    continuous_aggregates,
    finite_sums,
    continuous_facts,
    paretos,
    finite_facts,
    continuous_sums,
    finite_sums,
    continuous_vectors,
    pools,
    plain_models,
    known_families,
    known_families,
    known_families,
    finite_groups,
    continuous_groups,
    correlated,
    bounded_copulas,
    stars,
    chains,
    expectations,
    expectations,
    fitted_tails,
    nearly_signed,
    noisy_grids,
    bounded_tail_means,
)


def draw(seed: int, number: int) -> tuple[str, Case]:
    """The name of the kind, and the case. It depends on nothing but the two arguments."""
    kind = KINDS[number % len(KINDS)]
    return kind.__name__, kind(Random(f"{seed} {number}"))


def _repeated(rng: Random, n: int, make: Callable[[], Risk]) -> list[Risk]:
    return [make()] * n if rng.random() < 0.3 else [make() for _ in range(n)]


def _finite_risks(rng: Random, palette: drawing_risks.Palette, n: int) -> list[Finite]:
    most = {1: 7, 2: 7, 3: 4, 4: 3}[n]
    return _repeated(rng, n, lambda: finite(rng, rng.choice([palette] * 5 + [SMALL[0]]), most))


def _weighted(rng: Random, n: int) -> Aggregate:
    return Aggregate("WeightedSum", tuple(Fraction(rng.choice(WEIGHTS)) for _ in range(n)))


def _additive(rng: Random, risks: Sequence[Finite | Law]) -> Aggregate:
    weighted = _weighted(rng, len(risks))
    deductibles = tuple(abs(rounded(_value(rng, risk), rng.choice([2, 14]))) for risk in risks)
    limits = tuple(Fraction(rng.choice(["0.3", "2", "500", "1e12"])) for _ in risks)
    layers = Aggregate("Layers", tuple(map(abs, weighted.weights)), deductibles, limits)
    return rng.choice([Aggregate(), weighted, layers])


def _asked(
    rng: Random, risks: Sequence[Finite | Law], psi: Aggregate, facts: tuple[Fact, ...] = ()
) -> Case:
    """A question, an argument and options that suit the rest."""
    questions = TAIL_QUESTIONS
    if psi.is_linear or psi.name == "Layers":
        questions += TVARS * 2 if facts else TVARS * 2 + EXPECTATIONS
    question, options = rng.choice(questions), _options(rng)
    if question in TAIL_QUESTIONS and not facts and len(risks) <= 3 and rng.random() < 0.25:
        options["method"] = rng.choice(["auto", "dense", "columns"])
        if rng.random() < 0.7:
            options["grid"] = rng.choice([2, 3, 10, 17])
    argument = _level(rng, risks) if question in VARS + TVARS else _threshold(rng, risks, psi)
    return Case(question, tuple(risks), argument, psi, facts, options)


def _options(rng: Random) -> dict[str, object]:
    rtol = rng.choice([0.1, 0.02, 0.02, 1e-3, 1e-3, 1e-7])
    return {"rtol": rtol, "seed": rng.randrange(6), "time_limit": rng.choice(TIME_LIMITS)}


def _level(rng: Random, risks: Sequence[Risk]) -> Fraction:
    """Often the edge of an atom, or the level at which two risks' tails just fill the rest."""
    edges = [p for r in risks if isinstance(r, Finite) for p in accumulate(r.atoms.values())]
    level = Fraction(rng.choice(LEVELS))
    if edges and rng.random() < 0.6:
        edge = rng.choice([rng.choice(edges), (rng.choice(edges) + rng.choice(edges)) % 1])
        edge = edge if is_plain_probability(edge) else rounded(edge, 14)
        return edge if 1e-14 < edge < 1 else level
    return level


def _threshold(rng: Random, risks: Sequence[Risk], psi: Aggregate) -> Value:
    """The total of one scenario, or a number close to it."""
    total = psi.totals(np.array([[_value(rng, risk) for risk in risks]], dtype=object), risks)[0]
    if np.ndim(total):
        return tuple(_near(rng, component) for component in total)
    return _near(rng, total) if math.isfinite(total) else Fraction(1)


def _near(rng: Random, total: Fraction) -> Fraction:
    factor = rng.choice([1] * 5 + [Fraction(11, 10), 1 + Fraction(rng.choice([-1, 1]), 10**13)])
    number = written(Fraction(total * factor))
    return Fraction(number) if isinstance(number, int) else read(number)


def _value(rng: Random, risk: Risk) -> Value:
    if isinstance(risk, Finite):
        return rng.choice(risk.values)
    if isinstance(risk, Vector):
        return tuple(_value(rng, law) for law in risk.components)
    return rounded(risk.frozen.ppf(rng.choice([0.02, 0.3, 0.5, 0.8, 0.95, 0.999])), 6)

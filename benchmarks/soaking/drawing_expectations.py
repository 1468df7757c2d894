"""Draw convex and concave functions and products, with risks under which their mean is finite."""

from fractions import Fraction
from random import Random

from . import drawing_risks, functions
from .aggregates import Aggregate
from .cases import EXPECTATIONS, Case
from .risks import Finite, Law

# The shapes of each family, from a number between 0.5 and 3.5.
POSITIVE = {
    "expon": lambda a: (),
    "gamma": lambda a: (a,),
    "lognorm": lambda a: (a / 8,),
    "lomax": lambda a: (9 + a,),
    "uniform": lambda a: (),
    "weibull_min": lambda a: (1 + a,),
    "triang": lambda a: (0.3,),
    "poisson": lambda a: (a,),
    "betaprime": lambda a: (a, 12),
    "nakagami": lambda a: (a,),
}
SIGNED = POSITIVE | {"norm": lambda a: (), "t": lambda a: (9 + a,), "gumbel_l": lambda a: ()}
HEAVY = POSITIVE | {
    "lomax": lambda a: (0.4 + a / 4,),
    "halfcauchy": lambda a: (),
    "levy": lambda a: (),
}


def expectation(rng: Random, options: dict[str, object]) -> Case:
    n, is_finite = rng.choice([1, 2, 2, 3, 3, 4]), rng.random() < 0.4
    curve = rng.choice(["product"] * 3 + [*functions.CURVES, *functions.CURVES_FROM_ZERO])
    is_positive = curve in functions.CURVES_FROM_ZERO or (curve == "product" and n > 2)
    families = HEAVY if curve in functions.SLOW_CURVES else POSITIVE if is_positive else SIGNED

    def risk() -> Finite | Law:
        if is_finite:
            return drawing_risks.finite(rng, drawing_risks.SMALL[0 if is_positive else 2], 4)
        name = rng.choice(list(families))
        scale = Fraction(1 if name == "poisson" else rng.choice(["0.5", "1", "3.5"]))
        p_zero = rng.choice([0, 0, 0, 0.3])
        return Law(name, families[name](rng.choice([0.5, 1, 2, 3.5])), scale=scale, p_zero=p_zero)

    risks = [risk()] * n if rng.random() < 0.2 else [risk() for _ in range(n)]
    psi, shift = Aggregate(), Fraction(0)
    if curve in functions.CURVES:
        weights = tuple(Fraction(rng.choice(["1", "-1", "0.3", "-2.5"])) for _ in risks)
        psi = Aggregate("WeightedSum", weights) if rng.random() < 0.4 else psi
        shift = Fraction(rng.choice(["0", "1", "4.5"]))
    is_concave = curve != "product" and rng.random() < 0.5
    question = rng.choice(EXPECTATIONS)
    return Case(question, tuple(risks), shift, psi, (), options, curve, is_concave)

"""Bounds on the copula, and stars: the cases of the tables in docs/performance.md."""

import time
from fractions import Fraction

from measure import Job, measure, ours, table
from scipy import stats

import lpbounds as lpb
from lpbounds.copulas import Clayton, Frank, Gumbel, Independence
from lpbounds.questions.facts import fact_question
from lpbounds.solve.facts.orthants.search import Layout, at_layout

LOMAX = stats.lomax(2)
PORTFOLIOS = {
    "pareto-2": [LOMAX] * 2,
    "pareto-3": [LOMAX] * 3,
    "pareto-4": [LOMAX] * 4,
    "three unequal": [LOMAX, stats.lognorm(1), stats.gamma(2)],
    "three normal": [stats.norm()] * 3,
}
ABOVE_INDEPENDENCE = [lpb.CopulaAtLeast(Independence())]
FACTS = {
    "above independence": ABOVE_INDEPENDENCE,
    "above Frank(3)": [lpb.CopulaAtLeast(Frank(3))],
    "above Clayton(2)": [lpb.CopulaAtLeast(Clayton(2))],
    "above Gumbel(2)": [lpb.CopulaAtLeast(Gumbel(2))],
    "survival above independence": [lpb.SurvivalCopulaAtLeast(Independence())],
    "survival above Frank(3)": [lpb.SurvivalCopulaAtLeast(Frank(3))],
    "below independence": [lpb.CopulaAtMost(Independence())],
    "below Frank(3)": [lpb.CopulaAtMost(Frank(3))],
    "star, Frank(3)": [lpb.Joint((0, j), Frank(3)) for j in (1, 2, 3)],
    "star, Pareto(1)": [lpb.Joint((0, j), lpb.copulas.Pareto(1)) for j in (1, 2, 3)],
}
BOTH = (("min_prob_below", 10), ("best_var", 0.9))
STAR_QUESTIONS = (
    ("min_prob_below", 15),
    *((quantity, 0.9) for quantity in ("worst_var", "best_var", "worst_tvar", "best_tvar")),
)
# The facts, the portfolio, the questions, and the tolerance that is asked for.
CASES = (
    ("above independence", "pareto-3", (*BOTH, ("worst_var", 0.99)), 0.015),
    ("above Frank(3)", "pareto-3", BOTH, 0.03),
    ("survival above independence", "pareto-3", BOTH, 0.03),
    ("survival above Frank(3)", "pareto-3", BOTH, 0.03),
    ("above Clayton(2)", "pareto-3", BOTH[:1], 0.03),
    ("above Gumbel(2)", "pareto-3", BOTH[:1], 0.03),
    ("above independence", "three unequal", (("worst_var", 0.9),), 0.03),
    ("above independence", "three normal", (("worst_var", 0.9),), 0.03),
    ("below independence", "pareto-3", (("worst_var", 0.9), ("best_tvar", 0.9)), 0.015),
    ("below Frank(3)", "pareto-3", (("min_prob_below", 10), ("worst_tvar", 0.9)), 0.015),
    ("above independence", "pareto-3", (("best_tvar", 0.9),), 0.01),
    ("survival above Frank(3)", "pareto-3", (("best_tvar", 0.99),), 0.03),
    ("above independence", "three unequal", (("best_tvar", 0.95),), 0.03),
    ("above independence", "three normal", (("best_tvar", 0.9),), 0.03),
    ("above Frank(3)", "pareto-2", (("best_tvar", 0.9),), 0.001),
    ("above independence", "pareto-4", (("min_prob_below", 15),), 0.03),
    ("star, Frank(3)", "pareto-4", STAR_QUESTIONS, 0.01),
    ("star, Pareto(1)", "pareto-4", STAR_QUESTIONS[:2], 0.01),
)
RESOLUTIONS = (5, 10, 20, 40)
THRESHOLD, ROUGH_MASS = 10, 0.14


def copula_bounds() -> str:
    return f"{_targets()}\n\n{_halving()}"


def _targets() -> str:
    rows = []
    for facts, portfolio, questions, rtol in CASES:
        for quantity, argument in questions:
            options = {"given": FACTS[facts], "rtol": rtol}
            result = measure(
                ours, Job(portfolio, quantity, argument, options, PORTFOLIOS[portfolio])
            )
            width = f"{result.width:.1%}" + ", not converged" * (not result.converged)
            effort = [f"{result.seconds:.3g} s", f"{result.megabytes:.0f} MB"]
            rows.append(
                [facts, f"{portfolio}: `{quantity}({argument})`", f"{rtol:.1%}", width, *effort]
            )
    return table("Facts, Case, Target, Width, Time, Peak memory", rows)


def _halving() -> str:
    """Both LPs on one lattice after another, for the first case."""
    risks, rows = PORTFOLIOS["pareto-3"], []
    question = fact_question("max_prob_above", risks, THRESHOLD, "sum", ABOVE_INDEPENDENCE)
    for resolution in RESOLUTIONS:
        started = time.perf_counter()
        low, high = (
            at_layout(question, 0, inner, Fraction(THRESHOLD), ROUGH_MASS, Layout(resolution))[1]
            for inner in (True, False)
        )
        seconds = f"{time.perf_counter() - started:.2g} s"
        rows.append(
            [str(resolution), f"{low:.5f}", f"{high:.5f}", f"{high / low - 1:.1%}", seconds]
        )
    return table(f"Steps up to {THRESHOLD}, Inner end, Outer end, Width, Time", rows)

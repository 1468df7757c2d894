"""How far each paper's bound is from the sharp value: the cases of the table in docs/papers.md."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator

from measure import PAPER, Job, table
from scipy import stats

import lpbounds as lpb
from lpbounds.analytic.dual import dual
from lpbounds.analytic.improved import improved
from lpbounds.analytic.multivariate import vector_dual, vector_standard, vector_uniform
from lpbounds.analytic.overlapping import overlap, star
from lpbounds.analytic.standard import standard
from lpbounds.copulas import Frank, Independence, Pareto
from lpbounds.questions.asking import question_for

# Each bound by name, as a function of the question.
Bounds = dict[str, Callable[..., float]]
Cases = Iterator[tuple[Job, Bounds]]
# With this limit on each bracket, the whole table takes a few minutes.
SECONDS = 15
LOMAX = stats.lomax(2)
COPULAS = {"Frank(3)": Frank(3), "Pareto(1)": Pareto(1)}


def dependent_risks() -> Cases:
    both = {"Standard": standard, "Dual": dual}
    for name, s in zip(PAPER, (20, 10, 13), strict=True):
        yield Job(f"3 {name}", "min_prob_below", s, {"rtol": 1e-4}, [PAPER[name]()] * 3), both
    bimodal = lpb.examples.portfolio("bimodal")
    yield Job("3 bimodal", "min_prob_below", 13, {"rtol": 0.003}, bimodal), both
    options = {"given": [lpb.CopulaAtLeast(Independence())], "rtol": 0.02}
    job = Job("3 pareto(2) above independence", "min_prob_below", 10, options, [LOMAX] * 3)
    yield job, {"Theorem 3.1": improved}


def functions_of_risks() -> Cases:
    risks, name = [stats.expon(), stats.lomax(4, scale=3)], "exponential and Pareto"
    for bound, psi, quantity, s in (
        ("Proposition 2.1", "product", "min_prob_below", 2),
        ("Proposition 2.1", "product", "max_prob_below", 0.1),
        ("Corollary 2.3", "ratio", "min_prob_below", 8),
        ("Corollary 2.3", "ratio", "max_prob_below", 0.5),
    ):
        job = Job(f"{psi} of {name}", quantity, s, {"psi": psi, "rtol": 5e-4}, risks)
        ends = lpb.analytic.williamson_downs(risks, psi=psi).cdf_bounds(s)
        scheme = float(ends[quantity == "max_prob_below"])
        yield job, {bound: standard, "Quantile scheme": lambda _, value=scheme: value}
    above = [lpb.CopulaAtLeast(Independence())]
    job = Job(
        f"product of {name}, above independence",
        "worst_var",
        0.9,
        {"psi": "product", "given": above},
        risks,
    )
    yield job, {"Proposition 2.4": improved}
    three, survival = [stats.expon()] * 3, [lpb.SurvivalCopulaAtLeast(Independence())]
    for quantity, s, known, given in (
        ("min_prob_below", 6, "above independence", above),
        ("max_prob_below", 2, "survival above independence", survival),
    ):
        yield (
            Job("3 exponential", quantity, s, {"rtol": 1e-4}, three),
            {"Proposition 3.1": standard},
        )
        job = Job(f"3 exponential, {known}", quantity, s, {"given": given, "rtol": 0.03}, three)
        yield job, {"Proposition 3.3": improved}


def tail_exclusivity() -> Cases:
    risks = [lpb.ZeroInflated(0.5, stats.expon())] * 3
    for level in (0.05, 0.9):
        job = Job("3 exponential, each 0 half the time", "best_tvar", level, {"rtol": 1e-4}, risks)
        yield job, {"(2.1)": lambda _, level=level: lpb.analytic.tvar_lower_bound(risks, level)}


def overlapping() -> Cases:
    for n, theta, copula, bounds, rtol in (
        (3, 2, "Frank(3)", {"(3.4)": star, "Section 6": overlap}, 0.002),
        (3, 0.9, "Pareto(1)", {"(3.4)": star}, 0.002),
        (4, 2, "Frank(3)", {"(4.4)": star}, 0.005),
        (4, 0.9, "Frank(3)", {"(4.4)": star}, 0.01),
    ):
        options = {"given": [lpb.Joint((0, j), COPULAS[copula]) for j in range(1, n)], "rtol": rtol}
        name, risks = f"star of {n} pareto({theta}), {copula}", [stats.lomax(theta)] * n
        for quantity in ("worst_var", "best_var"):
            yield Job(name, quantity, 0.9, options, risks), bounds
    options = {"given": [lpb.Joint((j, j + 1), Pareto(1)) for j in range(4)], "rtol": 0.05}
    for theta in (2, 0.9):
        name, risks = f"chain of 5 pareto({theta}), Pareto(1)", [stats.lomax(theta)] * 5
        for quantity in ("worst_var", "best_var"):
            yield Job(name, quantity, 0.9, options, risks), {"Theorem 5.1": overlap}


def multivariate() -> Cases:
    pareto, lognormal = lpb.examples.bivariate_pareto(), lpb.examples.bivariate_lognormal()
    both = {"Standard": vector_standard, "Dual": vector_dual}
    for quantity in ("min_prob_below", "max_prob_above"):
        for name, law, n, s, atol in (
            ("Pareto", pareto, 2, 20, 0.0005),
            ("Pareto", pareto, 3, 40, 0.001),
            ("log-normal", lognormal, 2, 6, 0.0005),
            ("log-normal", lognormal, 3, 9, 0.002),
            ("log-normal", lognormal, 5, 20, 0.005),
        ):
            yield Job(f"{n} {name} vectors", quantity, (s, s), {"atol": atol}, [law] * n), both
    for bound, n, quantity, s in (
        ("Theorem 8", 2, "min_prob_below", (1.5, 1.25)),
        ("Theorem 8", 2, "max_prob_above", (1.5, 1.25)),
        ("Theorem 10", 3, "max_prob_above", (2.2, 2.4)),
        ("Appendix", 4, "max_prob_above", (2.8, 2.8)),
    ):
        risks = [lpb.examples.uniform_cube(2)] * n
        yield (
            Job(f"{n} uniform vectors", quantity, s, {"atol": 0.002}, risks),
            {bound: vector_uniform},
        )


PAPERS = {
    "Dependent risks": dependent_risks,
    "Cossette et al.": functions_of_risks,
    "Tail exclusivity": tail_exclusivity,
    "Overlapping marginals": overlapping,
    "Multivariate risks": multivariate,
}


def rounded(x: float, digits: int, direction: Callable[[float], int]) -> str:
    """To so many significant digits."""
    places = digits - 1 - math.floor(math.log10(abs(x) or 1))
    return f"{direction(x * 10**places) / 10**places:.{max(places, 0)}f}"


def gap(value: float, bracket: lpb.Bracket) -> str:
    """The least and the largest distance from a point of the bracket, rounded outward."""
    ends = (bracket.lower, bracket.upper)
    if "prob" in bracket.quantity:
        unit, distances = "", [abs(value - end) for end in ends]
    else:
        unit, distances = "%", [100 * abs(value / end - 1) for end in ends]
    least, most = min(distances), max(distances)
    # A bound that lies at the very end of the bracket may be sharp.
    if value in bracket or least < 0.05 * most:
        return f"below {rounded(most, 1, math.ceil)}{unit}"
    return f"{rounded(least, 2, math.floor)}{unit} to {rounded(most, 2, math.ceil)}{unit}"


def rows_of(paper: str, job: Job, bounds: Bounds) -> list[list[str]]:
    started, ask = time.process_time(), getattr(lpb, job.quantity)
    with warnings.catch_warnings(action="ignore", category=lpb.ConvergenceWarning):
        bracket = ask(job.risks, job.argument, time_limit=SECONDS, **job.options)
    psi, given = job.options.get("psi", "sum"), job.options.get("given")
    question = question_for(job.quantity, job.risks, job.argument, psi, given)
    values = {name: bound(question) for name, bound in bounds.items()}
    print(f"{job.portfolio}: {bracket}, {time.process_time() - started:.3g} s", file=sys.stderr)
    setting = f"{job.portfolio}: `{job.quantity}({job.argument})`"
    ends = f"[{rounded(bracket.lower, 5, math.floor)}, {rounded(bracket.upper, 5, math.ceil)}]"
    return [
        [paper, name, setting, rounded(value, 5, round), ends, gap(value, bracket)]
        for name, value in values.items()
    ]


def papers() -> str:
    rows = [
        row for paper, cases in PAPERS.items() for case in cases() for row in rows_of(paper, *case)
    ]
    return table("Paper, Bound, Setting, Its value, Our bracket, Gap", rows)

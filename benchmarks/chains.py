"""Chains of known pairs: the cases of the tables in docs/performance.md."""

import math
from collections.abc import Iterator

from measure import Job, Result, measure, ours, table
from scipy import stats

import lpbounds as lpb
from lpbounds.certificates.facts.chains.chain import chain_of
from lpbounds.copulas import Frank, Gaussian, Pareto
from lpbounds.numerics.memo import remembering
from lpbounds.questions.asking import question_for
from lpbounds.questions.facts import FactQuestion
from lpbounds.questions.quantity import TVARS
from lpbounds.solve.facts.chains.best_tvar import BestTail
from lpbounds.solve.facts.chains.search import ChainSearch
from lpbounds.solve.facts.chains.worst_tvar import WorstTail
from lpbounds.solve.facts.refinement import FactState
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.settings import Settings

UNEQUAL = [
    stats.lomax(2.5, scale=2),
    stats.lognorm(0.8),
    stats.gamma(2),
    stats.lomax(3, scale=3),
    stats.lognorm(1),
    stats.expon(scale=2),
    stats.weibull_min(1.5, scale=2),
    stats.lomax(2),
]
COPULAS = [Frank(3), Gaussian(0.5), Frank(5), Gaussian(0.3), Frank(-2), Gaussian(0.7), Frank(4)]
# A cover's nodes and a relay's cells. The coarse steps halve, and the fine ones fall to a quarter.
LATTICES = ((16, 100), (32, 400), (64, 1600))


def chained(name: str, risks: list, copulas: list, call: tuple[str, float], rtol: float) -> Job:
    given = [lpb.Joint((j, j + 1), copula) for j, copula in enumerate(copulas)]
    return Job(name, *call, {"given": given, "rtol": rtol}, risks)


def cases() -> list[Job]:
    paper = [stats.lomax(2)] * 5, [Pareto(1)] * 4
    five, tvars = "five `lomax(2)`, Pareto(1)", ("worst_tvar", "best_tvar")
    jobs = [chained(five, *paper, ("min_prob_below", 20), 0.02)]
    jobs += [chained(five, *paper, (q, 0.99), 0.02) for q in tvars]
    for name, n, of_var, of_tvar in (("four", 4, 0.03, 0.02), ("eight", 8, 0.06, 0.03)):
        chain = f"{name} unequal, Frank and Gaussian", UNEQUAL[:n], COPULAS[: n - 1]
        jobs += [chained(*chain, (q, 0.99), of_var) for q in ("worst_var", "best_var")]
        jobs += [chained(*chain, (q, 0.99), of_tvar) for q in tvars]
    return jobs


def _event_steps(question: FactQuestion) -> Iterator[tuple[float, float]]:
    state = FactState(question, Settings(time_limit=None))
    state.begin()
    search = ChainSearch(state, chain_of(question))
    for nodes, cells in LATTICES:
        search.cover(nodes)
        search.relay(cells)
        yield state.ends


def _tvar_steps(question: FactQuestion) -> Iterator[tuple[float, float]]:
    state = Incumbents(question, Settings(time_limit=None))
    search = (BestTail if question.is_minimum else WorstTail)(question, chain_of(question))
    for nodes, cells in LATTICES:
        if isinstance(search, WorstTail):
            search.solve(nodes)
        state.offer(search.dual(nodes if question.is_minimum else cells), "dual")
        state.offer(search.coupling(cells), "coupling")
        yield state.ends


def halving(job: Job) -> list[str]:
    """The width after each of the lattices, from the chain's witnesses alone."""
    question = question_for(job.quantity, job.risks, job.argument, "sum", job.options["given"])
    steps = _tvar_steps if question.quantity in TVARS else _event_steps
    with remembering():
        is_probability = question.quantity.is_probability
        widths = [Result(*ends, False, 0, 0, is_probability).width for ends in steps(question)]
    return [f"{width:.1%}" if width < math.inf else "infinite" for width in widths]


def chains() -> str:
    targets, steps = [], []
    for job in cases():
        result, names = measure(ours, job), [job.portfolio, f"`{job.quantity}({job.argument})`"]
        width = f"{result.width:.1%}" + ", not converged" * (not result.converged)
        effort = [f"{result.seconds:.3g} s", f"{result.megabytes:.0f} MB"]
        targets.append([*names, f"{job.options['rtol']:.0%}", width, *effort])
        steps.append([*names, *halving(job)])
    lattices = ", ".join(f"{nodes} nodes and {cells} cells" for nodes, cells in LATTICES)
    first = table("Chain, Case, `rtol`, Width, Time, Peak memory", targets)
    return f"{first}\n\n{table(f'Chain, Case, {lattices}', steps)}"

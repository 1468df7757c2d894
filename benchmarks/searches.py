"""A quick, varied set of problems, to see what a change to the searches gains or loses.

    python benchmarks/searches.py OTHER_CHECKOUT [group ...]

It runs each problem with this checkout and with the other, and prints the ratios of their processor
times. A rule or a tuned number that no problem here misses has no place in the code.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from scipy import stats

import lpbounds as lpb
from lpbounds.copulas import Frank, Independence, Pareto
from lpbounds.examples import bivariate_lognormal, bivariate_pareto, portfolio, uniform_cube

Problems = dict[str, Callable[..., lpb.Bracket]]
TIME_LIMIT = 20
LOMAX = stats.lomax(2)


def events() -> Problems:
    rng = np.random.default_rng(0)
    losses = [rng.lognormal(0, 0.5 + j / 10, 20_000) for j in range(8)]
    claims = [rng.pareto(1.5, 2000).round(2) for _ in range(3)]
    rare = [lpb.ZeroInflated(0.9, stats.lognorm(0.5 + j / 4)) for j in range(4)]
    counts = [stats.poisson(20 * k) for k in range(1, 5)]
    mixed = [stats.poisson(3), stats.expon(), stats.gamma(2)]
    centred = [stats.uniform(-1, 2), stats.norm(), stats.t(5)]
    samples = [
        rng.pareto(2 + j / 5, 100_000) if j % 2 else rng.lognormal(0, 0.5 + j / 20, 100_000)
        for j in range(12)
    ]
    three = [rng.lognormal(0, 1 + j / 4, 20_000) for j in range(3)]
    # Written out, since an older checkout may lack these examples.
    gammas = [stats.gamma(1 + j, scale=1 + j / 3) for j in range(10)]
    lognormals = [stats.lognorm(0.3 + j / 20, scale=np.exp(j / 10)) for j in range(20)]
    policies = [stats.bernoulli(0.0049)] * 2000
    norm = lpb.Monotone(lambda x, y: x * x + y * y + x * y, [1, 1])
    found: Problems = {
        f"{question.__name__}, {name}": partial(question, portfolio(name), 0.99, rtol=5e-4)
        for name in ("pareto-8", "oprisk", "pareto-56", "mixed-100")
        for question in (lpb.worst_var, lpb.best_var)
    }
    return found | {
        "narrow VaR": partial(lpb.worst_var, portfolio("pareto-8"), 0.99, rtol=2e-5),
        "narrow probability": partial(lpb.min_prob_below, [stats.lomax(1.5)] * 3, 20, rtol=2e-5),
        "narrowest": partial(lpb.min_prob_below, [stats.lomax(1.5)] * 3, 20, rtol=1e-6),
        "gamma": partial(lpb.min_prob_below, [stats.gamma(3)] * 3, 11, rtol=3e-5),
        "bimodal probability": partial(lpb.max_prob_above, portfolio("bimodal"), 13, rtol=2e-4),
        "bimodal VaR": partial(lpb.worst_var, portfolio("bimodal"), 0.47, rtol=3e-4),
        "narrow bimodal VaR": partial(lpb.worst_var, portfolio("bimodal"), 0.47, rtol=3e-5),
        "best VaR of gammas": partial(lpb.best_var, gammas, 0.99, rtol=2e-4),
        "best VaR, different": partial(lpb.best_var, lognormals, 0.99, rtol=2e-4),
        "best VaR, identical": partial(lpb.best_var, [stats.lognorm(1)] * 30, 0.99, rtol=1e-4),
        "largest": partial(lpb.worst_var, portfolio("lognormal-6"), 0.99, psi="max"),
        "many policies": partial(lpb.worst_var, policies, 0.99),
        "three columns": partial(lpb.worst_var, three, 0.99),
        "lognormal-6": partial(lpb.max_prob_above, portfolio("lognormal-6"), 30),
        "body": partial(lpb.max_prob_below, portfolio("lognormal-6"), 6),
        "observations, worst": partial(lpb.worst_var, losses, 0.995),
        "observations, best": partial(lpb.best_var, losses, 0.995),
        "claims, worst": partial(lpb.worst_var, claims, 0.95),
        "claims, probability": partial(lpb.max_prob_above, claims, 15),
        "rare losses, worst": partial(lpb.worst_var, rare, 0.9),
        "rare losses, best": partial(lpb.best_var, rare, 0.95),
        "rare losses, probability": partial(lpb.max_prob_above, rare, 8, rtol=5e-3),
        "counts": partial(lpb.worst_var, counts, 0.9),
        "counts and amounts": partial(lpb.max_prob_above, mixed, 10, rtol=3e-3),
        "layers": partial(lpb.worst_var, [LOMAX] * 5, 0.9, psi=lpb.Layers(1, 8)),
        "centred": partial(lpb.worst_var, [stats.norm(), stats.t(4), stats.norm(0, 2)], 0.1),
        "VaR near 0": partial(lpb.best_var, centred, 0.9995, rtol=0.02),
        "large samples, best": partial(lpb.best_var, samples, 0.995),
        "monotone": partial(lpb.worst_var, [stats.expon()] * 2, 0.9, psi=norm, rtol=3e-3),
        "fine grid": partial(lpb.min_prob_below, [stats.lomax(1.5)] * 3, 20, grid=1500),
        "grid of six": partial(lpb.max_prob_above, portfolio("lognormal-6"), 30, grid=80),
    }


def means() -> Problems:
    rng = np.random.default_rng(0)
    returns = np.random.default_rng(1).standard_t(5, (4, 10_000)) / 100 + 3e-4
    return {
        "heavy TVaR": partial(lpb.best_tvar, portfolio("oprisk")[6:], 0.99),
        "mixed TVaR": partial(lpb.best_tvar, portfolio("mixed-20"), 0.99),
        "light TVaR": partial(lpb.best_tvar, [stats.uniform(0, k) for k in (1, 2, 2, 3)], 0.9),
        "pooled TVaR": partial(lpb.best_tvar, [stats.expon()] * 12, 0.9),
        "sampled TVaR": partial(lpb.best_tvar, list(rng.lognormal(size=(3, 30))), 0.9),
        "few tuples": partial(lpb.best_tvar, list(rng.lognormal(size=(3, 12))), 0.9, rtol=1e-7),
        "premium": partial(lpb.min_expectation, [LOMAX] * 4, lpb.StopLoss(8)),
        "equal columns": partial(lpb.best_tvar, list(returns), 0.95),
        "unequal columns": partial(lpb.best_tvar, [x[j:] for j, x in enumerate(returns)], 0.95),
    }


def facts() -> Problems:
    def star(n: int) -> list[lpb.Joint]:
        return [lpb.Joint((0, j), Frank(3)) for j in range(1, n)]

    chain = [lpb.Joint((j, j + 1), Pareto(1)) for j in range(3)]
    equal = [lpb.Joint((j, j + 1), np.eye(4) / 4) for j in range(19)]
    above, loose = [lpb.CopulaAtLeast(Independence())], [lpb.Correlation((0, 1), 0, 0.3)]
    return {
        "star of three": partial(lpb.max_prob_above, [LOMAX] * 3, 10, given=star(3), rtol=5e-3),
        "star, VaR": partial(lpb.worst_var, [LOMAX] * 3, 0.9, given=star(3), rtol=5e-3),
        "star of four": partial(lpb.max_prob_above, [LOMAX] * 4, 15, given=star(4), rtol=0.6),
        "chain": partial(lpb.max_prob_above, [LOMAX] * 4, 12, given=chain, rtol=1.5),
        "long chain": partial(lpb.max_prob_above, [[0, 1, 2, 3]] * 20, 30, given=equal),
        "copula bound": partial(lpb.worst_var, [LOMAX] * 3, 0.99, given=above, rtol=0.03),
        "correlation": partial(
            lpb.worst_var, [stats.lognorm(0.5)] * 2, 0.9, given=loose, rtol=0.03
        ),
    }


def vectors() -> Problems:
    return {
        "squares": partial(lpb.max_prob_above, [uniform_cube(2)] * 2, (1.5, 1.25), atol=0.015),
        "three squares": partial(lpb.min_prob_below, [uniform_cube(2)] * 3, (2.2, 2.5), atol=0.05),
        "log-normal": partial(lpb.min_prob_below, [bivariate_lognormal()] * 2, (6, 6), atol=0.008),
        "uneven ends": partial(lpb.max_prob_above, [bivariate_lognormal()] * 2, (6, 6), atol=0.005),
        "three Paretos": partial(lpb.max_prob_above, [bivariate_pareto()] * 3, (40, 40), atol=0.02),
    }


GROUPS = {group.__name__: group for group in (events, means, facts, vectors)}


def measure(groups: list[str]) -> dict[str, float]:
    """Seconds, and for a bracket that stays wide the whole time limit."""
    warnings.simplefilter("ignore")
    lpb.max_prob_above([stats.expon()] * 3, 5, rtol=1e-4)  # the imports
    found = {}
    for group in groups:
        for name, problem in GROUPS[group]().items():
            started = time.process_time()
            converged = problem(time_limit=TIME_LIMIT).converged
            found[name] = time.process_time() - started if converged else TIME_LIMIT
    return found


def measure_in(checkout: Path, groups: list[str]) -> dict[str, float]:
    command = [sys.executable, __file__, "--here", *groups]
    return json.loads(
        subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout)})
    )


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    groups = sys.argv[2:] or list(GROUPS)
    if sys.argv[1] == "--here":
        print(json.dumps(measure(groups)))
        return
    ours, theirs = (
        measure_in(path, groups) for path in (Path(__file__).parents[1], Path(sys.argv[1]))
    )
    for name, seconds in ours.items():
        print(f"{name:28} {seconds:6.2f} s  {seconds / theirs[name]:5.2f} times the other's")
    print(f"Geometric mean: {geometric_mean(ours[name] / theirs[name] for name in ours):.2f}")


if __name__ == "__main__":
    main()

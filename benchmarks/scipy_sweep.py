"""Try every distribution of scipy.stats: python benchmarks/scipy_sweep.py [name ...]

Each must give brackets that meet Makarov's bounds for two risks, worked out here from the
distribution's own quantiles, or a message that says what is wrong with its functions.

With --accuracy, each family's enclosed tails are compared with mpmath instead, as one shape after
another is made extreme.
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

# SciPy's own list of valid parameters for each family.
from scipy.stats._distr_params import distcont, distdiscrete

import lpbounds as lpb
from lpbounds.model.risks.conversion import as_marginal

LEVEL = 0.9
TAILS = (1e-13, 1e-9, 1e-6, 1e-3, 0.1, 0.45)
EXTREMES = (1e-3, 0.05, 30, 1e3, 1e7)
# mpmath needs minutes for these at extreme shapes, or more digits than it is given.
MILD_ONLY = (
    *("betabinom", "betanbinom", "gausshyper", "genhyperbolic", "geninvgauss", "gennorm"),
    *("halfgennorm", "irwinhall", "jf_skew_t", "levy_stable", "ncf", "nchypergeom_fisher"),
    *("nchypergeom_wallenius", "nct", "ncx2", "nhypergeom", "norminvgauss", "rice", "skellam"),
    *("truncweibull_min", "zipfian"),
)


def outcome(law: Any) -> str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lpb.ConvergenceWarning)
            worst, best = (f([law] * 2, LEVEL, time_limit=5) for f in (lpb.worst_var, lpb.best_var))
        worst.verify()
        best.verify()
    except lpb.InputError as error:
        return f"refused: {error}"
    # Any split of the tail bounds the worst VaR from above, and any split of the body the best
    # VaR from below. The comonotonic VaR lies between the two.
    tail, body = law.ppf([LEVEL + (1 - LEVEL) / 2, LEVEL]), law.ppf(LEVEL / 2)
    slack = 1e-6 * np.abs([*tail, body]).sum()
    between = best.lower - slack <= 2 * tail[1] <= worst.upper + slack
    if not (between and worst.lower <= 2 * tail[0] + slack and best.upper >= 2 * body - slack):
        return f"WRONG: {worst}, {best}"
    return "converged" if worst.converged and best.converged else f"wide: {worst}; {best}"


def varied(name: str, shapes: tuple[float, ...]) -> Iterator[tuple[float, ...]]:
    yield shapes
    for i in range(len(shapes) * (name not in MILD_ONLY)):
        yield from ((*shapes[:i], value, *shapes[i + 1 :]) for value in EXTREMES)


def accuracy(name: str, shapes: tuple[float, ...]) -> str:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    import exact_laws

    if name not in exact_laws.SURVIVAL:
        return "not compared"
    for each in varied(name, shapes):
        try:
            with warnings.catch_warnings(action="ignore"):
                marginal = as_marginal(getattr(stats, name)(*each), name)
            points = exact_laws.misses(marginal, name, each, TAILS)
        except lpb.InputError:
            continue
        if points:
            return f"WRONG: with shapes {each}, at {points}"
    return "accurate"


def main() -> None:
    counts: Counter[str] = Counter()
    names = [word for word in sys.argv[1:] if word != "--accuracy"]
    for name, shapes in [*distcont, *distdiscrete]:
        if isinstance(name, str) and (name in names or not names):
            started = time.perf_counter()
            if "--accuracy" in sys.argv:
                result = accuracy(name, tuple(shapes))
            else:
                result = outcome(getattr(stats, name)(*shapes))
            counts[result.split(":")[0]] += 1
            if result not in ("converged", "accurate"):
                print(f"{name}, {time.perf_counter() - started:.0f} s: {result}", flush=True)
    print(dict(counts))
    sys.exit("WRONG" in counts)


if __name__ == "__main__":
    main()

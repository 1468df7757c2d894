"""Try every distribution of scipy.stats: python benchmarks/scipy_sweep.py [name ...]

Each must give brackets that meet Makarov's bounds for two risks, worked out here from the
distribution's own quantiles, or a message that says what is wrong with its functions.
"""

import sys
import time
import warnings
from collections import Counter
from typing import Any

import numpy as np
from scipy import stats

# SciPy's own list of valid parameters for each family.
from scipy.stats._distr_params import distcont, distdiscrete

import lpbounds as lpb

LEVEL = 0.9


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


def main() -> None:
    counts: Counter[str] = Counter()
    for name, parameters in [*distcont, *distdiscrete]:
        if isinstance(name, str) and (name in sys.argv or len(sys.argv) == 1):
            started = time.perf_counter()
            result = outcome(getattr(stats, name)(*parameters))
            counts[result.split(":")[0]] += 1
            if result != "converged":
                print(f"{name}, {time.perf_counter() - started:.0f} s: {result}", flush=True)
    print(dict(counts))
    sys.exit("WRONG" in counts)


if __name__ == "__main__":
    main()

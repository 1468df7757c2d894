"""Measure everything in docs/performance.md: python benchmarks/run.py [section ...]

Each section is written between its markers on that page. All of it takes about 25 minutes.
"""

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from measure import PAPER, Job, Result, measure, one_dense_lp, ours, peer

import lpbounds as lpb

DOCS = Path(__file__).parent.parent / "docs"
THRESHOLDS = dict(zip(PAPER, (20, 10, 11), strict=True))

# The peer's number of rows: the least power of two at which its own range is within 1e-3, and for
# the worst case of pareto-8 within 1e-4.
PEER_STEPS = {
    "pareto-8": (2**16, 2**16),
    "oprisk": (2**14, 2**18),
    "pareto-56": (2**15, 2**14),
    "mixed-100": (2**15, 2**14),
}


def table(header: str, rows: Sequence[Sequence[str]]) -> str:
    names = header.split(", ")
    return "\n".join(f"| {' | '.join(line)} |" for line in [names, ["---"] * len(names), *rows])


def cells(result: Result) -> list[str]:
    width = f"{result.width:.1e}" + ", not converged" * (not result.converged)
    return [width, f"{result.seconds:.3g} s", f"{result.megabytes:.0f} MB"]


def describe(job: Job) -> str:
    options = "".join(f", {name}={value}" for name, value in job.options.items())
    return f"{job.portfolio}: `{job.quantity}({job.argument}{options})`"


def plain(*jobs: Job) -> str:
    rows = [[describe(job), *cells(measure(ours, job))] for job in jobs]
    return table("Case, Width, Time, Peak memory", rows)


def paper(name: str, n: int = 3, **options: object) -> Job:
    return Job(f"{n} x {name}", "min_prob_below", THRESHOLDS[name] * n // 3, options)


def against_peer() -> str:
    rows, ratios = [], []
    for name, steps in PEER_STEPS.items():
        for quantity, count in zip(("worst_var", "best_var"), steps, strict=True):
            theirs = measure(peer, Job(name, quantity, 0.99, {"steps": count}))
            mine = measure(ours, Job(name, quantity, 0.99, {"rtol": theirs.width}))
            ratios.append(theirs.seconds / mine.seconds)
            rows.append(
                [f"{name}, `{quantity}`", *cells(theirs), *cells(mine), f"{ratios[-1]:.1f}"]
            )
    header = "Case, Peer's range, Time, Memory, Proved width, Time, Memory, Times faster"
    summary = (
        f"Geometric mean: {geometric_mean(ratios):.0f} times faster. Least: {min(ratios):.1f}."
    )
    return f"{table(header, rows)}\n\n{summary}"


def against_dense() -> str:
    jobs = [paper("pareto(1.5)", grid=100, method="dense", time_limit=None)]
    jobs += [
        paper("pareto(1.5)", n, grid=grid, method="columns")
        for n, grid in ((3, 100), (3, 180), (3, 2000), (6, 180))
    ]
    results = [measure(ours, job) for job in jobs]
    rows = [[describe(job), *cells(result)] for job, result in zip(jobs, results, strict=True)]
    summary = (
        f"At N = 100, columns are {results[0].seconds / results[1].seconds:,.0f} times faster."
    )
    return f"{table('Case, Width, Time, Peak memory', rows)}\n\n{summary}"


def narrow() -> str:
    jobs = [
        *(paper(name, rtol=1e-5) for name in PAPER),
        Job("bimodal", "max_prob_above", 13, {"rtol": 1e-4}),
    ]
    rows = []
    for job in jobs:
        mine, dense = measure(ours, job), measure(one_dense_lp, replace(job, options={"grid": 60}))
        rows.append(
            [
                describe(job),
                *cells(mine),
                f"{dense.seconds:.3g} s",
                f"{dense.seconds / mine.seconds:.1f}",
            ]
        )
    return table("Case, Width, Time, Peak memory, One dense LP at N = 60, Times faster", rows)


def narrowest() -> str:
    return plain(
        *(paper(name, rtol=1e-6) for name in PAPER),
        Job("lognormal-6", "max_prob_above", 30, {"rtol": 1e-4}),
        *(Job(name, "worst_var", 0.99, {"rtol": 1e-5}) for name in ("pareto-8", "oprisk")),
    )


def growth() -> str:
    pairs = [
        ("pareto-65", "pareto-648", "worst_var", 0.99),
        ("mixed-100", "mixed-1000", "worst_var", 0.99),
        ("simulated-100000", "simulated-1000000", "worst_var", 0.995),
        ("simulated-100000", "simulated-1000000", "best_var", 0.995),
    ]
    rows = []
    for small, large, quantity, level in pairs:
        before, after = (measure(ours, Job(name, quantity, level)) for name in (small, large))
        ratio = f"{after.seconds / before.seconds:.1f} times that of {small}"
        rows.append([describe(Job(large, quantity, level)), *cells(after), ratio])
    return table("Case, Width, Time, Peak memory, Time against a tenth of the size", rows)


def tvar() -> str:
    return plain(*(Job(name, "best_tvar", 0.99) for name in ("oprisk, finite means", "mixed-100")))


def facts() -> str:
    above = (lpb.CopulaAtLeast(lpb.copulas.Independence()),)
    star = tuple(lpb.Joint((0, j), lpb.copulas.Frank(3)) for j in (1, 2, 3))
    chain = tuple(lpb.Joint((j, j + 1), lpb.copulas.Pareto(1)) for j in range(4))
    cases = {
        "above independence, worst": Job("pareto-3", "worst_var", 0.99, {"given": above}),
        "above independence, near the body": Job(
            "pareto-3", "min_prob_below", 10, {"given": above}
        ),
        "above independence, best": Job("pareto-3", "best_var", 0.9, {"given": above}),
        "star, Frank(3)": Job("pareto-4", "min_prob_below", 15, {"given": star}),
        "chain, Pareto(1)": Job("pareto-5", "min_prob_below", 20, {"given": chain}),
    }
    rows = []
    for name, job in cases.items():
        result = measure(ours, replace(job, options={**job.options, "rtol": 0.02}))
        rows.append([name, describe(replace(job, options={})), *cells(result)])
    return table("Facts, Case, Width, Time, Peak memory", rows)


def vectors() -> str:
    thresholds = {
        "uniform_cube": [(1.5, 1.25), (2.2, 2.5)],
        "bivariate_pareto": [(20, 20), (40, 40)],
        "bivariate_lognormal": [(6, 6), (9, 9)],
    }
    rows = []
    for example, points in thresholds.items():
        for n, s, atol in zip((2, 3), points, (0.005, 0.02), strict=True):
            for quantity in ("min_prob_below", "max_prob_above"):
                result = measure(ours, job := Job(f"{n} of {example}", quantity, s, {"atol": atol}))
                width = f"{result.upper - result.lower:.4f}" + ", not converged" * (
                    not result.converged
                )
                rows.append([describe(job), width, *cells(result)[1:]])
    return table("Case, Absolute width, Time, Peak memory", rows)


def losses() -> str:
    rows = []
    for name, steps in (("pareto-3", 2**7), ("oprisk", 2**7), ("mixed-100", 2**6)):
        theirs = measure(peer, Job(name, "worst_var", 0.99, {"steps": steps}))
        mine = measure(ours, Job(name, "worst_var", 0.99, {"rtol": theirs.width}))
        rows.append(
            [name, *cells(theirs)[:2], *cells(mine)[:2], f"{theirs.seconds / mine.seconds:.2f}"]
        )
    return table("Worst VaR at 0.99, Peer's range, Time, Proved width, Time, Times faster", rows)


def plot() -> str:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, name in zip(figure.subplots(1, 2, sharey=True), ("pareto-8", "oprisk"), strict=True):
        series = [
            ("lpbounds, both ends proved", ours, [{"rtol": 10.0**-k} for k in (2, 3, 4, 5)]),
            (
                "rearrangement-algorithm, one end proved",
                peer,
                [{"steps": 4**k} for k in (5, 6, 7, 8, 9)],
            ),
        ]
        for label, runner, settings in series:
            results = [measure(runner, Job(name, "worst_var", 0.99, each)) for each in settings]
            ax.loglog([r.seconds for r in results], [r.width for r in results], "o-", label=label)
        ax.set(title=f"Worst VaR at 0.99, {name}", xlabel="seconds")
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("relative width")
    figure.axes[0].legend(loc="upper right", fontsize="small")
    figure.savefig(DOCS / "width-time.png", dpi=110)
    readme_picture()
    return "![Width against time](width-time.png)"


def readme_picture() -> None:
    from matplotlib.figure import Figure

    figure, risks = Figure(figsize=(7, 2.8), layout="constrained"), lpb.examples.portfolio("oprisk")
    ax, levels = figure.subplots(), [0.9, 0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995]
    lpb.sweep(lpb.worst_var, risks, levels).plot(ax, "worst case")
    summed = [lpb.analytic.comonotonic_var(risks, level) for level in levels]
    ax.plot(levels, summed, "k:", label="sum of the VaRs")
    lpb.sweep(lpb.best_var, risks, levels).plot(ax, "best case")
    ax.set(yscale="log", xlabel="level", ylabel="VaR of the total")
    ax.set_title("Eight lines of operational risk. Each bracket is thinner than its line.", size=10)
    figure.savefig(DOCS / "oprisk.png", dpi=100)


SECTIONS: list[Callable[[], str]] = [
    against_peer,
    plot,
    against_dense,
    narrow,
    narrowest,
    growth,
    tvar,
    facts,
    vectors,
    losses,
]


def main() -> None:
    page = DOCS / "performance.md"
    for section in SECTIONS:
        if len(sys.argv) == 1 or section.__name__ in sys.argv:
            print(text := section(), end="\n\n", flush=True)
            markers = f"(<!-- {section.__name__} -->\n).*?(<!-- end -->)"
            before, start, end, after = re.split(markers, page.read_text(), flags=re.DOTALL)
            page.write_text(f"{before}{start}{text}\n{end}{after}")


if __name__ == "__main__":
    main()

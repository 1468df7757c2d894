"""Check random problems against oracles: python benchmarks/soak.py --minutes 20 --seed 1

A failure is shrunk, and printed as a program. `--seed S --case N` runs that case again. The exit
status is 1 if any case failed. The parts are in benchmarks/soaking.
"""

import argparse
import faulthandler
import itertools
import re
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator

from soaking.cases import Case
from soaking.checks import Failure, Trial, snippet
from soaking.drawing import KINDS, draw
from soaking.shrinking import shrink
from soaking.source import text

import lpbounds as lpb

COLUMNS = ("bracket", "contradiction", "refused", "failed")
# Seconds after which a case that has not returned ends the run, with a traceback.
STUCK = 300
# One fault can fail many cases, so only the first few of a kind and an oracle are shrunk.
SHRUNK = 3


class Tally:
    def __init__(self) -> None:
        self.outcomes: dict[str, Counter[str]] = defaultdict(Counter)
        self.seconds: Counter[str] = Counter()
        self.oracles: Counter[str] = Counter()
        self.refusals: Counter[str] = Counter()
        self.failures: Counter[str] = Counter()

    def add(self, kind: str, trial: Trial, failure: Failure | None, seconds: float) -> None:
        if failure:
            column = "failed"
            self.failures[f"{kind}, {failure.oracle}"] += 1
        elif isinstance(trial.outcome, lpb.Contradiction):
            column = "contradiction"
        elif isinstance(trial.outcome, lpb.InputError):
            column = "refused"
            self.refusals[re.sub(r"\d+", "#", str(trial.outcome))[:90]] += 1
        else:
            column = "bracket"
        self.outcomes[kind][column] += 1
        self.seconds[kind] += seconds
        self.oracles.update(trial.judged)

    def show(self) -> None:
        print(f"\n{'kind':22}" + "".join(f"{name:>14}" for name in (*COLUMNS, "seconds")))
        for kind, counts in sorted(self.outcomes.items()):
            cells = "".join(f"{counts[name]:14}" for name in COLUMNS)
            print(f"{kind:22}{cells}{self.seconds[kind]:14.1f}")
        lists = {"Compared": self.oracles, "Refused": self.refusals, "Failed": self.failures}
        for title, counts in lists.items():
            if counts:
                print(f"\n{title}")
                print("\n".join(f"{count:7}  {name}" for name, count in counts.most_common()))
        cases = sum(counts.total() for counts in self.outcomes.values())
        print(f"\n{cases} cases, {self.failures.total()} failed")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--minutes", type=float, default=1, help="how long to run")
    length.add_argument("--count", type=int, help="how many cases to run")
    length.add_argument("--case", type=int, help="the number of the one case to run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kind", nargs="+", choices=sorted({kind.__name__ for kind in KINDS}))
    parser.add_argument("--no-shrink", action="store_true", help="print failures as drawn")
    return parser.parse_args()


def case_numbers(args: argparse.Namespace) -> Iterator[int]:
    if args.case is not None:
        return iter([args.case])
    wanted = [not args.kind or kind.__name__ in args.kind for kind in KINDS]
    numbers = itertools.compress(itertools.count(), itertools.cycle(wanted))
    if args.count is not None:
        return itertools.islice(numbers, args.count)
    end = time.monotonic() + 60 * args.minutes
    return itertools.takewhile(lambda _: time.monotonic() < end, numbers)


def shrunk(case: Case, failure: Failure) -> tuple[Case, Failure]:
    return shrink(case, failure, lambda c: Trial(c, timed=True).first_failure(failure.oracle))


def run(args: argparse.Namespace, number: int, tally: Tally) -> None:
    start = time.process_time()
    kind, case = draw(args.seed, number)
    if args.case is not None:
        print(text(case.call()), flush=True)
    trial = Trial(case, timed=True)
    faulthandler.dump_traceback_later(STUCK, exit=True)
    failure = trial.first_failure()
    faulthandler.cancel_dump_traceback_later()
    tally.add(kind, trial, failure, time.process_time() - start)
    if failure:
        print(f"\n# ---- {kind}: --seed {args.seed} --case {number}", flush=True)
        is_new = tally.failures[f"{kind}, {failure.oracle}"] <= SHRUNK
        # Each attempt at a late call is itself slow.
        if is_new and not args.no_shrink and failure.oracle != "punctuality":
            case, failure = shrunk(case, failure)
        print(snippet(case, failure), flush=True)


def main() -> int:
    args, tally = arguments(), Tally()
    try:
        for number in case_numbers(args):
            run(args, number, tally)
    except KeyboardInterrupt:
        print("\nInterrupted.")
    tally.show()
    return 1 if tally.failures else 0


if __name__ == "__main__":
    sys.exit(main())

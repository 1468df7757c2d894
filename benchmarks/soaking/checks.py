"""Run one case, and put its outcome before every oracle that applies."""

import math
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import lpbounds as lpb
from lpbounds.certificates.facts.plain.witnesses import PlainMixture
from lpbounds.questions.facts import FactQuestion
from lpbounds.solve.facts.plain import offer_plain_models
from lpbounds.solve.incumbents import Incumbents
from lpbounds.solve.settings import Settings
from lpbounds.solve.vectors.vector_lattices import Kind

from . import closed_forms, exact, expectations, many_risks, sampling, vectors
from .cases import EVENTS, Case, Truth
from .decimals import Real, readings
from .invariance import TWINS
from .risks import Law
from .source import build, preamble, text

# Seconds past its time limit after which a call is late. Generous, for a busy machine.
LATE = 3.0
# docs/files.md lets an end move by this share of its value when a proof is loaded.
RELOADED = 1e-9
DEFAULT_RTOL = 1e-3
# Variances are enclosed, so a cap has to be this many times their sum to be met for certain.
VARIANCE_TO_SPARE = 1.01
# For the rows that stand in for a theorem's coupling.
SAMPLER_SECONDS = 0.5

Outcome = lpb.Bracket | lpb.InputError
Solver = Callable[[Case], lpb.Bracket]


class Failure(NamedTuple):
    oracle: str
    detail: str


def ask(case: Case) -> lpb.Bracket:
    return build(case.call())


@dataclass
class Trial:
    """A case and what came of it. `judged` names the oracles that had something to compare."""

    case: Case
    solver: Solver = ask
    timed: bool = False
    outcome: Outcome | None = None
    seconds: float = 0.0
    judged: set[str] = field(default_factory=set)

    def solve(self, case: Case) -> Outcome:
        try:
            return self.solver(case)
        except lpb.InputError as error:
            return error

    def first_failure(self, only: str | None = None) -> Failure | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wall, cpu = time.perf_counter(), time.process_time()
            try:
                self.outcome = self.solve(self.case)
            except Exception as error:
                return Failure("exception", _described(error))
            self.seconds = min(time.perf_counter() - wall, time.process_time() - cpu)
            for oracle in self._oracles():
                if only in (None, oracle.__name__) and (detail := self._complaint(oracle)):
                    return Failure(oracle.__name__, detail)
        return None

    def _oracles(self) -> Sequence["Oracle"]:
        if self.case.curve:
            return (answered,) if isinstance(self.outcome, lpb.InputError) else CURVE_ORACLES
        if isinstance(self.outcome, lpb.Contradiction):
            return (verification, contradiction, count_lp, punctuality)
        return (count_lp, punctuality) if isinstance(self.outcome, lpb.InputError) else ORACLES

    def _complaint(self, oracle: "Oracle") -> str | None:
        try:
            return next(oracle(self), None)
        except Exception as error:
            return _described(error)


Oracle = Callable[[Trial], Iterator[str]]


def order(trial: Trial) -> Iterator[str]:
    bracket = trial.outcome
    if not bracket.lower <= bracket.upper:
        yield f"the ends {_ends(bracket)} are out of order"
    if trial.case.question in EVENTS and not 0 <= bracket.lower <= bracket.upper <= 1:
        yield f"{_ends(bracket)} is not a probability"


def exact_lp(trial: Trial) -> Iterator[str]:
    case, bracket = trial.case, trial.outcome
    if case.tuple_count > exact.MAX_TUPLES:
        return
    trial.judged.add("exact LP")
    if truth := exact.sharp_bound(case):
        yield from _misses(bracket, truth)
        return
    # With no coupling behind it, an inner end can only say what holds under any dependence.
    if _beyond(case, _inner(case, bracket), exact.mildest(case)):
        yield f"no coupling satisfies the facts, yet {_ends(bracket)} rests on one"


def count_lp(trial: Trial) -> Iterator[str]:
    case, bracket = trial.case, trial.outcome
    if not many_risks.is_pool(case):
        return
    trial.judged.add("count LP")
    truth = many_risks.pooled_bound(case)
    if isinstance(bracket, lpb.InputError) or truth is None:
        if isinstance(bracket, lpb.InputError) != (truth is None):
            yield f"the outcome is {bracket}, and the LP on the counts gives {truth}"
        return
    yield from _misses(bracket, truth)
    if "count" in bracket.lower_method and bracket.width > RELOADED * abs(bracket.upper):
        yield f"{_ends(bracket)} is not exact"


def plain_model(trial: Trial) -> Iterator[str]:
    """On their own, since a search soon replaces them."""
    case, question = trial.case, trial.outcome._question
    if not isinstance(question, FactQuestion):
        return
    incumbents = Incumbents(replace(question, observed=None), Settings())
    offer_plain_models(incumbents)
    if not isinstance(model := incumbents.inner.witness, PlainMixture):
        if _independence_fits(case, VARIANCE_TO_SPARE):
            yield "independence satisfies the facts, yet no plain model is found"
        return
    trial.judged.add("plain model")
    inner = _inner(case, incumbents.bracket(converged=False))
    if _beyond(case, inner, trial.outcome.upper if case.is_maximum else trial.outcome.lower):
        yield f"a plain model reaches {inner!r}, beyond {_ends(trial.outcome)}"
    truth = many_risks.mixture_value(case, model.share)
    if truth and _beyond(case, inner, truth.high if case.is_maximum else truth.low):
        yield f"a plain model is said to reach {inner!r}, and reaches {float(truth.low)!r}"
    yield from sampling.complaints(case, model.sample(sampling.SIZE, rng=0), inner)


def closed_form(trial: Trial) -> Iterator[str]:
    for name, truth in closed_forms.known_bounds(trial.case).items():
        trial.judged.add(name)
        yield from (f"{miss}, by the form '{name}'" for miss in _misses(trial.outcome, truth))


def contradiction(trial: Trial) -> Iterator[str]:
    case = trial.case
    if case.tuple_count <= exact.MAX_TUPLES:
        trial.judged.add("exact LP")
        if truth := exact.sharp_bound(case):
            yield f"Contradiction, but the exact LP gives {float(truth.low)!r}"
    elif closed_forms.known_bounds(case) or _independence_fits(case):
        yield "Contradiction, but independent or jointly normal risks satisfy the facts"


def verification(trial: Trial) -> Iterator[str]:
    if trial.outcome.verify() is False:
        yield "verify() is False"


def round_trip(trial: Trial) -> Iterator[str]:
    call, bracket = trial.case.call(), trial.outcome
    supplied = {}
    # Only what a file cannot hold is supplied again, so that the stored problem is tested too.
    coded = ("_quantile(", "object_of(", "fitted_tail(", "stats.Normal(", "stats.Uniform(")
    if any(word in text(call) for word in coded):
        supplied["risks"] = build(call.args[0])
    if trial.case.argument is None or trial.case.curve:
        supplied["f"] = build(call.args[1])
    elif trial.case.psi.is_function:
        supplied["psi"] = build(call.keywords["psi"])
    with tempfile.TemporaryDirectory() as folder:
        lpb.save_proof(bracket, Path(folder, "proof.lpb"))
        loaded = lpb.load_proof(Path(folder, "proof.lpb"), **supplied)
    trial.judged.add("round trip")
    ends = ((loaded.lower, bracket.lower), (loaded.upper, bracket.upper))
    if not all(math.isclose(*pair, rel_tol=RELOADED) for pair in ends):
        yield f"{_ends(bracket)} is saved, and {_ends(loaded)} is loaded"


def scenarios(trial: Trial) -> Iterator[str]:
    case, bracket = trial.case, trial.outcome
    hurried = mock.patch("lpbounds.solve.stand_ins._SECONDS", SAMPLER_SECONDS)
    with hurried, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lpb.ConvergenceWarning)
        try:
            draws = bracket.coupling.sample(sampling.SIZE, rng=0)
        except lpb.InputError:
            if case.facts:  # No coupling that satisfies them was found.
                return
            raise
    trial.judged.add("scenarios")
    admits_shortfall = any(issubclass(w.category, lpb.ConvergenceWarning) for w in caught)
    yield from sampling.complaints(case, draws, None if admits_shortfall else _inner(case, bracket))


def invariance(trial: Trial) -> Iterator[str]:
    twins = [twin for make in TWINS if (twin := make(trial.case))]
    if not twins:
        return
    # One twin a case keeps it quick. The seed picks which.
    twin = twins[trial.case.options.get("seed", 0) % len(twins)]
    other = trial.solve(twin.case)
    if isinstance(other, lpb.Bracket):
        trial.judged.add("invariance")
        low, high = readings(trial.outcome.lower)[0], readings(trial.outcome.upper)[1]
        expected = Truth(*(end * twin.factor + twin.shift for end in (low, high)))
        yield from (f"{miss}, for {text(twin.case.call())}" for miss in _misses(other, expected))


def general_path(trial: Trial) -> Iterator[str]:
    """With the families hidden, SciPy evaluates the risks, and no theorem is used."""
    if trial.case.facts or not any(isinstance(risk, Law) for risk in trial.case.risks):
        return
    with mock.patch("lpbounds.model.families.stock.form_of", return_value=None):
        other = trial.solve(trial.case)
    if isinstance(other, lpb.Bracket):
        trial.judged.add("general path")
        general = Truth(readings(other.lower)[0], readings(other.upper)[1])
        yield from (f"{miss}, by the general path" for miss in _misses(trial.outcome, general))


def linked_vectors(trial: Trial) -> Iterator[str]:
    """Against the components' own brackets, the witnesses' scenarios, and plain rounding."""
    case, bracket = trial.case, trial.outcome
    if not vectors.applies(case):
        return
    trial.judged.add("linked vectors")
    parts = [trial.solve(vectors.component(case, k)) for k in range(len(case.argument))]
    yield from vectors.against_components(case, bracket, parts)
    yield from vectors.against_scenarios(case, bracket)
    rounded = [Kind.ROUNDED_UP, Kind.ROUNDED_DOWN]
    with mock.patch("lpbounds.solve.vectors.vector_search.kinds_for", return_value=rounded):
        other = trial.solve(case)
    truth = Truth(readings(other.lower)[0], readings(other.upper)[1])
    yield from (f"{miss}, by rounding to cells" for miss in _misses(bracket, truth))


def without_facts(trial: Trial) -> Iterator[str]:
    """Facts only narrow the couplings, so they can make neither end more extreme."""
    case, bracket = trial.case, trial.outcome
    free = trial.solve(replace(case, facts=())) if case.facts else None
    if not isinstance(free, lpb.Bracket):
        return
    trial.judged.add("without facts")
    outer, free_outer = (b.upper if case.is_maximum else b.lower for b in (bracket, free))
    if _beyond(case, _inner(case, bracket), free_outer):
        yield f"{_ends(bracket)} lies beyond {_ends(free)}, which holds without the facts"
    had_time = trial.timed and trial.seconds < case.options.get("time_limit", math.inf) / 10
    if had_time and not bracket.converged:
        tolerance = case.options.get("rtol", DEFAULT_RTOL) * abs(free_outer) + free.width
        if _beyond(case, outer, free_outer) and abs(outer - free_outer) > tolerance:
            yield f"the outer end of {_ends(bracket)} is worse than {_ends(free)} without the facts"


def answered(trial: Trial) -> Iterator[str]:
    """For a case that was drawn with a finite mean."""
    case, outcome = trial.case, trial.outcome
    if isinstance(outcome, lpb.Bracket) and math.isinf(outcome.width):
        outcome = trial.solve(replace(case, options={**case.options, "time_limit": LATE}))
    if isinstance(outcome, lpb.InputError):
        yield f"it is refused: {outcome}"
    elif math.isinf(outcome.width):
        yield f"{_ends(outcome)} is unbounded, though the mean is finite"


def curve_mean(trial: Trial) -> Iterator[str]:
    is_finite = math.isfinite(trial.case.tuple_count)
    oracle = expectations.dense_lp if is_finite else expectations.sorted_couplings
    trial.judged.add(oracle.__name__.replace("_", " "))
    yield from _misses(trial.outcome, oracle(trial.case))


def curve_scenarios(trial: Trial) -> Iterator[str]:
    if math.isinf(trial.outcome.width):  # Time ran out, perhaps before any coupling.
        return
    draws = trial.outcome.coupling.sample(sampling.SIZE, rng=0)
    trial.judged.add("scenarios")
    yield from sampling.complaints(trial.case, draws, None)
    yield from expectations.against_scenarios(trial.case, trial.outcome, draws)


def punctuality(trial: Trial) -> Iterator[str]:
    if trial.timed and trial.seconds > trial.case.options.get("time_limit", math.inf) + LATE:
        yield f"the call took {trial.seconds:.1f} s"


ORACLES = (
    order,
    exact_lp,
    count_lp,
    plain_model,
    closed_form,
    verification,
    round_trip,
    scenarios,
    invariance,
    general_path,
    linked_vectors,
    without_facts,
    punctuality,
)
CURVE_ORACLES = (
    order,
    answered,
    curve_mean,
    verification,
    round_trip,
    curve_scenarios,
    general_path,
    punctuality,
)


def snippet(case: Case, failure: Failure) -> str:
    """A program that makes the failing call."""
    call = case.call()
    comment = "\n".join(f"# {line}" for line in ": ".join(failure).splitlines())
    return (
        f"{preamble(call)}\n{comment}\nbracket = {text(call)}\nprint(bracket, bracket.verify())\n"
    )


def _misses(bracket: lpb.Bracket, truth: Truth) -> Iterator[str]:
    if readings(bracket.lower)[0] > truth.high or readings(bracket.upper)[1] < truth.low:
        low, high = map(float, truth)
        shown = repr(low) if low == high else f"[{low!r}, {high!r}]"
        yield f"{_ends(bracket)} misses {shown}"


def _inner(case: Case, bracket: lpb.Bracket) -> float:
    return bracket.lower if case.is_maximum else bracket.upper


def _beyond(case: Case, end: float, limit: Real) -> bool:
    least, most = readings(limit) if isinstance(limit, float) else (limit, limit)
    return readings(end)[0] > most if case.is_maximum else readings(end)[1] < least


def _independence_fits(case: Case, factor: float = 1) -> bool:
    for fact in case.facts:
        if fact.kind == "Correlation":
            fits = fact.numbers[0] <= 0 <= fact.numbers[1]
        elif fact.kind == "VarianceAtMost":
            fits = factor * sum(risk.variance for risk in case.risks) <= fact.numbers[0]
        else:
            fits = fact.copula is not None and fact.copula.family == "Independence"
        if not fits:
            return False
    return True


def _ends(bracket: lpb.Bracket) -> str:
    return f"[{bracket.lower!r}, {bracket.upper!r}]"


def _described(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}: {error}"

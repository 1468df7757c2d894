"""Stated correlations that no coupling of the two marginals has."""

from collections.abc import Callable, Iterable

from lpbounds.model.dependence.attainable import attainable_correlations
from lpbounds.model.dependence.facts import Correlation, Fact
from lpbounds.model.dependence.roster import Roster
from lpbounds.model.dependence.semidefinite import ROUNDING
from lpbounds.printing import interval, stated_range

_MOST_DESCRIBED = 3

# Each fact with a range that holds every correlation that its pair can have.
Unreachable = dict[Correlation, tuple[float, float]]


def out_of_reach(facts: Iterable[Fact], roster: Roster) -> Unreachable:
    """Only those that are proved so."""
    # Independence attains 0.
    doubtful = [f for f in facts if isinstance(f, Correlation) and not f.low <= 0 <= f.high]
    if not doubtful:
        return {}
    rows = {i: row for row, i in enumerate({i for fact in doubtful for i in fact.pair})}
    reach = attainable_correlations([roster.marginals[i] for i in rows])
    found = {}
    for fact in doubtful:
        at = rows[fact.pair[0]], rows[fact.pair[1]]
        if fact.low > reach.most[at] + ROUNDING or fact.high < reach.least[at] - ROUNDING:
            found[fact] = float(reach.least[at]), float(reach.most[at])
    return found


def first_few(
    found: Unreachable, roster: Roster, truth: Callable[[float, float], str], rest: str
) -> str:
    """Each entry beside the `truth` of its range. `rest` has a place for the count of others."""
    parts = [
        f"{roster.called(*fact.pair)} are given {stated_range(fact.low, fact.high)}, and their "
        + truth(*own)
        for fact, own in list(found.items())[:_MOST_DESCRIBED]
    ]
    if len(found) > _MOST_DESCRIBED:
        parts.append(rest.format(f"{len(found) - _MOST_DESCRIBED:,}"))
    return "; ".join(parts)


def reach_message(found: Unreachable, roster: Roster) -> str:
    def reach(low: float, high: float) -> str:
        return f"attainable range is {interval(low, high)}"

    entries = first_few(found, roster, reach, "so are {} more out of reach")
    return (
        f"A correlation is out of reach for these marginals: {entries}. "
        "Give a Pearson correlation inside that range, or leave it unknown."
    )

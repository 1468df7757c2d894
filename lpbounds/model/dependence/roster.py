"""The risks as facts refer to them: by position, or by name where they have names."""

import difflib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np

from lpbounds.errors import InputError
from lpbounds.model.marginals.marginal import Marginal
from lpbounds.model.risks.conversion import Discrete
from lpbounds.numerics.quiet import warn_input
from lpbounds.text import plain

# A whole number is a position. It draws a warning where it could as well be another risk's name.
Member = int | str
_MOST_LISTED = 12


class Position(int):
    """A number that lpbounds found or stored itself, and that is no name."""


def checked_members(kind: str, members: object, least: int = 2) -> tuple[Member, ...]:
    is_list = isinstance(members, Sequence) or np.ndim(members) == 1  # type: ignore[arg-type]
    found = (
        tuple(members)
        if is_list and isinstance(members, Iterable) and not isinstance(members, str | bytes)
        else ()
    )
    if any(isinstance(m, bool | np.bool_) for m in found):
        raise InputError(
            f"{kind} takes the names or the positions of risks, not True and False. For a mask "
            "over a DataFrame's columns, pass frame.columns[mask]."
        )
    valid = all(isinstance(m, str) or (isinstance(m, Integral) and int(m) >= 0) for m in found)
    if not valid or len(set(found)) < max(len(found), least):
        raise InputError(
            f"{kind} takes the names or the positions of different risks, from 0 up, "
            f"not {members!r:.200}."
        )
    return tuple(
        m if isinstance(m, Position) else str(m) if isinstance(m, str) else int(m) for m in found
    )


def listing(members: Sequence[Member]) -> str:
    """As in "risks 'fire', 'motor' and 'marine'"."""
    words = [repr(member) for member in members[:_MOST_LISTED]]
    if len(members) > _MOST_LISTED:
        words.append(f"{len(members) - _MOST_LISTED:,} more")
    if len(words) == 1:
        return f"risk {words[0]}"
    return f"risks {', '.join(words[:-1])} and {words[-1]}"


@dataclass(frozen=True, eq=False)
class Roster:
    marginals: Sequence[Marginal]
    names: Sequence[str] | None = None
    # The labelled risks as they were passed, and what held them. Only these know of rows.
    pairs: Sequence[tuple[str, object]] = ()
    source: object = None

    def __len__(self) -> int:
        return len(self.marginals)

    def called(self, *places: int) -> str:
        return listing(places if self.names is None else [self.names[i] for i in places])

    def holds_data(self, places: Sequence[int]) -> bool:
        """Whether these risks are as the user passed them, and not only their laws."""
        return bool(self.pairs) and not any(isinstance(self.pairs[i][1], Marginal) for i in places)

    def has_index(self, place: int) -> bool:
        """Whether a file or a Series says which rows this risk's values come from."""
        in_file = self.names and self.names[place] in getattr(self.source, "_lines", {})
        return bool(in_file) or hasattr(self._index(place), "equals")

    def _index(self, place: int) -> object:
        risk = self.pairs[place][1]
        return risk._index if isinstance(risk, Discrete) else getattr(risk, "index", None)

    def share_rows(self, first: int, second: int) -> bool:
        """False if a file's blanks, or the indices of two Series, show that their rows differ."""
        lines = getattr(self.source, "_lines", {})
        known = [lines.get(self.names[i]) for i in (first, second)] if self.names else [None]
        if None not in known and known[0] != known[1]:
            return False
        ours, theirs = self._index(first), self._index(second)
        equals = getattr(ours, "equals", None)
        return equals is None or not hasattr(theirs, "equals") or bool(equals(theirs))

    def places(self, fact: object, members: Sequence[Member]) -> tuple[int, ...]:
        """The positions of the risks that the fact refers to."""
        self._warn_of_two_readings(fact, members)
        found = tuple(Position(self._place(fact, member)) for member in members)
        if len(set(found)) < len(found):
            twice = next(i for i in found if found.count(i) > 1)
            raise InputError(f"{fact!r} has {self.called(twice)} twice. Give each risk once.")
        return found

    def _warn_of_two_readings(self, fact: object, members: Sequence[Member]) -> None:
        """Numbers are surely positions if one of them is no name, or if each names its own."""
        numbers = [m for m in members if not isinstance(m, str | Position)]
        named = [self._by_name.get(str(m)) for m in numbers]
        if all(named) and named != [[m] for m in numbers]:
            warn_input(
                f"{fact!r}: these numbers are taken as positions from 0, though other risks have "
                "them as names. For those, give the names as text, as in "
                f"{list(map(str, members[:_MOST_LISTED]))}."
            )

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for i, name in enumerate(self.names or ()):
            found[plain(name)].append(i)
        return dict(found)

    def _place(self, fact: object, member: Member) -> int:
        """Case and spacing count only where they tell two names apart."""
        if not isinstance(member, str):
            if member >= len(self):
                raise InputError(
                    f"{fact!r} names risk {member}, but the risks are 0 to {len(self) - 1}."
                )
            return member
        if (names := self.names) is None:
            raise InputError(
                f"{fact!r} names {member!r}, but the risks have no names. Pass them as a dict or "
                "a DataFrame, or else give the fact by position, without names."
            )
        alike = self._by_name.get(plain(member), [])
        found = [i for i in alike if names[i] == member] or alike
        if len(found) > 1:
            raise InputError(
                f"{fact!r} names {member!r}, and {len(found)} risks are called so. Rename them."
            )
        if not found:
            close = difflib.get_close_matches(member, names, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(names)}."
            raise InputError(f"{fact!r} names {member!r}, but there is no such risk. {hint}")
        return found[0]

"""What a column may be instead of a risk, and how sure that is."""

from dataclasses import dataclass
from enum import Enum


class Role(Enum):
    DATE = "a date"
    IDENTIFIER = "an identifier"
    TOTAL = "a total"
    RUNNING_TOTAL = "a running total"
    RATIO = "a ratio of other columns"
    PROBABILITY = "probabilities"
    TERM = "a limit, exposure, count or flag"


@dataclass(frozen=True)
class Finding:
    role: Role
    clear: bool = True  # otherwise the column could be a risk after all
    named: bool = True  # otherwise only the values speak for it
    # Whether the guess is acted on with a warning: left out if clear, and else kept as a risk.
    warns: bool = False

    @property
    def is_kept(self) -> bool:
        return self.warns and not self.clear


def suspected(role: Role) -> Finding:
    """For a pattern that losses can have too, so that it must not stop the reading."""
    return Finding(role, clear=False, named=False, warns=True)

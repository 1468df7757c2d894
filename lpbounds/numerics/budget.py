"""The limit on any one array whose size is a product of other sizes."""

import math

MOST_NUMBERS = 2**27  # a gigabyte of floats


class OverBudget(MemoryError):
    """Raised before the memory is taken. A search then does without the step that wanted it."""


def require(*sizes: int, most: int = MOST_NUMBERS) -> None:
    """Raise unless an array with these sides stays within the budget."""
    if math.prod(map(int, sizes)) > most:
        raise OverBudget(f"an array would hold more than {most:,} numbers")

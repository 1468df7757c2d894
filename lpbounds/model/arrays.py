"""Names for the array types."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Function = Callable[[Floats], Floats]

EPS = float(np.finfo(float).eps)

# Long arrays are worked through in blocks, whose temporaries stay in the cache.
BLOCK = 2**15

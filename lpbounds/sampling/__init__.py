"""Scenarios from each kind of coupling. No bracket rests on them.

Importing this package registers them with `Coupling.sample`.
"""

from lpbounds.sampling import events, facts, means, symmetric, vectors

__all__ = ["events", "facts", "means", "symmetric", "vectors"]

"""Pictures of a bracket. Each takes a Matplotlib `ax`, or makes one, and returns it."""

from lpbounds.plot.brackets import convergence, dual
from lpbounds.plot.couplings import coupling

__all__ = ["convergence", "coupling", "dual"]

"""Pictures of a bracket. Each takes a Matplotlib `ax`, or makes one, and returns it."""

from lpbounds.plot.brackets import convergence, coupling, dual

__all__ = ["convergence", "coupling", "dual"]

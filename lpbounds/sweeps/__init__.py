"""One question at many thresholds, levels or model parameters."""

from lpbounds.sweeps.result import Stopped, Sweep
from lpbounds.sweeps.running import MOST_POINTS, QUANTITIES, sweep

__all__ = ["MOST_POINTS", "QUANTITIES", "Stopped", "Sweep", "sweep"]

"""Facts on the dependence, and the copulas that they name."""

"""Brackets, their witnesses, and the checks of those witnesses. No solver is imported."""

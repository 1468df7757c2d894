"""Arithmetic that rounds to the safe side, the deadline, and calls into foreign code."""

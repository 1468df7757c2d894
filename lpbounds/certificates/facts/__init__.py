"""Witnesses under facts on the dependence."""

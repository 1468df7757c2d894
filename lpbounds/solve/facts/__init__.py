"""Searches under facts on the dependence."""

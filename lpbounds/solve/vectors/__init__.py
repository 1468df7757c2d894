"""Searches for vector risks."""

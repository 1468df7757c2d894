"""Witnesses for vector risks."""

"""Searches for a probability or a VaR."""

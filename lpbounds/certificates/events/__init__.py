"""Witnesses for a probability or a VaR."""

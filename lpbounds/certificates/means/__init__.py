"""Witnesses for a TVaR or an expectation."""

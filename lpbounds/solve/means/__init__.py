"""Searches for a TVaR or an expectation."""

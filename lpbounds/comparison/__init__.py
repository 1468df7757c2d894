"""Analytic bounds beside LP brackets."""

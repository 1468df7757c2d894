"""Witnesses for a star that tabulate the conditional tails of its leaves, in all slabs at once."""

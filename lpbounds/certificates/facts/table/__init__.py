"""Witnesses on the table of all tuples of cells, which takes any facts."""

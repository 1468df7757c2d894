"""What is known about each of SciPy's own families."""

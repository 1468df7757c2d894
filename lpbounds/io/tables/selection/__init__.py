"""From a table to the risks: which columns they are, and how their rows are grouped."""

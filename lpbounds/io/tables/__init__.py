"""From a file of observations to risks: its cells, its header, its rows and its columns."""

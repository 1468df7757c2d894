"""From a file of observations to risks, in four steps: formats, reading, cleaning, selection."""

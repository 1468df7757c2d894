"""Those searches for a probability or a VaR that solve a linear program."""

"""What the user knows: the marginals. Nothing here knows a solver."""

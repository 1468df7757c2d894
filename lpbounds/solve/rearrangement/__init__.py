"""The rearrangement algorithm's matrix, and the weights of its rows."""
